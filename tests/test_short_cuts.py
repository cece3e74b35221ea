"""Estimates without a solved finer flow: the plain ones, the two networks, and trust in them."""

import json
import shutil
from dataclasses import replace

import flows
import numpy as np
import pytest

import foamadapt
from benchmarks.adjoints import cases, checks, held_out, images, lines
from benchmarks.problems import gases, meshes
from foamadapt.analysis import cycle
from foamadapt.analysis.estimators import overlap
from foamadapt.estimation import approximate, learned
from foamadapt.learn import dual, models, regression, superres
from foamadapt.runs.folder import RunFolder


@pytest.fixture(scope="module")
def transonic(tmp_path_factory):
    """A condition that the shipped dual was not trained on."""
    folder = tmp_path_factory.mktemp("transonic") / "case"
    return foamadapt.airfoil("0012", mach=0.76, angle=1.05, out=folder)


@pytest.fixture
def pair_of(tmp_path):
    held = []

    def solve(build, goals=()):
        held.append(cases.pairs(cases.made(tmp_path / str(len(held)), build, goals), 1))
        return next(held[-1])

    yield solve
    for pairs in held:
        pairs.close()


@pytest.mark.parametrize("name", checks.STEADY)
def test_the_fine_adjoint_tends_to_the_true_change_in_1d(name):
    coarse, fine = (checks.steady(*checks.STEADY[name], cells) for cells in (32, 128))
    assert coarse["error"] / fine["error"] == pytest.approx(16, rel=0.05)
    for way in ("primal-residual", "adjoint-residual", "mean"):
        assert fine[way] == pytest.approx(1, abs=0.002)
    assert abs(fine["smoothed"] - 1) < abs(fine["quadratic"] - 1) < abs(fine["linear"] - 1)


def test_the_unsteady_adjoint_runs_backwards_from_checkpoints():
    found = checks.unsteady(16)
    assert abs(found["error"]) < 0.004
    assert found["primal-residual"] == pytest.approx(1, abs=0.01)
    assert len(lines.forwards(lines.unsteady(4))[1]) < lines.END / lines.STEP / 20


@pytest.mark.report
def test_all_estimators_are_compared_in_the_report(tmp_path):
    for row in checks.advected(tmp_path, 32).values():
        assert abs(row["error"]) < 1e-3
        for way in ("primal-residual", "adjoint-residual", "mean", "coarse"):
            assert row[way] == pytest.approx(1, abs=0.05)
    folder = tmp_path / "advected-32-run"
    rivals = json.loads((folder / "result.json").read_text())["estimators"]
    costs = {rival["adjoint"]: rival["cost"] for rival in rivals}
    assert 0 < costs["linear"] < costs["primal-residual"] < costs["mean"]
    assert costs["linear"] < costs["fine"]
    assert "<td>quadratic</td>" in (folder / "report.html").read_text()
    assert foamadapt.load(folder).goals[0].short_cut is None


@pytest.mark.parametrize("name", ["poiseuille-tri", "gas-nozzle-hex", "layer-1d"])
def test_the_two_forms_agree_and_a_true_adjoint_has_no_residual(pair_of, name):
    pair = pair_of(*cases.known(name))
    primal, adjoint = approximate.primal_residual(pair), approximate.adjoint_residual(pair)
    assert adjoint.refined - pair.values == pytest.approx(primal.refined - pair.values, rel=0.02)
    assert learned.weak_residuals(pair, primal.adjoints) == pytest.approx(0, abs=0.02)
    assert learned.weak_residuals(pair, 0 * primal.adjoints) == pytest.approx(1)
    ways = (approximate.smoothed, approximate.quadratic)
    smoothed, quadratic = (np.abs(way(pair).adjoints - primal.adjoints).sum() for way in ways)
    assert smoothed < quadratic


def test_quadratic_prolongation_is_exact_on_triangles(pair_of):
    transfer = pair_of(*cases.known("plume-tri")).prolonged.transfer

    def quadratic(mesh):
        x, y, _ = mesh.geometry.centres.T
        return (x * x - 3 * x * y + 2 * y * y + y)[:, None]

    found = transfer.prolong_quadratic(quadratic(transfer.coarse))
    assert found == pytest.approx(quadratic(transfer.fine), abs=1e-6)


def test_super_resolution_beats_prolongation_at_an_unseen_reynolds_number(pair_of):
    pair = pair_of(cases.cavity(500, 32), cases.GAUSSIAN)
    network, fine = superres.load("", "incompressible", 2), pair.fine_adjoints()
    guess = learned.SuperResolved(network)(pair)
    for found in held_out.scores(pair, guess.adjoints, fine, pair.corrected(fine) - pair.values):
        assert found["error"] < 0.85
        assert found["overlap"] > 0.8
        assert 0.5 < found["estimate"] < 2

    scene = pair.scene()
    plain = network.details(scene, pair.adjoints)[0]
    scaled = network.details(replace(scene, given=-1e5 * scene.given), -1e5 * pair.adjoints)[0]
    assert scaled == pytest.approx(-1e5 * plain, abs=1e-4 * np.abs(scaled).max())


def test_super_resolution_does_not_depend_on_the_axes_or_the_units(tmp_path):
    changes = []
    for size, speed, turn in ((1, 1, 1), (0.02, 30, np.exp(0.7j))):
        grid = flows.triangles()
        points = grid.points @ [1, 1j] * size * turn
        mesh = meshes.PlaneMesh(
            np.column_stack([points.real, points.imag]), grid.cells, grid.patches
        )
        inflow = f"type fixedValue; value uniform ({speed * turn.real} {speed * turn.imag} 0);"
        velocity = {"inlet": inflow, "outlet": "type zeroGradient;", "walls": "type noSlip;"}
        case, outlet = tmp_path / str(speed), {"outlet": "type fixedValue; value uniform 0;"}
        cases.casefiles.write_case(case, mesh, 0.05 * size * speed, velocity, outlet)
        out = tmp_path / f"run-{speed}"
        row = foamadapt.estimate(case, flows.DROP, adjoint="superres", out=out).history.iloc[0]
        assert row.short_cut == "superres"
        changes.append((row.refined_value - row.value) / speed**2)
    assert changes[0] == pytest.approx(changes[1], rel=0.02)


def test_a_learned_estimate_is_marked_as_such(transonic, tmp_path):
    done = flows.command("estimate", transonic, "--adjoint", "network", "--out", tmp_path / "run")
    assert "rests on a network" in " ".join(done.stdout.split())
    assert foamadapt.load(tmp_path / "run").goals[0].short_cut == "network"
    assert "rests on a network" in (tmp_path / "run" / "report.html").read_text()


def test_the_predicted_dual_picks_the_fine_adjoints_cells(transonic, pair_of):
    pair = pair_of(lambda folder: shutil.copytree(transonic, folder))
    guess = learned.Predicted(dual.load("", pair.problem, pair.mesh))(pair)
    assert overlap(guess.errors[0], pair.indicator(pair.fine_adjoints())[0]) > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("way", ["superres", "quadratic"])
def test_a_short_cut_chooses_cells_and_the_last_bar_is_solved(small_channel, tmp_path, way):
    result = foamadapt.adapt(small_channel, flows.DROP, "0.5%", adjoint=way, out=tmp_path)
    goal, history = result.goals[0], result.history
    assert (result.status, goal.short_cut) == ("converged", None)
    assert history.short_cut[0] == way
    assert history.cells.is_unique
    assert not np.isnan(history.twice_refined_value.iloc[-1])
    assert abs(goal.corrected - flows.EXACT_DROP) <= goal.error_bar
    assert any("The last bar comes from a solved adjoint" in note for note in result.notes)


@pytest.mark.slow
def test_a_budget_or_a_resumed_estimate_ends_on_a_solved_bar_too(transonic, tmp_path):
    foamadapt.estimate(transonic, adjoint="network", out=tmp_path)
    result = foamadapt.adapt(transonic, tol=1e-9, max_cycles=2, out=tmp_path, resume=True)
    assert (result.status, result.cycles, result.goals[0].short_cut) == ("budget", 2, None)
    assert result.history.short_cut[0] == "network"


@pytest.mark.slow
def test_a_range_ends_on_solved_bars(small_channel, tmp_path):
    options = {"vary": "constant/transportProperties:nu=0.04..0.06", "samples": 2, "workers": 0}
    options |= {"adjoint": "superres", "max_cycles": 2, "out": tmp_path}
    result = foamadapt.adapt(small_channel, flows.DROP, 1e-9, **options)
    cycles = cycle.load_all(RunFolder(tmp_path))
    assert [done.is_approximate for done in cycles] == [True, False]
    table = foamadapt.evaluate(
        tmp_path, {cycles[0].ensemble.names[0]: [0.05]}, bars=True, workers=0
    )
    assert table.error_bar[0] == pytest.approx(result.goals[0].error_bar, rel=0.1)
    assert abs(result.goals[0].corrected - flows.EXACT_DROP) <= result.goals[0].error_bar


@pytest.mark.slow
@pytest.mark.report
def test_an_input_out_of_range_falls_back_to_solving(tmp_path):
    case = flows.tutorial("diamond", tmp_path / "case")
    result = foamadapt.estimate(case, adjoint="network", out=tmp_path / "run")
    goal = result.goals[0]
    assert goal.short_cut is None
    assert abs(goal.corrected - gases.diamond_forces(2, 0)["drag"]) <= goal.error_bar
    assert "outside its range: &#39;Mach number" in (tmp_path / "run" / "report.html").read_text()


@pytest.mark.slow
def test_a_wrong_dual_is_caught_by_its_residual(transonic, tmp_path):
    model = shutil.copytree(models.SHIPPED / "dual" / "drag", tmp_path / "model")
    models.write_card(model, {**models.load("dual", "drag").card, "goal": "lift"})
    result = foamadapt.estimate(transonic, "lift", adjoint=f"network:{model}", out=tmp_path / "run")
    assert result.goals[0].short_cut is None
    assert any("Its adjoint's residual is" in note for note in result.notes)


@pytest.mark.parametrize(
    ("name", "goal", "adjoint", "message"),
    [
        ("cavity", None, "superes", "Did you mean 'superres'"),
        ("cavity", None, "linear:mine", "only superres and network take a model"),
        ("cavity", None, "network", "is for the compressible solver"),
        ("cavity", None, "superres:compressible", "trained on compressible cases"),
        ("cavity", None, "superres:mine", "There is no model 'mine'"),
        ("cavity", None, f"superres:{models.SHIPPED}/dual/drag", "holds a dual model"),
        ("cylinder3d", None, "superres", "this one is incompressible and 3D"),
        ("diamond", "lift", "network", "predicts the dual of drag"),
        ("diamond", "mean:T", "network", "for a force along or across"),
    ],
)
def test_a_model_that_does_not_fit_is_refused(tmp_path, name, goal, adjoint, message):
    case = flows.tutorial(name, tmp_path / "case")
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.estimate(case, goal, adjoint=adjoint, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_a_damaged_model_is_refused(small_channel, tmp_path):
    model = shutil.copytree(models.SHIPPED / "superres" / "incompressible", tmp_path / "model")
    (model / "model.onnx").write_bytes((model / "model.onnx").read_bytes()[:-9])
    with pytest.raises(foamadapt.InputError, match=r"model\.onnx is damaged"):
        foamadapt.estimate(
            small_channel, flows.DROP, adjoint=f"superres:{model}", out=tmp_path / "r"
        )


@pytest.mark.slow
def test_training_that_was_stopped_goes_on_to_the_same_model(tmp_path, monkeypatch):
    case, goals = cases.made(tmp_path / "case", *cases.known("plume-tri")), "integral:T"
    options = {"goal": goals, "epochs": 5, "max_cells": 900}
    whole = foamadapt.train("superres", case, out=tmp_path / "whole", **options)
    assert whole.card["scores"]["validation"]["error_over_linear"] < 0.9

    def stop(text):
        if "epoch 3 " in text:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(regression.log, "debug", stop)
        foamadapt.train("superres", case, out=tmp_path / "parts", **options)
    seen = []
    monkeypatch.setattr(regression.log, "debug", seen.append)
    parts = foamadapt.train("superres", case, out=tmp_path / "parts", **options)
    assert "epoch 4 " in seen[0]
    assert parts.card["scores"] == whole.card["scores"]
    assert not (tmp_path / "parts.checkpoints").exists()


@pytest.mark.slow
def test_a_dual_is_trained_on_an_earlier_run_which_is_only_read(transonic, tmp_path):
    earlier = foamadapt.estimate(transonic, "lift", adjoint="linear", out=tmp_path / "run").folder
    before = flows.snapshot(earlier)
    done = flows.command("train", "dual", earlier, "--epochs", "5", "--out", tmp_path / "model")
    assert "--adjoint network:" in done.stdout, done.stderr
    assert flows.snapshot(earlier) == before
    card = models.load("dual", str(tmp_path / "model")).card
    assert (card["goal"], len(card["scores"]["validation"]["folds"])) == ("lift", 5)
    assert card["scores"]["validation"]["relative_error"] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "factor", "gan"), [(1, 4, False), (2, 2, True)])
def test_the_grid_networks_learn_to_fill_each_pixel(dimension, factor, gan):
    random = np.random.default_rng(0)

    def batches():
        coarse = fine = random.normal(size=(8, *[6] * dimension, 1))
        for axis in range(1, dimension + 1):
            fine = fine.repeat(factor, axis)
        return coarse, fine * (-1) ** np.arange(6 * factor)[:, None]

    network, (coarse, fine) = images.train(batches, factor, 200, gan), batches()
    assert np.linalg.norm(network(coarse) - fine) < 0.3 * np.linalg.norm(fine)
