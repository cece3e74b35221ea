"""Starting meshes: structured quadrilaterals and irregular triangles, one cell thick."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

DEPTH = 0.1
"""Thickness of every mesh, as in the tutorials. The mid-plane is z = 0."""

WALLS = frozenset({"walls", "lid", "cylinder", "inner", "outer"})

Point = tuple[float, float]
Edge = tuple[int, int]


@dataclass(frozen=True)
class PlaneMesh:
    """Points (n, 2), the corners of each cell in order round it, and the edges of each patch."""

    points: NDArray[np.float64]
    cells: list[list[int]]
    patches: dict[str, list[Edge]]

    def face_centres(self, patch: str) -> NDArray[np.float64]:
        """Centres (n, 2) of a patch's faces, in the order that `write` gives them."""
        return self.points[np.array(self.patches[patch])].mean(axis=1)

    @property
    def constraints(self) -> Mapping[str, str]:
        return {"frontAndBack": "empty"}

    def write(self, case: Path) -> None:
        write_mesh(self, case)


@dataclass(frozen=True)
class Loop:
    """A closed outline. Side i starts at corner i; with a `centre` the sides are arcs."""

    corners: Sequence[Point]
    patches: Sequence[str]
    cell_size: float
    centre: Point | None = None


def circle(centre: Point, radius: float, patch: str, cell_size: float) -> Loop:
    x, y = centre
    corners = [(x + radius, y), (x, y + radius), (x - radius, y), (x, y - radius)]
    return Loop(corners, [patch] * 4, cell_size, centre)


def _grid_cells(index: NDArray[np.int64]) -> list[list[int]]:
    corners = [index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]]
    return np.stack(corners, axis=-1).reshape(-1, 4).tolist()


def block(corners: Sequence[Point], patches: Sequence[str], shape: tuple[int, int]) -> PlaneMesh:
    """Evenly divide a quadrilateral, whose side i starts at corner i and is on patch i."""
    a, b, c, d = np.array(corners, dtype=float)
    s = np.linspace(0, 1, shape[0] + 1)[:, None, None]
    t = np.linspace(0, 1, shape[1] + 1)[None, :, None]
    points = (a + s * (b - a) + t * (d - a) + s * t * (a - b + c - d)).reshape(-1, 2)
    index = np.arange(len(points)).reshape(shape[0] + 1, -1)
    edges: dict[str, list[Edge]] = {}
    for patch, side in zip(patches, (index[:, 0], index[-1], index[:, -1], index[0]), strict=True):
        edges.setdefault(patch, []).extend(pairwise(side.tolist()))
    return PlaneMesh(points, _grid_cells(index), edges)


def annulus(inner: float, outer: float, shape: tuple[int, int]) -> PlaneMesh:
    """A polar grid of (radial, angular) cells that all have the same shape."""
    radii = np.geomspace(inner, outer, shape[0] + 1)
    z = np.outer(radii, np.exp(2j * np.pi * np.arange(shape[1]) / shape[1])).ravel()
    index = np.arange(len(z)).reshape(-1, shape[1])
    index = np.hstack([index, index[:, :1]])
    edges = {
        "inner": list(pairwise(index[0].tolist())),
        "outer": list(pairwise(index[-1].tolist())),
    }
    return PlaneMesh(np.column_stack([z.real, z.imag]), _grid_cells(index), edges)


def _add_loop(geo: Any, loop: Loop) -> list[int]:
    corners = [geo.addPoint(x, y, 0, loop.cell_size) for x, y in loop.corners]
    sides = pairwise([*corners, corners[0]])
    if loop.centre is None:
        return [geo.addLine(a, b) for a, b in sides]
    centre = geo.addPoint(*loop.centre, 0)
    return [geo.addCircleArc(a, centre, b) for a, b in sides]


def triangles(*loops: Loop, cell_size: Callable[[float, float], float] | None = None) -> PlaneMesh:
    """Triangulate the first loop less the others; `cell_size(x, y)` caps the size of the cells."""
    import gmsh  # only the triangular starts need it, so the tests can do without

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        # Delaunay: the default frontal method gives nearly equilateral cells, an easier test.
        gmsh.option.setNumber("Mesh.Algorithm", 5)
        curves = [_add_loop(gmsh.model.geo, loop) for loop in loops]
        gmsh.model.geo.addPlaneSurface([gmsh.model.geo.addCurveLoop(c) for c in curves])
        gmsh.model.geo.synchronize()
        if cell_size is not None:
            gmsh.model.mesh.setSizeCallback(lambda _d, _t, x, y, _z, h: min(h, cell_size(x, y)))
        gmsh.model.mesh.generate(2)

        # Arc centres are nodes too, so keep only the nodes of triangles.
        used, corners = np.unique(gmsh.model.mesh.getElementsByType(2)[1], return_inverse=True)
        points = np.array([gmsh.model.mesh.getNode(int(tag))[0][:2] for tag in used])
        edges: dict[str, list[Edge]] = {}
        for loop, tags in zip(loops, curves, strict=True):
            for patch, tag in zip(loop.patches, tags, strict=True):
                ends = np.searchsorted(used, gmsh.model.mesh.getElementsByType(1, tag)[1]).tolist()
                edges.setdefault(patch, []).extend(zip(ends[::2], ends[1::2], strict=True))
        return PlaneMesh(points, corners.reshape(-1, 3).tolist(), edges)
    finally:
        gmsh.finalize()


def write_foam_file(path: Path, kind: str, body: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
    path.write_text(f"{header}\n\n{body}\n")


def foam_list(items: Sequence[object]) -> str:
    return "\n".join([str(len(items)), "(", *map(str, items), ")"])


def _anticlockwise(cell: list[int], points: NDArray[np.float64]) -> list[int]:
    x, y = points[cell].T
    return cell if x @ np.roll(y, -1) > y @ np.roll(x, -1) else cell[::-1]


def write_mesh(mesh: PlaneMesh, case: Path) -> None:
    """Extrude the mesh by `DEPTH` and write it as constant/polyMesh."""
    n = len(mesh.points)
    cells = [_anticlockwise(cell, mesh.points) for cell in mesh.cells]
    cell_on_left = {edge: i for i, c in enumerate(cells) for edge in pairwise([*c, c[0]])}

    def side(a: int, b: int) -> tuple[int, list[int]]:
        a, b = (a, b) if (a, b) in cell_on_left else (b, a)
        return cell_on_left[a, b], [a, b, b + n, a + n]

    internal = [
        (cell, cell_on_left[b, a], side(a, b)[1])
        for (a, b), cell in cell_on_left.items()
        if cell < cell_on_left.get((b, a), -1)
    ]
    patches = {name: [side(*edge) for edge in edges] for name, edges in mesh.patches.items()}
    patches["frontAndBack"] = [(i, cell[::-1]) for i, cell in enumerate(cells)]
    patches["frontAndBack"] += [(i, [a + n for a in cell]) for i, cell in enumerate(cells)]
    points = np.array([(x, y, z) for z in (-DEPTH / 2, DEPTH / 2) for x, y in mesh.points])
    write_poly_mesh(case, points, internal, patches, mesh.constraints)


def write_poly_mesh(
    case: Path,
    points: NDArray[np.float64],
    internal: Sequence[tuple[int, int, list[int]]],
    patches: Mapping[str, Sequence[tuple[int, list[int]]]],
    constraints: Mapping[str, str],
) -> None:
    """Write faces given as (owner, higher neighbour, points), or on a patch (owner, points)."""
    internal = sorted(internal)  # as OpenFOAM wants them
    faces = [(owner, face) for owner, _, face in internal]
    boundary = []
    for name, sides in patches.items():
        kind = constraints.get(name, "wall" if name in WALLS else "patch")
        boundary.append(f"{name} {{ type {kind}; nFaces {len(sides)}; startFace {len(faces)}; }}")
        faces += sides
    files: list[tuple[str, str, Sequence[object]]] = [
        ("points", "vectorField", [f"({x} {y} {z})" for x, y, z in points.tolist()]),
        ("faces", "faceList", [f"{len(f)}({' '.join(map(str, f))})" for _, f in faces]),
        ("owner", "labelList", [owner for owner, _ in faces]),
        ("neighbour", "labelList", [neighbour for _, neighbour, _ in internal]),
        ("boundary", "polyBoundaryMesh", boundary),
    ]
    for name, kind, items in files:
        write_foam_file(case / "constant" / "polyMesh" / name, kind, foam_list(items))
