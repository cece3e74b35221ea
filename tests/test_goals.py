"""One definition of a goal serves every backend."""

import flows
import numpy as np
import pytest
from toys.goal import Difference

import foamadapt
from benchmarks.problems import PROBLEMS
from foamadapt import goals
from foamadapt.flow import native

DIFFERENCE = "difference:p:0.5,0.4,0:1.5,0.6,0"


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(goals.KINDS, "difference", Difference)


@pytest.mark.parametrize("case", ["small_channel", "own_solver"])
def test_a_new_goal_is_adapted_for(tmp_path, request, case):
    run = foamadapt.adapt(request.getfixturevalue(case), DIFFERENCE, "2%", out=tmp_path / "run")
    goal = run.goals[0]
    assert len(run.history) > 1
    assert abs(goal.corrected - flows.EXACT_DROP / 2) < goal.error_bar < 0.02 * goal.value


def test_a_new_goal_has_a_compressible_adjoint(tmp_path):
    next(p for p in PROBLEMS if p.name == "gas-ramp-hex").build(tmp_path / "case")
    behind, ahead = "0.9,0.3,0", "0.2,0.8,0"
    names = [f"difference:p:{behind}:{ahead}", f"probe:p:{behind}", f"probe:p:{ahead}"]
    run = foamadapt.estimate(tmp_path / "case", names, out=tmp_path / "run", adjoint="coarse")
    both, one, other = run.goals
    assert "Newton" in run.history.solver[0]
    assert both.value == pytest.approx(one.value - other.value, rel=1e-9)
    assert both.value > 0.5 * other.value


def test_the_native_solver_gives_every_quantity_without_function_objects(
    tmp_path, small_channel, monkeypatch
):
    names = [DIFFERENCE, flows.DROP, "flow-rate:outlet", "force:walls:1,0,0", "mean:Ux"]
    problem, mesh = flows.pose(small_channel, tmp_path, *names, "moment:walls:0,0,1")
    with problem.solve(mesh, None, use_newton=True)[0] as equations:
        values = equations.evaluate()[1]
    for goal in problem.goals:
        monkeypatch.setattr(goal, "function_objects", lambda *_: [])
    np.testing.assert_allclose(native.solve(problem, mesh, None).values, values, rtol=1e-5)


def test_goals_come_from_plain_cell_fields(tmp_path, small_channel):
    names = [DIFFERENCE, "mean:p", "mean:p:outlet", "flow-rate:outlet"]
    problem, mesh = flows.pose(small_channel, tmp_path, *names)
    fields = {"p": mesh.geometry.centres[:, :1]}
    values = [goal.evaluate(mesh, fields) for goal in problem.goals[:3]]
    assert values == pytest.approx([-1, 1, 2 - 1 / 12])
    with pytest.raises(foamadapt.InputError, match="flow-rate:outlet: this solver gives no Flux"):
        problem.goals[3].evaluate(mesh, fields)
    with pytest.raises(foamadapt.InputError, match="write it as difference:FIELD:X,Y,Z:X,Y,Z"):
        goals.parse("difference:p", problem.case, mesh)
