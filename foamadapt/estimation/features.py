"""Indicators that look at fields and know nothing of the goal. A new one is a line in `KINDS`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.blocks.grid import Grid
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import second_differences


def _interpolation(mesh: Mesh, values: Floats) -> Floats:
    """The error of linear interpolation: second differences across each cell's faces."""
    both = np.concatenate([mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour])
    bend = second_differences(mesh, values)
    faces = np.maximum(np.bincount(both, minlength=mesh.n_cells), 1)
    return mesh.local_mean(np.bincount(both, np.tile(bend, 2), mesh.n_cells) / faces)


def step_error(mesh: Mesh, values: Floats) -> Floats:
    """The error of taking a field as constant in each cell: (4) of Dornier et al., with q = 2."""
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    squares = (((values[neighbour] - values[owner]) / 2) ** 2).sum(1)
    return np.sqrt(np.bincount(np.append(owner, neighbour), np.tile(squares, 2), mesh.n_cells))


def _field(mesh: Mesh, values: Floats) -> Floats:
    """The size of the field itself."""
    return np.asarray(np.linalg.norm(values[: mesh.n_cells], axis=1))


KINDS: dict[str, Callable[[Mesh, Floats], Floats]] = {
    "interpolation": _interpolation,
    "field": _field,
}


@dataclass(frozen=True)
class Indicator:
    """Each of the `fields` has the same weight."""

    kind: str
    fields: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.kind}:{','.join(self.fields)}"

    def fractions(self, mesh: Mesh, fields: Fields) -> Floats:
        """Return each cell's fraction of the integral over the mesh. They add up to one."""
        volumes = mesh.geometry.volumes
        total = 1e-12 * volumes / volumes.sum()  # fields with no features leave the largest cells
        for name in self.fields:
            if name in fields:
                part = KINDS[self.kind](mesh, fields[name]) * volumes
                total += part / max(part.sum(), 1e-300)
        return np.asarray(total / total.sum())

    def by_direction(self, mesh: Mesh, fields: Fields) -> Floats:
        """Return the fractions (cells, d) for the axes of each cell's block.

        A field stands in for its own adjoint, so each is the square of its second difference over
        the cell's size: the error of the field's gradient.
        """
        assert mesh.grid
        volumes = mesh.geometry.volumes[:, None]
        total = np.tile(1e-12 * volumes / volumes.sum(), mesh.space.dimension)
        for name in (name for name in self.fields if name in fields):
            part = volumes * _gradient_errors(mesh.grid, mesh.geometry.centres, fields[name])
            total += part / max(part.sum(), 1e-300)
        return np.asarray(total / total.sum())


def _gradient_errors(grid: Grid, centres: Floats, values: Floats) -> Floats:
    found = np.zeros((grid.n_cells, grid.structure.mesh.space.dimension))
    for lattice in grid.cells:
        for axis in (axis for axis in range(found.shape[1]) if lattice.shape[axis] > 2):
            cells = np.moveaxis(lattice, axis, 0)
            steps = np.linalg.norm(np.diff(centres[cells], axis=0), axis=3, keepdims=True)
            turns = (np.diff(np.diff(values[cells], axis=0) / steps, axis=0) ** 2).sum(3)
            found[cells, axis] = np.pad(turns, ((1, 1), (0, 0), (0, 0)), "edge")
    return found
