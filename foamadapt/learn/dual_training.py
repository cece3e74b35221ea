"""The network behind `learn.dual`: Wang and Hu's blocks and heads, at a width that suits a CPU."""

from collections.abc import Sequence
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, fitting, models, regression

EPOCHS = 60
FOLDS = 5
_SHAPE, _CHANNELS, _HEAD = (3, 5), 8, 64
_FLOOR = 0.3  # of a variable's root mean square, in the relative loss
_MARGIN = 0.05  # of an input's span


def rows(frame: dual.Frame, seen: Floats, adjoint: Floats) -> Floats:
    return np.hstack([seen, frame.turned(adjoint) / frame.sizes(seen)])


def mirrored(data: Floats, goal: str) -> Floats:
    """Lift changes its sign in a mirror, and drag does not."""
    inputs = np.where(np.isin(dual.NAMES, dual.ODD), -1, 1)
    duals = np.array([1, 1, -1, 1]) * (1 if goal == "drag" else -1)
    return np.asarray(data * np.append(inputs, duals))


def train(
    taught: Sequence[Floats],
    tested: Sequence[Floats],
    goal: str,
    epochs: int,
    seed: int,
    checkpoints: Path,
) -> tuple[dict[str, Any], bytes]:
    """Return the card's entries and the graph.

    Each fold leaves out whole cases, if there are enough, and has a fifth of the epochs. The
    network that is kept then learns from all.
    """
    data = np.vstack(taught)
    fold = np.repeat(np.arange(len(taught)), [len(part) for part in taught]) % FOLDS
    if len(taught) < FOLDS:
        fold = np.random.default_rng(seed).integers(FOLDS, size=len(data))
    floors = _FLOOR * np.sqrt((data[:, -4:] ** 2).mean(0))

    def score(network: Any, own: Floats) -> float:
        found, truth = np.asarray(network(own[:, :-4].astype(np.float32))), own[:, -4:]
        return round(float(np.mean(np.abs(found - truth) / (np.abs(truth) + floors))), 4)

    def fitted(own: Floats, epochs: int, name: str) -> Any:
        own = np.vstack([own, mirrored(own, goal)])
        return fit(own, floors, epochs, seed, checkpoints / f"{name}.npz")

    folds = [
        score(fitted(data[fold != i], -(-epochs // FOLDS), f"fold-{i + 1}"), data[fold == i])
        for i in range(FOLDS)
    ]
    network, mean = fitted(data, epochs, "network"), round(float(np.mean(folds)), 4)
    scores = {"validation": {"cells": len(data), "relative_error": mean, "folds": folds}}
    if tested:
        held = np.vstack(tested)
        scores["test"] = {"cells": len(held), "relative_error": score(network, held)}
    inputs = np.vstack([data, mirrored(data, goal)])[:, :-4]
    margin = _MARGIN * np.ptp(inputs, axis=0) + 1e-3
    limits = np.round([inputs.min(0) - margin, inputs.max(0) + margin], 5)
    ranges = models.range_of(dual.NAMES, limits)
    return {"range": ranges, "epochs": epochs, "scores": scores}, fitting.graph(network)


def fit(data: Floats, floors: Floats, epochs: int, seed: int, checkpoint: Path) -> Any:
    """The loss is their (19), with `floors` for where a dual crosses zero."""
    keras, least = fitting.keras(), floors.astype(np.float32)
    keras.utils.set_random_seed(seed)
    network = _network(data[:, :-4], floors / _FLOOR)

    def loss(truth: Any, found: Any) -> Any:
        ops = keras.ops
        return ops.sum(ops.abs(found - truth) / (ops.abs(truth) + least), axis=1)

    arrays = (data[:, :-4], data[:, -4:], np.ones(len(data)))
    regression.fit(network, loss, arrays, epochs, seed, checkpoint)
    return network


def _network(inputs: Floats, sizes: Floats) -> Any:
    keras, convolution = fitting.keras(), _convolution()
    given, elu = keras.Input(inputs.shape[1:]), keras.ops.elu

    def residual_block(x: Any) -> Any:
        return x + convolution(["3x3"])(elu(convolution(["3x3"])(x)))

    x = convolution(["1x3"])(fitting.standardiser(inputs)(given))
    for _ in range(2):
        x = residual_block(elu(convolution(["1x1", "1x3", "3x3", "pool"])(x)))
    for _ in range(2):
        x = keras.layers.Dense(_HEAD, "elu", kernel_initializer="he_normal")(x)
    heads = [keras.layers.Dense(1, kernel_initializer="zeros")(x) for _ in sizes]
    return keras.Model(
        given, keras.layers.Rescaling(sizes.tolist())(keras.ops.concatenate(heads, 1))
    )


@cache
def _convolution() -> Any:
    keras, places = fitting.keras(), np.array(list(np.ndindex(_SHAPE)))
    shifts = list(product((-1, 0, 1), repeat=2))
    taps = [(places[:, None] - places == shift).all(2) for shift in shifts]
    every = np.array([*taps, np.sum(taps, 0) / np.sum(taps, (0, 1))], np.float32)
    used = {"1x1": [4], "1x3": [3, 4, 5], "3x3": list(range(9)), "pool": [9]}

    class Convolution(keras.layers.Layer):  # type: ignore[misc, name-defined]
        """Branches side by side, as one matrix. On an image of 3 by 5 that is many times faster."""

        def __init__(self, branches: list[str]) -> None:
            super().__init__()
            rows = [np.isin(np.arange(len(every)), used[branch]) for branch in branches]
            mask = np.repeat(rows, _CHANNELS // len(branches), 0).T[:, None]
            self._mask = (mask / np.sqrt(mask.sum(0))).astype(np.float32)

        def build(self, shape: tuple[int, ...]) -> None:
            channels = shape[-1] // len(places)
            start = keras.initializers.RandomNormal(stddev=channels**-0.5)
            self.kernel = self.add_weight((len(every), channels, _CHANNELS), start)
            self.bias = self.add_weight((len(places) * _CHANNELS,), "zeros")

        def call(self, x: Any) -> Any:
            ops, n = keras.ops, len(places)
            kernel = ops.reshape(self.kernel * self._mask, (len(every), -1))
            matrix = ops.reshape(
                ops.matmul(every.reshape(len(every), -1).T, kernel), (n, n, -1, _CHANNELS)
            )
            matrix = ops.reshape(ops.transpose(matrix, (0, 2, 1, 3)), (-1, n * _CHANNELS))
            return ops.matmul(x, matrix) + self.bias

    return Convolution
