"""A run is made of segments. Each is one start of the solver, with its log and its tables."""

import logging
import re
import shutil
import time
from collections.abc import Sequence
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import process, steps
from foamadapt.foam.steps import Step
from foamadapt.goals.monitors import PREFIX, Monitor
from foamadapt.runs import atomic, stored
from foamadapt.unsteady import frames

_RECORD = "leg.json"
_REPORTS = 10  # lines of progress in a whole run
_SECONDS = ["seconds", "seconds_criteria", "seconds_mesh"]
_REFUSAL = re.compile(rb"FOAM FATAL IO ERROR|cannot find file|cannot follow a change of the mesh")
_SAME_TIME = 1e-9  # times are written with ten digits

log = logging.getLogger("foamadapt")


class Segments:
    """The solver runs in `case`, and each segment is kept in a folder under `store`."""

    def __init__(self, case: Path, store: Path) -> None:
        self._case, self._store = case, store
        self.reason = self.warning = ""  # the last that `history` met in the logs

    def written(self) -> list[float]:
        """Return the times that the case holds."""
        return list(steps.times(steps.parts(self._case)[0]))

    def mend(self) -> tuple[float, list[Path]]:
        """Return the last time that a segment wrote whole, and the folders of later ones.

        Those are the user's own, or what a segment that was cut short left half written.
        """
        self.check()
        self._collect()
        whole = self.written()[0]
        if starts := self._starts():
            folder, whole = starts[-1]
            whole = max([whole, *(step.time for step in self._steps(folder, Step(whole, 0)))])
        parts = dict.fromkeys([self._case, *steps.parts(self._case)])
        later = [p for part in parts for t, p in steps.times(part).items() if _later(t, whole)]
        return max((t for t in self.written() if not _later(t, whole)), default=whole), later

    def run(self, solver: str, ranks: process.Ranks, progress: "Progress") -> None:
        start = self.written()[-1]
        folder = self._folder(len(self._starts()))
        with atomic.folder(folder) as new:
            stored.write(new / _RECORD, {"start": start})
        output = folder / f"log.{solver}"
        lines = steps.Log(Step(start, progress.cells), progress)
        try:
            process.run([solver], self._case, output, lines, ranks=ranks)
        except SolverError as error:
            if not progress.steps and _REFUSAL.search(output.read_bytes()):
                raise InputError(str(error)) from None
            raise SolverError(f"At time {lines.step.time:g}, {error}") from None
        finally:
            self._collect()
        outputs = [output.name, *(path.name for path in folder.glob(f"{PREFIX}*"))]
        stored.write(
            folder / _RECORD, {"start": start, "files": stored.checksums(folder, *outputs)}
        )

    def check(self) -> None:
        """Raise an `InputError` if a segment that ran to its end has been damaged since."""
        for folder, _ in self._starts():
            for name in stored.read(folder / _RECORD).get("files", ()):
                stored.checked(folder / _RECORD, name)

    def history(self, cells: int, monitors: Sequence[Monitor]) -> pd.DataFrame:
        """Return a row for each time step. `cells` are those of the start."""
        tables, last = [], Step(0, cells)
        spent = np.zeros(len(_SECONDS))
        for folder, start, end in self._spans():
            first = Step(start, last.cells, last.max_level)
            found = [step for step in self._steps(folder, first) if not _later(step.time, end)]
            if not found:
                continue
            last, table = found[-1], pd.DataFrame([asdict(step) for step in found])
            table[_SECONDS] = (table[_SECONDS] + spent).round(3)
            spent = table[_SECONDS].to_numpy()[-1]
            for i, monitor in enumerate(monitors):
                near = _SAME_TIME * abs(last.time)
                values = monitor.read(folder).reindex(table.time, method="nearest", tolerance=near)
                table.insert(2 + i, monitor.name, values.to_numpy())
            tables.append(table)
        names = [field.name for field in fields(Step)]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=names)

    def frames(self) -> dict[float, Path]:
        return {
            time: path
            for folder, _, end in self._spans()
            for time, path in frames.files(folder).items()
            if not _later(time, end)
        }

    def _starts(self) -> list[tuple[Path, float]]:
        folders = map(self._folder, range(len(list(self._store.glob("leg-*")))))
        return [(folder, stored.read(folder / _RECORD)["start"]) for folder in folders]

    def _folder(self, number: int) -> Path:
        return self._store / f"leg-{number:04d}"

    def _spans(self) -> list[tuple[Path, float, float]]:
        """A segment counts up to the time from which a later one went on."""
        starts = self._starts()
        return [
            (folder, start, min((later for _, later in starts[i + 1 :]), default=np.inf))
            for i, (folder, start) in enumerate(starts)
        ]

    def _steps(self, folder: Path, first: Step) -> list[Step]:
        found: list[Step] = []
        lines = steps.Log(first, found.append)
        for path in folder.glob("log.*"):
            with path.open(errors="replace") as file:
                for line in file:
                    lines(line.rstrip("\n"))
        self.reason, self.warning = lines.reason or self.reason, lines.warning or self.warning
        return found

    def _collect(self) -> None:
        """Move our function objects' output to the segment that made it."""
        outputs = self._case / "postProcessing"
        for folder, _ in self._starts()[-1:]:
            for path in outputs.glob(f"{PREFIX}*"):
                shutil.rmtree(folder / path.name, ignore_errors=True)
                path.rename(folder / path.name)
        if outputs.is_dir() and not any(outputs.iterdir()):
            outputs.rmdir()


class Progress:
    """Logs each step, and more loudly each tenth of the way from `start` to `end`."""

    def __init__(self, start: float, end: float, cells: int) -> None:
        self.cells, self.steps = cells, 0
        self._start, self._end, self._began = start, end, time.monotonic()
        self._shown, self._tenths = self._began, 0

    def __call__(self, step: Step) -> None:
        self.cells, self.steps, now = step.cells, self.steps + 1, time.monotonic()
        done = (step.time - self._start) / (self._end - self._start)
        tenths = int(done * _REPORTS + 1e-6)
        if tenths > self._tenths or now - self._shown > 0.2:
            text = f"Time {step.time:<9.4g} {done:4.0%} {step.cells:>9,} cells"
            text += f" {now - self._began:5.0f} s"
            log.log(logging.INFO if tenths > self._tenths else logging.DEBUG, text)
            self._shown, self._tenths = now, tenths


def _later(time: float, other: float) -> bool:
    return time > other + _SAME_TIME * abs(other)
