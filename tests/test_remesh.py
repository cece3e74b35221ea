"""Metrics, Hessians and MOESS, and the meshes that are made from them."""

from dataclasses import replace

import flows
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import foamadapt
from benchmarks.problems import PROBLEMS, gases, meshes, stretched
from foamadapt.adaptation.adaptors import remesh
from foamadapt.estimation import moess, sizing
from foamadapt.learn import anisotropy
from foamadapt.mesh import forest, hessian, metrics, staging
from foamadapt.mesh.remesh import dual
from foamadapt.mesh.remesh.remesher import Remesher
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric


def problem(name):
    return next(p for p in PROBLEMS if p.name == name)


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    folder = tmp_path_factory.mktemp("square")
    mesh = meshes.block([(0, 0), (1, 0), (1, 1), (0, 1)], flows.SIDES, (20, 20))
    return flows.open_case(flows.channel(folder / "case", mesh), folder)[1]


@given(st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_an_intersection_is_as_fine_as_both_and_a_step_scales_the_density(seed, d):
    one, two, steps = (x + x.mT for x in np.random.default_rng(seed).normal(size=(3, 5, d, d)))
    one, two = metrics.exp(one), metrics.exp(two)
    both = metrics.intersect(one, two)
    assert min(np.linalg.eigvalsh(both - x).min() for x in (one, two)) > -1e-6 * both.max()
    assert metrics.intersect(one, one / 2) == pytest.approx(one, rel=1e-6, abs=1e-8 * one.max())
    grown = metrics.density(metrics.stepped(one, steps)) / metrics.density(one)
    assert np.log(grown) == pytest.approx(np.trace(steps, axis1=1, axis2=2) / 2, abs=1e-5)


def test_grading_bounds_the_growth_of_sizes(square):
    centres = square.geometry.centres[:, :2]
    metric = np.tile(np.eye(2), (400, 1, 1))
    metric[0] = np.diag([1e6, 1e2])
    sizes = np.linalg.eigvalsh(metrics.grade(metric, centres, square.adjacency, 0.2)) ** -0.5
    assert sizes == pytest.approx([0.1, 1e-3] + 0.2 * np.abs(centres - centres[0]).sum(1)[:, None])


def test_the_hessian_of_a_quadratic_is_exact_on_thin_triangles_and_at_the_boundary(tmp_path):
    grid = flows.triangles()
    grid.points[:, 1] *= 1e-3
    mesh = flows.open_case(flows.channel(tmp_path / "case", grid), tmp_path)[1]
    exact, x = np.array([[1.0, 400.0], [400.0, -2e6]]), mesh.geometry.centres[:, :2]
    values = np.vecdot(x @ exact, x) / 2 + x @ [3, 500]
    assert hessian.recover(mesh, values[:, None])[:, 0] == pytest.approx(
        exact + 0 * x[:, None], 1e-4
    )


def test_sizing_evens_out_the_errors():
    errors = np.random.default_rng(0).uniform(1, 9, 100)
    cells = sizing.cells_for(errors, 100, 2)
    shares = sizing.fractions(errors, cells, 2)
    assert errors / shares**2 == pytest.approx(np.full(100, 100 / cells))


def test_moess_finds_the_best_stretching_of_a_quadratic(square):
    """The samples are its interpolation errors. Its Hessian asks for 8:1, along a diagonal."""
    turn = np.array([[1, -1], [1, 1]]) / 2**0.5
    exact, mesh = metrics.compose(np.array([64.0, 1.0]), turn), square

    def error(metric):
        return np.einsum("...ij,ji", np.linalg.inv(metric), exact)

    for _ in range(6):
        own = mesh.fans.metric
        left = error(metrics.stepped(own[:, None], moess.SAMPLES)) / error(own)[:, None]
        best = moess.optimise(mesh, error(own) * mesh.fans.volumes, moess.fit(left), 600)
        mesh = Remesher(square).make(TargetMetric(mesh, best))
    found = np.median(anisotropy.as_complex(metrics.log(best)).imag)
    assert found == pytest.approx(np.log(8), rel=0.15)
    assert abs(np.median(anisotropy.as_complex(metrics.log(best)).real)) < 0.15


def test_the_network_turns_with_the_mesh(square):
    network, (x, y, _) = anisotropy.load("", "incompressible"), square.geometry.centres.T
    flow = np.column_stack([1 + np.tanh(8 * y - 3 * x - 2), 0.3 * x * y + 0.1, np.sin(3 * x) * y])
    adjoint = np.column_stack([np.exp(-4 * y + x), x**2 - y**3, np.cos(2 * x + 5 * y)])

    def shapes(mesh, turn):
        both = [np.column_stack([own[:, :2] @ turn.T, own[:, 2]]) for own in (flow, adjoint)]
        inputs = anisotropy.features(mesh, "incompressible", *both, np.ones((400, 3)))
        return network.shapes(inputs, anisotropy.frame(both[0]))[0]

    turn = np.array([[0.8, -0.6, 0], [0.6, 0.8, 0], [0, 0, 1]])
    turned = forest.plant(replace(square.poly, points=square.poly.points @ turn.T))
    plain, turn = shapes(square, np.eye(2)), turn[:2, :2]
    assert np.abs(plain).mean() > 0.1
    assert shapes(turned, turn) == pytest.approx(turn @ plain @ turn.T, abs=1e-3)


def test_a_mesh_fits_an_analytic_metric(square):
    _, cells, good = stretched.fitted(square, stretched.line(1000), 4)
    assert cells == pytest.approx(1, abs=0.15)
    assert good > 0.95


@pytest.mark.parametrize(
    "name", ["cylinder-tri", "pipe-wedge", "kovasznay-cyclic-hex", "duct-3d-hex"]
)
def test_a_new_mesh_passes_check_mesh_and_keeps_the_patches(tmp_path, name):
    problem(name).build(tmp_path / "case")
    case, origin = flows.open_case(tmp_path / "case", tmp_path)
    wishes = TargetMetric(origin, origin.fans.metric, ["walls", "cylinder"], 3, least_layers=1)
    mesh = remesh.make(Remesher(origin), wishes, 900, 1000)
    assert 700 < mesh.n_cells <= 1000
    staging.stage(case, mesh, tmp_path / "new")
    assert "Mesh OK" in flows.foam(tmp_path / "new", "checkMesh")
    old, new = (
        [np.linalg.norm(m.geometry.face_areas[p.faces], axis=1).sum() for p in m.poly.patches]
        for m in (origin, mesh)
    )
    assert new == pytest.approx(old, rel=0.01)
    if name == "cylinder-tri":
        fine = mesh.refine()[0].poly
        points = fine.points[fine.face_points(fine.faces_of(["cylinder"]))[1], :2]
        assert np.linalg.norm(points - 0.2, axis=1) == pytest.approx(0.05, rel=1e-5)


def test_a_concave_polygon_is_cut_into_two_that_their_centres_can_see():
    bent = np.array([0, 4 + 2j, 8, 8 + 0.3j, 4 + 2.3j, 0.3j])
    assert dual._sight(bent, np.array([6])) < 0
    halves = dual._cut(bent)
    assert dual._sight(np.concatenate(halves), np.array([4, 4])) == pytest.approx([0.25, 0.25])


def test_zones_keep_their_places(square):
    x, y, _ = square.geometry.centres.T
    block = np.flatnonzero((x > 0.3) & (x < 0.6) & (y < 0.5)).astype(np.int32)
    cut = np.flatnonzero(np.abs(square.geometry.face_centres[:, 0] - 0.8) < 1e-9).astype(np.int32)
    zones = {"cell_zones": {"block": block}, "face_zones": {"cut": (cut, np.zeros(len(cut), bool))}}
    origin = forest.plant(replace(square.poly, **zones))
    mesh = Remesher(origin).make(TargetMetric(origin, 1.7 * origin.fans.metric))
    assert mesh.fans.volumes[mesh.poly.cell_zones["block"]].sum() == pytest.approx(0.15)
    faces, flips = mesh.poly.face_zones["cut"]
    assert mesh.geometry.face_areas[faces, 0] @ (1 - 2 * flips) == pytest.approx(meshes.DEPTH)


def test_a_metric_that_is_not_positive_is_refused(square):
    with pytest.raises(RemeshError, match="not positive definite"):
        remesh.make(Remesher(square), TargetMetric(square, -square.fans.metric), 400, 500)


@pytest.mark.slow
@pytest.mark.parametrize("how", ["hessian", "network"])
@pytest.mark.report
def test_remeshing_cuts_the_diamonds_error_at_equal_cells(tmp_path, how):
    options = {"anisotropy": how, "adjoint": "coarse", "tol": 1e-9, "max_cells": 1070}
    result = foamadapt.tutorial("diamond", out=tmp_path, max_cycles=4, **options)
    history, truth = result.history, gases.diamond_forces(2, 0)["drag"]
    errors = (history.value - truth).abs()
    assert (history.cells <= 1070).all()
    assert errors.iloc[-1] < errors[0] / 3
    assert ((history.corrected - truth).abs() <= history.error_bar).all()
    assert "volSymmTensorField" in (result.case / "0/metric").read_text()


@pytest.mark.slow
@pytest.mark.report
def test_stock_simple_foam_runs_on_polygons_and_a_resumed_run_is_the_same(small_channel, tmp_path):
    def adapt(name, cycles):
        options = {"method": "remesh", "max_cycles": cycles, "resume": True}
        return foamadapt.adapt(small_channel, flows.DROP, 1e-9, out=tmp_path / name, **options)

    adapt("parts", 2)
    parts, whole = adapt("parts", 3), adapt("whole", 3)
    assert parts.goals == whole.goals
    assert abs(whole.goals[0].corrected - flows.EXACT_DROP) <= whole.goals[0].error_bar < 0.1
    assert "Mesh OK" in flows.foam(whole.case, "checkMesh")


@pytest.mark.slow
@pytest.mark.report
def test_one_new_mesh_serves_a_range(tmp_path):
    options = {"vary": "0/U:speed=2.9..3.3", "samples": 2, "workers": 0, "max_cycles": 2}
    options |= {"indicator": "interpolation:Ma", "goal": "none", "method": "remesh"}
    first, second = foamadapt.tutorial("scramjet", out=tmp_path, **options).history.cells
    assert second == pytest.approx(remesh.GROWTH * first, rel=0.15)


@pytest.mark.report
def test_a_failure_is_tried_again_milder_and_the_last_good_mesh_is_kept(tmp_path, monkeypatch):
    problem("gas-ramp-hex").build(tmp_path / "case")
    aspects = []

    def refuse(_, wishes):
        aspects.append(wishes.aspect)
        raise RemeshError("Mmg failed")

    monkeypatch.setattr(Remesher, "make", refuse)
    with pytest.raises(foamadapt.SolverError, match=r"(?s)Mmg failed.*Cycle 0, the last good one"):
        foamadapt.adapt(tmp_path / "case", "mean:T", 1e-9, out=tmp_path / "run", method="remesh")
    assert aspects[0] > aspects[1] > aspects[2] == 1
    assert foamadapt.load(tmp_path / "run").cells == 256


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"anisotropy": "moes"}, "Did you mean 'moess'"),
        ({"anisotropy": "hessian:Mach"}, "no field 'Mach'"),
        ({"anisotropy": "moess", "indicator": "interpolation:U"}, "needs the adjoint"),
        ({"anisotropy": "moess", "method": "refine"}, "is for --method remesh"),
        ({"anisotropy": "network:compressible"}, "was trained on compressible flow"),
        ({"growth": 0.5}, "from 1 to 8"),
    ],
)
@pytest.mark.report
def test_options_that_do_not_fit_are_refused(small_channel, tmp_path, options, message):
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.adapt(small_channel, flows.DROP, "1%", out=tmp_path / "run", **options)


@pytest.mark.slow
def test_a_network_is_trained_on_a_users_case(tmp_path):
    problem("gas-ramp-hex").build(tmp_path / "case")
    options = {"goal": "force:walls:1,0,0", "max_cells": 300, "network": "C", "epochs": 60}
    model = foamadapt.train("anisotropy", tmp_path / "case", out=tmp_path / "model", **options)
    scores = model.card["scores"]["validation"]
    assert scores["error"] < 0.9 * scores["error_of_no_stretching"]
    assert anisotropy.load(str(model.folder), "compressible").model.card == model.card
