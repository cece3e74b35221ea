"""Puts the new points of a refined mesh on its curved boundary."""

from dataclasses import replace

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import bulge, core, outline, snap, trial
from foamadapt.mesh.geometry import Geometry, space_of
from foamadapt.mesh.lineage import Lineage
from foamadapt.mesh.surface import Surface

Shape = snap.Shape | bulge.Bulge


def fit(
    poly: PolyMesh, geometry: Geometry, surface: Surface | None
) -> tuple[PolyMesh, Shape | None]:
    """Return the starting mesh on its true boundary, and that shape; None keeps edges straight."""
    space = space_of(poly, geometry)
    if surface and surface.sections and (space.dimension != 2 or space.normal[2] != 1):
        raise InputError(
            f"--geometry {surface.path}: sections need a 2D mesh in x and y. Give an STL file."
        )
    if space.dimension == 2:
        return snap.fit(poly, outline.trace(poly, geometry, space), space, surface)
    shape = bulge.fit(poly, geometry, surface) if space.dimension == 3 else None
    if shape is None:
        return poly, None
    if shape.snap is not None:
        points = poly.points + _matched(poly, shape.onto_surface())
        if not trial.Judge(poly, shape.moved).spoilt(points).any():
            poly, shape = replace(poly, points=points), replace(shape, points=points)
    return poly, trial.ease(shape, poly)


def bend(
    shape: Shape, fitted: PolyMesh, poly: PolyMesh, root_face: Labels, lineage: Lineage
) -> Floats:
    """Return the points of `poly`, a straight-edged refinement of `fitted`, on the curved mesh.

    The starting points come first, and keep their places.
    """
    if isinstance(shape, snap.Shape):
        shift = snap.shift(shape, fitted, poly, root_face, lineage)
    else:
        labels, weights = lineage.weights(shape.moved)
        shift = np.zeros_like(poly.points)
        shift[labels] = shape.shift(weights)
    return poly.points + _matched(poly, shift)


def _matched(poly: PolyMesh, shift: Floats) -> Floats:
    """Give the two halves of each cyclic the mean of their shifts."""
    for index, partner in enumerate(core.patch_roles(poly)[:, 2]):
        patch, other = poly.patches[index], poly.patches[partner]
        if partner <= index or patch.size == 0:
            continue
        (offsets, here), (theirs, there) = (
            poly.face_points(np.arange(p.size) + p.start) for p in (patch, other)
        )
        if not np.array_equal(offsets, theirs):
            continue
        # A face's twin starts at the same point, and runs the other way.
        first, last = (np.repeat(ends, np.diff(offsets)) for ends in (offsets[:-1], offsets[1:]))
        there = there[first + (first - np.arange(len(there))) % (last - first)]
        a, b = (poly.points[labels] - poly.points[labels].mean(0) for labels in (here, there))
        left, _, right = np.linalg.svd(a.T @ b)
        turn = left * [1, 1, np.linalg.det(left @ right)] @ right
        shift[here] = (shift[here] + shift[there] @ turn.T) / 2
        shift[there] = shift[here] @ turn
    return shift
