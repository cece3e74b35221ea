"""Cell numbers and ranks that a solver has stored, while `adaptiveFvMesh` changes the mesh."""

import shutil
from pathlib import Path

import blocks
import numpy as np
import pytest
import vessels
from flows import foam, replace_in
from foamlib import FoamFieldFile
from vessels import add, logged, solve

import foamadapt
from benchmarks.problems import meshes, solids
from foamadapt.errors import SolverError
from foamadapt.foam import steps

CASES = Path(__file__).with_name("cases")
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
CORNER = "criteria { a { type range; field Ux; min -9; } } region { box (0 0 -1) (0.5 0.5 1); }"


def drop(name, folder):
    return shutil.copytree(CASES / name, folder / "case")


def decompose(case, cuts, more=""):
    text = f"numberOfSubdomains 2; method simple; coeffs {{ n ({cuts}); }} {more}"
    blocks.write(case / "system/decomposeParDict", text)
    foam(case, "decomposePar")


@pytest.mark.parametrize(
    ("entry", "ranks"), [("pRefPoint (1.03 0.93 0.05)", 1), ("pRefCell 287", 2)]
)
def test_the_pressure_stays_fixed_at_its_place(tmp_path, entry, ranks):
    case = drop("reference-point", tmp_path)
    replace_in(case / "system/fvSolution", "pRefPoint (1.03 0.93 0.05)", entry)
    replace_in(case / "constant/g", "(0 0 0)", "(0 -1 0)")
    replace_in(case / "system/controlDict", "writeInterval 0.5", "writeInterval 0.06")
    result = foamadapt.transient(case, end_time=0.1, np=ranks, out=tmp_path / "run")
    assert result.history.merged.sum() > 0
    centres, p = vessels.by_place(result.case, "p")
    place = (1.03, 0.93, 0.05) if "Point" in entry else (47 / 24, 23 / 24, 0.05)
    assert np.argmin(np.abs(p)) == np.argmin(np.linalg.norm(centres - place, axis=1))
    assert np.abs(p).min() < 1e-12 < 0.5 < np.ptp(p)


def test_a_reference_that_names_no_cell_is_refused(tmp_path):
    case = drop("sampled-drop", tmp_path)
    replace_in(case / "system/fvSolution", "pRefCell 0", "pRefCell 288")
    with pytest.raises(foamadapt.InputError, match="Illegal master cellID"):
        foamadapt.transient(case, end_time=0.1, out=tmp_path / "run")


def test_sampling_goes_on_after_a_restart_with_a_cyclic_that_was_cut(tmp_path):
    case = vessels.adaptive(drop("sampled-drop", tmp_path), vessels.SURFACE)
    add(case / "system/controlDict", "startFrom latestTime; writeInterval 0.1; endTime 0.1;")
    foam(case, "blockMesh")
    foam(case, "setFields")
    decompose(case, "2 1 1")
    solve(case, 2)
    add(case / "system/controlDict", "endTime 0.2;")
    solve(case, 2)
    assert max(steps.times(case / "postProcessing/cut")) > 0.15
    foam(case, "reconstructPar")
    vessels.check_meshes(case)


def stirred(case, option, count=8):
    """A periodic channel with no friction, so its momentum grows by what a source gives."""
    halves = {"left": "cyclic; neighbourPatch right", "right": "cyclic; neighbourPatch left"}
    sides = ["left", "right", "walls", "walls", "sides", "sides"]
    box = solids.box((0, 0, 0), (1, 1, 0.1))
    solids.Block(box, sides, (8, 8, 1), constraints=halves | {"sides": "empty"}).write(case)
    vessels.controls(case, "pimpleFoam", 0.01, count, "U")
    blocks.write(case / "constant/transportProperties", "transportModel Newtonian; nu 1e-9;")
    vessels.field(case, "U", "0 1 -1 0", "(0.1 0 0)", "slip")
    vessels.field(case, "p", "0 2 -2 0", 0)
    add(case / "system/fvSolution", "PIMPLE { correctPhi no; }")
    blocks.write(case / "constant/fvOptions", option)
    foam(case, "blockMesh")
    return vessels.adaptive(case, CORNER)


@pytest.mark.parametrize(
    ("mode", "more", "ranks"),
    [("absolute", "", 1), ("specific", "", 2), ("absolute", "timeStart 0.035; duration 9;", 1)],
)
def test_a_source_at_a_point_keeps_its_strength(tmp_path, mode, more, ranks):
    rate = 1e-3 if mode == "absolute" else 1e-3 * 640
    option = f"""push {{ type vectorSemiImplicitSource; selectionMode points; volumeMode {mode};
        points ((0.3 0.3 0.05)); injectionRateSuSp {{ U (({rate} 0 0) 0); }}
        sources {{ U (({rate} 0 0) 0); }} {more} }}"""
    case = stirred(tmp_path / "case", option)
    if ranks > 1:
        decompose(case, "1 2 1")
    assert logged(solve(case, ranks), "level").max() == 2
    replace_in(case / "system/controlDict", "endTime 0.08", "endTime 0.12")
    solve(case, ranks)
    tables = sorted(case.glob("postProcessing/kept/*/*.dat"))
    momentum = np.concatenate([steps.table(path)[:, 1] for path in tables])
    assert np.diff(momentum)[3:] == pytest.approx(1e-5, rel=0.02)


def test_an_actuator_disk_still_reads_the_velocity_at_its_upstream_point(tmp_path):
    option = """disk { type actuationDiskSource; fields (U); selectionMode points; diskArea 0.01;
        points ((0.8 0.8 0.05)); diskDir (1 0 0); Cp 0.3; Ct 0.5; upstreamPoint (0.6 0.8 0.05); }"""
    gains = []
    for level in (0, 2):
        case = stirred(tmp_path / str(level), option)
        add(case / "constant/dynamicMeshDict", f"maxLevel {level};")
        vessels.fill(case, "(0 0.625 -1) (1 1 1)", "volVectorFieldValue U (0.5 0 0)")
        solve(case)
        gains.append(np.diff(vessels.integrals(case)[:, 0])[-1])
    assert gains[1] == pytest.approx(gains[0], rel=0.05)
    assert abs(gains[0]) > 1e-6


def test_an_option_that_cannot_follow_the_mesh_is_refused(tmp_path):
    option = """a { type vectorSemiImplicitSource; selectionMode cellSet; cellSet some;
        volumeMode absolute; injectionRateSuSp { U ((1 0 0) 0); } sources { U ((1 0 0) 0); } }"""
    case = stirred(tmp_path / "case", option)
    blocks.write(case / "constant/polyMesh/sets/some", "1(3)", "cellSet")
    with pytest.raises(SolverError, match="selectionMode cellZone"):
        solve(case)


def test_a_jump_holds_when_cells_move_between_ranks(tmp_path):
    jump = "type fixedJump; patchType cyclic; jump uniform -0.5; value uniform 0;"
    found = []
    for ranks in (1, 2):
        case = stirred(tmp_path / str(ranks), "")
        vessels.field(case, "p", "0 2 -2 0", 0, more=f"left {{ {jump} }} right {{ {jump} }}")
        if ranks > 1:
            decompose(case, "1 2 1", "preservePatches (left right);")
        assert ("Moved cells" in solve(case, ranks)) == (ranks > 1)
        found.append(vessels.integrals(case)[:, 0])
    assert np.abs(np.diff(found[0])[3:]) == pytest.approx(0.5 * 0.1 * 0.01, rel=0.02)
    assert found[1] == pytest.approx(found[0], rel=1e-6)


@pytest.mark.parametrize(
    ("constraint", "moves", "holders"),
    [
        ("", True, 2),
        ("constraints { a { type preserveFaceZones; zones (band); } }", True, 1),
        ("singleProcessorFaceSets ((band -1));", False, 1),
    ],
)
def test_the_cases_constraints_hold_when_ranks_are_balanced(tmp_path, constraint, moves, holders):
    meshes.block(SQUARE, ["walls"] * 4, (8, 8)).write(case := tmp_path / "case")
    vessels.water(case, CORNER, 4, step=1e-4)
    blocks.write(
        case / "system/topoSetDict",
        "actions ({ name band; type faceSet; action new; source boxToFace;"
        "box (0.01 0.3 -0.01) (0.49 0.32 0.01); }"
        "{ name band; type faceZoneSet; action new; source setToFaceZone; faceSet band; });",
    )
    foam(case, "topoSet")
    centres = 'type writeCellCentres; libs ("libfieldFunctionObjects.so"); writeControl writeTime;'
    add(case / "system/controlDict", f"functions {{ centres {{ {centres} }} }}")
    decompose(case, "2 1 1", constraint)
    assert ("Moved cells" in solve(case, 2)) == moves
    in_band = []
    for part in case.glob("processor*"):
        x, y, _ = np.asarray(FoamFieldFile(part / "0.0004/C").internal_field).T
        in_band.append(((x < 0.5) & (y > 0.25) & (y < 0.375)).sum())
    assert (sum(in_band), np.count_nonzero(in_band)) == (64, holders)


def test_transient_takes_a_case_that_is_decomposed_by_a_face_set(tmp_path):
    case = drop("sampled-drop", tmp_path)
    foam(case, "blockMesh")
    blocks.write(case / "constant/polyMesh/sets/few", "2(100 101)", "faceSet")
    blocks.write(case / "system/decomposeParDict", "singleProcessorFaceSets ((few -1));")
    result = foamadapt.transient(case, end_time=0.03, np=2, out=tmp_path / "run")
    assert result.history.max_level.iloc[-1] == 2
