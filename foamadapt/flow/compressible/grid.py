"""A mesh as solvers/gas/grid.hpp takes it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.flow.compressible.properties import UnsupportedError
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh import core
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.walls import layers

_FACE = np.dtype([("cells", "i4", 2), ("area", "f8"), ("normal", "f8", 3), ("arms", "f8", (2, 3))])
_CELL = np.dtype([("volume", "f8"), ("wall_distance", "f8"), ("hoop", "f8", 3), ("away", "f8", 3)])


def axes(mesh: Mesh) -> Floats:
    """Return the directions (D, 3) of the solver's vectors. A 1D mesh is solved as a 2D one."""
    space = mesh.space
    return np.concatenate([space.axes, space.across])[: max(space.dimension, 2)]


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


def cells(mesh: Mesh, walls: Labels) -> NDArray[Any]:
    """Distances are to the faces `walls`."""
    found = np.zeros(mesh.n_cells, _CELL)
    found["volume"] = mesh.geometry.volumes
    thin = layers(mesh, walls)
    found["wall_distance"], found["away"][:, : mesh.space.dimension] = thin.distances, thin.away
    sides = mesh.poly.faces_of([p.name for p in mesh.poly.patches if p.type == "wedge"])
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
        a, b = (mesh.poly.faces_of([patches[j].name]) for j in (i, partners[i]))
        if np.abs(areas[a] + areas[b]).sum() > 1e-3 * np.abs(areas[a]).sum():
            raise UnsupportedError(
                f"Patch '{patches[i].name}' is cyclic by rotation. The compressible solver has "
                "only translation."
            )
        first, second = np.append(first, a), np.append(second, b)
    return first, second
