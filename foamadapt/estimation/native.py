"""The nested meshes of a solver that has no adjoint.

The adapted meshes by themselves prove nothing: their values converge wherever the indicator stops
refining. Each is therefore compared with itself split in every cell.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.hierarchy import Hierarchy, Reading
from foamadapt.flow.native import Solution
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import Goal
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import finer, splits_well

_BYTES_PER_CELL = 4000  # of the finest mesh that is solved: the solver's, and ours
_TWICE_CELLS = 20_000  # the most cells of a mesh split twice, where earlier cycles can stand in
_TWICE_CELLS_ALONE = 250_000
_TRANSPORTED = {"U", "Urel", "T"}
_NON_ORTHOGONAL = 0.05  # a tangent


def bytes_needed(mesh: Mesh) -> int:
    return int(_BYTES_PER_CELL * 2**mesh.space.dimension * mesh.n_cells)


@dataclass(eq=False)
class Meshes(Hierarchy[Solution]):
    """`solve` takes a mesh, a start and a name. `alone` says that no later cycle adds evidence."""

    solution: Solution
    goals: Sequence[Goal]
    solve: Callable[[Mesh, Fields, str], Solution]
    alone: bool

    def __post_init__(self) -> None:
        self.values, self._changes = self.solution.values, list[float]()
        self._coarser: Solution | None = None

    def count(self, adjoint: str) -> int:
        mesh, most = self.solution.mesh, _TWICE_CELLS_ALONE if self.alone else _TWICE_CELLS
        return 3 if 4**mesh.space.dimension * mesh.n_cells <= most and splits_well(mesh) else 2

    def own(self, adjoint: str) -> Solution:
        return self.solution

    def coarser(self) -> Solution | None:
        """A regraded mesh has one, which costs far less than the mesh split twice."""
        mesh, fields = self.solution.mesh, self.solution.fields
        if (grid := mesh.grid) and not grid.is_users and (merged := grid.merged()):
            start = {name: merged.interpolate(grid, x, True) for name, x in fields.items()}
            with suppress(SolverError):
                found = self.solve(merged.mesh(), start, "coarser")
                self._coarser = None if found.solved.notes else found  # the solver may stall there
        return self._coarser

    def finer(self, below: Solution, name: str, solve_adjoint: bool) -> Solution:
        mesh, transfer = finer(below.mesh)
        start = transfer.fields(below.fields)
        try:
            found = self.solve(mesh, start, name)
        except SolverError as error:
            raise SolverError(f"On the mesh split {name}: {error}") from None
        changes = (
            _change(key, start[key], found.fields[key]) for key in start.keys() & _TRANSPORTED
        )
        self._changes.append(max(changes, default=0.0))
        return found

    def examine(self, levels: Sequence[Solution]) -> tuple[list[Reading], Estimate]:
        own, last = levels[0], levels[-1]
        patches = _non_orthogonal(own) if splits_well(own.mesh) else ""
        readings, series = [], [self._coarser, *levels] if self._coarser else levels
        for i, goal in enumerate(self.goals):
            scatter = goal.scatter(last.mesh, last.fields)
            # An error in the middle value moves the limit by twice itself.
            evidence = {"noise": scatter + 0.75 * sum(level.noise[i] for level in series[1:-1])}
            evidence["noise"] += self._coarser.noise[i] / 8 if self._coarser else 0
            evidence |= {"iteration": own.noise[i], "singular": len(series) == 3}
            readings.append(Reading(evidence | {"field_change": self._changes[0]}, patches))
        notes = [note for level in levels[1:] for note in level.solved.notes]
        notes = [] if own.solved.notes else notes[:1]
        if patches:
            notes.append(
                f"The cells at {patches} are non-orthogonal, and the values there vary. OpenFOAM "
                "then makes an error that no splitting removes, and that this bar does not hold. "
                "To be rid of it, give the starting mesh a layer of orthogonal cells there."
            )
        return readings, Estimate((), notes=tuple(notes))


def _change(name: str, before: Floats, after: Floats) -> float:
    """Return the root mean square change of a field over its range."""
    size = np.abs(after).max() if name != "T" else np.ptp(after) + 1e-4 * np.abs(after).max()
    moved = np.sqrt(((after[: len(before)] - before) ** 2).sum(1).mean())
    return float(moved / size) if size else 0.0


def _non_orthogonal(own: Solution) -> str:
    """Name the patches with the error that `inconsistency` finds, and that no sequence shows."""
    poly, geometry, n = own.mesh.poly, own.mesh.geometry, own.mesh.n_cells
    names = []
    for patch in (p for p in poly.patches if p.size and p.type in ("patch", "wall")):
        cells, areas = poly.owner[patch.faces], geometry.face_areas[patch.faces]
        arms = geometry.face_centres[patch.faces] - geometry.centres[cells]
        tangent = np.linalg.norm(np.cross(arms, areas), axis=1).sum() / np.vecdot(arms, areas).sum()
        first = n + np.searchsorted(poly.boundary_faces, patch.start)
        fields = (own.fields[key] for key in own.fields.keys() & _TRANSPORTED)
        for field in (field for field in fields if len(field) > n):
            values, small = field[first : first + patch.size], 0.01 * np.ptp(field, axis=0).max()
            imposed = (values != field[cells]).any(1).all()
            if tangent > _NON_ORTHOGONAL and imposed and np.ptp(values, axis=0).max() > small > 0:
                names.append(patch.name)
    return ", ".join(dict.fromkeys(names))
