"""Fills the space between some loops with cells, by Gmsh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points

_WIDEST = np.radians(150)  # a quadrilateral with a wider corner becomes two triangles
_OPTIONS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,
    "Geometry.AutoCoherence": 0,
    "Mesh.MeshSizeExtendFromBoundary": 0,
    "Mesh.MeshSizeFromPoints": 0,
    "Mesh.RandomFactor": 1e-11,
    "Mesh.RecombinationAlgorithm": 1,
    "Mesh.Smoothing": 10,
}


def fill(loops: list[Points], size: Callable[[complex], float], triangles: bool) -> Points:
    """Mesh the first loop less the others. Their edges are not divided.

    Return the anticlockwise corners (cells, 4). A triangle has its last corner twice.
    """
    kind = {"Mesh.Algorithm": 6 if triangles else 8, "Mesh.RecombineAll": not triangles}
    with _gmsh(_OPTIONS | kind) as gmsh:
        gmsh.model.mesh.setSizeCallback(lambda _dim, _tag, x, y, _z, _size: size(complex(x, y)))
        three, four = _generate(gmsh, loops)
    turns = plane.turns(four)
    poor = turns.min(1) < np.pi - _WIDEST
    order = (turns[poor].argmin(1)[:, None] + np.arange(4)) % 4
    halved = np.take_along_axis(four[poor], order, 1)
    three = np.vstack([three, halved[:, :3], halved[:, [2, 3, 0]]])
    cells = np.vstack([four[~poor], three[:, [0, 1, 2, 2]]])
    if _unpaired(cells) != sum(map(len, loops)) or plane.turns(three).min(initial=1) <= 0:
        raise InputError("Gmsh's cells overlap or leave a hole. Try another --coarseness.")
    return cells


def triangulate(loops: list[Points]) -> Points:
    """Return triangles (n, 3) that fill the first loop less the others, sized by their edges."""
    options = {"Mesh.Algorithm": 5, "Mesh.Smoothing": 0, "Mesh.MeshSizeExtendFromBoundary": 1}
    with _gmsh(_OPTIONS | options) as gmsh:
        three = _generate(gmsh, loops)[0]
    if _unpaired(three) != sum(map(len, loops)):
        raise InputError("Gmsh's triangles overlap or leave a hole.")
    return three


def _generate(gmsh: Any, loops: list[Points]) -> list[Points]:
    """Return the triangles and the quadrilaterals."""
    geo, mesh, curve_loops = gmsh.model.geo, gmsh.model.mesh, []
    for loop in loops:
        tags = [geo.addPoint(z.real, z.imag, 0) for z in loop]
        lines = [geo.addLine(a, b) for a, b in zip(tags, [*tags[1:], tags[0]], strict=True)]
        for line in lines:
            geo.mesh.setTransfiniteCurve(line, 2)
        curve_loops.append(geo.addCurveLoop(lines))
    geo.addPlaneSurface(curve_loops)
    geo.synchronize()
    try:
        mesh.generate(2)
    except Exception as error:  # Gmsh raises nothing narrower
        raise InputError(f"Gmsh failed: {error}. Try another --coarseness.") from None
    labels, xyz, _ = mesh.getNodes()
    points = np.zeros(int(labels.max()) + 1, complex)
    points[labels] = plane.joined(xyz.reshape(-1, 3))
    return [
        _anticlockwise(points[mesh.getElementsByType(code)[1].reshape(-1, code + 1)])
        for code in (2, 3)
    ]


def _unpaired(cells: Points) -> int:
    """Count the edges that no cell runs along the other way."""
    edges = set(zip(cells.ravel(), np.roll(cells, -1, axis=1).ravel(), strict=True))
    return sum((b, a) not in edges for a, b in edges)


def _anticlockwise(cells: Points) -> Points:
    return np.where(plane.turns(cells).sum(1)[:, None] > 0, cells, cells[:, ::-1])


@contextmanager
def _gmsh(options: dict[str, float]) -> Iterator[Any]:
    """Yield Gmsh with an empty model. A caller's own session is left as it was."""
    try:
        import gmsh  # type: ignore[import-untyped, unused-ignore]
    except (ImportError, OSError) as error:
        raise InputError(
            f"Gmsh cannot be loaded: {error}. Run scripts/setup, or see docs/getting-started.md."
        ) from None
    ours = not gmsh.isInitialized()
    if ours:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    model, before = gmsh.model.getCurrent(), {k: gmsh.option.getNumber(k) for k in options}
    try:
        for name, value in options.items():
            gmsh.option.setNumber(name, value)
        gmsh.model.add("foamadapt")
        yield gmsh
    finally:
        if ours:
            gmsh.finalize()
        else:
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            for name, value in before.items():
                gmsh.option.setNumber(name, value)
