"""The residuals in a steady solver's log, and what they say of its convergence."""

import io
import os
import re
from collections.abc import Callable
from functools import cache
from math import inf, isfinite
from pathlib import Path

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.foam import written

LEADING = "p|p_rgh|T|h|e"
OTHERS = 10  # times the leading equations' limit
PATIENCE = 500  # iterations in which the residual must halve, at the least
WRITE_EVERY = 100

_LEADING = frozenset(LEADING.split("|"))
_COMPONENTS = {3: ("x", "y", "z"), 6: ("xx", "xy", "xz", "yy", "yz", "zz")}
_UNIFORM, _ROUNDING = 1e-3, 1e-9  # a field's spread over its size


class StalledError(Exception):
    pass


class Residuals:
    """Takes a solver's lines. `residual` is the largest first one of pressure and temperature."""

    def __init__(self, name: str, log: Path, report: Callable[[int, float], None]) -> None:
        self.iteration, self.residual, self.converged = 0, inf, False
        self.may_stall = True  # whether to raise `StalledError`
        self._name, self.log, self._report = name, log, report
        self._best, self._best_at = inf, 0
        self._first: dict[str, float] = {}
        self.after_iteration: Callable[[], None] = lambda: None  # once its files are all written

    def __call__(self, line: str) -> None:
        if line.startswith("Time = "):
            if self.iteration and self._first:
                self._end_iteration()
            self.iteration += 1
            self._first = {}
        elif "solution converged" in line:
            self.converged = True
        elif "Solving for" in line and (match := _residual_line().match(line)):
            if not isfinite(value := float(match[3])):
                raise SolverError(
                    f"{self._name} diverged at iteration {self.iteration}. Log: {self.log}"
                )
            self._first.setdefault(match[2], value)
            if match[2] in _LEADING:
                self.residual = max(x for name, x in self._first.items() if name in _LEADING)

    def excess(self, fields: Path, limit: float) -> dict[str, tuple[float, float]]:
        """Return each equation's last residual: over its limit, and as it is.

        OpenFOAM divides a residual by the spread of its field or component. For one that is uniform
        or zero that is noise, so each counts as far as it varies in the written `fields`.
        """
        found = {}
        for name, value in self._first.items():
            if name in _LEADING:
                over = value / limit
                over *= over <= 1 or not _is_uniform(fields, "T" if name in "he" else name)
            elif (over := value / limit / OTHERS) > 1:
                over *= _weight(fields, name)
            found[name] = over, value
        return found

    def all_below(self, fields: Path, limit: float) -> bool:
        """Tell whether every equation's last residual, as far as it counts, is within one limit."""
        return all(
            over <= (OTHERS if name in _LEADING else 1)
            for name, (over, _) in self.excess(fields, limit / OTHERS).items()
        )

    def _end_iteration(self) -> None:
        self._report(self.iteration, self.residual)
        self.after_iteration()
        # A warm start's first residuals say little: the slow errors have not shown yet.
        if self.residual < self._best / 2 or self.iteration < 50:
            self._best, self._best_at = self.residual, self.iteration
        waited = self.iteration - self._best_at
        stalled = self.may_stall and waited > max(PATIENCE, self._best_at)
        if stalled and self.iteration % WRITE_EVERY == 1:
            raise StalledError


def _is_uniform(fields: Path, name: str) -> bool:
    """Tell whether a pressure or a temperature varies only by rounding."""
    if not written.width(fields / name):
        return False
    values = written.cells(fields / name)
    size = np.abs(values).max()
    if name != "T" and written.width(fields / "U"):
        size = max(size, np.abs(written.cells(fields / "U")).max() ** 2)
    return bool(values.std() <= _ROUNDING * size)


def _weight(fields: Path, name: str) -> float:
    for field in filter(None, (name, name[:-1], name[:-2])):
        parts = _COMPONENTS.get(width := written.width(fields / field), ("",))
        if width and name[len(field) :] in parts:
            values = written.cells(fields / field)
            spreads = values.std(0)
            size = max(spreads.max(), _UNIFORM * np.abs(values).max(), 1e-300)
            return float(spreads[parts.index(name[len(field) :])] / size)
    return 1.0


@cache
def _residual_line() -> re.Pattern[str]:
    # PyFoam would run tput twenty times for its colours, which takes as long as a small solve.
    popen = os.popen
    os.popen = lambda *_: io.StringIO()  # type: ignore[assignment]
    try:
        from PyFoam.LogAnalysis.LinearSolverLineAnalyzer import linearRegExp
    finally:
        os.popen = popen
    return re.compile(linearRegExp)
