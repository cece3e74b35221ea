"""A solved flow, and that flow prolonged to its mesh split once: the two-level problem.

Arrays have the columns of the solver's own unknowns. Nothing is computed until it is asked for.
"""

from abc import ABC, abstractmethod
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from foamadapt.estimation.estimates import Estimate
from foamadapt.foam.polymesh import Floats
from foamadapt.learn.superres import Scene
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Prolonged:
    """The `residual` (children, k) and the goals' `values` of the flow as it was prolonged."""

    transfer: Transfer
    residual: Floats
    values: Floats


class TwoLevel(ABC):
    """`flow` is (cells, k). Leaving its block, or `release`, lets go of the finer mesh's solver."""

    def __init__(self, mesh: Mesh, flow: Floats, values: Floats) -> None:
        self.mesh, self.flow, self.values = mesh, flow, values
        self._held = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        self._held.close()

    @cached_property
    def prolonged(self) -> Prolonged:
        return self._prolong_flow()

    def open_fine(self) -> Prolonged:
        """Open the finer mesh's solver, if that is not yet done."""
        return self.prolonged

    @cached_property
    def adjoints(self) -> Floats:
        """Those of the mesh itself: (goals, cells, k)."""
        return self._solve_own()

    def prolong(self, adjoints: Floats) -> Floats:
        return np.array([self.prolonged.transfer.prolong(one) for one in adjoints])

    def corrected(self, adjoints: Floats) -> Floats:
        """Return the goals on the finer mesh, as its `adjoints` predict them."""
        prolonged = self.prolonged
        return np.asarray(prolonged.values - np.einsum("gik,ik->g", adjoints, prolonged.residual))

    def steadied(self, adjoints: Floats) -> Floats:
        """The same after any cheap smoothing of the flow, so that rough adjoints matter less."""
        return self.corrected(adjoints)

    @abstractmethod
    def _prolong_flow(self) -> Prolonged: ...

    @abstractmethod
    def _solve_own(self) -> Floats: ...

    @abstractmethod
    def fine_adjoints(self, start: Floats | None = None, steps: int = 0) -> Floats:
        """Solve the finer mesh's adjoints at the prolonged flow, or take `steps` from a `start`."""

    @abstractmethod
    def adjoint_residuals(self, adjoints: Floats) -> Floats:
        """Return (dR/dw)^T psi - dJ/dw on the finer mesh."""

    @abstractmethod
    def newton_step(self) -> Floats:
        """Return the change (children, k) of the prolonged flow in one step of Newton's method."""

    @abstractmethod
    def disturbed(self, change: Floats) -> tuple[Floats, Floats]:
        """Return the residual and the goals of the prolonged flow plus a change (children, k)."""

    @abstractmethod
    def scene(self) -> Scene:
        """Return what a network may know."""

    @abstractmethod
    def indicator(self, adjoints: Floats) -> Floats:
        """Return the solver's usual indicator (goals, cells), for adjoints on the finer mesh."""

    @abstractmethod
    def evidence(self, errors: Floats) -> dict[str, Any]:
        """Return the entries of `Evidence` that depend on the solver, for one goal's indicator."""

    @abstractmethod
    def pack(self, errors: Floats, adjoints: Floats) -> Estimate:
        """Return an estimate with this indicator and these finer adjoints, and no goals."""

    @abstractmethod
    def solved(self, adjoint: str | None) -> Estimate:
        """Return the estimate of a solved adjoint. This uses the problem up."""
