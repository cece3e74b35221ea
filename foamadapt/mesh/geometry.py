"""Centres, areas and volumes, and the directions in which a mesh is resolved."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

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
        """The depth in 2D (of a wedge, at its widest), the cross-section in 1D, and 1 in 3D."""
        return float(self.extent.prod())

    @property
    def slack(self) -> float:
        """In 2D, how far rounding may take a point from the mid-plane."""
        return 1e-9 * self.thickness + 4 * float(np.spacing(abs(self.middle)))

    def flatten(self, points: Floats) -> Floats:
        """Return the components (n, d) of points or vectors."""
        return points @ self.axes.T

    def lift(self, points: Floats) -> Floats:
        return points @ self.axes + self.origin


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


def side_faces(mesh: PolyMesh) -> Labels:
    """Return the boundary faces, without those at the front and back of a 2D mesh or a wedge."""
    runs = [np.arange(p.size) + p.start for p in mesh.patches if p.type not in ("empty", "wedge")]
    return np.concatenate([np.zeros(0, int), *runs]).astype(np.int32)


def side_by_side(poly: PolyMesh, faces: Labels) -> tuple[Labels, Labels]:
    """Return the places in `faces` of each pair that shares an edge, both ways round."""
    offsets, labels = poly.face_points(faces)
    corners = sparse.csr_matrix(
        (np.ones(len(labels)), labels, offsets), (len(faces), len(poly.points))
    )
    shared = (corners @ corners.T).tocoo()
    wanted = (shared.data > 1) & (shared.row != shared.col)
    return shared.row[wanted], shared.col[wanted]


def frames(normals: Floats) -> Floats:
    """Return right-handed unit vectors (n, 3, 3), the last of each three along a normal."""
    normals = normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    first = np.cross(normals, np.eye(3)[np.argmin(np.abs(normals), axis=1)])
    first /= np.maximum(np.linalg.norm(first, axis=1, keepdims=True), 1e-300)
    return np.stack([first, np.cross(normals, first), normals], 1)


def following(offsets: Labels, labels: Labels) -> Labels:
    """Return for each corner of some faces the label of the next one round its face."""
    after = np.roll(labels, -1)
    after[offsets[1:] - 1] = labels[offsets[:-1]]
    return after
