"""The run folder: claiming it, and keeping its files whole and up to date."""

import errno
import fcntl
import os
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from foamadapt.errors import FoamadaptError, InputError
from foamadapt.foam import writes
from foamadapt.study import cycle, result, stored, wording
from foamadapt.study.cycle import Cycle
from foamadapt.study.result import GoalResult
from foamadapt.study.settings import Settings
from foamadapt.study.sweep import records, verdict

_FULL = 65_536  # free bytes
STAGES = ("mesh", "solve", "estimate")
_ESTIMATE_COLUMNS = (
    "corrected",
    "error_bar",
    "iteration_error",
    "refined_value",
    "twice_refined_value",
    "too_coarse",
    "short_cut",
)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.store = path / "cycles"
        self.start = self.store / "start"
        self.scratch = self.store / "scratch"
        self.raw = self.store / "unexpanded"
        self.samples = self.store / "samples"
        self.failures = self.store / "failed"
        self.record = self.store / "run.json"

    def cycle_folder(self, number: int) -> Path:
        return self.store / f"{number:03d}"

    def cycles(self, least: int = 0) -> list[Cycle]:
        count = max(len(list(self.store.glob("[0-9][0-9][0-9]"))), least)
        return [cycle.load(self.cycle_folder(i)) for i in range(count)]

    def is_full(self) -> bool:
        return shutil.disk_usage(self.path).free < _FULL

    @contextmanager
    def room(self, go_on: str = "add --resume") -> Iterator[None]:
        """Name the file of a failed write. On a full disk OpenFOAM writes on, and fails later."""
        then = f"Finished work is kept: {go_on} to go on."
        try:
            with writes.explained(then):
                yield
        except (OSError, FoamadaptError) as error:
            number = getattr(error, "errno", None)
            if number not in writes.NO_ROOM and not self.is_full():
                raise
            last = writes.latest(self.path) or self.path
            shutil.rmtree(self.scratch, ignore_errors=True)
            if isinstance(error, writes.FileError) and number in writes.NO_ROOM:
                raise
            cause = error.__cause__
            name = writes.file_of(cause) if isinstance(cause, OSError) else last
            raise writes.failure(name, errno.ENOSPC, os.strerror(errno.ENOSPC), then) from None

    def remember(self, provenance: Mapping[str, Any]) -> None:
        files = stored.checksums(self.store, self.start.name, self.raw.name)
        stored.write(self.record, {**provenance, "files": files})

    def provenance(self) -> dict[str, Any]:
        record = stored.read(self.record)
        if not {"input_hash", "files"} <= set(record) or "status" in record:
            raise stored.damaged(self.record)
        del record["files"]
        return record

    def take_up(self) -> dict[str, Any] | None:
        """Return the provenance of the run that began here, if one did, and check its start."""
        if not self.record.exists() and not (self.path / "result.json").exists():
            return None
        for folder in (self.start, self.raw):
            stored.checked(self.record, folder.name)
        return self.provenance()

    def publish(
        self, status: str, message: str, settings: Settings, notes: Sequence[str], seconds: float
    ) -> None:
        """Write history.csv and result.json from the finished cycles."""
        cycles = self.cycles()
        columns = ["cycle", "cells"]
        rows = [_row(done, settings) for done in cycles]
        table = pd.DataFrame(rows, columns=list(rows[0]) if rows else columns)
        tables, provenance = {result.HISTORY: table}, self.provenance()
        record = {
            "status": status,
            "message": message,
            "cells": cycles[-1].cells if cycles else 0,
            "cycles": len(cycles),
            "seconds": round(seconds, 3),
            "goals": [asdict(goal) for goal in _goals(cycles[-1], settings)] if cycles else [],
            "notes": [*notes, *(cycles[-1].notes if cycles else ()), *wording.short_cuts(cycles)],
            "solver": cycles[-1].solver if cycles else None,
            "y_plus": _y_plus(cycles[-1]) if cycles else {},
            **provenance,
        }
        if cycles and cycles[-1].rivals:
            record["estimators"] = [asdict(rival) for rival in cycles[-1].rivals]
        if cycles and (spread := cycles[-1].spread):
            record["range"] = records.record(cycles, settings)
            record["notes"] += records.failures(record["range"])
            tables[result.CONDITIONS] = records.table(spread.names, spread.samples, settings.goal)
        result.write(self.path, record, tables)


def choose(case: Path, out: str | None, resume: bool) -> Path:
    """Return the run folder's path: by default CASE-run, CASE-run-2 and so on."""
    case = case.resolve()
    if out is not None:
        if Path(out).resolve().is_relative_to(case):
            raise InputError(f"--out {out} is inside the case, which is only read. Go outside it.")
        return Path(out)
    home = case.parent if Path.cwd().is_relative_to(case) else Path()
    return numbered(home / f"{case.name}-run", last=resume)


def numbered(path: Path, *, last: bool) -> Path:
    """Return the first of PATH, PATH-2 and so on that is free, or the last that is taken."""
    taken, free, number = path, path, 1
    while free.exists():
        number += 1
        taken, free = free, path.with_name(f"{path.name}-{number}")
    return taken if last else free


@contextmanager
def claim(path: Path, resume: bool) -> Iterator[RunFolder]:
    """Hold the folder against other runs. Bad input to a new run leaves nothing behind."""
    folder = RunFolder(path)
    existed = path.exists()
    if existed and not path.is_dir():
        raise InputError(f"--out {path} is a file. Give a new or empty folder.")
    if existed and any(path.iterdir()):
        ours = (folder.store / "lock").exists()
        if not (resume and ours):
            way_out = "Add --resume to go on with it, or give" if ours else "Give"
            raise InputError(f"--out {path} is not empty. {way_out} a new or empty folder.")
    new = not folder.record.exists() and not (path / "result.json").exists()
    try:
        folder.store.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder.store / "lock", os.O_CREAT | os.O_RDWR, 0o666)
    except OSError as error:
        raise InputError(
            f"--out {path}: cannot write {error.filename}: {error.strerror}. Give a folder that "
            "you can write."
        ) from None
    try:
        with suppress(OSError):  # some cluster file systems have no locks
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"Another run is using {path}. Wait for it to end.") from None
        try:
            yield folder
        except InputError:
            if new and not folder.record.exists():
                shutil.rmtree(folder.store if existed else path, ignore_errors=True)
            raise
    finally:
        os.close(lock)


def _goals(last: Cycle, settings: Settings) -> list[GoalResult]:
    if not last.estimates:
        pairs = zip(settings.goal, last.values, strict=True)
        return [GoalResult(name, value, None, None, None, False) for name, value in pairs]
    of_range = verdict.tolerances(last.spread, settings) if last.spread else []
    return [
        GoalResult(
            name,
            goal.value,
            goal.corrected,
            goal.error_bar,
            (of_range[i] if of_range else settings.tolerance(i, goal.corrected))
            if settings.tol
            else None,
            goal.too_coarse,
            short_cut=goal.short_cut,
            no_limit=goal.no_limit,
        )
        for i, (name, goal) in enumerate(zip(settings.goal, last.estimates, strict=True))
    ]


def _y_plus(done: Cycle) -> dict[str, dict[str, float]]:
    keys = ("min", "mean", "max")
    return {patch: dict(zip(keys, found, strict=True)) for patch, found in done.y_plus.items()}


def _row(done: Cycle, settings: Settings) -> dict[str, Any]:
    """The first goal's columns have plain names. The second's end in _2, and so on."""
    row: dict[str, Any] = {"cycle": done.number, "cells": done.cells}
    for i, name in enumerate(settings.goal):
        columns: dict[str, Any] = {"goal": name, "value": done.values[i]}
        if done.estimates:
            columns |= {key: getattr(done.estimates[i], key) for key in _ESTIMATE_COLUMNS}
        row |= {f"{key}_{i + 1}" if i else key: value for key, value in columns.items()}
    if done.spread:
        row |= records.columns(done.spread, settings)
    row |= {"max_level": done.max_level, "solver": done.solver, "residual": done.residual}
    for patch, found in _y_plus(done).items():
        row |= {f"y_plus_{key}:{patch}": value for key, value in found.items()}
    row["cost"] = done.cost
    row["seconds"] = round(sum(done.seconds.values()), 3)
    return row | {f"seconds_{stage}": round(done.seconds.get(stage, 0), 3) for stage in STAGES}
