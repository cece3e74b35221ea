"""Running the case's own solver until it converges, stalls or runs out of iterations."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from math import inf, isfinite
from pathlib import Path

from foamadapt.errors import SolverError
from foamadapt.foam import dictionary, parallel, process, steps
from foamadapt.foam.case import Case

RESIDUAL = 1e-6
_WRITE_EVERY = 100
_PATIENCE = 500  # iterations in which the residual must halve, at the least
_MOST_ITERATIONS = 20_000
_LEADING = "p|p_rgh|T|h|e"
_TURBULENCE = "k|epsilon|omega|nuTilda"
_CREEP = 1e-12  # of endTime, in each iteration: the clock must move, but nothing may feel it
_OF_TIME = re.compile(
    r"^\s*(?!profile|jumpTable|fanCurve|object|\w*[pP]atch|name|cellZone|cellSet)\w+\s+"
    r"(?:table|tableFile|csvFile|polynomial|(?:co)?sine|square|step|scale|coded|\w+Ramp|"
    r"timeVarying\w+)\b(?![\w.:-])|\b(?:time|arg)\(\)|\btimeStart\b",
    re.MULTILINE,
)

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
        self._name, self.log, self._report = name, log, report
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
                    f"{self._name} diverged at iteration {self.iteration}. Log: {self.log}"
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


def varies_in_time(case: Case) -> bool:
    """Tell whether a boundary condition or a source may depend on the time."""
    texts = [p for file in case.fields.values() for p in file.pieces if isinstance(p, str)]
    for pattern in ("*/fvOptions", "constant/MRFProperties"):
        texts += [path.read_text("latin-1") for path in case.folder.glob(pattern)]
    return any(_OF_TIME.search(text) for text in texts)


def run(
    case: Case,
    folder: Path,
    log: Path,
    report: Callable[[int, float], None],
    iterations: int | None = None,
    residual: float = RESIDUAL,
    functions: str = "",
) -> Outcome:
    """Solve the case staged in `folder` from its time 0, and leave the last fields there.

    The user's stopping rules are replaced; nothing that enters the steady equations is. Whatever
    depends on the time is held at the case's endTime. `functions` are function objects, as text.
    """
    iterations = iterations or _MOST_ITERATIONS
    start, step = 0.0, float(case.control.get("deltaT", 1))
    with _restoring(folder):
        _tighten(case, folder, residual)
        if varies_in_time(case) and (end := float(case.control.get("endTime", 0))) > 0:
            if not (folder / "0" / "phi").exists():  # a cold start may need its ramp
                ramp = max(min(int(end / step), iterations), 1)
                _iterate(case, folder, _Monitor(case.application, log, report), start, step, ramp)
            start, step = end * (1 - _CREEP * (iterations + 1)), end * _CREEP
        if functions:
            with (folder / "system" / "controlDict").open("a") as control:
                control.write(f"\nfunctions\n{{\n{functions}\n}}\n")
        monitor = _Monitor(case.application, log, report)
        _iterate(case, folder, monitor, start, step, iterations)
    return Outcome(monitor.converged, monitor.iteration, monitor.residual)


@contextmanager
def _restoring(folder: Path) -> Iterator[None]:
    paths = [folder / "system" / name for name in ("controlDict", "fvSolution", "fvSchemes")]
    kept = {path: path.read_bytes() for path in paths}
    try:
        yield
    finally:
        for path, content in kept.items():
            path.write_bytes(content)


def _tighten(case: Case, folder: Path, residual: float) -> None:
    if case.application in SCALAR_SOLVERS:
        steady = {"default": "steadyState"}
        dictionary.edit(folder / "system" / "fvSchemes", {("ddtSchemes",): steady})
    # U has no limit: a component that is zero in the exact flow would never meet it.
    limits = {f'"({_LEADING})"': residual, f'"({_TURBULENCE})"': 10 * residual}
    solution = folder / "system" / "fvSolution"
    if "SIMPLE" not in case.solution:
        dictionary.edit(solution, {("SIMPLE",): {}})
    dictionary.edit(
        solution,
        {("SIMPLE", "residualControl"): limits}
        | {
            ("solvers", name, "tolerance"): min(float(entry.get("tolerance", 1)), residual / 1000)
            for name, entry in case.solution.get("solvers", {}).items()
            if isinstance(entry, dict)
        },
    )


def _iterate(
    case: Case, folder: Path, monitor: _Monitor, start: float, step: float, iterations: int
) -> None:
    first = folder / f"{start:.15g}"
    with (folder / "system" / "controlDict").open("a") as control:
        control.write(
            f"\nstartFrom startTime; startTime {first.name}; deltaT {step!r};\n"
            f"stopAt endTime; endTime {start + iterations * step!r}; timePrecision 15;\n"
            f"writeControl timeStep; writeInterval {min(_WRITE_EVERY, iterations)}; purgeWrite 2;\n"
        )
    (folder / "0").rename(first)
    try:
        if case.ranks.count > 1:
            parallel.decompose(case, folder, monitor.log.with_name("log.decomposePar"))
        # A stall is called just after a write, long before the next.
        with suppress(_StalledError):
            process.run([case.application], folder, monitor.log, monitor, ranks=case.ranks)
        if case.ranks.count > 1:
            parallel.reconstruct(folder, monitor.log.with_name("log.reconstructPar"))
        *_, last = steps.times(folder).values()
        if last != first:
            shutil.rmtree(last / "uniform", ignore_errors=True)
            first = last
    finally:
        parallel.discard(folder)
        for time in steps.times(folder).values():
            if time != first:
                shutil.rmtree(time)
        first.rename(folder / "0")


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
