"""Solving a list of conditions on one mesh, each from the nearest solved ones.

Every start is planned before any solve, so the results do not depend on who finishes first.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.analysis.ensemble import Sample
from foamadapt.flow.status import status
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import models, store
from foamadapt.parametric.models import Model, Task
from foamadapt.parametric.pool import Pool

FIRST = 5  # tasks that wait for no other, if there are solutions to start from

Blend = list[tuple[int, float]]  # solutions, and the fraction of each


@dataclass(frozen=True, eq=False)
class Known:
    """Solutions that are already there, and what will `map` their fields to the mesh."""

    points: Floats
    folders: Sequence[Path]
    map: Callable[[Fields], Fields] = lambda fields: fields


@dataclass(frozen=True, eq=False)
class Batch:
    """`spans` make the entries' distances comparable. A task needs `bytes_each`."""

    pool: Pool
    model: Model
    mesh: Mesh
    spans: Floats
    bytes_each: int = 0

    def run(self, tasks: Sequence[Task], known: Known | None) -> list[Sample]:
        """Return a sample for each task. One that fails from every start has a `failure`."""
        points = np.array([task.condition for task in tasks]) / self.spans
        before = None if known is None else known.points / self.spans
        waits = _plan(points, before)
        ended = {i: "" for i, task in enumerate(tasks) if task.folder.is_dir()}
        waiting, tries = [i for i in waits if i not in ended], dict.fromkeys(waits, 0)
        job, most = (self.model, self.mesh), self.pool.fitting(self.bytes_each)

        def next_ready() -> int | None:
            return next((i for i in waiting if all(j in ended for j, _ in waits[i])), None)

        def starts(i: int) -> list[Callable[[], Fields | None]]:
            found: list[Callable[[], Fields | None]] = []
            if near := [(tasks[j].folder, fraction) for j, fraction in waits[i] if not ended[j]]:
                found.append(lambda: self._mix(near))
            if known is not None and before is not None:
                old = [(known.folders[j], fraction) for j, fraction in blend(points[i], before)]
                found.append(lambda: self._cells(known.map(_mixed(old))))
            return [*found, lambda: None]

        while waiting or self.pool.busy:
            room = min(self.pool.room(), most)
            while self.pool.busy < room and (i := next_ready()) is not None:
                self.pool.submit(i, models.perform, job, tasks[i], starts(i)[tries[i]]())
                waiting.remove(i)
            for i, failure in self.pool.finished():
                tries[i] += 1
                if failure and tries[i] < len(starts(i)):
                    waiting.insert(0, i)
                else:
                    ended[i] = failure
                status.debug(
                    f"{len(ended)} of {len(tasks)} conditions on {self.mesh.n_cells:,} cells"
                )
        return [
            Sample(task.condition, failure=ended[i]) if ended[i] else store.sample(task.folder)
            for i, task in enumerate(tasks)
        ]

    def _mix(self, parts: Sequence[tuple[Path, float]]) -> Fields:
        return self._cells(_mixed(parts))

    def _cells(self, fields: Fields) -> Fields:
        return {name: values[: self.mesh.n_cells] for name, values in fields.items()}


def blend(point: Floats, solved: Floats) -> Blend:
    """Return the nearest solution, with a fraction of one beyond the point if that comes closer."""
    gaps = np.linalg.norm(solved - point, axis=1)
    nearest = int(np.argmin(gaps))
    arms, way = solved - solved[nearest], point - solved[nearest]
    lengths = np.maximum(np.vecdot(arms, arms), 1e-300)
    fractions = np.clip(arms @ way / lengths, 0, 1)
    # What the line misses of the point, and the error of interpolating along it.
    misses = (
        np.linalg.norm(way - fractions[:, None] * arms, axis=1)
        + fractions * (1 - fractions) * lengths
    )
    other = int(np.argmin(misses))
    if misses[other] >= 0.9 * gaps[nearest]:
        return [(nearest, 1.0)]
    return [(nearest, 1 - float(fractions[other])), (other, float(fractions[other]))]


def _plan(points: Floats, before: Floats | None) -> dict[int, Blend]:
    """Return, in the order of solving, the other tasks from which each one starts.

    The widest gaps are filled first, so that few tasks wait, and later ones lie between solved
    ones. A condition that was solved `before` starts from its own solution.
    """
    plan: dict[int, Blend] = {}
    gaps = np.full(len(points), np.inf)
    for rank in range(len(points)):
        i = rank if rank < FIRST else int(np.argmax(gaps))
        if before is None:
            sources = list(plan)[: 1 if rank < FIRST else None]
        else:
            sources = [] if rank < FIRST or (before == points[i]).all(1).any() else list(plan)
        found = blend(points[i], points[sources]) if sources else []
        plan[i] = [(sources[j], fraction) for j, fraction in found]
        gaps = np.minimum(gaps, np.linalg.norm(points - points[i], axis=1))
        gaps[i] = -1
    return plan


def _mixed(parts: Sequence[tuple[Path, float]]) -> Fields:
    total = sum(fraction for _, fraction in parts)
    solutions = [(store.arrays(folder)[0], fraction / total) for folder, fraction in parts]
    return {
        name: np.sum([fraction * fields[name] for fields, fraction in solutions], axis=0)
        for name in solutions[0][0]
        if all(name in fields for fields, _ in solutions)
    }
