"""The error bar."""

import shutil

import flows
import numpy as np
import pytest
import test_physics
from flows import DROP, EXACT_DROP, replace_in
from hypothesis import given
from hypothesis import strategies as st

import foamadapt
from benchmarks.problems import PROBLEMS, casefiles
from foamadapt.estimation import levels, openfoam, uncertainty
from foamadapt.estimation.estimates import Evidence
from foamadapt.mesh import staging

size = st.floats(-1, 1)


def concluded(*values, **more):
    return uncertainty.conclude(values[0], Evidence("fine", values, **more))


def holds(goal, truth):
    return abs(goal.corrected - truth) <= goal.error_bar


@given(size, size, size)
def test_first_and_second_order_errors_are_removed_exactly(limit, a, b):
    fit = concluded(*(limit + a * h + b * h**2 for h in (1, 0.5, 0.25)))
    assert fit.corrected == pytest.approx(limit, abs=1e-12)


@given(st.floats(0.16, 2.5))
def test_the_bar_holds_a_single_term_of_any_order(order):
    fit = concluded(*(h**order for h in (1, 0.5, 0.25)), singular=True)
    assert abs(fit.corrected) <= fit.error_bar * (1 + 1e-9)


def test_cancellation_does_not_narrow_the_bar():
    fit = concluded(*(h - 1.5 * h**2 + 0.1 * h**3 for h in (1, 0.5, 0.25)))
    assert 0 < abs(fit.corrected) < fit.error_bar


def test_a_goal_with_no_limit_never_converges(tmp_path):
    """The force on the lid grows without end, because the velocity jumps at its corners."""
    case = flows.tutorial("cavity", tmp_path / "case")
    replace_in(case / "system/blockMeshDict", "32 32", "12 12")
    replace_in(case / "constant/transportProperties", "1e-3", "0.1")
    result = foamadapt.adapt(case, "force:lid:1,0,0", "50%", out=tmp_path / "run", max_cycles=3)
    assert result.status == "budget"
    assert result.history.too_coarse.all()


@pytest.mark.parametrize("name", ["cylinder", "cavity"])
def test_the_estimate_matches_stock_solves_on_the_split_meshes(tmp_path, name):
    goal = {"cylinder": "drag", "cavity": "probe:Ux:0.5,0.1717,0"}[name]
    problem, mesh = flows.pose(flows.tutorial(name, tmp_path / "case"), tmp_path, goal)
    found = openfoam.estimate(problem, problem.solve(mesh, None, use_newton=False)[0]).goals[0]
    values = []
    for use_newton in (False, True):
        mesh, _ = mesh.refine()
        with problem.solve(mesh, None, use_newton)[0] as equations:
            values.append(equations.evaluate()[1][0])
    assert found.refined_value - found.value == pytest.approx(values[0] - found.value, rel=0.01)
    assert found.twice_refined_value - values[0] == pytest.approx(values[1] - values[0], rel=0.1)


@pytest.mark.parametrize("name", ["kovasznay-hex", "kovasznay-upwind-hex", "couette-hex"])
def test_the_bar_holds_exact_solutions(tmp_path, name):
    problem = next(p for p in PROBLEMS if p.name == name)
    problem.build(tmp_path / "case")
    result = foamadapt.estimate(tmp_path / "case", list(problem.truths), out=tmp_path / "run")
    assert result.status == "done"
    for goal in result.goals:
        assert holds(goal, problem.truths[goal.goal])
    first = result.goals[0 if "kovasznay" in name else 1]
    assert first.error_bar < abs(first.value - problem.truths[first.goal])


def test_an_error_that_splitting_cannot_remove_is_found_and_named(tmp_path):
    grid = flows.rectangle((16, 10))
    x, y = grid.points.T
    grid.points[:, 1] += 0.12 * np.sin(np.pi * x) * np.sin(2 * np.pi * y)
    case = flows.channel(tmp_path / "case", grid)
    result = foamadapt.adapt(case, DROP, "0.1%", out=tmp_path / "run", max_cells=2500)
    assert result.status == "budget"
    assert "'inlet' are non-orthogonal" in " ".join([result.message, *result.notes])
    history = result.history
    assert ((history.corrected - EXACT_DROP).abs() <= history.error_bar).all()
    assert abs(history.twice_refined_value.iloc[-1] - EXACT_DROP) > history.error_bar.iloc[-1]


@pytest.mark.report
def test_a_very_coarse_mesh_is_called_so_and_cannot_converge(tmp_path):
    case = flows.tutorial("cavity", tmp_path / "case")
    replace_in(case / "system/blockMeshDict", "32 32", "10 10")
    result = foamadapt.adapt(case, tol=10.0, out=tmp_path / "run", max_cycles=1)
    assert result.status == "budget"
    assert result.goals[0].too_coarse
    assert "outside the asymptotic range" in (tmp_path / "run/report.html").read_text()


def test_iteration_error_is_measured_and_allowed_for(tmp_path, small_channel):
    problem, mesh = flows.pose(small_channel, tmp_path, DROP)
    settled = openfoam.estimate(problem, problem.solve(mesh, None, use_newton=True)[0]).goals[0]
    staging.stage(problem.case, mesh, problem.scratch / "early")
    equations = problem.load("early", mesh)
    equations.smooth(10)
    early = openfoam.estimate(problem, equations).goals[0]
    assert early.iteration_error == pytest.approx(abs(early.value - settled.value), rel=0.3)
    assert early.iteration_error > 1000 * settled.iteration_error
    assert holds(early, EXACT_DROP)


def test_the_result_does_not_depend_on_units_or_direction(tmp_path):
    def relative(name, scale, turn):
        folder = flows.channel(tmp_path / name)
        grid = flows.rectangle()
        grid.points[:] = scale * (grid.points[:, ::-1] * [-1, 1] if turn else grid.points)
        shutil.rmtree(folder / "constant/polyMesh")
        flows.meshes.write_mesh(grid, folder)
        replace_in(folder / "constant/transportProperties", "0.05", str(0.05 * scale))
        if turn:
            text = (folder / "0/U").read_text()
            (folder / "0/U").write_text(flows.re.sub(r"\((\S+) 0 0\)", r"(0 \1 0)", text))
        goal = foamadapt.estimate(folder, DROP, out=tmp_path / f"{name}-run").goals[0]
        return goal.value, goal.corrected, goal.error_bar

    plain, other = relative("plain", 1, False), relative("small", 1e-4, True)
    np.testing.assert_allclose(other, plain, atol=0.02 * plain[2])


def test_the_indicator_does_not_peak_at_level_jumps(tmp_path):
    case = flows.channel(tmp_path / "case", flows.rectangle((24, 12)))
    problem, start = flows.pose(case, tmp_path, "force:walls:1,0,0")
    x = start.geometry.centres[:, 0]
    mesh, _ = start.refine((x > 0.5) & (x < 1))
    indicator = openfoam.estimate(problem, problem.solve(mesh, None, True)[0]).indicator[0]
    x = mesh.geometry.centres[:, 0]
    beside, beyond = indicator[(x > 1) & (x < 1.09)], indicator[(x > 1.4) & (x < 1.5)]
    assert beside.mean() < 2 * beyond.mean()


@given(st.floats(0.7, 2.5))
def test_two_meshes_hold_a_single_term_of_the_usual_orders(order):
    fit = concluded(1, 0.5**order)
    assert abs(fit.corrected) <= fit.error_bar


def test_a_bar_from_three_meshes_outlives_the_change_to_two(tmp_path, small_channel):
    options = {"out": tmp_path / "run", "resume": True, "method": "refine"}
    foamadapt.adapt(small_channel, DROP, "0.01%", max_cycles=1, **options)
    found = foamadapt.adapt(small_channel, DROP, "0.01%", max_cycles=2, adjoint="coarse", **options)
    history = found.history
    assert list(history.twice_refined_value.isna()) == [False, True]
    assert history.corrected[1] == history.corrected[0]
    assert history.value[1] != history.value[0]
    assert holds(found.goals[0], EXACT_DROP)


def test_a_split_that_newton_cannot_solve_is_too_coarse(tmp_path, small_channel, monkeypatch):
    monkeypatch.setattr(levels, "_NEWTON_STEPS", 1)
    goal = foamadapt.estimate(small_channel, DROP, out=tmp_path / "run").goals[0]
    assert goal.too_coarse
    assert holds(goal, EXACT_DROP)
    with pytest.raises(foamadapt.SolverError, match="cannot be estimated"):
        foamadapt.estimate(small_channel, DROP, out=tmp_path / "fine", adjoint="fine")


def test_a_flux_through_non_orthogonal_cells_is_not_called_inconsistent(tmp_path):
    """The goal makes the same error as the residual, and the two cancel."""
    sides = ["floor", *flows.SIDES[1:]]
    grid = flows.meshes.block(flows.CORNERS, sides, (16, 10))
    x, y = grid.points.T
    grid.points[:, 0] += 0.3 * np.sin(np.pi * x / 2) * y
    exact = {side: casefiles.fixed_pressure("pos().x() + pos().y()") for side in sides}
    case = test_physics.heated(tmp_path / "case", application="laplacianFoam")
    shutil.rmtree(case / "constant/polyMesh")
    (case / "0/U").unlink()
    flows.meshes.write_mesh(grid, case)
    casefiles.write_field(case, grid, "T", "0 0 0 1", "uniform 0", exact)
    goal = foamadapt.estimate(case, "wall-flux:T:floor", out=tmp_path / "run").goals[0]
    truth = -0.05 * flows.LENGTH * flows.meshes.DEPTH
    assert holds(goal, truth)
    assert goal.error_bar < 0.03 * abs(truth)


def test_smoothing_ends_once_its_noise_is_lost_in_the_bar(tmp_path, small_channel, monkeypatch):
    """The goal's change with the split may be small by chance, so it cannot be the only measure."""
    monkeypatch.setattr(levels, "_CONVERGED", 0)
    early = foamadapt.estimate(small_channel, DROP, adjoint="coarse", out=tmp_path / "a").goals[0]
    monkeypatch.setattr(levels, "_NEGLIGIBLE", 0)
    whole = foamadapt.estimate(small_channel, DROP, adjoint="coarse", out=tmp_path / "b").goals[0]
    assert whole.terms.get("noise", 0) < early.terms["noise"] < 0.03 * early.error_bar
    assert abs(early.corrected - whole.corrected) < 0.03 * early.error_bar
