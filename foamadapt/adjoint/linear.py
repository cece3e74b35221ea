"""Solving with the Jacobian and its transpose.

GMRES works on the exact Jacobian. Its preconditioner eliminates phi and solves for U and p with
the factors of the nearest-neighbour Jacobian, which take a fraction of the exact one's memory.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from foamadapt.adjoint.equations import Derivatives, Scales
from foamadapt.errors import SolverError
from foamadapt.foam import memory
from foamadapt.foam.polymesh import Floats

_COLUMNS_AT_ONCE = 10_000
_RESTART = 40
_MOST_RESTARTS = 12
_LARGEST_EXACT = 200_000  # cell states, for the fall-back


class LinearSolverError(SolverError):
    """The Jacobian could not be solved with. The kernel is still alive."""


class LinearSystem:
    """dR/dw + inertia / cfl. It takes over the matrices of `derivatives`, to save memory."""

    def __init__(self, derivatives: Derivatives, scales: Scales, cfl: float = np.inf) -> None:
        self.scales, self.gradients = scales, derivatives.gradients
        self.iterations = 0
        self._matrix = _scaled(derivatives.jacobian, scales)
        self._n = n = derivatives.compact.shape[0]
        self._damping = scales.inertia * scales.state / scales.residual / cfl
        self._from_faces = self._matrix[:n, n:].astype(np.float32)
        self._to_faces = self._matrix[n:, :n].astype(np.float32)
        self._exact = False
        self._factorise(_scaled(derivatives.compact, scales))

    def solve(self, right: Floats, tolerance: float) -> Floats:
        """Return x with (dR/dw) x = right."""
        return self.scales.state * self._solve(right / self.scales.residual, tolerance, False)

    def adjoint(self, goal: int, tolerance: float) -> Floats:
        """Return psi with (dR/dw)^T psi = dJ/dw, so that a residual R moves the goal by -psi.R."""
        right = self.gradients[goal] * self.scales.state
        return self._solve(right, tolerance, True) / self.scales.residual

    def _factorise(self, cells: Any) -> None:
        matrix = (cells + sparse.diags(self._damping[: self._n])).astype(np.float32).tocsc()
        self._factors: Any = None
        memory.release()
        try:
            # Pivoting off the diagonal would undo the ordering, and multiply the fill.
            self._factors = splu(
                matrix, "MMD_AT_PLUS_A", 0, relax=4, panel_size=8, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise LinearSolverError(f"The flow's Jacobian cannot be factorised: {error}.") from None

    def _precondition(self, vector: Floats, transposed: bool) -> Floats:
        pair = (self._from_faces, self._to_faces)
        first, second = (pair[1].T, pair[0].T) if transposed else pair
        right, faces = np.split(vector.astype(np.float32), [self._n])
        cells = self._factors.solve(right - first @ faces, "T" if transposed else "N")
        return np.concatenate([cells, faces - second @ cells], dtype=float)

    def _solve(self, right: Floats, tolerance: float, transposed: bool) -> Floats:
        matrix = self._matrix.T if transposed else self._matrix

        def apply(x: Floats) -> Floats:
            return np.asarray(matrix @ x + self._damping * x)

        def preconditioned(y: Floats) -> Floats:
            self.iterations += 1
            return apply(self._precondition(y, transposed))

        operator = LinearOperator(matrix.shape, preconditioned, dtype=float)
        solution, rest = np.zeros_like(right), right
        size = np.linalg.norm(right)
        target = tolerance * size
        # Each restart begins from the true residual, which makes up for single-precision factors.
        for _ in range(_MOST_RESTARTS):
            if size <= target:
                return solution
            step, _ = gmres(
                operator,
                rest / size,
                rtol=max(0.7 * target / size, 1e-5),
                restart=_RESTART,
                maxiter=1,
            )
            trial = solution + size * self._precondition(step, transposed)
            left = right - apply(trial)
            progress = np.linalg.norm(left) / size
            if progress < 1:
                solution, rest, size = trial, left, size * progress
            slow = size > target and not progress < 0.25
            if slow and not self._use_exact_factors() and not progress < 0.9:
                break
        if size <= 30 * target:
            return solution
        raise LinearSolverError("The linear solver did not converge on the flow's Jacobian.")

    def _use_exact_factors(self) -> bool:
        if self._exact or self._n > _LARGEST_EXACT:
            return False
        self._exact = True
        self._factorise(self._matrix[: self._n, : self._n] - self._from_faces @ self._to_faces)
        return True


def _scaled(matrix: sparse.csc_matrix, scales: Scales) -> sparse.csc_matrix:
    if not np.isfinite(matrix.data).all():
        raise LinearSolverError("The flow's Jacobian is not finite: the solution has diverged.")
    for first in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
        ends = matrix.indptr[first : first + _COLUMNS_AT_ONCE + 1]
        entries = slice(ends[0], ends[-1])
        columns = np.repeat(scales.state[first : first + len(ends) - 1], np.diff(ends))
        matrix.data[entries] *= columns / scales.residual[matrix.indices[entries]]
    return matrix
