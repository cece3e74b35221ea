"""Keeps a mesh's volume when its boundary faces are not flat.

Finite volumes see a warped face as one centre and one area vector, so its pieces enclose a little
more or less than it did: about 1e-6 of a snappyHexMesh mesh. The new points on such faces are moved
along the normal, by a fraction of that difference, until the total is as it was.
"""

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh.geometry import Geometry, measure

_FREE = ("patch", "wall", "mappedPatch", "mappedWall")
_ROUNDING = 1e-14
_MOST_STEPS = 8
_FURTHEST = 30.0  # times the move that would mend one face


def keep_volume(start: PolyMesh, geometry: Geometry, poly: PolyMesh, root_face: Labels) -> Floats:
    """Return the points of `poly`, a straight-edged refinement of `start`."""
    faces = poly.boundary_faces
    offsets, labels = poly.face_points(faces)
    used, local = np.unique(labels, return_inverse=True)
    roots, owner = root_face[faces], np.zeros(len(faces), np.int32)

    def shell(points: Floats) -> Geometry:
        return measure(PolyMesh(points, offsets, local.astype(np.int32), owner, owner[:0], ()))

    def pyramids(of: Geometry, apex: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", of.face_centres - apex, of.face_areas) / 3)

    points = poly.points[used]
    enough = _ROUNDING * geometry.volumes.sum()
    straight = shell(points)
    gain, areas = pyramids(straight, geometry.face_centres[roots]), straight.face_areas
    if abs(gain.sum()) <= enough:
        return poly.points

    whole = np.linalg.norm(geometry.face_areas[roots], axis=1) * np.linalg.norm(areas, axis=1)
    moves = areas * (np.abs(np.bincount(roots, gain))[roots] / np.maximum(whole, 1e-300))[:, None]
    sizes = np.diff(offsets)
    direction = np.zeros_like(points)
    np.add.at(direction, local, np.repeat(moves, sizes, axis=0))
    direction /= np.bincount(local)[:, None]
    direction[used < len(start.points)] = 0
    for patch in poly.patches:
        if patch.type not in _FREE:
            fixed = poly.face_points(np.arange(patch.size) + patch.start)[1]
            direction[np.isin(used, fixed)] = 0

    middle = points.mean(0)
    before = pyramids(straight, middle)
    last, last_miss, fraction = 0.0, gain.sum(), -1e-3 * np.sign(gain.sum())
    for _ in range(_MOST_STEPS):
        miss = gain.sum() + (pyramids(shell(points + fraction * direction), middle) - before).sum()
        if abs(miss) <= enough:
            moved = poly.points.copy()
            moved[used] += fraction * direction
            return moved
        if miss == last_miss:
            break
        last, last_miss, fraction = (
            fraction,
            miss,
            fraction - miss * (fraction - last) / (miss - last_miss),
        )
        if abs(fraction) > _FURTHEST:
            break
    return poly.points
