"""`adaptiveFvMesh`, inside unmodified solvers."""

import re
import shutil

import blocks
import flows
import numpy as np
import pytest
import vessels
from flows import foam
from vessels import SURFACE, add, logged, solve

from benchmarks.problems import meshes, solids
from foamadapt.errors import SolverError

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
SHEAR = "criteria { shear { type jump; field U; threshold 0.06; smoothing 1; } }"


def square(case, n=8):
    meshes.block(SQUARE, ["walls", "walls", "lid", "walls"], (n, n)).write(case)
    return case


def bent(case):
    """Hexahedra with warped faces, between which a split trades volume."""
    corners = solids.box((0, 0, 0), (1, 1, 1))
    corners[6] += (0.1, 0.2, 0.15)
    solids.Block(corners, ["walls"] * 6, (4, 4, 3)).write(case)


SHAPES = {
    "squares": square,
    "triangles": lambda case: flows.triangles((8, 4)).write(case),
    "polygons": lambda case: flows.polygons((12, 6)).write(case),
    "wedge": lambda case: solids.wedge(1, (0, 1), ["a", "b", "axis", "c"], (6, 6)).write(case),
    "tetrahedra": lambda case: solids.diced((3, 3, 2), ["walls"] * 6).write(case),
    "cyclic, baffle and zones": blocks.zoned,
    "snappyHexMesh": blocks.snappy,
    "warped": bent,
}


@pytest.mark.parametrize("shape", SHAPES)
def test_water_is_kept_and_bounded_on_every_shape(tmp_path, shape):
    SHAPES[shape](case := tmp_path / "case")
    levels = 2 if shape in ("squares", "triangles", "polygons", "wedge") else 1
    # Debian's interFoam finds wrong velocities in cells that do not lie along the axes.
    speed = 0 if shape in ("squares", "wedge", "cyclic, baffle and zones") else 3
    vessels.water(case, f"{SURFACE} maxLevel {levels}; bufferLayers 0;", step=0.01, speed=speed)
    add(
        case / "system/controlDict",
        "adjustTimeStep yes; maxCo 0.3; writeControl adjustable; writeInterval 0.15;",
    )
    log = solve(case)
    assert logged(log, "split").sum() > 0 < logged(log, "merged").sum()
    volume = vessels.integrals(case)
    assert np.ptp(volume) < 1e-12 * volume.mean()
    alpha = vessels.last(case, "alpha.water")
    assert -1e-7 < alpha.min() < alpha.max() < 1 + 1e-7
    vessels.check_meshes(case)


@pytest.mark.parametrize(
    ("solver", "kept", "error"),
    [(vessels.CENTRAL, "rho rhoE", 1e-12), ("rhoPimpleFoam", "rho", 1e-10)],
)
def test_a_gas_keeps_its_mass(tmp_path, solver, kept, error):
    entries = "interval 2; criteria { p { type jump; field p; threshold 0.05; } }"
    case = vessels.gas(square(tmp_path / "case"), solver, entries, kept)
    log = solve(case)
    assert logged(log, "split").sum() > 0 < logged(log, "merged").sum()
    totals = vessels.integrals(case)
    assert (np.ptp(totals, axis=0) < error * np.abs(totals.mean(0))).all()


def test_a_mapped_flux_needs_no_correction(tmp_path):
    case = vessels.water(square(tmp_path / "case"), step=0.004)
    add(case / "system/fvSolution", "PIMPLE { correctPhi no; }")
    assert "pcorr" not in solve(case).partition("Starting time loop")[2]
    alpha = vessels.last(case, "alpha.water")
    assert -1e-7 < alpha.min() < alpha.max() < 1 + 1e-7


def test_sampled_lines_follow_the_mesh(tmp_path):
    case = vessels.water(square(tmp_path / "case"), count=20, step=0.004)
    add(
        case / "system/controlDict",
        'functions { line { type sets; libs ("libsampling.so"); writeControl writeTime;'
        "interpolationScheme cell; setFormat raw; fields (alpha.water); sets (up { type cloud;"
        "axis y; points ((0.21 0.21 0) (0.21 0.51 0) (0.21 0.76 0)); }); } }",
    )
    solve(case)
    sampled = np.loadtxt(case / "postProcessing/line/0.08/up_alpha.water.xy")
    centres, alpha = vessels.by_place(case, "alpha.water")
    cells = [np.abs(centres - (0.21, y, 0)).sum(1).argmin() for y in sampled[:, 0]]
    assert sampled[:, 1] == pytest.approx(alpha[cells], abs=1e-9)
    assert np.ptp(sampled[:, 1]) > 0.9


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plain")
    start = vessels.cavity(square(folder / "start"), f"{SHEAR} interval 3; maxCells 400;")
    log = solve(shutil.copytree(start, folder / "run"))
    assert logged(log, "split")[4:].sum() > 0 < logged(log, "merged")[4:].sum()
    return start, vessels.by_place(folder / "run", "U", "p", "k")


def assert_same(case, expected):
    for found, known in zip(vessels.by_place(case, "U", "p", "k"), expected, strict=True):
        np.testing.assert_allclose(found, known, rtol=0, atol=1e-8 * np.abs(known).max())


@pytest.mark.parametrize("between", [(), ("renumberMesh", "-overwrite", "-latestTime")])
def test_a_restart_matches_the_plain_run(plain, tmp_path, between):
    case = shutil.copytree(plain[0].with_name("run"), tmp_path / "case")
    shutil.rmtree(case / "0.2")
    if between:
        foam(case, *between)
    solve(case)
    assert_same(case, plain[1])


def decompose(case, slices="1 2 1"):
    blocks.run(
        case, "decomposePar", f"numberOfSubdomains 2; method simple; coeffs {{ n ({slices}); }}"
    )


def test_two_ranks_balance_restart_and_match_the_plain_run(plain, tmp_path):
    case = shutil.copytree(plain[0], tmp_path / "case")
    decompose(case)
    log = solve(case, 2)
    assert "Moved cells" in log
    assert logged(log, "imbalance").max() < 0.1
    for part in case.glob("processor*"):
        shutil.rmtree(part / "0.2")
    solve(case, 2)
    foam(case, "reconstructPar", "-latestTime")
    assert_same(case, plain[1])


def test_two_ranks_keep_the_water_across_cyclics(tmp_path):
    case = vessels.water(blocks.zoned(tmp_path / "case"), f"{SURFACE} maxLevel 1;", count=10)
    decompose(case, "1 1 2")
    assert "Moved cells" in solve(case, 2)
    volume = vessels.integrals(case)
    assert np.ptp(volume) < 1e-12 * volume.mean()
    vessels.check_meshes(case)


def levels_of(tmp_path, entries, count=6):
    case = vessels.water(square(tmp_path / "case"), entries, count, step=1e-4)
    log = solve(case)
    return *vessels.by_place(case, "refinementLevel"), log


def test_the_region_and_each_criterions_level_hold(tmp_path):
    centres, level, _ = levels_of(
        tmp_path,
        "maxLevel 3; bufferLayers 0; region { box (0 0 -1) (1 0.5 1); } criteria {"
        "all { type range; field alpha.water; min -1; maxLevel 1; }"
        "wet { type value; field alpha.water; threshold 0.9; } }",
    )
    x, y, _ = centres.T
    assert set(level[(y < 0.5) & (x > 0.7)]) == {1}
    assert set(level[(y < 0.5) & (y > 0.26) & (x < 0.45)]) == {3}
    assert set(level[y > 0.75]) == {0}


def test_all_criteria_must_agree(tmp_path):
    centres, level, _ = levels_of(
        tmp_path,
        "maxLevel 1; bufferLayers 0; combine all; criteria {"
        "wet { type range; field alpha.water; min 0.4; }"
        "edge { type jump; field alpha.water; threshold 0.1; } }",
    )
    x, y, _ = centres.T
    inside = (x < 0.5) & (y > 0.25) & (y < 0.75)
    core = (x < 0.375) & (y > 0.375) & (y < 0.625)
    assert (level == (inside & ~core)).all()


def test_the_budget_is_spent_and_kept(tmp_path):
    entries = "maxLevel 4; maxCells 300; criteria { a { type interpolation; field alpha.water; } }"
    *_, log = levels_of(tmp_path, entries)
    assert 250 < logged(log, "cells").max() <= 300


def test_the_budget_goes_first_to_the_focus(tmp_path):
    entries = "maxLevel 1; maxCells 94; bufferLayers 0; focus (0.8 0.8 0) (1 1 0);"
    centres, level, _ = levels_of(
        tmp_path, entries + "criteria { a { type range; field Ux; min -9; } }"
    )
    assert level.sum() > 20
    assert centres[level == 1, :2].min() > 0.5


def test_cells_on_a_patch_can_be_kept_fine(tmp_path):
    case = vessels.water(square(tmp_path / "case"), f"{SURFACE} maxLevel 1; bufferLayers 0;", 30)
    add(case / "constant/dynamicMeshDict", "keepFine (walls);")
    solve(case)
    centres, level = vessels.by_place(case, "refinementLevel")
    # The water has fallen from there.
    left = centres[:, 1] > 0.7
    assert set(level[left & (centres[:, 1] < 0.85) & (centres[:, 0] < 0.1)]) == {1}
    assert set(level[left & (centres[:, 0] > 0.15)]) == {0}


@pytest.mark.parametrize(
    ("entries", "reason"),
    [
        (f"{SURFACE} startTime 1;", "before startTime"),
        (f"{SURFACE} endTime 0.00015;", "after endTime"),
        (f"{SURFACE} maxLevel 0;", "at maxLevel"),
        (f"{SURFACE} maxCells 64;", "maxCells is spent"),
        (f"{SURFACE} region {{ box (0.8 0 -1) (1 1 1); }}", "outside the region"),
        ("criteria { a { type range; field Ux; min 9; } }", "no score passes"),
    ],
)
def test_the_log_says_why_nothing_changes(tmp_path, entries, reason):
    assert reason in solve(vessels.water(square(tmp_path / "case"), entries, 2, step=1e-4))


def test_a_written_field_is_read_again_during_the_run(tmp_path):
    case = vessels.water(
        square(tmp_path / "case"), 'criteria { a { type written; file "wanted"; } }', 12, 1e-4
    )
    points = "points ((0 0 0) (1 0 0));"
    for name, levels in (("wanted", "(2 0)"), ("later", "(0 1)")):
        blocks.write(case / name, f"{points} internalField nonuniform List<scalar> 2{levels};")
    add(
        case / "system/controlDict",
        'functions { swap { type timeActivatedFileUpdate; libs ("libutilityFunctionObjects.so");'
        'fileToUpdate "<case>/wanted"; timeVsFile ((0.00055 "<case>/later")); } }',
    )
    assert logged(solve(case), "level")[2] == 2
    centres, level = vessels.by_place(case, "refinementLevel")
    assert (set(level[centres[:, 0] < 0.3]), set(level[centres[:, 0] > 0.5])) == ({0}, {1})


def test_new_points_lie_on_a_curved_wall(tmp_path):
    meshes.annulus(0.4, 1, (3, 16)).write(case := tmp_path / "case")
    entries = "criteria { a { type range; field Ux; min -9; } } snap { patches (inner outer); }"
    solve(vessels.water(case, entries, 4, step=1e-4, speed=1))
    foam(case, "postProcess", "-func", "writeCellVolumes", "-latestTime")
    polygon = 32 * np.sin(np.pi / 32) * (1 - 0.4**2) * meshes.DEPTH
    assert vessels.last(case, "V").sum() == pytest.approx(polygon, rel=1e-5)
    volume = vessels.integrals(case)
    assert np.ptp(volume) < 1e-12 * volume.mean()
    vessels.check_meshes(case)


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("criteria { a { type jump; field T; } }", "no field 'T'.*alpha.water"),
        ("criteria { a { type jump; field T; } } startTime 5;", "no field 'T'"),
        ("criteria { a { type jumps; field U; } }", "no criterion of type 'jumps'.*jump"),
        ('criteria { a { type classifier; model "none"; } }', "missing or damaged"),
        ('criteria { a { type written; file "system/fvSchemes"; } }', "Cannot use.*fvSchemes"),
        ("criteria { }", "'criteria' is empty"),
        (f"{SURFACE} maxLevels 2;", "Unknown entry 'maxLevels'"),
        (f"{SURFACE} focus (1 1 1) (0 0 0);", "'focus' must be"),
        (f"{SURFACE} interval 0;", "'interval' is 0"),
        (f"{SURFACE} maxCells 10;", "starting mesh has 64"),
        (f"{SURFACE} keepHeight (floor);", "names floor"),
    ],
)
def test_bad_input_ends_the_solver_before_it_solves(tmp_path, entries, words):
    case = vessels.water(square(tmp_path / "case"), entries)
    with pytest.raises(SolverError, match=words):
        solve(case)
    assert "Solving for p_rgh" not in (tmp_path / "log.case").read_text()


def test_a_damaged_history_is_refused(plain, tmp_path):
    case = shutil.copytree(plain[0].with_name("run"), tmp_path / "case")
    history = case / "0.2/polyMesh/foamadaptHistory"
    content = bytearray(history.read_bytes())
    content[-100] ^= 1
    history.write_bytes(content)
    with pytest.raises(SolverError, match=r"damaged.*Delete it"):
        solve(case)


def test_a_history_of_the_first_version_resumes_though_its_curve_differs(tmp_path):
    """Straight edges stand in for the earlier curve. They lie many thin cells off the true one."""
    grid = meshes.annulus(0.4, 1, (3, 16))
    radii = np.hypot(*grid.points.T)[:, None]
    grid.points[:] *= (0.4 + 0.6 * ((radii - 0.4) / 0.6) ** 4) / radii
    grid.write(case := tmp_path / "case")
    entries = "criteria { a { type range; field Ux; min -9; } }"
    solve(vessels.water(case, f"{entries} maxLevel 1;", 2, step=1e-6, speed=1e-3))
    vessels.adaptive(case, f"{entries} maxLevel 2; snap {{ patches (inner); }}")
    add(case / "system/controlDict", "endTime 3e-6;")
    with pytest.raises(SolverError, match="edited since"):
        solve(case)
    history = case / "2e-06/polyMesh/foamadaptHistory"
    history.write_bytes(re.sub(rb"(historyVersion\s+)2", rb"\g<1>1", history.read_bytes()))
    assert logged(solve(case), "cells")[-1] == 16 * 48
