"""How well predicted classes match the true ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Labels


def measure(truth: Labels, found: Labels, names: Sequence[str]) -> dict[str, Any]:
    """The rows of "confusion" are the true classes. "baseline" always names the commonest."""
    n = len(names)
    confusion = np.bincount(n * truth + found, minlength=n * n).reshape(n, n)
    right, true, named = confusion.diagonal(), confusion.sum(1), confusion.sum(0)
    columns = {
        "precision": right / np.maximum(named, 1),
        "recall": right / np.maximum(true, 1),
        "f1": 2 * right / np.maximum(true + named, 1),
    }
    return {
        "cells": len(truth),
        "accuracy": round(right.sum() / len(truth), 4),
        "baseline": round(true.max() / len(truth), 4),
        "classes": {
            name: {key: round(values[i], 4) for key, values in columns.items()}
            for i, name in enumerate(names)
        },
        "confusion": confusion.tolist(),
    }


def table(title: str, scores: Mapping[str, Any]) -> str:
    """Return scores as text, with the confusion matrix at the left."""
    names = list(scores["classes"])
    rows = [["true \\ predicted", *names, "precision", "recall", "F1"]]
    for name, counts in zip(names, scores["confusion"], strict=True):
        fractions = scores["classes"][name].values()
        rows.append([name, *(f"{n:,}" for n in counts), *(f"{x:.1%}" for x in fractions)])
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    head = (
        f"{title}: {scores['accuracy']:.1%} of {scores['cells']:,} cells are right; "
        f"always naming the commonest class gives {scores['baseline']:.1%}."
    )
    return "\n".join([head, *("".join(map(str.rjust, row, widths)) for row in rows)])
