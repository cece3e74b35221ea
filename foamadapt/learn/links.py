"""What each cell sees across its faces. solvers/dynamic/features.H does the same in a solver."""

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector, products

TINY = 1e-300

_WALLS = ("wall", "mappedWall")


def _has_no_links(kind: str) -> bool:
    return kind in ("empty", "wedge") or "cyclic" in kind.lower()


class Links:
    """One link from a `cell` through each of its faces, but the empty, wedge and cyclic ones.

    `other` is the row beyond, in values that have rows for cells and then for boundary faces.
    The links that are `inner` end in a cell. `arm` and `area` have the shape (links, 3).
    """

    def __init__(self, mesh: Mesh) -> None:
        poly, geometry, n = mesh.poly, mesh.geometry, mesh.n_cells
        kept = [p for p in poly.patches if not _has_no_links(p.type)]
        faces = np.concatenate([np.zeros(0, int), *(np.arange(p.size) + p.start for p in kept)])
        walls = np.repeat([p.type in _WALLS for p in kept], [p.size for p in kept]).astype(bool)
        owner, areas = poly.owner[: poly.n_internal], geometry.face_areas[: poly.n_internal]
        rows = n + np.searchsorted(poly.boundary_faces, faces)
        self.cell = np.concatenate([owner, poly.neighbour, poly.owner[faces]])
        self.other = np.concatenate([poly.neighbour, owner, rows])
        self.inner = self.other < n
        self.wall = np.concatenate([np.zeros(2 * len(owner), bool), walls])
        self.area = np.concatenate([areas, -areas, geometry.face_areas[faces]])
        self.resolved = np.abs(mesh.space.axes).sum(0)
        places = np.concatenate([geometry.centres, geometry.face_centres[poly.boundary_faces]])
        self.arm = self.rise(places) * self.resolved
        self._collect = collector(self.cell, n)

    def rise(self, values: Floats) -> Floats:
        return np.asarray(values[self.other] - values[self.cell])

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
        """Return the mean over a cell's links of the value beyond, or its own at a boundary."""
        beyond = values[np.where(self.inner, self.other, self.cell)]
        return (values + self.mean(beyond, np.linalg.norm(self.area, axis=1))) / 2
