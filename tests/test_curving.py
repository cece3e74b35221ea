"""Curved boundaries in 3D and in wedges. Each start is a cube or a wedge, mapped to a shape."""

from copy import deepcopy
from dataclasses import replace

import flows
import numpy as np
import pytest
from scipy.spatial import KDTree

from benchmarks.problems import casefiles, solids
from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.mesh import curving, forest, quality
from foamadapt.mesh.surface import Surface

SIDES = ["left", "right", "inner", "outer", "back", "front"]
PAIR = {"left": "cyclic; neighbourPatch right", "right": "cyclic; neighbourPatch left"}
CUBE = solids.box((0, 0, 0), (1, 1, 1))
STARTS = {
    "hexahedra": solids.Block(CUBE, SIDES, (8, 10, 6)),
    "finer": solids.Block(CUBE, SIDES, (16, 4, 12)),
    "periodic": solids.Block(CUBE, SIDES, (8, 4, 6), constraints=PAIR),
    "tetrahedra": solids.diced((8, 3, 6), SIDES),
    "wedge": solids.wedge(1, (0, 1), ["inner", "outer", "axis", "walls"], (10, 8)),
}


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    made = {}
    for name, block in STARTS.items():
        folder = tmp_path_factory.mktemp(name)
        names = block.sides if name == "wedge" else SIDES
        casefiles.write_case(folder / "case", block, 1, dict.fromkeys(names, "type slip;"), {})
        made[name] = flows.open_case(folder / "case", folder)[0].mesh

    def mapped(name, shape, *surface, **options):
        points = np.column_stack(shape(*made[name].points.T))
        return forest.plant(replace(made[name], points=points), *surface, **options)

    return mapped


def twice(mesh):
    return mesh.refine()[0].refine()[0]


def points_of(mesh, name):
    patch = next(p for p in mesh.poly.patches if p.name == name)
    return mesh.poly.points[mesh.poly.face_points(np.arange(patch.size) + patch.start)[1]]


def thin(y):
    """From 0 to 1, with a first cell of 2e-6 of that on ten cells."""
    return np.expm1(14.3 * y) / np.expm1(14.3)


def tube(x, y, z):
    return (1 + y) * np.sin(np.pi / 2 * x), (1 + y) * np.cos(np.pi / 2 * x), z


def shell(x, y, z):
    rays = np.array([np.tan(x - 0.5), np.ones_like(x), np.tan(z - 0.5)])
    return tuple((1 + y) * rays / np.linalg.norm(rays, axis=0))


def hill(x, z):
    return 0.06 * np.sin(2 + 4 * x) * np.cos(2 * z - 0.4) + 0.1 * x * x


def over_hill(x, y, z):
    return x, y + (1 - y) * hill(x, z), z


def off_hill(mesh):
    x, y, z = points_of(mesh, "inner").T
    return np.abs(y - hill(x, z)).max()


def write_hill(path, n=200, scale=1):
    x, z = (a.ravel() for a in np.meshgrid(*[np.linspace(0, 1, n)] * 2))
    lines = [f"v {a} {b} {c}" for a, b, c in scale * np.column_stack([x, hill(x, z), z])]
    firsts = np.arange(1, n * n + 1).reshape(n, n)[:-1, :-1].ravel()
    path.write_text("\n".join(lines + [f"f {i} {i + 1} {i + n + 1} {i + n}" for i in firsts]))
    return Surface(path)


@pytest.mark.parametrize(("name", "miss"), [("hexahedra", 2e-6), ("tetrahedra", 5e-5)])
def test_a_cylinder_comes_out_round_between_flat_walls(start, name, miss):
    """With 32 faces round it, straight edges would miss by 5e-3."""
    mesh = twice(start(name, tube))
    for patch, radius in (("inner", 1), ("outer", 2)):
        np.testing.assert_allclose(np.hypot(*points_of(mesh, patch).T[:2]), radius, rtol=miss)
    for patch, axis, place in (("left", 0, 0), ("right", 1, 0), ("back", 2, 0), ("front", 2, 1)):
        np.testing.assert_allclose(points_of(mesh, patch)[:, axis], place, atol=1e-14)


def test_the_fit_is_of_fourth_order(start):
    coarse, fine = (off_hill(twice(start(name, over_hill))) for name in ("hexahedra", "finer"))
    assert off_hill(twice(start("hexahedra", over_hill, curved=False))) > 10 * coarse > 80 * fine


def test_an_oblique_flat_wall_stays_flat(start):
    def sheared(x, y, z):
        x, y, z = tube(x, y, z)
        return x, y, z + 0.8 * x

    mesh = twice(start("hexahedra", sheared))
    np.testing.assert_allclose(points_of(mesh, "back") @ [-0.8, 0, 1], 0, atol=1e-13)
    np.testing.assert_allclose(np.hypot(*points_of(mesh, "inner").T[:2]), 1, atol=1e-4)


@pytest.mark.parametrize("name", ["hexahedra", "tetrahedra"])
@pytest.mark.parametrize("slope", [0.1, 0.5, 1.3])
def test_a_cone_meets_a_cylinder_in_an_edge(start, name, slope):
    def radius(z):
        return 1 + slope * np.maximum(z - 0.5, 0)

    def flared(x, y, z):
        x, y, _ = tube(x, y, z)
        return x * radius(z), y * radius(z), z

    x, y, z = points_of(twice(start(name, flared)), "inner").T
    np.testing.assert_allclose(np.hypot(x, y), radius(z), rtol=5e-4)


def test_cells_far_thinner_than_the_sag_curve_with_it(start):
    mesh = twice(start("hexahedra", lambda x, y, z: tube(x, thin(y), thin(z))))
    assert not quality.folded(mesh).any()
    np.testing.assert_allclose(np.hypot(*points_of(mesh, "inner").T[:2]), 1, atol=2e-6)
    mesh = twice(start("hexahedra", lambda x, y, z: shell(x, thin(y) + 2e-3 * y, z)))
    assert not quality.folded(mesh).any()
    np.testing.assert_allclose(np.linalg.norm(points_of(mesh, "inner"), axis=1), 1, atol=1e-4)


def test_every_refinement_samples_one_curved_mesh(start):
    mesh = root = start("hexahedra", shell)
    for step in (3, 7):
        mesh = mesh.refine(np.arange(mesh.n_cells) % step == 0)[0]
    assert KDTree(twice(root).poly.points).query(mesh.poly.points)[0].max() < 1e-13


def test_geometry_beats_the_fit_under_thin_cells(start, tmp_path):
    def layered(x, y, z):
        return over_hill(x, thin(y) + 2e-3 * y, z)

    fitted = twice(start("hexahedra", layered))
    exact = twice(start("hexahedra", layered, write_hill(tmp_path / "hill.obj")))
    assert off_hill(exact) < 1e-5 < 5e-5 < off_hill(fitted)
    assert not quality.folded(exact).any()
    np.testing.assert_allclose(points_of(exact, "back")[:, 2], 0, atol=1e-14)


def test_a_start_that_is_off_the_geometry_is_put_on_it(start, tmp_path):
    def raised(x, y, z):
        return over_hill(x, y + 0.003, z)

    assert off_hill(twice(start("tetrahedra", raised, write_hill(tmp_path / "hill.obj")))) < 1e-5
    with pytest.raises(InputError, match="units"):
        start("hexahedra", over_hill, write_hill(tmp_path / "large.obj", 5, 1000))


def test_cyclic_halves_stay_matched(start, tmp_path):
    """The wall's two ends have the same points, but the fit sees other neighbours at each."""

    def uneven(x, y, z):
        return x, y + 0.1 * (1 - y) * np.sin(3 * z) * (1 + x * x * (1 - x)), z + 0.2 * x * (1 - x)

    mesh = twice(start("periodic", uneven))
    left, right = (np.unique(points_of(mesh, name)[:, 1:].round(11), axis=0) for name in PAIR)
    np.testing.assert_allclose(left, right, atol=1e-10)
    assert (
        np.abs(mesh.poly.points - twice(start("periodic", uneven, curved=False)).poly.points).max()
        > 1e-3
    )


@pytest.mark.parametrize("noise", [1e-4, 3e-3, 2e-2])
def test_a_rough_wall_gives_no_worse_a_mesh_than_straight_edges(start, tmp_path, noise):
    def rough(x, y, z):
        column = np.round(8 * x).astype(int), np.round(6 * z).astype(int)
        bumps = noise * np.random.default_rng(0).normal(size=(9, 7))[column]
        return shell(x, y**3 + (1 - y**3) * bumps, z)

    found = []
    for curved in (False, True):
        case = tmp_path / str(curved)
        casefiles.copy_tutorial("cavity", case)
        polymesh.write(
            twice(start("hexahedra", rough, curved=curved)).poly, case / "constant/polyMesh"
        )
        log = flows.foam(case, "checkMesh", "-constant")
        found.append((log.count("***"), float(log.split("non-orthogonality Max:")[1].split()[0])))
    assert found[1][0] <= found[0][0]
    assert found[1][1] <= max(found[0][1], 65)


def test_a_sphere_on_a_wedge_comes_out_round(start):
    def round_nose(x, y, z):
        radius, turn = 1 + thin(x) + 0.01 * x, 1.5 * y
        return (
            radius * np.cos(turn),
            radius * np.sin(turn),
            radius * np.sin(turn) * z / y.clip(1e-9),
        )

    mesh = twice(start("wedge", round_nose))
    np.testing.assert_allclose(np.hypot(*points_of(mesh, "inner").T[:2]), 1, atol=1e-9)
    _, y, z = mesh.poly.points.T
    np.testing.assert_allclose(np.abs(z), solids.WEDGE_SLOPE * y, atol=1e-10)
    assert not quality.folded(mesh).any()


def test_a_wedge_follows_its_geometry(start, tmp_path):
    def swollen(x, y, z):
        return x, y * (1 + hill(x, 0.2)), z * (1 + hill(x, 0.2))

    x = np.linspace(-0.1, 1.1, 800)
    lines = [f"v {a} {1 + hill(a, 0.2)} {z}" for a in x for z in (-1, 1)]
    lines += [f"f {i} {i + 1} {i + 3} {i + 2}" for i in range(1, 1599, 2)]
    (tmp_path / "wall.obj").write_text("\n".join(lines))
    x, y, z = points_of(twice(start("wedge", swollen, Surface(tmp_path / "wall.obj"))), "walls").T
    np.testing.assert_allclose(y, 1 + hill(x, 0.2), atol=1e-6)
    np.testing.assert_allclose(np.abs(z), solids.WEDGE_SLOPE * y, atol=1e-10)


def test_curving_eases_where_it_would_spoil_cells(start):
    def twisted(x, y, z):
        return shell(x, y**6, z + 0.3 * x * y**0.1)

    mesh = start("hexahedra", twisted)
    assert 0 < mesh.root.shape.eased < 0.5
    straight = start("hexahedra", twisted, curved=False)
    assert quality.folded(twice(mesh)).sum() <= quality.folded(twice(straight)).sum()


def test_a_copy_sent_to_a_worker_gives_the_same_points(start, tmp_path):
    mesh = start("hexahedra", over_hill, write_hill(tmp_path / "hill.obj", 30))
    np.testing.assert_array_equal(twice(deepcopy(mesh)).poly.points, twice(mesh).poly.points)


def test_an_interrupt_in_an_exact_curve_passes_through_the_engine(start):
    def interrupted(outline, edges, t):
        raise KeyboardInterrupt

    poly = start("wedge", lambda *points: points).poly
    with pytest.raises(KeyboardInterrupt):
        curving.Curving(poly, None, interrupted).offset(np.arange(2), np.full(2, 0.5))
