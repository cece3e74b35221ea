"""Carrying cell values from a mesh to a refinement of it."""

import numpy as np
from scipy import sparse

from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh


class Transfer:
    """Linear reconstruction by least squares. It keeps the mean of each coarse cell."""

    def __init__(self, coarse: Mesh, fine: Mesh, parent: Labels) -> None:
        self._coarse, self.parent = coarse, parent
        volumes = fine.geometry.volumes
        share = volumes / np.bincount(parent, volumes)[parent]
        self._mean = sparse.csr_matrix((share, (parent, np.arange(len(parent)))))
        centres = coarse.plane.flatten(fine.geometry.centres)
        self._arm = centres - self.restrict(centres)[parent]

    def restrict(self, values: Floats) -> Floats:
        """Return the mean over each coarse cell's children."""
        return np.asarray(self._mean @ values)

    def prolong(self, values: Floats) -> Floats:
        """Refine values (cells, k). Further rows are taken as values on the boundary faces."""
        slopes = gradient(self._coarse, values)[self.parent]
        return np.asarray(values[self.parent] + np.einsum("id,idk->ik", self._arm, slopes))

    def fields(self, fields: Fields) -> dict[str, Floats]:
        """Refine a solver's fields. Those of turbulence stay in the range of their neighbours."""
        n = self._coarse.n_cells
        refined = {}
        for name, values in fields.items():
            # A zero-gradient pressure at a wall is a first-order guess, and would flatten slopes.
            refined[name] = self.prolong(values if name == "U" else values[:n])
            if name not in ("U", "p"):
                low, high = _range_nearby(self._coarse, values[:n])
                refined[name] = np.clip(refined[name], low[self.parent], high[self.parent])
        return refined


def gradient(mesh: Mesh, values: Floats) -> Floats:
    """Return in-plane gradients (cells, 2, k) of values as `Transfer.prolong` takes them."""
    poly, n = mesh.poly, mesh.n_cells
    owner = poly.owner[: poly.n_internal]
    cells, others = [owner, poly.neighbour], [poly.neighbour, owner]
    places = mesh.geometry.centres
    if len(values) > n:
        cells.append(poly.owner[poly.boundary_faces])
        others.append(np.arange(n, len(values), dtype=np.int32))
        places = np.concatenate([places, mesh.geometry.face_centres[poly.boundary_faces]])
    cell, other = np.concatenate(cells), np.concatenate(others)
    arm = mesh.plane.flatten(places[other] - places[cell])
    weighted = arm / np.einsum("ij,ij->i", arm, arm)[:, None]
    collect = sparse.csr_matrix((np.ones(len(cell)), (cell, np.arange(len(cell)))), (n, len(cell)))

    def total(terms: Floats) -> Floats:
        products = (weighted[:, :, None] * terms[:, None, :]).reshape(len(cell), -1)
        return np.asarray(collect @ products).reshape(n, 2, -1)

    # The tiny diagonal gives a corner triangle, with one neighbour, no slope across.
    normal = total(arm) + 1e-9 * np.eye(2)
    return np.asarray(np.linalg.solve(normal, total(values[other] - values[cell])))


def _range_nearby(mesh: Mesh, values: Floats) -> tuple[Floats, Floats]:
    near = (mesh.adjacency + sparse.identity(mesh.n_cells)).tocsr()
    starts = near.indptr[:-1]
    around = values[near.indices]
    return np.minimum.reduceat(around, starts), np.maximum.reduceat(around, starts)
