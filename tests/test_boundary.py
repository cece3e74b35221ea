"""Curved boundaries, and values on boundaries and in cells, under refinement."""

import flows
import numpy as np
import pytest

from benchmarks.problems import casefiles, meshes
from foamadapt.errors import InputError
from foamadapt.mesh import probe, profiles, quality
from foamadapt.mesh.surface import Surface
from foamadapt.mesh.transfer import Transfer


def refined(mesh, times=2):
    for _ in range(times):
        mesh, _ = mesh.refine()
    return mesh


def patch(mesh, name):
    return next(p for p in mesh.poly.patches if p.name == name)


def points_of(mesh, name):
    faces = np.arange(len(mesh.poly.owner))[patch(mesh, name).faces]
    return mesh.poly.points[np.unique(mesh.poly.face_points(faces)[1]), :2]


def ring(folder, plane, surface=None):
    walls = dict.fromkeys(("inner", "outer"), "type noSlip;")
    casefiles.write_case(folder / "case", plane, 1, walls, {})
    return flows.open_case(folder / "case", folder, surface)[1]


def elliptic(around):
    circles = meshes.annulus(0.5, 1.5, (4, around))
    return meshes.PlaneMesh(circles.points * [1.5, 1], circles.cells, circles.patches)


def off_ellipse(mesh):
    return np.abs(np.hypot(*(points_of(mesh, "inner") / [1.5, 1]).T) - 0.5).max()


def write_ellipse(path, facets=4000, scale=1.0):
    angles = np.linspace(0, 2 * np.pi, facets + 1)
    rim = scale * np.column_stack([0.75 * np.cos(angles), 0.5 * np.sin(angles)])
    corners = [(x, y, z) for x, y in rim.tolist() for z in (-1, 1)]
    faces = [(i, i + 1, i + 2) for i in range(len(corners) - 2)]
    if path.suffix == ".obj":
        lines = [f"v {x} {y} {z}" for x, y, z in corners]
        lines += [f"f {a + 1} {b + 1} {c + 1}" for a, b, c in faces]
    else:
        lines = ["solid body"]
        for face in faces:
            lines += ["facet normal 0 0 0", "outer loop"]
            lines += ["vertex {} {} {}".format(*corners[i]) for i in face]
            lines += ["endloop", "endfacet"]
        lines.append("endsolid body")
    path.write_bytes("\r\n".join(lines).encode("utf-8-sig"))
    return path


def test_new_points_land_on_the_cylinder_and_walls_stay_straight(cylinder):
    mesh = refined(cylinder[1])
    np.testing.assert_allclose(np.hypot(*(points_of(mesh, "cylinder") - 0.2).T), 0.05, atol=1e-9)
    y = points_of(mesh, "walls")[:, 1]
    assert np.minimum(np.abs(y), np.abs(y - 0.41)).max() < 1e-12
    np.testing.assert_array_equal(mesh.poly.points[:100], cylinder[1].poly.points[:100])


def test_the_fit_is_of_fourth_order(tmp_path):
    coarse, fine = (off_ellipse(refined(ring(tmp_path / str(n), elliptic(n)))) for n in (32, 64))
    assert coarse / fine > 12


@pytest.mark.parametrize("name", ["body.stl", "body.obj"])
def test_geometry_beats_the_fit(tmp_path, name):
    fitted = refined(ring(tmp_path / "fit", elliptic(16)))
    exact = refined(ring(tmp_path / "true", elliptic(16), Surface(write_ellipse(tmp_path / name))))
    assert off_ellipse(exact) < 1e-6 < 1e-4 < off_ellipse(fitted)
    np.testing.assert_allclose(points_of(exact, "outer"), points_of(fitted, "outer"), atol=1e-12)


def test_geometry_in_other_units_is_refused(tmp_path):
    surface = Surface(write_ellipse(tmp_path / "body.stl", 50, scale=1000))
    with pytest.raises(InputError, match="units"):
        ring(tmp_path, elliptic(16), surface)


@pytest.mark.parametrize("degrees", [3, 15, 40])
def test_a_ramp_keeps_its_corner(tmp_path, degrees):
    def floor(x):
        return np.maximum(x - 1, 0) * np.tan(np.radians(degrees))

    grid = flows.rectangle()
    grid.points[:, 1] += floor(grid.points[:, 0])
    mesh = refined(flows.open_case(flows.channel(tmp_path / "case", grid), tmp_path)[1])
    x, y = points_of(mesh, "walls").T
    np.testing.assert_allclose((y - floor(x) + 0.5) % 1, 0.5, atol=1e-12)


def test_wall_cells_thinner_than_the_curve_do_not_fold(tmp_path):
    plane = meshes.annulus(1, 2, (12, 24))
    radius = np.hypot(*plane.points.T)
    layer = np.round(12 * np.log2(radius))
    plane.points[:] *= ((1 + (2**layer - 1) / 4095) / radius)[:, None]
    mesh = ring(tmp_path, plane)
    for _ in range(3):
        mesh, _ = quality.refine(mesh, np.arange(mesh.n_cells) == 0)
        assert not quality.folded(mesh).any()
    assert mesh.level.max() == 3
    np.testing.assert_allclose(np.hypot(*points_of(mesh, "inner").T), 1, atol=1e-12)


@pytest.fixture(scope="module")
def graded(tmp_path_factory):
    folder, grid = tmp_path_factory.mktemp("graded"), flows.rectangle((6, 10))
    grid.points[:, 1] = (grid.points[:, 1] + grid.points[:, 1] ** 2) / 2
    return flows.open_case(flows.channel(folder / "case", grid), folder)[1]


def carry(start, profile):
    mesh = refined(start)
    before, after = (m.geometry.face_centres[patch(m, "inlet").faces, 1] for m in (start, mesh))
    return profiles.map_patch(profile(before)[:, None], patch(start, "inlet"), mesh)[:, 0], after


@pytest.mark.parametrize(
    "profile", [lambda y: y * (1 - y), lambda y: 1.0 * (y > 0.375), lambda y: 2 * y - 1]
)
def test_parabolas_steps_and_lines_are_mapped_exactly(graded, profile):
    values, y = carry(graded, profile)
    np.testing.assert_allclose(values, profile(y), atol=1e-12)


def test_a_positive_profile_stays_positive(graded):
    assert (carry(graded, lambda y: y**4 + np.exp(-200 * (y - 0.6) ** 2))[0] > 0).all()


@pytest.mark.parametrize("make", [flows.rectangle, flows.polygons])
def test_cell_values_are_mapped_linearly_and_keep_their_integral(tmp_path, make):
    _, start = flows.open_case(flows.channel(tmp_path / "case", make()), tmp_path)
    mesh, parent = start.refine(np.arange(start.n_cells) % 3 == 0)
    transfer, slope = Transfer(start, mesh, parent), np.array([[2.0], [-3], [0]])
    mapped = transfer.prolong(start.geometry.centres @ slope)
    np.testing.assert_allclose(mapped, mesh.geometry.centres @ slope, atol=1e-8)
    rough = np.random.default_rng(0).random((start.n_cells, 1))
    np.testing.assert_allclose(transfer.restrict(transfer.prolong(rough)), rough, atol=1e-12)


@pytest.mark.parametrize("point", [(0.31, 0.27, 0), (0.15, 0.2, 0), (2.2, 0.41, 0.05)])
def test_a_probe_is_exact_for_cubics_up_to_the_boundary(cylinder, point):
    def cubic(p):
        return p[..., 0] ** 3 - 2 * p[..., 0] * p[..., 1] ** 2 + p[..., 1]

    mesh, point = cylinder[1], np.array(point)
    assert probe.contains(mesh, point)
    cells, weights = probe.weights(mesh, point)
    assert weights @ cubic(mesh.geometry.centres[cells]) == pytest.approx(cubic(point), abs=1e-8)


@pytest.mark.parametrize("point", [(0.2, 0.2, 0), (2.3, 0.2, 0), (1, 0.2, 0.2)])
def test_points_in_the_body_or_beyond_the_mesh_are_outside(cylinder, point):
    assert not probe.contains(cylinder[1], np.array(point))
