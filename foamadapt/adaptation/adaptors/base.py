"""What an adaptor is given, what it returns, and the budgets that hold for all of them."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np

from foamadapt.adaptation import marking
from foamadapt.analysis import cycle, messages
from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.single import Analysis
from foamadapt.analysis.stage import Map
from foamadapt.errors import SolverError
from foamadapt.foam import memory
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.result import Ending
from foamadapt.runs.settings import Settings

status = logging.getLogger("foamadapt.status")

_LEAST_GAIN = 0.25  # of the predicted one
_NO_MEMORY = "A finer mesh would not fit in the memory that this machine or job has free."
_OTHER_WAYS = "Try another --indicator, or --method uniform."
_NO_INDICATOR = (
    "The indicator is zero in every cell, so none can be chosen. Is the flow at rest, or the goal "
    f"fixed by a boundary condition or by symmetry? Then it needs no finer mesh. {_OTHER_WAYS}"
)
_NOT_FINITE = f"The indicator is not finite in some cells, so none can be chosen. {_OTHER_WAYS}"


class UnconvergedError(SolverError):
    """The iteration error on the new mesh is larger than the whole error on the last."""


@dataclass(frozen=True, eq=False)
class Request:
    """The last `mesh`, with its stored `arrays`. `excess` is each goal's error in tolerances.

    `failures` are the causes for which meshes that answered this request could not be used. The
    adaptor may leave the errors that it has `predicted` for its answer, one for each goal.
    """

    mesh: Mesh
    arrays: Arrays
    cycles: Sequence[Cycle]
    excess: Sequence[float]
    began: float
    mesh_of: Callable[[Cycle], Mesh]
    failures: list[str] = field(default_factory=list)
    predicted: list[float] = field(default_factory=list)

    @property
    def is_off_course(self) -> bool:
        """Whether each of the last two meshes fell far short of the gain that was predicted."""
        goal, last = int(np.argmax(self.excess)), self.cycles[-3:]
        errors = [
            (done.estimates[goal].bound, done.predicted[goal])
            for done in last[1:]
            if done.predicted
        ]
        if len(errors) < 2:
            return False
        before = (done.estimates[goal].bound for done in last)
        return all(
            old - new < _LEAST_GAIN * (old - due)
            for old, (new, due) in zip(before, errors, strict=False)
        )

    @cached_property
    def errors(self) -> Floats:
        """Shape (goals, cells), scaled so that a sum of 1 or less would be enough."""
        return marking.weigh(self.arrays["indicator"], self.excess)


@dataclass(frozen=True, eq=False)
class Change:
    """A mesh to solve on, its `start`, and the `map` that gave that. Making it took `seconds`."""

    mesh: Mesh
    start: Fields | None = None
    map: Map | None = None
    seconds: Mapping[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()
    again: bool = False  # whether its cycle takes the place of the last one
    predicted: Sequence[float] = ()  # each goal's error


@dataclass(frozen=True, eq=False)
class Adaptor(ABC):
    """`single` is the case's analysis, unless the solver is in Python. `root` is the first mesh."""

    uses_indicator: ClassVar[bool] = True

    settings: Settings
    single: Analysis | None
    root: Mesh

    @abstractmethod
    def next_mesh(self, request: Request, most_cells: int) -> tuple[Mesh, Map] | Ending | None:
        """Return the mesh and the map to it, or why there is none. None blames `most_cells`."""

    def cheaper_mesh(self, request: Request) -> tuple[Mesh, Map] | None:
        """The last mesh meets the tolerance. Return one of fewer cells that should too, if any."""
        return None

    def recover(self, request: Request, error: SolverError) -> Ending | None:
        """The new mesh could not be solved. Raise, end the run, or return None to try again."""
        if not isinstance(error, UnconvergedError):
            raise error
        return Ending("budget", str(error))

    def notes(self, request: Request) -> list[str]:
        """Return what the user should know of the mesh that was just made."""
        return []

    def change(self, request: Request) -> Change | Ending:
        status.debug("changing the mesh")
        if self.uses_indicator and not np.isfinite(request.arrays["indicator"]).all():
            return Ending("failed", _NOT_FINITE)
        if self.uses_indicator and not request.errors.any():
            return Ending("budget", _NO_INDICATOR)
        old = request.mesh
        room = memory.available() * old.n_cells // max(self._bytes(old, least=True), 1)
        most = self.settings.most_cells(old.space.dimension, self.root.n_cells)
        found = self.next_mesh(request, min(room, most))
        if isinstance(found, Ending):
            return found
        if found is None or found[0].n_cells > min(room, most):
            budget = messages.budget("--max-cells", most)
            return Ending("budget", _NO_MEMORY if room < most else budget)
        mesh, map = found
        if (need := self._bytes(mesh)) > memory.available():
            adjoint = self.settings.largest_adjoint
            return Ending("budget", messages.too_large(mesh.n_cells, need, adjoint))
        return self._to(request, mesh, map)

    def coarsening(self, request: Request) -> Change | None:
        found = self.cheaper_mesh(request)
        return found and self._to(request, *found)

    def _to(self, request: Request, mesh: Mesh, map: Map) -> Change:
        start = map(cycle.fields_in(request.arrays))
        seconds = {"mesh": time.perf_counter() - request.began}
        return Change(mesh, start, map, seconds, self.notes(request), predicted=request.predicted)

    def _bytes(self, mesh: Mesh, least: bool = False) -> int:
        return self.single.bytes_needed(mesh, least) if self.single else 0
