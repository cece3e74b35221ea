"""Values in cells, on boundaries and at points, in 1D, in wedges and in 3D."""

import flows
import numpy as np
import pytest

from benchmarks.problems import casefiles, solids
from foamadapt.mesh import cuts, probe, profiles
from foamadapt.mesh.transfer import Transfer, gradient
from foamadapt.reporting import maps

SIDES = ["inlet", "outlet", *["walls"] * 4]
CUBE = solids.box((0, 0, 0), (1, 1, 1))
PAIR = {"inlet": "cyclic; neighbourPatch outlet", "outlet": "cyclic; neighbourPatch inlet"}
STARTS = {
    "line": solids.Block(CUBE, SIDES, (9, 1, 1), (3, 1, 1), {"walls": "empty"}),
    "wedge": solids.wedge(1, (0, 1), ["inlet", "outlet", "axis", "walls"], (6, 8), (2, 0.5)),
    "hexahedra": solids.Block(CUBE, SIDES, (5, 8, 7), (2, 0.5, 3)),
    "periodic": solids.Block(CUBE, SIDES, (5, 6, 6), (2, 1, 1), PAIR),
    "tetrahedra": solids.diced((4, 6, 6), SIDES),
}


@pytest.fixture(scope="module")
def meshes(tmp_path_factory):
    made = {}
    for name, start in STARTS.items():
        folder = tmp_path_factory.mktemp(name)
        casefiles.write_case(folder / "case", start, 1, dict.fromkeys(SIDES, "type slip;"), {})
        made[name] = flows.open_case(folder / "case", folder)[1]
    return made


@pytest.mark.parametrize(("name", "dimension"), list(zip(STARTS, (1, 2, 3, 3, 3), strict=True)))
def test_linear_fields_have_exact_gradients_and_keep_their_integral(meshes, name, dimension):
    start = meshes[name]
    assert (start.space.dimension, start.space.wedge) == (dimension, name == "wedge")
    slope = np.array([[2.0], [-3], [5]])[:dimension]
    mesh, parent = start.refine(np.arange(start.n_cells) % 3 == 0)
    places = [start.geometry.centres, start.geometry.face_centres[start.poly.boundary_faces]]
    for values in (places[0], np.concatenate(places)):
        found = gradient(start, start.space.flatten(values) @ slope)
        np.testing.assert_allclose(found, np.broadcast_to(slope, found.shape), atol=1e-6)
    rough = np.random.default_rng(0).random((start.n_cells, 1))
    mapped = Transfer(start, mesh, parent).prolong(rough)
    assert mesh.geometry.volumes @ mapped == pytest.approx(start.geometry.volumes @ rough, 1e-12)


def test_only_turbulence_is_clipped(meshes):
    start = meshes["hexahedra"]
    mesh, parent = start.refine()
    x = start.geometry.centres[:, :1]
    fields = Transfer(start, mesh, parent).fields({"T": x, "k": x})
    np.testing.assert_allclose(fields["T"], mesh.geometry.centres[:, :1], atol=1e-8)
    assert fields["T"].min() < fields["k"].min() == x.min()


@pytest.mark.parametrize("name", STARTS)
def test_a_probe_is_exact_for_cubics(meshes, name):
    mesh = meshes[name]

    def cubic(points):
        x = mesh.space.flatten(points)
        return (x.sum(-1) - 0.3) ** 3 + x[..., 0] ** 2 * x[..., -1]

    for point in np.array([(0.41, 0.53, 0.004), (1, 1, 0), (0.2, 0, 0)]):
        assert probe.contains(mesh, point)
        cells, weights = probe.weights(mesh, point)
        assert weights @ cubic(mesh.geometry.centres[cells]) == pytest.approx(
            cubic(point), abs=1e-7
        )
    for point in np.array([(1.01, 0.5, 0), (0.5, -0.01, 0), (0.5, 0.5, -0.1)]):
        assert not probe.contains(mesh, point)


def carry(start, profile):
    mesh = start.refine()[0].refine()[0]
    inlets = [next(p for p in m.poly.patches if p.name == "inlet") for m in (start, mesh)]
    _, y, z = start.geometry.face_centres[inlets[0].faces].T
    mapped = profiles.map_patch(profile(y, z)[:, None], inlets[0], mesh)[:, 0]
    _, y, z = mesh.geometry.face_centres[inlets[1].faces].T
    return mapped, profile(y, z), mesh.root_face[inlets[1].faces]


@pytest.mark.parametrize("name", ["wedge", "hexahedra", "tetrahedra"])
def test_boundary_values_keep_parabolas_steps_and_signs(meshes, name):
    start = meshes[name]
    mapped, exact, _ = carry(start, lambda y, z: 4 - y * y - 2 * z * z * (name != "wedge") + y * z)
    np.testing.assert_allclose(mapped, exact, atol=1e-6)

    def jet(y, z):
        return 1.0 * (np.hypot(y, z) < 0.6)

    mapped, _, parent = carry(start, jet)
    np.testing.assert_array_equal(mapped, jet(*start.geometry.face_centres[parent, 1:].T))
    assert (carry(start, lambda y, z: y**4 + np.exp(-200 * (z - 0.6) ** 2))[0] > 0).all()


@pytest.mark.parametrize("name", STARTS)
def test_a_given_parabolic_field_is_mapped_exactly(meshes, name):
    start = meshes[name]
    mesh = start.refine()[0]
    before, after = (9 - m.space.flatten(m.geometry.centres).sum(1) ** 2 for m in (start, mesh))
    np.testing.assert_allclose(profiles.map_cells(before[:, None], mesh)[:, 0], after, atol=1e-5)


@pytest.mark.parametrize("name", STARTS)
def test_each_cut_covers_the_cross_section_once(meshes, name):
    mesh = meshes[name].refine(np.arange(meshes[name].n_cells) % 5 == 0)[0]
    peak = mesh.n_cells // 2
    found = cuts.arrays(mesh, 1.0 * (np.arange(mesh.n_cells) == peak)[None])
    outlines = np.split(found["corners"], found["offsets"][1:-1])
    areas = [x @ np.roll(y, -1) - y @ np.roll(x, -1) for x, y in map(np.transpose, outlines)]
    np.testing.assert_allclose(np.bincount(found["cut"], areas) / 2, 1)
    assert (found["shown"] == peak).sum() == len(found["cut_normals"])


@pytest.mark.parametrize("name", ["line", "wedge", "hexahedra"])
def test_a_picture_gives_each_cell_its_own_value(meshes, name):
    mesh = meshes[name]
    found, values = cuts.arrays(mesh), 1 + mesh.geometry.centres[:, 0]
    panel, *bar = maps.magnitude(found, values, maps.views(found), "x").panels
    assert panel.x.label == "x"
    middles = maps.outlines(found)[:, :4].mean(1)
    expected = 1 + middles[:, 0]
    for cell in np.flatnonzero(found["cut"] == 0):
        dot = panel.dots(middles[cell, 0], middles[cell, 1] if bar else expected[cell])
        colour = np.array(panel.image.getpixel(tuple(dot.astype(int))), int)
        if bar:
            key = bar[-1].dots(0.5, expected[cell]).clip(0, np.subtract(bar[-1].image.size, 1))
            assert np.abs(colour - bar[-1].image.getpixel(tuple(key.astype(int)))).max() < 6
        else:
            assert tuple(colour) == (0x1F, 0x5F, 0xA8)
