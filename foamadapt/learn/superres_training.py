"""The network behind `learn.superres`, and how it is trained."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.learn import fitting, models, regression, superres
from foamadapt.learn.superres import Scene

EPOCHS = 30
_WIDTH, _BLOCKS = 128, 2
_MOST_ROWS = 1500  # of each mesh and goal


def rows(
    scene: Scene,
    adjoint: Floats,
    goal: int,
    missed: Floats,
    residual: Floats,
    random: np.random.Generator,
) -> Floats:
    """Return some children's inputs, then the answer that would give what is `missed`, and weights.

    The weights make the loss relative to what linear prolongation misses: half of it in the adjoint
    itself, and half in the adjoint times the `residual`. A few children hold most of it, so they
    are drawn by their weights.
    """
    seen, back = superres.inputs(scene, adjoint, goal)
    missed, residual = missed @ scene.basis.T, residual @ scene.basis.T
    answers = np.linalg.solve(back, missed[..., None])[..., 0]
    plain, squares = np.linalg.norm(back, axis=1) ** 2, missed**2
    vector = slice(0, missed.shape[1] - superres.SCALARS[scene.physics])
    if vector.stop:
        squares[:, vector] = squares[:, vector].mean(1, keepdims=True)
    plain /= squares.mean(0) + 1e-300
    weighed = np.einsum("nab,na->nb", back, residual) ** 2
    weighed /= (weighed * answers**2).mean() + 1e-300
    weights = (plain + weighed) / 2
    chances = weights.sum(1) ** 0.75
    chances /= chances.sum()
    drawn = random.choice(len(chances), min(_MOST_ROWS, len(chances)), p=chances)
    weights = weights[drawn] / (len(chances) * chances[drawn, None])
    return np.hstack([seen[drawn], answers[drawn].clip(-30, 30), weights])


def train(
    taught: Sequence[Floats],
    tested: Sequence[Floats],
    width: int,
    epochs: int,
    seed: int,
    checkpoints: Path,
) -> tuple[dict[str, Any], bytes]:
    """Return the card's entries and the graph. An adjoint has `width` numbers in each cell."""
    keras, data = fitting.keras(), np.vstack(taught)
    training, validation = (data[part] for part in fitting.split(len(data), seed, 0.1))
    keras.utils.set_random_seed(seed)
    inputs, odd = training[:, : -2 * width], superres.DIFFERENCES * width
    flip = np.append(np.ones(inputs.shape[1] - odd), -np.ones(odd))
    body = _body(np.vstack([inputs[::5], flip * inputs[::5]]), width)

    def loss(truth: Any, found: Any) -> Any:
        squares = keras.ops.sum(truth[:, width:] * (found - truth[:, :width]) ** 2, axis=1)
        return keras.ops.sqrt(1 + squares / width)

    # Half of the rows are given the other sign. The mean of both answers is then exactly odd.
    both = np.vstack([training, training * np.concatenate([flip, -np.ones(width), np.ones(width)])])
    arrays = (both[:, : -2 * width], both[:, -2 * width :], np.ones(len(both)))
    regression.fit(body, loss, arrays, epochs, seed, checkpoints / "network.npz")
    given = keras.Input(inputs.shape[1:])
    network = keras.Model(given, (body(given) - body(given * flip.astype(np.float32))) / 2)

    def score(own: Floats) -> dict[str, float]:
        seen, answers, weights = np.split(own, [-2 * width, -width], axis=1)
        misses = np.asarray(network(seen.astype(np.float32))) - answers
        fraction = np.sqrt((weights * misses**2).sum() / (weights * answers**2).sum())
        return {"cells": len(own), "error_over_linear": round(float(fraction), 4)}

    scores = {"validation": score(validation)}
    if tested:
        scores["test"] = score(np.vstack(tested))
    highest = 1.25 * inputs[:, : len(superres.CHECKED)].max(0) + 0.1
    ranges = models.range_of(superres.CHECKED, np.round([0 * highest, highest], 4))
    return {"range": ranges, "epochs": epochs, "scores": scores}, fitting.graph(network)


def _body(inputs: Floats, width: int) -> Any:
    keras = fitting.keras()
    dense, given = keras.layers.Dense, keras.Input(inputs.shape[1:])
    scaled = fitting.standardiser(inputs)(given)
    hidden = dense(_WIDTH)(scaled)
    for _ in range(_BLOCKS):  # gates, since the answer is a weighted sum of the differences
        hidden += dense(_WIDTH)(dense(_WIDTH, "tanh")(hidden) * dense(_WIDTH)(hidden))
    return keras.Model(given, dense(width, kernel_initializer="zeros")(hidden))
