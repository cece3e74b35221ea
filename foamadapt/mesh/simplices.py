"""A mesh cut into triangles or tetrahedra, for its cells' shapes and for values at any point."""

from dataclasses import dataclass
from functools import cached_property
from math import factorial

import numpy as np
import scipy
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh.geometry import Geometry, Space, following

_STARTS = (1, 2, 4, 8, 16, 32, 64)  # the nearest simplex, the second nearest, and so on
_MOST_STEPS = 300
_INSIDE = -1e-9


@dataclass(frozen=True, eq=False)
class Simplices:
    """`corners` (n, d + 1) are labels of `nodes` (m, d)."""

    nodes: Floats
    corners: Labels

    @cached_property
    def volumes(self) -> Floats:
        """With a sign: positive if the corners run anticlockwise, or make a right-handed set."""
        return np.asarray(np.linalg.det(self._edges) / factorial(self.nodes.shape[1]))

    @cached_property
    def across(self) -> Labels:
        """The simplex that faces each corner, or -1."""
        facets = np.sort(self.facets, axis=1)
        order = np.lexsort(facets.T)
        same = np.flatnonzero((facets[order[1:]] == facets[order[:-1]]).all(1))
        found, width = np.full(len(facets), -1, np.int32), self.corners.shape[1]
        found[order[same]], found[order[same + 1]] = order[same + 1] // width, order[same] // width
        return found.reshape(-1, width)

    @property
    def facets(self) -> Labels:
        """The labels of the side that faces each corner, in turn. Its normal points outwards."""
        sides = [[1, 2], [2, 0], [0, 1]]
        if self.nodes.shape[1] == 3:
            sides = [[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]]
        return self.corners[:, sides].reshape(-1, len(sides) - 1)

    def weights(self, points: Floats) -> tuple[Labels, sparse.csr_matrix]:
        """Return each point's simplex, and the matrix of linear interpolation from the nodes.

        A point outside takes a nearby simplex. No weight is negative, so values stay in range.
        """
        n, width = len(points), self.corners.shape[1]
        found, barycentric = np.zeros(n, np.int32), np.full((n, width), -np.inf)
        miss, lost = np.full(n, np.inf), np.arange(n)
        for rank in (rank for rank in _STARTS if rank <= len(self.corners)):
            near = np.asarray(self._tree.query(points[lost], [rank])[1], np.int32)
            at, inside = self._walk(points[lost], near[:, 0])
            clipped = inside.clip(0) / inside.clip(0).sum(1, keepdims=True)
            nearest = np.einsum("ik,ikd->id", clipped, self.nodes[self.corners[at]])
            off = np.linalg.norm(nearest - points[lost], axis=1)
            better = off < miss[lost]
            rows = lost[better]
            found[rows], barycentric[rows], miss[rows] = at[better], clipped[better], off[better]
            if not len(lost := lost[inside.min(1) < _INSIDE]):
                break
        parts = (barycentric.ravel(), self.corners[found].ravel(), width * np.arange(n + 1))
        return found, sparse.csr_matrix(parts, (n, len(self.nodes)))

    @property
    def _edges(self) -> Floats:
        return np.asarray(self.nodes[self.corners[:, 1:]] - self.nodes[self.corners[:, :1]])

    @cached_property
    def _inverses(self) -> Floats:
        flat = (self.volumes == 0)[:, None, None]
        return np.asarray(
            np.linalg.inv(np.where(flat, 1e-100 * np.eye(self.nodes.shape[1]), self._edges))
        )

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self.nodes[self.corners].mean(1))

    def _walk(self, points: Floats, at: Labels) -> tuple[Labels, Floats]:
        """Step towards each point until it, or the boundary, is reached."""
        barycentric, active = np.empty((len(at), self.corners.shape[1])), np.arange(len(at))
        random = np.random.default_rng(0)  # a fixed choice of side may go round in a circle
        for step in range(_MOST_STEPS + 1):
            here = at[active]
            arms = points[active] - self.nodes[self.corners[here, 0]]
            local = np.einsum("id,ide->ie", arms, self._inverses[here])
            barycentric[active] = local = np.column_stack([1 - local.sum(1), local])
            local = np.where((self.across[here] >= 0) & (local < _INSIDE), local, 0)
            going = local.min(1) < 0
            if step == _MOST_STEPS or not going.any():
                break
            side = (local * random.uniform(0.1, 1, local.shape)).argmin(1)
            active = active[going]
            at[active] = self.across[here[going], side[going]]
        return at, barycentric


@dataclass(frozen=True, eq=False)
class Fans:
    """Each cell as the simplices round its centre. `cell` tells whose each is.

    The first nodes are the cells' centres. `to_nodes` gives each node the mean of its cells.
    """

    simplices: Simplices
    cell: Labels

    @cached_property
    def to_nodes(self) -> sparse.csr_matrix:
        corners = self.simplices.corners
        pairs = (corners.ravel(), np.repeat(self.cell, corners.shape[1]))
        touching = sparse.csr_matrix((np.ones(corners.size), pairs)).sign()
        return sparse.csr_matrix(touching.multiply(1 / np.maximum(touching.sum(1), 1)))

    def interpolation(self, points: Floats) -> sparse.csr_matrix:
        """Return the matrix that takes cell values to points (n, d)."""
        return sparse.csr_matrix(self.simplices.weights(points)[1] @ self.to_nodes)

    def cells_at(self, points: Floats) -> Labels:
        return self.cell[self.simplices.weights(points)[0]]

    @cached_property
    def volumes(self) -> Floats:
        """The cells' volumes in the resolved directions: in 2D, their areas."""
        return np.bincount(self.cell, self.simplices.volumes).astype(float)

    @cached_property
    def metric(self) -> Floats:
        """The metric that the mesh fits. A cell's shape is that of its second moments."""
        corners = self.simplices.nodes[self.simplices.corners]
        arms, d = corners[:, 1:] - corners[:, :1], corners.shape[2]
        total, sizes = arms.sum(1), np.abs(self.simplices.volumes)
        second = (arms.mT @ arms + total[:, :, None] * total[:, None]) / ((d + 1) * (d + 2))
        fractions = sizes / np.bincount(self.cell, sizes)[self.cell]
        mean = sparse.csr_matrix((fractions, (self.cell, np.arange(len(sizes)))))
        middle = mean @ total / (d + 1)
        moments = (mean @ second.reshape(-1, d * d)).reshape(-1, d, d)
        moments -= middle[:, :, None] * middle[:, None]
        scale = (np.linalg.det(moments) / self.volumes**2) ** (1 / d)
        return np.asarray(np.linalg.inv(moments) * scale[:, None, None])


def fans(poly: PolyMesh, geometry: Geometry, space: Space) -> Fans:
    n = poly.n_cells
    if space.dimension == 2:
        offsets, labels = poly.face_points(front_faces(poly, geometry, space))
        cell = np.repeat(np.arange(n, dtype=np.int32), np.diff(offsets))
        corners = np.column_stack([cell, n + labels, n + following(offsets, labels)])
        nodes = space.flatten(np.concatenate([geometry.centres, poly.points]))
    else:
        face = np.repeat(np.arange(len(poly.owner)), np.diff(poly.offsets))
        a, b = n + poly.vertices, n + following(poly.offsets, poly.vertices)
        middle, inner = n + len(poly.points) + face, face < poly.n_internal
        behind = np.column_stack([poly.neighbour[face[inner]], middle[inner], b[inner], a[inner]])
        corners = np.concatenate([np.column_stack([poly.owner[face], middle, a, b]), behind])
        nodes = np.concatenate([geometry.centres, poly.points, geometry.face_centres])
    used, places = np.unique(corners, return_inverse=True)
    corners = places.reshape(corners.shape).astype(np.int32)
    return Fans(Simplices(nodes[used], corners), corners[:, 0])


def front_faces(poly: PolyMesh, geometry: Geometry, space: Space) -> Labels:
    """Return each cell's face on the front of a 2D mesh. It runs anticlockwise in the plane."""
    runs = [np.arange(p.size) + p.start for p in poly.patches if p.type in ("empty", "wedge")]
    faces = np.concatenate(runs)
    areas = geometry.face_areas[faces]
    faces = faces[areas @ space.normal > 0.5 * np.linalg.norm(areas, axis=1)]
    return np.asarray(faces[np.argsort(poly.owner[faces])], np.int32)
