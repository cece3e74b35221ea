"""What a run found, as the Python API returns it."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from foamadapt.errors import InputError
from foamadapt.runs import atomic, stored

if TYPE_CHECKING:
    import pandas as pd
Table: TypeAlias = "pd.DataFrame | list[dict[str, Any]]"
"""Plain rows spare a command the import of pandas, which takes as long as a small solve."""

HISTORY, CONDITIONS = "history.csv", "conditions.csv"
_RECORD = "result.json"
_FORMAT = 1  # users' programs read this file, so it only gains keys


@dataclass(frozen=True)
class Ending:
    status: str
    message: str


@dataclass(frozen=True)
class GoalResult:
    """`value` is the solver's number; the mesh-independent one is `corrected` ± `error_bar`.

    Those two are None after `solve`. `tolerance` is absolute, and None if none was given.
    `short_cut` names the estimator, if they come from an approximate adjoint.
    A goal with `no_limit` moves without end as the mesh is refined, and is `too_coarse` too.
    The `terms` add up to `error_bar`, and are worked out from the `evidence`. `order` is the
    observed order of convergence, where three meshes show one.
    """

    goal: str
    value: float
    corrected: float | None
    error_bar: float | None
    tolerance: float | None
    too_coarse: bool
    short_cut: str | None = field(default=None, kw_only=True)
    no_limit: bool = field(default=False, kw_only=True)
    terms: Mapping[str, float] = field(default_factory=dict, kw_only=True, hash=False)
    order: float | None = field(default=None, kw_only=True)
    evidence: Mapping[str, Any] | None = field(default=None, kw_only=True, hash=False, repr=False)


@dataclass(frozen=True)
class GoalHistory(GoalResult):
    """A goal of a transient run: its last `value`, and its course from `since` to `until`.

    `frequency` is None unless it swings regularly.
    """

    mean: float
    minimum: float
    maximum: float
    frequency: float | None
    since: float
    until: float


@dataclass(frozen=True)
class Result:
    """`status` is "converged", "budget", "done" or "failed". `history` has a row for each cycle.

    After a run over many conditions, `goals` are those of the nominal one, `range` is as in
    result.json, and `conditions` has the last cycle's samples.
    """

    folder: Path
    status: str
    message: str
    cells: int
    cycles: int
    seconds: float
    goals: tuple[GoalResult, ...]
    notes: tuple[str, ...]
    history: "pd.DataFrame" = field(repr=False, compare=False)
    range: Mapping[str, Any] | None = field(default=None, repr=False)

    @property
    def conditions(self) -> "pd.DataFrame | None":
        if not self.range:
            return None
        return _parsed(_table(self.folder, CONDITIONS, self.status), self.folder / CONDITIONS)

    @property
    def case(self) -> Path:
        """The OpenFOAM case on the last mesh."""
        return self.folder / "case"


class _ParsedOnUse:
    """Lets `Result.history` be given as the bytes of its file."""

    def __get__(self, result: Result | None, owner: type) -> Any:
        if result is None:
            return self
        if isinstance(content := vars(result)["history"], bytes):
            self.__set__(result, _parsed(content, result.folder / HISTORY))
        return vars(result)["history"]

    def __set__(self, result: Result, table: Any) -> None:
        vars(result)["history"] = table


Result.history = _ParsedOnUse()  # type: ignore[assignment]


def is_transient(found: Result) -> bool:
    return bool(stored.read(found.folder / _RECORD)["command"] == "transient")


def write(folder: Path, record: Mapping[str, Any], tables: Mapping[str, Table]) -> None:
    for name, table in tables.items():
        atomic.write_text(folder / name, _as_csv(table))
    stored.write(folder / _RECORD, {**record, "files": stored.checksums(folder, *tables)}, _FORMAT)


def read(folder: Path) -> Result:
    if not (folder / _RECORD).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {_RECORD}.")
    record = stored.read(folder / _RECORD)
    if "status" not in record:
        raise stored.damaged(folder / _RECORD)
    kind = GoalHistory if record["command"] == "transient" else GoalResult
    return Result(
        folder,
        record["status"],
        record["message"],
        record["cells"],
        record["cycles"],
        record["seconds"],
        tuple(kind(**goal) for goal in record["goals"]),
        tuple(record["notes"]),
        _table(folder, HISTORY, record["status"]),  # type: ignore[arg-type]
        record.get("range"),
    )


def edited_tables(folder: Path) -> list[Path]:
    edited = []
    for name in (name for name in (HISTORY, CONDITIONS) if (folder / name).is_file()):
        try:
            stored.checked(folder / _RECORD, name)
        except InputError:
            edited.append(folder / name)
    return edited


def _table(folder: Path, name: str, status: str) -> bytes:
    """Until a run has ended, its tables may be a step ahead of its record."""
    path = folder / name if status == "failed" else stored.checked(folder / _RECORD, name)
    try:
        return path.read_bytes()
    except OSError:
        raise stored.damaged(path) from None


def _parsed(content: bytes, path: Path) -> "pd.DataFrame":
    import pandas as pd

    try:
        return pd.read_csv(io.BytesIO(content))
    except ValueError:
        raise stored.damaged(path) from None


def _as_csv(table: Table) -> str:
    if not isinstance(table, list):
        return table.to_csv(index=False)
    columns = list(dict.fromkeys(key for row in table for key in row)) or ["cycle", "cells"]
    writer = csv.DictWriter(text := io.StringIO(), columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({key: x for key, x in row.items() if x == x} for row in table)  # not NaN
    return text.getvalue()
