"""Whole runs."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import flows
import numpy as np
import pandas as pd
import pytest
from flows import DROP, EXACT_DROP, command, replace_in

import foamadapt
from foamadapt.adaptation import marking
from foamadapt.flow.openfoam import problem
from foamadapt.foam.install import find_openfoam

NUMBERS = ["cells", "value", "corrected", "error_bar"]


@pytest.mark.slow
def test_the_cylinder_tutorial_converges_on_the_published_drag(tmp_path):
    done = command("tutorial", "cylinder", "--json", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    run, result = tmp_path / "cylinder", json.loads(done.stdout)
    (goal,) = result["goals"]
    assert (result["format"], result["status"]) == (1, "converged")
    assert abs(goal["corrected"] - 5.57953523384) <= goal["error_bar"] / 10
    assert goal["error_bar"] == pytest.approx(sum(goal["terms"].values()))
    assert abs(goal["value"] - goal["corrected"]) + goal["error_bar"] <= 0.001 * goal["corrected"]
    assert len(pd.read_csv(run / "history.csv")) == result["cycles"] == done.stderr.count("Cycle")
    assert (run / "input/system/blockMeshDict").is_file()

    assert "Mesh OK" in flows.foam(run / "case", "checkMesh")
    flows.foam(run / "case", "postProcess", "-func", "mag(adjointU)")
    replace_in(run / "case/system/fvSolution", "residualControl", "unused")
    replace_in(run / "case/system/controlDict", "50000", "200")
    flows.foam(run / "case", "simpleFoam")
    assert flows.logged(run / "case", "coefficient", "Cd") == pytest.approx(goal["value"], rel=1e-7)

    page = (run / "report.html").read_text()
    assert page.count('src="data:image/png') == page.count("src=") == result["cycles"] + 5
    assert not re.search("https?:|<script", page)


@pytest.mark.parametrize("rule", marking.RULES)
def test_each_marking_rule_meets_the_tolerance(tmp_path, small_channel, rule):
    before = flows.snapshot(small_channel)
    result = foamadapt.adapt(small_channel, DROP, "3%", out=tmp_path / "run", marking=rule)
    assert (result.status, result.cycles > 1) == ("converged", True)
    assert abs(result.goals[0].value - EXACT_DROP) < 0.03 * EXACT_DROP
    assert ((result.history.corrected - EXACT_DROP).abs() <= result.history.error_bar).all()
    assert flows.snapshot(small_channel) == before


def test_the_rules_choose_the_cells_that_they_promise():
    errors = np.array([8.0, 4, 2, 1, 0.5, 0.25, 0.125, 0.05, 0.05, 0.025])

    def marked(rule, cycle=0, fraction=None):
        return (errors >= marking.RULES[rule](marking.Situation(errors, cycle, fraction))).sum()

    assert marked("fixed-fraction", fraction=0.3) == 3
    assert marked("bulk", fraction=0.7) == 2
    assert marked("threshold") == 7
    assert [marked("decreasing-threshold", cycle) for cycle in (0, 1, 2, 9)] == [3, 4, 5, 7]


@pytest.mark.parametrize("make", [flows.triangles, flows.polygons])
def test_several_goals_on_other_cell_shapes(tmp_path, make):
    truths = {"force:walls:1,0,0": EXACT_DROP * 0.1, "probe:Ux:1.3,0.25,0": 1.125}
    case = flows.channel(tmp_path / "case", make())
    result = foamadapt.adapt(case, list(truths), ["3%", 0.005], out=tmp_path / "run")
    assert result.status == "converged"
    for goal in result.goals:
        assert abs(goal.corrected - truths[goal.goal]) <= goal.error_bar < goal.tolerance
    assert "Mesh OK" in flows.foam(result.case, "checkMesh")


@pytest.mark.parametrize(
    ("option", "limit", "column"),
    [("--max-cells", 200, "cells"), ("--max-cycles", 2, "cycle"), ("--max-level", 1, "max_level")],
)
def test_a_budget_ends_the_run_with_its_results(tmp_path, small_channel, option, limit, column):
    arguments = ["--goal", DROP, "--tol", "1e-6", "--out", tmp_path / "run", option, str(limit)]
    done = command("adapt", small_channel, *arguments)
    result = foamadapt.load(tmp_path / "run")
    assert (done.returncode, result.status) == (3, "budget")
    assert option in done.stdout
    assert 0 < result.history[column].max() <= limit
    assert (result.folder / "report.html").is_file()


def test_uniform_refinement_and_both_solvers_agree(tmp_path, small_channel):
    stock, newton = (
        foamadapt.adapt(
            small_channel, DROP, 1e-9, out=tmp_path / s, method="uniform", max_cycles=2, solver=s
        ).history
        for s in ("stock", "newton")
    )
    assert list(stock.cells) == [96, 384]
    np.testing.assert_allclose(newton.value, stock.value, rtol=1e-7)
    np.testing.assert_allclose(stock.refined_value[:-1], stock.value[1:], rtol=1e-5)


@pytest.mark.parametrize("name", ["cavity", "airfoil"])
def test_solve_converges_from_a_cold_start(tmp_path, name):
    case = flows.tutorial(name, tmp_path / "case")
    result = foamadapt.solve(case, out=tmp_path / "run")
    assert (result.status, result.goals[0].error_bar) == ("done", None)
    assert result.history.residual[0] < 1e-10
    stock = foamadapt.estimate(case, out=tmp_path / "stock")
    assert stock.history.solver[0] == "simpleFoam and Newton"
    assert result.goals[0].value == pytest.approx(stock.goals[0].value, rel=1e-6)


def test_newton_takes_over_when_simplefoam_stalls(tmp_path):
    case = flows.channel(tmp_path / "case")
    replace_in(case / "system/fvSolution", "U 0.9;\n    }", "U 0.9; } fields { p 1e-5; }")
    result = foamadapt.estimate(case, DROP, out=tmp_path / "run")
    assert "stalled" in result.notes[0]
    assert abs(result.goals[0].corrected - EXACT_DROP) <= result.goals[0].error_bar < 0.05


def test_a_failed_solve_leaves_the_last_good_cycle(tmp_path, small_channel, monkeypatch):
    carry = problem.Problem.solve

    def from_a_wild_start(self, mesh, start, *how):
        wild = start and {name: 1e200 * values for name, values in start.items()}
        return carry(self, mesh, wild, *how)

    monkeypatch.setattr(problem.Problem, "solve", from_a_wild_start)
    with pytest.raises(foamadapt.SolverError, match="Cycle 0, the last good one"):
        foamadapt.adapt(small_channel, DROP, "1%", out=tmp_path / "run")
    result = foamadapt.load(tmp_path / "run")
    assert (result.status, result.cycles, result.cells) == ("failed", 1, 96)
    assert "solution converged" in flows.foam(result.case, "simpleFoam")


def processes_in(folder):
    found = []
    for link in Path("/proc").glob("[0-9]*/cwd"):
        try:
            if Path(os.readlink(link)).is_relative_to(folder):
                found.append(link)
        except OSError:
            continue
    return found


@pytest.fixture(scope="module")
def whole_run(tmp_path_factory, small_channel):
    out = tmp_path_factory.mktemp("whole") / "run"
    return foamadapt.adapt(small_channel, DROP, "2%", out=out)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_run_leaves_no_child_and_resumes(tmp_path, small_channel, whole_run, stop):
    run = tmp_path / "run"
    arguments = ["adapt", small_channel, "--goal", DROP, "--tol", "2%", "--out", run]
    with subprocess.Popen(
        [sys.executable, "-m", "foamadapt", *arguments], stderr=subprocess.PIPE, text=True
    ) as child:
        while not ((run / "cycles/000").exists() and processes_in(run)):
            assert child.poll() is None
            time.sleep(0.01)
        child.send_signal(stop)
        assert "Traceback" not in child.stderr.read()
    assert child.returncode == (-stop if stop == signal.SIGKILL else 130)
    deadline = time.monotonic() + 20
    while processes_in(run):
        assert time.monotonic() < deadline
    stopped = foamadapt.load(run)
    assert stopped.status == "failed"
    assert re.search(rf"cells:\s+{stopped.cells}\n", flows.foam(stopped.case, "checkMesh"))

    assert command(*arguments, "--resume").returncode == 0
    pd.testing.assert_frame_equal(foamadapt.load(run).history[NUMBERS], whole_run.history[NUMBERS])


def test_resume_goes_on_with_a_larger_budget_but_not_another_case(tmp_path, whole_run):
    case, out = flows.channel(tmp_path / "case"), tmp_path / "run"
    assert foamadapt.adapt(case, DROP, "2%", out=out, max_cycles=1).status == "budget"
    result = foamadapt.adapt(case, out=out, resume=True, max_cycles=20)
    pd.testing.assert_frame_equal(result.history[NUMBERS], whole_run.history[NUMBERS])
    with pytest.raises(foamadapt.InputError, match="its goals were"):
        foamadapt.adapt(case, "mean:p", out=out, resume=True)
    replace_in(case / "constant/transportProperties", "0.05", "0.06")
    with pytest.raises(foamadapt.InputError, match="has changed"):
        foamadapt.adapt(case, out=out, resume=True)
    assert foamadapt.load(out).status == "converged"


def test_an_adapted_case_can_be_the_input(tmp_path, whole_run):
    goal = foamadapt.estimate(whole_run.case, DROP, out=tmp_path / "again").goals[0]
    assert goal.value == pytest.approx(whole_run.goals[0].value, rel=1e-7)
    assert abs(goal.corrected - EXACT_DROP) <= goal.error_bar


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bars"), [("pitzDaily", {DROP: 0.1}), ("airFoil2D", {"lift": 0.053, "drag": 0.31})]
)
@pytest.mark.report
def test_openfoams_turbulent_examples_run_as_shipped(tmp_path, name, bars):
    """`bars` are over the values. With no known answer, a narrower one is as suspect as a wider."""
    examples, goals = find_openfoam().examples, list(bars)
    assert examples, "install OpenFOAM's tutorials (openfoam-examples on Debian)"
    result = foamadapt.estimate(examples / "incompressible/simpleFoam" / name, goals, out=tmp_path)
    assert not any("frozen" in note for note in result.notes)
    assert result.history.iteration_error[0] < 1e-3 * abs(result.goals[0].value)
    found = {goal.goal: goal.error_bar / abs(goal.value) for goal in result.goals}
    assert found == pytest.approx(bars, rel=0.25)


def test_the_same_input_gives_the_same_run_on_any_number_of_cores(tmp_path, monkeypatch):
    case, records, meshes, tables = flows.tutorial("cylinder", tmp_path / "case"), [], [], []
    for cores in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        result = foamadapt.adapt(case, max_cycles=2, adjoint="coarse", out=tmp_path / cores)
        records.append(json.loads((result.folder / "result.json").read_text()))
        meshes.append((result.case / "constant/polyMesh/points").read_bytes())
        tables.append(result.history[["cells", "value", "corrected", "error_bar"]])
        case = shutil.copytree(case, tmp_path / f"moved {cores}")
    assert meshes[0] == meshes[1]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert records[0]["input_hash"] == records[1]["input_hash"]
    assert records[0]["settings"]["seed"] == 0
    assert {"foamadapt", "openfoam", "python", "numpy"} <= records[0]["versions"].keys()


def test_an_earlier_bar_from_three_meshes_can_end_a_run(tmp_path, small_channel):
    options = {"method": "uniform", "max_cycles": 2}
    result = foamadapt.adapt(small_channel, DROP, "3.2%", out=tmp_path / "a", **options)
    first, last = result.history.itertuples()
    assert (result.status, last.error_bar) == ("converged", first.error_bar)
    assert np.isnan(last.twice_refined_value)
    assert abs(last.value - EXACT_DROP) < 0.032 * EXACT_DROP
    stricter = foamadapt.adapt(small_channel, DROP, "0.5%", out=tmp_path / "b", **options)
    assert stricter.history.twice_refined_value.notna().all()


def test_newton_first_gives_what_the_stock_solver_gives(tmp_path, small_channel):
    values, iterations = [], []
    for solver in (None, "stock"):
        out = tmp_path / str(solver)
        result = foamadapt.adapt(small_channel, DROP, 1e-9, max_cycles=2, solver=solver, out=out)
        values.append(result.goals[0].value)
        iterations.append((out / "cycles/001/log.simpleFoam").read_text().count("\nTime = "))
    assert values[0] == pytest.approx(values[1], rel=1e-7)
    assert iterations[0] <= 2 < iterations[1]
