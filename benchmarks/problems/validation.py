"""Problems that no constant of the error bar has seen. Never fit or tune anything to them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import atan2, cos, cosh, exp, hypot, log, pi, radians, sin, sqrt, tan, tanh
from pathlib import Path

import numpy as np
from scipy.integrate import dblquad, quad, tplquad

from . import gases, scalars, solids
from .casefiles import (
    NO_SLIP,
    ZERO_GRADIENT,
    Problem,
    Start,
    fixed_pressure,
    fixed_velocity,
    fixed_velocity_gradient,
    write_case,
)
from .exact import CHANNEL
from .meshes import DEPTH, Loop, PlaneMesh, block, circle, triangles, write_foam_file

_OPEN = {"inlet": ZERO_GRADIENT, "outlet": ZERO_GRADIENT}
_DRIVEN = {"inlet": gases.fixed(1), "outlet": gases.fixed(0)}  # by a unit drop of pressure


def _source(folder: Path, kind: str, rates: str) -> None:
    entries = f"selectionMode all; volumeMode specific; injectionRateSuSp {{ {rates}; }}"
    text = f"source {{ type {kind}SemiImplicitSource; {entries} }}"
    write_foam_file(folder / "constant" / "fvOptions", "dictionary", text)


def _wavy(length: float, shape: tuple[int, int]) -> PlaneMesh:
    """A channel of unit height, whose cells are skew inside and orthogonal at the boundary."""
    mesh = block([(0, 0), (length, 0), (length, 1), (0, 1)], CHANNEL, shape)
    x, y = mesh.points.T
    mesh.points[:, 1] += 0.1 * (np.sin(pi * x / length) * np.sin(pi * y)) ** 2
    return mesh


def annulus() -> Iterator[Problem]:
    """Flow between two coaxial pipes: u = (1 - r^2 + c ln r) / (4 nu length)."""
    inner, length, nu = 0.3, 1.5, 0.1
    c = (inner**2 - 1) / log(inner)

    def speed(r: float) -> float:
        return (1 - r**2 + c * log(r)) / (4 * nu * length)

    def truths(angle: float, axis: str, probe: str) -> dict[str, float]:
        return {
            "flow-rate:outlet": angle * quad(lambda r: r * speed(r), inner, 1)[0],
            f"force:inner:{axis}": angle * (c - 2 * inner**2) / 4,
            probe: speed(0.5),
        }

    def build(mesh: Start, folder: Path) -> None:
        sides = {"sides": gases.SLIP} if "sides" in mesh.sides else {}
        write_case(folder, mesh, nu, _OPEN | {"inner": NO_SLIP, "outer": NO_SLIP} | sides, _DRIVEN)

    source = "Flow in an annulus, exact"
    wedge = solids.wedge(length, (inner, 1), (*_OPEN, "inner", "outer"), (10, 14), (1, 2))
    known = truths(2 * solids.WEDGE_SLOPE, "1,0,0", "probe:Ux:0.8,0.5,0")
    yield Problem("annulus-wedge", partial(build, wedge), known, source)
    sides = ("inner", "outer", "sides", "sides", *_OPEN)
    tube = solids.quarter_tube((inner, 1), length, sides, (8, 6, 4))
    known = truths(pi / 2, "0,0,1", "probe:Uz:0.3,0.4,0.8")
    yield Problem("annulus-3d-hex", partial(build, tube), known, source)


def brinkman() -> Iterator[Problem]:
    """A channel with a drag of k U: u = (1 - cosh(m (y - 1/2)) / cosh(m / 2)) / (k length)."""
    length, nu, k = 2.0, 0.02, 1.5
    m = sqrt(k / nu)

    def build(triangular: bool, folder: Path) -> None:
        outline = Loop([(0, 0), (length, 0), (length, 1), (0, 1)], CHANNEL, 0.11)
        mesh = triangles(outline) if triangular else _wavy(length, (16, 16))
        write_case(folder, mesh, nu, _OPEN | {"walls": NO_SLIP}, _DRIVEN)
        _source(folder, "vector", f"U ((0 0 0) {-k})")

    on_walls = 2 * tanh(m / 2) / m * DEPTH
    truths = {
        "flow-rate:outlet": (DEPTH - on_walls) / (k * length),
        "force:walls:1,0,0": on_walls,
        "probe:Ux:1.1,0.17,0": (1 - cosh(m * 0.33) / cosh(m / 2)) / (k * length),
    }
    for kind in ("hex", "tri"):
        made = partial(build, kind == "tri")
        yield Problem(f"brinkman-{kind}", made, truths, "Brinkman flow in a channel, exact")


def suction() -> Iterator[Problem]:
    """Couette flow through porous walls: v is constant, and u = (1 - e^(-ky)) / (1 - e^(-k))."""
    nu, k, length = 0.05, 6.0, 1.5
    v, scale = -k * nu, 1 - exp(-k)

    def build(triangular: bool, folder: Path) -> None:
        corners = [(0, 0), (length, 0), (length, 1), (0, 1)]
        sides = ("sides", "outlet", "sides", "inlet")
        mesh = (
            triangles(Loop(corners, sides, 0.1)) if triangular else block(corners, sides, (14, 18))
        )
        exact = fixed_velocity(f"(1 - exp({-k}*pos().y()))/{scale}", f"{v}")
        velocity = {"inlet": exact, "sides": exact, "outlet": ZERO_GRADIENT}
        write_case(folder, mesh, nu, velocity, {"outlet": gases.fixed(0)})

    truths = {
        "integral:Ux": DEPTH * length * (1 / scale - 1 / k),
        "probe:Ux:0.9,0.21,0": (1 - exp(-k * 0.21)) / scale,
    }
    for kind in ("hex", "tri"):
        made = partial(build, kind == "tri")
        yield Problem(f"suction-{kind}", made, truths, "Couette flow with suction, exact")


@dataclass(frozen=True)
class _HalfRod:
    """Five blocks over a rod of radius 1, in half of a channel that is twice as wide."""

    constraints = {"axis": "symmetry", "frontAndBack": "empty"}  # noqa: RUF012

    def write(self, case: Path) -> None:
        s = sqrt(0.5)
        plane = [(1, 0), (s, s), (-s, s), (-1, 0)]
        plane += [(x * i, y) for x in (2, 10) for i, y in ((1, 0), (1, 2), (-1, 2), (-1, 0))]
        blocks = [(0, 4, 5, 1, "4 4", 1), (1, 5, 6, 2, "4 8", 1), (2, 6, 7, 3, "4 4", 1)]
        blocks += [(4, 8, 9, 5, "8 4", 3), (7, 6, 10, 11, "4 8", 1)]
        patches = {
            "inlet { type patch": [(10, 11)],
            "outlet { type patch": [(8, 9)],
            "cylinder { type wall": [(0, 1), (1, 2), (2, 3)],
            "walls { type wall": [(9, 5), (5, 6), (6, 10)],
            "axis { type symmetry": [(0, 4), (4, 8), (3, 7), (7, 11)],
        }
        lines = ["vertices (", *(f"({x} {y} {z})" for z in (0, 1) for x, y in plane), "); blocks ("]
        for *low, shape, grading in blocks:
            labels = " ".join(str(i + layer) for layer in (0, 12) for i in low)
            lines.append(f"hex ({labels}) ({shape} 1) simpleGrading ({grading} 1 1)")
        lines.append("); edges (")
        for i, angle in enumerate((pi / 8, pi / 2, 7 * pi / 8)):
            middle = f"{cos(angle)} {sin(angle)}"
            lines += [f"arc {i + 12 * z} {i + 12 * z + 1} ({middle} {z})" for z in (0, 1)]
        lines.append("); defaultPatch { name frontAndBack; type empty; } boundary (")
        for head, edges in patches.items():
            faces = " ".join(f"({a} {b} {b + 12} {a + 12})" for a, b in edges)
            lines.append(f"{head}; faces ({faces}); }}")
        write_foam_file(case / "system" / "blockMeshDict", "dictionary", "\n".join([*lines, ");"]))


def creeping_rod() -> Iterator[Problem]:
    def build(folder: Path) -> None:
        inlet = fixed_velocity("0.015*(1 - sqr(pos().y()/2))", "0")
        velocity = _OPEN | {"inlet": inlet, "walls": NO_SLIP, "cylinder": NO_SLIP}
        write_case(folder, _HalfRod(), 1, velocity, {"outlet": gases.fixed(0)})

    source = "Creeping flow past a rod that blocks half of a channel; known to four digits"
    yield Problem("creeping-rod-hex", build, {"force:cylinder:1,0,0": 0.6618}, source)


def point_source() -> Iterator[Problem]:
    """U = x / r^3 and p = -1 / (2 r^4). Its potential, 1 / r, is a steady temperature."""
    low, high, at = (1, -0.3, -0.2), (1.8, 0.5, 0.4), (1.27, 0.13, 0.06)
    sides, probe, r = ("inlet", "outlet", *["sides"] * 4), ",".join(map(str, at)), hypot(*at)

    def integral(f: object) -> float:
        return tplquad(f, *np.transpose([low, high])[::-1].ravel())[0]

    def flow(folder: Path) -> None:
        mesh = solids.Block(solids.box(low, high), sides, (7, 6, 5), (1.6, 1, 0.7))
        x, y, z = (f"pos().{axis}()" for axis in "xyz")
        exact = fixed_velocity(*(f"{axis}/pow(mag(pos()), 3)" for axis in (x, y, z)))
        slopes = (f"magSqr(pos()) - 3*sqr({x})", f"-3*{x}*{y}", f"-3*{x}*{z}")
        outlet = fixed_velocity_gradient(*(f"({s})/pow(mag(pos()), 5)" for s in slopes))
        velocity = {"inlet": exact, "sides": exact, "outlet": outlet}
        write_case(
            folder, mesh, 0.1, velocity, {"outlet": fixed_pressure("-0.5/pow(mag(pos()), 4)")}
        )

    def heat(folder: Path) -> None:
        mesh = solids.irregular(low, high, sides, 0.2)
        scalars.write_case(folder, mesh, 1, dict.fromkeys(sides, "1/mag(pos())"))

    truths = {
        f"probe:p:{probe}": -0.5 / r**4,
        "integral:Ux": integral(lambda x, y, z: x / hypot(x, y, z) ** 3),
    }
    yield Problem("source-flow-3d-hex", flow, truths, "Flow from a point source, exact")
    truths = {f"probe:T:{probe}": 1 / r, "integral:T": integral(lambda *x: 1 / hypot(*x))}
    yield Problem("source-heat-3d-tet", heat, truths, "Conduction from a point source, exact")


def heated_disc() -> Iterator[Problem]:
    """A uniform source in a unit disc: T = 1 - r^2."""

    def build(folder: Path) -> None:
        scalars.write_case(
            folder, triangles(circle((0, 0), 1, "walls", 0.17)), 0.5, {"walls": "0.0"}
        )
        _source(folder, "scalar", "T (2 0)")

    truths = {"integral:T": pi / 2 * DEPTH, "probe:T:0.31,0.42,0": 1 - 0.31**2 - 0.42**2}
    yield Problem("heated-disc-tri", build, truths, "Conduction with a source, exact")


def notch() -> Iterator[Problem]:
    """T = r^(2/3) cos(2 angle / 3), whose gradient is singular at a re-entrant corner."""
    corners = [(0, 0), (-1, -1), (1, -1), (1, 1), (-1, 1)]

    def exact(x: float, y: float) -> float:
        return hypot(x, y) ** (2 / 3) * cos(2 / 3 * atan2(y, x))

    def build(folder: Path) -> None:
        mesh = triangles(Loop(corners, ("walls", "sides", "sides", "sides", "walls"), 0.17))
        text = "pow(sqr({x}) + sqr({y}), 1.0/3)*cos(2.0/3*atan2({y}, {x}))"
        scalars.write_case(folder, mesh, 1, {"walls": "0.0", "sides": text})

    truths = {
        "integral:T": 2 * DEPTH * dblquad(exact, 0, 1, lambda y: -y, 1)[0],
        "probe:T:0.21,0.13,0": exact(0.21, 0.13),
    }
    yield Problem("notch-tri", build, truths, "A harmonic function at a corner, exact")


def outflow_layer() -> Iterator[Problem]:
    """T = e^(a (x - 1)) sin(pi y), which diffuses against a uniform flow."""
    diffusivity = 0.1
    a = (1 + sqrt(1 + (2 * pi * diffusivity) ** 2)) / (2 * diffusivity)

    def build(folder: Path) -> None:
        exact = f"exp({a}*({{x}} - 1))*sin({pi}*{{y}})"
        scalars.write_case(
            folder, _wavy(1, (22, 12)), diffusivity, dict.fromkeys(CHANNEL, exact), 1
        )

    along = DEPTH * (1 - exp(-a)) / a
    truths = {
        "wall-flux:T:walls": -2 * pi * diffusivity * along,
        "integral:T": 2 / pi * along,
        "probe:T:0.84,0.41,0": exp(-0.16 * a) * sin(0.41 * pi),
    }
    yield Problem("outflow-layer-hex", build, truths, "A convection-diffusion layer, exact")


def reflection() -> Iterator[Problem]:
    """At Mach 3, the shock of a ramp of 10 degrees is reflected by the opposite wall."""
    turn, height, length = radians(10), 0.5, 1.3
    behind, first = gases.behind_corner(3, turn)
    second = first * gases.behind_corner(behind, turn)[1]
    lit = length - height / tan(gases.shock_angle(3, turn))
    rise, sides = length * tan(turn), ["walls", "outlet", "lid", "inlet"]
    crossed = lit * tan(gases.shock_angle(behind, turn) - turn) / (height - rise)
    truths = {
        "force:lid:0,1,0": gases.P * DEPTH * (length + lit * (second - 1)),
        "mean:p:outlet": gases.P * (first + crossed * (second - first)),
    }
    corners = [(0, 0), (length, rise), (length, height), (0, height)]
    patches = {"inlet": gases.stream(3), "outlet": {}} | {
        wall: {"U": gases.SLIP} for wall in ("walls", "lid")
    }
    yield from gases.on_both_meshes(
        "reflection",
        Loop(corners, sides, 0.06),
        partial(block, corners, sides, (26, 10)),
        lambda folder, mesh: gases.write_case(folder, mesh, 3, patches),
        truths,
        "Regular reflection of a shock, exact",
    )


VALIDATION = (
    *annulus(),
    *brinkman(),
    *suction(),
    *creeping_rod(),
    *point_source(),
    *heated_disc(),
    *notch(),
    *outflow_layer(),
    *reflection(),
)
