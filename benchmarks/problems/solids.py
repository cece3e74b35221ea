"""Starting meshes in 1D, as wedges and in 3D: a block of hexahedra, or tetrahedra."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from math import radians, tan
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from .meshes import WALLS, write_foam_file, write_poly_mesh

Floats = NDArray[np.float64]

WEDGE_SLOPE = tan(radians(1))
"""Half the depth of a wedge over the radius, y. Its axis is x, and its mid-plane z = 0."""

_CUBE = [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
SIDES = [(0, 4, 7, 3), (1, 2, 6, 5), (0, 1, 5, 4), (3, 7, 6, 2), (0, 3, 2, 1), (4, 5, 6, 7)]


@dataclass(frozen=True)
class Block:
    """A hexahedron for blockMesh. `sides` are the patches at low and high x, then y, then z.

    `constraints` gives the type, and any further entries, of patches such as cyclic ones.
    """

    corners: Floats
    sides: Sequence[str]
    shape: tuple[int, int, int]
    grading: tuple[float, float, float] = (1, 1, 1)
    constraints: Mapping[str, str] = field(default_factory=dict)
    edges: Sequence[str] = ()

    def write(self, case: Path) -> None:
        corners = [tuple(corner) for corner in self.corners.tolist()]
        labels = [corners.index(corner) for corner in corners]  # on an axis, two are one
        patches = []
        for name in dict.fromkeys(self.sides):
            kind = self.constraints.get(name, "wall" if name in WALLS else "patch")
            sides = [side for side, on in zip(SIDES, self.sides, strict=True) if on == name]
            faces = _list([_list([labels[i] for i in side]) for side in sides])
            patches.append(f"{name} {{ type {kind}; faces {faces}; }}")
        write_foam_file(
            case / "system" / "blockMeshDict",
            "dictionary",
            f"vertices {_list([_list(corner) for corner in corners])};\n"
            f"blocks (hex {_list(labels)} {_list(self.shape)} simpleGrading {_list(self.grading)});"
            f"\nedges {_list(self.edges)};\nboundary {_list(patches)};",
        )


@dataclass(frozen=True)
class Tetrahedra:
    """`patch_at` names the patch of a boundary face from its corners (3, 3)."""

    points: Floats
    cells: NDArray[np.int64]
    patch_at: Callable[[Floats], str]
    constraints: Mapping[str, str] = field(default_factory=dict)

    def write(self, case: Path) -> None:
        edges = self.points[self.cells[:, 1:]] - self.points[self.cells[:, :1]]
        cells = np.where(np.linalg.det(edges)[:, None] > 0, self.cells, self.cells[:, [1, 0, 2, 3]])
        seen: dict[frozenset[int], tuple[int, list[int]]] = {}
        internal = []
        for cell, (a, b, c, d) in enumerate(cells.tolist()):
            for face in ([a, c, b], [a, b, d], [b, c, d], [a, d, c]):
                if first := seen.pop(frozenset(face), None):
                    internal.append((first[0], cell, first[1]))
                else:
                    seen[frozenset(face)] = cell, face
        patches: dict[str, list[tuple[int, list[int]]]] = {}
        for cell, face in seen.values():
            patches.setdefault(self.patch_at(self.points[face]), []).append((cell, face))
        write_poly_mesh(case, self.points, internal, patches, self.constraints)


def box(low: Sequence[float], high: Sequence[float]) -> Floats:
    """The corners of a box, in blockMesh's order."""
    return np.where(_CUBE, high, low).astype(float)


def wedge(
    length: float,
    radii: tuple[float, float],
    sides: Sequence[str],
    shape: tuple[int, int],
    grading: tuple[float, float] = (1, 1),
) -> Block:
    """A pipe along x. `sides` are the patches at its two ends, then the inner and outer ones."""
    corners = box((0, radii[0], -1), (length, radii[1], 1))
    corners[:, 2] *= WEDGE_SLOPE * corners[:, 1]
    kinds = {"back": "wedge", "front": "wedge"} | ({} if radii[0] else {sides[2]: "empty"})
    return Block(corners, [*sides, "back", "front"], (*shape, 1), (*grading, 1), kinds)


def quarter_tube(
    radii: tuple[float, float],
    length: float,
    sides: Sequence[str],
    shape: tuple[int, int, int],
    constraints: Mapping[str, str] | None = None,
) -> Block:
    """A tube along z, where x and y are positive. Its directions are radius, angle and z."""
    r, turned, z = box((radii[0], 0, 0), (radii[1], 1, length)).T
    arcs = [
        f"arc {a} {b} {_list([r[a] * 0.5**0.5, r[a] * 0.5**0.5, z[a]])}"
        for a, b in ((0, 3), (1, 2), (4, 7), (5, 6))
    ]
    corners = np.column_stack([r * (1 - turned), r * turned, z])
    return Block(corners, sides, shape, (1.5, 1, 1), constraints or {}, arcs)


def cyclic(one: str, other: str, entries: str = "") -> dict[str, str]:
    """The `constraints` of a pair of cyclic patches."""
    return {a: f"cyclic; neighbourPatch {b}{entries}" for a, b in ((one, other), (other, one))}


def irregular(
    low: Sequence[float], high: Sequence[float], sides: Sequence[str], size: float
) -> Tetrahedra:
    """Fill a box with Gmsh's tetrahedra."""
    import gmsh  # only these starts need it, so the tests can do without

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.option.setNumber("Mesh.MeshSizeMin", size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.occ.addBox(*low, *np.subtract(high, low))
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.optimize("Netgen")
        used, corners = np.unique(gmsh.model.mesh.getElementsByType(4)[1], return_inverse=True)
        points = np.array([gmsh.model.mesh.getNode(int(tag))[0] for tag in used])
    finally:
        gmsh.finalize()
    planes = np.transpose([low, high])

    def patch_at(face: Floats) -> str:
        return sides[int(np.argmin(np.abs(face.mean(0)[:, None] - planes)))]

    return Tetrahedra(points, corners.reshape(-1, 4), patch_at)


def diced(shape: tuple[int, int, int], sides: Sequence[str]) -> Tetrahedra:
    """The unit cube as a grid, with six tetrahedra round the diagonal of each of its cells."""
    index = np.arange(np.prod(np.add(shape, 1))).reshape(np.add(shape, 1))
    strides = np.array(index.strides) // index.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    cells = index[:-1, :-1, :-1].reshape(-1, 1, 1) + paths

    def patch_at(face: Floats) -> str:
        return sides[int(np.argmin(np.abs(face.mean(0)[:, None] - [0, 1])))]

    return Tetrahedra(np.argwhere(index >= 0) / shape, cells.reshape(-1, 4), patch_at)


def _list(items: Sequence[object]) -> str:
    return "(" + " ".join(map(str, items)) + ")"
