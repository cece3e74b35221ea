"""Tasks whose error comes from corners, thin layers, small bodies and small sources."""

from itertools import pairwise
from math import hypot, pi
from pathlib import Path

import numpy as np

from ..blocks import Blocks, Hex, arcs, boxes
from ..casefiles import ZERO_GRADIENT, fixed_velocity
from ..solids import WEDGE_SLOPE
from ..tasks import Task
from . import exact
from .cases import UPWIND, WALLS, fixed, flow, gradient, richardson, scalar

_STREAM = fixed("(1 0 0)")


def _round_body(half: float, cells: tuple[int, int], grading: float) -> list[Hex]:
    """Three blocks between the upper half of a unit circle and a square of this `half` width."""
    outer = np.array([(1, 0), (1, 1), (-1, 1), (-1, 0)])
    inner = outer / np.linalg.norm(outer, axis=1)[:, None]
    return [
        Hex([a, half * c, half * d, b], (cells[0], cells[1] * n), (grading, 1))
        for (a, b), (c, d), n in zip(pairwise(inner), pairwise(outer), (1, 2, 1), strict=True)
    ]


def contraction(folder: Path) -> None:
    """Half of a plane channel that narrows abruptly to a third, at Re 40 in the narrow part."""
    narrow, wide, before = (0, 1, 6, 1), (1, 3, 10, 1), (-6, 0, 20, 0.4)
    mesh = Blocks(
        boxes([before], [narrow, wide]) + boxes([(0, 10, 30, 3)], [narrow]),
        lambda x, y, z: {-6: "inlet", 10: "outlet"}.get(x, "walls" if y else "middle"),
        WALLS | {"middle": "symmetryPlane"},
    )
    inlet = fixed_velocity("0.5*(1 - sqr(pos().y()/3))", "0")
    flow(folder, mesh, 0.05, {"inlet": inlet}, {"outlet": 0})


def branch(folder: Path) -> None:
    """A side branch takes a part of a channel's flow, at Re 50. Both outlets have one pressure."""
    across = (0, 1, 10, 1)
    mesh = Blocks(
        boxes([(-3, 0, 14, 0.5), across, (1, 7, 22, 3)], [across])
        + boxes([across], [(1, 6, 20, 3)]),
        lambda x, y, z: "side" if y == 6 else {-3: "inlet", 7: "outlet"}.get(x, "walls"),
        WALLS,
    )
    inlet = fixed_velocity("6*pos().y()*(1 - pos().y())", "0")
    flow(folder, mesh, 0.02, {"inlet": inlet}, {"outlet": 0, "side": 0}, UPWIND)


def free_cylinder(folder: Path) -> None:
    """Half of a cylinder at Re 30, between slip walls that are 30 diameters apart."""
    before, after, low, high = (-30, -3, 8, 0.2), (3, 50, 16, 8), (0, 3, 6, 1), (3, 30, 8, 6)

    def patch(x: float, y: float, z: float) -> str:
        return {-30: "inlet", 50: "outlet"}.get(x, "sides" if y in (0, 30) else "body")

    mesh = Blocks(
        _round_body(3, (8, 6), 3)
        + boxes([before, after], [low])
        + boxes([before, (-3, 3, 12, 1), after], [high]),
        patch,
        {"body": "wall", "sides": "symmetry"},
        arcs(((0, 0), 1)),
    )
    flow(folder, mesh, 2 / 30, {"inlet": _STREAM}, {"outlet": 0}, UPWIND)


def falling_ball(folder: Path) -> None:
    """A ball falls along a tube of twice its radius, at Re 0.02. The mesh is a wedge."""

    def patch(x: float, y: float, z: float) -> str:
        return {-12: "inlet", 12: "outlet"}.get(x, "walls" if y == 2 else "body")

    mesh = Blocks(
        _round_body(2, (6, 6), 1) + boxes([(-12, -2, 12, 0.3), (2, 12, 12, 3)], [(0, 2, 6, 1)]),
        patch,
        WALLS | {"body": "wall"},
        arcs(((0, 0), 1)),
        wedge=True,
    )
    flow(folder, mesh, 100, {"inlet": _STREAM, "walls": _STREAM}, {"outlet": 0})


def hot_strip(folder: Path) -> None:
    """A strip of a wall heats a uniform stream, in a thin layer. The Péclet number is 400."""

    def patch(x: float, y: float, z: float) -> str:
        return "strip" if (x, y) == (0.5, 0) else {-1: "inlet", 3: "outlet"}.get(x, "walls")

    mesh = Blocks(
        boxes([(-1, 0, 10, 1), (0, 1, 12, 1), (1, 3, 14, 2)], [(0, 1, 20, 4)]),
        patch,
        WALLS | {"strip": "wall"},
    )
    free = dict.fromkeys(("walls", "outlet"), ZERO_GRADIENT)
    scalar(folder, mesh, 1 / 400, free | {"inlet": fixed(0), "strip": gradient(1)}, speed=1)


def chip(folder: Path) -> None:
    """A quarter of a square chip, on a plate of five times its width whose base is cold."""

    def patch(x: float, y: float, z: float) -> str:
        top = "chip" if z == 0.4 and max(x, y) < 0.2 else "walls"
        return "middle" if 0 in (x, y) else top if z else "base"

    across = [(0, 0.2, 6, 1), (0.2, 1, 10, 4)]
    mesh = Blocks(
        boxes(across, across, [(0, 0.4, 8, 0.3)]),
        patch,
        WALLS | {"chip": "wall", "base": "wall", "middle": "symmetry"},
    )
    scalar(folder, mesh, 1, {"chip": gradient(1), "base": fixed(0), "walls": ZERO_GRADIENT})


def settling_sphere(folder: Path) -> None:
    """A quarter of a sphere at Re 0.02, in the middle of a vessel of ten times its size."""
    faces = [
        [(1, 0, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1)],
        [(0, 1, 0), (1, 1, 0), (1, 1, 1), (0, 1, 1)],
        [(0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)],
    ]
    rays = [[np.array(p) * (x, 1, 1) / hypot(*p) for p in face] for x in (1, -1) for face in faces]
    mesh = Blocks(
        [Hex([r * p for r in (1, 10) for p in face], (4, 4, 12), (1, 1, 10)) for face in rays],
        lambda x, y, z: "middle" if 0 in (y, z) else "body" if hypot(x, y, z) < 1 else "walls",
        WALLS | {"body": "wall", "middle": "symmetry"},
        arcs(((0, 0, 0), 1), ((0, 0, 0), 10)),
        spheres={"body": 1, "walls": 10},
    )
    flow(folder, mesh, 100, {"walls": _STREAM}, {})


LOCAL = (
    Task(
        "contraction",
        contraction,
        "pressure-drop:inlet:outlet",
        0.2,
        2.3909,
        richardson(32_000, 4e-4),
    ),
    Task("branch", branch, "pressure-drop:inlet:side", 1, 1.1706, richardson(168_960, 4e-4)),
    Task(
        "free-cylinder", free_cylinder, "force:body:1,0,0", 0.1, 0.088057, richardson(39_936, 5e-6)
    ),
    Task(
        "falling-ball",
        falling_ball,
        "force:body:1,0,0",
        0.2,
        5.9474 * 6 * 100 * WEDGE_SLOPE,
        "The published wall factor of creeping flow, 5.9474",
    ),
    Task(
        "hot-strip",
        hot_strip,
        "mean:T:strip",
        0.1,
        exact.strip_mean(400),
        "An integral of line sources, exact",
    ),
    Task("chip", chip, "mean:T:chip", 0.3, exact.chip_mean(0.2, 0.4), "Fourier series"),
    Task(
        "settling-sphere",
        settling_sphere,
        "force:body:1,0,0",
        0.5,
        exact.enclosed_sphere_drag(0.1) * 1.5 * pi * 100,
        "Creeping flow between concentric spheres, exact",
    ),
)
