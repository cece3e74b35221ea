"""`foamadapt transient`, on real solvers."""

import base64
import io
import json
import re
import shutil
import signal
import subprocess
import sys
import time

import flows
import numpy as np
import pytest
import vessels
from flows import command, foam, replace_in, snapshot
from foamlib import FoamFieldFile
from PIL import Image

import foamadapt
from foamadapt.foam import dictionary, steps
from foamadapt.foam.install import find_openfoam
from foamadapt.unsteady import frames, signals

VOLUME = "integral:alpha.water"


def example(name):
    examples = find_openfoam().examples
    assert examples, "install OpenFOAM's tutorials (openfoam-examples on Debian)"
    return examples / name


def small_dam(folder):
    case = flows.tutorial("dam-break", folder)
    replace_in(case / "system/blockMeshDict", "(48 30 1)", "(13 9 1)")
    replace_in(case / "system/controlDict", "endTime        1.2", "endTime 0.2")
    return case


def check_meshes(case):
    log = foam(case, "checkMesh")
    assert log.count("Mesh OK") > 1
    assert "Failed" not in log


@pytest.fixture(scope="module")
def dam(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dam")
    case = small_dam(folder / "case")
    before = snapshot(case)
    result = foamadapt.transient(case, out=folder / "run")
    assert snapshot(case) == before
    return result


def test_the_water_is_drawn_on_the_refined_start_and_kept(dam):
    history = dam.history
    assert (dam.status, history.time.iloc[-1], history.max_level[0]) == ("done", 0.2, 2)
    assert history.split.sum() > 0 < history.merged.sum()
    # The box covers 5 by 3 starting cells, which would hold 14% too much.
    assert history[VOLUME][0] == pytest.approx(0.018, rel=0.05)
    assert np.ptp(history[VOLUME]) < 1e-6 * 0.018
    alpha = FoamFieldFile(dam.case / "0.2/alpha.water").internal_field
    assert -1e-6 < alpha.min() < alpha.max() < 1 + 1e-6
    check_meshes(dam.case)


def test_the_report_stands_alone_and_claims_no_bar(dam):
    record = json.loads((dam.folder / "result.json").read_text())
    assert [(g["corrected"], g["error_bar"]) for g in record["goals"]] == [(None, None)] * 2
    page = (dam.folder / "report.html").read_text()
    assert "<script" not in page
    assert all(source.startswith("data:") for source in re.findall(r'src="([^"]*)"', page))
    gif = base64.b64decode(re.search(r'data:image/gif;base64,([^"]*)', page)[1])
    assert Image.open(io.BytesIO(gif)).n_frames >= 30
    when, path = max(frames.files(dam.folder / "cycles/leg-0000").items())
    assert set(frames.read(when, path, "alpha.water").level) == {0, 1, 2}


def test_a_killed_run_goes_on_from_its_last_whole_time(dam, tmp_path):
    case, run = small_dam(tmp_path / "case"), tmp_path / "run"
    words = [sys.executable, "-m", "foamadapt", "transient", case, "--out", run]
    with subprocess.Popen([*words, "--end-time", "50"], stderr=subprocess.DEVNULL) as child:
        while child.poll() is None and not (run / "case/0.2").exists():
            time.sleep(0.01)
        child.send_signal(signal.SIGKILL)
    assert foamadapt.load(run).status == "failed"
    # A time that the log does not vouch for is half written.
    (run / "case/49").mkdir()
    end = max(t for t in steps.times(run / "case") if t < 49) + 0.1
    history = foamadapt.transient(case, out=run, resume=True, end_time=end).history
    assert not (run / "case/49").exists()
    assert (np.diff(history.time) > 0).all()
    assert history.time.iloc[-1] == pytest.approx(end)
    same = history[: len(dam.history)]
    assert np.allclose(same.time, dam.history.time, rtol=1e-4)
    assert np.allclose(same[VOLUME], dam.history[VOLUME], rtol=1e-6)


def test_two_ranks_deliver_a_whole_case(dam, tmp_path):
    result = foamadapt.transient(small_dam(tmp_path / "case"), out=tmp_path / "run", np=2)
    assert result.cells == pytest.approx(dam.cells, rel=0.02)
    assert result.goals[1].value == pytest.approx(dam.goals[1].value, rel=1e-6)
    assert len(FoamFieldFile(result.case / "0.2/alpha.water").internal_field) == result.cells
    check_meshes(result.case)


def test_python_steers_the_mesh_at_the_start_and_during_the_run(tmp_path):
    seen = []

    def sweep(flow):
        seen.append((flow.time, flow.centres[flow.level == 2, 0], flow["U"].shape))
        return 2 * (np.abs(flow.centres[:, 0] - (0.3 if flow.time < 0.1 else 1.2)) < 0.1)

    case = small_dam(tmp_path / "case")
    foamadapt.transient(case, out=tmp_path / "run", refinement=sweep, end_time=0.35)
    finest = {round(when, 6): x for when, x, _ in seen}
    assert list(finest) == [0, 0.1, 0.2, 0.3]
    for when, place in ((0, 0.3), (0.1, 0.3), (0.3, 1.2)):
        assert len(finest[when])
        assert np.abs(finest[when] - place).max() < 0.3
    assert seen[0][2] == (13 * 9, 3)


def test_goals_match_the_cases_own_function_object(tmp_path):
    goals = ["drag", "lift", "flow-rate:inlet", "pressure-drop:inlet:outlet", "probe:Ux:0.02,0.2,0"]
    result = foamadapt.tutorial(
        "shedding", goal=goals, out=tmp_path / "run", end_time=0.05, max_level=1, max_cells=3000
    )
    found = {goal.goal: goal.value for goal in result.goals}
    for name, column in (("drag", "Cd"), ("lift", "Cl")):
        assert found[name] == pytest.approx(flows.logged(result.case, "coefficient", column), 1e-6)
    assert found["flow-rate:inlet"] == pytest.approx(-0.041, rel=0.01)
    assert found["pressure-drop:inlet:outlet"] > 0
    assert found["probe:Ux:0.02,0.2,0"] == pytest.approx(1.5, rel=0.03)
    assert 2582 < result.history.cells.max() <= 3000
    assert (tmp_path / "run/input/system/adaptDict").is_file()


def test_openfoams_dam_break_runs_unedited(tmp_path):
    case = example("multiphase/interFoam/laminar/damBreak/damBreak")
    words = ["--goal", VOLUME, "--end-time", "0.02", "--json"]
    done = command("transient", case, *words, cwd=tmp_path)
    record = json.loads(done.stdout)
    assert record["cells"] > 2268
    assert record["goals"][0]["value"] == pytest.approx(0.1461 * 0.292 * 0.0146, rel=0.01)


def test_openfoams_forward_step_runs_on_a_solver_that_can_adapt(tmp_path):
    case = example("compressible/rhoCentralFoam/forwardStep")
    result = foamadapt.transient(case, out=tmp_path / "run", end_time=0.02, max_level=1)
    assert vessels.CENTRAL in result.message
    assert result.cells > 6300
    check_meshes(result.case)


def _moving(case):
    (case / "constant/dynamicMeshDict").write_text(
        dictionary.header("dictionary", "dynamicMeshDict")
        + "dynamicFvMesh dynamicMotionSolverFvMesh;"
    )


def _fixed(case):
    replace_in(case / "system/controlDict", "interFoam", "icoFoam")


@pytest.mark.parametrize(
    ("edit", "options", "words"),
    [
        (_moving, {}, "moves its mesh"),
        (_fixed, {}, "cannot take a dynamic mesh.*pimpleFoam"),
        (None, {"indicator": "field:alpha.waters"}, "no field.*Did you mean 'alpha.water'"),
        (None, {"indicator": "adjoint"}, "for steady cases"),
        (None, {"indicator": "classifier:missing.model"}, "missing.model"),
        (None, {"goal": "wall-flux:Ux:floor"}, "cannot follow"),
        (None, {"max_cells": 50}, "117 cells"),
        (None, {"refinement": lambda flow: [1, 2]}, "117 cells"),
    ],
)
def test_bad_input_is_refused_before_the_first_step(tmp_path, edit, options, words):
    case = small_dam(tmp_path / "case")
    if edit:
        edit(case)
    with pytest.raises(foamadapt.InputError, match=words):
        foamadapt.transient(case, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_start_that_set_fields_did_not_make_is_kept(tmp_path):
    case = small_dam(tmp_path / "case")
    foam(case, "blockMesh")
    foam(case, "setFields")
    replace_in(case / "system/setFieldsDict", "(0.6 0.3 1)", "(0.2 0.9 1)")
    shutil.rmtree(case / "constant/polyMesh/sets", ignore_errors=True)
    result = foamadapt.transient(case, VOLUME, out=tmp_path / "run", end_time=0.005)
    assert result.goals[0].value == pytest.approx(15 * 1.6 / 13 / 9 * 0.1, rel=1e-6)


def test_a_swing_gives_its_frequency_and_noise_none():
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.001, 0.003, 4000))
    swing = 2 + (1 - np.exp(-3 * times)) * np.sin(2 * np.pi * 3 * times)
    found = signals.summarise("lift", times, swing + random.normal(0, 1e-3, 4000))
    assert (found.frequency, found.mean, found.maximum) == pytest.approx((3, 2, 3), rel=2e-3)
    for other in (times, 1 + 0 * times, np.cumsum(random.normal(size=4000))):
        assert signals.summarise("drift", times, other).frequency is None
