"""A mesh as solvers/gas/grid.hpp takes it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.gas.properties import UnsupportedError
from foamadapt.mesh import core
from foamadapt.mesh.forest import Mesh

_FACE = np.dtype([("cells", "i4", 2), ("area", "f8"), ("normal", "f8", 3), ("arms", "f8", (2, 3))])
_CELL = np.dtype([("volume", "f8"), ("wall_distance", "f8"), ("hoop", "f8", 3), ("away", "f8", 3)])
_THIN = 0.85  # the share of such a cell's surface that faces the wall, or faces away
_NEAREST_FACES = 8
_CELLS_AT_ONCE = 50_000


def axes(mesh: Mesh) -> Floats:
    """Return the directions (D, 3) of the solver's vectors. A 1D mesh is solved as a 2D one."""
    space = mesh.space
    return np.concatenate([space.axes, space.across])[: max(space.dimension, 2)]


def faces_of(mesh: Mesh, patches: Sequence[str]) -> Labels:
    runs = [np.arange(p.size) + p.start for p in mesh.poly.patches if p.name in patches]
    return np.concatenate([np.zeros(0, int), *runs]).astype(np.int32)


def faces(mesh: Mesh, boundary: Labels) -> NDArray[Any]:
    """Return the internal faces, one for each cyclic pair, and then the `boundary`."""
    poly, geometry = mesh.poly, mesh.geometry
    first, second = _cyclic_pairs(mesh)
    own = np.concatenate([np.arange(poly.n_internal), first, boundary])
    other = np.concatenate([np.arange(poly.n_internal), second])
    found, turn = np.zeros(len(own), _FACE), _turn(mesh)
    found["cells"][:, 0], found["cells"][:, 1] = poly.owner[own], -1
    found["cells"][: len(other), 1] = np.append(poly.neighbour, poly.owner[second])
    areas = geometry.face_areas[own] @ turn
    found["area"] = np.linalg.norm(areas, axis=1)
    found["normal"] = areas / np.maximum(found["area"], 1e-300)[:, None]
    for side, labels in enumerate((own, other)):
        centres = geometry.centres[found["cells"][: len(labels), side]]
        found["arms"][: len(labels), side] = (geometry.face_centres[labels] - centres) @ turn
    return found


def cells(mesh: Mesh, all_faces: NDArray[Any], walls: Labels) -> NDArray[Any]:
    """Distances are to the faces `walls`."""
    found = np.zeros(mesh.n_cells, _CELL)
    found["volume"] = mesh.geometry.volumes
    found["wall_distance"] = 1e30
    if len(walls):
        found["wall_distance"], away = _distances(mesh, walls)
        found["away"][:, : away.shape[1]] = away
        side, face = np.nonzero(all_faces["cells"].T >= 0)
        cell, area = all_faces["cells"][face, side], all_faces["area"][face]
        facing = np.vecdot(all_faces["normal"][face], found["away"][cell]) ** 2
        found["away"][np.bincount(cell, area * (facing - _THIN)) < 0] = 0
    sides = faces_of(mesh, [p.name for p in mesh.poly.patches if p.type == "wedge"])
    np.add.at(found["hoop"], mesh.poly.owner[sides], -mesh.geometry.face_areas[sides] @ _turn(mesh))
    found["hoop"] /= found["volume"][:, None]
    return found


def _turn(mesh: Mesh) -> Floats:
    turn = np.zeros((3, 3))
    turn[:, : mesh.space.dimension] = mesh.space.axes.T
    return turn


def _cyclic_pairs(mesh: Mesh) -> tuple[Labels, Labels]:
    patches, areas = mesh.poly.patches, mesh.geometry.face_areas
    partners = core.patch_roles(mesh.poly)[:, 2]
    first = second = np.zeros(0, np.int32)
    for i in np.flatnonzero(partners > np.arange(len(patches))):
        a, b = (faces_of(mesh, [patches[j].name]) for j in (i, partners[i]))
        if np.abs(areas[a] + areas[b]).sum() > 1e-3 * np.abs(areas[a]).sum():
            raise UnsupportedError(
                f"Patch '{patches[i].name}' is cyclic by rotation. The compressible solver has "
                "only translation."
            )
        first, second = np.append(first, a), np.append(second, b)
    return first, second


def _distances(mesh: Mesh, walls: Labels) -> tuple[Floats, Floats]:
    """Return each cell's distance from the walls, and the direction (cells, d) away from them.

    Each face is taken as the disc that holds its corners, which in 2D is exact.
    """
    flatten, geometry = mesh.space.flatten, mesh.geometry
    centres, normals = flatten(geometry.face_centres[walls]), flatten(geometry.face_areas[walls])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    offsets, labels = mesh.poly.face_points(walls)
    corners = flatten(mesh.poly.points[labels]) - np.repeat(centres, np.diff(offsets), 0)
    radii = np.maximum.reduceat(np.linalg.norm(corners, axis=1), offsets[:-1])
    tree, found = KDTree(centres), []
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
