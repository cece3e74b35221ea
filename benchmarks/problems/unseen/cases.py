"""Cases with ordinary settings. Walls are at rest and adiabatic unless a condition is given."""

from collections.abc import Mapping
from pathlib import Path

from .. import casefiles
from ..blocks import Blocks
from ..casefiles import NO_SLIP, ZERO_GRADIENT
from ..meshes import write_foam_file

UPWIND = "linearUpwind grad(U)"
WALLS = {"walls": "wall"}

fixed = "type fixedValue; value uniform {};".format
gradient = "type fixedGradient; gradient uniform {};".format


def append(folder: Path, texts: Mapping[str, str]) -> None:
    """Add entries to dictionaries. A later entry replaces an earlier one."""
    for name, text in texts.items():
        with (folder / name).open("a") as file:
            file.write(f"\n{text}\n")


def flow(
    folder: Path,
    mesh: Blocks,
    nu: float,
    velocity: Mapping[str, str],
    pressure: Mapping[str, float],
    convection: str = "linear",
) -> None:
    """simpleFoam with SIMPLEC. Where the `pressure` is fixed, the velocity is free."""
    walls = {name: NO_SLIP for name, kind in mesh.kinds.items() if kind == "wall"}
    velocity = walls | dict.fromkeys(pressure, ZERO_GRADIENT) | dict(velocity)
    levels = {name: fixed(level) for name, level in pressure.items()}
    casefiles.write_case(folder, mesh, nu, velocity, levels, convection)
    solution = folder / "system" / "fvSolution"
    solution.write_text(solution.read_text().replace("U 0.9;", "U 0.95;"))


def scalar(
    folder: Path, mesh: Blocks, diffusivity: float, conditions: Mapping[str, str], speed: float = 0
) -> None:
    """scalarTransportFoam in a uniform flow along x, or with no flow laplacianFoam."""
    casefiles.copy_tutorial("heated-pipe", folder, mesh)
    write_foam_file(folder / "constant" / "transportProperties", "dictionary", f"DT {diffusivity};")
    casefiles.write_field(folder, mesh, "T", "0 0 0 1", "uniform 0", conditions)
    if speed:
        stream = f"({speed} 0 0)"
        given = dict.fromkeys(conditions, fixed(stream))
        casefiles.write_field(folder, mesh, "U", "0 1 -1 0", f"uniform {stream}", given)
        return
    (folder / "0" / "U").unlink()
    control = folder / "system" / "controlDict"
    control.write_text(control.read_text().replace("scalarTransportFoam", "laplacianFoam"))
    solver = "solver PCG; preconditioner DIC; tolerance 1e-9; relTol 0;"
    text = f"solvers {{ T {{ {solver} }} }}\nSIMPLE {{ residualControl {{ T 1e-7; }} }}"
    write_foam_file(folder / "system" / "fvSolution", "dictionary", text)


def heat_source(folder: Path, rate: float) -> None:
    """Add a uniform source of T."""
    source = f"selectionMode all; volumeMode specific; injectionRateSuSp {{ T ({rate} 0); }}"
    text = f"heat {{ type scalarSemiImplicitSource; {source} }}"
    write_foam_file(folder / "constant" / "fvOptions", "dictionary", text)


def richardson(cells: int, uncertainty: float) -> str:
    """The source of an answer. The `uncertainty` spans the fits of one and of two powers of h."""
    return f"Richardson extrapolation of stock solves of up to {cells:,} cells, ± {uncertainty:g}"
