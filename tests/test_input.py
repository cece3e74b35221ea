"""Options, and input that is odd or wrong."""

import gzip
import json
import re
import shutil
import subprocess
import sys

import flows
import pytest
from flows import DROP, command, replace_in
from hypothesis import given
from hypothesis import strategies as st

import foamadapt
from foamadapt.commands.options import gather
from foamadapt.runs import settings


def no_case(case):
    shutil.rmtree(case / "system")


def no_mesh(case):
    shutil.rmtree(case / "constant/polyMesh")


def other_solver(case):
    replace_in(case / "system/controlDict", "simpleFoam", "interFoam")
    replace_in(case / "system/fvSchemes", "steadyState", "Euler")


def broken_dictionary(case):
    replace_in(case / "system/fvSchemes", "divSchemes", '#include "gone"\ndivSchemes')


def no_pressure(case):
    (case / "0/p").unlink()


@pytest.mark.parametrize(
    ("damage", "options", "message"),
    [
        (shutil.rmtree, {}, "no such folder"),
        (no_case, {}, "controlDict is missing"),
        (no_mesh, {}, "no mesh .* no system/blockMeshDict"),
        (other_solver, {}, "interFoam"),
        (broken_dictionary, {}, "cannot read .*gone"),
        (no_pressure, {}, "no field 'p'"),
        (None, {"goal": "force:wals:1,0,0"}, "no patch 'wals'.*Did you mean 'walls'"),
        (None, {"goal": "force:walls:0,0,0"}, "direction is zero"),
        (None, {"goal": "force:walls"}, "write it as force:PATCHES:X,Y,Z"),
        (None, {"goal": "flow-rate:frontAndBack"}, "is empty"),
        (None, {"goal": "mean:T"}, "no field 'T'"),
        (None, {"goal": "mean:U"}, "Name a component"),
        (None, {"goal": "probe:p:3,0.5,0"}, "outside the mesh"),
        (None, {"goal": "probe:p:1,nan,0"}, "should be 3 numbers"),
        (None, {"goal": "darg"}, "Did you mean 'drag'"),
        (None, {"goal": "drag"}, "no forceCoeffs"),
        (None, {"goal": None}, "--goal"),
        (None, {"tol": None}, "--tol"),
        (None, {"tol": 0}, "above zero"),
        (None, {"tol": "-1%"}, "above zero"),
        (None, {"tol": ["1%", "2%"]}, "2 tolerances for 1 goals"),
        (None, {"max_cells": 0}, "whole number"),
        (None, {"method": "uniforn"}, "Did you mean 'uniform'"),
        (None, {"geometry": "wing.stl"}, "no such file"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(tmp_path, damage, options, message):
    case = flows.channel(tmp_path / "case")
    if damage:
        damage(case)
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.adapt(case, **{"goal": DROP, "tol": "1%", "out": tmp_path / "run", **options})
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize("resume", [[], ["--resume"]])
def test_a_folder_in_use_is_left_alone(tmp_path, small_channel, resume):
    (tmp_path / "thesis.tex").write_text("years of work")
    before = flows.snapshot(tmp_path)
    done = command("adapt", small_channel, "--goal", DROP, "--tol", "1", "--out", tmp_path, *resume)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "not empty" in done.stderr
    assert flows.snapshot(tmp_path) == before


def test_nothing_is_written_inside_the_case(tmp_path):
    case = flows.channel(tmp_path / "case")
    before = flows.snapshot(case)
    assert command("solve", ".", "--out", "run", cwd=case).returncode == 2
    assert command("solve", ".", cwd=case).returncode == 0
    assert (tmp_path / "case-run/result.json").is_file()
    assert flows.snapshot(case) == before


def test_a_case_that_simplefoam_cannot_run_is_reported_first(tmp_path):
    case = flows.channel(tmp_path / "case", convection="noSuchScheme")
    done = command("adapt", case, "--goal", DROP, "--tol", "1%", "--out", tmp_path / "run")
    assert done.returncode == 1
    assert "simpleFoam cannot run this case" in done.stderr
    assert "noSuchScheme" in done.stderr
    assert json.loads((tmp_path / "run/result.json").read_text())["cycles"] == 0


@pytest.mark.report
def test_a_case_as_users_keep_it_gives_the_same_result(tmp_path, small_channel):
    case = flows.channel(tmp_path / "<b>Kanal für Tests")
    (case / "0").rename(case / "0.orig")
    shutil.copy(case / "0.orig/U", case / "0.orig/U~")
    (case / "0.orig/level").write_text("outletPressure 0;\n")
    replace_in(case / "0.orig/p", "dimensions", '#include "level"\ndimensions')
    replace_in(case / "0.orig/p", "value uniform 0", "value uniform $outletPressure")
    replace_in(case / "0.orig/U", "inlet {", '"in.*" {')
    replace_in(case / "system/controlDict", "deltaT         1", "deltaT 0.25")
    for path in [*case.glob("system/*"), *case.glob("0.orig/*")]:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n") + b"// caf\xe9\r\n")
    subprocess.run(["gzip", case / "constant/polyMesh/points", case / "0.orig/p"], check=True)

    clean, messy = (
        foamadapt.adapt(source, DROP, "4%", out=tmp_path / f"run {i} é")
        for i, source in enumerate((small_channel, case))
    )
    assert messy.cells == clean.cells > 96
    assert messy.goals[0].corrected == pytest.approx(clean.goals[0].corrected, rel=1e-6)
    assert foamadapt.refine(messy.case, coarsen=True, out=tmp_path / "back").cells < messy.cells
    assert "<b>" not in (messy.folder / "report.html").read_text()


def options_from(folder, text, encoding="utf-8", **given):
    (folder / "system").mkdir(exist_ok=True)
    (folder / "system/adaptDict").write_bytes(text.encode(encoding))
    return gather(folder, given)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_adaptdict_holds_the_options_and_the_caller_wins(tmp_path, encoding):
    text = (
        "FoamFile { version 2.0; object adaptDict; }\r\n/* café */ n 5e3;\r\n"
        'goals (drag "probe:Ux:0.5,0.1,0"); tol 0.1%; // tight\r\nmaxCells $n; max-level 3;'
    )
    found = options_from(tmp_path, text, encoding, max_level=4)
    goals = ("drag", "probe:Ux:0.5,0.1,0")
    assert found == settings.Settings(goals, ("0.1%", "0.1%"), max_cells=5000, max_level=4)


def test_adaptdict_may_be_gzipped_and_work_out_numbers(tmp_path):
    (tmp_path / "system").mkdir()
    (tmp_path / "sizes").write_text("n 30;")
    text = """#include "$FOAM_CASE/sizes" #includeIfPresent "<system>/mine"
        maxCells #eval{ 2 * pow(${n}, 2) - $n }; tol #eval "1 / 8"; maxCycles ${n};"""
    (tmp_path / "system/adaptDict.gz").write_bytes(gzip.compress(text.encode()))
    expected = settings.Settings(tol=("0.125",), max_cells=1770, max_cycles=30)
    assert gather(tmp_path, {}) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maxCels 3;", "Did you mean 'maxCells'"),
        ("tol 1%", "semicolon"),
        ("maxCells 3\nmaxLevel 4;", "maxCells"),
        ('goal "drag;', "not closed"),
        ('#include "adaptDict"', "include itself"),
        ("x" * 200_000, "over 100 kB"),
        ("maxCells #eval{ 1 / 0 };", "cannot work out the #eval of 'maxCells'"),
        ("maxCells #eval{ exit() };", "cannot work out"),
    ],
    ids=range(8),
)
def test_a_bad_adaptdict_is_named(tmp_path, text, message):
    with pytest.raises(foamadapt.InputError, match=message):
        options_from(tmp_path, text)


@given(st.lists(st.sampled_from([*'{}();"$ \n', "tol", "goal", "1", "/*", "#include", "FoamFile"])))
def test_no_adaptdict_gives_a_traceback(tmp_path_factory, pieces):
    try:
        found = options_from(tmp_path_factory.mktemp("dict"), " ".join(pieces))
    except foamadapt.InputError as error:
        assert "system" in str(error) or "tolerances" in str(error)
    else:
        assert all(float(tol) == 1 for tol in found.tol)


@pytest.mark.parametrize("name", ["result.json", "cycles/000/cycle.json", "cycles/000/arrays.npz"])
@pytest.mark.report
def test_a_damaged_run_folder_is_named(tmp_path, small_channel, name):
    run = foamadapt.solve(small_channel, out=tmp_path / "run").folder
    (run / name).write_bytes((run / name).read_bytes()[:60])
    with pytest.raises(foamadapt.InputError, match=f"{name} is missing or damaged"):
        foamadapt.report(run)


def test_help_imports_no_numerical_library():
    words = [sys.executable, "-X", "importtime", "-m", "foamadapt", "adapt", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    assert "--tol" in done.stdout
    assert not re.search("numpy|scipy|pandas|matplotlib|vtk|foamlib|onnx", done.stderr)


def test_refine_and_coarsen_from_the_command_line(tmp_path, small_channel):
    done = command("refine", small_channel, "--all", "--no-snap", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["cells"] == 4 * 96
    back = foamadapt.refine(tmp_path / "channel-run/case", coarsen=True, out=tmp_path / "back")
    assert (back.status, back.cells) == ("done", 96)


def test_the_tutorials_are_listed():
    listed = [line.split()[0] for line in command("tutorial").stdout.splitlines()]
    assert listed == sorted(
        p.parents[1].name for p in flows.resource("cases").glob("*/*/adaptDict")
    )
    assert "cylinder" in listed
