"""Solving with nothing but the case's own solver."""

import shutil
from dataclasses import dataclass

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.flow.status import Solved, status
from foamadapt.flow.stopping import GoalsAtRest, slowest
from foamadapt.foam import solver, written
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import native_goals
from foamadapt.mesh import profiles, staging
from foamadapt.mesh.forest import Mesh

_MOST_ITERATIONS = 10_000
_WHILE_STALLED = (37, 59, 83)  # iterations between samples, so as to fall in with no period


@dataclass(frozen=True, eq=False)
class Solution:
    """`fields` have rows for cells, and may have more for boundary faces.

    `noise` bounds the iteration error of each of the goals' `values`.
    """

    mesh: Mesh
    fields: Fields
    values: Floats
    noise: Floats
    solved: Solved


def solve(problem: Problem, mesh: Mesh, start: Fields | None, name: str = "solved") -> Solution:
    """Solve in the scratch folder `name`, until the goals are at rest.

    If the solve itself does not show how far they still move, the solver goes on to see.
    """
    case, folder = problem.case, problem.scratch / name
    program = case.application
    staging.stage(case, mesh, folder)
    if start is not None:
        for field, values in ({**given_fields(case, mesh), **start}).items():
            written.set_cells(folder / "0" / field, values[: mesh.n_cells])
    shutil.copytree(folder / "0", folder / "initial")
    functions = native_goals.functions(case, problem.goals)
    solved: list[str] = []
    samples: list[list[float]] = []

    def report(step: int, residual: float) -> None:
        status.debug(f"{program} on {mesh.n_cells:,} cells, step {step}, residual {residual:.1e}")

    def read(output: native_goals.Output) -> list[float]:
        return [output.value(i, goal) for i, goal in enumerate(problem.goals)]

    def sample(now: solver.Checkpoint) -> list[float]:
        times, write = (now.fields, folder / "initial"), now.iteration // solver.CHECK_EVERY - 1
        return read(native_goals.Output(case, mesh, folder, times, write))

    def advance(
        iterations: int,
        residual: float,
        watch: solver.Watch | None = None,
        enough: solver.Enough | None = None,
        whole: bool = False,
    ) -> tuple[solver.Outcome, native_goals.Output]:
        log = problem.scratch / f"log.{program}.{name}.{len(samples)}"
        outcome = solver.run(
            case, folder, log, report, iterations, residual, functions, watch, enough, whole
        )
        for path in sorted((folder / "initial").iterdir()):
            if not (folder / "0" / path.name).exists():  # read, but never written
                shutil.copy(path, folder / "0")
            elif not samples and path.name not in native_goals.BY_PRODUCTS:
                solved.append(path.name)
        write = outcome.iterations // solver.CHECK_EVERY - 1 if outcome.early else -1
        output = native_goals.Output(case, mesh, folder, write=write)
        samples.append(read(output))
        return outcome, output

    horizon = slowest(mesh)
    rest = GoalsAtRest(sample, problem.tolerance, False, horizon)
    watch = problem.watch(mesh, patient=True)
    first, output = advance(
        _MOST_ITERATIONS, solver.RESIDUAL, watch, rest if problem.goals else None
    )
    last, converged = first, first.converged or first.early
    noise = rest.after_convergence(first.iterations, samples[0]) if first.converged else rest.rests
    more = 100 * (first.iterations // 200 + 1)  # whole hundreds, as the last must be written
    while noise is None and converged:
        last, output = advance(more, solver.RESIDUAL / 100, whole=True)
        moved = np.abs(np.subtract(samples[-1], samples[-2])) * max(horizon / more, 1)
        noise, more = (
            moved if more >= horizon or rest.allows(moved, samples[-1]) else None,
            2 * more,
        )
    if noise is None:
        for iterations in (more, *_WHILE_STALLED):
            last, output = advance(iterations, solver.RESIDUAL / 100)
        noise = 3 * np.ptp(samples, axis=0)
    if not np.isfinite(samples).all():
        raise SolverError(f"{program} diverged on {mesh.n_cells:,} cells.")
    stalled = (
        f"{program} {first.shortfall} on {mesh.n_cells:,} cells. The bar allows for how far the "
        "goals still moved. The real flow may be unsteady."
    )
    notes = () if converged else (stalled,)
    fields = {k: output.field(k) for k in solved if written.width(folder / "0" / k)}
    how = Solved(program, last.residual, notes, output.y_plus())
    return Solution(mesh, fields, np.array(samples[-1]), noise, how)


def given_fields(case: Case, mesh: Mesh) -> dict[str, Floats]:
    """Return the user's fields that vary from cell to cell, on any mesh."""
    lists = {name: file.cells for name, file in case.fields.items()}
    return {k: profiles.map_cells(v, mesh) for k, v in lists.items() if v is not None}
