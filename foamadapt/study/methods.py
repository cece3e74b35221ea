"""The three ways to solve a case and to judge its goals, and which of them a run takes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from foamadapt.adjoint.physics import frozen_model
from foamadapt.adjoint.problem import Problem, Solved
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import compressible, estimator, history, stock, stock_goals
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimator import Estimate, GoalEstimate
from foamadapt.foam.applications import OF_GASES, WITH_ADJOINT
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.gas.conditions import Kind
from foamadapt.gas.problem import GasProblem, pose
from foamadapt.gas.properties import UnsupportedError
from foamadapt.mesh.forest import Mesh
from foamadapt.study.cycle import Cycle
from foamadapt.study.settings import Settings
from foamadapt.study.sweep.spread import Spread

_LEAST_FROZEN_CYCLES = 3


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
    spread: Spread | None = None
    detail: Detail | None = None

    def add(self, judged: Estimate, earlier: Sequence[Cycle], **doubts: bool) -> None:
        self.arrays = {"indicator": judged.indicator, "adjoint": judged.adjoint}
        self.detail = judged.detail
        self.estimates = history.reconcile(judged.goals, [c.estimates for c in earlier], **doubts)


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
        return stock_goals.constant(self.problem.case, "nu")

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        raise NotImplementedError

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        raise NotImplementedError


class ByAdjoint(Method):
    """OpenFOAM's own equations, and their adjoint."""

    @property
    def least_cycles(self) -> int:
        return _LEAST_FROZEN_CYCLES if frozen_model(self.problem.case) else 1

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return estimator.bytes_needed(self.problem, mesh, adjoint)

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        problem, began = self.problem, time.perf_counter()
        use_newton = self.command == "solve" or self.settings.solver == "newton"
        equations, solved = problem.solve(mesh, start, use_newton)
        with equations:
            fields, values = equations.kernel.fields(), tuple(equations.evaluate()[1].tolist())
            found = Findings(solved, fields, values, time.perf_counter() - began)
            if self.judges and self.command != "solve":
                judged = estimator.estimate(problem, equations, self.settings.adjoint)
                found.add(judged, earlier, frozen=frozen_model(problem.case) is not None)
        return found


@dataclass(frozen=True, eq=False)
class ByGas(Method):
    """foamadapt's compressible solver, and its adjoint."""

    most_aspect: ClassVar[float] = 300.0
    least_layers: ClassVar[int] = 0

    gas: GasProblem

    @property
    def walls(self) -> list[str]:
        return [c.patch.name for c in self.gas.setup.conditions if c.kind == Kind.NO_SLIP]

    def viscosity(self, fields: Fields) -> Floats:
        return np.asarray(self.gas.setup.gas.viscosity(fields["T"]) / fields["rho"])[:, 0]

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return compressible.bytes_needed(self.gas, mesh, adjoint)

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        gas, began = self.gas, time.perf_counter()
        flow, states, solved = gas.solve(mesh, start)
        with flow:
            if self.writes:
                gas.write(flow, states, self.problem.solved_fields.parent)
            values = tuple(gas.values(flow, states).tolist())
            found = Findings(solved, flow.unpack(states), values, time.perf_counter() - began)
            if self.judges and self.command != "solve":
                found.add(
                    compressible.estimate(gas, flow, states, self.settings.adjoint),
                    earlier,
                    shocks=True,
                )
        return found


class ByMeshes(Method):
    """The case's own solver alone, on nested meshes."""

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return stock.bytes_needed(mesh)

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began = time.perf_counter()
        try:
            own = stock.solve(self.problem, mesh, start)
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
            found.estimates, found.notes = stock.estimate(self.problem, own, past, alone)
        return found


def choose(
    command: str, problem: Problem, root: Mesh, settings: Settings
) -> tuple[Method, list[str]]:
    """Return the method, and what the user should know of it."""
    name = problem.case.application
    notes: list[str] = []
    if name in OF_GASES:
        gas, notes = _pose_gas(command, problem, root, settings)
        if gas:
            return ByGas(command, problem, settings, gas), notes
    if settings.flux or settings.order:
        raise InputError(
            f"--flux and --order are for foamadapt's compressible solver, and {name} solves this "
            "case with the schemes in system/fvSchemes. Drop them."
        )
    if name in WITH_ADJOINT:
        try:
            return ByAdjoint(
                command, problem, settings
            ), [] if command == "solve" else problem.notes
        except InputError:  # the case has something that the adjoint cannot represent
            if settings.indicator in (None, "adjoint"):
                raise
    if option := _needing_adjoint(command, settings):
        raise InputError(
            f"{option} needs an adjoint, and there is none for this {name} case. Run "
            "'estimate' or 'adapt' with an indicator such as --indicator interpolation:U."
        )
    stock_goals.check(problem.case, problem.goals)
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
) -> tuple[GasProblem | None, list[str]]:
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
