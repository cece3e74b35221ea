"""What an unsteady solver leaves: its log, its time folders and its function objects' tables."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from foamadapt.foam import source
from foamadapt.foam.polymesh import Floats

_TIME = re.compile(r"Time = (\S+)")
_CLOCK = re.compile(r"ExecutionTime = (\S+)")
_CHANGE = re.compile(
    r"adaptiveFvMesh: time \S+ cells (\d+) split (\d+) merged (\d+) level (\d+) imbalance \S+ "
    r"cpuCriteria (\S+) cpuChange (\S+)(?: unchanged: (.*))?"
)
_WARNING = "classifier: "
_NO_BRACKETS = str.maketrans("()", "  ")


@dataclass(frozen=True)
class Step:
    """One time step. The seconds are the processor's, since the solver started."""

    time: float
    cells: int
    max_level: int = 0
    split: int = 0
    merged: int = 0
    seconds: float = 0
    seconds_criteria: float = 0
    seconds_mesh: float = 0


class Log:
    """Takes a solver's lines, and gives each step to `on_step` once its files are all written."""

    def __init__(self, start: Step, on_step: Callable[[Step], object]) -> None:
        self.step, self.reason, self.warning = start, "", ""
        self._on_step, self._open, self._ended = on_step, False, True
        self._early: list[re.Match[str]] = []

    def __call__(self, line: str) -> None:
        with suppress(ValueError):  # a kill may cut the last line anywhere
            if (found := _TIME.match(line)) or line == "End":
                if self._open:
                    self._on_step(self.step)
                self._open, self._ended = bool(found), False
                if found:
                    self.step = replace(self.step, time=float(found[1]), split=0, merged=0)
                    while self._early:
                        self._change(self._early.pop(0))
            elif found := _CLOCK.match(line):
                self.step, self._ended = replace(self.step, seconds=float(found[1])), True
            elif line.startswith(_WARNING):
                self.warning = line.removeprefix(_WARNING)
            elif found := _CHANGE.match(line):
                if self._ended:  # rhoCentralFoam changes the mesh before it prints the time
                    self._early.append(found)
                else:
                    self._change(found)

    def _change(self, found: re.Match[str]) -> None:
        cells, split, merged, level = map(int, found.groups()[:4])
        self.step = Step(
            self.step.time,
            cells,
            level,
            self.step.split + split,
            self.step.merged + merged,
            self.step.seconds,
            float(found[5]),
            float(found[6]),
        )
        self.reason = found[7] or ""


def parts(case: Path) -> list[Path]:
    """Return the folders that hold a running case's times."""
    return source.processors(case) or [case]


def times(folder: Path) -> dict[float, Path]:
    """Return the folders that are named by a number, in its order."""
    found = {}
    for path in folder.glob("[-0-9]*"):
        with suppress(ValueError):
            found[float(path.name)] = path
    return dict(sorted(found.items()))


def table(path: Path) -> Floats:
    """Return the whole rows of a function object's file, with vectors taken apart."""
    *lines, _ = path.read_text("latin-1").translate(_NO_BRACKETS).split("\n")
    rows = [line for line in lines if line.strip() and not line.startswith("#")]
    return np.loadtxt(rows, ndmin=2) if rows else np.empty((0, 0))
