"""What every backend does, and the two families: with an adjoint, and as a black box."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from typing import Any, ClassVar, Self

import numpy as np

from foamadapt.analysis import estimators
from foamadapt.analysis.cycle import Comparison, Cycle
from foamadapt.analysis.ensemble import Ensemble
from foamadapt.analysis.estimators import Estimator
from foamadapt.errors import InputError
from foamadapt.estimation import hierarchy, native, singular, uncertainty
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimates import Estimate, GoalEstimate
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.flow import work
from foamadapt.flow.native import Solution
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.flow.status import Solved
from foamadapt.foam import support, walls, written
from foamadapt.foam.applications import KNOWN
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import coefficients, native_goals
from foamadapt.mesh import staging
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings

Linearised = tuple[TwoLevel, Solved, Fields]


@dataclass(eq=False)
class Findings:
    """`arrays` has the "indicator" (goals, cells), and the "adjoint" if there is one."""

    solved: Solved
    fields: Fields
    values: tuple[float, ...]
    solving_seconds: float
    estimates: tuple[GoalEstimate, ...] = ()
    notes: tuple[str, ...] = ()
    arrays: dict[str, Any] = field(default_factory=dict)
    ensemble: Ensemble | None = None
    detail: Detail | None = None
    cost: float | None = None
    comparisons: tuple[Comparison, ...] = ()


@dataclass(frozen=True, eq=False)
class Backend(ABC):
    """`run` leaves the solved fields in `problem.solved_fields`, at least if it `writes`."""

    has_adjoint: ClassVar[bool] = False
    regrades: ClassVar[bool] = False  # whether its estimates follow a grading of blocks
    order: ClassVar[int] = 1  # at which a goal's error is sure to fall
    # What a new mesh may be like. OpenFOAM's schemes need cells that are nearly orthogonal.
    most_aspect: ClassVar[float] = 3.0
    least_layers: ClassVar[int] = 1

    command: str
    problem: Problem
    settings: Settings
    estimates: bool = field(default=True, kw_only=True)
    writes: bool = field(default=True, kw_only=True)

    @classmethod
    @abstractmethod
    def takes(cls, case: Case) -> bool:
        """Tell whether the case's application is one of this backend's."""

    @classmethod
    def check(cls, case: Case) -> list[str]:
        """Refuse a case that cannot be solved. Return what its user should know."""
        return support.check(case)

    @classmethod
    def kept_walls(cls, command: str, case: Case, settings: Settings) -> list[str]:
        """Return the walls whose cells keep their height by default."""
        return walls.with_wall_function(case)

    @classmethod
    @abstractmethod
    def of(
        cls, command: str, problem: Problem, root: Mesh, settings: Settings, notes: list[str]
    ) -> Self | None:
        """Return None to leave the case to the next backend. Add to the user's `notes`."""

    @property
    def least_cycles(self) -> int:
        """How many cycles it takes to show convergence."""
        return 1

    @property
    def physics(self) -> str:
        """Which models fit: "incompressible", "compressible" or "scalar"."""
        return "incompressible"

    @property
    def walls(self) -> list[str]:
        """The patches that have a boundary layer."""
        return [patch.name for patch in self.problem.case.mesh.patches if patch.type == "wall"]

    @property
    def field_names(self) -> list[str]:
        return list(self.problem.case.fields)

    @property
    def usual_fields(self) -> tuple[str, ...]:
        """Those to look at, if the user names none."""
        needs = KNOWN.get(self.problem.case.application)
        solved = needs.fields if needs else self.field_names
        return tuple(name for name in ("U", "Urel", "T") if name in solved) or tuple(
            self.field_names
        )

    @property
    def pinned(self) -> Settings:
        """Settings with which another condition of the case gets this backend too."""
        return self.settings

    def most_split_twice(self, dimension: int) -> float | None:
        """Return the cells of a regraded mesh past which its third mesh is a coarser one.

        None says that there is no third.
        """
        return 0

    def viscosity(self, fields: Fields) -> Floats | float | None:
        """Return the kinematic viscosity, if it is known."""
        return native_goals.constant(self.problem.case, "nu")

    def diffusivities(self, fields: Fields) -> dict[str, Floats | float | None]:
        """Return the molecular ones of U and T in the goals' units, as far as they are known."""
        if coefficients.has_density(self.problem.case):
            return {}
        return {"U": self.viscosity(fields), "T": native_goals.diffusivity(self.problem.case)}

    @abstractmethod
    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int: ...

    @abstractmethod
    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings: ...

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        found, case = self._run(mesh, start, earlier), self.problem.case
        if not (goals := list(found.estimates)):
            return found
        boundary, known = (
            singular.Boundary(case, mesh, found.fields),
            self.diffusivities(found.fields),
        )
        for i, goal in enumerate(self.problem.goals):
            edge = boundary.singularity(goal, known)
            # In turbulent flow the molecular part is too small to guess from the goal's change.
            if edge and (edge.growth or not case.turbulence_model or goal.point is not None):
                tolerance = (
                    self.settings.tolerance(i, goals[i].corrected) if self.settings.tol else inf
                )
                goals[i] = uncertainty.with_singularity(
                    goals[i], edge.place, edge.growth, tolerance
                )
        return replace(found, estimates=tuple(goals))


@dataclass(frozen=True, eq=False)
class WithAdjoint(Backend):
    has_adjoint: ClassVar[bool] = True

    estimator: Estimator = field(kw_only=True)

    @abstractmethod
    def solve(
        self, mesh: Mesh, start: Fields | None, last: Cycle | None
    ) -> AbstractContextManager[Linearised]: ...

    @abstractmethod
    def reopen(self, mesh: Mesh, fields: Fields) -> AbstractContextManager[TwoLevel]:
        """Take a solved flow up again."""

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began, before = time.perf_counter(), work.spent()
        with self.solve(mesh, start, earlier[-1] if earlier else None) as (problem, solved, fields):
            seconds, solving = time.perf_counter() - began, work.spent() - before
            found = Findings(solved, fields, tuple(problem.values.tolist()), seconds)
            if not self.estimates or self.command == "solve":
                return found
            own = self._estimate(self._estimator_for(mesh, found.values, earlier), problem, fields)
        costs = work.spent() - before - solving, time.perf_counter() - began - seconds
        found.arrays = {"indicator": own.indicator, "adjoint": own.adjoint}
        found.detail, found.cost = own.detail, costs[0] / solving
        found.estimates = tuple(
            uncertainty.reconcile(goal, _past(earlier, i), frozen=self.least_cycles > 1)
            for i, goal in enumerate(own.goals)
        )
        if own.contributions is not None:
            found.arrays["contribution"] = own.contributions
        if own.by_direction and self._needs_directions(found.estimates):
            found.arrays["by_direction"] = own.by_direction()
        if others := self.estimator.comparisons(own, partial(self.reopen, mesh, fields)):
            found.comparisons = tuple(
                replace(x, cost=x.cost and x.cost / solving, time=x.time and x.time / seconds)
                for x in (estimators.comparison("fine", own, own, *costs), *others)
            )
        return found

    def _estimate(self, estimator: Estimator, problem: TwoLevel, fields: Fields) -> Estimate:
        return estimator.estimate(problem)

    def _needs_directions(self, goals: Sequence[GoalEstimate]) -> bool:
        """Only a new grading does, and one that is refined evenly does not."""
        settings = self.settings
        if self.command != "adapt" or settings.coarsen:
            return True
        return any(
            "earlier cycle" not in goal.terms and not settings.is_met(i, goal)
            for i, goal in enumerate(goals)
        )

    def _estimator_for(
        self, mesh: Mesh, values: Sequence[float], earlier: Sequence[Cycle]
    ) -> Estimator:
        """Two meshes will do, once three have pinned the answers down well enough."""
        settings = self.settings
        if self.estimator.asked or settings.adjoint or settings.vary or not settings.tol:
            return self.estimator
        for i, value in enumerate(values):
            known = uncertainty.last_from_three(past := _past(earlier, i))
            if not known:
                return self.estimator
            tolerance = max(settings.tolerance(i, known.corrected), 1e-300)
            excess = (abs(value - known.corrected) + known.error_bar) / tolerance
            # A new grading is planned from the contributions, which a coarse adjoint blurs.
            on_course = uncertainty.is_on_course(known, past[-1], value, tolerance)
            if excess > 1 and not (on_course and (not mesh.grid or excess < uncertainty.NEAR_MISS)):
                return self.estimator
        return Estimator("coarse", {})


class BlackBox(Backend):
    """A solver that only solves. The bar comes from its solutions on nested meshes."""

    @abstractmethod
    def solve(self, mesh: Mesh, start: Fields | None, name: str) -> Solution:
        """Solve in the scratch folder `name`. For "solved", leave the fields in its folder `0`."""

    def solution(self, mesh: Mesh, fields: Fields, name: str) -> Solution:
        """Return the solution that has these converged cell values, for `solve` to return."""
        case, folder = self.problem.case, self.problem.scratch / name
        if name == "solved":
            staging.stage(case, mesh, folder)
            for key, values in fields.items():
                written.set_cells(folder / "0" / key, values)
        values = np.array([goal.evaluate(mesh, fields) for goal in self.problem.goals])
        return Solution(mesh, fields, values, 0 * values, Solved(case.application, 0.0))

    @classmethod
    def of(
        cls, command: str, problem: Problem, root: Mesh, settings: Settings, notes: list[str]
    ) -> Self | None:
        refuse_schemes(problem.case, settings)
        if option := needing_adjoint(command, settings):
            raise InputError(
                f"{option} needs an adjoint, and there is none for this {problem.case.application} "
                "case. Run 'estimate' or 'adapt' with an indicator such as --indicator "
                "interpolation:U."
            )
        return cls(command, problem, settings)

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return native.bytes_needed(mesh)

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began = time.perf_counter()
        own = self.solve(mesh, start, "solved")
        found = Findings(
            own.solved, own.fields, tuple(own.values.tolist()), time.perf_counter() - began
        )
        if self.estimates:
            meshes = native.Meshes(own, self.problem.goals, self.solve, self.command == "estimate")
            estimate = hierarchy.estimate(meshes, "none")
            cells, found.notes = [*(done.cells for done in earlier), mesh.n_cells], estimate.notes
            found.estimates = tuple(
                uncertainty.in_sequence(goal, _past(earlier, i), cells, mesh.space.dimension)
                for i, goal in enumerate(estimate.goals)
            )
        return found


def needing_adjoint(command: str, settings: Settings) -> str | None:
    options = (
        (command == "solve", "'foamadapt solve'"),
        (settings.solver == "newton", "--solver newton"),
        (settings.adjoint, f"--adjoint {settings.adjoint}"),
        (settings.indicator == "adjoint", "--indicator adjoint"),
    )
    return next((option for asked, option in options if asked), None)


def refuse_schemes(case: Case, settings: Settings) -> None:
    if settings.flux or settings.order:
        raise InputError(
            f"--flux and --order are for foamadapt's compressible solver, and {case.application} "
            "solves this case with the schemes in system/fvSchemes. Drop them."
        )


def _past(earlier: Sequence[Cycle], goal: int) -> list[GoalEstimate]:
    return [done.estimates[goal] for done in earlier]
