"""Solving with the Jacobian and its transpose.

GMRES works on the exact Jacobian. Its preconditioner eliminates phi and solves for the cell
unknowns with the nearest-neighbour Jacobian: by its factors if they are small, else by multigrid.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy import sparse

from foamadapt.errors import SolverError
from foamadapt.flow import work
from foamadapt.flow.krylov import gmres
from foamadapt.flow.multigrid import Factors, Inverse, Multigrid, Singles
from foamadapt.flow.openfoam import compact
from foamadapt.flow.openfoam.equations import Derivatives, Scales
from foamadapt.flow.status import status
from foamadapt.foam import memory
from foamadapt.foam.polymesh import Floats
from foamadapt.physics import Physics, Role

_COLUMNS_AT_ONCE = 10_000
_RESTART = 40
_MOST_RESTARTS = 20
_FACE_PASSES = 4
# The most cell states that are factorised, by the mesh's dimension.
_LARGEST_COMPACT = {1: 10**8, 2: 45_000, 3: 6000}
_LARGEST_FALL_BACK = {1: 0, 2: 400_000, 3: 60_000}  # if multigrid fails
_LARGEST_EXACT = {1: 10**8, 2: 200_000, 3: 20_000}


class LinearSolverError(SolverError):
    """The Jacobian could not be solved with. The kernel is still alive."""


class LinearSystem:
    """dR/dw + inertia / cfl. It takes over the matrices of `derivatives`, to save memory."""

    def __init__(
        self, derivatives: Derivatives, scales: Scales, physics: Physics, dimension: int, cfl: float
    ) -> None:
        self.scales, self.gradients = scales, derivatives.gradients
        self.iterations = 0
        self._matrix = _scaled(derivatives.jacobian, scales)
        self._n = n = derivatives.compact.shape[0]
        self._damping = np.zeros_like(scales.state)
        self._from_faces = self._matrix[:n, n:].astype(np.float32)
        self._to_faces = self._matrix[n:, :n].astype(np.float32)
        self._dimension, self._leading = dimension, len(physics.columns(Role.VELOCITY))

        near, m = derivatives.compact, len(physics.unknowns)
        self._direct = direct = n * max(m / 3, 1) <= _LARGEST_COMPACT[dimension]
        upwinded = [Role.SCALAR, Role.TURBULENCE] + [Role.VELOCITY] * (not direct)
        compact.add_upwinding(near, physics.columns(*upwinded), 0.3 if direct else 1)
        state, residual = (vector[:n].reshape(-1, m) for vector in (scales.state, scales.residual))
        near.data *= state[near.indices][:, None, :]
        near.data /= residual[compact.block_rows(near)][:, :, None]
        near.data = near.data.astype(np.float32)
        self._near = near
        self._inverse: Inverse | None = None
        self.damp(cfl)

    def damp(self, cfl: float) -> None:
        """Change the pseudo-time term. That costs far less than a new Jacobian."""
        near, n, scales = self._near, self._n, self.scales
        self._inverse, m = None, near.blocksize[0]
        damping = scales.inertia * scales.state / scales.residual / cfl
        more = (damping - self._damping)[:n].reshape(-1, m, 1) * np.eye(m)
        near.data[compact.block_rows(near) == near.indices] += more.astype(np.float32)
        self._damping, self.cfl = damping, cfl
        self._can_be_exact = n <= _LARGEST_EXACT[self._dimension]
        memory.release()
        weights = scales.residual[:n].reshape(-1, m)
        with _factorising():
            self._inverse = (
                Factors(near) if self._direct else Multigrid(near, weights, self._leading)
            )

    def solve(self, right: Floats, tolerance: float) -> Floats:
        """Return x with (dR/dw) x = right."""
        return self.scales.state * self._solve(right / self.scales.residual, tolerance, False)

    def adjoint(self, goal: int, tolerance: float) -> Floats:
        """Return psi with (dR/dw)^T psi = dJ/dw, so that a residual R moves the goal by -psi.R."""
        right = self.gradients[goal] * self.scales.state
        return self._solve(right, tolerance, True) / self.scales.residual

    def adjoint_residual(self, goal: int, in_cells: Floats) -> Floats:
        """Return (dR/dw)^T psi - dJ/dw, for the cells' part of psi."""
        return self._completed(goal, in_cells)[1] / self.scales.state

    def smooth_adjoint(self, goal: int, in_cells: Floats, steps: int) -> Floats:
        """Return psi after a few steps of GMRES from the cells' part of it."""
        start, rest = self._completed(goal, in_cells)
        size = np.linalg.norm(rest) or 1.0
        matrix = self._matrix.T
        step = gmres(
            lambda x: matrix @ x, lambda y: self._precondition(y, True), rest / size, 1e-5, steps
        )
        return np.asarray((start - size * step) / self.scales.residual)

    def _completed(self, goal: int, in_cells: Floats) -> tuple[Floats, Floats]:
        """Return the scaled psi with the faces' part that fits it, and its residual."""
        n, right = self._n, self.gradients[goal] * self.scales.state
        adjoint = np.append(in_cells, np.zeros(len(right) - n)) * self.scales.residual
        for _ in range(_FACE_PASSES):
            adjoint[n:] -= (self._matrix.T @ adjoint - right)[n:]
        work.spend(_FACE_PASSES + 1, len(self._near.indptr) - 1)
        return adjoint, self._matrix.T @ adjoint - right

    def _precondition(self, vector: Floats, transposed: bool) -> Singles:
        work.spend(1, len(self._near.indptr) - 1)
        pair = (self._from_faces, self._to_faces)
        first, second = (pair[1].T, pair[0].T) if transposed else pair
        right, faces = np.split(vector.astype(np.float32), [self._n])
        assert self._inverse is not None
        cells = self._inverse.solve(right - first @ faces, transposed)
        return np.concatenate([cells, faces - second @ cells])

    def _solve(self, right: Floats, tolerance: float, transposed: bool) -> Floats:
        matrix = self._matrix.T if transposed else self._matrix

        def apply(x: Floats) -> Floats:
            return np.asarray(matrix @ x + self._damping * x)

        def precondition(y: Floats) -> Singles:
            self.iterations += 1
            return self._precondition(y, transposed)

        solution, rest = np.zeros_like(right), right
        size = np.linalg.norm(right)
        target = tolerance * size
        for _ in range(_MOST_RESTARTS):
            if size <= target:
                return solution
            trial = solution + gmres(apply, precondition, rest, 0.9 * target, _RESTART)
            left = right - apply(trial)
            progress = np.linalg.norm(left) / size
            if progress < 1:
                solution, rest, size = trial, left, size * progress
            status.debug(f"GMRES, step {self.iterations}, residual {size / target * tolerance:.1e}")
            slow = size > target and not progress < 0.25
            if slow and not self._use_stronger_inverse() and not progress < 0.9:
                break
        if size <= 30 * target:
            return solution
        raise LinearSolverError("The linear solver did not converge on the Jacobian.")

    def _use_stronger_inverse(self) -> bool:
        if isinstance(self._inverse, Multigrid) and self._n <= _LARGEST_FALL_BACK[self._dimension]:
            with _factorising():
                self._inverse = Factors(self._near)
            return True
        if not self._can_be_exact:
            return False
        self._can_be_exact, n = False, self._n
        cells = self._matrix[:n, :n] - self._from_faces @ self._to_faces
        with _factorising():
            self._inverse = Factors(cells + sparse.diags(self._damping[:n]))
        return True


@contextmanager
def _factorising() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, np.linalg.LinAlgError) as error:
        raise LinearSolverError(f"The Jacobian cannot be factorised: {error}.") from None


def _scaled(matrix: sparse.csc_matrix, scales: Scales) -> sparse.csc_matrix:
    if not np.isfinite(matrix.data).all():
        raise LinearSolverError("The Jacobian is not finite: the solution has diverged.")
    for first in range(0, matrix.shape[1], _COLUMNS_AT_ONCE):
        ends = matrix.indptr[first : first + _COLUMNS_AT_ONCE + 1]
        entries = slice(ends[0], ends[-1])
        columns = np.repeat(scales.state[first : first + len(ends) - 1], np.diff(ends))
        matrix.data[entries] *= columns / scales.residual[matrix.indices[entries]]
    return matrix
