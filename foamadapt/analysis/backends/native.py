"""The case's own solver, as a black box."""

from dataclasses import replace
from typing import Self

from foamadapt.analysis.backends.base import BlackBox
from foamadapt.errors import SolverError
from foamadapt.flow import native
from foamadapt.flow.openfoam.problem import Problem, cannot_run
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.goals import native_goals
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings


class Native(BlackBox):
    regrades = True

    @classmethod
    def takes(cls, case: Case) -> bool:
        return True

    @classmethod
    def of(
        cls, command: str, problem: Problem, root: Mesh, settings: Settings, notes: list[str]
    ) -> Self | None:
        backend = super().of(command, problem, root, settings, notes)
        native_goals.check(problem.case, problem.goals)
        return backend

    @property
    def pinned(self) -> Settings:
        compressible = self.problem.case.is_compressible
        return replace(self.settings, solver="stock") if compressible else self.settings

    def solve(self, mesh: Mesh, start: Fields | None, name: str) -> native.Solution:
        try:
            found = native.solve(self.problem, mesh, start, name)
        except SolverError as error:
            raise (error if start else cannot_run(self.problem.case, error)) from None
        if name != "solved":
            self.problem.discard(name)
        return found
