"""Model files, `--indicator classifier`, and `foamadapt train`."""

import json
import shutil
import subprocess
import sys

import flows
import numpy as np
import pytest

import foamadapt
from foamadapt.errors import InputError
from foamadapt.foam.checksum import sealed
from foamadapt.learn import classifier, models, scores, snapshots


@pytest.fixture
def own_model(tmp_path):
    return shutil.copytree(classifier.load().model.folder, tmp_path / "my model")


def edit_card(**changes):
    def edited(data):
        card = json.loads(data) | changes
        del card["checksum"]
        return sealed(card).encode()

    return edited


@pytest.mark.parametrize(
    ("file", "damage", "cause"),
    [
        (models.CARD, None, "card.json is missing"),
        (models.GRAPH, None, "model.onnx is missing"),
        (models.GRAPH, lambda data: data[:-9], "model.onnx is damaged"),
        (models.WEIGHTS, lambda data: data.replace(b"0.1", b"0.2"), "weights.txt is damaged"),
        (models.CARD, lambda data: data[:99], "no model card"),
        (models.CARD, lambda data: b"[" * 100_000, "no model card"),
        (models.CARD, lambda data: b" " * 21_000_000, "over 20 MB"),
        (models.CARD, lambda data: data.replace(b"0.", b"1."), "its checksum stands for"),
        (models.CARD, edit_card(format=2), "format 2"),
        (models.CARD, edit_card(task="dual"), "holds a dual model"),
        (models.CARD, edit_card(range={"size": 3}), "no model card"),
        (models.CARD, edit_card(inputs="features"), "does not know its inputs"),
    ],
)
def test_a_damaged_model_is_refused(own_model, file, damage, cause):
    if damage:
        (own_model / file).write_bytes(damage((own_model / file).read_bytes()))
    else:
        (own_model / file).unlink()
    with pytest.raises(InputError, match=cause):
        classifier.load(str(own_model))


def test_a_model_that_windows_saved_again_is_the_same(own_model):
    for path in (own_model / models.CARD, own_model / models.WEIGHTS):
        path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert classifier.load(str(own_model / models.GRAPH)).model.card == classifier.load().model.card


def test_scores_follow_their_definitions():
    truth, found = np.array([0, 0, 0, 0, 1, 1]), np.array([0, 0, 0, 1, 1, 1])
    measured = scores.measure(truth, found, ("no", "yes"))
    assert measured["confusion"] == [[3, 1], [0, 2]]
    assert (measured["accuracy"], measured["baseline"]) == (0.8333, 0.6667)
    assert measured["classes"]["yes"] == {"precision": 0.6667, "recall": 1, "f1": 0.8}


def test_the_classifier_drives_the_steady_loop_without_tensorflow(tmp_path, own_model):
    case = flows.channel(tmp_path / "case")
    options = f'goal {flows.DROP}; tol 1e-9; maxCycles 2; indicator "classifier:../my model";'
    (case / "system" / "adaptDict").write_text(options)
    script = f"""
import sys
sys.modules.update(tensorflow=None, keras=None)
import foamadapt
foamadapt.adapt({str(case)!r}, out={str(tmp_path / "run")!r})
foamadapt.train("classifier", {str(tmp_path / "run" / "case")!r})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "InputError: Training needs TensorFlow, which the 'train' extra" in done.stderr
    result = foamadapt.load(tmp_path / "run")
    assert 96 < result.cells < 4 * 96
    last = snapshots.read(result.case, "0", tmp_path / "last")
    indicator = last.case.fields["indicator"].cells[:, 0]
    assert np.allclose(
        indicator / indicator.sum(), classifier.load().classify(last.flow).fractions, 1e-2
    )


def test_the_classifier_finds_the_shocks_of_the_compressible_solver(tmp_path):
    case = flows.tutorial("scramjet", tmp_path / "case")
    result = foamadapt.estimate(case, indicator="classifier", adjoint="coarse", out=tmp_path / "r")
    last = snapshots.read(result.case, "0", tmp_path / "last")
    indicator, steepness = last.case.fields["indicator"].cells[:, 0], last.flow.features[:, 0]
    assert indicator[steepness > 0.3].mean() > 5 * indicator[steepness < 0.01].mean()


def test_the_steady_loop_refuses_a_classifier_that_it_cannot_use(tmp_path, small_channel):
    with pytest.raises(InputError, match=r"no model 'defualt'.*Did you mean 'default'"):
        foamadapt.estimate(
            small_channel, flows.DROP, indicator="classifier:defualt", out=tmp_path / "a"
        )
    with pytest.raises(InputError, match="scalarTransportFoam solves for none"):
        foamadapt.tutorial("heated-pipe", indicator="classifier", out=tmp_path / "b")
