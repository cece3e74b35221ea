"""A new mesh of tetrahedra. Mmg starts from the user's mesh each time, so no error piles up."""

import tempfile
from pathlib import Path

import numpy as np
import scipy

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh, resized
from foamadapt.mesh import core
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import following, side_faces
from foamadapt.mesh.remesh import mmg
from foamadapt.mesh.remesh.border import unsupported
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric
from foamadapt.mesh.simplices import Simplices
from foamadapt.mesh.surface import Surface

_UNIT = (6 * 2**0.5) ** (1 / 3) / 1.1  # Mmg's mean edge is a little over 1
_MOST_SPLITS, _MOST_FACES = 4, 30_000  # of the curved faces, for the true surface


def check(origin: Mesh) -> None:
    poly, faces = origin.poly, side_faces(origin.poly)
    if (core.patch_roles(poly)[:, 2] >= 0).any():
        raise unsupported("it is 3D, and has cyclic patches")
    centres = origin.geometry.face_centres[faces]
    if scipy.spatial.KDTree(centres).query_pairs(1e-12 + 8 * np.spacing(np.abs(centres).max())):
        raise unsupported("it has baffles")
    if poly.face_zones or any(kind == "face" for kind, _ in poly.sets.values()):
        raise unsupported("it is 3D, and has face zones")
    if origin.root.keep_height:
        raise unsupported("it is 3D, and its wall cells keep their height (see --keep-height)")


def true_surface(origin: Mesh) -> Surface | None:
    """Return the boundary as splitting would curve it, or None if it is flat."""
    if (shape := origin.root.shape) is None:
        return None
    mesh, curved = origin, shape.faces[shape.sag > 0]
    for _ in range(_MOST_SPLITS):
        faces = np.flatnonzero(np.isin(mesh.root_face, curved))
        if mesh is not origin and 4 * len(faces) > _MOST_FACES:
            break
        mesh = mesh.refine(np.isin(np.arange(mesh.n_cells), mesh.poly.owner[faces]))[0]
    outer = side_faces(mesh.poly)
    offsets, labels = mesh.poly.face_points(outer)
    middles = len(mesh.poly.points) + np.repeat(np.arange(len(outer)), np.diff(offsets))
    used, corners = np.unique([middles, labels, following(offsets, labels)], return_inverse=True)
    points = np.vstack([mesh.poly.points, mesh.geometry.face_centres[outer]])[used]
    with tempfile.NamedTemporaryFile("w", suffix=".obj") as file:
        np.savetxt(file, points, "v %.17g %.17g %.17g")
        np.savetxt(file, corners.reshape(3, -1).T + 1, "f %d %d %d")
        file.flush()
        return Surface(Path(file.name))


def make(
    origin: Mesh, region: Labels, surface: Surface | None, target: TargetMetric
) -> tuple[PolyMesh, Labels]:
    """Return the mesh, and each cell's region."""
    poly, fans = origin.poly, origin.fans
    face = np.repeat(np.arange(len(poly.owner)), np.diff(poly.offsets))
    outer = np.flatnonzero(face >= poly.n_internal)
    nodes, facets = fans.simplices.nodes, fans.simplices.corners[outer, 1:]
    gap = 1e-4 * np.ptp(nodes, axis=0).max()
    if surface and origin.root.shape:
        nodes, gap = _onto(surface, fans.simplices, facets[:, 0]), 2 * origin.root.shape.sag.max()
    start = {"nodes": nodes, "corners": fans.simplices.corners, "zones": region[fans.cell]}
    start |= {
        "facets": facets,
        "patches": poly.patch_of(face[outer]),
    }
    made = mmg.adapt(target, _UNIT, start | {"gap": np.array(gap)})
    return _as_poly(made, origin), made["zones"].astype(np.int32)


def _onto(surface: Surface, simplices: Simplices, labels: Labels) -> Floats:
    """Return the nodes with some put on the surface, unless that would fold a tetrahedron."""
    nodes, labels = simplices.nodes.copy(), np.unique(labels)
    nodes[labels] = surface.nearest(nodes[labels])
    if (simplices.volumes <= 0).any():
        raise RemeshError("the starting mesh has cells that are not convex enough")
    while (folded := Simplices(nodes, simplices.corners).volumes < 0.2 * simplices.volumes).any():
        nodes[simplices.corners[folded]] = simplices.nodes[simplices.corners[folded]]
    return nodes


def _as_poly(made: dict[str, np.ndarray], origin: Mesh) -> PolyMesh:
    tetrahedra = Simplices(made["nodes"], made["corners"])
    facets, other = tetrahedra.facets, tetrahedra.across.ravel()
    cell = np.arange(len(other)) // 4
    inner, outer = np.flatnonzero(other > cell), np.flatnonzero(other < 0)
    both = np.sort(np.vstack([made["facets"], facets[outer]]), axis=1)
    names = np.unique(both, axis=0, return_inverse=True)[1]
    patch = np.full(len(both), -1)
    patch[names[: len(made["facets"])]] = made["patches"]
    patch = patch[names[len(made["facets"]) :]]
    if patch.min() < 0:
        raise RemeshError("Mmg lost a part of the boundary")
    inner = inner[np.lexsort((other[inner], cell[inner]))]
    faces = np.append(inner, outer[np.argsort(patch, kind="stable")])
    sizes = np.bincount(patch, minlength=len(origin.poly.patches))
    return PolyMesh(
        made["nodes"],
        3 * np.arange(len(faces) + 1, dtype=np.int32),
        facets[faces].ravel().astype(np.int32),
        cell[faces].astype(np.int32),
        other[inner],
        resized(origin.poly.patches, len(inner), sizes),
    )
