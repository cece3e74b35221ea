"""Values at scattered places, read as samples of a function that is smooth but for steps."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels

STEP = 6.0  # a slope this many times those on both sides of it is a step

_LEAST = {1: 4, 2: 8, 3: 18}  # samples for a quadratic, by dimension

Chart = Callable[[Labels, Floats], Floats]
"""Gives the coordinates (n, d) of points (n, 3) as seen from one sample each."""


def interpolate(
    values: Floats,
    places: Floats,
    links: sparse.csr_matrix,
    chart: Chart,
    parent: Labels,
    targets: Floats,
) -> Floats:
    """Map values (samples, k) to `targets`, by a quadratic through the `parent` of each.

    `links` joins neighbouring samples. No quadratic reaches across a step.
    """
    n = len(values)
    wanted = chart(parent, targets)
    d = wanted.shape[1]
    near = widen(_without_steps(values, places, links), _LEAST[d]).tocoo()
    own, other = near.row.astype(np.int32), near.col
    collect = collector(own, n)
    arms = chart(own, places[other])

    # Measure in the stencil's own spread, so that stretched cells are like square ones.
    count = np.maximum(np.bincount(own, minlength=n), 1)[:, None, None]
    spread, axes = np.linalg.eigh(products(collect, arms, arms) / count)
    used = spread > 1e-10 * spread[:, -1:]
    scale = axes * (used / np.sqrt(np.where(used, spread, 1)))[:, None, :]
    arms = np.einsum("id,ide->ie", arms, scale[own])
    basis = _powers(arms)
    weighted = basis / (0.01 + (arms**2).sum(1, keepdims=True)) ** 2
    # Where the samples cannot tell a slope from curvature, the slope is taken.
    ridge = np.diag(np.where(np.arange(basis.shape[1]) < d, 1e-13, 1e-9))
    coefficients = np.linalg.solve(
        products(collect, weighted, basis) + ridge,
        products(collect, weighted, values[other] - values[own]),
    )
    result = values[parent]
    for i, power in enumerate(_powers(np.einsum("id,ide->ie", wanted, scale[parent])).T):
        result += power[:, None] * coefficients[parent, i]
    return result


def collector(rows: Labels, n: int) -> sparse.csc_matrix:
    """Return the matrix that adds term `i` to row `rows[i]` of `n`."""
    ones, columns = np.ones(len(rows)), np.arange(len(rows) + 1, dtype=np.int32)
    return sparse.csc_matrix((ones, rows, columns), (n, len(rows)))


def products(collect: sparse.csc_matrix, left: Floats, right: Floats) -> Floats:
    """Return the collected outer products of the rows of `left` and `right`."""
    return np.stack([collect @ (column[:, None] * right) for column in left.T], 1)


def widen(links: sparse.csr_matrix, least: int, rings: int = 4) -> sparse.csr_matrix:
    """Return for each sample whole rings of neighbours, until they number `least`."""
    near = (links + sparse.identity(links.shape[0])).tocsr()
    for _ in range(rings - 1):
        short = sparse.diags(1.0 * (np.diff(near.indptr) <= least))
        near = (near + short @ near @ links).tocsr()
    near.setdiag(0)
    near.eliminate_zeros()
    return sparse.csr_matrix(near)


def _powers(x: Floats) -> Floats:
    return np.column_stack([x, *(a * b for a, b in combinations_with_replacement(x.T, 2))])


def _without_steps(values: Floats, places: Floats, links: sparse.csr_matrix) -> sparse.csr_matrix:
    a, b = links.nonzero()
    rise, run = (np.linalg.norm(x[b] - x[a], axis=1) for x in (values, places))
    slope = rise / np.maximum(run, 1e-300)
    calm = np.zeros(len(values))
    np.maximum.at(calm, a, slope)
    for _ in range(2):  # the steepest slope of the calmest sample within two links
        np.minimum.at(calm, a, calm[b])
    keep = slope <= STEP * np.maximum(calm[a], calm[b])
    return sparse.csr_matrix((np.ones(keep.sum()), (a[keep], b[keep])), (len(values),) * 2)
