"""The refinement engine, on every shape of cell."""

import shutil
from collections import Counter

import flows
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull

from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.mesh import forest, quality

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
    for name in ("rectangle", "triangles"):
        made[f"{name} with jumps"] = forest.plant(scatter(made[name], 3, rounds=2).poly)
    return made


NAMES = [
    *SOLIDS,
    "rectangle",
    "triangles",
    "polygons",
    "rectangle with jumps",
    "triangles with jumps",
]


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

    owner = poly.owner[: poly.n_internal]
    assert (owner < poly.neighbour).all()
    assert (np.diff(owner.astype(np.int64) * mesh.n_cells + poly.neighbour) >= 0).all()
    assert (np.abs(mesh.level[owner] - mesh.level[poly.neighbour]) <= 1).all()
    assert len(np.unique(poly.vertices)) == len(poly.points)

    # Each cell is watertight: its faces run along each of its edges once in each direction.
    edges = Counter()
    for face, points in enumerate(np.split(poly.vertices, poly.offsets[1:-1])):
        for a, b in zip(points, np.roll(points, -1), strict=True):
            edges[poly.owner[face], a, b] += 1
            if face < poly.n_internal:
                edges[poly.neighbour[face], b, a] += 1
    assert all(count == 1 == edges[cell, b, a] for (cell, a, b), count in edges.items())


@pytest.mark.parametrize("name", SOLIDS)
def test_a_cell_gets_one_child_for_each_corner(starts, name):
    assert starts[name].refine()[0].n_cells == SOLIDS[name][2]


@given(st.sampled_from(NAMES), st.integers(0, 10**6))
def test_any_refinement_is_valid_and_coarsens_back(starts, name, seed):
    start = starts[name]
    mesh = scatter(start, seed)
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
    mesh = scatter(starts[name], seed)
    again = starts[name].with_history(mesh.history)
    for part in ("points", "vertices", "owner", "neighbour"):
        np.testing.assert_array_equal(getattr(again.poly, part), getattr(mesh.poly, part))


@pytest.mark.parametrize("name", ["rectangle", "triangles"])
def test_a_starting_mesh_with_hanging_points_splits_as_it_was_made(starts, name):
    made, given = scatter(starts[name], 3, rounds=2), starts[f"{name} with jumps"]
    np.testing.assert_array_equal(given.level, made.level)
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
