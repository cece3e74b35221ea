"""Where the points of a refined mesh lie among those of the starting mesh."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Flags, Floats, Labels

OUTPUTS = ("parent_offsets", "parents", "point_ids")
"""The engine's names for the arrays of a `Lineage`."""


@dataclass(frozen=True, eq=False)
class Lineage:
    """The forest's i-th new point is the mean of `parents[offsets[i]:offsets[i + 1]]`.

    `ids` are the forest's labels of the mesh's points. The starting points come first.
    """

    offsets: Labels
    parents: Labels
    ids: Labels

    def weights(self, flags: Flags) -> tuple[Labels, sparse.csr_matrix]:
        """Return the new points that descend from `flags`, and their weights on starting points."""
        n = len(flags)
        step = self._step(n)
        wanted = np.flatnonzero(_descend(step, flags.astype(float))[self.ids[n:]]) + n
        weights = step[self.ids[wanted]]
        while weights.indices.max(initial=0) >= n:
            weights = weights @ step
        return wanted.astype(np.int32), weights[:, :n]

    def interpolate(self, values: Floats) -> Floats:
        """Extend values on the starting points to all points, as positions are extended."""
        return _descend(self._step(len(values)), values)[self.ids]

    def _step(self, n: int) -> sparse.csr_matrix:
        sizes = np.diff(self.offsets)
        shares = np.concatenate([np.ones(n), np.repeat(1 / sizes, sizes)])
        columns = np.concatenate([np.arange(n, dtype=np.int32), self.parents])
        rows = np.concatenate([np.arange(n, dtype=np.int32), self.offsets + n])
        return sparse.csr_matrix((shares, columns, rows), (n + len(sizes),) * 2)


def _descend(step: sparse.csr_matrix, given: Floats) -> Floats:
    values = np.concatenate([given, np.zeros((step.shape[0] - len(given), *given.shape[1:]))])
    while not np.array_equal(values, values := step @ values, equal_nan=True):
        pass
    return values
