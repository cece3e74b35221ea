"""Tries a curved boundary on the starting mesh split once, and eases it where cells suffer."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh import core, lineage
from foamadapt.mesh.bulge import Bulge
from foamadapt.mesh.geometry import measure
from foamadapt.mesh.sheets import unit

logger = logging.getLogger("foamadapt")

_LEAST_COSINE = np.cos(np.radians(65))
_MOST_SKEWNESS = 2.5
_FAILING_SKEWNESS = 4.0  # in checkMesh
_FACTORS = (0.5, 0.5, *[0.0] * 10)


def ease(bulge: Bulge, root: PolyMesh) -> Bulge | None:
    """Return a bulge that spoils no cell, or None if there is none."""
    split, family = _split(root, _cells_at(root, bulge.moved).astype(np.uint8))
    labels, weights = family.weights(bulge.moved)
    moved = np.zeros(len(split.points), bool)
    moved[labels] = True
    judge = Judge(split, moved)
    points = split.points.copy()
    for factor in _FACTORS:
        # Twice the shift gives a midpoint the slopes that ever finer cells will have.
        points[labels] = split.points[labels] + 2 * bulge.shift(weights)
        spoilt = judge.spoilt(points)
        if not spoilt.any():
            return bulge
        bulge = bulge.doubted(np.unique(weights[spoilt[labels]].indices), factor)
    logger.warning("Bending the boundary would spoil cells, so all its faces stay flat.")
    return None


class Judge:
    """Compares a mesh with itself after some of its points have `moved`."""

    def __init__(self, mesh: PolyMesh, moved: Flags) -> None:
        # Only faces between changed cells count: at their rim a trial has made level jumps.
        self._mesh = _part(mesh, _cells_at(mesh, moved))[0]
        self._last = mesh.points
        cosine, skewness, heights = _rate(self._mesh)
        # A face that is poor already may get a little worse, but hardly worse than the worst.
        worst = np.nanmin(cosine)
        least = np.maximum(cosine - 0.1 * np.abs(cosine), worst - 0.05 * abs(worst))
        most = np.minimum(1.1 * skewness, 1.02 * np.nanmax(skewness))
        most = np.where(skewness < _FAILING_SKEWNESS, most.clip(max=_FAILING_SKEWNESS), most)
        self._least = np.minimum(least, _LEAST_COSINE)
        self._most = np.maximum(most, _MOST_SKEWNESS)
        self._lowest = np.where(heights > 0, 0.3, 1.001) * heights
        self._bad = np.zeros(len(cosine), bool)

    def spoilt(self, points: Floats) -> Flags:
        """Flag the points of the cells beside a face that has become bad, or worse if it was."""
        mesh = self._mesh
        changed = _cells_at(mesh, (points != self._last).any(1))
        self._last = points.copy()
        part, faces = _part(replace(mesh, points=points), _beside(mesh, _faces_of(mesh, changed)))
        if len(faces):
            cosine, skewness, heights = _rate(part)
            bad = (cosine < self._least[faces]) | (skewness > self._most[faces])
            bad |= (heights < self._lowest[:, faces]).any(0)
            self._bad[faces] = np.where(np.isnan(cosine), self._bad[faces], bad)
        flags = np.zeros(len(points), bool)
        around = np.flatnonzero(_faces_of(mesh, _beside(mesh, self._bad)))
        flags[mesh.face_points(around)[1]] = True
        return flags


def _cells_at(mesh: PolyMesh, points: Flags) -> Flags:
    return _beside(mesh, np.logical_or.reduceat(points[mesh.vertices], mesh.offsets[:-1]))


def _beside(mesh: PolyMesh, faces: Flags) -> Flags:
    cells = np.zeros(mesh.n_cells, bool)
    cells[mesh.owner[faces]] = cells[mesh.neighbour[faces[: mesh.n_internal]]] = True
    return cells


def _faces_of(mesh: PolyMesh, cells: Flags) -> Flags:
    faces = cells[mesh.owner]
    faces[: mesh.n_internal] |= cells[mesh.neighbour]
    return faces


def _part(mesh: PolyMesh, cells: Flags) -> tuple[PolyMesh, Labels]:
    """Return a mesh of some cells, with all others merged into cell 0, and the faces it has."""
    cells = cells.copy()
    cells[0] &= bool(mesh.patches)  # a part has no patches, and its cell 0 is no true cell
    faces = np.flatnonzero(_faces_of(mesh, cells)).astype(np.int32)
    number = (np.cumsum(cells) * cells).astype(np.int32)
    neighbour = number[mesh.neighbour[faces[faces < mesh.n_internal]]]
    part = PolyMesh(mesh.points, *mesh.face_points(faces), number[mesh.owner[faces]], neighbour, ())
    return part, faces


def _rate(part: PolyMesh) -> tuple[Floats, Floats, Floats]:
    """Return the faces' orthogonality and skewness, and their cells' distances; NaN at cell 0."""
    geometry = measure(part)
    geometry.centres[0] = np.nan
    centres, normals, inner = geometry.face_centres, unit(geometry.face_areas), part.n_internal
    back = centres - geometry.centres[part.owner]
    front = np.vecdot(back, normals)[:, None] * 2 * normals - back  # a mirror image
    front[:inner] = geometry.centres[part.neighbour] - centres[:inner]
    heights = np.vecdot(np.stack([back, front]), normals)
    across, gap = back + front, heights.sum(0)
    distance = np.sqrt(np.vecdot(across, across))

    miss = back - (heights[0] / np.where(gap == 0, 1e-300, gap))[:, None] * across
    size = np.sqrt(np.vecdot(miss, miss))
    room = np.maximum(0.2 * distance * size, 1e-300)
    doubtful = np.flatnonzero(size**2 > _MOST_SKEWNESS / 2 * room)
    offsets, labels = part.face_points(doubtful)
    face = np.repeat(doubtful, np.diff(offsets))
    np.maximum.at(room, face, np.abs(np.vecdot(part.points[labels] - centres[face], miss[face])))
    return gap / distance, size**2 / room, heights


def _split(root: PolyMesh, marks: np.ndarray) -> tuple[PolyMesh, lineage.Lineage]:
    inputs = {"history": np.zeros_like(marks), "refine": marks, "lineage": marks[:1]}
    names = ("offsets", "vertices", "owner", "neighbour", "patch_sizes", *lineage.OUTPUTS)
    outputs: dict[str, Any] = {"points": float, **dict.fromkeys(names, np.int32)}
    points, offsets, vertices, owner, neighbour, sizes, *family = core.call(
        "grow", root, inputs, outputs
    ).values()
    starts = len(neighbour) + np.cumsum(sizes) - sizes
    patches = tuple(
        replace(patch, start=int(start), size=int(size))
        for patch, start, size in zip(root.patches, starts, sizes, strict=True)
    )
    split = PolyMesh(points.reshape(-1, 3), offsets, vertices, owner, neighbour, patches)
    return split, lineage.Lineage(*family)
