"""Plane cuts through a mesh, which a cycle stores so that a report can draw it."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import following


def arrays(mesh: Mesh, indicator: Floats | None = None) -> dict[str, NDArray[Any]]:
    """Cut along the mid-plane or, in 3D, three ways where `indicator` (goals, cells) peaks.

    Polygon `i` has the `corners[offsets[i]:offsets[i + 1]]`, and is the part of cell `shown[i]` in
    cut `cut[i]`. Cut `j` is normal to the axis `cut_normals[j]`, and passes through `cut_point`.
    Corners have the two other coordinates, in the order x, y, z.
    """
    space = mesh.space
    if space.dimension < 3:
        point, normals = space.origin, [int(np.argmax(space.across[0 if space.wedge else -1]))]
    else:
        volumes = mesh.geometry.volumes
        interest = -volumes if indicator is None else np.atleast_2d(indicator)[0]
        cell = np.argmax(interest)
        # A little off the centre, where the points of finer neighbours lie.
        point, normals = mesh.geometry.centres[cell] + 1e-6 * np.cbrt(volumes[cell]), [2, 1, 0]
    cells, sizes, corners = zip(*(_cut(mesh.poly, i, point[i]) for i in normals), strict=True)
    return {
        "offsets": np.concatenate([[0], *sizes]).cumsum(),
        "corners": np.concatenate(corners),
        "shown": np.concatenate(cells),
        "cut": np.repeat(np.arange(len(cells), dtype=np.int8), [len(c) for c in cells]),
        "cut_normals": np.array(normals),
        "cut_point": point,
        "dimension": np.array(space.dimension),
    }


def _cut(poly: PolyMesh, axis: int, place: float) -> tuple[Labels, Labels, Floats]:
    """Return the cells that a plane meets, their numbers of corners in it, and the corners."""
    height = poly.points[:, axis] - place
    after = following(poly.offsets, poly.vertices)
    above = height > 0
    crossing = np.flatnonzero(above[poly.vertices] != above[after])
    start, end = poly.vertices[crossing], after[crossing]
    face = np.searchsorted(poly.offsets, crossing, side="right") - 1
    # A cell's faces run along each of its edges once each way. Only the way up is counted.
    neighbour = np.append(poly.neighbour, -1)[np.minimum(face, poly.n_internal)]
    cell = np.where(above[end], poly.owner[face], neighbour)
    cell, start, end = (a[cell >= 0] for a in (cell, start, end))
    fraction = (height[start] / (height[start] - height[end]))[:, None]
    corners = np.delete((1 - fraction) * poly.points[start] + fraction * poly.points[end], axis, 1)

    cells, index, sizes = np.unique(cell, return_inverse=True, return_counts=True)
    x, y = (c - (np.bincount(index, c) / sizes)[index] for c in corners.T)
    order = np.lexsort((np.arctan2(y, x), index))
    return cells.astype(np.int32), sizes.astype(np.int32), corners[order]
