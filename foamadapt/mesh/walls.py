"""Distances from walls, and the thin cells that lie along them."""

from dataclasses import dataclass

import numpy as np
import scipy

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces

_THIN = 0.85  # the fraction of such a cell's surface that faces the wall, or faces away
_SAME_WALL = 0.8  # the cosine between two cells' directions from it
_NEAREST_FACES = 8
_CELLS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Layers:
    """`away` (cells, d) points from the wall in a thin cell along it, and is else zero."""

    distances: Floats
    away: Floats

    def straighten(self, arms: Floats, own: Labels, other: Labels) -> Floats:
        """Return the `arms` between cells as they would be if the wall were flat.

        Along a curved wall a thin cell's neighbours lie many heights below its own plane.
        """
        away = self.away[own]
        lift = self.distances[other] - self.distances[own] - np.vecdot(away, arms)
        return (
            arms + away * np.where(np.vecdot(away, self.away[other]) > _SAME_WALL, lift, 0)[:, None]
        )


def layers(mesh: Mesh, walls: Labels | None = None) -> Layers:
    """`walls` are faces; by default, those of all patches of that type."""
    if walls is None:
        walls = mesh.poly.faces_of([p.name for p in mesh.poly.patches if p.type == "wall"])
    if not len(walls):
        return Layers(np.full(mesh.n_cells, 1e30), np.zeros((mesh.n_cells, mesh.space.dimension)))
    poly, (distances, away) = mesh.poly, _distances(mesh, walls)
    inner = np.arange(poly.n_internal)
    faces = np.concatenate([inner, side_faces(poly)])
    cell = np.concatenate([poly.owner[faces], poly.neighbour])
    areas = mesh.space.flatten(mesh.geometry.face_areas[np.concatenate([faces, inner])])
    sizes = np.maximum(np.linalg.norm(areas, axis=1), 1e-300)
    facing = (np.vecdot(areas, away[cell]) / sizes) ** 2
    away[np.bincount(cell, sizes * (facing - _THIN)) < 0] = 0
    return Layers(distances, away)


def _distances(mesh: Mesh, walls: Labels) -> tuple[Floats, Floats]:
    """Return each cell's distance from the walls, and the direction (cells, d) away from them.

    Each face is taken as the disc that holds its corners, which in 2D is exact.
    """
    flatten, geometry = mesh.space.flatten, mesh.geometry
    centres, normals = flatten(geometry.face_centres[walls]), flatten(geometry.face_areas[walls])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    offsets, labels = mesh.poly.face_points(walls)
    corners = flatten(mesh.poly.points[labels]) - np.repeat(centres, np.diff(offsets), 0)
    radii = np.maximum.reduceat(np.linalg.norm(corners, axis=1), offsets[:-1]) + 1e-300
    tree, found = scipy.spatial.KDTree(centres), []
    for first in range(0, mesh.n_cells, _CELLS_AT_ONCE):
        points = flatten(geometry.centres[first : first + _CELLS_AT_ONCE])
        _, near = tree.query(points, list(range(1, min(_NEAREST_FACES, len(walls)) + 1)))
        arms = points[:, None] - centres[near]
        beside = arms - normals[near] * np.vecdot(arms, normals[near])[..., None]
        reach = radii[near] / np.maximum(np.linalg.norm(beside, axis=2), radii[near])
        arms -= beside * reach[..., None]
        found.append(arms[np.arange(len(arms)), np.vecdot(arms, arms).argmin(1)])
    distances = np.linalg.norm(np.concatenate(found), axis=1)
    return distances, np.concatenate(found) / distances[:, None]
