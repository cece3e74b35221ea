"""A box of hexahedra, from its grid lines."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Patch, PolyMesh


def box(lines: Sequence[ArrayLike]) -> PolyMesh:
    """The patches are xmin, xmax and so on. Directions with no lines are empty, and 1 thick."""
    try:
        given = [np.asarray(line, float) for line in lines]
    except (TypeError, ValueError):
        given = []
    if not 0 < len(given) <= 3 or not all(
        x.ndim == 1 and len(x) > 2 and np.isfinite(x).all() and (np.diff(x) > 0).all()
        for x in given
    ):
        raise InputError("Grid lines are one to three arrays, each of 3 or more rising numbers.")
    axes = given + [np.array([-0.5, 0.5])] * (3 - len(given))
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    point = np.arange(points.size // 3).reshape(points.shape[:3])
    cell = np.arange(np.prod(np.subtract(point.shape, 1))).reshape(np.subtract(point.shape, 1))

    inner, outer = [], []
    for axis in range(3):
        turn = [(axis + k) % 3 for k in range(3)]
        p, c = point.transpose(turn), cell.transpose(turn)
        quads = np.stack([p[:, :-1, :-1], p[:, 1:, :-1], p[:, 1:, 1:], p[:, :-1, 1:]], -1)
        inner.append((quads[1:-1].reshape(-1, 4), c[:-1].ravel(), c[1:].ravel()))
        outer.append((quads[0].reshape(-1, 4)[:, ::-1], c[0].ravel()))
        outer.append((quads[-1].reshape(-1, 4), c[-1].ravel()))
    faces, owner, neighbour = map(np.concatenate, zip(*inner, strict=True))
    order = np.lexsort((neighbour, owner))

    patches, start = [], len(order)
    for i, (_, cells) in enumerate(outer[: 2 * len(given)]):
        patches.append(Patch("xyz"[i // 2] + ("min", "max")[i % 2], "patch", start, len(cells), {}))
        start += len(cells)
    owners = np.concatenate([owner[order], *(cells for _, cells in outer)])
    if start < len(owners):
        patches.append(Patch("sides", "empty", start, len(owners) - start, {}))
    vertices = np.concatenate([faces[order], *(quads for quads, _ in outer)]).ravel()
    offsets = np.arange(0, len(vertices) + 1, 4)
    labels = [x.astype(np.int32) for x in (offsets, vertices, owners, neighbour[order])]
    return PolyMesh(
        points.reshape(-1, 3), labels[0], labels[1], labels[2], labels[3], tuple(patches)
    )
