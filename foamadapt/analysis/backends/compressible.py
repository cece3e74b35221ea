"""foamadapt's compressible solver, and its adjoint."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from foamadapt.analysis import estimators
from foamadapt.analysis.backends.base import Linearised, WithAdjoint, needing_adjoint
from foamadapt.analysis.cycle import Cycle
from foamadapt.errors import InputError
from foamadapt.estimation import compressible
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.estimation.two_level_compressible import CompressibleTwoLevel
from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem, pose
from foamadapt.flow.compressible.properties import UnsupportedError
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.applications import OF_GASES
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings


@dataclass(frozen=True, eq=False)
class Compressible(WithAdjoint):
    most_aspect: ClassVar[float] = 300.0
    least_layers: ClassVar[int] = 0

    own: CompressibleProblem

    @classmethod
    def takes(cls, case: Case) -> bool:
        return case.application in OF_GASES

    @classmethod
    def kept_walls(cls, command: str, case: Case, settings: Settings) -> list[str]:
        return (
            []
            if _is_forced(command, case, settings)
            else super().kept_walls(command, case, settings)
        )

    @classmethod
    def of(
        cls, command: str, problem: Problem, root: Mesh, settings: Settings, notes: list[str]
    ) -> Self | None:
        case, name = problem.case, problem.case.application
        if settings.solver == "stock" and command != "solve":
            if name == "rhoCentralFoam":
                raise InputError(
                    "--solver stock: rhoCentralFoam steps through time, and has no steady state. "
                    "Drop that option, or use 'foamadapt transient'."
                )
            return None
        forced, instead = _is_forced(command, case, settings), f"So {name} solves this case."
        schemes = settings.flux or "roe", settings.order or 2
        try:
            own = pose(case, root, problem.goals, *schemes, settings.np)
        except UnsupportedError as error:
            if forced:
                raise
            notes.append(f"{error} {instead}")
            return None
        doubts = list(own.misgivings())
        if doubts and not forced:
            notes.append(f"{' '.join(doubts)} {instead} --solver newton overrides that.")
            return None
        notes += [
            f"The values are those of {own.solver}, for the steady flow. {name} has other schemes, "
            "so its mesh error on the same mesh will differ.",
            *doubts,
        ]
        # Two meshes reach a tolerance sooner than three, though with more cells.
        usual = "coarse" if command == "adapt" or settings.vary else None
        asked = None if command == "solve" else settings.adjoint
        estimator = estimators.choose(asked or usual, own, "compressible", root)
        return cls(command, problem, settings, own, estimator=estimator)

    @property
    def physics(self) -> str:
        return "compressible"

    @property
    def walls(self) -> list[str]:
        return [c.patch.name for c in self.own.setup.conditions if c.kind == Kind.NO_SLIP]

    @property
    def field_names(self) -> list[str]:
        return [*self.own.setup.start, "rho", "Ma"]

    @property
    def usual_fields(self) -> tuple[str, ...]:
        return ("Ma",)

    @property
    def pinned(self) -> Settings:
        return replace(self.settings, solver="newton", np=self.settings.np or 1)

    def viscosity(self, fields: Fields) -> Floats:
        return np.asarray(self.own.setup.gas.viscosity(fields["T"]) / fields["rho"])[:, 0]

    def diffusivities(self, fields: Fields) -> dict[str, Floats | float | None]:
        gas = self.own.setup.gas
        mu, heat = gas.viscosity(fields["T"][:, 0]), gas.constant * gas.gamma / (gas.gamma - 1)
        return {"U": mu, "T": mu * heat / gas.prandtl}

    def bytes_needed(self, mesh: Mesh, adjoint: str | None) -> int:
        return compressible.bytes_needed(self.own, mesh, adjoint)

    @contextmanager
    def solve(self, mesh: Mesh, start: Fields | None, last: Cycle | None) -> Iterator[Linearised]:
        flow, states, solved = self.own.solve(mesh, start)
        with flow:
            if self.writes:
                self.own.write(flow, states, self.problem.solved_fields.parent)
            with CompressibleTwoLevel(self.own, flow, states) as problem:
                yield problem, solved, flow.unpack(states)

    @contextmanager
    def reopen(self, mesh: Mesh, fields: Fields) -> Iterator[TwoLevel]:
        with Flow(self.own.setup, mesh) as flow:
            flow.residual(states := flow.pack(fields))
            with CompressibleTwoLevel(self.own, flow, states) as problem:
                yield problem


def _is_forced(command: str, case: Case, settings: Settings) -> bool:
    """Tell whether no other backend will do."""
    asked = needing_adjoint(command, settings) or settings.flux or settings.order
    return case.application == "rhoCentralFoam" or bool(asked)
