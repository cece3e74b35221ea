"""The estimate from nested meshes, for any backend.

With a fine adjoint, the flow and the adjoints are solved on the mesh split once, and prolonged to
the mesh split twice. With a coarse one, they are prolonged from the mesh itself to that split once.
With none, the flow is solved on each.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import uncertainty
from foamadapt.estimation.estimates import Estimate, Evidence, GoalEstimate
from foamadapt.flow.status import status
from foamadapt.foam.polymesh import Floats


class Level(Protocol):
    """The goals' converged `values` on one mesh. `noise` bounds what they lack of that."""

    @property
    def values(self) -> Floats: ...

    @property
    def noise(self) -> Floats: ...


_Level = TypeVar("_Level", bound=Level)


@dataclass(frozen=True)
class Reading:
    """What a backend adds to a goal's `Evidence`, and to its `GoalEstimate`."""

    evidence: dict[str, Any]
    patch: str = ""  # where most of the boundary inconsistency arises
    place: str = ""  # where the error sits, if that is a point


class Hierarchy(ABC, Generic[_Level]):
    """A solved flow with the goals' `values`, and the way to the meshes above its own."""

    values: Floats

    @abstractmethod
    def own(self, adjoint: str) -> _Level: ...

    @abstractmethod
    def finer(self, below: _Level, name: str, solve_adjoint: bool) -> _Level: ...

    def coarser(self) -> _Level | None:
        """Return a mesh with cells of twice the size, if that is to be the third."""
        return None

    @abstractmethod
    def count(self, adjoint: str) -> int:
        """Return the number of meshes: 2 or 3."""

    @abstractmethod
    def examine(self, levels: Sequence[_Level]) -> tuple[list[Reading], Estimate]:
        """Return a reading for each goal, and an estimate that lacks only the goals."""


def estimate(meshes: Hierarchy[Any], adjoint: str, may_fall_back: bool = False) -> Estimate:
    """If the fine adjoint fails and it `may_fall_back`, a coarse one still guides the mesh."""
    try:
        try:
            return _estimate(meshes, adjoint, doubtful=False)
        except SolverError:
            if adjoint != "fine" or not may_fall_back:
                raise
        return _estimate(meshes, "coarse", doubtful=True)
    except SolverError as error:
        raise SolverError(f"The error cannot be estimated. {error}") from None


def _estimate(meshes: Hierarchy[Any], adjoint: str, doubtful: bool) -> Estimate:
    levels, coarser = [meshes.own(adjoint)], meshes.coarser()
    for name in ("once", "twice")[: 1 if coarser else meshes.count(adjoint) - 1]:
        status.debug(f"working on the mesh split {name}")
        levels.append(meshes.finer(levels[-1], name, adjoint == "fine" and name == "once"))
    readings, rest = meshes.examine(levels)
    goals: list[GoalEstimate] = []
    for i, reading in enumerate(readings):
        given = {key: np.asarray(x).tolist() for key, x in reading.evidence.items()}
        values = (given.pop("converged", levels[0].values[i]), *(x.values[i] for x in levels[1:]))
        values = (coarser.values[i], *values) if coarser else values
        found = Evidence(adjoint, tuple(map(float, values)), **given, coarser=bool(coarser))
        noise, doubt = found.noise + float(levels[-1].noise[i]), doubtful or found.doubtful
        goal = uncertainty.conclude(
            float(meshes.values[i]), replace(found, noise=noise, doubtful=doubt)
        )
        if not np.isfinite(goal.bound):
            raise SolverError("The flow diverged on the finer meshes.")
        place = reading.place if "low order" in goal.terms else ""
        goals.append(replace(goal, inconsistent_patch=reading.patch, singularity=place))
    return replace(rest, goals=tuple(goals))
