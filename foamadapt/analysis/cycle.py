"""What one cycle leaves in the run folder: all that a report or a resumed run needs."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.analysis.ensemble import Ensemble
from foamadapt.estimation.estimates import GoalEstimate
from foamadapt.foam.checksum import of_values
from foamadapt.runs import stored
from foamadapt.runs.folder import RunFolder

FIELD = "field:"  # before the name of a solved field among the arrays
_RECORD, _ARRAYS = "cycle.json", "arrays.npz"
_FORMAT_1 = {"spread": "ensemble", "rivals": "comparisons"}  # its names for these

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Comparison:
    """An estimator beside the fine adjoint, with a change and an overlap for each goal.

    A change is the goal's with one split. `cost` and `time` are over those of the solve.
    """

    adjoint: str
    changes: Sequence[float] = ()
    overlaps: Sequence[float] = ()
    cost: float | None = None
    time: float | None = None
    failure: str = ""


@dataclass(frozen=True)
class Cycle:
    """`values` has one number for each goal. So has `estimates`, unless the run only solves.

    With an `ensemble` over many conditions, the rest is about the nominal one. `cost` is the
    estimate's work over the solve's.
    """

    number: int
    cells: int
    max_level: int
    solver: str
    residual: float
    values: tuple[float, ...]
    estimates: tuple[GoalEstimate, ...]
    seconds: Mapping[str, float]
    notes: tuple[str, ...]
    y_plus: Mapping[str, Sequence[float]] = field(default_factory=dict)  # min, mean, max
    ensemble: Ensemble | None = None
    cost: float | None = None
    comparisons: tuple[Comparison, ...] = ()
    mesh_notes: Sequence[str] = ()  # from the adaptor
    predicted: Sequence[float] = ()  # by the adaptor: each goal's error, with its bar

    @property
    def is_approximate(self) -> bool:
        """Whether a bar rests on an approximate adjoint."""
        samples = self.ensemble.samples if self.ensemble else ()
        goals = (*self.estimates, *(goal for sample in samples for goal in sample.estimates))
        return any(goal.short_cut for goal in goals)


def save(cycle: Cycle, arrays: Arrays, folder: Path) -> None:
    """The `folder` may already hold the solved fields, in `0`."""
    named: dict[str, Any] = dict(arrays)
    np.savez(folder / _ARRAYS, **named)
    files = stored.checksums(folder, _ARRAYS, "0")
    stored.write(folder / _RECORD, {**asdict(cycle), "files": files})


def load(folder: Path) -> Cycle:
    record = stored.read(folder / _RECORD)
    if record.get("number") != int(folder.name):
        raise stored.damaged(folder / _RECORD)
    del record["files"]
    record = {_FORMAT_1.get(key, key): value for key, value in record.items()}
    record["estimates"] = tuple(GoalEstimate.of(goal) for goal in record["estimates"])
    record["values"], record["notes"] = tuple(record["values"]), tuple(record["notes"])
    record["ensemble"] = record["ensemble"] and Ensemble.of(record["ensemble"])
    record["comparisons"] = tuple(Comparison(**comparison) for comparison in record["comparisons"])
    return Cycle(**record)


def identity(folder: Path) -> int:
    """Return a number that tells a cycle from any other, even from one done in its place."""
    return of_values(stored.read(folder / _RECORD))


def load_all(folder: RunFolder, least: int = 0) -> list[Cycle]:
    count = max(len(list(folder.store.glob("[0-9][0-9][0-9]"))), least)
    return [load(folder.cycle_folder(i)) for i in range(count)]


def load_arrays(folder: Path) -> dict[str, NDArray[Any]]:
    return stored.arrays(stored.checked(folder / _RECORD, _ARRAYS))


def solved_fields(folder: Path) -> Path:
    return stored.checked(folder / _RECORD, "0")


def fields_in(arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {k.removeprefix(FIELD): v for k, v in arrays.items() if k.startswith(FIELD)}
