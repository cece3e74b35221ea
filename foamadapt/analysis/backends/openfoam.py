"""OpenFOAM's own equations, and their adjoint."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from typing import Self

from foamadapt.analysis import estimators
from foamadapt.analysis.backends.base import Findings, Linearised, WithAdjoint, refuse_schemes
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.estimators import Estimator
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import coarser, openfoam, uncertainty
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.estimation.two_level_openfoam import OpenFoamTwoLevel
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.applications import WITH_ADJOINT
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.solver import SCALAR_SOLVERS
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import finer
from foamadapt.physics import check_stress_model
from foamadapt.runs.settings import Settings

_LEAST_FROZEN_CYCLES = 3
_CONVERGED = 2e-5  # the scaled residual of a turbulent flow whose solver did not stall


class OpenFoam(WithAdjoint):
    order, regrades = 2, True

    @classmethod
    def takes(cls, case: Case) -> bool:
        return case.application in WITH_ADJOINT

    @classmethod
    def of(
        cls, command: str, problem: Problem, root: Mesh, settings: Settings, notes: list[str]
    ) -> Self | None:
        refuse_schemes(problem.case, settings)
        try:
            check_stress_model(problem.case)
            notes += [] if command == "solve" else problem.notes
        except InputError:  # the case has something that the adjoint cannot represent
            if settings.indicator in (None, "adjoint"):
                raise
            return None
        asked = None if command == "solve" else settings.adjoint
        estimator = estimators.choose(asked, problem, _physics(problem.case), root)
        return cls(command, problem, settings, estimator=estimator)

    @property
    def least_cycles(self) -> int:
        return _LEAST_FROZEN_CYCLES if self.problem.physics.frozen else 1

    @property
    def physics(self) -> str:
        return _physics(self.problem.case)

    @property
    def usual_fields(self) -> tuple[str, ...]:
        return ("T",) if self.physics == "scalar" else super().usual_fields

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return openfoam.bytes_needed(self.problem, mesh, adjoint)

    @contextmanager
    def solve(self, mesh: Mesh, start: Fields | None, last: Cycle | None) -> Iterator[Linearised]:
        use_newton = self.command == "solve" or self.settings.solver == "newton"
        promising = (
            self.settings.solver != "stock" and last is not None and self._suits_newton(last)
        )
        equations, solved = self.problem.solve(mesh, start, use_newton, promising)
        with equations, OpenFoamTwoLevel(self.problem, equations) as problem:
            yield problem, solved, problem.fields

    @contextmanager
    def reopen(self, mesh: Mesh, fields: Fields) -> Iterator[TwoLevel]:
        with self.problem.reopen("again", mesh, fields) as equations:
            equations.restore()
            with OpenFoamTwoLevel(self.problem, equations) as problem:
                yield problem
        self.problem.discard("again")

    def most_split_twice(self, dimension: int) -> float | None:
        settings = self.settings
        if settings.adjoint == "coarse" or (
            self.problem.physics.turbulence and not settings.adjoint
        ):
            return None
        usual = self.command == "adapt" and settings.until == "value" and not settings.adjoint
        return coarser.most_split_twice(dimension) if usual else inf

    def _estimate(self, estimator: Estimator, problem: TwoLevel, fields: Fields) -> Estimate:
        """A large mesh of blocks is not split twice, unless it is the user's and may be enough."""
        grid, mesh = problem.mesh.grid, problem.mesh
        large = mesh.n_cells > (self.most_split_twice(mesh.space.dimension) or inf)
        if grid and estimator is not self.estimator:
            return problem.solved("check")
        if grid and large and (grid.is_users or grid.merged()):
            with suppress(SolverError):
                found = problem.solved("coarse" if grid.is_users else "coarser")
                if not (grid.is_users and self._may_be_enough(mesh, found)):
                    return found
            with self.reopen(mesh, fields) as again:
                return estimator.estimate(again)
        return estimator.estimate(problem)

    def _may_be_enough(self, mesh: Mesh, found: Estimate) -> bool:
        """Tell whether only the width of a bar from two meshes fails the tolerance."""
        goals, settings = list(enumerate(found.goals)), self.settings
        near = all(
            abs(g.corrected - g.value) < settings.tolerance(i, g.corrected) for i, g in goals
        )
        met = all(settings.is_met(*goal) for goal in goals)
        return near and not met and openfoam.usual_adjoint(self.problem, mesh) == "fine"

    def _suits_newton(self, last: Cycle) -> bool:
        """A turbulent flow that converged gets one try, on the second mesh, where that is cheap."""
        converged = last.number == 0 and last.residual < _CONVERGED
        turbulent = bool(self.problem.physics.turbulence)
        return last.solver == self.problem.both_solvers or (turbulent and converged)

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        """A frozen model runs on the split mesh in the first cycle, and in any that may be last.

        Its own mesh error can be nearly all of the error, as where a point of transition moves.
        """
        found, settings = super()._run(mesh, start, earlier), self.settings
        if not (found.estimates and self.problem.physics.frozen) or settings.vary:
            return found
        met = (
            settings.error_of(g) <= settings.tolerance(i, g.corrected)
            for i, g in enumerate(found.estimates)
        )
        if earlier and not (len(earlier) + 1 >= self.least_cycles and all(met)):
            return found
        fine, transfer = finer(mesh)
        apart = replace(self.problem, scratch=self.problem.scratch / "model")
        try:
            equations, solved = apart.solve(fine, transfer.fields(found.fields), use_newton=False)
        except SolverError as error:
            raise SolverError(
                f"The error cannot be estimated. On the mesh split once: {error}"
            ) from None
        with equations:
            values = equations.evaluate()[1].tolist()
        self.problem.discard("model")
        found.estimates = tuple(map(uncertainty.with_turbulence_model, found.estimates, values))
        found.notes += tuple(f"On the mesh split once, {note}" for note in solved.notes)
        return found


def _physics(case: Case) -> str:
    return "scalar" if case.application in SCALAR_SOLVERS else "incompressible"
