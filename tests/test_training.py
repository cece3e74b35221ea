"""`foamadapt train classifier`, and the shipped models on flows that they were not trained on."""

import json

import flows
import numpy as np
import pytest

import foamadapt
from benchmarks.problems import training as problems
from foamadapt.errors import InputError
from foamadapt.foam import dictionary
from foamadapt.learn import classifier, models, samples, snapshots, training


@pytest.fixture(scope="module")
def step(tmp_path_factory):
    """The turbulent step, with the times 0.002, 0.004, 0.006 and 0.008."""
    case = tmp_path_factory.mktemp("training") / "my step"
    problems.write("step", case)
    dictionary.edit(case / "system" / "controlDict", {("endTime",): 0.008})
    flows.foam(case, "pimpleFoam")
    return case


def test_the_error_label_is_three_quarters_of_the_true_error(small_channel, tmp_path):
    """At second order, a split removes that share."""
    start = snapshots.read(small_channel, "0", tmp_path / "scratch")
    flow, error = snapshots.with_error(start, tmp_path / "scratch")
    fine, parent = flow.mesh.refine()
    x, y, _ = fine.geometry.centres.T
    arms = fine.geometry.centres - flow.mesh.geometry.centres[parent]
    ours = flow.velocity[parent, 0] + np.vecdot(arms, flow.gradient[parent, :, 0])
    true = (ours - 6 * y * (1 - y))[(x > 1) & (abs(y - 0.5) < 0.375)]
    found = error[parent][(x > 1) & (abs(y - 0.5) < 0.375)]
    assert np.linalg.norm(found) / np.linalg.norm(true) == pytest.approx(0.75, abs=0.15)


def test_the_command_trains_on_real_error_a_model_that_a_solver_runs(step, tmp_path):
    before, out = flows.snapshot(step), tmp_path / "my model"
    options = ["--times", "50%..", "--test-times", "0.008", "--epochs", "40", "--out", out]
    done = flows.command("train", "classifier", step, *options)
    assert done.returncode == 0, done.stderr
    assert "true \\ predicted" in done.stdout and "Traceback" not in done.stderr
    assert flows.snapshot(step) == before
    assert {path.name for path in out.iterdir()} == {models.CARD, models.GRAPH, models.WEIGHTS}

    card = json.loads((out / models.CARD).read_text())
    assert card["data"][0]["times"] == ["0.004", "0.006"]
    assert card["test_data"][0]["times"] == ["0.008"]
    assert card["scores"]["validation"]["cells"] == round(0.3 * 2 * 1604)
    assert card["scores"]["test"]["accuracy"] > card["scores"]["test"]["baseline"] + 0.1

    indicator = f"classifier:{out}"
    run = foamadapt.tutorial(
        "turbulent-step", indicator=indicator, end_time=1e-3, out=tmp_path / "r"
    )
    assert 4000 < run.cells <= 5000


def test_a_seed_gives_the_same_three_class_model_again(step, tmp_path):
    options = {"times": 0.008, "inputs": "neighbourhood", "labels": "vorticity", "epochs": 15}
    a, b = (foamadapt.train("classifier", step, **options, out=tmp_path / n) for n in "ab")
    assert (a.folder / models.WEIGHTS).read_text() == (b.folder / models.WEIGHTS).read_text()
    found = a.card["scores"]["validation"]["classes"]
    assert tuple(found) == classifier.CLASSES
    assert min(scores["recall"] for scores in found.values()) > 0.6


def test_the_network_starts_from_the_papers_bias_and_weights():
    counts = np.array([900, 100])
    network = training.build(np.random.default_rng(0).normal(size=(9, 4)), counts)
    assert [layer.units for layer in network.layers[1:]] == [15, 10, 1]
    assert network.layers[-1].get_weights()[1] == pytest.approx(np.log(1 / 9))
    assert training.class_weights(counts) == pytest.approx([5 / 9, 5])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"inputs": "feature"}, "Did you mean 'features'"),
        ({"threshold": float("nan")}, "a number above zero"),
        ({"epochs": 0}, "1 or more"),
        ({"times": "0,004"}, "give a time or LOW..HIGH"),
        ({"times": "1..2"}, "written 4, from 0.002 to 0.008"),
        ({"test_times": "0.."}, "no such time that the test does not take"),
        ({"times": 0.002, "labels": "vorticity", "threshold": 2}, "Only 0 training cells"),
    ],
)
def test_bad_options_are_named_and_leave_nothing(step, tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        foamadapt.train("classifier", step, **options, out=tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_cases_and_folders_that_cannot_serve_are_refused(step, small_channel, tmp_path):
    pipe, model = flows.tutorial("heated-pipe", tmp_path / "pipe"), tmp_path / "model"
    for case, labels, out, cause in (
        (small_channel, "vorticity", model, "same velocity in every cell"),
        (pipe, "error", model, "scalarTransportFoam solves for none"),
        (step, "error", pipe, "is not empty|not a run"),
        (step, "error", step / "model", "inside"),
    ):
        with pytest.raises(InputError, match=cause):
            foamadapt.train("classifier", case, labels=labels, out=out)


def test_the_papers_models_hold_on_the_cascade_which_none_has_seen(tmp_path):
    case = problems.solve("cascade", tmp_path / "cascade")
    flow = snapshots.read(case, "0.001", tmp_path / "scratch").flow
    for name, least in (("features", 0.94), ("neighbourhood", 0.925)):
        model = classifier.load(name)
        truth = samples.of(flow, None, name, model.model.card["threshold"]).classes
        right = model.classify(flow).classes == truth
        assert right.mean() > least and right[truth > 0].mean() > 0.7
    for name in models.shipped("classifier"):
        assert {part["case"] for part in classifier.load(name).model.card["data"]} <= {
            *problems.TAUGHT,
            "fine-step",
        }


def test_the_cascade_tutorial_refines_the_blade_and_leaves_the_inflow(tmp_path):
    run = foamadapt.tutorial("cascade", end_time=2.5e-4, out=tmp_path / "run")
    assert not any("outside the range" in note for note in run.notes)
    last = snapshots.read(run.case, "0.00025", tmp_path / "last")
    levels, links = last.case.fields["refinementLevel"].cells[:, 0], last.flow.links
    assert levels[links.cell[links.wall]].mean() > 1.8
    assert not levels[last.flow.mesh.geometry.centres[:, 0] < -0.03].any()
