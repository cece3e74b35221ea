"""What one cycle leaves in the run folder: all that a report or a resumed run needs."""

import json
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.errors import InputError
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.study.sweep.spread import Spread

FORMAT = 1
FIELD = "field:"  # before the name of a solved field among the arrays

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Rival:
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

    With a `spread` over many conditions, the rest is about the nominal one. `cost` is the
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
    spread: Spread | None = None
    cost: float | None = None
    rivals: tuple[Rival, ...] = ()

    @property
    def is_rough(self) -> bool:
        """Whether a bar rests on a short cut."""
        samples = self.spread.samples if self.spread else ()
        goals = (*self.estimates, *(goal for sample in samples for goal in sample.estimates))
        return any(goal.short_cut for goal in goals)


def save(cycle: Cycle, arrays: Arrays, folder: Path) -> None:
    (folder / "cycle.json").write_text(json.dumps({"format": FORMAT, **asdict(cycle)}, indent=1))
    named: dict[str, Any] = dict(arrays)
    np.savez(folder / "arrays.npz", **named)


def load(folder: Path) -> Cycle:
    path = folder / "cycle.json"
    record = read_json(path)
    try:
        del record["format"]
        record["estimates"] = tuple(GoalEstimate(**goal) for goal in record["estimates"])
        record["values"], record["notes"] = tuple(record["values"]), tuple(record["notes"])
        record["spread"] = record.get("spread") and Spread.of(record["spread"])
        record["rivals"] = tuple(Rival(**rival) for rival in record.get("rivals", ()))
        return Cycle(**record)
    except (KeyError, TypeError):
        raise damaged(path) from None


def load_arrays(folder: Path) -> dict[str, NDArray[Any]]:
    try:
        with (folder / "arrays.npz").open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise damaged(folder / "arrays.npz") from None


def fields_in(arrays: Arrays) -> dict[str, NDArray[Any]]:
    return {k.removeprefix(FIELD): v for k, v in arrays.items() if k.startswith(FIELD)}


def read_json(path: Path) -> dict[str, Any]:
    """Read one of the run folder's records, and check its format."""
    try:
        record = json.loads(path.read_bytes())
        version = record["format"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    if version != FORMAT:
        raise InputError(f"{path} has format {version}, not {FORMAT}. Upgrade foamadapt.")
    return dict(record)


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing or damaged. Restore it, or start a new run.")
