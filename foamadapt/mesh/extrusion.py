"""Makes a mesh that is one cell deep from polygons in the plane."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from foamadapt.foam.polymesh import Floats, Labels, Patch, PolyMesh, resized
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.geometry import following

Sorter = Callable[[Points, Points], tuple[Labels, Floats]]
"""Gives the patch of each boundary edge from its ends, or -1 on an axis, and its place in it."""


def extrude(
    corners: Points,
    sizes: Labels,
    patches: Sequence[Patch],
    sort: Sorter,
    lift: Callable[[Points, int], Floats],
    sides: tuple[int, int],
) -> tuple[PolyMesh, Labels]:
    """Also return the polygon that each cell is.

    `corners` are those of each polygon in turn, anticlockwise, and `sizes` their numbers; one may
    be repeated. `lift` puts points on the back (-1) or the front (1), whose patches are `sides`.
    """
    points, places = np.unique(corners, return_inverse=True)
    a = places.astype(np.int32)
    n, polygon = len(points), np.repeat(np.arange(len(sizes)), sizes)
    touches = sparse.csr_matrix((np.ones(len(a)), (polygon, a)))
    order = reverse_cuthill_mckee(sparse.csr_matrix(touches @ touches.T), True)
    b, cell = following(np.r_[0, sizes.cumsum()], a), np.argsort(order).astype(np.int32)[polygon]
    real = np.flatnonzero(a != b)
    a, b, cell = (x[real[np.argsort(cell[real], kind="stable")]] for x in (a, b, cell))
    other = np.asarray(sparse.csr_matrix((cell + 1, (a, b)), (n, n))[b, a]).ravel() - 1

    inner = np.flatnonzero(other > cell)
    inner = inner[np.lexsort((other[inner], cell[inner]))]
    outer = np.flatnonzero(other < 0)
    patch, place = sort(points[a[outer]], points[b[outer]])
    front = np.arange(n) + n
    on_axis = np.r_[a[outer[patch < 0]], b[outer[patch < 0]]]
    front[on_axis] = on_axis
    edges, every = np.r_[inner, outer], np.arange(len(sizes))
    walls = np.stack([a, b, front[b], front[a]], 1)[edges]
    # A cyclic face starts at the same point as its twin, whose patch comes first.
    names = [p.name for p in patches]
    second = [i for i, p in enumerate(patches) if p.entries.get("neighbourPatch") in names[:i]]
    turned = len(inner) + np.flatnonzero(np.isin(patch, second))
    walls[turned] = np.roll(walls[turned], -1, 1)
    distinct = walls != np.roll(walls, 1, 1)

    counts = np.bincount(cell)
    backwards = np.lexsort((-np.arange(len(a)), cell))
    faces = PolyMesh(
        np.vstack([lift(points, -1), lift(points, 1)]),
        np.r_[0, distinct.sum(1), counts, counts].cumsum(),
        np.r_[walls[distinct], a[backwards], front[a]],
        np.r_[cell[edges], every, every],
        other[inner].astype(np.int32),
        (),
    )
    patch = np.r_[patch, np.repeat(sides, len(sizes))]
    kept = np.lexsort((np.r_[place, every, every], patch))[(patch < 0).sum() :]
    chosen = np.r_[np.arange(len(inner)), len(inner) + kept]
    offsets, labels = faces.face_points(chosen)
    used, places = np.unique(labels, return_inverse=True)
    made = PolyMesh(
        faces.points[used],
        offsets,
        places.astype(np.int32),
        faces.owner[chosen].astype(np.int32),
        faces.neighbour,
        resized(patches, len(inner), np.bincount(patch[kept], minlength=len(patches))),
    )
    return made, order
