"""The classifiers' networks, and how they are trained (Patel and Safdari, section IV.C)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.learn import classifier, fitting, models, samples, scores
from foamadapt.learn.inputs import KINDS, rescaled
from foamadapt.learn.samples import Samples

_LEAST_CELLS = 10  # of each class
_LEAST_EXCESS = 1e-3
_MARGIN = 0.05  # of an input's span
_ORDER = 1.5  # a split divides the error by about 2, and the power of the size by 1.4


@dataclass(frozen=True, eq=False)
class Trained:
    """`card` has what only training knows: the range, the epochs and the validation scores."""

    card: dict[str, Any]
    graph: bytes
    weights: list[str]
    network: Any

    def score(self, data: Samples) -> dict[str, Any]:
        return _score(self.network, data)


def train(
    data: Samples, kind: str, labels: str, dimensions: Sequence[int], seed: int, epochs: int
) -> Trained:
    names = classifier.CLASSES[: 3 if KINDS[kind].image else 2]
    training, validation = (data.rows(r) for r in fitting.split(len(data.classes), seed))
    counts = np.bincount(training.classes, minlength=len(names)).astype(np.int32)
    if counts.min() < _LEAST_CELLS:
        raise InputError(
            f"Only {counts.min()} training cells have the label '{names[counts.argmin()]}'. Give "
            f"more times, or another --threshold: the median cell has {np.median(data.excess):.2g} "
            "times the present one."
        )
    graded = classifier.is_graded(kind, labels)
    if graded:
        training = samples.join([training, _rescaled(training, seed)])

    def arrays(part: Samples) -> tuple[Floats, ...]:
        if graded:
            return part.inputs, np.log(part.excess + _LEAST_EXCESS), np.ones(len(part.excess))
        return part.inputs, part.classes.astype(float), class_weights(counts)[part.classes]

    keras = fitting.keras()
    keras.utils.set_random_seed(seed)
    network = build(training.inputs, counts)
    if graded:
        loss = keras.losses.Huber()
    elif len(names) == 2:
        loss = keras.losses.BinaryCrossentropy(from_logits=True)
    else:
        loss = keras.losses.SparseCategoricalCrossentropy(from_logits=True)
    done = fitting.fit(network, loss, arrays(training), arrays(validation), epochs)

    rows = training.inputs.reshape(-1, training.inputs.shape[-1])
    margin = _MARGIN * np.ptp(rows, axis=0) + 1e-6
    limits = np.round([rows.min(0) - margin, rows.max(0) + margin], 6)
    card = {
        "dimensions": sorted(dimensions),
        "range": models.range_of(KINDS[kind].names, limits),
        "epochs": done,
        "scores": {"validation": _score(network, validation)},
    }
    weights = [f"{classifier.TASK} {kind}", f"order {_ORDER if graded else 0}"]
    weights += [f"dimensions {''.join(map(str, sorted(dimensions)))}"]
    weights += ["range", *map(fitting.words, limits), *fitting.layers(network), "end"]
    return Trained(card, fitting.graph(network), weights, network)


def class_weights(counts: Labels) -> Floats:
    """Equation 8: each class counts as much as any other."""
    return np.asarray(counts.mean() / counts)


def build(inputs: Floats, counts: Labels) -> Any:
    """Return the 15-10 network, or for images the convolutional one. Both end in logits."""
    keras = fitting.keras()
    layers = keras.layers
    if inputs.ndim == 2:
        bias = keras.initializers.Constant(float(np.log(counts[1] / counts[0])))  # equation 7
        body = [layers.Dense(15, "relu"), layers.Dense(10, "relu")]
        body += [layers.Dense(1, bias_initializer=bias)]
    else:
        body = []
        for filters in (8, 16):
            body += [layers.Conv2D(filters, 3, padding="same", activation="relu")]
            body += [layers.MaxPooling2D(padding="same")]
        body += [layers.Flatten(), layers.Dense(16, "relu"), layers.Dense(len(counts))]
    return keras.Sequential([keras.Input(inputs.shape[1:]), fitting.standardiser(inputs), *body])


def _rescaled(data: Samples, seed: int) -> Samples:
    """The same cells in longer and shorter flows, and as weaker disturbances of a stream.

    Their error is taken to be in proportion. Without them, the network would learn nothing of
    well-resolved cells but the error that reaches them from elsewhere.
    """
    random, n = np.random.default_rng(seed), len(data.excess)
    size, strength = 10 ** random.uniform(-2, 2, n), 10 ** -random.exponential(1, n)
    excess = data.excess * strength * size**samples.SIZE_POWER
    return Samples(rescaled(data.inputs, size, strength), excess, (excess > 1).astype(np.int32))


def _score(network: Any, data: Samples) -> dict[str, Any]:
    batches = np.array_split(data.inputs.astype(np.float32), len(data.inputs) // 20_000 + 1)
    logits = np.concatenate([np.asarray(network(batch)) for batch in batches])
    names = classifier.CLASSES[: max(logits.shape[1], 2)]
    return scores.measure(data.classes, classifier.classes(logits), names)
