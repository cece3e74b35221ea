"""A `TwoLevel` for the compressible solver."""

from typing import Any

import numpy as np

from foamadapt.estimation import compressible
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.two_level import Prolonged, TwoLevel
from foamadapt.flow.compressible import newton
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.foam.polymesh import Floats
from foamadapt.learn.superres import Scene
from foamadapt.mesh.transfer import Transfer

_TOLERANCE, _MOST_STEPS = 1e-4, 300


class CompressibleTwoLevel(TwoLevel):
    """The `flow` must have been last evaluated at `states`."""

    def __init__(self, problem: CompressibleProblem, flow: Flow, states: Floats) -> None:
        super().__init__(flow.mesh, states, problem.values(flow, states))
        self.problem, self._own = problem, flow
        self._gradients: list[Floats] = []

    def prolong(self, adjoints: Floats) -> Floats:
        return np.array([self.prolonged.transfer.prolong(one, stretched=True) for one in adjoints])

    def _prolong_flow(self) -> Prolonged:
        mesh, parent = self.mesh.refine()
        transfer = Transfer(self.mesh, mesh, parent)
        self.fine = self._held.enter_context(Flow(self.problem.setup, mesh))
        self.start = compressible.prolong(
            self.fine, transfer, self.flow, self._own.details().limiter
        )
        return Prolonged(transfer, *self._evaluate(self.start))

    def _evaluate(self, states: Floats) -> tuple[Floats, Floats]:
        self._gradients = []
        return self.fine.residual(states), self.problem.values(self.fine, states)

    def _solve_own(self) -> Floats:
        return self.problem.adjoints(self._own, self.flow, _TOLERANCE)

    def _transposed(self) -> list[Floats]:
        """Linearise the finer mesh's flow for adjoints, and return the goals' gradients."""
        self.open_fine()
        if not self._gradients:
            self.fine.residual(self.start)
            self._gradients = self.problem.gradients(self.fine, self.start)
        return self._gradients

    def fine_adjoints(self, start: Floats | None = None, steps: int = 0) -> Floats:
        if start is None:
            gradients = self._transposed()
            return np.array([newton.adjoint(self.fine, one, _TOLERANCE) for one in gradients])
        rests = self.adjoint_residuals(start)
        return np.asarray(start - [self.fine.solve(rest, 0, steps)[0] for rest in rests])

    def adjoint_residuals(self, adjoints: Floats) -> Floats:
        pairs = zip(adjoints, self._transposed(), strict=True)
        return np.array([self.fine.multiply(adjoint) - gradient for adjoint, gradient in pairs])

    def newton_step(self) -> Floats:
        residual = self.prolonged.residual
        self._evaluate(self.start)
        self.fine.linearise(np.zeros(len(residual)))
        return self.fine.solve(-residual, _TOLERANCE, _MOST_STEPS)[0]

    def disturbed(self, change: Floats) -> tuple[Floats, Floats]:
        self.open_fine()
        return self._evaluate(self.start + change)

    def scene(self) -> Scene:
        own, d = self._own, self.mesh.space.dimension
        columns = [*range(1, d + 1), 0, own.columns["T"].start]
        mach = own.unpack(self.flow)["Ma"][:, 0]
        return Scene(
            "compressible",
            self.prolonged.transfer,
            np.eye(own.width)[columns],
            self.flow,
            np.outer(own.sizes, np.ones(own.width)),
            self.flow[:, 1 : d + 1],
            mach,
            np.full((len(self.values), len(self.mesh.poly.boundary_faces), d), np.nan),
            np.zeros((len(self.values), *self.prolonged.residual.shape)),
        )

    def indicator(self, adjoints: Floats) -> Floats:
        return compressible.indicator(self.prolonged.transfer, self.prolonged.residual, adjoints)

    def evidence(self, errors: Floats) -> dict[str, Any]:
        return {"shocks": True}

    def pack(self, errors: Floats, adjoints: Floats) -> Estimate:
        parts = (self.prolonged.transfer, self.flow, self.prolonged.residual, adjoints)
        return compressible.pack(errors, self._own, *parts)

    def solved(self, adjoint: str | None) -> Estimate:
        self.release()
        return compressible.estimate(self.problem, self._own, self.flow, adjoint)
