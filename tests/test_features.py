"""Features and classifiers: their mathematics, and that Python and the solver agree."""

import shutil
from dataclasses import replace

import blocks
import flows
import numpy as np
import pytest

from benchmarks.problems import casefiles
from foamadapt.errors import SolverError
from foamadapt.foam import build, fields, polymesh, process, written
from foamadapt.learn import classifier, inputs, models, samples, snapshots
from foamadapt.learn.features import NAMES, Flow, swirl
from foamadapt.mesh import forest

SHIPPED = models.shipped("classifier")


def swirling(points):
    x, y, z = points.T
    return np.column_stack([1 + np.sin(3 * y + x), np.cos(4 * x) * y + z**2, z * np.sin(5 * x + y)])


def flow_of(mesh, velocity):
    places = [mesh.geometry.centres, mesh.geometry.face_centres[mesh.poly.boundary_faces]]
    return Flow(mesh, velocity(np.concatenate(places)))


def partly_refined(mesh):
    return mesh.refine(mesh.geometry.centres[:, :2].sum(1) < 0.9)[0]


@pytest.fixture(scope="module")
def grid(small_channel, tmp_path_factory):
    return flows.open_case(small_channel, tmp_path_factory.mktemp("grid"))[1]


@pytest.mark.parametrize(
    ("gradient", "expected"),
    [
        ([[0, 0], [2, 0]], [1, 1, 0, 0]),  # shear
        ([[1, 0], [0, -1]], [1, 0, -0.5, 0]),  # strain
        ([[1, 2], [-2, -1]], [1, 1, 1.5, np.sqrt(1.5)]),  # a strained vortex
        ([[0, 0], [0, 0]], [0, 0, -0.5, 0]),
    ],
)
def test_linear_flows_have_their_exact_features_across_level_jumps(grid, gradient, expected):
    flow = flow_of(partly_refined(grid), lambda x: x @ np.pad(gradient, (0, 1)) + [3, 1, 0])
    assert np.allclose(flow.features, expected, atol=1e-3)


def test_swirl_is_the_imaginary_part_of_the_eigenvalues():
    tensors = np.random.default_rng(0).normal(size=(200, 3, 3))
    assert np.allclose(swirl(tensors), np.linalg.eigvals(tensors).imag.max(1), atol=1e-7)


def test_the_default_inputs_ignore_units_scale_and_rotation(grid):
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    points = 1e-3 * grid.poly.points @ turn * [1, 1, 7] + [5, 2, 0]
    moved = forest.plant(replace(grid.poly, points=points), curved=False)
    flow = flow_of(grid, swirling)
    found = (
        inputs.KINDS["resolution"].compute(f)
        for f in (flow, Flow(moved, 40 * flow.velocity @ turn))
    )
    assert np.allclose(*found, atol=1e-6)


def test_the_neighbourhood_on_a_grid_is_its_five_by_five_block(grid):
    flow = flow_of(grid, lambda x: np.outer(1 + x[:, 0] * x[:, 1] ** 2, [1, 0, 0]))
    images = inputs.KINDS["neighbourhood"].compute(flow).reshape(12, 8, 5, 5, 4)
    own = inputs.KINDS["features"].compute(flow).reshape(12, 8, 4)
    assert np.allclose(images[5, 4], own[3:8, 2:7], atol=1e-6)
    assert np.allclose(images[5, 0], np.pad(own[3:8, :3], [(0, 0), (2, 0), (0, 0)]), atol=1e-6)
    assert np.allclose(images[11, 4], own[[9, 10, 11, 11, 11], 2:7], atol=1e-6)  # the outlet
    classes = samples.of(flow, None, "neighbourhood", 1e-9).classes.reshape(12, 8)
    assert classes[5].tolist() == [2, 2, 1, 1, 1, 1, 2, 2]


def test_the_default_model_finds_a_thin_shear_layer_and_leaves_uniform_flow(grid):
    mesh, model = grid.refine()[0], classifier.load()
    across = np.array([-0.6, 0.8, 0])
    layer = flow_of(mesh, lambda x: np.outer(2 + np.tanh(20 * (x @ across + 0.2)), [0.8, 0.6, 0]))
    verdict, away = model.classify(layer), abs(mesh.geometry.centres @ across + 0.2)
    assert verdict.classes[away < 0.07].all()
    assert verdict.odds[away < 0.07].min() > verdict.odds[away > 0.3].max()


@pytest.mark.parametrize("velocity", [(0, 0, 0), (3, 1, 0)])
@pytest.mark.parametrize("model", SHIPPED)
def test_no_model_refines_or_doubts_a_uniform_flow(grid, model, velocity):
    verdict = classifier.load(model).classify(flow_of(grid, lambda x: 0 * x + velocity))
    assert not verdict.odds.any() and not verdict.classes.any() and not verdict.notes
    assert np.allclose(verdict.fractions, 1 / grid.n_cells)


def write_flow(folder, mesh, functions):
    """Make the case in `folder` one of a swirling flow on `mesh`, with function objects."""
    for part in ("constant/polyMesh", "0"):
        shutil.rmtree(folder / part, ignore_errors=True)
    polymesh.write(mesh.poly, folder / "constant" / "polyMesh")
    (folder / "0").mkdir()
    velocity = swirling(mesh.geometry.centres) * np.abs(mesh.space.axes).sum(0)
    fields.write_plain(folder / "0" / "U", velocity, mesh.poly)
    for patch in (p for p in mesh.poly.patches if p.type == "wall"):
        flows.replace_in(
            folder / "0/U", f"{patch.name} {{ type zeroGradient", f"{patch.name} {{ type noSlip"
        )
    library = f'type flowFeatures; libs ("{build.dynamic_library()}");'
    entries = "".join(f'{name} {{ {library} model "{path}"; }}' for name, path in functions.items())
    controls = f"{blocks.CONTROLS} writeFormat binary; functions {{ {entries} }}"
    blocks.write(folder / "system" / "controlDict", controls)


def read_scalar(path, mesh):
    zeros = np.zeros((len(mesh.poly.boundary_faces), 3))
    return written.read(path, mesh.poly, zeros, zeros[:, 0])[: mesh.n_cells, 0]


def sector(case):
    """A quarter of a ring, whose ends are a rotational cyclic."""
    blocks.box(case)
    turning = "type cyclic; transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0);"
    corners = " ".join(f"({xy} {z})" for z in (0, 1) for xy in (".3 0", "1 0", "0 1", "0 .3"))
    blocks.run(
        case,
        "blockMesh",
        f"vertices ({corners}); blocks (hex (0 1 2 3 4 5 6 7) (4 6 3) simpleGrading (1 1 1));"
        f"boundary (a {{ {turning} neighbourPatch b; faces ((0 1 5 4)); }}"
        f"b {{ {turning} neighbourPatch a; faces ((3 7 6 2)); }});"
        "defaultPatch { name walls; type wall; }",
    )


CASES = {
    "sector": sector,
    "triangles": lambda case: flows.channel(case, flows.triangles()),
    "periodic 3D": lambda case: blocks.box(case, cyclic="z"),
    "wedge": lambda case: casefiles.copy_tutorial("heated-pipe", case),
    "two ranks": flows.channel,
}


@pytest.mark.parametrize("name", CASES)
def test_features_and_odds_are_the_same_in_python_and_in_openfoam(tmp_path, name):
    case = tmp_path / "case"
    CASES[name](case)
    mesh = partly_refined(flows.open_case(case, tmp_path)[1])
    write_flow(case, mesh, {model: classifier.load(model).weights for model in SHIPPED})
    words, ranks = ["postProcess", "-field", "U"], process.SERIAL
    if name == "two ranks":
        cut = "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
        blocks.run(case, "decomposePar", cut)
        ranks = process.Ranks(2)
    process.run(words, case, tmp_path / "log", ranks=ranks)
    if name == "two ranks":
        flows.foam(case, "reconstructPar", "-withZero")

    flow = snapshots.flow_in(case / "0", mesh)
    theirs = np.column_stack([read_scalar(case / "0" / f"feature.{n}", mesh) for n in NAMES])
    assert np.ptp(theirs, axis=0).min() > 0.3
    assert np.allclose(theirs, flow.features, rtol=1e-7, atol=1e-7)
    verdicts = {model: classifier.load(model).classify(flow) for model in SHIPPED}
    for model, verdict in verdicts.items():
        odds = read_scalar(case / "0" / f"{model}.odds", mesh)
        assert np.ptp(np.log(odds)) > 1
        assert np.allclose(np.log(odds), np.log(verdict.odds), atol=1e-3), model
        classes = read_scalar(case / "0" / f"{model}.class", mesh)
        assert (classes == verdict.classes).mean() > 0.99, model  # a tie may fall either way
    warnings = (tmp_path / "log").read_text().count("outside the range of its training")
    assert warnings == sum(len(verdict.notes) for verdict in verdicts.values())
    assert warnings >= 3 or name != "periodic 3D"  # the paper's models know only 2D


def test_openfoam_refuses_damaged_weights_and_reads_resaved_ones(tmp_path, grid, small_channel):
    case, good = (
        shutil.copytree(small_channel, tmp_path / "case"),
        classifier.load().weights.read_bytes(),
    )
    write_flow(case, grid, {"own": "my model"})
    (case / "my model").mkdir()
    weights = case / "my model" / "weights.txt"
    for data, cause in (
        (None, "it cannot be opened"),
        (good[: len(good) // 2], "its checksum is wrong"),
        (good.replace(b"weights 1", b"weights 2"), "a format other than 1"),
    ):
        if data:
            weights.write_bytes(data)
        with pytest.raises(SolverError, match=cause):
            flows.foam(case, "postProcess", "-field", "U")
    weights.write_bytes(b"\xef\xbb\xbf" + good.replace(b"\n", b"\r\n"))
    flows.foam(case, "postProcess", "-field", "U")
    assert (case / "0" / "own.odds").is_file()
