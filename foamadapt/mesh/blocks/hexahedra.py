"""A mesh's cells as hexahedra, and the sheets that these form.

A sheet is a layer one cell thick. It runs through opposite faces, and across cyclics.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foamadapt.foam.polymesh import Labels, PolyMesh
from foamadapt.mesh import core
from foamadapt.mesh.geometry import Geometry, Space, following
from foamadapt.mesh.simplices import front_faces

_ROUND_A_FACE = [0, 3, 1, 2]  # the places in a face of the corners 00, 01, 10 and 11


class NoBlocksError(Exception):
    """The mesh is not made of blocks. The message says why."""


@dataclass(frozen=True, eq=False)
class Hexahedra:
    """`corners` (cells, 2, 2, 2) are points, and `faces` (cells, 3, 2) the two sides of each axis.

    In 2D the last axis runs from back to front. On a wedge's axis those points are one, and the
    side that lies there has the face -1.
    """

    corners: Labels
    faces: Labels


def of(poly: PolyMesh, geometry: Geometry, space: Space) -> Hexahedra:
    if space.dimension == 1 or np.diff(poly.offsets).max() > 4:
        raise NoBlocksError("it is 1D" if space.dimension == 1 else "it has polyhedra")
    both = np.concatenate([poly.owner, poly.neighbour])
    sided = np.concatenate([np.arange(len(poly.owner)), np.arange(poly.n_internal)])
    counts, order = np.bincount(both), np.argsort(both, kind="stable")
    if counts.max() > 6 or counts.min() < 6 - space.wedge:
        raise NoBlocksError("not all its cells are hexahedra")
    # A triangle or a prism is filled up with copies of its last point or face.
    starts = np.cumsum(counts) - counts
    faces = sided[order][starts[:, None] + np.minimum(np.arange(6), counts[:, None] - 1)]
    places = np.minimum(poly.offsets[:-1, None] + np.arange(4), poly.offsets[1:, None] - 1)
    quads = poly.vertices[places]
    lids = front_faces(poly, geometry, space) if space.dimension == 2 else faces[:, 0]
    if len(lids) != poly.n_cells or (np.diff(poly.offsets)[lids] != 4).any():
        raise NoBlocksError("not all its cells are hexahedra")

    top, around = quads[lids][:, _ROUND_A_FACE], quads[faces]
    turned = np.roll(around, 1, 2)
    tails, heads = (
        np.hstack(x).reshape(len(top), -1) for x in ((around, turned), (turned, around))
    )
    leaves = (heads[:, :, None] != top[:, None]).all(2)
    on_axis = _on_axis(poly) if space.wedge else np.zeros(len(poly.points), bool)
    bottom = np.column_stack(
        [np.where(leaves & (tails == top[:, [i]]), heads, -1).max(1) for i in range(4)]
    )
    bottom = np.where(on_axis[top], top, bottom)
    corners = np.stack([bottom, top], 2).reshape(-1, 2, 2, 2)

    sides = np.stack([np.moveaxis(corners, a + 1, 1).reshape(-1, 2, 4) for a in range(3)], 1)
    same = _signatures(sides)[..., None] == _signatures(quads)[faces][:, None, None]
    found = np.where(same, faces[:, None, None], -1).max(3)
    if (bottom < 0).any() or ((found < 0) != on_axis[sides].all(3)).any():
        raise NoBlocksError("not all its cells are hexahedra")
    return Hexahedra(corners.astype(np.int32), found.astype(np.int32))


def _on_axis(poly: PolyMesh) -> NDArray[np.bool_]:
    sides = [p.name for p in poly.patches if p.type == "wedge"]
    points = [np.unique(poly.face_points(poly.faces_of([name]))[1]) for name in sides]
    return np.bincount(np.concatenate(points), minlength=len(poly.points)) > 1


def _signatures(quads: Labels) -> NDArray[np.uint64]:
    """Return a number for each set of up to four points."""
    points = np.sort(quads, -1)
    keys = np.random.default_rng(0).integers(2**60, size=points.max() + 1, dtype=np.uint64)
    return np.asarray((keys[points] * (np.diff(points, prepend=-1) > 0)).sum(-1))


def sheets(poly: PolyMesh, cells: Hexahedra, dimension: int) -> Labels:
    """Return (cells, d): twice the sheet that each axis crosses, plus one if backwards."""
    lines = [np.moveaxis(cells.corners, a + 1, 1).reshape(-1, 2, 4) for a in range(dimension)]
    tails, heads = np.stack(lines, 1).astype(np.int64).transpose(2, 0, 1, 3)
    size = len(poly.points)
    known = np.unique([tails * size + heads, heads * size + tails])

    def edge(tail: NDArray[np.int64], head: NDArray[np.int64]) -> NDArray[np.intp]:
        return np.searchsorted(known, tail * size + head)

    along, back = edge(tails, heads), edge(heads, tails)
    pairs = [(x[..., :-1].ravel(), x[..., 1:].ravel()) for x in (along, back)]
    for patch, partner in zip(poly.patches, core.patch_roles(poly)[:, 2], strict=True):
        if partner >= 0 and patch.size:
            offsets, own = poly.face_points(poly.faces_of([patch.name]))
            twins = poly.face_points(poly.faces_of([poly.patches[partner].name]))[1]
            # A face's twin starts at the same point, and runs the other way.
            first, n = (np.repeat(x, np.diff(offsets)) for x in (offsets[:-1], np.diff(offsets)))
            images = twins[first + (first - np.arange(len(own))) % n]
            a, b, p, q = (
                x.astype(np.int64) for y in (own, images) for x in (y, following(offsets, y))
            )
            cut = np.isin(a * size + b, known) & np.isin(p * size + q, known)
            pairs += [(edge(a, b)[cut], edge(p, q)[cut]), (edge(b, a)[cut], edge(q, p)[cut])]
    group = components(len(known), *map(np.concatenate, zip(*pairs, strict=True)))
    forwards, backwards = group[along[..., 0]], group[back[..., 0]]
    if (forwards == backwards).any():
        raise NoBlocksError("a sheet of its cells meets itself")
    sheet = np.unique(np.minimum(forwards, backwards), return_inverse=True)[1]
    return np.asarray(2 * sheet + (forwards > backwards), np.int32)


def components(n: int, one: NDArray[np.integer], other: NDArray[np.integer]) -> Labels:
    """Label the groups of `n` things, of which each of `one` is joined to that of `other`."""
    links = sparse.coo_matrix((np.ones(len(one), bool), (one, other)), (n, n))
    return np.asarray(connected_components(links, directed=False)[1], np.int32)
