"""Running the case's own solver until it converges, stalls or runs out of iterations."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from math import inf
from pathlib import Path
from typing import Protocol

from foamadapt.foam import dictionary, parallel, process, steps
from foamadapt.foam.case import Case
from foamadapt.foam.residuals import LEADING, OTHERS, PATIENCE, WRITE_EVERY, Residuals, StalledError

RESIDUAL = 1e-6
_MOST_ITERATIONS = 20_000
CHECK_EVERY = 10  # iterations between writes; later checkpoints are a tenth of the run apart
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
    """`drifting` names a goal that still moved, though every equation had converged.

    A solve that was ended `early`, at a checkpoint, has not `converged`.
    """

    converged: bool
    iterations: int
    residual: float
    drifting: str = ""
    early: bool = False

    @property
    def shortfall(self) -> str:
        """Words that follow the solver's name."""
        if self.drifting:
            return f"had not brought {self.drifting} to rest after {self.iterations:,} iterations"
        return f"stalled at a residual of {self.residual:.1e}"


@dataclass(frozen=True)
class Checkpoint:
    """An iteration of a running solver, whose `fields` are written.

    `residual` is that of pressure and temperature. `all_below` asks of every equation's.
    """

    iteration: int
    residual: float
    fields: Path
    all_below: Callable[[float], bool]


Enough = Callable[[Checkpoint], bool]


class Watch(Protocol):
    """Follows goals through function objects, which write to postProcessing."""

    @property
    def functions(self) -> str: ...

    def collect(self, output: Path, iterations: int) -> None: ...

    def drifting(self) -> str: ...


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
    watch: Watch | None = None,
    enough: Enough | None = None,
    whole: bool = False,
) -> Outcome:
    """Solve the case staged in `folder` from its time 0, and leave the last fields there.

    The user's stopping rules are replaced; nothing that enters the steady equations is. Whatever
    depends on the time is held at the case's endTime. `functions` are function objects, as text.
    A solver on one rank ends at the first checkpoint that is `enough`. With `whole`, small
    residuals do not end it before its `iterations`.
    """
    iterations = iterations or _MOST_ITERATIONS
    start, step = 0.0, float(case.control.get("deltaT", 1))
    with _restoring(folder):
        _tighten(case, folder, residual, whole)
        if varies_in_time(case) and (end := float(case.control.get("endTime", 0))) > 0:
            if not (folder / "0" / "phi").exists():  # a cold start may need its ramp
                ramp = max(min(int(end / step), iterations), 1)
                lines = Residuals(case.application, log, report)
                _iterate(case, folder, lines, start, step, ramp)
            start, step = end * (1 - _CREEP * (iterations + 1)), end * _CREEP
        if functions := functions + (watch.functions if watch else ""):
            with (folder / "system" / "controlDict").open("ab") as control:
                control.write(os.fsencode(f"\nfunctions\n{{\n{functions}\n}}\n"))
        lines = Residuals(case.application, log, report)

        def advance(count: int) -> tuple[float, Outcome]:
            shutil.rmtree(folder / "postProcessing", ignore_errors=True)
            before, judge = lines.iteration, enough if case.ranks.count == 1 else None
            early = _iterate(case, folder, lines, start, step, count, None if before else judge)
            if watch:
                watch.collect(folder / "postProcessing", lines.iteration - before)
            if early:
                return inf, Outcome(False, lines.iteration, lines.residual, early=True)
            each = lines.excess(folder / "0", residual)
            lines.converged |= all(x <= 1 for k, (x, _) in each.items() if re.fullmatch(LEADING, k))
            excess, worst = max(each.values(), default=(0 if lines.converged else inf, inf))
            drifting = watch.drifting() if watch and excess <= 1 else ""
            found = worst if excess > 1 else min(lines.residual, residual)
            return excess, Outcome(excess <= 1 and not drifting, lines.iteration, found, drifting)

        return _converge(folder, lines, advance, iterations)


def _converge(
    folder: Path, lines: Residuals, advance: Callable[[int], tuple[float, Outcome]], most: int
) -> Outcome:
    """The solver stops by the residuals that it can judge. It goes on until all else is at rest.

    It does so in segments of a set length, so that the result does not depend on any timing.
    """
    excess, outcome = advance(most)
    if lines.converged and not outcome.converged:
        dictionary.edit(folder / "system" / "fvSolution", {("SIMPLE", "residualControl"): {}})
    best, best_at, lines.may_stall = inf, 0, False
    while lines.converged and not outcome.converged and (done := lines.iteration) < most:
        if excess < best / 2 or outcome.drifting:
            best, best_at = excess, done
        elif done - best_at > max(PATIENCE, best_at):
            break
        lines.log.rename(f"{lines.log}.to-{done}")
        count = min(max(done // 2, WRITE_EVERY), most - done)
        excess, outcome = advance(count - count % WRITE_EVERY or count)
    return outcome


@contextmanager
def _restoring(folder: Path) -> Iterator[None]:
    paths = [folder / "system" / name for name in ("controlDict", "fvSolution", "fvSchemes")]
    kept = {path: path.read_bytes() for path in paths}
    try:
        yield
    finally:
        for path, content in kept.items():
            path.write_bytes(content)


def _tighten(case: Case, folder: Path, residual: float, whole: bool) -> None:
    if case.application in SCALAR_SOLVERS:
        steady = {"default": "steadyState"}
        dictionary.edit(folder / "system" / "fvSchemes", {("ddtSchemes",): steady})
    # U has no limit here: a component that is zero in the exact flow would never meet it.
    limits = {f'"({LEADING})"': residual, f'"({_TURBULENCE})"': OTHERS * residual}
    solution = folder / "system" / "fvSolution"
    if "SIMPLE" not in case.solution:
        dictionary.edit(solution, {("SIMPLE",): {}})
    dictionary.edit(
        solution,
        {("SIMPLE", "residualControl"): {} if whole else limits}
        | {
            ("solvers", name, "tolerance"): min(float(entry.get("tolerance", 1)), residual / 1000)
            for name, entry in case.solution.get("solvers", {}).items()
            if isinstance(entry, dict)
        },
    )


class _EnoughError(Exception):
    pass


class _Checkpoints:
    """Follows a solver's writes by its log. The solver runs ahead, by an amount that varies.

    `written` is therefore the last write that the log has reached, and never a later one.
    """

    def __init__(self, first: Path, lines: Residuals, enough: Enough) -> None:
        self._first, self._lines, self._enough = first, lines, enough
        self.written, self._next = first, CHECK_EVERY

    def __call__(self) -> None:
        lines, before = self._lines, self.written
        if lines.iteration % CHECK_EVERY:
            return
        later = (x for t, x in steps.times(before.parent).items() if t > float(before.name))
        self.written = next(later, before)
        if before not in (self._first, self.written):
            shutil.rmtree(before)
        if lines.iteration >= self._next and self.written != before:
            self._next += CHECK_EVERY * max(lines.iteration // (10 * CHECK_EVERY), 1)
            all_below = partial(lines.all_below, self.written)
            if self._enough(Checkpoint(lines.iteration, lines.residual, self.written, all_below)):
                raise _EnoughError


def _iterate(
    case: Case,
    folder: Path,
    monitor: Residuals,
    start: float,
    step: float,
    iterations: int,
    enough: Enough | None = None,
) -> bool:
    """Tell whether the solver was ended at a checkpoint."""
    first, early, stalled = folder / f"{start:.15g}", False, False
    checkpoints = _Checkpoints(first, monitor, enough) if enough else None
    every, kept = (CHECK_EVERY, 0) if checkpoints else (WRITE_EVERY, 2)
    monitor.after_iteration = checkpoints or (lambda: None)
    with (folder / "system" / "controlDict").open("a") as control:
        control.write(
            f"\nstartFrom startTime; startTime {first.name}; deltaT {step!r};\n"
            f"stopAt endTime; endTime {start + iterations * step!r}; timePrecision 15;\n"
            f"writeControl timeStep; writeInterval {min(every, iterations)}; purgeWrite {kept};\n"
        )
    (folder / "0").rename(first)
    try:
        if case.ranks.count > 1:
            parallel.decompose(case, folder, monitor.log.with_name("log.decomposePar"))
        try:
            process.run([case.application], folder, monitor.log, monitor, ranks=case.ranks)
        except StalledError:  # it is called just after a write, long before the next
            stalled = True
        except _EnoughError:
            early = True
        if case.ranks.count > 1:
            parallel.reconstruct(folder, monitor.log.with_name("log.reconstructPar"))
        *_, last = steps.times(folder).values()
        if checkpoints and (early or stalled):
            last = checkpoints.written
        if last != first:
            _forget_clock(last / "uniform")
            first = last
    finally:
        parallel.discard(folder)
        for time in steps.times(folder).values():
            if time != first:
                shutil.rmtree(time)
        first.rename(folder / "0")
    return early


def _forget_clock(uniform: Path) -> None:
    """What an fvOption keeps there, such as its driving gradient, is part of the solution."""
    shutil.rmtree(uniform / "functionObjects", ignore_errors=True)
    (uniform / "time").unlink(missing_ok=True)
    with suppress(OSError):
        uniform.rmdir()
