"""Mesh optimisation by error sampling and synthesis: Fidkowski and Chen, section 4.3.

Steps and rates are in each cell's own metric, in which the cell is regular.
"""

import numpy as np
from scipy import sparse

from foamadapt.estimation.detail import Detail
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector

_ANGLES = np.arange(4) * np.pi / 4
DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
SAMPLES = np.log(4) * np.array([*(np.outer(n, n) for n in DIRECTIONS), np.eye(2)])
"""The steps that halve a cell along each of the `DIRECTIONS`, and along all."""

_LEFT = 0.25  # of a second-order error, once the size is halved
_STEPS, _LARGEST_STEP, _MOVED = 20, np.log(4), 0.3


def sample(mesh: Mesh, detail: Detail, goal: int) -> Floats:
    """Return (cells, samples): the fraction of a cell's error that each of `SAMPLES` leaves.

    A cell that is halved along a direction gains one unknown, the slope along it. The error that
    this removes is the residual's moment along that direction, times the fine adjoint's slope.
    """
    transfer, collect = detail.transfer, collector(detail.transfer.parent, mesh.n_cells)
    arms = np.einsum("id,ide->ie", transfer.arms, metrics.root(mesh.fans.metric)[transfer.parent])
    varying, removed = detail.adjoints[goal] - detail.means[goal, transfer.parent], []
    for along in (arms @ DIRECTIONS.T).T[..., None]:
        slope = collect @ (along * varying) / (collect @ along**2 + 1e-2)
        removed.append(np.abs(np.vecdot(slope, collect @ (along * detail.residual))))
    found = np.column_stack(removed) + 1e-300
    fractions = (found / (2 * found.mean(1, keepdims=True))).clip(max=1)
    return np.column_stack([1 - (1 - _LEFT) * fractions, np.full(len(fractions), _LEFT)])


def fit(left: Floats) -> Floats:
    """Return the rate tensors R for which exp(tr(R S)) comes nearest to the samples (18)."""
    return np.asarray(np.log(left) @ np.linalg.pinv(SAMPLES.reshape(-1, 4)).T).reshape(-1, 2, 2)


def optimise(mesh: Mesh, errors: Floats, rates: Floats, cells: float) -> Floats:
    """Return the metric with the least error for so many cells (4.3.4)."""
    touching = mesh.fans.to_nodes[mesh.n_cells :].T.sign()
    mean = sparse.csr_matrix(touching.multiply(1 / touching.sum(1)))
    steps, unit, size = np.zeros((mean.shape[1], 4)), np.eye(2).ravel(), _LARGEST_STEP / _STEPS
    rates, errors = rates.reshape(-1, 4), errors + 1e-12 * errors.max() + 1e-200
    for _ in range(_STEPS):
        own = mean @ steps
        by_step = mean.T @ ((errors * np.exp(np.vecdot(rates, own)))[:, None] * rates)
        by_size = by_step @ unit
        gain = -by_size / (mean.T @ np.exp(own @ unit / 2))
        low, high = np.quantile(gain, [_MOVED, 1 - _MOVED])
        steps += size * np.outer(1.0 * (gain > high) - (gain < low), unit)
        steps += size * (by_step / by_size[:, None] - unit / 2)
        steps += np.log(cells / np.exp(mean @ steps @ unit / 2).sum()) * unit
    return metrics.stepped(mesh.fans.metric, (mean @ steps).reshape(-1, 2, 2))
