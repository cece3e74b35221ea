"""Extends a motion of the boundary along its normals to the points near it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh.sampled import collector

_PARALLEL = 0.01  # normals within 11 degrees of one line give one condition


@dataclass(frozen=True, eq=False)
class Spreading:
    """Fan `i` is at the point `at[i]`, faces along `normals[i]`, and is felt as far as `depth[i]`.

    The `moving` fans drive the motion. The `pinned` ones never leave their planes.
    """

    points: Floats
    at: Labels
    normals: Floats
    depth: Floats
    moving: Flags
    pinned: Flags

    @cached_property
    def near(self) -> Labels:
        """The points that feel a moving fan."""
        fans = np.flatnonzero(self.moving).astype(np.int32)
        felt = [self.nearest(self.points, part)[1] > 0 for part in self._by_direction(fans)]
        return np.flatnonzero(np.any(felt, axis=0)).astype(np.int32)

    @cached_property
    def shares(self) -> sparse.csr_matrix:
        """How much each near point feels each fan. It feels at most one for each way they face."""
        places, shape = self.points[self.near], (len(self.near), len(self.at))
        shares = sparse.csr_matrix(shape)
        for part in self._by_direction(np.arange(len(self.at), dtype=np.int32)):
            fan, share = self.nearest(places, part)
            more = sparse.csr_matrix((share, fan, np.arange(shape[0] + 1)), shape)
            shares = sparse.csr_matrix(shares + more)
        return shares

    def nearest(self, places: Floats, fans: Labels) -> tuple[Labels, Floats]:
        """Return the nearest of some fans to each place, and a share that fades over its depth."""
        tree = KDTree(self.points[self.at[fans]], balanced_tree=False, compact_nodes=False)
        distance, index = tree.query(places, distance_upper_bound=self.depth[fans].max())
        fan = fans[np.minimum(index, len(fans) - 1)]
        return fan, np.maximum(1 - distance / self.depth[fan], 0)

    def spread(self, speeds: Floats) -> Floats:
        """Return vectors (near, 3, k) that have the components `speeds` (fans, k) along normals."""
        walls, wall, inverse, span, free = self._conditions
        k = speeds.shape[1]
        pushes = (self.normals[:, :, None] * speeds[:, None]).reshape(-1, 3 * k)
        wanted = free @ inverse @ (collector(wall, len(walls)) @ pushes).reshape(-1, 3, k)

        # Springs tie each point to the fans that it feels. One alone moves it by its share. Close
        # to a feature edge, the springs hold in the directions of that edge's other fans too.
        stiffness, load = np.eye(3), np.zeros((3, k))
        share = self.shares.data
        for part, along in ((1 - share**4, self._outer), (share**4, span[wall])):
            springs = self.shares.copy()
            springs.data = part * share / np.maximum(1 - share, 1e-7)
            stiffness = stiffness + (springs @ along.reshape(-1, 9)).reshape(-1, 3, 3)
            load = load + (springs @ (along @ wanted[wall]).reshape(-1, 3 * k)).reshape(-1, 3, k)
        vectors = np.linalg.solve(stiffness, load)
        _, row, on = np.intersect1d(self.near, walls, assume_unique=True, return_indices=True)
        vectors[row] = free[on] @ (vectors[row] + span[on] @ (wanted[on] - vectors[row]))
        return np.asarray(vectors)

    @cached_property
    def _outer(self) -> Floats:
        return self.normals[:, :, None] * self.normals[:, None]

    @cached_property
    def _conditions(self) -> tuple[Labels, Labels, Floats, Floats, Floats]:
        """Return the boundary points, and which of them each fan is at.

        Then for each: the inverse of the sum of n n, and the projections onto the span of its
        normals and into its pinned planes.
        """
        walls = np.unique(self.at)
        wall = np.searchsorted(walls, self.at).astype(np.int32)
        collect, outer = collector(wall, len(walls)), self._outer.reshape(-1, 9)
        every, pinned = (
            (collect @ part).reshape(-1, 3, 3) for part in (outer, outer * self.pinned[:, None])
        )
        inverse = np.linalg.pinv(every, _PARALLEL, hermitian=True)
        free = np.eye(3) - np.linalg.pinv(pinned, 1e-7, hermitian=True) @ pinned
        return walls, wall, inverse, inverse @ every, free

    def _by_direction(self, fans: Labels) -> list[Labels]:
        """Group fans by the way they face, so that a point in a corner feels each wall."""
        normals = self.normals[fans]
        side = np.argmax(np.hstack([normals, -normals]), axis=1)
        return [fans[side == i] for i in np.unique(side)]
