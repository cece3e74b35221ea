"""Bends a refined 2D mesh or wedge onto the true boundary.

Each curved edge of the starting mesh shifts the points in a box that stands on it. The shift
depends only on where a point would be with straight edges. So all refinements of one start are
samples of one curved mesh, and thin wall cells bend together.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh.airfoils import arcs
from foamadapt.mesh.geometry import Space, rim
from foamadapt.mesh.lineage import Lineage
from foamadapt.mesh.outline import Outline
from foamadapt.mesh.surface import Surface

ON_SURFACE = 0.05  # the ends of an edge on the surface are within this share of its length


@dataclass(frozen=True, eq=False)
class Shape:
    """The true boundary: `surface` for the edges flagged `on_surface`, else the outline's fit."""

    outline: Outline
    plane: Space
    surface: Surface | None
    on_surface: Flags

    @property
    def faces(self) -> Labels:
        return self.outline.faces

    @cached_property
    def sag(self) -> Floats:
        """How far the true boundary lies off each of the `faces`."""
        every = np.arange(len(self.faces), dtype=np.int32)
        offsets = [self.offset(every, np.full(len(every), t)) for t in (0.25, 0.5, 0.75)]
        return np.asarray(np.linalg.norm(offsets, axis=2).max(0))

    @cached_property
    def _arcs(self) -> arcs.Arcs:
        assert self.surface is not None
        return arcs.under(self.surface.sections, self.outline.start, self.outline.end)

    def offset(self, edges: Labels, t: Floats) -> Floats:
        """Return the vectors from the points at `t` along some edges to the true boundary."""
        offset = self.outline.offset(edges, t)
        given = self.on_surface[edges]
        if self.surface is not None and self.surface.sections:
            offset[given] = self._arcs.offset(edges[given], t[given])
        elif self.surface is not None and given.any():
            start, end = self.outline.start[edges[given]], self.outline.end[edges[given]]
            points = start + t[given, None] * (end - start)
            distinct, index = np.unique(points, axis=0, return_inverse=True)
            offset[given] = _gap(self.surface, self.plane, distinct)[index]
        return offset

    def shift_inside(self, points: Floats, reach: float = 0.0) -> Floats:
        """Return the shift (n, 2) of points in the fluid, or up to `reach` boxes outside it."""
        outline = self.outline
        lengths, sag = outline.lengths, self.sag
        curved = np.flatnonzero(sag > 1e-9 * lengths).astype(np.int32)
        depth = np.maximum(lengths / 2, 6 * sag)
        centres = (outline.start + outline.end + depth[:, None] * outline.inward) / 2
        shift = np.zeros_like(points)
        if len(curved):
            radius = np.hypot(lengths, depth)[curved] / 2
            edges, near = _pairs(points, centres[curved], radius)
            edges = curved[edges]
            relative = points[near] - outline.start[edges]
            t = np.einsum("ij,ij->i", relative, outline.tangents[edges]) / lengths[edges]
            height = np.einsum("ij,ij->i", relative, outline.inward[edges]) / depth[edges]
            inside = (t > 0) & (t < 1) & (height > -reach) & (height < 1)
            fade = 1 - height[inside, None].clip(0)
            np.add.at(shift, near[inside], fade * self.offset(edges[inside], t[inside]))
        return shift

    def shift_boundary(self, points: Floats, edges: Labels) -> Floats:
        """Return the shift (n, 2) of points that lie on the given edges."""
        outline = self.outline
        along = np.einsum("ij,ij->i", points - outline.start[edges], outline.tangents[edges])
        return self.offset(edges, np.clip(along / outline.lengths[edges], 0, 1))


def fit(
    root: PolyMesh, outline: Outline, plane: Space, surface: Surface | None
) -> tuple[PolyMesh, Shape]:
    """Return the shape of the boundary, and the starting mesh with its points put on it."""
    if surface is None:
        return root, Shape(outline, plane, None, np.zeros(len(outline.start), bool))
    lengths = outline.lengths
    gaps = [_gap(surface, plane, ends) for ends in (outline.start, outline.end)]
    middle = np.hypot(*_gap(surface, plane, (outline.start + outline.end) / 2).T)
    on_surface = (np.hypot(*np.transpose(gaps)).max(1) < ON_SURFACE * lengths) & (
        middle < 0.3 * lengths
    )
    surface.check_rounding(lengths[on_surface] if on_surface.any() else lengths)
    if not on_surface.any():
        raise InputError(
            f"--geometry {surface.path}: no boundary face of the mesh lies on this surface. "
            "Check its units and position, and that it crosses the mesh's mid-plane."
        )

    anchors = np.concatenate([outline.start[on_surface], outline.end[on_surface]])
    moves = np.concatenate([gap[on_surface] for gap in gaps])
    reach = np.tile(lengths[on_surface], 2) / 2
    others = np.concatenate([outline.start[~on_surface], outline.end[~on_surface]])

    def move(points: Floats) -> Floats:
        distance, nearest = KDTree(anchors).query(points)
        fade = np.maximum(1 - distance / reach[nearest], 0)
        if len(others):  # the rest of the boundary stays where it is
            fade[(KDTree(others).query(points)[0] == 0) & (distance > 0)] = 0
        return np.asarray(fade[:, None] * moves[nearest])

    outline = replace(
        outline, start=outline.start + move(outline.start), end=outline.end + move(outline.end)
    )
    points = root.points + _lifted(move(plane.flatten(root.points)), root, plane)
    return replace(root, points=points), Shape(outline, plane, surface, on_surface)


def shift(
    shape: Shape, fitted: PolyMesh, poly: PolyMesh, root_face: Labels, lineage: Lineage
) -> Floats:
    """Return the shift (n, 3) of the points of `poly`, a straight-edged refinement of `fitted`."""
    flat = shape.plane.flatten(poly.points)
    shifts = shape.shift_inside(flat)
    at_start = shifts[: len(fitted.points)].copy()
    at_start[fitted.face_points(shape.faces)[1]] = 0
    shifts -= lineage.interpolate(at_start)
    faces = rim(poly)
    offsets, labels = poly.face_points(faces)
    edges = np.searchsorted(shape.faces, root_face[faces]).astype(np.int32)
    shifts[labels] = shape.shift_boundary(flat[labels], np.repeat(edges, np.diff(offsets)))
    shifts[: len(fitted.points)] = 0
    return _lifted(shifts, poly, shape.plane)


def _lifted(shifts: Floats, poly: PolyMesh, plane: Space) -> Floats:
    """Return shifts in 3D. In a wedge they keep points on its two sides, and on its axis."""
    vectors = shifts @ plane.axes
    sides = [p for p in poly.patches if p.type == "wedge" and p.size]
    if not sides:
        return vectors
    points = poly.points[poly.face_points(np.arange(sides[0].size) + sides[0].start)[1]]
    normal = np.linalg.svd(points - points.mean(0), full_matrices=False)[2][-1]
    outwards = plane.flatten(normal) @ plane.axes
    slope = np.linalg.norm(outwards) / abs(normal @ plane.normal)
    outwards /= np.linalg.norm(outwards)
    depth = poly.points @ plane.normal - plane.middle
    outwards *= np.sign((points @ plane.normal - plane.middle).sum() * -(normal @ plane.normal))
    on_axis = np.abs(depth) < plane.slack
    radial = vectors @ outwards
    across = np.outer(np.sign(depth) * slope * radial, plane.normal)
    return np.asarray(vectors + np.where(on_axis[:, None], -np.outer(radial, outwards), across))


def _gap(surface: Surface, plane: Space, points: Floats) -> Floats:
    if surface.sections:
        return arcs.gap(surface.sections, points)
    return plane.flatten(surface.nearest(plane.lift(points))) - points


def _pairs(points: Floats, centres: Floats, radii: Floats) -> tuple[Labels, Labels]:
    """Return the labels of a circle and a point, for each point inside each circle."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    found = tree.query_ball_point(centres, radii, return_sorted=False)
    circles = np.repeat(np.arange(len(centres), dtype=np.int32), [len(f) for f in found])
    return circles, np.concatenate([np.array(f, np.int32) for f in found])
