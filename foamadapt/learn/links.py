"""What each cell sees across its faces. solvers/dynamic/features.H does the same in a solver."""

import numpy as np
from scipy.linalg import polar

from foamadapt.foam.polymesh import Floats, Patch
from foamadapt.mesh import core
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector, products

TINY = 1e-300

_WALLS = ("wall", "mappedWall")
_UNLINKED = ("empty", "wedge", "cyclicAMI", "cyclicACMI", "cyclicPeriodicAMI")


class Links:
    """One link from a `cell` through each of its faces, but the empty, wedge and AMI ones.

    `other` is the row beyond, in values that have rows for cells and then for boundary faces.
    The links that are `inner` end in a cell. `arm` and `area` have the shape (links, 3).
    """

    def __init__(self, mesh: Mesh) -> None:
        poly, geometry, n = mesh.poly, mesh.geometry, mesh.n_cells
        owner, areas = poly.owner[: poly.n_internal], geometry.face_areas[: poly.n_internal]
        across = geometry.centres[poly.neighbour] - geometry.centres[owner]
        dry = np.zeros(len(owner), bool)
        parts = [(owner, poly.neighbour, areas, across, dry)]
        parts += [(poly.neighbour, owner, -areas, -across, dry)]
        self._turns: list[tuple[slice, Floats]] = []
        for patch, (*_, partner) in zip(poly.patches, core.patch_roles(poly, ()), strict=True):
            if not patch.size or patch.type in _UNLINKED:
                continue
            cells, arm = poly.owner[patch.faces], _arms(mesh, patch)
            first = n + np.searchsorted(poly.boundary_faces, patch.start)
            beyond = (first + np.arange(patch.size)).astype(np.int32)
            if partner >= 0:
                twin = poly.patches[partner]
                turn, done = _turn(mesh, twin, patch), sum(len(part[0]) for part in parts)
                beyond, arm = poly.owner[twin.faces], arm - _arms(mesh, twin) @ turn
                self._turns.append((slice(done, done + patch.size), turn))
            wall = np.full(patch.size, patch.type in _WALLS)
            parts.append((cells, beyond, geometry.face_areas[patch.faces], arm, wall))
        self.cell, self.other, self.area, self.arm, self.wall = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self.inner = self.other < n
        self.resolved = np.abs(mesh.space.axes).sum(0)
        self.arm *= self.resolved
        self._collect = collector(self.cell, n)

    def rise(self, vectors: Floats) -> Floats:
        beyond = vectors[self.other]
        for links, turn in self._turns:
            beyond[links] = beyond[links] @ turn
        return np.asarray(beyond - vectors[self.cell])

    def total(self, values: Floats) -> Floats:
        """Add up values on links for each cell."""
        return np.asarray(self._collect @ values)

    def mean(self, values: Floats, weights: Floats) -> Floats:
        return self.total(values * weights) / (self.total(weights) + TINY)

    def gradient(self, values: Floats) -> Floats:
        """Return d(values_j)/d(x_i) as (cells, i, j), by least squares."""
        weighted = self.arm / (np.vecdot(self.arm, self.arm)[:, None] + TINY)
        normal = products(self._collect, weighted, self.arm) + np.diag(1 - self.resolved + 1e-9)
        right = products(self._collect, weighted, self.rise(values))
        return np.asarray(np.linalg.solve(normal, right))

    def smooth(self, values: Floats) -> Floats:
        """Blend each cell's value, half and half, with those of the cells across its links."""
        beyond = values[np.where(self.inner, self.other, self.cell)]
        return (values + self.mean(beyond, np.linalg.norm(self.area, axis=1))) / 2

    def nearby(self, values: Floats) -> Floats:
        """Return a mean over two rings of cells."""
        return self.smooth(self.smooth(values))


def _arms(mesh: Mesh, patch: Patch) -> Floats:
    geometry = mesh.geometry
    return geometry.face_centres[patch.faces] - geometry.centres[mesh.poly.owner[patch.faces]]


def _turn(mesh: Mesh, start: Patch, end: Patch) -> Floats:
    """Return the rotation, for row vectors, that best lays one half of a cyclic on the other."""
    places = [mesh.geometry.face_centres[patch.faces] for patch in (start, end)]
    spread = (places[0] - places[0].mean(0)).T @ (places[1] - places[1].mean(0))
    facing = -mesh.geometry.face_areas[start.faces].T @ mesh.geometry.face_areas[end.faces]
    both = facing / np.linalg.norm(facing)
    if start.size > 1:
        both += spread / np.linalg.norm(spread)
    return np.asarray(polar(both + 1e-10 * np.eye(3))[0])  # what the faces leave open stays put
