"""Natural convection by buoyantBoussinesqSimpleFoam, which has no adjoint."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from . import casefiles, meshes
from .casefiles import Problem

PRANDTL = 0.71
NUSSELT = {1e3: 1.11779, 1e4: 2.24481, 1e5: 4.52164}  # de Vahl Davis's problem, grid-converged


def diffusivity(rayleigh: float) -> float:
    return (rayleigh * PRANDTL) ** -0.5


def heated_cavity(folder: Path, rayleigh: float, cells: int = 12) -> Path:
    """A unit square with a hot and a cold side, one degree apart, and g beta = 1."""
    corners, sides = [(0, 0), (1, 0), (1, 1), (0, 1)], ["walls", "cold", "walls", "hot"]
    mesh, nu = meshes.block(corners, sides, (cells, cells)), PRANDTL * diffusivity(rayleigh)
    casefiles.write_case(folder, mesh, nu, dict.fromkeys(sides, casefiles.NO_SLIP), {})
    (folder / "0/p").unlink()
    fixed = "type fixedValue; value uniform {};".format
    temperatures = {"walls": casefiles.ZERO_GRADIENT, "hot": fixed(301), "cold": fixed(300)}
    casefiles.write_field(folder, mesh, "T", "0 0 0 1", "uniform 300.5", temperatures)
    for name, units, kind in (
        ("p_rgh", "0 2 -2 0", "fixedFluxPressure; rho rhok"),
        ("alphat", "0 2 -1 0", "calculated"),
    ):
        conditions = dict.fromkeys(sides, f"type {kind}; value uniform 0;")
        casefiles.write_field(folder, mesh, name, units, "uniform 0", conditions)
    gravity = "dimensions [0 1 -2 0 0 0 0]; value (0 -1000 0);"
    meshes.write_foam_file(folder / "constant/g", "uniformDimensionedVectorField", gravity)
    for name, text in {
        "constant/transportProperties": f"beta 1e-3; TRef 300.5; Pr {PRANDTL}; Prt 0.85;",
        "system/controlDict": "application buoyantBoussinesqSimpleFoam;",
        "system/fvSchemes": "divSchemes { div(phi,T) bounded Gauss linear; }",
        "system/fvSolution": "solvers { p_rgh { ${:solvers.p}; } T { ${:solvers.U}; } }\n"
        "relaxationFactors { fields { p_rgh 0.3; } equations { U 0.7; T 0.9; } }",
    }.items():
        with (folder / name).open("a") as file:
            file.write(f"\n{text}\n")
    return folder


def cavities() -> Iterator[Problem]:
    for rayleigh, nusselt in NUSSELT.items():
        truths = {"wall-flux:T:hot": nusselt * diffusivity(rayleigh) * meshes.DEPTH}
        build = partial(heated_cavity, rayleigh=rayleigh)
        yield Problem(f"heated-{rayleigh:.0f}-hex", build, truths, "de Vahl Davis's cavity")
