"""A mesh study as an expert makes it, with Richardson extrapolation and Roache's GCI.

The meshes come from blockMesh with all counts scaled. Each starts from the last one's fields, by
mapFields, and the case's own solver stops once the goal has converged. The study is charged for
those three programs, and not for the engineer's time or for reading the goal. A case with no
blockMeshDict to scale has all its cells split instead.
"""

import math
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from benchmarks import measuring
from benchmarks.measuring import OutOfTimeError
from benchmarks.problems import blocks
from benchmarks.problems.tasks import Task
from foamadapt import goals
from foamadapt.foam import case as cases
from foamadapt.foam import process, solver, steps
from foamadapt.goals import monitors, native_goals
from foamadapt.mesh import forest, staging
from foamadapt.mesh.surface import Surface

ITERATION_ERROR = 0.05  # of the tolerance
LEAST_SPAN = 15  # iterations
SAFETY = 1.25
ORDERS = (0.5, 2)  # the observed order is kept between these
MOST_CELLS = 1_500_000
MOST_ITERATIONS = 100_000


@dataclass(frozen=True)
class Solve:
    """One mesh of a study. `spacing` is relative to the first; `seconds` are for this one alone."""

    spacing: float
    cells: int
    value: float
    seconds: float
    iterations: int


def extrapolated(solves: Sequence[Solve]) -> float:
    """Richardson's value from the last three meshes. Two are taken to be of second order."""
    *_, before, last = solves
    order = _observed_order(*solves[-3:]) if len(solves) > 2 else ORDERS[1]
    return last.value + (last.value - before.value) / ((before.spacing / last.spacing) ** order - 1)


def _observed_order(a: Solve, b: Solve, c: Solve) -> float:
    def excess(p: float) -> float:
        first, second = a.spacing**p - b.spacing**p, b.spacing**p - c.spacing**p
        return first * abs(c.value - b.value) - second * abs(b.value - a.value)

    low, high = ORDERS
    return high if excess(high) <= 0 else low if excess(low) >= 0 else brentq(excess, low, high)


def mesh_band(solves: Sequence[Solve]) -> float:
    """The uncertainty of the last mesh's value: the GCI, in the goal's units."""
    return SAFETY * abs(extrapolated(solves) - solves[-1].value) if len(solves) > 2 else math.inf


def number_band(solves: Sequence[Solve]) -> float:
    """The uncertainty of the extrapolated value: its change with the last mesh, or else the GCI."""
    if len(solves) < 3:
        return math.inf
    return min(SAFETY * abs(extrapolated(solves) - extrapolated(solves[:-1])), mesh_band(solves))


def cells_for(error: float, solves: Sequence[Solve], answer: float) -> float:
    """The count from which the uniform meshes' true error stays below `error`, in log-log.

    Past the last mesh the error falls at the last observed order, kept between one and two.
    """
    errors, cells = np.abs([s.value - answer for s in solves]), np.log([s.cells for s in solves])
    bound = np.log(np.maximum.accumulate(errors[::-1])[::-1] + 1e-300)
    beyond = bound[-1] - math.log(error)
    if beyond <= 0:
        return math.exp(np.interp(-math.log(error), -bound, cells))
    step = math.log(solves[-2].spacing / solves[-1].spacing)
    fall = np.clip(bound[-2] - bound[-1], step, 2 * step)
    return math.exp(cells[-1] + (cells[-1] - cells[-2]) * beyond / fall)


def has_converged(values: Sequence[float], allowed: float) -> bool:
    """Judge by the last third of the iterations: its range, and by Aitken's rule what is to come.

    A shorter span mistakes the turning points of a warm start for convergence. A goal that keeps
    oscillating, as behind a shock, has converged once its mean has.
    """
    if (span := len(values) // 3) < LEAST_SPAN:
        return False
    earlier, recent = np.reshape(values[-2 * span :], (2, span))
    crossings = np.count_nonzero(np.diff(recent > recent.mean()))
    if crossings >= 10 and np.ptp(recent) > 0.8 * np.ptp(earlier):
        return bool(abs(recent.mean() - earlier.mean()) <= allowed)
    before, last = np.diff(values[-1 - 2 * span :: span])
    rate = min(last / before, 0.9) if before * last > 0 else 0.5
    return bool(max(np.ptp(values[-1 - span :]), abs(last) * rate / (1 - rate)) <= allowed)


def study(task: Task, out: Path, limit: float) -> Iterator[Solve]:
    """Yield ever finer solves, until the seconds would pass `limit` or the mesh is too large."""
    last = None
    for i, (factor, case, mesh, seconds) in enumerate(_meshes(task, out)):
        folder = out / f"mesh-{i}"
        staging.stage(case, mesh, folder)
        with measuring.children() as usage:
            if last:
                _map_fields(last, folder, case)
                shutil.rmtree(last)
        seconds += usage.processor
        try:
            value, solving, iterations = _solve(task, case, mesh, folder, limit - seconds)
        except OutOfTimeError:
            return
        yield Solve(1 / factor, mesh.n_cells, value, seconds + solving, iterations)
        last, limit = folder, limit - seconds - solving


def _meshes(task: Task, out: Path) -> Iterator[tuple[float, cases.Case, forest.Mesh, float]]:
    """Yield each mesh with its factor on the counts, its case, and the seconds to make it.

    In 3D, where doubling overshoots, the factors are 1, 1.5, 2, 3, 4, 6... if the counts allow.
    """
    source, factor = out / "source", 1.0
    for i in count():
        if task.scalable or not i:
            task.build(source, factor)
            with measuring.children() as usage:
                if task.scalable:
                    _append(source, "writeFormat binary;")
                    process.run(["blockMesh"], source, out / "log.blockMesh")
            shutil.rmtree(out / "start", ignore_errors=True)
            cases.prepare(source, out / "start", out)
            case, sections = cases.load(out / "start"), source / "constant/sections.json"
            surface = Surface(sections) if sections.exists() else None
            mesh = forest.plant(case.mesh, surface, curved=not task.scalable)
            seconds = usage.processor
        else:
            with measuring.children() as usage:
                mesh = mesh.refine()[0]
            seconds = usage.seconds
        yield factor, case, mesh, seconds
        if not i:
            halves = task.scalable and not any(n % 2 for n in blocks.counts(source))
        step = (4 / 3 if i % 2 else 1.5) if case.dimension == 3 and halves else 2
        if mesh.n_cells * step**case.dimension > MOST_CELLS:
            return
        factor = round(factor * step, 6)


def _append(folder: Path, entries: str) -> None:
    with (folder / "system" / "controlDict").open("a") as control:
        control.write(f"\n{entries}\n")


def _map_fields(source: Path, target: Path, case: cases.Case) -> None:
    """Map only what is solved for."""
    solved = {"T"} if case.application in solver.SCALAR_SOLVERS else set(case.fields)
    for path in (source / "0").iterdir():
        if path.is_file() and path.name not in solved:
            path.unlink()
    words = ["mapFields", f"../{source.name}", "-consistent", "-sourceTime", "0"]
    process.run(words, target, target / "log.mapFields")


def _solve(
    task: Task, case: cases.Case, mesh: forest.Mesh, folder: Path, limit: float
) -> tuple[float, float, int]:
    """Return the goal, the seconds and the iterations, and leave the last fields in time 0.

    A goal that no function object gives runs to the case's own residualControl.
    """
    goal = goals.parse(task.goal, case, mesh)
    watched = [replace(m, prefix="watch") for m in monitors.of([goal], case, mesh).values()]
    stop, iterations = folder / "stop", 0
    functions = [native_goals.functions(case, [goal]), *(m.functions() for m in watched)]
    functions.append(
        'stop { type abort; libs ("libutilityFunctionObjects.so"); file "<case>/stop"; '
        "action writeNow; }"
    )
    end = MOST_ITERATIONS * float(case.control["deltaT"])
    _append(
        folder,
        f"endTime {end}; writeControl timeStep; writeInterval {MOST_ITERATIONS}; "
        f"writeFormat binary;\nfunctions {{\n{' '.join(functions)}\n}}",
    )
    check_at = 3 * LEAST_SPAN

    def follow(line: str) -> None:
        nonlocal iterations, check_at
        if line.startswith("ExecutionTime") and float(line.split()[2]) > limit:
            raise OutOfTimeError
        iterations += line.startswith("Time = ")
        if watched and iterations >= check_at:
            check_at += max(2, iterations // 25)
            values = watched[0].values(folder / "postProcessing")
            if has_converged(values, ITERATION_ERROR * task.tolerance):
                stop.touch()

    with measuring.children() as usage:
        process.run([case.application], folder, folder / "log", follow)
    *_, last = steps.times(folder).values()
    shutil.rmtree(last / "uniform", ignore_errors=True)
    shutil.rmtree(folder / "0")
    last.rename(folder / "0")
    return native_goals.Output(case, mesh, folder).value(0, goal), usage.processor, iterations
