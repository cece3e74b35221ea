"""Centres, areas and volumes, and the directions in which a mesh is resolved."""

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
class Space:
    """The directions `axes` (d, 3) in which a mesh is resolved, and those `across` it (3 - d, 3).

    Both are coordinate axes, as OpenFOAM requires. `origin` is the mesh's middle in the directions
    across, and `extent` (3 - d,) its size in them. A `wedge` is resolved in its mid-plane, whose
    normal is the first direction across.
    """

    axes: Floats
    across: Floats
    origin: Floats
    extent: Floats
    wedge: bool

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def normal(self) -> Floats:
        """In 2D, the direction that makes `axes` right-handed."""
        return np.asarray(self.across[0])

    @property
    def middle(self) -> float:
        return float(self.origin @ self.normal)

    @property
    def thickness(self) -> float:
        """The depth in 2D (of a wedge, at its rim), the cross-section in 1D, and 1 in 3D."""
        return float(self.extent.prod())

    def flatten(self, points: Floats) -> Floats:
        """Return the components (n, d) of points or vectors."""
        return points @ self.axes.T

    def lift(self, points: Floats) -> Floats:
        return points @ self.axes + self.origin


Plane = Space


def measure(mesh: PolyMesh) -> Geometry:
    names = ("face_centres", "face_areas", "cell_centres", "cell_volumes")
    *vectors, volumes = core.call("measure", mesh, {}, dict.fromkeys(names, float)).values()
    face_centres, face_areas, centres = (v.reshape(-1, 3) for v in vectors)
    return Geometry(face_centres, face_areas, centres, volumes)


def space_of(mesh: PolyMesh, geometry: Geometry) -> Space:
    def facing(kind: str) -> Floats:
        areas = [
            np.abs(geometry.face_areas[p.faces]).sum(0) for p in mesh.patches if p.type == kind
        ]
        return np.asarray(sum(areas, np.zeros(3)))

    wedge, empty = facing("wedge"), facing("empty")
    across = [int(np.argmax(wedge))] if wedge.any() else []
    across += [i for i in range(3) if empty[i] > 1e-6 * np.linalg.norm(empty) and i not in across]
    first = across[0] + 1 if across else 0
    along = [i % 3 for i in range(first, first + 3) if i % 3 not in across]
    low, high = mesh.points.min(0), mesh.points.max(0)
    origin = np.where(np.isin(range(3), across), (low + high) / 2, 0)
    unit = np.eye(3)
    return Space(unit[along], unit[across], origin, (high - low)[across], bool(wedge.any()))


plane_of = space_of


def polygons(mesh: PolyMesh, geometry: Geometry, plane: Plane) -> tuple[Labels, Floats]:
    """Return the offsets and the corners (n, 2) of each cell's outline in the plane."""
    empty = np.concatenate([np.arange(p.size) + p.start for p in mesh.patches if p.type == "empty"])
    front = empty[geometry.face_areas[empty] @ plane.normal > 0]
    offsets, labels = mesh.face_points(front[np.argsort(mesh.owner[front])])
    return offsets, plane.flatten(mesh.points[labels])
