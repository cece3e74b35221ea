"""The four networks of Fidkowski and Chen's Table 1, and how they are trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.learn import anisotropy, fitting, models

# The inputs, and the hidden layers, for each variable of the flow.
NETWORKS = {"A": (5, [10]), "B": (5, [40, 40]), "C": (5, [2]), "D": (4, [10])}

_MARGIN = 0.05  # of an input's span


@dataclass(frozen=True, eq=False)
class Trained:
    card: dict[str, Any]
    graph: bytes


def train(
    kind: str, physics: str, taught: Floats, tested: Floats | None, seed: int, epochs: int
) -> Trained:
    """Each row holds a cell's features, and then the two numbers of its stretching."""
    s, (per_variable, hidden) = len(anisotropy.VARIABLES[physics]), NETWORKS[kind]

    def arrays(rows: Floats) -> tuple[Floats, Floats, Floats]:
        inputs = np.vstack([rows[:, :-2], anisotropy.mirrored(rows[:, :-2], physics)])
        answers = np.vstack([rows[:, -2:], rows[:, -2:] * [1, -1]])
        return inputs[:, : per_variable * s], answers, np.ones(len(answers))

    training, validation = (arrays(taught[rows]) for rows in fitting.split(len(taught), seed))
    keras, inputs = fitting.keras(), training[0]
    keras.utils.set_random_seed(seed)
    body = [*(keras.layers.Dense(n * s, "sigmoid") for n in hidden), keras.layers.Dense(2)]
    network = keras.Sequential([keras.Input(inputs.shape[1:]), fitting.standardiser(inputs), *body])
    done = fitting.fit(network, "mse", training, validation, epochs)

    def score(inputs: Floats, answers: Floats, _: Floats) -> dict[str, float]:
        misses = (np.asarray(network(inputs.astype(np.float32))) - answers, answers)
        own, plain = (round(float(np.sqrt((x**2).sum(1).mean())), 4) for x in misses)
        return {"cells": len(answers) // 2, "error": own, "error_of_no_stretching": plain}

    margin = _MARGIN * np.ptp(inputs, axis=0) + 1e-6
    limits = np.round([inputs.min(0) - margin, inputs.max(0) + margin], 6)
    scores = {"validation": score(*validation)}
    if tested is not None:
        scores["test"] = score(*arrays(tested))
    ranges = models.range_of(anisotropy.names(physics)[: inputs.shape[1]], limits)
    card = {"physics": physics, "network": kind, "range": ranges, "epochs": done, "scores": scores}
    return Trained(card, fitting.graph(network))
