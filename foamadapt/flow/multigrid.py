"""Approximate inverses of the compact Jacobian: sparse factors, and multigrid above them."""

import ctypes
import weakref
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu

from foamadapt.flow.openfoam import compact
from foamadapt.foam import build, machine
from foamadapt.foam.polymesh import Floats

Singles = NDArray[np.float32]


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
    """The cycle of solvers/linear, which solves for all of a cell's unknowns together.

    Cells are grouped along the strong links of the unknown `leading`. `weights` (cells, unknowns)
    turn the rows back into conserved quantities, which a group can sum.
    """

    def __init__(self, matrix: sparse.bsr_matrix, weights: Floats, leading: int) -> None:
        self._matrix, self._weights = matrix, (weights / weights.mean(0)).astype(np.float32)
        self._rows, self._mirror = compact.block_rows(matrix), compact.mirror(matrix)
        self._transposed: bool | None = None
        links = np.abs(matrix.data[:, leading, leading] * weights[self._rows, leading])
        links += links[self._mirror]
        starts, columns = (np.asarray(x, np.int32) for x in (matrix.indptr, matrix.indices))
        cells, unknowns = weights.shape
        found = _library().linear_open(unknowns, cells, starts.ctypes, columns.ctypes, links.ctypes)
        if not found:
            raise MemoryError
        self._cycle = ctypes.c_void_p(found)
        weakref.finalize(self, _library().linear_close, self._cycle)

    def solve(self, right: Singles, transposed: bool) -> Singles:
        weights, threads = self._weights.ravel(), machine.cores()
        if transposed != self._transposed:
            blocks = self._matrix.data * self._weights[self._rows, :, None]
            blocks = np.ascontiguousarray(blocks[self._mirror] if transposed else blocks.mT)
            _library().linear_factorise(self._cycle, threads, blocks.ctypes)
            self._transposed = transposed
        right = np.ascontiguousarray(right if transposed else weights * right, np.float32)
        solution = np.zeros_like(right)
        _library().linear_apply(self._cycle, threads, right.ctypes, solution.ctypes)
        return weights * solution if transposed else solution


@cache
def _library() -> ctypes.CDLL:
    library = machine.threaded_library(build.linear_library())
    library.linear_open.restype = ctypes.c_void_p
    return library
