"""Puts the new points of a refined mesh on its curved boundary."""

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import outline, snap
from foamadapt.mesh.geometry import Geometry, plane_of
from foamadapt.mesh.lineage import Lineage
from foamadapt.mesh.snap import Shape
from foamadapt.mesh.surface import Surface

__all__ = ["Shape", "bend", "fit"]


def fit(
    poly: PolyMesh, geometry: Geometry, surface: Surface | None
) -> tuple[PolyMesh, Shape | None]:
    """Return the starting mesh on its true boundary, and that shape; None keeps edges straight."""
    empty = sum(p.size for p in poly.patches if p.type == "empty")
    if empty != 2 * poly.n_cells or any(p.type == "wedge" for p in poly.patches):
        return poly, None
    plane = plane_of(poly, geometry)
    return snap.fit(poly, outline.trace(poly, geometry, plane), plane, surface)


def bend(
    shape: Shape, fitted: PolyMesh, poly: PolyMesh, root_face: Labels, lineage: Lineage
) -> Floats:
    """Return the points of `poly`, a straight-edged refinement of `fitted`, on the curved mesh.

    The starting points come first, and keep their places.
    """
    plane = shape.plane
    flat = plane.flatten(poly.points)
    shift = shape.shift_inside(flat)
    at_start = shift[: len(fitted.points)].copy()
    at_start[fitted.face_points(fitted.boundary_faces)[1]] = 0
    shift -= lineage.interpolate(at_start)
    offsets, labels = poly.face_points(poly.boundary_faces)
    edges = np.searchsorted(fitted.boundary_faces, root_face[poly.boundary_faces]).astype(np.int32)
    shift[labels] = shape.shift_boundary(flat[labels], np.repeat(edges, np.diff(offsets)))
    shift[: len(fitted.points)] = 0
    return poly.points + shift @ plane.axes
