"""Fields of metrics (n, d, d), in two or three dimensions.

A vector e has the length sqrt(e M e). A mesh fits a metric if each cell has the shape of a regular
one, and the volume 1, when so measured. So sqrt(det M) is the number of cells in a unit volume.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats

_MOST_SWEEPS = 200


def compose(values: Floats, axes: Floats) -> Floats:
    """Return the tensors with these eigenvalues (n, d), and eigenvectors in their columns."""
    return np.asarray((axes * values[..., None, :]) @ axes.mT)


def apply(function: Callable[[Floats], Floats], tensors: Floats) -> Floats:
    """Apply a function to the eigenvalues of symmetric tensors."""
    values, axes = np.linalg.eigh(tensors)
    return compose(function(values), axes)


def log(metrics: Floats) -> Floats:
    return apply(np.log, metrics)


def exp(logarithms: Floats) -> Floats:
    return apply(np.exp, logarithms)


def root(metrics: Floats) -> Floats:
    return apply(np.sqrt, metrics)


def is_valid(metrics: Floats) -> bool:
    return bool(np.isfinite(metrics).all() and (np.linalg.eigvalsh(metrics) > 0).all())


def density(metrics: Floats) -> Floats:
    return np.asarray(np.sqrt(np.linalg.eigvalsh(metrics).prod(-1)))


def lengths(metrics: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("...i,...ij,...j->...", vectors, metrics, vectors)))


def trace_free(tensors: Floats) -> Floats:
    d = tensors.shape[-1]
    return np.asarray(tensors - np.eye(d) * np.einsum("...ii", tensors)[..., None, None] / d)


def shape(tensors: Floats, most_aspect: float) -> Floats:
    """Return the logarithm of the metric with the stretching of a Hessian, and a density of 1."""
    values, axes = np.linalg.eigh(tensors)
    values = np.abs(values)
    least = np.maximum(values.max(-1, keepdims=True) / most_aspect**2, 1e-300)
    return trace_free(compose(np.log(np.maximum(values, least)), axes))


def sized(shapes: Floats, densities: Floats) -> Floats:
    """Return the metrics with trace-free logarithms `shapes`, and these densities."""
    return np.asarray(exp(shapes) * densities[:, None, None] ** (2 / shapes.shape[-1]))


def stepped(metrics: Floats, steps: Floats) -> Floats:
    """Fidkowski and Chen's (17). A step of 2 log 2 along an axis halves the size there."""
    half = root(metrics)
    return np.asarray(half @ exp(steps) @ half)


def mean(weights: sparse.csr_matrix, metrics: Floats) -> Floats:
    """Return log-Euclidean means, one for each row of `weights`. A row adds up to 1."""
    means = weights @ log(metrics).reshape(len(metrics), -1)
    return exp(means.reshape(-1, *metrics.shape[1:]))


def intersect(metrics: Floats, others: Floats) -> Floats:
    """Return the coarsest metrics that are as fine as both. The `others` may be singular."""
    half, inverse = root(metrics), apply(lambda values: values**-0.5, metrics)
    return np.asarray(half @ apply(lambda x: np.maximum(x, 1), inverse @ others @ inverse) @ half)


def limit(metrics: Floats, smallest: float, largest: float, aspect: Floats | float) -> Floats:
    """Bound the sizes and their ratio. Too stretched a metric keeps its density."""
    values, axes = np.linalg.eigh(metrics)
    middle = np.log(values).mean(-1, keepdims=True)
    spread = np.log(values) - middle
    spread *= np.minimum(2 * np.log(aspect) / np.maximum(np.ptp(spread, axis=-1), 1e-9), 1)[:, None]
    return compose(np.exp(middle + spread).clip(largest**-2, smallest**-2), axes)


def grade(metrics: Floats, places: Floats, links: sparse.csr_matrix, slope: float) -> Floats:
    """Refine until no principal size grows by more than `slope` times the distance on a link.

    The axes stay as they are. Intersecting with the neighbours' metrics would undo the stretching
    wherever the axes turn, as they do along a curved wall.
    """
    values, axes = np.linalg.eigh(metrics)
    sizes, (a, b) = values**-0.5, links.nonzero()
    rise = slope * np.linalg.norm(places[a] - places[b], axis=1)[:, None]
    active = np.arange(len(a))
    for _ in range(_MOST_SWEEPS):
        before = sizes.copy()
        np.minimum.at(sizes, a[active], sizes[b[active]] + rise[active])
        active = np.flatnonzero((sizes < 0.99 * before).any(1)[b])
        if not len(active):
            break
    return compose(sizes**-2, axes)
