"""Solving and judging with nothing but the case's own solver."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import sequence
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.flow.openfoam.problem import Problem, Solved, status
from foamadapt.foam import memory, solver, written
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import native_goals
from foamadapt.mesh import profiles, staging
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import finer, splits_well

_BYTES_PER_CELL = 4000  # of the finest mesh that is solved: the solver's, and ours
_TWICE_CELLS = 20_000  # the most cells of a mesh split twice, where earlier cycles can stand in
_TWICE_CELLS_ALONE = 250_000
_CARRIED = {"U", "Urel", "T"}
_LEAN = 0.05  # a tangent
_MOST_ITERATIONS = 10_000
_WHILE_STALLED = (37, 59, 83)  # iterations between samples, so as to fall in with no period


@dataclass(frozen=True, eq=False)
class Solution:
    """`fields` have rows for cells and boundary faces. `unsettled` bounds the iteration error."""

    mesh: Mesh
    fields: Fields
    values: Floats
    unsettled: Floats
    solved: Solved


def bytes_needed(mesh: Mesh) -> int:
    return int(_BYTES_PER_CELL * 2**mesh.space.dimension * mesh.n_cells)


def solve(problem: Problem, mesh: Mesh, start: Fields | None, name: str = "solved") -> Solution:
    """Solve in the scratch folder `name`, and go on to see how far the goals still move."""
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

    def advance(
        iterations: int, residual: float, watch: solver.Watch | None = None
    ) -> tuple[solver.Outcome, native_goals.Output]:
        log = problem.scratch / f"log.{program}.{name}.{len(samples)}"
        outcome = solver.run(case, folder, log, report, iterations, residual, functions, watch)
        for path in sorted((folder / "initial").iterdir()):
            if not (folder / "0" / path.name).exists():  # read, but never written
                shutil.copy(path, folder / "0")
            elif not samples and path.name not in native_goals.BY_PRODUCTS:
                solved.append(path.name)
        output = native_goals.Output(case, mesh, folder)
        samples.append([output.value(i, goal) for i, goal in enumerate(problem.goals)])
        return outcome, output

    first, output = advance(_MOST_ITERATIONS, solver.RESIDUAL, problem.watch(mesh, patient=True))
    half = 100 * (first.iterations // 200 + 1)  # whole hundreds, as the last must be written
    for iterations in (half,) if first.converged else (half, *_WHILE_STALLED):
        last, output = advance(iterations, solver.RESIDUAL / 100)
    if not np.isfinite(samples).all():
        raise SolverError(f"{program} diverged on {mesh.n_cells:,} cells.")
    unsettled = np.ptp(samples, axis=0) * (1 if first.converged else 3)
    stalled = (
        f"{program} {first.shortfall} on {mesh.n_cells:,} cells. The bar allows for how far the "
        "goals still moved. The real flow may be unsteady."
    )
    notes = () if first.converged else (stalled,)
    fields = {k: output.field(k) for k in solved if written.width(folder / "0" / k)}
    how = Solved(program, last.residual, notes, output.y_plus())
    return Solution(mesh, fields, np.array(samples[-1]), unsettled, how)


def given_fields(case: Case, mesh: Mesh) -> dict[str, Floats]:
    """Return the user's fields that vary from cell to cell, on any mesh."""
    lists = {name: file.cells for name, file in case.fields.items()}
    return {k: profiles.carry_cells(v, mesh) for k, v in lists.items() if v is not None}


def estimate(
    problem: Problem, own: Solution, earlier: Sequence[sequence.Past], alone: bool
) -> tuple[tuple[GoalEstimate, ...], tuple[str, ...]]:
    """Judge a solution by solving on its mesh split once, and twice if that is small.

    Also returns notes. `alone` says that no later cycle will add evidence.
    """
    once, change = _finer(problem, own, "once")
    levels = [own, once]
    most = _TWICE_CELLS_ALONE if alone else _TWICE_CELLS
    cells = 2**own.mesh.space.dimension * once.mesh.n_cells
    if cells <= most and splits_well(own.mesh) and bytes_needed(once.mesh) < memory.available():
        levels.append(_finer(problem, once, "twice")[0])
    last = levels[-1]
    goals = tuple(
        sequence.judge(
            sequence.Nested(
                own.mesh.n_cells,
                own.mesh.space.dimension,
                tuple(float(level.values[i]) for level in levels),
                tuple(float(level.unsettled[i]) for level in levels),
                goal.scatter(last.mesh, last.fields)
                if goal.entries.get("field") in last.fields
                else 0,
                change,
            ),
            [(cells, estimates[i]) for cells, estimates in earlier],
        )
        for i, goal in enumerate(problem.goals)
    )
    notes = tuple(note for level in levels[1:] for note in level.solved.notes)
    notes = () if own.solved.notes else notes[:1]
    if splits_well(own.mesh) and (patches := _leaning(own)):
        goals = tuple(replace(goal, inconsistent_patch=patches) for goal in goals)
        notes += (
            f"The cells at {patches} lean, and the values there vary. OpenFOAM then makes an "
            "error that no splitting removes, and that this bar does not hold. To be rid of it, "
            "give the starting mesh a layer of square-set cells there.",
        )
    return goals, notes


def _leaning(own: Solution) -> str:
    """Name the patches with the error that inconsistency.py finds, and that no sequence shows."""
    poly, geometry, n = own.mesh.poly, own.mesh.geometry, own.mesh.n_cells
    names = []
    for patch in (p for p in poly.patches if p.size and p.type in ("patch", "wall")):
        cells, areas = poly.owner[patch.faces], geometry.face_areas[patch.faces]
        arms = geometry.face_centres[patch.faces] - geometry.centres[cells]
        lean = np.linalg.norm(np.cross(arms, areas), axis=1).sum() / np.vecdot(arms, areas).sum()
        first = n + np.searchsorted(poly.boundary_faces, patch.start)
        for field in (own.fields[key] for key in own.fields.keys() & _CARRIED):
            values, small = field[first : first + patch.size], 0.01 * np.ptp(field, axis=0).max()
            imposed = (values != field[cells]).any(1).all()
            if lean > _LEAN and imposed and np.ptp(values, axis=0).max() > small > 0:
                names.append(patch.name)
    return ", ".join(dict.fromkeys(names))


def _finer(problem: Problem, coarse: Solution, name: str) -> tuple[Solution, float]:
    """Also return the root mean square change of velocity and temperature, over their ranges."""
    mesh, transfer = finer(coarse.mesh)
    start = transfer.fields(coarse.fields)
    try:
        fine = solve(problem, mesh, start, name)
    except SolverError as error:
        raise SolverError(
            f"The error cannot be estimated. On the mesh split {name}: {error}"
        ) from None
    problem.discard(name)
    changes = [0.0]
    for key in start.keys() & _CARRIED:
        new = fine.fields[key]
        size = np.abs(new).max() if key != "T" else np.ptp(new) + 1e-4 * np.abs(new).max()
        moved = np.sqrt(((new[: mesh.n_cells] - start[key]) ** 2).sum(1).mean())
        changes.append(float(moved / size) if size else 0.0)
    return fine, max(changes)
