"""The three ways to solve a case and to judge its goals, and which of them a run takes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from foamadapt.analysis import estimators
from foamadapt.analysis.cycle import Comparison, Cycle
from foamadapt.analysis.ensemble import Ensemble
from foamadapt.analysis.estimators import Judge
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import compressible, estimator, frozen, history, native, singular
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.estimation.two_level_compressible import CompressibleTwoLevel
from foamadapt.estimation.two_level_openfoam import OpenFoamTwoLevel
from foamadapt.flow import work
from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem, pose
from foamadapt.flow.compressible.properties import UnsupportedError
from foamadapt.flow.openfoam.physics import check_stress_model, frozen_model
from foamadapt.flow.openfoam.problem import Problem, Solved
from foamadapt.foam.applications import OF_GASES, WITH_ADJOINT
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import coefficients, native_goals
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings

_LEAST_FROZEN_CYCLES = 3
_HALVINGS, _SLIGHT = 10, 0.01  # of the cells at a singular edge; of the goal
_SETTLED = 2e-5  # the scaled residual of a turbulent flow whose solver did not stall

_Solution = tuple[TwoLevel, Solved, Fields]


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
class Method:
    """`run` leaves the solved fields in `problem.solved_fields`, at least if it `writes`."""

    # What a new mesh may be like. OpenFOAM's schemes need cells that stand nearly square.
    most_aspect: ClassVar[float] = 3.0
    least_layers: ClassVar[int] = 1

    command: str
    problem: Problem
    settings: Settings
    judges: bool = field(default=True, kw_only=True)
    writes: bool = field(default=True, kw_only=True)

    @property
    def least_cycles(self) -> int:
        """How many cycles it takes to show convergence."""
        return 1

    @property
    def walls(self) -> list[str]:
        """The patches that have a boundary layer."""
        return [patch.name for patch in self.problem.case.mesh.patches if patch.type == "wall"]

    def viscosity(self, fields: Fields) -> Floats | float | None:
        """Return the kinematic viscosity, if it is known."""
        return native_goals.constant(self.problem.case, "nu")

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        raise NotImplementedError

    def diffusivities(self, fields: Fields) -> dict[str, Floats | float | None]:
        """Return the molecular ones of U and T in the goals' units, as far as they are known."""
        case = self.problem.case
        if coefficients.has_density(case):
            return {}
        return {"U": self.viscosity(fields), "T": native_goals.diffusivity(case)}

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        found = self._run(mesh, start, earlier)
        if found.estimates:
            boundary = singular.Boundary(self.problem.case, mesh, found.fields)
            known, goals = self.diffusivities(found.fields), self.problem.goals
            found.estimates = tuple(
                self._allowing_for(boundary.singularity(goal, known), i, found.estimates[i])
                for i, goal in enumerate(goals)
            )
        return found

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        raise NotImplementedError

    def _allowing_for(
        self, found: singular.Singularity | None, number: int, goal: GoalEstimate
    ) -> GoalEstimate:
        """The bar takes in ten more halvings. A goal has no limit unless they hardly matter."""
        at_a_point = self.problem.goals[number].point is not None
        # In turbulent flow the molecular part is too small to be guessed from the goal's change.
        if not found or (
            found.growth is None and self.problem.case.turbulence_model and not at_a_point
        ):
            return goal
        rest = _HALVINGS * abs(found.growth or goal.refined_value - goal.value)
        slight = _SLIGHT * abs(goal.value)
        if self.settings.tol:
            slight = min(slight, self.settings.tolerance(number, goal.corrected) / 2)
        goal = replace(goal, error_bar=goal.error_bar + rest, growth=found.growth)
        if found.growth is None or rest > slight:
            return replace(goal, singularity=found.place, no_limit=True, too_coarse=True)
        return replace(goal, singularity=found.place) if rest > 0.1 * goal.error_bar else goal


@dataclass(frozen=True, eq=False)
class WithAdjoint(Method):
    judge: Judge = field(kw_only=True)

    @property
    def doubts(self) -> dict[str, bool]:
        """What `history.reconcile` must allow for."""
        raise NotImplementedError

    def solve(
        self, mesh: Mesh, start: Fields | None, last: Cycle | None
    ) -> AbstractContextManager[_Solution]:
        raise NotImplementedError

    def reopen(self, mesh: Mesh, fields: Fields) -> AbstractContextManager[TwoLevel]:
        """Take a solved flow up again."""
        raise NotImplementedError

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began, before = time.perf_counter(), work.spent()
        past = [done.estimates for done in earlier]
        with self.solve(mesh, start, earlier[-1] if earlier else None) as (pair, solved, fields):
            seconds, solving = time.perf_counter() - began, work.spent() - before
            found = Findings(solved, fields, tuple(pair.values.tolist()), seconds)
            if not self.judges or self.command == "solve":
                return found
            judged = self._judge_for(found.values, past).estimate(pair)
        costs = work.spent() - before - solving, time.perf_counter() - began - seconds
        found.arrays = {"indicator": judged.indicator, "adjoint": judged.adjoint}
        found.detail, found.cost = judged.detail, costs[0] / solving
        found.estimates = history.reconcile(judged.goals, past, **self.doubts)
        if others := self.judge.comparisons(judged, partial(self.reopen, mesh, fields)):
            found.comparisons = tuple(
                replace(r, cost=r.cost and r.cost / solving, time=r.time and r.time / seconds)
                for r in (estimators.comparison("fine", judged, judged, *costs), *others)
            )
        return found

    def _judge_for(self, values: Sequence[float], past: history.Past) -> Judge:
        """Two meshes will do, once three have pinned the answers down well enough."""
        settings = self.settings
        if self.judge.asked or settings.adjoint or settings.vary or not settings.tol:
            return self.judge
        for i, value in enumerate(values):
            known = history.from_three_meshes(past, i)
            if not known or not history.suffices(
                known, value, settings.tolerance(i, known.corrected)
            ):
                return self.judge
        return Judge("coarse", {})


class ByAdjoint(WithAdjoint):
    """OpenFOAM's own equations, and their adjoint."""

    @property
    def doubts(self) -> dict[str, bool]:
        return {"frozen": frozen_model(self.problem.case) is not None}

    @property
    def least_cycles(self) -> int:
        return _LEAST_FROZEN_CYCLES if frozen_model(self.problem.case) else 1

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return estimator.bytes_needed(self.problem, mesh, adjoint)

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        """A frozen model runs on the split mesh in the first cycle, and in any that may be last."""
        found, settings = super()._run(mesh, start, earlier), self.settings
        goals = found.estimates
        if goals and self.problem.physics.frozen and not settings.vary:
            met = (g.bound <= settings.tolerance(i, g.corrected) for i, g in enumerate(goals))
            if not earlier or (len(earlier) + 1 >= self.least_cycles and all(met)):
                found.estimates = frozen.with_model(self.problem, mesh, found.fields, goals)
        return found

    @contextmanager
    def solve(self, mesh: Mesh, start: Fields | None, last: Cycle | None) -> Iterator[_Solution]:
        use_newton = self.command == "solve" or self.settings.solver == "newton"
        promising = (
            self.settings.solver != "stock" and last is not None and self._suits_newton(last)
        )
        equations, solved = self.problem.solve(mesh, start, use_newton, promising)
        with equations, OpenFoamTwoLevel(self.problem, equations) as pair:
            yield pair, solved, pair.fields

    def _suits_newton(self, last: Cycle) -> bool:
        """A turbulent flow that settled gets one try, on the second mesh, where that is cheap."""
        settled = last.number == 0 and last.residual < _SETTLED
        turbulent = bool(self.problem.physics.turbulence)
        return last.solver == self.problem.both_solvers or (turbulent and settled)

    @contextmanager
    def reopen(self, mesh: Mesh, fields: Fields) -> Iterator[TwoLevel]:
        with self.problem.reopen("again", mesh, fields) as equations:
            equations.settle()
            with OpenFoamTwoLevel(self.problem, equations) as pair:
                yield pair
        self.problem.discard("again")


@dataclass(frozen=True, eq=False)
class ByGas(WithAdjoint):
    """foamadapt's compressible solver, and its adjoint."""

    most_aspect: ClassVar[float] = 300.0
    least_layers: ClassVar[int] = 0

    gas: CompressibleProblem

    @property
    def doubts(self) -> dict[str, bool]:
        return {"shocks": True}

    @property
    def walls(self) -> list[str]:
        return [c.patch.name for c in self.gas.setup.conditions if c.kind == Kind.NO_SLIP]

    def viscosity(self, fields: Fields) -> Floats:
        return np.asarray(self.gas.setup.gas.viscosity(fields["T"]) / fields["rho"])[:, 0]

    def diffusivities(self, fields: Fields) -> dict[str, Floats | float | None]:
        gas = self.gas.setup.gas
        mu, heat = gas.viscosity(fields["T"][:, 0]), gas.constant * gas.gamma / (gas.gamma - 1)
        return {"U": mu, "T": mu * heat / gas.prandtl}

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return compressible.bytes_needed(self.gas, mesh, adjoint)

    @contextmanager
    def solve(self, mesh: Mesh, start: Fields | None, last: Cycle | None) -> Iterator[_Solution]:
        flow, states, solved = self.gas.solve(mesh, start)
        with flow:
            if self.writes:
                self.gas.write(flow, states, self.problem.solved_fields.parent)
            with CompressibleTwoLevel(self.gas, flow, states) as pair:
                yield pair, solved, flow.unpack(states)

    @contextmanager
    def reopen(self, mesh: Mesh, fields: Fields) -> Iterator[TwoLevel]:
        with Flow(self.gas.setup, mesh) as flow:
            flow.residual(states := flow.pack(fields))
            with CompressibleTwoLevel(self.gas, flow, states) as pair:
                yield pair


class ByMeshes(Method):
    """The case's own solver alone, on nested meshes."""

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return native.bytes_needed(mesh)

    def _run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began = time.perf_counter()
        try:
            own = native.solve(self.problem, mesh, start)
        except SolverError as error:
            if start is not None:
                raise
            raise SolverError(
                f"Stock {self.problem.case.application} cannot run this case, so nothing was "
                f"adapted. Mend the case until it runs by itself. {error}"
            ) from None
        seconds, past = time.perf_counter() - began, [(c.cells, c.estimates) for c in earlier]
        found = Findings(own.solved, own.fields, tuple(own.values.tolist()), seconds)
        if self.judges:
            alone = self.command == "estimate"
            found.estimates, found.notes = native.estimate(self.problem, own, past, alone)
        return found


def choose(
    command: str, problem: Problem, root: Mesh, settings: Settings
) -> tuple[Method, list[str]]:
    """Return the method, and what the user should know of it."""
    name, adjoint = problem.case.application, None if command == "solve" else settings.adjoint
    notes: list[str] = []
    if name in OF_GASES:
        gas, notes = _pose_gas(command, problem, root, settings)
        if gas:
            # Two meshes reach a tolerance sooner than three, though with more cells.
            usual = "coarse" if command == "adapt" or settings.vary else None
            judge = estimators.choose(adjoint or usual, problem, gas, root)
            return ByGas(command, problem, settings, gas, judge=judge), notes
    if settings.flux or settings.order:
        raise InputError(
            f"--flux and --order are for foamadapt's compressible solver, and {name} solves this "
            "case with the schemes in system/fvSchemes. Drop them."
        )
    if name in WITH_ADJOINT:
        try:
            check_stress_model(problem.case)
            notes = [] if command == "solve" else problem.notes
        except InputError:  # the case has something that the adjoint cannot represent
            if settings.indicator in (None, "adjoint"):
                raise
        else:
            judge = estimators.choose(adjoint, problem, None, root)
            return ByAdjoint(command, problem, settings, judge=judge), notes
    if option := _needing_adjoint(command, settings):
        raise InputError(
            f"{option} needs an adjoint, and there is none for this {name} case. Run "
            "'estimate' or 'adapt' with an indicator such as --indicator interpolation:U."
        )
    native_goals.check(problem.case, problem.goals)
    return ByMeshes(command, problem, settings), notes


def must_be_gas(command: str, case: Case, settings: Settings) -> bool:
    """Tell whether only the compressible solver will do."""
    asked = _needing_adjoint(command, settings) or settings.flux or settings.order
    return case.application == "rhoCentralFoam" or (case.application in OF_GASES and bool(asked))


def _needing_adjoint(command: str, settings: Settings) -> str | None:
    options = (
        (command == "solve", "'foamadapt solve'"),
        (settings.solver == "newton", "--solver newton"),
        (settings.adjoint, f"--adjoint {settings.adjoint}"),
        (settings.indicator == "adjoint", "--indicator adjoint"),
    )
    return next((option for asked, option in options if asked), None)


def _pose_gas(
    command: str, problem: Problem, root: Mesh, settings: Settings
) -> tuple[CompressibleProblem | None, list[str]]:
    case, name = problem.case, problem.case.application
    if settings.solver == "stock" and command != "solve":
        if name == "rhoCentralFoam":
            raise InputError(
                "--solver stock: rhoCentralFoam steps through time, and has no steady state to "
                "judge. Drop that option, or use 'foamadapt transient'."
            )
        return None, []
    forced, instead = must_be_gas(command, case, settings), f"So {name} solves this case."
    try:
        gas = pose(
            case, root, problem.goals, settings.flux or "roe", settings.order or 2, settings.np
        )
    except UnsupportedError as error:
        if forced:
            raise
        return None, [f"{error} {instead}"]
    doubts = list(gas.misgivings())
    if doubts and not forced:
        return None, [f"{' '.join(doubts)} {instead} --solver newton overrides that."]
    return gas, [
        f"The values are those of {gas.solver}, for the steady flow. {name} has other schemes, so "
        "its mesh error on the same mesh will differ.",
        *doubts,
    ]
