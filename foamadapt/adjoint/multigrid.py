"""Approximate inverses of the compact Jacobian: sparse factors, and multigrid above them."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from foamadapt.adjoint import compact
from foamadapt.foam.polymesh import Floats

Singles = NDArray[np.float32]

_PIVOT_PASSES = 4
_PIVOT_BOOST = 0.2  # of the diagonal; without it the smoother is unstable where convection rules


class Inverse(Protocol):
    def solve(self, right: Singles, transposed: bool) -> Singles: ...


class Factors:
    """SuperLU's factors, in single precision. Raises `RuntimeError` for a singular matrix."""

    def __init__(self, matrix: Any) -> None:
        matrix = matrix.astype(np.float32).tocsc()
        matrix.eliminate_zeros()
        # Pivoting off the diagonal would undo the ordering, and multiply the fill.
        self._factors: Any = splu(
            matrix, "MMD_AT_PLUS_A", 0, relax=4, panel_size=8, options={"SymmetricMode": True}
        )

    def solve(self, right: Singles, transposed: bool) -> Singles:
        return np.asarray(self._factors.solve(right, "T" if transposed else "N"))


class Multigrid:
    """A cycle over groups of up to four cells, smoothed by incomplete block factors.

    All of a cell's unknowns are solved together. Cells are grouped along the strong links of the
    unknown `leading`. `weights` (cells, unknowns) turn the rows back into conserved quantities.
    """

    def __init__(
        self, matrix: sparse.bsr_matrix, weights: Floats, leading: int, coarsest: int
    ) -> None:
        from pyamg.aggregation.aggregate import pairwise_aggregation

        m, rows = matrix.blocksize[0], compact.block_rows(matrix)
        strength = np.abs(matrix.data[:, leading, leading] * weights[rows, leading])
        strength = (strength + strength[compact.mirror(matrix)]) * np.where(
            rows == matrix.indices, 1, -1
        )
        links = sparse.csr_array((strength, matrix.indices, matrix.indptr))
        self._group = pairwise_aggregation(links, matchings=2)[0].tocsr().indices
        self._sum = sparse.csr_matrix(
            (np.ones(len(weights), np.float32), (self._group, np.arange(len(weights))))
        )
        totals = np.asarray(self._sum @ weights)
        self._share = (weights / totals[self._group]).astype(np.float32)

        n = len(totals)
        keys = self._group[rows].astype(np.int64) * n + self._group[matrix.indices]
        keys, place = np.unique(keys, return_inverse=True)
        merge = sparse.csr_matrix((np.ones(len(place), np.float32), (place, np.arange(len(place)))))
        blocks = merge @ (self._share[rows][:, :, None] * matrix.data).reshape(-1, m * m)
        starts = np.searchsorted(keys, n * np.arange(n + 1)).astype(np.int32)
        columns = (keys % n).astype(np.int32)
        coarse = sparse.bsr_matrix((blocks.reshape(-1, m, m), columns, starts), shape=(n * m,) * 2)
        stuck = n > 0.7 * len(weights)
        self._coarse: Inverse = (
            Factors(coarse)
            if n <= coarsest or stuck
            else Multigrid(coarse, totals, leading, coarsest)
        )
        self._matrix, self._pivots, self._transposed = matrix, _inverse_pivots(matrix), False

    def solve(self, right: Singles, transposed: bool) -> Singles:
        self.turn(transposed)
        down, up = (1, self._share) if transposed else (self._share, 1)
        solution = self._smooth(right)
        rest = (right - self._matrix @ solution).reshape(self._share.shape)
        step = self._coarse.solve((self._sum @ (down * rest)).ravel(), transposed)
        solution += (up * step.reshape(-1, rest.shape[1])[self._group]).ravel()
        return solution + self._smooth(right - self._matrix @ solution)

    def turn(self, transposed: bool) -> None:
        """Transpose the matrix in place, or put it back as it was given."""
        if transposed != self._transposed:
            self._matrix.data = self._matrix.data[compact.mirror(self._matrix)].mT.copy()
            self._pivots, self._transposed = self._pivots.mT.copy(), transposed

    def _smooth(self, right: Singles) -> Singles:
        """With these pivots, a symmetric sweep from zero applies the incomplete factors."""
        from pyamg.relaxation.relaxation import block_gauss_seidel

        solution = np.zeros_like(right)
        size = self._share.shape[1]
        block_gauss_seidel(self._matrix, solution, right, 1, "symmetric", size, self._pivots)
        return solution


def _inverse_pivots(matrix: sparse.bsr_matrix) -> Singles:
    """Find the diagonal of the incomplete factors by fixed-point passes (Chow and Patel)."""
    rows = compact.block_rows(matrix)
    lower = np.flatnonzero(matrix.indices < rows)
    diagonal = matrix.data[rows == matrix.indices]
    diagonal *= 1 + _PIVOT_BOOST * np.eye(diagonal.shape[1], dtype=np.float32)
    left, right = matrix.data[lower], matrix.data[compact.mirror(matrix)[lower]]
    ones = np.ones(len(lower), np.float32)
    add = sparse.csr_matrix(
        (ones, (rows[lower], np.arange(len(lower)))), (len(diagonal), len(lower))
    )
    inverse = np.linalg.inv(diagonal)
    for _ in range(_PIVOT_PASSES):
        fill = (left @ inverse[matrix.indices[lower]] @ right).reshape(len(lower), -1)
        inverse = np.linalg.inv(diagonal - (add @ fill).reshape(diagonal.shape))
    return np.asarray(inverse)
