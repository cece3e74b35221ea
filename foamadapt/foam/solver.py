"""Running the case's own solver until it converges, stalls or runs out of iterations."""

import os
import re
import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite
from pathlib import Path

from foamadapt.errors import SolverError
from foamadapt.foam import dictionary, process
from foamadapt.foam.case import Case

RESIDUAL = 1e-6
_WRITE_EVERY = 100
_PATIENCE = 500  # iterations in which the residual must halve, at the least
_MOST_ITERATIONS = 20_000
_LEADING = "p|p_rgh|T|h|e"
_TURBULENCE = "k|epsilon|omega|nuTilda"

SCALAR_SOLVERS = ("scalarTransportFoam", "laplacianFoam")
"""These are brought to their steady state whatever their time scheme."""


@dataclass(frozen=True)
class Outcome:
    converged: bool
    iterations: int
    residual: float


class _StalledError(Exception):
    pass


class _Monitor:
    """Follows the largest first residual of pressure and temperature in each iteration."""

    def __init__(self, name: str, log: Path, report: Callable[[int, float], None]) -> None:
        self.iteration, self.residual, self.converged = 0, inf, False
        self._name, self._log, self._report = name, log, report
        self._best, self._best_at = inf, 0
        self._first: dict[str, float] = {}

    def __call__(self, line: str) -> None:
        if line.startswith("Time = "):
            if self._first:
                self._judge()
            self.iteration += 1
            self._first = {}
        elif "solution converged" in line:
            self.converged = True
        elif (match := _residual_line().match(line)) and re.fullmatch(_LEADING, match[2]):
            if not isfinite(float(match[3])):
                raise SolverError(
                    f"{self._name} diverged at iteration {self.iteration}. Log: {self._log}"
                )
            self._first.setdefault(match[2], float(match[3]))
            self.residual = max(self._first.values())

    def _judge(self) -> None:
        self._report(self.iteration, self.residual)
        # A warm start's first residuals say little: the slow errors have not shown yet.
        if self.residual < self._best / 2 or self.iteration < 50:
            self._best, self._best_at = self.residual, self.iteration
        waited = self.iteration - self._best_at
        if waited > max(_PATIENCE, self._best_at) and self.iteration % _WRITE_EVERY == 1:
            raise _StalledError


def is_steady(case: Case) -> bool:
    schemes = dictionary.read(case.folder / "system" / "fvSchemes").get("ddtSchemes", {})
    return {str(scheme) for scheme in schemes.values()} <= {"steadyState", "none"}


def run(
    case: Case,
    folder: Path,
    log: Path,
    report: Callable[[int, float], None],
    iterations: int | None = None,
) -> Outcome:
    """Solve the case staged in `folder` from its time 0, and leave the last fields there.

    The user's stopping rules are replaced; nothing that enters the steady equations is.
    """
    paths = [folder / "system" / name for name in ("controlDict", "fvSolution", "fvSchemes")]
    control, solution, schemes = paths
    kept = {path: path.read_bytes() for path in paths}
    if not is_steady(case):
        dictionary.edit(schemes, {("ddtSchemes",): {"default": "steadyState"}})
    iterations = iterations or _MOST_ITERATIONS
    step = float(case.control.get("deltaT", 1))
    dictionary.edit(
        control,
        {
            ("stopAt",): "endTime",
            ("endTime",): iterations * step,
            ("writeControl",): "timeStep",
            ("writeInterval",): min(_WRITE_EVERY, iterations),
            ("purgeWrite",): 2,
        },
    )
    # U has no limit: a component that is zero in the exact flow would never meet it.
    limits = {f'"({_LEADING})"': RESIDUAL, f'"({_TURBULENCE})"': 10 * RESIDUAL}
    solvers = case.solution.get("solvers", {})
    dictionary.edit(
        solution,
        {("SIMPLE", "residualControl"): limits}
        | {
            ("solvers", name, "tolerance"): min(float(entry.get("tolerance", 1)), RESIDUAL / 1000)
            for name, entry in solvers.items()
            if isinstance(entry, dict)
        },
    )
    monitor = _Monitor(case.application, log, report)
    try:
        # A stall is called just after a write, long before the next.
        with suppress(_StalledError):
            process.run([case.application, "-noFunctionObjects"], folder, log, monitor)
        if later := _later_times(folder):
            shutil.rmtree(folder / "0")
            later[-1].rename(folder / "0")
            shutil.rmtree(folder / "0" / "uniform", ignore_errors=True)
    finally:
        for path, content in kept.items():
            path.write_bytes(content)
        for time in _later_times(folder):
            shutil.rmtree(time)
    return Outcome(monitor.converged, monitor.iteration, monitor.residual)


def _later_times(folder: Path) -> list[Path]:
    return sorted((p for p in folder.glob("[0-9]*") if p.name != "0"), key=lambda p: float(p.name))


@cache
def _residual_line() -> re.Pattern[str]:
    terminal = os.environ.get("TERM")
    os.environ["TERM"] = terminal or "dumb"  # PyFoam runs tput, which complains without one
    try:
        from PyFoam.LogAnalysis.LinearSolverLineAnalyzer import linearRegExp
    finally:
        if terminal is None:
            del os.environ["TERM"]
    return re.compile(linearRegExp)
