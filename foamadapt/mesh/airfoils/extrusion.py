"""Makes a mesh that is one cell deep from cells in the plane."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.spatial import KDTree

from foamadapt.foam.polymesh import Patch, PolyMesh
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points

DEPTH = 1.0
FAR_FIELD, SIDES = "farField", "frontAndBack"


def extrude(cells: Points, rims: Mapping[str, Points]) -> PolyMesh:
    """`cells` (n, 4) run anticlockwise, and may repeat a corner. `rims` are the patches."""
    points, labels = np.unique(cells, return_inverse=True)
    labels, n = labels.reshape(-1, 4), len(points)
    touches = sparse.csr_matrix(
        (np.ones(labels.size), labels.ravel(), 4 * np.arange(len(cells) + 1))
    )
    labels = labels[reverse_cuthill_mckee(sparse.csr_matrix(touches @ touches.T), True)]
    real = labels != np.roll(labels, -1, axis=1)
    cell, a, b = np.nonzero(real)[0], labels[real], np.roll(labels, -1, axis=1)[real]
    other = sparse.csr_matrix((cell + 1, (a, b)), (n, n))[b, a].A1 - 1

    inner = np.flatnonzero(other > cell)
    inner = inner[np.lexsort((other[inner], cell[inner]))]
    outer = np.flatnonzero(other < 0)
    tree = KDTree(plane.pairs(np.concatenate(list(rims.values()))))
    patch_of = np.repeat(np.arange(len(rims)), [len(rim) for rim in rims.values()])
    patch = patch_of[tree.query(plane.pairs(points[a[outer]]))[1]]
    edges = np.r_[inner, outer[np.argsort(patch, kind="stable")]]
    sizes = np.bincount(patch, minlength=len(rims))
    starts = len(inner) + sizes.cumsum() - sizes
    patches = [
        Patch(name, "patch" if name == FAR_FIELD else "wall", int(start), int(size), {})
        for name, start, size in zip(rims, starts, sizes, strict=True)
    ]

    walls = np.stack([a, b, b + n, a + n], axis=1)[edges].ravel()
    corners = np.r_[np.full(len(edges), 4), np.tile(real.sum(1), 2)]
    every = np.arange(len(cells))
    return PolyMesh(
        np.vstack([np.c_[plane.pairs(points), np.full(n, z)] for z in (-DEPTH / 2, DEPTH / 2)]),
        np.r_[0, corners.cumsum()].astype(np.int32),
        np.r_[walls, labels[:, ::-1][real[:, ::-1]], a + n].astype(np.int32),
        np.r_[cell[edges], every, every].astype(np.int32),
        other[inner].astype(np.int32),
        (*patches, Patch(SIDES, "empty", len(edges), 2 * len(cells), {})),
    )
