"""A `TwoLevel` for OpenFOAM's own equations."""

from functools import cached_property
from typing import Any

import numpy as np

from foamadapt.estimation import coarser, indicator, levels, openfoam
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.two_level import Prolonged, TwoLevel
from foamadapt.flow.linear import LinearSystem
from foamadapt.flow.openfoam import newton
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.quantities import CellValue, Term
from foamadapt.learn.superres import Scene
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer, finer
from foamadapt.physics import Role

_TOLERANCE = 1e-5
_SMOOTHING_STEPS = 2
_CHEAPER = {"coarser": coarser.estimate, "check": openfoam.check}  # which only `adapt` picks


class OpenFoamTwoLevel(TwoLevel):
    def __init__(self, problem: Problem, equations: Equations) -> None:
        self._problem, self._own, self._state = problem, equations, equations.state
        self.fields = equations.kernel.fields()
        super().__init__(equations.mesh, equations.in_cells(self._state), equations.evaluate()[1])

    def finer(self) -> tuple[Mesh, Transfer]:
        return finer(self.mesh)

    def _prolong_flow(self) -> Prolonged:
        mesh, transfer = self.finer()
        self._held.callback(self._problem.discard, "once")
        self._held.callback(vars(self).pop, "_system", None)
        fine = self._problem.open("once", mesh, transfer.fields(self.fields))
        self._fine = self._held.enter_context(fine)
        self._start, (self._residual, values) = fine.state, fine.evaluate()
        return Prolonged(transfer, fine.in_cells(self._residual), values)

    def _as_prolonged(self) -> Equations:
        """Return the finer mesh's equations, put back at the prolonged flow."""
        self.open_fine()
        self._fine.state = self._start
        return self._fine

    def _solve_own(self) -> Floats:
        self._own.close()
        return levels.as_it_is(self._own).adjoints

    @cached_property
    def _system(self) -> LinearSystem:
        return newton.linearise(self._as_prolonged())

    def fine_adjoints(self, start: Floats | None = None, steps: int = 0) -> Floats:
        system, goals = self._system, range(len(self.values))
        if start is None:
            found = [system.adjoint(i, _TOLERANCE) for i in goals]
        else:
            found = [system.smooth_adjoint(i, start[i].ravel(), steps) for i in goals]
        adjoints = np.array([self._fine.in_cells(one) for one in found])
        adjoints[:, self._fine.algebraic()] = 0
        return adjoints

    def adjoint_residuals(self, adjoints: Floats) -> Floats:
        found = [self._system.adjoint_residual(i, one.ravel()) for i, one in enumerate(adjoints)]
        return np.array([self._fine.in_cells(one) for one in found])

    def newton_step(self) -> Floats:
        step = self._system.solve(-self._residual, _TOLERANCE)
        return self._fine.in_cells(step)

    def disturbed(self, change: Floats) -> tuple[Floats, Floats]:
        self.open_fine()
        state = self._start.copy()
        self._fine.in_cells(state)[:] += change
        self._fine.state = state
        self._fine.close()
        residual, values = self._fine.evaluate()
        return self._fine.in_cells(residual), values

    def steadied(self, adjoints: Floats) -> Floats:
        return levels.smoothed(self._as_prolonged(), adjoints, _SMOOTHING_STEPS)

    def scene(self) -> Scene:
        own, physics, axes = self._own, self._own.physics, self.mesh.space.axes
        scales, poly, n = own.scales(), self.mesh.poly, self.mesh.n_cells
        unit = np.eye(len(physics.unknowns))
        basis = unit[physics.columns(Role.PRESSURE) or physics.columns(Role.SCALAR)]
        if vector := physics.columns(Role.VELOCITY):
            basis = np.vstack([axes[:, physics.components(vector)] @ unit[vector], basis])
        velocity = self.fields["U"][:n] @ axes.T if "U" in self.fields else np.zeros((n, len(axes)))
        flux = np.abs(own.kernel.ask("flux"))
        through = np.bincount(poly.owner[: poly.n_internal], flux, n)
        through += np.bincount(poly.neighbour, flux, n)
        peclet = through / np.maximum(np.abs(own.diagonal()[:, 0]), 1e-300)

        given = np.array([goal.adjoint_on(self.mesh, poly.boundary_faces) for goal in own.goals])
        given[:, own.kernel.ask("fixed-value diffusivity") == 0] = np.nan

        transfer = self.prolonged.transfer
        sources = np.zeros((len(own.goals), *self.prolonged.residual.shape))
        for source, goal in zip(sources, own.goals, strict=True):
            for term, fine in zip(goal.terms(self.mesh), goal.terms(transfer.fine), strict=True):
                if goal.point is not None and isinstance(value := term.quantity, CellValue):
                    column = [(u.field, u.component) for u in physics.unknowns].index(
                        (value.field, value.component)
                    )
                    source[:, column] += self._probed(term, fine)
        return Scene(
            "incompressible" if physics.has_flow else "scalar",
            transfer,
            basis,
            self.flow / own.in_cells(scales.state),
            own.in_cells(scales.residual),
            velocity,
            peclet,
            given @ axes.T if physics.has_flow else given[..., :1],
            sources * own.in_cells(scales.state / scales.residual)[transfer.parent],
        )

    def _probed(self, term: Term, fine: Term) -> Floats:
        """Return what a probe weighs each child by, less an even part of its parent's weight."""
        transfer = self.prolonged.transfer
        own = np.bincount(term.places, term.weights, self.mesh.n_cells)
        found = np.bincount(fine.places, fine.weights, len(transfer.parent))
        even = (own / np.bincount(transfer.parent, minlength=len(own)).clip(1))[transfer.parent]
        return np.asarray(found - even)

    def indicator(self, adjoints: Floats) -> Floats:
        own, prolonged = self._own, self.prolonged
        links = own.kernel.ask("flux"), own.diagonal()
        parts = (own.physics, prolonged.transfer, self.flow, prolonged.residual)
        found = [indicator.of_cells(*parts, one, *links) for one in adjoints]
        return np.array([indicator.smooth(self.mesh, one) for one in found])

    def evidence(self, errors: Floats) -> dict[str, Any]:
        return {"skewed": float(errors @ indicator.skewness(self.mesh))}

    def pack(self, errors: Floats, adjoints: Floats) -> Estimate:
        parts = (self.prolonged.transfer, self.flow, self.prolonged.residual, adjoints)
        return openfoam.pack(errors, self._own.physics, *parts)

    def solved(self, adjoint: str | None) -> Estimate:
        self.release()
        self._own.state = self._state
        if cheaper := _CHEAPER.get(adjoint or ""):
            return cheaper(self._problem, self._own)
        return openfoam.estimate(self._problem, self._own, adjoint)
