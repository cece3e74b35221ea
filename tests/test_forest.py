"""The refinement engine, on every shape of cell."""

import shutil
from dataclasses import replace

import blocks
import flows
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, KDTree

from benchmarks.problems import meshes
from foamadapt.adaptation import marking
from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.mesh import forest, quality
from foamadapt.mesh.geometry import following

CUBE = [(x, y, z) for x in (0, 1) for y in (0, 1) for z in (0, 1)]
# Convex cells by their corners. A face is thin if its normal passes the test.
SOLIDS = {
    "hexahedra": ([CUBE, [(x + 1, y, z) for x, y, z in CUBE]], lambda n: False, 16),
    "mixed": (
        [
            CUBE,
            [*CUBE[4:], (2, 0.5, 0.5)],
            [(1, 0, 0), (1, 1, 0), (2, 0.5, 0.5), (1.6, 0.5, -0.8)],
            [*CUBE[:4], (-1, 0.5, 0), (-1, 0.5, 1)],
        ],
        lambda n: False,
        8 + 5 + 4 + 6,
    ),
    "1D": ([CUBE, [(x + 1, y, z) for x, y, z in CUBE]], lambda n: abs(n[0]) < 0.5, 4),
    "wedge": (
        [
            [(x, r, s * r / 20) for x in (0, 1) for r in radii for s in {r > 0, -(r > 0)}]
            for radii in ((0, 1), (1, 2))
        ],
        lambda n: abs(n[2]) > 0.9,
        8,
    ),
}


def solid(name):
    cells, is_thin, _ = SOLIDS[name]
    points = np.unique(np.concatenate(cells).astype(float), axis=0)
    faces = {}
    for cell, corners in enumerate(cells):
        labels = np.array([np.argmin(np.linalg.norm(points - p, axis=1)) for p in corners])
        for plane in np.unique(ConvexHull(points[labels]).equations.round(9), axis=0):
            on = labels[np.abs(points[labels] @ plane[:3] + plane[3]) < 1e-7]
            arms = points[on] - points[on].mean(0)
            angles = np.arctan2(arms @ np.cross(plane[:3], arms[0]), arms @ arms[0])
            entry = (on[np.argsort(angles)], [], is_thin(plane[:3]))
            faces.setdefault(frozenset(on), entry)[1].append(cell)
    ordered = sorted(faces.values(), key=lambda f: (-len(f[1]), f[2], f[1]))
    inner, thin = sum(len(f[1]) == 2 for f in ordered), sum(f[2] for f in ordered)
    return polymesh.PolyMesh(
        points,
        np.cumsum([0, *(len(f[0]) for f in ordered)], dtype=np.int32),
        np.concatenate([f[0] for f in ordered]).astype(np.int32),
        np.array([f[1][0] for f in ordered], np.int32),
        np.array([f[1][1] for f in ordered[:inner]], np.int32),
        (
            polymesh.Patch("sides", "patch", inner, len(ordered) - inner - thin, {}),
            polymesh.Patch("thin", "empty", len(ordered) - thin, thin, {}),
        ),
    )


@pytest.fixture(scope="module")
def starts(tmp_path_factory):
    made = {name: forest.plant(solid(name), curved=False) for name in SOLIDS}
    for make in (flows.rectangle, flows.triangles, flows.polygons):
        folder = tmp_path_factory.mktemp(make.__name__)
        made[make.__name__] = flows.open_case(flows.channel(folder / "c", make((4, 3))), folder)[1]
    for make in (blocks.periodic, blocks.notched, blocks.zoned, blocks.snappy):
        folder = tmp_path_factory.mktemp(make.__name__)
        poly = flows.open_case(make(folder / "c"), folder)[0].mesh
        made[make.__name__] = forest.plant(poly, curved=False)
        walls = [patch.name for patch in poly.patches if patch.type == "wall"]
        made[f"{make.__name__} with walls"] = forest.plant(poly, curved=False, keep_height=walls)
    for name in REPLANTED:
        made[f"{name} with jumps"] = forest.plant(scatter(made[name], 3, 2).poly, curved=False)
    return made


REPLANTED = ["mixed", "rectangle", "triangles", "hexahedra", "wedge", "periodic"]
NAMES = [*SOLIDS, "rectangle", "triangles", "polygons", "periodic", "zoned"]
NAMES += ["notched with walls", "zoned with walls", *(f"{n} with jumps" for n in REPLANTED[1:])]


def scatter(mesh, seed, rounds=3):
    random = np.random.default_rng(seed)
    for _ in range(rounds):
        mesh, _ = mesh.refine(random.random(mesh.n_cells) < 0.25)
    return mesh


def assert_valid(mesh, start):
    poly, geometry = mesh.poly, mesh.geometry
    volumes = np.bincount(mesh.root_cell, geometry.volumes)
    np.testing.assert_allclose(volumes, start.geometry.volumes, rtol=1e-12)
    assert not quality.folded(mesh).any()
    assert (np.abs(np.diff(mesh.level[neighbours(poly)])) <= 1).all()
    assert_closed(mesh)


def neighbours(poly):
    """The pairs of cells that share a face, also across cyclics."""
    pairs = [np.stack([poly.owner[: poly.n_internal], poly.neighbour], 1)]
    pairs += [np.stack([poly.owner[a.faces], poly.owner[b.faces]], 1) for a, b in cyclics(poly)]
    return np.concatenate(pairs)


def cyclics(poly):
    named = {patch.name: patch for patch in poly.patches}
    return [(p, named[p.entries["neighbourPatch"]]) for p in poly.patches if p.type == "cyclic"]


def assert_closed(mesh):
    poly = mesh.poly
    owner = poly.owner[: poly.n_internal]
    assert (owner < poly.neighbour).all()
    assert (np.diff(owner.astype(np.int64) * mesh.n_cells + poly.neighbour) > 0).all()
    assert len(np.unique(poly.vertices)) == len(poly.points)

    # Each cell is watertight: its faces run along each of its edges once in each direction.
    face = np.repeat(np.arange(len(poly.owner)), np.diff(poly.offsets))
    inner = face < poly.n_internal
    a, b = poly.vertices, following(poly.offsets, poly.vertices)
    cell = np.concatenate([poly.owner[face], poly.neighbour[face[inner]]]).astype(np.int64)
    a, b, n = np.concatenate([a, b[inner]]), np.concatenate([b, a[inner]]), len(poly.points)
    forth, back = np.sort((cell * n + a) * n + b), np.sort((cell * n + b) * n + a)
    assert (forth == back).all() and np.diff(forth).all()

    # The halves of a cyclic match face by face, and point by point backwards from the first.
    for one, other in cyclics(poly):
        offsets, ours = poly.face_points(np.arange(one.size) + one.start)
        same, theirs = poly.face_points(np.arange(other.size) + other.start)
        np.testing.assert_array_equal(offsets, same)
        first, size = (np.repeat(x, np.diff(offsets)) for x in (offsets[:-1], np.diff(offsets)))
        image = theirs[first + (first - np.arange(len(ours))) % size]
        assert np.ptp(poly.points[ours] - poly.points[image], axis=0).max() < 1e-12


@pytest.mark.parametrize("name", SOLIDS)
def test_a_cell_gets_one_child_for_each_corner(starts, name):
    assert starts[name].refine()[0].n_cells == SOLIDS[name][2]


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_any_refinement_is_valid_and_coarsens_back(starts, name, seed):
    start = starts[name]
    mesh = scatter(start, seed, rounds=2 if start.n_cells > 50 else 3)
    assert_valid(mesh, start)
    random = np.random.default_rng(seed)
    merged, into = mesh.coarsen(random.random(mesh.n_cells) < 0.9)
    assert_valid(merged, start)
    np.testing.assert_allclose(np.bincount(into, mesh.geometry.volumes), merged.geometry.volumes)
    for _ in range(mesh.level.max()):
        merged, _ = merged.coarsen(np.ones(merged.n_cells, bool))
    assert merged.poly is start.poly


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_history_gives_the_same_mesh_again(starts, name, seed):
    mesh = scatter(starts[name], seed, rounds=2)
    again = starts[name].with_history(mesh.history)
    for part in ("points", "vertices", "owner", "neighbour"):
        np.testing.assert_array_equal(getattr(again.poly, part), getattr(mesh.poly, part))


@pytest.mark.parametrize("name", REPLANTED)
def test_a_starting_mesh_with_hanging_points_splits_as_it_was_made(starts, name):
    made, given = scatter(starts[name], 3, rounds=2), starts[f"{name} with jumps"]
    np.testing.assert_array_equal(given.level, made.level - made.level.min())
    ours, theirs = (np.sort(m.refine()[0].geometry.centres, axis=0) for m in (given, made))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_a_history_of_another_mesh_is_refused(starts):
    history = starts["triangles"].refine()[0].history
    with pytest.raises(InputError, match="does not fit"):
        starts["rectangle"].with_history(history)


def test_triangles_split_into_four_similar_triangles(starts):
    start = starts["triangles"]
    mesh, parent = start.refine()
    np.testing.assert_allclose(mesh.geometry.volumes, start.geometry.volumes[parent] / 4)
    assert (np.diff(mesh.poly.offsets)[mesh.poly.patches[-1].faces] == 3).all()


@pytest.mark.parametrize("name", ["rectangle", "triangles", "polygons"])
def test_2d_meshes_stay_one_cell_thick_and_pass_checkmesh(starts, name, small_channel, tmp_path):
    mesh = scatter(starts[name], 7)
    assert len(np.unique(mesh.poly.points[:, 2])) == 2
    shutil.copytree(small_channel / "system", tmp_path / "case" / "system")
    polymesh.write(mesh.poly, tmp_path / "case" / "constant" / "polyMesh")
    assert "Mesh OK" in flows.foam(tmp_path / "case", "checkMesh", "-constant")


def test_a_stack_of_thin_cells_is_split_as_one(tmp_path):
    _, start = flows.open_case(flows.channel(tmp_path / "c", flows.rectangle((3, 20))), tmp_path)
    mesh, parent = quality.refine(start, np.arange(start.n_cells) == 25)
    assert sorted(set(parent[mesh.level == 1])) == list(range(20, 40))


def test_stacks_of_needles_do_not_spread_over_planes(starts):
    poly = starts["notched"].poly
    start = forest.plant(replace(poly, points=poly.points * [1, 1.1, 10]), curved=False)
    _, parent = quality.refine(start, np.arange(start.n_cells) == 5)
    assert list(np.flatnonzero(np.bincount(parent) > 1)) == [4, 5, 6, 7]


def wall_distances(mesh):
    """The distance from each wall face to its cell's centre, and that face's starting face."""
    poly, geometry = mesh.poly, mesh.geometry
    walls = [p for p in poly.patches if p.name in mesh.root.keep_height]
    faces = np.concatenate([np.arange(p.size) + p.start for p in walls])
    arms = geometry.face_centres[faces] - geometry.centres[poly.owner[faces]]
    areas = geometry.face_areas[faces]
    return (arms * areas).sum(1) / np.linalg.norm(areas, axis=1), mesh.root_face[faces]


@pytest.mark.parametrize("name", ["rectangle", "notched", "zoned"])
def test_wall_cells_keep_their_height_and_are_split_along_the_wall(starts, name):
    poly = starts[name].poly
    walls = [patch.name for patch in poly.patches if patch.type == "wall"]
    start = forest.plant(poly, curved=False, keep_height=walls)
    before, faces = wall_distances(start)
    for mesh in (start.refine()[0].refine()[0], scatter(start, 1)):
        after, roots = wall_distances(mesh)
        np.testing.assert_allclose(after, before[np.searchsorted(faces, roots)], rtol=1e-12)
        assert np.bincount(roots).max() > 2 ** (start.space.dimension - 1)
        assert_closed(mesh)


def test_adapting_does_not_crowd_a_corner_cell_that_stays_whole(tmp_path):
    poly = flows.open_case(flows.tutorial("step", tmp_path / "case"), tmp_path)[0].mesh
    walls = [patch.name for patch in poly.patches if patch.type == "wall"]
    mesh = forest.plant(poly, curved=False, keep_height=walls)
    whole = np.bincount(mesh.refine()[0].refine()[0].root_cell) == 1
    corners = KDTree(mesh.geometry.centres[whole])
    for cycle in range(5):
        errors = 1 / (1e-3 + corners.query(mesh.geometry.centres)[0])
        now = marking.Situation(errors, cycle, 0.03)
        held = quality.at_their_finest(mesh)
        mesh, _ = marking.refine(mesh, now, "fixed-fraction", 10**6, ~held, held)
    assert mesh.splits.max() >= 4
    assert 8 < np.diff(mesh.adjacency.indptr)[whole[mesh.root_cell]].max() <= 16
    assert_closed(mesh)


def test_an_unknown_wall_is_refused(starts):
    with pytest.raises(InputError, match="Did you mean 'walls'"):
        forest.plant(starts["rectangle"].poly, keep_height=["wall"])


def test_zones_and_baffles_follow_their_cells(starts):
    start = starts["zoned"]
    mesh = scatter(start, 5, rounds=2)
    poly, geometry = mesh.poly, mesh.geometry
    assert geometry.volumes[poly.cell_zones["core"]].sum() == pytest.approx(1 / 8)
    np.testing.assert_array_equal(poly.point_zones["floor"], np.flatnonzero(poly.points[:, 1] == 0))

    def flux(of):
        faces, flips = of.poly.face_zones["shell"]
        outward = of.geometry.face_areas[faces] * np.where(flips, -1, 1)[:, None]
        return (outward * (of.geometry.face_centres[faces] - 0.5)).sum()

    assert abs(flux(start)) == pytest.approx(3 / 8)
    assert flux(mesh) == pytest.approx(flux(start))
    front, back = (geometry.face_centres[patch.faces] for patch in poly.patches[-2:])
    assert len(front) > start.poly.patches[-1].size
    np.testing.assert_allclose(front, back)


@pytest.mark.parametrize("name", ["snappy", "snappy with walls", "mixed with jumps"])
def test_a_mesh_with_warped_faces_stays_closed_and_keeps_its_volume(starts, name):
    start = starts[name]
    for mesh in (scatter(start, 2, rounds=2), start.refine()[0]):
        assert_closed(mesh)
        assert mesh.geometry.volumes.sum() == pytest.approx(start.geometry.volumes.sum(), 1e-12)
        again = start.with_history(mesh.history)
        np.testing.assert_array_equal(again.poly.vertices, mesh.poly.vertices)


def test_snappy_cells_with_hanging_points_split_as_hexahedra(starts):
    start = starts["snappy"]
    faces = np.bincount(np.concatenate([start.poly.owner, start.poly.neighbour]))
    children = np.bincount(start.refine()[1])
    assert (children[faces > 8] == 8).mean() > 0.8
    far = np.linalg.norm(start.geometry.centres - [0.5, 0.5, 0.1], axis=1) > 0.5
    assert (children[far] == 8).all() and (faces[far] > 6).any()
    np.testing.assert_array_equal(start.level[far], start.geometry.volumes[far] < 0.3 / 6**3)


def test_a_cell_whose_children_would_fold_stays_whole(tmp_path):
    corners = np.array([(0, 0), (2, 0), (2, 0.1), (0.1, 0.1), (0.1, 2), (0, 2)], float)
    sides = {"inlet": [(1, 2)], "outlet": [(4, 5)], "walls": [(0, 1), (2, 3), (3, 4), (5, 0)]}
    bent = meshes.PlaneMesh(corners, [list(range(6))], {k: np.array(v) for k, v in sides.items()})
    start = forest.plant(
        flows.open_case(flows.channel(tmp_path / "c", bent), tmp_path)[0].mesh, curved=False
    )
    assert start.refine()[0].n_cells == 1


def test_cyclic_halves_that_do_not_match_are_refused(starts):
    poly = starts["periodic"].poly
    vertices = poly.vertices.copy()
    vertices[-4:] = np.roll(vertices[-4:], 1)
    with pytest.raises(InputError, match="createPatch"):
        forest.plant(replace(poly, vertices=vertices), curved=False)
