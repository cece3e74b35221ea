"""Goals as OpenFOAM's own function objects give them, inside a running solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.base import Goal
from foamadapt.goals.function_objects import FunctionObject
from foamadapt.goals.quantities import Term
from foamadapt.mesh.forest import Mesh

if TYPE_CHECKING:
    import pandas as pd

PREFIX = "foamadapt"

_AT_REST = 1e-4  # what a goal may still lack of its converged value, over its size


@dataclass(frozen=True)
class Monitor:
    """A goal, as the sum of some function objects. `body` holds the patches of a load."""

    number: int
    name: str
    objects: Sequence[FunctionObject]
    note: str
    body: Sequence[int]
    prefix: str = f"{PREFIX}Goal"

    @property
    def proxy(self) -> Term | None:
        """What it gives, if that is not the goal."""
        return next((one.proxy for one in self.objects if one.proxy), None)

    def functions(self, every: int = 1) -> str:
        """They run `every` so many steps; with 0, whenever the solver writes."""
        when = f"timeStep; writeInterval {every}" if every else "writeTime"
        each = f"writeControl {when}; executeControl {when.replace('writeI', 'executeI')}; log no;"
        return "".join(
            f"{self._object(i)} {{ {one.entries} {each} }}\n" for i, one in enumerate(self.objects)
        )

    def read(self, folder: Path) -> "pd.Series[float]":
        """Return the values by time, from the output of one run of the solver."""
        import pandas as pd

        parts = [pd.Series(x[:, 1], x[:, 0]).groupby(level=0).last() for x in self._tables(folder)]
        return pd.concat(parts, axis=1).dropna().sum(axis=1).astype(float)

    def values(self, folder: Path) -> Floats:
        """Return them in their order. A steady solver's clock may hardly move."""
        tables = self._tables(folder)
        return np.asarray(sum(x[: min(map(len, tables)), 1] for x in tables))

    def _tables(self, folder: Path) -> list[Floats]:
        return [one.read(folder / self._object(i)) for i, one in enumerate(self.objects)]

    def _object(self, index: int) -> str:
        return f"{self.prefix}{self.number}_{index}"


@dataclass(frozen=True)
class Watch:
    """Keeps the monitors' values over a steady solve. A `patient` one waits for them to rest."""

    monitors: Mapping[int, Monitor]
    every: int
    patient: bool = False
    history: dict[int, list[float]] = field(default_factory=dict)

    @property
    def functions(self) -> str:
        return "".join(monitor.functions(self.every) for monitor in self._own())

    def collect(self, output: Path, iterations: int) -> None:
        """A solver that was stopped may have got further than its `iterations`."""
        for monitor in self._own():
            values = monitor.values(output)[: iterations // self.every]
            self.history.setdefault(monitor.number, []).extend(values.tolist())

    def at(self, output: Path, iteration: int) -> list[float]:
        """Return the values after an iteration of a solver that still runs, or else NaN."""
        rows = (monitor.values(output)[iteration // self.every - 1 :] for monitor in self._own())
        return [float(values[0]) if len(values) else np.nan for values in rows]

    def _own(self) -> list[Monitor]:
        return [replace(monitor, prefix=f"{PREFIX}Watch") for monitor in self.monitors.values()]

    def drifting(self) -> str:
        """Name a goal that is still on its way to another value, if there is one."""
        moving = (i for i, values in self.history.items() if self.patient and _drifts(values))
        return next((self.monitors[i].name for i in moving), "")


def _drifts(values: Sequence[float]) -> bool:
    """Extrapolate the changes over the last two fifths, by Aitken's rule."""
    if (span := len(values) // 5) < 2:
        return False
    before, last = np.diff(values[-1 - 2 * span :: span])
    if abs(last) <= 0.9 * np.ptp(values[-1 - span :]):  # it swings, or it is noise
        return False
    rate = min(abs(last / before), 0.9) if before * last > 0 else 0.5
    size = max(abs(values[-1]), 0.01 * float(np.ptp(values)))
    return bool(abs(last) * rate / (1 - rate) > _AT_REST * size)


def of(goals: Sequence[Goal], case: Case, mesh: Mesh, steady: bool = True) -> dict[int, Monitor]:
    """Return the monitors of those goals that have one, by the goals' numbers."""
    return {
        i: Monitor(i, goal.name, objects, goal.note, goal.body)
        for i, goal in enumerate(goals)
        if (objects := goal.function_objects(case, mesh, steady))
    }
