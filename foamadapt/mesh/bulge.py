"""Bends a refined 3D mesh onto the true boundary.

A new point is a mean of starting points, x = sum w_j x_j. On a surface with the normal n and the
Hessian H, it then lies off by n H : sum w_j (x_j - x)(x_j - x) / 2. Starting points near the
boundary inherit n H from it, so thin wall cells bend together. The shift depends only on the
weights w, so all refinements of one start are samples of one curved mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh import curvature, sheets
from foamadapt.mesh.geometry import Geometry
from foamadapt.mesh.sheets import Sheets, largest, unit
from foamadapt.mesh.snap import ON_SURFACE
from foamadapt.mesh.spreading import Spreading
from foamadapt.mesh.surface import Surface

_I, _J = np.triu_indices(3)
_TWICE = np.where(_I == _J, 1, 2)
_MOST_SAG = 0.2  # of a chord; a quarter circle has 0.207
_BATCH = 100_000


@dataclass(frozen=True, eq=False)
class Snap:
    """What takes points from the fit to a `surface`. A fan with `reach` follows it that far."""

    surface: Surface
    reach: Floats

    def way(self, places: Floats, directions: Floats, reach: Floats) -> Floats:
        """Return the multiples of `directions` that take places to the surface."""
        way = self.surface.along(places, directions, reach)
        missed = np.isnan(way)  # as a line can at the surface's rim, or between two facets
        gaps, directions = self.surface.nearest(places[missed]) - places[missed], directions[missed]
        square, towards = np.vecdot(gaps, gaps), np.vecdot(gaps, directions)
        way[missed] = square * towards / np.maximum(towards**2, 0.25 * square + 1e-300)
        return np.asarray(way.clip(-reach, reach))


@dataclass(frozen=True, eq=False)
class Bulge:
    """The true boundary, which lies up to `sag` off each of `faces`.

    `hessians` (fans, 6) are upper triangles. Each fan bends by the share `trust` of its due.
    """

    points: Floats
    faces: Labels
    sag: Floats
    spreading: Spreading
    hessians: Floats
    even: Callable[[NDArray[Any]], Floats]
    snap: Snap | None
    trust: Floats

    @property
    def eased(self) -> float:
        """The share of the curved boundary that bends less than its due."""
        return float((self.trust[self.spreading.moving] < 1).mean())

    @cached_property
    def moved(self) -> Flags:
        """The starting points whose descendants may move."""
        flags = np.zeros(len(self.points), bool)
        flags[self.spreading.near] = True
        return flags

    def shift(self, weights: sparse.csr_matrix) -> Floats:
        """Return the shift of points, given as weights on the starting points."""
        parts = [np.zeros((0, 3))]
        for first in range(0, weights.shape[0], _BATCH):
            batch = weights[first : first + _BATCH]
            parts.append(self._offset(batch))
            if self.snap is not None:
                parts[-1] += self._rest(batch, self.snap)
        return np.concatenate(parts)

    def onto_surface(self) -> Floats:
        """Return the shift of the starting points that puts the boundary's on the surface."""
        return np.asarray(self._directions * (self._feet @ self._gaps)[:, None])

    def doubted(self, points: Labels, factor: float) -> "Bulge":
        """Return a bulge in which the fans that some starting points feel bend less."""
        spreading = self.spreading
        felt = spreading.at[spreading.shares[np.isin(spreading.near, points)].nonzero()[1]]
        tied = self.even(1.0 * np.isin(spreading.at, felt)) > 1e-3
        trust = np.where(tied, factor * self.trust, self.trust)
        return replace(self, trust=trust)

    def _offset(self, weights: sparse.csr_matrix) -> Floats:
        # With a third of each n H taken at its own point, a cubic is exact. Expanded in powers
        # of x, every sum over j is a product with `weights`.
        x, squares = np.split(weights @ self._moments, [3], axis=1)
        bends, once, twice = np.split(weights[:, self.moved] @ self._terms, [18, 27], axis=1)
        tensor = _TWICE * (2 * squares - x[:, _I] * x[:, _J])
        total = np.einsum("ijk,ik->ij", bends.reshape(-1, 3, 6), tensor) + twice
        total -= 2 * np.einsum("ijk,ik->ij", once.reshape(-1, 3, 3), x)
        return np.asarray(-total / 6)

    @cached_property
    def _moments(self) -> Floats:
        x = self.points - self.points[self.moved].mean(0)
        return np.hstack([x, x[:, _I] * x[:, _J]])

    @cached_property
    def _terms(self) -> Floats:
        bends = self.spreading.spread(self.even(self.trust[:, None] * self.hessians))
        x = self._moments[self.moved, :3]
        once = np.einsum("ijkl,il->ijk", bends[:, :, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]], x)
        twice = np.einsum("ijk,ik->ij", once, x)
        return np.hstack([bends.reshape(-1, 18), once.reshape(-1, 9), twice])

    def _rest(self, weights: sparse.csr_matrix, snap: Snap) -> Floats:
        """Return the way from the fit to the surface, as it is at the foot of each point."""
        feet = weights @ self._feet
        share = feet @ np.ones(feet.shape[1])
        rows = np.flatnonzero(share > 0)
        feet = sparse.csr_matrix(sparse.diags(1 / share[rows]) @ feet[rows])
        reach = feet @ largest(self.spreading.at, snap.reach, len(self.points))
        places = feet @ self.points + self._offset(feet)
        way = snap.way(places, feet @ self._directions, reach) - feet @ self._gaps
        shift = np.zeros((len(share), 3))
        shift[rows] = way[:, None] * (weights[rows] @ self._trusted_directions)
        return shift

    @cached_property
    def _feet(self) -> sparse.csr_matrix:
        """For each starting point, a weight on the nearest one that follows the surface."""
        assert self.snap is not None
        spreading, n = self.spreading, len(self.points)
        fans = np.flatnonzero(self.snap.reach).astype(np.int32)
        fan, share = spreading.nearest(spreading.points[spreading.near], fans)
        return sparse.csr_matrix((share, (spreading.near, spreading.at[fan])), (n, n))

    def _spread_directions(self, speeds: Floats) -> Floats:
        assert self.snap is not None
        vectors = np.zeros_like(self.points)
        vectors[self.moved] = self.spreading.spread(
            self.even(speeds * (self.snap.reach > 0))[:, None]
        )[..., 0]
        return vectors

    @cached_property
    def _directions(self) -> Floats:
        return self._spread_directions(np.ones_like(self.trust))

    @cached_property
    def _trusted_directions(self) -> Floats:
        return self._spread_directions(self.trust)

    @cached_property
    def _gaps(self) -> Floats:
        """How far the starting points themselves are from the surface."""
        assert self.snap is not None
        reach = largest(self.spreading.at, self.snap.reach, len(self.points))
        on, gaps = reach > 0, np.zeros(len(reach))
        gaps[on] = self.snap.way(self.points[on], self._directions[on], reach[on])
        return gaps


def fit(mesh: PolyMesh, geometry: Geometry, surface: Surface | None) -> Bulge | None:
    """Return the shape of a 3D mesh's boundary, or None if nothing in it is curved."""
    boundary = sheets.find(mesh, geometry)
    normals, hessians = curvature.fit(boundary, mesh.points)
    n = len(normals)
    corners = mesh.points[boundary.point]
    edges = corners[boundary.after] - corners
    diagonals = 2 * (geometry.face_centres[boundary.faces][boundary.face] - corners)
    fan = np.concatenate([boundary.fan, boundary.fan[boundary.after]])
    hessians = _for_arcs(hessians, fan, np.concatenate([edges, edges]))

    fan, chords = np.concatenate([fan, boundary.fan]), np.concatenate([edges, edges, diagonals])
    lengths = np.linalg.norm(chords, axis=1)
    sags = np.abs(np.einsum("ij,ijk,ik->i", chords, hessians[fan], chords)) / 8
    wild = largest(fan, sags / lengths.clip(1e-300), n) > _MOST_SAG
    hessians[wild], sags[wild[fan]] = 0, 0
    sag, size = largest(fan, sags, n), largest(fan, lengths, n)
    moving = sag > 1e-8 * size
    # A bend is felt for half the length over which it bends, however long the faces are.
    sags[2 * len(edges) :] *= 1e-3
    bending = np.bincount(fan, sags * lengths) / np.maximum(np.bincount(fan, sags), 1e-300)
    depth = np.maximum(bending / 2, 6 * sag)
    snap = None
    if surface is not None:
        reach = _reach(boundary, mesh, geometry, surface)
        moving, sag, depth = moving | (reach > 0), np.maximum(sag, reach / 3), depth.clip(2 * reach)
        snap = Snap(surface, reach) if reach.any() else None
    if not moving.any():
        return None
    pinned = boundary.all_round(boundary.flat) & ~moving
    places = mesh.points[boundary.fan_points]
    beside = depth[moving][KDTree(places[moving]).query(places[~moving])[1]]
    depth[~moving] = np.minimum(beside, size[~moving] / 2)
    even = _evening(boundary, np.linalg.norm(edges, axis=1), sag)
    moving = even(1.0 * moving) > 1e-3
    normals, depth = unit(even(normals)), even(depth)
    return Bulge(
        mesh.points,
        boundary.faces,
        largest(boundary.face, sag[boundary.fan], len(boundary.faces)),
        Spreading(mesh.points, boundary.fan_points, normals, depth, moving, pinned),
        hessians[:, _I, _J],
        even,
        snap,
        np.ones(n),
    )


def _for_arcs(hessians: Floats, fan: Labels, edges: Floats) -> Floats:
    """Scale each principal curvature so that the middle of a typical edge lands on its circle."""
    principal, axes = np.linalg.eigh(hessians)
    squares = np.einsum("ij,ijk->ki", edges, axes[fan]) ** 2
    typical = [np.bincount(fan, s * s) / np.maximum(np.bincount(fan, s), 1e-300) for s in squares]
    turn = np.arcsin(np.minimum(np.abs(principal) * np.sqrt(typical).T, 0.8))
    principal /= np.cos(turn / 2) ** 3 * np.cos(turn / 4) ** 2
    return np.asarray(axes * principal[:, None] @ axes.mT)


def _evening(boundary: Sheets, lengths: Floats, sag: Floats) -> Callable[[NDArray[Any]], Floats]:
    """Return what smooths values on fans along edges shorter than the sag, which would shear."""
    a, b, n = boundary.fan, boundary.fan[boundary.after], len(sag)
    ties = (3 * np.maximum(sag[a], sag[b]) / lengths.clip(1e-300)).clip(max=1e5) ** 2 - 1
    tied = (ties > 0) & (np.vecdot(boundary.fan_normals[a], boundary.fan_normals[b]) > 0.999)
    links = sparse.csr_matrix((ties[tied], (a[tied], b[tied])), (n, n))
    links = sparse.csr_matrix(links + links.T)
    return splu(sparse.csc_matrix(sparse.diags(1 + links @ np.ones(n)) - links)).solve


def _reach(boundary: Sheets, mesh: PolyMesh, geometry: Geometry, surface: Surface) -> Floats:
    """Return how far each fan may move to meet the surface; zero if it does not follow it."""
    n, face = len(boundary.faces), boundary.face
    corners = mesh.points[boundary.point]
    edges = corners[boundary.after] - corners
    size = largest(face, np.linalg.norm(edges, axis=1), n)
    centres = geometry.face_centres[boundary.faces]
    middle = np.abs(surface.along(centres, boundary.normals, 0.3 * size))
    close = (middle >= 0)[face]

    def gap(points: Floats) -> Floats:
        distinct, index = np.unique(points[close], axis=0, return_inverse=True)
        distance = np.linalg.norm(surface.nearest(distinct) - distinct, axis=1)
        return largest(face[close], distance[index], n)

    ends = gap(corners)
    on_surface = (middle >= 0) & (ends < ON_SURFACE * size)
    surface.check_rounding(size[on_surface] if on_surface.any() else size)
    if not on_surface.any():
        raise InputError(
            f"--geometry {surface.path}: no boundary face of the mesh lies on this surface. "
            "Check its units and position."
        )
    most = np.max([np.nan_to_num(middle), ends, gap((corners + corners[boundary.after]) / 2)], 0)
    follows = on_surface & ~boundary.fixed & ~(boundary.flat & (most < 1e-4 * size))
    reach = largest(boundary.fan, (3 * most + 1e-4 * size)[face], len(boundary.fan_points))
    return np.where(boundary.all_round(follows), reach, 0)
