"""Exact flows in 3D, in wedges and between cyclic patches."""

from collections.abc import Callable, Iterator
from functools import partial
from math import cos, cosh, exp, hypot, pi, sin, sqrt, tanh
from pathlib import Path

from . import solids
from .casefiles import (
    NO_SLIP,
    ZERO_GRADIENT,
    Problem,
    Start,
    fixed_velocity,
    fixed_velocity_gradient,
    write_case,
)
from .meshes import DEPTH

WAVE = 2 * pi


def _decay(reynolds: float) -> float:
    return reynolds / 2 - sqrt(reynolds**2 / 4 + WAVE**2)


def _write_kovasznay(
    folder: Path, mesh: Start, reynolds: float, end: float, turn: float = 0, swirl: float = 0
) -> None:
    """Kovasznay's flow turned about x, with a third component that goes as its vorticity."""
    k = _decay(reynolds)
    phase = f"{WAVE * cos(turn)}*pos().y() + {WAVE * sin(turn)}*pos().z()"
    even, odd = (f"exp({k}*pos().x())*{wave}({phase})" for wave in ("cos", "sin"))
    v, w = k / WAVE * cos(turn) - swirl * sin(turn), k / WAVE * sin(turn) + swirl * cos(turn)
    exact = fixed_velocity(f"1 - {even}", f"{v}*{odd}", f"{w}*{odd}")
    outlet = fixed_velocity_gradient(f"{-k}*{even}", f"{k * v}*{odd}", f"{k * w}*{odd}")
    pressure = {"outlet": f"type fixedValue; value uniform {(1 - exp(2 * k * end)) / 2};"}
    velocity = {"inlet": exact, "outlet": outlet} | ({} if mesh.constraints else {"sides": exact})
    write_case(folder, mesh, 1 / reynolds, velocity, pressure)


def oblique_kovasznay() -> Iterator[Problem]:
    reynolds, turn, swirl = 20, 0.6, 0.3
    k, low, high = _decay(reynolds), (0, -0.2, -0.1), (0.8, 0.35, 0.4)
    sides = ("inlet", "outlet", *["sides"] * 4)

    def build(make_mesh: Callable[[], Start], folder: Path) -> None:
        _write_kovasznay(folder, make_mesh(), reynolds, high[0], turn, swirl)

    a, b = WAVE * cos(turn), WAVE * sin(turn)
    section = sum(
        -i * j * cos(a * y + b * z) / (a * b)
        for i, y in ((-1, low[1]), (1, high[1]))
        for j, z in ((-1, low[2]), (1, high[2]))
    )
    volume = high[0] * (high[1] - low[1]) * (high[2] - low[2])
    truths = {
        "probe:Ux:0.33,0.04,0.12": 1 - exp(k * 0.33) * cos(a * 0.04 + b * 0.12),
        "probe:p:0.33,0.04,0.12": (1 - exp(2 * k * 0.33)) / 2,
        "integral:Ux": volume - (exp(k * high[0]) - 1) / k * section,
    }
    source = "Kovasznay flow at Re 20, oblique to the mesh and with a third component, exact"
    hexahedra = partial(solids.Block, solids.box(low, high), sides, (10, 8, 7), (2, 1, 1))
    tetrahedra = partial(solids.irregular, low, high, sides, 0.125)
    yield Problem("kovasznay-3d-hex", partial(build, hexahedra), truths, source)
    yield Problem("kovasznay-3d-tet", partial(build, tetrahedra), truths, source)


def periodic_kovasznay() -> Iterator[Problem]:
    reynolds = 40
    k = _decay(reynolds)

    def build(folder: Path) -> None:
        corners = solids.box((-0.5, -0.3, -DEPTH / 2), (1, 0.7, DEPTH / 2))
        sides = ("inlet", "outlet", "low", "high", "frontAndBack", "frontAndBack")
        kinds = {**solids.cyclic("low", "high"), "frontAndBack": "empty"}
        _write_kovasznay(
            folder, solids.Block(corners, sides, (24, 20, 1), (2, 1.5, 1), kinds), reynolds, 1
        )

    truths = {
        "probe:Ux:0.23,-0.27,0": 1 - exp(k * 0.23) * cos(WAVE * 0.27),
        "mean:p:inlet": (1 - exp(-k)) / 2,
    }
    yield Problem("kovasznay-cyclic-hex", build, truths, "Kovasznay flow at Re 40, exact")


def duct() -> Iterator[Problem]:
    """A difference of pressure drives flow along |y| < 1, |z| < depth."""
    depth, length, nu, drop = 0.7, 2.0, 0.2, 1.0

    def build(folder: Path) -> None:
        corners = solids.box((0, -1, -depth), (length, 1, depth))
        mesh = solids.Block(corners, ("inlet", "outlet", *["walls"] * 4), (4, 12, 9))
        velocity = {"inlet": ZERO_GRADIENT, "outlet": ZERO_GRADIENT, "walls": NO_SLIP}
        ends = {"inlet": drop, "outlet": 0}
        pressure = {end: f"type fixedValue; value uniform {p};" for end, p in ends.items()}
        write_case(folder, mesh, nu, velocity, pressure)

    scale, y, z = drop / (length * nu), 0.31, 0.22
    waves = [(n + 0.5) * pi for n in range(200)]
    slowed = sum(2 * sin(k) * cos(k * y) * cosh(k * z) / cosh(k * depth) / k**3 for k in waves)
    truths = {
        "flow-rate:outlet": scale
        * (4 * depth / 3 - sum(8 * tanh(k * depth) / k**5 for k in waves)),
        f"probe:Ux:1,{y},{z}": scale * ((1 - y * y) / 2 - slowed),
    }
    yield Problem("duct-3d-hex", build, truths, "Flow in a rectangular duct, from its series")


def couette_sector() -> Iterator[Problem]:
    """A quarter of circular Couette flow, cyclic both round the axis and along it."""
    inner, outer, length, omega, nu = 0.5, 1.0, 0.3, 2.0, 0.05
    b = omega * inner**2 * outer**2 / (outer**2 - inner**2)

    def build(folder: Path) -> None:
        about = "; transform rotational; rotationAxis (0 0 1); rotationCentre (0 0 0)"
        kinds = solids.cyclic("first", "last", about) | solids.cyclic("back", "front")
        mesh = solids.quarter_tube(
            (inner, outer), length, ("inner", "outer", *kinds), (8, 12, 4), kinds
        )
        turning = f"type rotatingWallVelocity; origin (0 0 0); axis (0 0 1); omega {omega};"
        write_case(folder, mesh, nu, {"inner": turning, "outer": NO_SLIP}, {})

    x, y = 0.61, 0.27
    truths = {
        "moment:inner:0,0,1": -pi * nu * b * length,
        f"probe:Uy:{x},{y},0.14": b * x * (1 / hypot(x, y) ** 2 - 1 / outer**2),
    }
    yield Problem("couette-cyclic-3d-hex", build, truths, "Circular Couette flow, exact")


def hagen_poiseuille() -> Iterator[Problem]:
    """u = 2 (1 - r^2), in a wedge with prisms on its axis."""
    length, nu = 5.0, 0.05

    def build(folder: Path) -> None:
        mesh = solids.wedge(
            length, (0, 1), ("inlet", "outlet", "axis", "walls"), (24, 12), (2, 0.6)
        )
        inlet = fixed_velocity("2*(1 - sqr(pos().y()))", "0")
        velocity = {"inlet": inlet, "outlet": ZERO_GRADIENT, "walls": NO_SLIP}
        write_case(folder, mesh, nu, velocity, {"outlet": "type fixedValue; value uniform 0;"})

    drop = 8 * nu * length
    truths = {
        "pressure-drop:inlet:outlet": drop,
        "force:walls:1,0,0": drop * solids.WEDGE_SLOPE,
        "probe:Ux:3.1,0.23,0": 2 * (1 - 0.23**2),
    }
    yield Problem("pipe-wedge", build, truths, "Hagen-Poiseuille flow, exact")
