"""Tasks whose error is spread over the domain."""

from itertools import pairwise
from math import cos, pi, sin, sqrt
from pathlib import Path

import numpy as np

from ..blocks import Blocks, Hex, arcs, boxes
from ..casefiles import ZERO_GRADIENT, fixed_velocity, write_field
from ..meshes import DEPTH, write_foam_file
from ..solids import Floats
from ..tasks import Task
from . import exact
from .cases import UPWIND, WALLS, append, fixed, flow, heat_source, richardson, scalar

_COMPASS = [(0, -1), (1, 0), (0, 1), (-1, 0), (0, -1)]


def _ring(
    inner: float, outer: float, quarters: int, cells: tuple[int, int], offset: float = 0
) -> list[Hex]:
    """Quarters of a ring, anticlockwise from the bottom. The inner circle is moved along x."""
    return [
        Hex([inner * a + (offset, 0), outer * a, outer * b, inner * b + (offset, 0)], cells)
        for a, b in pairwise(np.array(_COMPASS[: quarters + 1]))
    ]


def bearing(folder: Path) -> None:
    """A shaft of half the radius of its housing turns off centre, at Re 0.05."""
    mesh = Blocks(
        _ring(0.5, 1, 4, (8, 12), offset=0.25),
        lambda x, y, z: "shaft" if abs(y) < 0.3 else "walls",
        WALLS | {"shaft": "wall"},
        arcs(((0.25, 0), 0.5), ((0, 0), 1)),
    )
    turning = "type rotatingWallVelocity; origin (0.25 0 0); axis (0 0 1); omega 2;"
    flow(folder, mesh, 10, {"shaft": turning}, {})


def return_bend(folder: Path) -> None:
    """A plane channel turns through 180 degrees, at Re 250."""
    legs = boxes([(-3, 0, 12, 1)], [(-1.75, -0.75, 10, 1)])
    legs += boxes([(-8, 0, 24, 0.5)], [(0.75, 1.75, 10, 1)])
    mesh = Blocks(
        legs + _ring(0.75, 1.75, 2, (10, 8)),
        lambda x, y, z: {-3: "inlet", -8: "outlet"}.get(x, "walls"),
        WALLS,
        arcs(((0, 0), 0.75), ((0, 0), 1.75)),
    )
    inlet = fixed_velocity("1.5 - 6*sqr(pos().y() + 1.25)", "0")
    flow(folder, mesh, 0.004, {"inlet": inlet}, {"outlet": 0}, UPWIND)


def stenosis(folder: Path) -> None:
    """A pipe narrows by a cosine to half its radius, at Re 100. The mesh is a wedge."""

    def radius(x: float) -> float:
        return 0.75 - 0.25 * cos(pi * x / 2) if abs(x) < 2 else 1

    def wall(a: Floats, b: Floats) -> list[tuple[float, float]]:
        curved = a[1] and b[1] and a[0] + b[0] == 0
        return [(x, radius(x)) for x in np.linspace(a[0], b[0], 201)[1:-1]] if curved else []

    mesh = Blocks(
        boxes([(-5, -2, 8, 1), (-2, 2, 20, 1), (2, 20, 30, 3)], [(0, 1, 8, 1)]),
        lambda x, y, z: {-5: "inlet", 20: "outlet"}.get(x, "walls"),
        WALLS,
        wall,
        wedge=True,
    )
    inlet = fixed_velocity("2*(1 - sqr(pos().y()))", "0")
    flow(folder, mesh, 0.02, {"inlet": inlet}, {"outlet": 0}, UPWIND)


def heated_pool(folder: Path) -> None:
    """Half of a pool that makes heat and has cold sides. Ra is 2e5, by the source and the depth."""
    mesh = Blocks(
        boxes([(0, 1.25, 20, 1)], [(0, 1, 16, 1)]),
        lambda x, y, z: {0: "middle", 1.25: "cold"}.get(x, "walls"),
        WALLS | {"cold": "wall", "middle": "symmetryPlane"},
    )
    nu = sqrt(0.71 / 2e5)
    flow(folder, mesh, nu, {}, {})
    (folder / "0/p").unlink()
    temperatures = {"walls": ZERO_GRADIENT, "cold": fixed(0)}
    write_field(folder, mesh, "T", "0 0 0 1", "uniform 0", temperatures)
    heat_source(folder, nu / 0.71)
    for name, units, kind in (
        ("p_rgh", "0 2 -2 0", "fixedFluxPressure; rho rhok"),
        ("alphat", "0 2 -1 0", "calculated"),
    ):
        conditions = dict.fromkeys(("cold", "walls"), f"type {kind}; value uniform 0;")
        write_field(folder, mesh, name, units, "uniform 0", conditions)
    gravity = "dimensions [0 1 -2 0 0 0 0]; value (0 -10 0);"
    write_foam_file(folder / "constant/g", "uniformDimensionedVectorField", gravity)
    settings = {
        "constant/transportProperties": "beta 0.1; TRef 0; Pr 0.71; Prt 0.85;",
        "system/controlDict": "application buoyantBoussinesqSimpleFoam;",
        "system/fvSchemes": "divSchemes { div(phi,T) bounded Gauss linear; }",
        "system/fvSolution": "solvers { p_rgh { ${:solvers.p}; }\n"
        "T { solver PBiCGStab; preconditioner DILU; tolerance 1e-10; relTol 0.1; } }\n"
        "SIMPLE { consistent no; residualControl { p_rgh 1e-7; T 1e-7; } }\n"
        "relaxationFactors { fields { p_rgh 0.3; } equations { U 0.7; T 0.99; } }",
    }
    append(folder, settings)


def cooled_block(folder: Path) -> None:
    """An eighth of a block that makes heat, and whose sides are held cold."""
    mesh = Blocks(
        boxes([(0, 1, 12, 1)], [(0, 0.75, 10, 1)], [(0, 0.5, 6, 1)]),
        lambda x, y, z: "middle" if 0 in (x, y, z) else "walls",
        WALLS | {"middle": "symmetry"},
    )
    scalar(folder, mesh, 1, {"walls": fixed(0)})
    heat_source(folder, 1)


def oval_pipe(folder: Path) -> None:
    """A quarter of a pipe with half axes of 1.5 and 1, as an O-grid. A pressure drives the flow."""

    def wall(a: Floats, b: Floats) -> list[tuple[float, float, float]]:
        y, z = np.transpose([a, b])[1:] / [[1.5], [1]]
        if a[0] != b[0] or not np.allclose(np.hypot(y, z), 1):
            return []
        return [(a[0], 1.5 * cos(t), sin(t)) for t in np.linspace(*np.arctan2(z, y), 101)[1:-1]]

    core, rim = (0.7, 0.42), (1.5 * sqrt(0.5), sqrt(0.5))
    sections = [
        [(0, 0), (0.85, 0), core, (0, 0.5)],
        [(0.85, 0), (1.5, 0), rim, core],
        [(0, 0.5), (0, 1), rim, core],
    ]
    mesh = Blocks(
        [Hex([(x, *p) for x in (0, 4) for p in section], (4, 4, 12)) for section in sections],
        lambda x, y, z: {0: "inlet", 4: "outlet"}.get(x, "middle" if 0 in (y, z) else "walls"),
        WALLS | {"middle": "symmetry"},
        wall,
    )
    flow(folder, mesh, 0.1, {}, {"inlet": 1, "outlet": 0})


def elbow(folder: Path) -> None:
    """Half of a square duct that turns through 90 degrees. A pressure drives it, at Re 60."""
    plane = boxes([(-2, 0, 6, 1)], [(-2, -1, 8, 1)]) + boxes([(1, 2, 8, 1)], [(0, 3, 8, 1)])
    plane += _ring(1, 2, 1, (8, 8))
    mesh = Blocks(
        [Hex([(*p, z) for z in (0, 0.5) for p in b.corners], (*b.cells, 4)) for b in plane],
        lambda x, y, z: "inlet" if x == -2 else "outlet" if y == 3 else "walls" if z else "middle",
        WALLS | {"middle": "symmetryPlane"},
        arcs(*(((0, 0, z), r) for z in (0, 0.5) for r in (1, 2))),
    )
    flow(folder, mesh, 1 / 60, {}, {"inlet": 4, "outlet": 0}, UPWIND)


SMOOTH = (
    Task(
        "bearing",
        bearing,
        "force:shaft:0,1,0",
        0.2,
        10 * DEPTH * exact.bearing_load(0.5, 0.25),
        "Creeping flow, by the method of fundamental solutions",
    ),
    Task(
        "return-bend",
        return_bend,
        "pressure-drop:inlet:outlet",
        0.1,
        0.88319,
        richardson(133_120, 2e-5),
    ),
    Task("stenosis", stenosis, "pressure-drop:inlet:outlet", 0.2, 11.094, richardson(29_696, 2e-3)),
    Task("heated-pool", heated_pool, "mean:T", 0.3, 0.15224, richardson(20_480, 2e-5)),
    Task(
        "cooled-block",
        cooled_block,
        "mean:T",
        0.1,
        exact.cooled_block_mean((1, 0.75, 0.5)),
        "Fourier series",
    ),
    Task(
        "oval-pipe",
        oval_pipe,
        "flow-rate:outlet",
        0.3,
        pi * 1.5**3 / (16 * 0.1 * 4 * (1.5**2 + 1)),
        "Poiseuille flow in an ellipse, exact",
    ),
    Task("elbow", elbow, "flow-rate:outlet", 0.5, 0.5095, richardson(45_056, 2e-4)),
)
