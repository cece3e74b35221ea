"""Splits in one direction: in the engine, in `refine`, and as `adapt` chooses them."""

import shutil
from collections import UserDict
from dataclasses import replace
from itertools import pairwise

import blocks
import flows
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from test_forest import assert_closed, scatter, solid, wall_distances

import foamadapt
from benchmarks import refinement
from benchmarks.problems import meshes, spatial
from foamadapt.adaptation import directions, marking
from foamadapt.commands import selecting
from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.mesh import forest, quality, record
from foamadapt.mesh.change import Change
from foamadapt.mesh.transfer import Transfer

DUCT = next(spatial.duct())
CONFORMING = ["hexahedra", "1D", "wedge", "rectangle", "triangles", "prisms", "periodic", "zoned"]
OTHERS = ["mixed", "honeycomb", "notched with walls", "rectangle with jumps", "periodic with jumps"]


class Starts(UserDict):
    def __repr__(self):
        """Hypothesis would print every mesh."""
        return "starts"


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cases")
    makers = (blocks.periodic, blocks.notched, blocks.zoned, blocks.snappy)
    made = {make.__name__: make(folder / make.__name__) for make in makers}
    for make in (flows.rectangle, flows.triangles, flows.polygons):
        made[make.__name__] = flows.channel(folder / make.__name__, make((4, 3)))
    return made


@pytest.fixture(scope="module")
def starts(cases):
    polys = {name: solid(name) for name in ("hexahedra", "1D", "wedge", "mixed")}
    polys |= {name: refinement.load(case).mesh for name, case in cases.items()}
    for name, flat in (("prisms", polys["triangles"]), ("honeycomb", polys["polygons"])):
        patches = tuple(replace(p, type="wall") for p in flat.patches)
        polys[name] = replace(flat, points=flat.points * [1, 1, 5], patches=patches)
    made = {name: forest.plant(poly, curved=False) for name, poly in polys.items()}
    walls = [patch.name for patch in polys["notched"].patches]
    made["notched with walls"] = forest.plant(polys["notched"], curved=False, keep_height=walls[:2])
    for name in ("rectangle", "periodic"):
        jumps = made[name].refine(np.arange(made[name].n_cells) == 0)[0]
        made[f"{name} with jumps"] = forest.plant(jumps.poly, curved=False)
    return Starts(made)


def some_sheets(mesh, random):
    return mesh.split_sheets(random.random(len(mesh.directions.ends)) < 0.4)


def along(mesh, vector):
    nearest = mesh.directions.nearest(np.arange(mesh.n_cells), np.tile(vector, (mesh.n_cells, 1)))
    return mesh.directions.through(np.eye(3, dtype=bool)[nearest])


def assert_nested(fine, coarse, parent, *, flat=True):
    assert_closed(fine)
    assert not quality.folded(fine).any()
    volumes = np.bincount(parent, fine.geometry.volumes)
    np.testing.assert_allclose(volumes, coarse.geometry.volumes, rtol=1e-10 if flat else 0.02)
    np.testing.assert_array_equal(fine.root_cell, coarse.root_cell[parent])
    if not flat:
        return
    # The faces that lie in a face have its area and its centre.
    faces = fine.faces_in(coarse)
    inside, whole = faces >= 0, np.linalg.norm(coarse.geometry.face_areas, axis=1)
    areas = np.linalg.norm(fine.geometry.face_areas[inside], axis=1)
    np.testing.assert_allclose(np.bincount(faces[inside], areas), whole, rtol=1e-10)
    moments = [np.bincount(faces[inside], areas * x) for x in fine.geometry.face_centres[inside].T]
    np.testing.assert_allclose(moments / whole, coarse.geometry.face_centres.T, atol=1e-10)


@settings(max_examples=60)
@given(st.sampled_from(CONFORMING + OTHERS), st.integers(0, 10**6))
def test_splits_of_both_kinds_nest_in_any_order_and_coarsen_back(starts, name, seed):
    random = np.random.default_rng(seed)
    mesh = start = starts[name]
    flat = name not in ("mixed", "periodic with jumps")  # their odd cells get warped faces
    for isotropic in random.random(4) < 0.35:
        marks = random.random(mesh.n_cells) < 0.1
        fine, parent = mesh.refine(marks) if isotropic else some_sheets(mesh, random)
        # Where a sheet ends at a cell that is split already, its children may shift.
        if isotropic or name in CONFORMING or (mesh.level == start.level[mesh.root_cell]).all():
            assert_nested(fine, mesh, parent, flat=flat)
        assert_closed(fine)
        assert (fine.faces_in(mesh)[fine.poly.n_internal :] >= 0).all()
        mesh = fine
    again = start.with_history(mesh.history)
    for part in ("points", "vertices", "owner", "neighbour"):
        np.testing.assert_array_equal(getattr(again.poly, part), getattr(mesh.poly, part))
    for fraction in (0.97, 0.97, *[1] * 8):
        merged, into = mesh.coarsen(random.random(mesh.n_cells) < fraction)
        assert_nested(mesh, merged, into, flat=flat)
        mesh = merged
    assert mesh.poly is start.poly


@given(st.sampled_from(CONFORMING), st.integers(0, 10**6))
def test_sheets_leave_no_hanging_point_and_every_cell_still_splits(starts, name, seed):
    random, mesh = np.random.default_rng(seed), starts[name]
    for _ in range(2):
        sheets = random.random(len(mesh.directions.ends)) < 0.4
        children = 2 ** mesh.directions.of(sheets).sum(1)
        mesh, parent = mesh.split_sheets(sheets)
        np.testing.assert_array_equal(np.bincount(parent), children)
    assert np.diff(mesh.poly.offsets).max() == 4
    children = starts[name].refine()[0].n_cells / starts[name].n_cells
    children = 8 if name == "prisms" and mesh.history.any() else children
    assert (np.bincount(mesh.refine()[1]) == children).all()


@pytest.mark.parametrize("name", ["rectangle", "triangles", "wedge", "periodic", "zoned"])
def test_a_sheet_halves_cells_that_were_split_in_all_directions(starts, name):
    mesh = scatter(starts[name], 1, rounds=2)
    fine, parent = mesh.split_sheets(np.ones(len(mesh.directions.ends), bool))
    ours, theirs = (np.sort(m.geometry.centres, axis=0) for m in (fine, mesh.refine()[0]))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    np.testing.assert_array_equal(fine.splits, mesh.splits[parent] + 1)


def test_a_prism_splits_into_two_four_or_eight_prisms(starts):
    start = starts["prisms"]
    up, across = along(start, [0, 0, 1]), along(start, [1, 0, 0])
    for sheets, children in ((up, 2), (across, 4), (up | across, 8)):
        mesh, parent = start.split_sheets(sheets)
        np.testing.assert_allclose(mesh.geometry.volumes, start.geometry.volumes[parent] / children)
        assert (np.bincount(np.append(mesh.poly.owner, mesh.poly.neighbour)) == 5).all()


def test_an_earlier_sheet_merges_under_later_splits(starts):
    start = starts["rectangle"]

    def column(mesh, x):
        near = np.abs(mesh.geometry.centres[:, 0] - x) < 0.25
        return along(mesh, [1, 0, 0]) & mesh.directions.through(np.tile(near[:, None], 3))

    def rest(mesh):
        mesh = mesh.split_sheets(column(mesh, 1.75))[0]
        mesh = mesh.split_sheets(along(mesh, [0, 1, 0]))[0]
        return mesh.refine(mesh.geometry.centres[:, 0] > 1.8)[0]

    mesh = rest(start.split_sheets(column(start, 0.25))[0])
    merged, _ = quality.coarsen(mesh, mesh.geometry.centres[:, 0] < 0.5)
    np.testing.assert_array_equal(merged.history, rest(start).history)


def test_walls_keep_their_height_through_sheets_and_later_splits(starts):
    start = starts["notched with walls"]
    mesh = start.split_sheets(np.ones(len(start.directions.ends), bool))[0].refine()[0]
    (before, faces), (after, roots) = wall_distances(start), wall_distances(mesh)
    np.testing.assert_allclose(after, before[np.searchsorted(faces, roots)], rtol=1e-12)
    assert np.bincount(roots).max() == 16


def test_zones_and_fields_follow_sheets(starts):
    start = scatter(starts["zoned"], 2, rounds=1)
    mesh, parent = start.split_sheets(along(start, [0, 1, 0]) | along(start, [0, 0, 1]))
    for poly in (mesh.poly, Change(start, mesh, parent).with_zones(start.poly)):
        assert mesh.geometry.volumes[poly.cell_zones["core"]].sum() == pytest.approx(1 / 8)
        floor = np.flatnonzero(poly.points[:, 1] == 0)
        np.testing.assert_array_equal(poly.point_zones["floor"], floor)
        faces, flips = poly.face_zones["shell"]
        outward = mesh.geometry.face_areas[faces] * np.where(flips, -1, 1)[:, None]
        assert abs((outward * (mesh.geometry.face_centres[faces] - 0.5)).sum()) == pytest.approx(
            3 / 8
        )
    front, back = (mesh.geometry.face_centres[patch.faces] for patch in mesh.poly.patches[-2:])
    np.testing.assert_allclose(front, back)
    linear = Transfer(start, mesh, parent).prolong(start.geometry.centres)
    np.testing.assert_allclose(linear, mesh.geometry.centres, atol=1e-7)


@pytest.mark.parametrize("name", ["prisms", "honeycomb", "zoned", "periodic with jumps", "snappy"])
def test_meshes_pass_checkmesh_and_can_be_halved(starts, cases, name, tmp_path):
    mesh = start = starts[name]
    for _ in range(1 + (name != "snappy")):
        mesh, _ = quality.split_sheets(mesh, along(mesh, [0, 0, 1]))
    assert mesh.n_cells > 1.3 * start.n_cells
    shutil.copytree(cases["periodic"] / "system", tmp_path / "case" / "system")
    polymesh.write(mesh.poly, tmp_path / "case" / "constant" / "polyMesh")
    assert "Mesh OK" in flows.foam(tmp_path / "case", "checkMesh", "-constant")
    fine, parent = mesh.refine()
    assert_closed(fine)
    whole = np.bincount(start.refine()[1]) == 1
    assert whole[mesh.root_cell[np.bincount(parent) == 1]].all()


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda h: h[:5], "does not fit"),
        (lambda h: np.append(h, h[-1:]), "does not fit"),
        (lambda h: np.where(h > 8, 15, h), "does not fit"),
        (lambda h: np.where(h > 8, 200, h), "does not fit"),
        (lambda h: np.where(h > 8, 8, h), "does not fit"),
        (lambda h: np.where(h == 2, 3, h), "Upgrade"),
    ],
)
def test_a_damaged_or_later_history_is_refused(starts, damage, words):
    start = starts["rectangle"]
    history = start.split_sheets(along(start, [1, 0, 0]))[0].history
    with pytest.raises(InputError, match=words):
        start.with_history(damage(history).astype(np.uint8))


def duct_of_prisms(folder):
    """The duct of the benchmarks, with triangles that are extruded along it."""
    flat, layers = flows.triangles((10, 7)), 4
    y, z = (flat.points * [1, 1.4] - [1, 0.7]).T
    points = np.array([np.c_[0 * y + x, y, z] for x in np.linspace(0, 2, layers + 1)])
    n, m, internal, walls = len(y), len(flat.cells), [], []
    left = {edge: i for i, c in enumerate(flat.cells) for edge in pairwise([*c, c[0]])}
    for k in range(layers):
        for (a, b), i in left.items():
            side = [k * n + p for p in (a, b, b + n, a + n)]
            if (b, a) not in left:
                walls.append((k * m + i, side))
            elif i < left[b, a]:
                internal.append((k * m + i, k * m + left[b, a], side))
    ends = [
        (k * m + i, [(k + 1) * n + p for p in c])
        for k in range(layers)
        for i, c in enumerate(flat.cells)
    ]
    internal += [(cell, cell + m, face) for cell, face in ends[:-m]]
    inlet = [(i, c[::-1]) for i, c in enumerate(flat.cells)]
    DUCT.build(folder)
    (folder / "system/blockMeshDict").unlink()
    patches = {"inlet": inlet, "outlet": ends[-m:], "walls": walls}
    meshes.write_poly_mesh(folder, points.reshape(-1, 3), internal, patches, {})
    return folder


def heights(case, patch):
    mesh = forest.plant(refinement.load(case).mesh, curved=False, keep_height=[patch])
    return wall_distances(mesh)[0]


def test_refine_halves_the_first_layer_of_snappy_and_coarsens_back(cases, tmp_path):
    case = cases["snappy"]
    for name in ("once", "twice"):
        before, case = (
            case,
            foamadapt.refine(case, direction="normal:ball", out=tmp_path / name).case,
        )
        assert np.median(heights(case, "ball")) < 0.55 * np.median(heights(before, "ball"))
        assert "Mesh OK" in flows.foam(case, "checkMesh")
    back = foamadapt.refine(case, coarsen=True, out=tmp_path / "back").case
    assert refinement.same_mesh(refinement.load(back).mesh, refinement.load(cases["snappy"]).mesh)


def test_refine_halves_the_layers_of_a_snappy_mesh_that_was_refined(cases, tmp_path):
    fine = foamadapt.refine(cases["snappy"], all=True, out=tmp_path / "fine").case
    case = foamadapt.refine(fine, direction="normal:ball", out=tmp_path / "thin").case
    assert np.median(heights(case, "ball")) < 0.55 * np.median(heights(fine, "ball"))
    assert "Mesh OK" in flows.foam(case, "checkMesh")


def test_a_layer_that_ends_is_halved_and_every_cell_can_still_be_split(tmp_path):
    case = blocks.box(tmp_path / "case", 6)
    floor = blocks.SNAPPY.replace("layers { ball", "layers { x0 { nSurfaceLayers 2; } z0")
    floor = floor.replace("Angle 120", "Angle 30")
    blocks.run(case, "snappyHexMesh", floor, "-overwrite")
    start = forest.plant(refinement.load(case).mesh)
    sheets = start.directions.through(selecting.by_direction(start, "normal:z0", None))
    assert start.directions.ends[sheets].any()
    out = foamadapt.refine(case, direction="normal:z0", out=tmp_path / "run").case
    assert (heights(out, "z0") < 0.55 * heights(case, "z0")).mean() > 0.7
    assert "Mesh OK" in flows.foam(out, "checkMesh")
    fine, parent = quality.split_sheets(start, sheets)[0].refine()
    assert_closed(fine)
    assert np.bincount(parent).min() >= min(np.bincount(start.refine()[1]).min(), 4)


def test_refine_puts_the_points_of_sheets_on_a_curved_wall(tmp_path):
    case = flows.tutorial("cylinder", tmp_path / "cylinder")
    ways = ["--direction", "1,0,0", "--direction", "0,1,0"]
    assert flows.command("refine", case, "--all", *ways, "--out", tmp_path / "a").returncode == 0
    split = foamadapt.refine(case, all=True, out=tmp_path / "b").case
    ours, theirs = (refinement.load(c).mesh.points for c in (tmp_path / "a/case", split))
    np.testing.assert_allclose(np.sort(ours, axis=0), np.sort(theirs, axis=0), atol=1e-12)
    assert np.load(tmp_path / "a/case/constant/polyMesh" / record.NAME)["format"] == 2


def test_refine_spreads_along_the_layer_and_the_solver_runs(small_channel, tmp_path):
    run = foamadapt.refine(
        small_channel, box="0,0,0:1,0.25,0", direction="0,2,0", out=tmp_path / "a"
    )
    assert run.cells == 96 + 2 * 12
    assert "12 more cells" in " ".join(run.notes)
    assert "converged" in flows.foam(run.case, "simpleFoam")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"direction": "1,0"}, "X,Y,Z, or normal:PATCH"),
        ({"direction": "0,0,0"}, "not zero"),
        ({"direction": "nan,0,1"}, "X,Y,Z"),
        ({"direction": "normal:"}, "normal:PATCH"),
        ({"direction": "1,0,0"}, "Say which cells"),
        ({"direction": "1,0,0", "coarsen": True}, "Drop --direction"),
        ({"direction": "0,0,1", "all": True}, "one cell thick"),
        ({"direction": "normal:wall"}, "Did you mean 'walls'"),
        ({"direction": "normal:walls", "keep_height": "walls"}, "keep their height"),
        ({"direction": "0,1,0", "box": "0,0,0:2,0.1,0", "keep_height": "walls"}, "splits no cell"),
    ],
)
def test_a_bad_direction_is_explained(small_channel, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        foamadapt.refine(small_channel, out=tmp_path / "run", **options)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_the_error_lies_in_the_direction_in_which_the_flow_curves(starts, angle):
    poly, (c, s) = starts["zoned"].poly, (np.cos(angle), np.sin(angle))
    turn = np.array([[c, s, 0], [-s, c, 0], [0, 0, 1]])
    mesh = forest.plant(replace(poly, points=poly.points @ turn), curved=False)
    x, y, z = (mesh.geometry.centres @ turn.T).T[:, :, None]
    now = marking.Situation(np.full(mesh.n_cells, 1.0), 0, None)

    def next_mesh(values, most=10**6, level=9):
        parts = directions.fractions(mesh, {"T": values}, values[None])
        return directions.refine(mesh, now, "bulk", parts, most, level)

    fine, _ = next_mesh(y**2 + x)
    np.testing.assert_array_equal(fine.history, mesh.split_sheets(along(mesh, turn[1]))[0].history)
    assert next_mesh(y**2 + z**2)[0].n_cells == 4 * mesh.n_cells
    assert next_mesh(x**2 + y**2 + z**2) is None
    assert next_mesh(y**2, most=mesh.n_cells + 1) is None
    assert next_mesh(y**2, level=0) is None


@pytest.mark.parametrize(("build", "cells"), [(DUCT.build, 1728), (duct_of_prisms, 2240)])
def test_adapt_splits_a_developed_duct_flow_only_across(tmp_path, build, cells):
    build(tmp_path / "case")
    goal = "flow-rate:outlet"
    run = foamadapt.adapt(tmp_path / "case", goal, tol="1.2%", method="refine", out=tmp_path / "a")
    (found,), truth = run.goals, DUCT.truths[goal]
    assert (run.status, run.cells) == ("converged", cells)
    assert abs(found.corrected - truth) < found.error_bar
    assert found.value == pytest.approx(truth, rel=0.012)
    assert len(np.unique(refinement.load(run.case).mesh.points[:, 0].round(9))) == 5
    assert "Mesh OK" in flows.foam(run.case, "checkMesh")
    assert foamadapt.refine(run.case, coarsen=True, out=tmp_path / "b").cells == cells // 4
