"""Compressible flows with exact solutions. The gas is air, in SI units."""

import shutil
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from math import asin, atan, cos, radians, sin, sqrt, tan
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import foamadapt

from . import solids
from .casefiles import NO_SLIP, TUTORIALS, ZERO_GRADIENT, Problem, Start, write_field
from .meshes import DEPTH, Loop, PlaneMesh, block, foam_list, triangles, write_foam_file

GAMMA, R, P, T = 1.4, 287.0, 1e5, 300.0
CP, SOUND, PRANDTL = GAMMA * R / (GAMMA - 1), sqrt(GAMMA * R * T), 0.72
SLIP = "type slip;"

Conditions = Mapping[str, Mapping[str, str]]
"""By patch and field. What is not named has a zero gradient."""


def fixed(value: object) -> str:
    if isinstance(value, np.ndarray):
        kind = "vector" if value.ndim == 2 else "scalar"
        rows = [f"({' '.join(map(str, x))})" if value.ndim == 2 else x for x in value.tolist()]
        return f"type fixedValue; value nonuniform List<{kind}> {foam_list(rows)};"
    return f"type fixedValue; value uniform {value};"


def stream(mach: float) -> dict[str, str]:
    return {"U": fixed(f"({mach * SOUND} 0 0)"), "p": fixed(P), "T": fixed(T)}


def write_case(folder: Path, mesh: Start, mach: float, patches: Conditions, mu: float = 0) -> None:
    """Write a case for rhoCentralFoam, which starts as a stream along x."""
    (folder / "system").mkdir(parents=True)
    for name in ("controlDict", "fvSchemes", "fvSolution"):
        shutil.copy(TUTORIALS / "scramjet" / "system" / name, folder / "system")
    mesh.write(folder)
    write_foam_file(
        folder / "constant" / "thermophysicalProperties",
        "dictionary",
        "thermoType { type hePsiThermo; mixture pureMixture; transport const; thermo hConst;\n"
        "equationOfState perfectGas; specie specie; energy sensibleInternalEnergy; }\n"
        f"mixture {{ specie {{ molWeight {8314.47 / R}; }} thermodynamics {{ Cp {CP}; Hf 0; }}\n"
        f"transport {{ mu {mu}; Pr {PRANDTL}; }} }}",
    )
    write_foam_file(
        folder / "constant" / "turbulenceProperties", "dictionary", "simulationType laminar;"
    )
    for name, units, inside in (
        ("U", "0 1 -1 0", f"({mach * SOUND} 0 0)"),
        ("p", "1 -1 -2 0", P),
        ("T", "0 0 0 1", T),
    ):
        conditions = {patch: given.get(name, ZERO_GRADIENT) for patch, given in patches.items()}
        write_field(folder, mesh, name, units, f"uniform {inside}", conditions)


def on_both_meshes(
    name: str,
    loop: Loop,
    hexahedra: Callable[[], PlaneMesh],
    write: Callable[[Path, PlaneMesh], None],
    truths: Mapping[str, float],
    source: str,
) -> Iterator[Problem]:
    yield Problem(f"gas-{name}-hex", lambda folder: write(folder, hexahedra()), truths, source)
    yield Problem(f"gas-{name}-tri", lambda folder: write(folder, triangles(loop)), truths, source)


def _stagnation(mach: float) -> float:
    """The total temperature over the static one."""
    return 1 + (GAMMA - 1) / 2 * mach**2


def behind_shock(mach: float, angle: float) -> tuple[float, float, float]:
    """Return the turn of the flow, and the ratios of p and of rho, for a shock at an `angle`."""
    normal = (mach * sin(angle)) ** 2
    density = (GAMMA + 1) * normal / ((GAMMA - 1) * normal + 2)
    return angle - atan(tan(angle) / density), 1 + 2 * GAMMA / (GAMMA + 1) * (normal - 1), density


def shock_angle(mach: float, turn: float) -> float:
    return brentq(lambda angle: behind_shock(mach, angle)[0] - turn, asin(1 / mach), radians(62))


RAMP = {"inlet": stream(2.5), "walls": {"U": SLIP}, "outlet": {}}
RAMP_SIDES = ["walls", "outlet", "inlet", "inlet"]


def ramp() -> Iterator[Problem]:
    """A shock from a corner of 12 degrees, at Mach 2.5."""
    rise, angle = tan(radians(12)), shock_angle(2.5, radians(12))
    _, pressure, density = behind_shock(2.5, angle)
    behind = (tan(angle) - rise) / 2
    truths = {
        "force:walls:1,0,0": P * pressure * rise * DEPTH,
        "integral:T": T * DEPTH * (1 - rise / 2 + behind * (pressure / density - 1)),
    }
    corners = [(0, 0), (1, rise), (1, 1), (0, 1)]
    yield from on_both_meshes(
        "ramp",
        Loop(corners, RAMP_SIDES, 0.09),
        partial(block, corners, RAMP_SIDES, (16, 16)),
        lambda folder, mesh: write_case(folder, mesh, 2.5, RAMP),
        truths,
        "Oblique shock, exact",
    )


def turned(mach: float) -> float:
    """The Prandtl-Meyer angle."""
    k, cot = sqrt((GAMMA + 1) / (GAMMA - 1)), sqrt(mach**2 - 1)
    return k * atan(cot / k) - atan(cot)


def fan() -> Iterator[Problem]:
    """An expansion round a corner of 15 degrees, from Mach 2.5."""

    def pressure(mach: float) -> float:
        return P * (_stagnation(2.5) / _stagnation(mach)) ** (CP / R)

    last = brentq(lambda mach: turned(mach) - turned(2.5) - radians(15), 2, 9)
    inside = brentq(lambda m: asin(1 / m) + turned(2.5) - turned(m) - atan(0.2 / 0.8), 2.5, last)
    truths = {"force:walls:0,1,0": -pressure(last) * DEPTH, "probe:p:0.8,0.2,0": pressure(inside)}
    corners = [(0, 0), (1, -tan(radians(15))), (1, 0.7), (0, 0.7)]
    yield from on_both_meshes(
        "fan",
        Loop(corners, RAMP_SIDES, 0.09),
        partial(block, corners, RAMP_SIDES, (16, 16)),
        lambda folder, mesh: write_case(folder, mesh, 2.5, RAMP),
        truths,
        "Prandtl-Meyer flow, exact",
    )


def behind_corner(mach: float, turn: float) -> tuple[float, float]:
    """Return the Mach number and the ratio of p behind a corner: a shock's if `turn` is above 0."""
    if turn <= 0:
        after = brentq(lambda m: turned(m) - turned(mach) + turn, 1, 20)
        return after, (_stagnation(mach) / _stagnation(after)) ** (CP / R)
    _, pressure, density = behind_shock(mach, shock_angle(mach, turn))
    return sqrt((_stagnation(mach) * density / pressure - 1) * 2 / (GAMMA - 1)), pressure


def diamond_forces(mach: float, degrees: float, thickness: float = 0.1) -> dict[str, float]:
    """The drag and lift coefficients of a diamond, by shock-expansion theory."""
    half, attack, force = atan(thickness), radians(degrees), 0j
    for side in (1, -1):
        behind, front = behind_corner(mach, half - side * attack)
        back = front * behind_corner(behind, -2 * half)[1]
        force += complex(thickness * (front - back), -side * (front + back)) / (GAMMA * mach**2)
    force *= complex(cos(attack), -sin(attack))
    return {"drag": force.real, "lift": force.imag}


def diamond() -> Iterator[Problem]:
    def build(folder: Path, triangles: bool) -> None:
        foamadapt.airfoil(
            "diamond", mach=3, angle=2, far_field=5, triangles=triangles, coarseness=1.3, out=folder
        )

    for kind in ("hex", "tri"):
        made = partial(build, triangles=kind == "tri")
        yield Problem(f"gas-diamond-{kind}", made, diamond_forces(3, 2), "Shock-expansion, exact")


def _flow_per_area(mach: float) -> float:
    return mach * _stagnation(mach) ** (-(GAMMA + 1) / (2 * GAMMA - 2))


def sector(shape: tuple[int, int], sides: list[str]) -> PlaneMesh:
    """From radius 1 to 2, and 30 degrees wide."""
    half = radians(15)
    mesh = block([(1, -half), (2, -half), (2, half), (1, half)], sides, shape)
    radius, angle = mesh.points.T
    return PlaneMesh(
        np.stack([radius * np.cos(angle), radius * np.sin(angle)], 1), mesh.cells, mesh.patches
    )


def source() -> Iterator[Problem]:
    """A smooth supersonic flow out of a line."""
    mach = brentq(lambda m: 2 * _flow_per_area(m) - _flow_per_area(1.5), 1, 9)
    cooled = _stagnation(1.5) / _stagnation(mach)
    pressure, chord = P * cooled ** (CP / R), 2 * sin(radians(15)) * DEPTH
    thrust = chord * (2 * pressure * (1 + GAMMA * mach**2) - P * (1 + GAMMA * 1.5**2))
    truths = {"mean:p:outlet": pressure, "force:walls:1,0,0": -thrust}
    inlet = stream(1.5) | {"U": f"type surfaceNormalFixedValue; refValue uniform {-1.5 * SOUND};"}

    def build(folder: Path) -> None:
        mesh = sector((16, 10), ["walls", "outlet", "walls", "inlet"])
        write_case(folder, mesh, 1.5, {"inlet": inlet, "walls": {"U": SLIP}, "outlet": {}})

    yield Problem("gas-source-hex", build, truths, "Isentropic radial flow, exact")


def _reservoir(mach: float) -> dict[str, str]:
    """The totals that give P and T at this Mach number."""
    total, heat = P * _stagnation(mach) ** (CP / R), T * _stagnation(mach)
    return {
        "p": f"type totalPressure; p0 uniform {total}; psi thermo:psi; gamma {GAMMA};",
        "T": f"type totalTemperature; T0 uniform {heat}; gamma {GAMMA};",
    }


def nozzle() -> Iterator[Problem]:
    """A subsonic flow into a line, from a reservoir."""
    rate = P / (R * T) * 0.6 * SOUND * radians(30) * DEPTH
    mach = brentq(lambda m: 2 * _flow_per_area(m) - _flow_per_area(0.6), 0, 1)
    truths = {"flow-rate:outlet": rate, "mean:Ma:inlet": mach}
    inlet = _reservoir(0.6)

    def build(folder: Path) -> None:
        mesh = sector((16, 10), ["walls", "inlet", "walls", "outlet"])
        write_case(
            folder, mesh, 0, {"inlet": inlet, "walls": {"U": SLIP}, "outlet": {"p": fixed(P)}}
        )

    yield Problem("gas-nozzle-hex", build, truths, "Isentropic radial flow, exact")


def cone() -> Iterator[Problem]:
    """The cone that makes a shock of 30 degrees at Mach 2.5, as a wedge."""
    angle = radians(30)
    turn, pressure, density = behind_shock(2.5, angle)
    # Speeds are over the largest that the gas could reach.
    speed = sqrt(1 - pressure / density / _stagnation(2.5))

    def slope(theta: float, v: np.ndarray) -> list[float]:
        sound2 = (GAMMA - 1) / 2 * (1 - v @ v)
        return [
            v[1],
            (v[0] * v[1] ** 2 - sound2 * (2 * v[0] + v[1] / tan(theta))) / (sound2 - v[1] ** 2),
        ]

    def on_cone(_: float, v: np.ndarray) -> float:
        return v[1]

    on_cone.terminal = True
    start = [speed * cos(angle - turn), -speed * sin(angle - turn)]
    path = solve_ivp(slope, (angle, 0.01), start, events=on_cone, rtol=1e-11, atol=1e-12)
    wall = P * pressure * ((1 - path.y[0, -1] ** 2) / (1 - speed**2)) ** (CP / R)

    def build(folder: Path) -> None:
        mesh = solids.wedge(1, (0, 0.8), ("inlet", "outlet", "walls", "inlet"), (16, 16))
        base = (mesh.corners[:, 0] == 1) & (mesh.corners[:, 1] == 0)
        mesh.corners[base, 1] = tan(path.t[-1])
        mesh.corners[base, 2] = tan(path.t[-1]) * solids.WEDGE_SLOPE * np.array([-1, 1])
        del mesh.constraints["walls"]
        write_case(folder, mesh, 2.5, RAMP)

    yield Problem("gas-cone-wedge", build, {"mean:p:walls": wall}, "Taylor-Maccoll flow, exact")


COUETTE_MU, COUETTE_SPEED = 2.0, 0.8 * SOUND
COUETTE_SIDES = ["walls", "outlet", "lid", "inlet"]


def write_couette(folder: Path, mesh: PlaneMesh) -> None:
    """U is linear in y, and friction heats the gas between two walls of one temperature."""
    y = mesh.face_centres("inlet")[:, 1]
    heated = T + PRANDTL * COUETTE_SPEED**2 / (2 * CP) * y * (1 - y)
    patches = {
        "inlet": {"U": fixed(np.outer(y, [COUETTE_SPEED, 0, 0])), "T": fixed(heated)},
        "outlet": {"p": fixed(P)},
        "walls": {"U": NO_SLIP, "T": fixed(T)},
        "lid": {"U": fixed(f"({COUETTE_SPEED} 0 0)"), "T": fixed(T)},
    }
    write_case(folder, mesh, 0.4, patches, COUETTE_MU)


def couette() -> Iterator[Problem]:
    truths = {
        "wall-flux:T:walls": -COUETTE_MU * COUETTE_SPEED**2 * DEPTH,
        "mean:T": T + PRANDTL * COUETTE_SPEED**2 / (12 * CP),
    }
    corners = [(0, 0), (2, 0), (2, 1), (0, 1)]
    yield from on_both_meshes(
        "couette",
        Loop(corners, COUETTE_SIDES, 0.12),
        partial(block, corners, COUETTE_SIDES, (16, 12)),
        write_couette,
        truths,
        "Couette flow with viscous heating, exact",
    )


PLATE_HEAD = GAMMA / 2 * P * 0.2**2  # the dynamic pressure


def write_plate(folder: Path) -> None:
    """NASA's turbulent plate at Mach 0.2, on the mesh of the tutorial `flat-plate`."""
    nu = 0.2 * SOUND / 5e6
    far = "type freestream; freestreamValue uniform {0}; value uniform {0};"
    patches = {
        "inlet": _reservoir(0.2),
        "outlet": {"p": fixed(P)},
        "top": {
            k: far.format(v) for k, v in zip("UpT", (f"({0.2 * SOUND} 0 0)", P, T), strict=True)
        },
        "plate": {"U": NO_SLIP},
    }
    kinds = {"ahead": "symmetryPlane", "frontAndBack": "empty"}
    mesh = solids.Block(
        solids.box((0, 0, 0), (1, 1, 1)), ["inlet"] * 6, (1, 1, 1), constraints=kinds
    )
    write_case(folder, mesh, 0.2, patches, nu * P / (R * T))
    shutil.copy(TUTORIALS / "flat-plate/system/blockMeshDict", folder / "system")
    model = "simulationType RAS; RAS { RASModel SpalartAllmaras; turbulence on; Prt 0.9; }"
    write_foam_file(folder / "constant" / "turbulenceProperties", "dictionary", model)
    given = {"inlet": fixed(3 * nu), "top": far.format(3 * nu), "outlet": ZERO_GRADIENT}
    write_field(
        folder, mesh, "nuTilda", "0 2 -1 0", f"uniform {3 * nu}", given | {"plate": fixed(0)}
    )
