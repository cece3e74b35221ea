"""Goals that have no limit, or that coarse meshes cannot see."""

import shutil
from pathlib import Path

import flows
import numpy as np
import pytest
from flows import DROP

import foamadapt
from benchmarks.problems import casefiles, meshes
from foamadapt.analysis import cycle
from foamadapt.estimation import levels
from foamadapt.mesh import gaussian

PLUG = Path(__file__).parent / "cases" / "plug-inlet"


def estimates(result):
    return cycle.load(result.folder / "cycles" / "000").estimates


def cavity(folder, corners, lid="(1 0 0)"):
    mesh = meshes.block(corners, ["walls", "right", "lid", "walls"], (12, 12))
    velocity = dict.fromkeys(["walls", "right"], "type noSlip;")
    velocity["lid"] = f"type fixedValue; value uniform {lid};"
    casefiles.write_case(folder, mesh, 1.0, velocity, {})
    return folder


def test_a_plug_inlet_has_no_pressure_drop(tmp_path):
    case = shutil.copytree(PLUG, tmp_path / "case")
    result = foamadapt.adapt(case, [DROP, "mean:p:outlet"], ["1%", 0.01], out=tmp_path / "run")
    assert (result.status, result.cycles) == ("budget", 2)
    assert (result.goals[0].no_limit, result.goals[0].too_coarse) == (True, True)
    assert not result.goals[1].no_limit
    for words in ("no limit", "(0, 0, 0.005) and (0, 0.1, 0.005)", "developed inlet profile"):
        assert words in result.message


@pytest.mark.parametrize("slant", [0, 0.3])
def test_the_predicted_growth_is_that_of_the_meshes(tmp_path, slant):
    case = cavity(tmp_path / "case", [(0, 0), (1, 0), (1 + slant, 1), (slant, 1)])
    goals = ["force:lid:1,0,0", "force:right:1,0,0", "wall-flux:Ux:lid", "mean:p:right"]
    for found in estimates(foamadapt.estimate(case, goals, out=tmp_path / "run")):
        assert found.no_limit
        step = found.twice_refined_value - found.refined_value
        assert step == pytest.approx(found.growth, rel=0.1)


def test_goals_that_miss_the_jumps_or_cancel_there_have_a_limit(tmp_path):
    case = cavity(tmp_path / "case", [(0, 0), (1, 0), (1, 1), (0, 1)])
    goals = ["force:lid:0,1,0", "force:lid,walls,right:1,0,0", "probe:p:0.3,0.7,0", "mean:Ux"]
    result = foamadapt.estimate(case, [*goals, "probe:p:1,1,0"], out=tmp_path / "run")
    assert [goal.no_limit for goal in result.goals] == [False] * 4 + [True]


def test_a_parabola_on_few_faces_is_no_jump(tmp_path):
    for faces in (2, 3, 4):
        case = flows.channel(tmp_path / f"case{faces}", flows.rectangle((6, faces)))
        assert not foamadapt.estimate(case, DROP, out=tmp_path / f"run{faces}").goals[0].no_limit


def test_the_stress_at_a_sharp_corner_has_no_limit(tmp_path):
    case = flows.tutorial("step", tmp_path / "case")
    result = foamadapt.estimate(case, ["probe:p:0,0,0", "probe:p:-1,0,0"], out=tmp_path / "run")
    assert [goal.no_limit for goal in result.goals] == [True, False]


def test_a_narrow_weight_is_integrated(tmp_path):
    case = flows.tutorial("step", tmp_path / "case")
    goals = ["integral:Ux:12,0,0,0.01", "probe:Ux:12,0,0"]
    narrow, probe = foamadapt.estimate(case, goals, out=tmp_path / "run").goals
    assert narrow.corrected == pytest.approx(np.pi * 0.01**2 * 0.1 * probe.corrected, rel=2e-4)
    assert narrow.corrected == pytest.approx(2.357e-5, rel=1e-3)


@pytest.mark.parametrize("shape", [flows.rectangle, flows.triangles, flows.polygons])
@pytest.mark.parametrize("width", [1e-5, 0.02, 0.06, 0.1])
def test_a_weight_s_total_does_not_depend_on_the_mesh(tmp_path, shape, width):
    mesh = flows.open_case(flows.channel(tmp_path / "case", shape()), tmp_path)[1]
    for _ in range(4):
        for origin, part in (((0.93, 0.52, 0), 1), ((0.93, 0, 0), 0.5)):
            cells, weights = gaussian.weights(mesh, np.array(origin), width)
            total = part * np.pi * width**2 * meshes.DEPTH
            assert weights.sum() == pytest.approx(total, rel=2e-4)
        x = mesh.geometry.centres[cells, 0]
        assert weights @ x / weights.sum() == pytest.approx(0.93, abs=1e-4)
        mesh = mesh.refine(mesh.geometry.centres[:, 0] < 0.95)[0]


def test_a_diverged_correction_is_a_failure(tmp_path, small_channel):
    problem, mesh = flows.pose(small_channel, tmp_path, DROP)
    with problem.solve(mesh, None, use_newton=True)[0] as equations:
        state = equations.state
        equations.in_cells(state)[::7, 2] += 1e6
        equations.state = state
        with pytest.raises(foamadapt.SolverError, match="diverged"):
            levels.smoothed(equations, np.ones((1, mesh.n_cells, 3)), 1)
