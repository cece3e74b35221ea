"""Benchmark cases on disk. All of them take their numerical settings from the tutorials."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from .meshes import PlaneMesh, write_foam_file
from .solids import Block, Tetrahedra

Start = PlaneMesh | Block | Tetrahedra

TUTORIALS = Path(__file__).resolve().parents[2] / "cases"

NO_SLIP = "type noSlip;"
ZERO_GRADIENT = "type zeroGradient;"


@dataclass(frozen=True)
class Problem:
    """`build(folder)` writes a case; `truths` maps goals to their mesh-independent values."""

    name: str
    build: Callable[[Path], None]
    truths: Mapping[str, float]
    source: str


def fixed_pressure(expression: str) -> str:
    return f'type exprFixedValue; valueExpr "{expression}"; value uniform 0;'


def fixed_velocity(u: str, v: str, w: str = "0") -> str:
    return f'type exprFixedValue; valueExpr "vector({u}, {v}, {w})"; value uniform (0 0 0);'


def fixed_velocity_gradient(du_dn: str, dv_dn: str, dw_dn: str = "0") -> str:
    """For an outlet: fixing the velocity as well as the pressure would overdetermine the flux."""
    # OpenFOAM v1912 drops a fractionExpr spelt "0", and then fixes the value instead.
    return (
        f'type exprMixed; gradientExpr "vector({du_dn}, {dv_dn}, {dw_dn})"; '
        'valueExpr "vector(0, 0, 0)"; fractionExpr "0.0"; value uniform (0 0 0);'
    )


def copy_tutorial(name: str, folder: Path, mesh: Start | None = None) -> None:
    """Copy a tutorial without its goals, and with `mesh` in place of its own if one is given."""
    skipped = ["adaptDict"] if mesh is None else ["adaptDict", "blockMeshDict"]
    shutil.copytree(
        TUTORIALS / name, folder, ignore=shutil.ignore_patterns(*skipped), dirs_exist_ok=True
    )
    if mesh is not None:
        mesh.write(folder)


def write_case(
    folder: Path,
    mesh: Start,
    nu: float,
    velocity: Mapping[str, str],
    pressure: Mapping[str, str],
    convection: str = "linear",
) -> None:
    """Write a case that starts from rest. Patches not in `pressure` get a zero gradient."""
    # Neither has function objects, and the cavity has the reference that a closed domain needs.
    copy_tutorial("step" if pressure else "cavity", folder, mesh)
    write_foam_file(
        folder / "constant" / "transportProperties",
        "dictionary",
        f"transportModel Newtonian;\nnu {nu};",
    )
    schemes = folder / "system" / "fvSchemes"
    schemes.write_text(
        schemes.read_text().replace("bounded Gauss linear;", f"bounded Gauss {convection};")
    )
    write_field(folder, mesh, "U", "0 1 -1 0", "uniform (0 0 0)", velocity)
    pressure = {**dict.fromkeys(velocity, ZERO_GRADIENT), **pressure}
    write_field(folder, mesh, "p", "0 2 -2 0", "uniform 0", pressure)


def write_field(
    folder: Path, mesh: Start, name: str, units: str, inside: str, conditions: Mapping[str, str]
) -> None:
    """`units` are the powers of mass, length, time and temperature. Only U is a vector."""
    constraints = {patch: f"type {kind.split(';')[0]};" for patch, kind in mesh.constraints.items()}
    lines = [f"dimensions [{units} 0 0 0];", f"internalField {inside};", "boundaryField", "{"]
    lines += [f"    {patch} {{ {text} }}" for patch, text in {**conditions, **constraints}.items()]
    kind = "volVectorField" if name == "U" else "volScalarField"
    write_foam_file(folder / "0" / name, kind, "\n".join([*lines, "}"]))
