"""Refining so that the result is a good mesh, and not only a valid forest."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foamadapt.errors import SolverError
from foamadapt.foam.polymesh import Flags, Labels
from foamadapt.mesh.forest import Mesh

# A level jump across a face this many times longer than its cells are thick would be over 55
# degrees from orthogonal.
_THIN = 4.3
_MOST_REPAIRS = 50


def refine(mesh: Mesh, marks: Flags) -> tuple[Mesh, Labels]:
    """Split the marked cells, whole stacks of thin cells, and cells that a curve would fold."""
    stacks = _stacks(mesh)
    for _ in range(_MOST_REPAIRS):
        marks = np.isin(stacks, stacks[marks])
        refined, parent = mesh.refine(marks)
        split = np.bincount(parent) > 1
        wanted = np.isin(stacks, stacks[split])
        wanted[parent[folded(refined)]] = True
        if (wanted == split).all():
            break
        marks = wanted
    if folded(refined).sum() > 4 * folded(mesh).sum():
        raise SolverError(
            "Refinement would fold cells over, at a concave cell or a sharply curved wall. "
            "Use a starting mesh with more faces there."
        )
    return refined, parent


def folded(mesh: Mesh) -> Flags:
    """Flag the cells whose centre is on the wrong side of one of their faces."""
    poly, geometry = mesh.poly, mesh.geometry
    flags = np.zeros(mesh.n_cells, bool)
    for cells, sign in ((poly.owner, 1), (poly.neighbour, -1)):
        arm = geometry.face_centres[: len(cells)] - geometry.centres[cells]
        flags[cells[sign * np.einsum("ij,ij->i", arm, geometry.face_areas[: len(cells)]) <= 0]] = (
            True
        )
    return flags


def _stacks(mesh: Mesh) -> Labels:
    """Label the groups of cells, all of one level, that are joined by their long faces."""
    poly, geometry = mesh.poly, mesh.geometry
    owner, neighbour = poly.owner[: poly.n_internal], poly.neighbour
    areas = geometry.face_areas[: poly.n_internal]
    area = np.linalg.norm(areas, axis=1)
    gap = np.einsum("ij,ij->i", geometry.centres[neighbour] - geometry.centres[owner], areas) / area
    tied = (area / mesh.plane.thickness > _THIN * gap) & (
        mesh.level[owner] == mesh.level[neighbour]
    )
    links = sparse.coo_matrix((area[tied], (owner[tied], neighbour[tied])), (mesh.n_cells,) * 2)
    return np.asarray(connected_components(links, directed=False)[1], np.int32)
