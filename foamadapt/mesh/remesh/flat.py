"""A new 2D mesh or wedge. Its boundary points lie on the true border, and Mmg fills the rest."""

from typing import Any

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import core, extrusion, rounding
from foamadapt.mesh.airfoils import filling, plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.geometry import side_faces
from foamadapt.mesh.remesh import dual, mmg
from foamadapt.mesh.remesh.border import Border
from foamadapt.mesh.remesh.boundary_loops import BoundaryLoop, BoundaryLoops
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric

_UNIT = (2 / 3**0.5) ** 0.5  # the edge of the triangles whose polygons have the area 1


def make(border: Border, target: TargetMetric) -> tuple[PolyMesh, Labels, Floats]:
    """Return the mesh, each cell's region, and the span on the border of each boundary face."""
    boundary = BoundaryLoops(border, target, _UNIT)
    made = [mmg.adapt(target, _UNIT, _start(loops)) for loops in boundary.loops]
    parts = []
    for region, (mesh, loops, layers) in enumerate(
        zip(made, boundary.loops, boundary.layers, strict=True)
    ):
        found = [dual.polygons(_triangles(mesh, loops), loops)]
        found += [(cells.ravel(), np.full(len(cells), 4)) for cells in layers]
        parts += [(corners, sizes, np.full(len(sizes), region)) for corners, sizes in found]
    corners, sizes, regions = map(np.concatenate, zip(*parts, strict=True))
    poly, order = _extrude(boundary, corners, sizes)
    return poly, regions[order], np.array(_spans_in_order(boundary, poly))


def _start(loops: list[BoundaryLoop]) -> dict[str, Any]:
    lines = sorted((loop.points[::2] for loop in loops), key=plane.area, reverse=True)
    if len(plane.crossings(lines)):
        raise RemeshError("the layers of cells on the walls run into each other")
    middle = plane.joined(rounding.local_origin(plane.pairs(np.concatenate(lines))))
    try:
        triangles = filling.triangulate([line - middle for line in lines]) + middle
        points, corners = np.unique(triangles, return_inverse=True)
    except InputError:
        raise RemeshError("Gmsh could not fill the boundary with triangles") from None
    labels = [np.searchsorted(points, line) for line in lines]
    facets = np.concatenate([np.column_stack([line, np.roll(line, -1)]) for line in labels])
    corners = corners.reshape(-1, 3)
    found = {"nodes": plane.pairs(points), "corners": corners, "facets": facets}
    return found | {"zones": np.zeros(len(corners)), "patches": np.zeros(len(facets))}


def _triangles(mesh: dict[str, Any], loops: list[BoundaryLoop]) -> Points:
    """Mmg scales the points and back, so those of the boundary get their own digits again."""
    points, given = plane.joined(mesh["nodes"]), np.concatenate([x.points[::2] for x in loops])
    labels = np.unique(
        scipy.spatial.KDTree(mesh["nodes"]).query(plane.pairs(given))[1], return_index=True
    )
    if len(labels[0]) != len(given) or len(mesh["facets"]) != len(given):
        raise RemeshError("Mmg changed the boundary")
    points[labels[0]] = given[labels[1]]
    return np.asarray(points[mesh["corners"]])


def _extrude(boundary: BoundaryLoops, corners: Points, sizes: Labels) -> tuple[PolyMesh, Labels]:
    origin, border = boundary.border.origin, boundary.border
    space, patches = origin.space, origin.poly.patches
    partners = core.patch_roles(origin.poly)[:, 2]

    def sort(starts: Points, ends: Points) -> tuple[Labels, Floats]:
        try:
            spans = [
                boundary.spans[key] for key in zip(starts.tolist(), ends.tolist(), strict=True)
            ]
        except KeyError:
            raise RemeshError("the new cells leave a gap") from None
        places = np.mean(spans, axis=1)
        edges = places.astype(np.int32)
        patch, t = border.patch[edges], places - edges
        # The faces of a cyclic pair are in the same order, though they run opposite ways.
        second = (partners[patch] >= 0) & (partners[patch] < patch)
        return patch, border.face[edges] + np.where(second, 1 - t, t)

    # The back and the front are planes, through the points that they have in the user's mesh.
    planes, sides, middle = {}, [], rounding.local_origin(origin.poly.points)
    for side in (-1, 1):
        for i, patch in enumerate(patches):
            areas = origin.geometry.face_areas[patch.faces]
            facing = np.flatnonzero(
                side * areas @ space.normal > 0.5 * np.linalg.norm(areas, axis=1)
            )
            if patch.type in ("empty", "wedge") and len(facing) and side not in planes:
                labels = origin.poly.face_points(facing + patch.start)[1]
                points = origin.poly.points[labels] - middle
                basis = np.column_stack([np.ones(len(points)), space.flatten(points)])
                planes[side] = np.linalg.lstsq(
                    basis[:, : 1 + 2 * space.wedge], points @ space.normal
                )[0]
                sides.append(i)

    def lift(points: Points, side: int) -> Floats:
        basis = np.column_stack([np.ones(len(points)), plane.pairs(points) - space.flatten(middle)])
        depth = basis[:, : len(planes[side])] @ planes[side] + middle @ space.normal
        return np.asarray(plane.pairs(points) @ space.axes + np.outer(depth, space.normal))

    return extrusion.extrude(corners, sizes, patches, sort, lift, (sides[0], sides[1]))


def _spans_in_order(boundary: BoundaryLoops, poly: PolyMesh) -> list[tuple[float, float]]:
    space = boundary.border.origin.space
    offsets, labels = poly.face_points(side_faces(poly))
    found = []
    for corners in np.split(plane.joined(space.flatten(poly.points[labels])), offsets[1:-1]):
        a, b = set(corners.tolist())
        found.append(boundary.spans.get((a, b)) or boundary.spans[b, a])
    return found
