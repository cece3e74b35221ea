"""Exact solutions for laplacianFoam and scalarTransportFoam."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import cos, exp, expm1, hypot, log, pi, sin, sqrt
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import eig

from . import solids
from .casefiles import Problem, Start, copy_tutorial, write_field
from .meshes import DEPTH, Loop, block, triangles, write_foam_file

BOX = ("inlet", "walls", *["sides"] * 4)


def write_case(
    folder: Path, mesh: Start, diffusivity: float, values: Mapping[str, str], speed: float = 0
) -> None:
    """Write a case with T fixed to expressions in x, y and z, and a uniform flow along x."""
    copy_tutorial("heated-pipe", folder, mesh)
    write_foam_file(folder / "constant" / "transportProperties", "dictionary", f"DT {diffusivity};")
    conditions = {}
    for patch, text in values.items():
        text = text.format(x="pos().x()", y="pos().y()", z="pos().z()")
        conditions[patch] = f'type exprFixedValue; valueExpr "{text}"; value uniform 0;'
    write_field(folder, mesh, "T", "0 0 0 1", "uniform 0", conditions)
    flow = f"uniform ({speed} 0 0)"
    write_field(
        folder,
        mesh,
        "U",
        "0 1 -1 0",
        flow,
        dict.fromkeys(values, f"type fixedValue; value {flow};"),
    )
    if not speed:
        (folder / "0" / "U").unlink()
        controls = folder / "system" / "controlDict"
        controls.write_text(controls.read_text().replace("scalarTransportFoam", "laplacianFoam"))
        solvers = folder / "system" / "fvSolution"
        solvers.write_text(solvers.read_text().replace("PBiCGStab", "PCG").replace("DILU", "DIC"))


def conduction() -> Iterator[Problem]:
    """T = e^(ax) cos(by - 0.4) cos(cz - 0.3) in the unit cube."""
    b, c, diffusivity = 1.7, 1.1, 0.5
    a = hypot(b, c)

    def build(make_mesh: Callable[[], Start], folder: Path) -> None:
        exact = f"exp({a}*{{x}})*cos({b}*{{y}} - 0.4)*cos({c}*{{z}} - 0.3)"
        write_case(folder, make_mesh(), diffusivity, dict.fromkeys(BOX, exact))

    section = (sin(b - 0.4) + sin(0.4)) / b * (sin(c - 0.3) + sin(0.3)) / c
    truths = {
        "wall-flux:T:walls": diffusivity * a * exp(a) * section,
        "probe:T:0.62,0.37,0.45": exp(a * 0.62) * cos(b * 0.37 - 0.4) * cos(c * 0.45 - 0.3),
        "integral:T": expm1(a) / a * section,
    }
    source = "A harmonic function in a cube, exact"
    low, high = (0, 0, 0), (1, 1, 1)
    hexahedra = partial(solids.Block, solids.box(low, high), BOX, (8, 7, 6), (0.5, 1, 1.5))
    tetrahedra = partial(solids.irregular, low, high, BOX, 0.25)
    yield Problem("conduction-3d-hex", partial(build, hexahedra), truths, source)
    yield Problem("conduction-3d-tet", partial(build, tetrahedra), truths, source)


def tube_wall() -> Iterator[Problem]:
    """T = ln r + xyz in a quarter of a thick tube, whose curved walls the refinement must find."""
    inner, outer, length = 0.5, 1.0, 0.8
    sides = ("inner", "outer", *["sides"] * 4)

    def build(folder: Path) -> None:
        exact = "0.5*log(sqr({x}) + sqr({y})) + {x}*{y}*{z}"
        mesh = solids.quarter_tube((inner, outer), length, sides, (6, 10, 6))
        write_case(folder, mesh, 1, dict.fromkeys(sides, exact))

    def within(r: float) -> float:
        return pi / 4 * length * r**2 * (log(r) - 0.5) + r**4 * length**2 / 16

    truths = {
        "wall-flux:T:inner": -(pi / 2 * length + inner**2 * length**2 / 2),
        "integral:T": within(outer) - within(inner),
    }
    yield Problem("tube-wall-3d-hex", build, truths, "A harmonic function in a tube, exact")


def layer() -> Iterator[Problem]:
    """T = (e^(x/D) - 1) / (e^(1/D) - 1), in 1D."""
    diffusivity = 0.12

    def build(folder: Path) -> None:
        corners, ends = solids.box((0, 0, 0), (1, 1, 1)), {"inlet": "0.0", "walls": "1.0"}
        mesh = solids.Block(corners, BOX, (40, 1, 1), (0.5, 1, 1), {"sides": "empty"})
        write_case(folder, mesh, diffusivity, ends, speed=1)

    rise = expm1(1 / diffusivity)
    truths = {
        "probe:T:0.83,0.5,0.5": expm1(0.83 / diffusivity) / rise,
        "integral:T": diffusivity - 1 / rise,
    }
    yield Problem("layer-1d", build, truths, "Convection against diffusion on a line, exact")


def plume() -> Iterator[Problem]:
    """T = e^(ax) cos(by - 0.5), which a uniform flow carries along x as it decays."""
    diffusivity, b, length = 0.04, 3.5, 2.0
    a = (1 - sqrt(1 + (2 * diffusivity * b) ** 2)) / (2 * diffusivity)
    corners = [(0, 0), (length, 0), (length, 1), (0, 1)]
    patches = ("walls", "sides", "sides", "inlet")

    def build(make_mesh: Callable[[], Start], folder: Path) -> None:
        exact = f"exp({a}*{{x}})*cos({b}*{{y}} - 0.5)"
        write_case(folder, make_mesh(), diffusivity, dict.fromkeys(patches, exact), speed=1)

    along = DEPTH * expm1(a * length) / a
    truths = {
        "wall-flux:T:walls": -diffusivity * b * sin(0.5) * along,
        "probe:T:1.3,0.31,0": exp(a * 1.3) * cos(b * 0.31 - 0.5),
        "integral:T": along * (sin(b - 0.5) + sin(0.5)) / b,
    }
    source = "A decaying wave in a uniform flow, exact"
    hexahedra = partial(build, partial(block, corners, patches, (24, 14)))
    prisms = partial(build, partial(triangles, Loop(corners, patches, 0.11)))
    yield Problem("plume-hex", hexahedra, truths, source)
    yield Problem("plume-tri", prisms, truths, source)


def graetz_truths(degree: int = 60) -> dict[str, float]:
    """Solve the heated-pipe tutorial, axial conduction included, by its modes.

    T - 1 is a sum of polynomials in s = r^2 that vanish at the wall, times exponentials in x.
    Raising `degree` from 60 to 120 changes no value by 1e-7 of itself.
    """
    diffusivity, length = 0.05, 8.0
    t, weights = legendre.leggauss(degree + 3)  # t = 2 s - 1, so the weights of ds are half these
    s, weights = (t + 1) / 2, weights / 2
    series = np.eye(degree + 1, degree) - np.eye(degree + 1, degree, -1)
    shapes, slopes = legendre.legval(t, series), 2 * legendre.legval(t, legendre.legder(series))
    mass, carried = (shapes * (weights * factor) @ shapes.T for factor in (1, 2 * (1 - s)))
    stiffness = slopes * (weights * 4 * s) @ slopes.T

    # D M c'' - C c' - D K c = 0, as a system of first order. Each mode is 1 where it is largest.
    zero, one = np.zeros_like(mass), np.eye(degree)
    system = np.block([[zero, one], [stiffness, carried / diffusivity]])
    rates, modes = (part.real for part in eig(system, np.block([[one, zero], [zero, mass]])))

    def at(x: float) -> np.ndarray:
        return modes * np.exp(rates * (x - length * (rates > 0)))

    ends = np.vstack([at(0)[:degree], at(length)[degree:]])
    amounts = np.linalg.solve(ends, -np.eye(2 * degree)[0])  # the first shape is 2 (1 - s)
    (first, slope), (last, _), (middle, _) = (
        np.split(at(x) @ amounts / 2, 2) for x in (0, length, 3.1)
    )
    gained = (last - first) @ shapes @ (weights * 2 * (1 - s))
    return {
        "wall-flux:T:wall": solids.WEDGE_SLOPE * (gained + diffusivity * slope @ shapes @ weights),
        "mean:T:outlet": 1 + last @ shapes @ weights,
        "probe:T:3.1,0.43,0": 1 + middle @ legendre.legval(2 * 0.43**2 - 1, series),
    }


def graetz() -> Iterator[Problem]:
    truths = {goal: float(value) for goal, value in graetz_truths().items()}
    source = "Graetz's problem with axial conduction, from its modes"
    yield Problem("graetz-wedge", partial(copy_tutorial, "heated-pipe"), truths, source)
