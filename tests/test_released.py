"""What release 0.1.0 stored still opens and resumes, and what it accepted is still accepted.

released/freeze.py made the files. They stand for those on users' disks, and are never made again.
"""

import inspect
import json
import re
import tarfile
from pathlib import Path

import flows
import numpy as np
import pandas as pd
import pytest
import typer
import vessels

import foamadapt
from foamadapt.analysis import cycle
from foamadapt.cli.commands import app
from foamadapt.commands import tutorials
from foamadapt.commands.options import gather
from foamadapt.runs import stored

FROZEN = Path(__file__).parent / "released" / "0.1.0"
EXPECTED, INTERFACE = (
    json.loads((FROZEN / f"{name}.json").read_text()) for name in ("expected", "interface")
)
RUNS = ["steady", "remeshed", "range", "transient"]
OPTIONS = {
    "goal": "drag",
    "tol": "0.1% 1e-4",
    "method": "refine remesh uniform",
    "anisotropy": "hessian hessian:U moess moess:record network network:incompressible",
    "growth": "2",
    "solver": "stock newton",
    "flux": "roe hllc",
    "order": "1 2",
    "indicator": "adjoint interpolation:U,p field:p classifier classifier:features",
    "adjoint": "fine coarse all linear quadratic smoothed primal-residual adjoint-residual mean "
    "superres superres:scalar network network:drag",
    "marking": "bulk fixed-fraction threshold decreasing-threshold",
    "fraction": "0.3",
    "max_cells": "5000",
    "max_cycles": "3",
    "max_level": "2",
    "keep_height": "walls none",
    "geometry": "/wing.stl",
    "np": "2",
    "launcher": "srun",
    "out": "/run",
    "resume": "yes true on no false off",
    "json": "yes",
    "end_time": "0.5",
    "vary": "0/U:speed=1..2",
    "nominal": "1.5",
    "samples": "4",
    "quadrature": "monte-carlo sobol gauss",
    "aggregate": "mean nominal each 95%",
    "seed": "7",
    "workers": "2",
    "scheduler": "scheduler.json",
}


def unpack(folder):
    with tarfile.open(FROZEN / "stored.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


@pytest.fixture
def home(tmp_path):
    return unpack(tmp_path)


@pytest.mark.report
@pytest.mark.parametrize("name", RUNS)
def test_a_run_loads_and_reports(home, name):
    record = json.loads((home / name / "result.json").read_text())
    result = foamadapt.load(home / name)
    for key in ("status", "message", "cells", "cycles", "seconds", "range"):
        assert getattr(result, key) == record.get(key)
    assert list(result.notes) == record["notes"]
    for goal, then in zip(result.goals, record["goals"], strict=True):
        assert {key: getattr(goal, key) for key in then} == then
    assert (result.folder, result.case) == (home / name, home / name / "case")
    assert result.history.equals(pd.read_csv(home / name / "history.csv"))
    assert name != "range" or len(result.conditions) == 3
    page = foamadapt.report(home / name).read_text()
    assert all(goal.goal in page for goal in result.goals)
    assert page.count('src="data:image') >= 3


@pytest.mark.parametrize("name", RUNS)
def test_a_run_resumes_to_what_the_release_found(home, name):
    expected, run = EXPECTED[name], home / name
    before, keys = pd.read_csv(run / "history.csv"), json.loads((run / "result.json").read_text())
    call = getattr(foamadapt, expected["command"])
    result = call(home / expected["case"], out=run, resume=True, **expected["options"])
    pd.testing.assert_frame_equal(
        result.history.loc[before.index, before.columns], before, check_dtype=False
    )
    now = json.loads((run / "result.json").read_text())
    assert keys.keys() <= now.keys()
    assert all(keys.get(k, {}).keys() <= now.get(k, {}).keys() for k in ("settings", "range"))
    assert result.status == expected["status"]
    if name == "remeshed":  # another release of the mesher makes another mesh
        assert result.cells == pytest.approx(expected["cells"][-1], rel=0.2)
        assert abs(result.goals[0].corrected - 0.48) < result.goals[0].error_bar < 0.02
        return
    assert result.history.cells.tolist() == expected["cells"]
    for goal, then in zip(result.goals, expected["goals"], strict=True):
        assert goal.value == pytest.approx(then["value"], rel=1e-5)
        for key, value in then.items():
            close = pytest.approx(value, rel=1e-3) if isinstance(value, float) else value
            assert getattr(goal, key) == close, key


def test_the_mesh_of_a_range_takes_new_conditions(home):
    nominal = foamadapt.load(home / "range").goals[0].value
    table = foamadapt.evaluate(home / "range", {"nu": [0.02, 0.03]}, workers=0)
    assert table.value[0] == pytest.approx(nominal, rel=1e-6)
    assert table.value[1] == pytest.approx(1.5 * nominal, rel=0.1)


def altered(value):
    """Yield the keys to each value in a record, with a copy in which that one differs."""
    if isinstance(value, dict):
        for key in value:
            yield from (((key, *at), value | {key: new}) for at, new in altered(value[key]))
    elif isinstance(value, list):
        yield from ((at, [new, *value[1:]]) for at, new in altered(value[0] if value else "x"))
    elif isinstance(value, bool):
        yield (), not value
    else:
        yield (), f"{value}x" if isinstance(value, str) else (value or 0) + 1


@pytest.mark.parametrize("name", ["steady/cycles/001", "range/cycles/000"])
def test_each_stored_name_of_a_cycle_is_read(home, name):
    path = home / name / "cycle.json"
    record = stored.read(path) | {"y_plus": {"walls": [1, 2, 3]}}
    stored.write(path, record)
    whole, tried = cycle.load(path.parent), set()
    for keys, other in altered(record):
        if keys[0] not in ("files", "number") and record[keys[0]] not in (None, []):
            # As the release wrote it, whatever the format is by now.
            stored.write(path, other | {"format": 1})
            assert cycle.load(path.parent) != whole, keys
            tried.add(keys[-1])
    assert {"too_coarse", "short_cut", "lasting", "distrust", "walls"} < tried


def test_the_history_of_splits_is_undone(home):
    coarse = foamadapt.refine(home / "steady/case", all=True, coarsen=True, out=home / "coarse")
    assert (foamadapt.load(home / "steady").cells, coarse.cells) == (42, 24)


def test_the_history_inside_a_solver_is_undone(home):
    """With nothing to refine for, cells merge only if the solver knows them to be siblings."""
    case = home / "transient/case"
    nowhere = "criteria { no { type range; field alpha.water; min 2; max 3; } }"
    vessels.adaptive(case, f"maxLevel 1; interval 1; {nowhere}")
    vessels.add(case / "system/controlDict", "startFrom latestTime; endTime 0.05;")
    assert vessels.logged(vessels.solve(case), "cells")[-1] == 24


def test_a_model_steers_a_steady_run_and_a_solver(home):
    indicator = f"classifier:{home / 'model'}"
    steady = foamadapt.adapt(home / "channel", indicator=indicator, max_cycles=2, out=home / "a")
    assert steady.history.cells.tolist() == EXPECTED["model"]["cells"]
    options = {"indicator": indicator, "end_time": 0.02, "max_level": 1, "out": home / "b"}
    assert foamadapt.transient(home / "tank", **options).cells > 24


def test_an_airfoil_case_keeps_its_section_and_its_recipe(home):
    case = home / "airfoil"
    cells = flows.open_case(case, home / "own")[1].n_cells
    geometry = gather(case, {}).geometry
    fine = foamadapt.refine(case, all=True, geometry=geometry, out=home / "fine")
    assert fine.cells == 4 * cells
    assert "Mesh OK" in flows.foam(fine.case, "checkMesh")
    (case / "constant/polyMesh").rename(home / "polyMesh")
    assert flows.open_case(case, home / "made")[1].n_cells == pytest.approx(cells, rel=0.1)


@pytest.mark.parametrize("name", INTERFACE["commands"])
def test_each_command_takes_its_flags(name):
    command, words = typer.main.get_command(app).commands[name], INTERFACE["commands"][name].split()
    arguments = ["x" for word in words if word.isupper()]
    plain = command.make_context(name, list(arguments)).params
    for word in (word for word in words if not word.isupper() and word != "--snap"):
        flag = word.partition("=")[0]
        given = [flag, "3", flag, "4"] if word.endswith("...") else [flag, "3"][: 1 + ("=" in word)]
        parsed = command.make_context(name, [*arguments, *given]).params
        (value,) = (value for key, value in parsed.items() if value != plain[key])
        assert not word.endswith("...") or len(value) == 2
    assert "--snap" not in words or command.make_context(name, ["x", "--snap"]).params == plain


@pytest.mark.parametrize("name", INTERFACE["functions"])
def test_each_function_takes_its_arguments(name):
    released = inspect.signature(eval(f"lambda {INTERFACE['functions'][name][1:-1]}: None"))
    now, then = inspect.signature(getattr(foamadapt, name)), released.parameters.values()
    placed = [p.name for p in then if p.kind == p.POSITIONAL_OR_KEYWORD]
    assert list(now.parameters)[: len(placed)] == placed
    for parameter in then:
        assert now.parameters[parameter.name].kind in (
            parameter.kind,
            parameter.POSITIONAL_OR_KEYWORD,
        )
        if parameter.default is not parameter.empty:  # None leaves the choice to foamadapt
            assert now.parameters[parameter.name].default in (parameter.default, None)
    now.bind(*(p.name for p in then if p.name in placed and p.default is p.empty))


def test_each_public_name_and_tutorial_is_there():
    assert all(getattr(foamadapt, name) for name in INTERFACE["names"].split())
    assert set(INTERFACE["tutorials"].split()) <= tutorials.descriptions().keys()
    for error, code in ((foamadapt.InputError, 2), (foamadapt.SolverError, 1)):
        assert issubclass(error, foamadapt.FoamadaptError)
        assert error.exit_code == code


@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_takes_its_values_in_each_spelling(tmp_path, name):
    camel = re.sub("_(.)", lambda found: found[1].upper(), name)
    keys = {name, camel, name.replace("_", "-"), {"goal": "goals", "tol": "tolerance"}.get(name)}
    (tmp_path / "system").mkdir()
    found = []
    for value in OPTIONS[name].split():
        found.append(gather(tmp_path / "no case", {name: value}))
        assert gather(tmp_path / "no case", {}, {name: value}) == found[-1]
        for key in filter(None, keys):
            (tmp_path / "system/adaptDict").write_text(f'description "A case"; {key} "{value}";')
            assert gather(tmp_path, {}) == found[-1]
    distinct = len({*found, gather(tmp_path / "no case", {})})
    assert distinct >= max(len(found) * (name != "resume"), 2)


def test_each_kind_of_goal_is_understood(home):
    goals = {
        "force:walls:1,0,0": 0.048,
        "moment:walls:0,0,1": -0.024,
        flows.DROP: 0.48,
        "flow-rate:outlet": 0.1,
        "probe:Ux:1,0.5,0.05": 1.5,
        "mean:Ux": 1,
        "mean:p:inlet": 0.48,
        "integral:Ux": 0.2,
        "skin-friction:walls:1,0,0.05": 0.12,
    }
    flows.replace_in(home / "channel/system/blockMeshDict", "(4 6 1)", "(12 24 1)")
    more = ["integral:Ux:1,0.5,0.05,0.3", "wall-flux:Ux:walls"]
    result = foamadapt.solve(home / "channel", [*goals, *more], out=home / "run")
    values = [goal.value for goal in result.goals]
    np.testing.assert_allclose(values[: len(goals)], list(goals.values()), rtol=0.03)
    assert all(values[len(goals) :])
