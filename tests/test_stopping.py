"""Ending the case's own solver before its residuals meet their limits."""

import time
from dataclasses import replace

import flows
import numpy as np
import pytest

from benchmarks.problems import buoyant
from foamadapt.flow import native, stopping
from foamadapt.flow.openfoam import problem as problems
from foamadapt.foam import solver
from foamadapt.mesh import staging


def checkpoints(residual, all_below=True):
    n = 10
    while n < 20_000:
        yield solver.Checkpoint(n, residual(n), None, lambda _: all_below)
        n += 10 * max(n // 100, 1)


@pytest.mark.parametrize(
    "error",
    [
        lambda n: np.exp(-n / 15),
        lambda n: np.exp(-n / 8) + 0.01 * np.exp(-n / 2000),
        lambda n: np.exp(-n / 20) - 0.02 * np.exp(-n / 1000),
        lambda n: 0.03 * np.exp(-n / 300) - 0.02 * np.exp(-n / 900),
        lambda n: np.exp(-n / 60) * np.cos(n / 25),
    ],
    ids=["fast", "slow under fast", "overshoot", "false plateau", "swings"],
)
def test_a_goal_at_rest_is_within_its_bound(error):
    rest = stopping.GoalsAtRest(lambda now: [1 + error(now.iteration)], lambda *_: 0.01, False)
    end = next(filter(rest, checkpoints(lambda n: 1e-2 / n**2)))
    assert abs(error(end.iteration)) <= rest.rests[0] < 1e-3


def test_a_goal_at_rest_does_not_excuse_an_equation():
    def ends(measured, *course):
        return any(map(stopping.GoalsAtRest(lambda _: [1], None, measured), checkpoints(*course)))

    assert ends(True, lambda _: 1e-4)
    assert not ends(False, lambda _: 1e-4)
    assert not ends(True, lambda _: 1e-2)
    assert not ends(True, lambda _: 1e-4, False)


@pytest.mark.parametrize(
    ("residual", "handed"),
    [
        (lambda n: np.exp(-n / 40), True),
        (lambda n: np.exp(-n / 4), False),
        (lambda n: np.exp(-n / 6) + 2e-5 * np.exp(n / 100), False),
    ],
    ids=["slow", "fast", "unstable"],
)
def test_newton_takes_only_a_solve_that_converges_slowly(residual, handed):
    course = (now for now in checkpoints(residual) if now.residual > solver.RESIDUAL)
    assert any(map(stopping.NewtonIsQuicker(5000), course)) == handed


def test_a_solve_ends_at_its_checkpoint_however_far_the_solver_has_got(tmp_path, small_channel):
    problem, mesh = flows.pose(small_channel, tmp_path, flows.DROP)

    def late(now):
        time.sleep(0.2)
        return now.iteration == 20

    for name, options in (("ended", {"enough": late}), ("counted", {"iterations": 20})):
        staging.stage(problem.case, mesh, tmp_path / name)
        watch = problem.watch(mesh, patient=False)
        arguments = (problem.case, tmp_path / name, tmp_path / "log", lambda *_: None)
        outcome = solver.run(*arguments, watch=watch, **options)
        assert (outcome.iterations, outcome.early) == (20, name == "ended")
        assert len(watch.history[0]) == 2
    assert (tmp_path / "ended/0/U").read_bytes() == (tmp_path / "counted/0/U").read_bytes()


@pytest.fixture
def runs(monkeypatch):
    """The outcome of each run of the case's solver."""
    found, run = [], solver.run
    monkeypatch.setattr(solver, "run", lambda *a, **k: found.append(run(*a, **k)) or found[-1])
    return found


@pytest.mark.parametrize("near", [True, False])
def test_handing_over_leaves_the_solution_as_it_was(tmp_path, monkeypatch, runs, near):
    if not near:
        monkeypatch.setattr(problems, "_NEAR_FLOW", 0)
    case = flows.tutorial("cavity", tmp_path / "case")
    problem, mesh = flows.pose(case, tmp_path, "probe:Ux:0.5,0.17,0")
    values = []
    for hands_over in (False, True):
        equations, solved = replace(problem, may_hand_over=hands_over).solve(mesh, None, False)
        with equations:
            values.append(equations.evaluate()[1])
        assert (solved.by, solved.notes) == (problem.both_solvers, ())
    assert values[1] == pytest.approx(values[0], rel=1e-7)
    whole, early, rest = runs
    assert early.early and rest.converged
    assert (early.iterations + rest.iterations < whole.iterations / 2) == near


def test_a_solver_with_no_adjoint_ends_with_its_goals(tmp_path, runs):
    case = buoyant.heated_cavity(tmp_path / "case", 1e3, cells=32)
    problem, mesh = flows.pose(case, tmp_path, "wall-flux:T:hot", "probe:Ux:0.5,0.8,0")
    loose, tight = (
        native.solve(replace(problem, tolerance=lambda _, x, f=f: f * abs(x)), mesh, None)
        for f in (0.2, 1e-9)
    )
    assert [run.early for run in runs] == [True, False, False]
    assert (np.abs(loose.values - tight.values) < loose.noise).all()
    assert (loose.noise < 0.01 * np.abs(tight.values)).all()


def test_a_slow_error_under_a_small_residual_is_in_the_noise(tmp_path):
    """Poiseuille flow that starts 0.05% too fast, on cells so thin that this hardly shows."""
    mesh, nu = flows.rectangle((4, 200)), 0.5
    ends = dict.fromkeys(("inlet", "outlet"), "type zeroGradient;")
    pressure = {
        end: f"type fixedValue; value uniform {p};" for end, p in zip(ends, "10", strict=True)
    }
    flows.casefiles.write_case(
        tmp_path / "case", mesh, nu, ends | {"walls": "type noSlip;"}, pressure
    )
    problem, root = flows.pose(tmp_path / "case", tmp_path, "flow-rate:outlet")
    x, y, _ = root.geometry.centres.T
    speed = (y * (1 - y) + 1 / 200**2 / 4) / 2  # the scheme's own solution
    start = {"U": np.outer(1.0005 * speed, [1, 0, 0]), "p": 1 - x[:, None] / 2}
    found = native.solve(problem, root, start)
    error = abs(found.values[0] - flows.meshes.DEPTH * speed.mean())
    assert error < 3 * found.noise[0] < 2e-3 * found.values[0]
