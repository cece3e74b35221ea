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

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Cycle:
    """`values` has one number for each goal. So has `estimates`, unless the run only solves.

    With a `spread` over many conditions, the rest is about the nominal one.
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
        return Cycle(**record)
    except (KeyError, TypeError):
        raise damaged(path) from None


def load_arrays(folder: Path) -> dict[str, NDArray[Any]]:
    try:
        with (folder / "arrays.npz").open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        raise damaged(folder / "arrays.npz") from None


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
