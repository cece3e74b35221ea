"""Centres, areas and volumes, and the plane of a 2D mesh."""

from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import core


@dataclass(frozen=True, eq=False)
class Geometry:
    """Vectors have shape (n, 3). A face's area vector leaves its owner."""

    face_centres: Floats
    face_areas: Floats
    centres: Floats
    volumes: Floats


@dataclass(frozen=True, eq=False)
class Plane:
    """The mid-plane of a 2D mesh. `axes` (2, 3) and `normal` are right-handed."""

    axes: Floats
    normal: Floats
    middle: float
    thickness: float

    def flatten(self, points: Floats) -> Floats:
        return points @ self.axes.T

    def lift(self, points: Floats) -> Floats:
        return points @ self.axes + self.middle * self.normal


def measure(mesh: PolyMesh) -> Geometry:
    names = ("face_centres", "face_areas", "cell_centres", "cell_volumes")
    *vectors, volumes = core.call("measure", mesh, {}, dict.fromkeys(names, float)).values()
    face_centres, face_areas, centres = (v.reshape(-1, 3) for v in vectors)
    return Geometry(face_centres, face_areas, centres, volumes)


def plane_of(mesh: PolyMesh, geometry: Geometry) -> Plane:
    """Return the plane of the empty patches, which OpenFOAM needs to be normal to an axis."""
    empty = [np.abs(geometry.face_areas[p.faces]).sum(0) for p in mesh.patches if p.type == "empty"]
    across = int(np.argmax(np.sum(empty, axis=0)))
    depth = mesh.points[:, across]
    axes = np.eye(3)[[(across + 1) % 3, (across + 2) % 3]]
    middle = float(depth.max() + depth.min()) / 2
    return Plane(axes, np.eye(3)[across], middle, float(np.ptp(depth)))


def polygons(mesh: PolyMesh, geometry: Geometry, plane: Plane) -> tuple[Labels, Floats]:
    """Return the offsets and the corners (n, 2) of each cell's outline in the plane."""
    empty = np.concatenate([np.arange(p.size) + p.start for p in mesh.patches if p.type == "empty"])
    front = empty[geometry.face_areas[empty] @ plane.normal > 0]
    offsets, labels = mesh.face_points(front[np.argsort(mesh.owner[front])])
    return offsets, plane.flatten(mesh.points[labels])
