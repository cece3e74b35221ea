"""Does the bar hold the known answer where there is no adjoint?

    python -m benchmarks.no_adjoint OUT [--only NAME] [--max-cells N]

The flows of the error-bar benchmark are solved by simpleFoam under another name, which is to
foamadapt a user's own solver. The heated cavity is solved by buoyantBoussinesqSimpleFoam.
"""

import argparse
import os
import shutil
from functools import partial
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks.error_bar import summarise
from benchmarks.problems import PROBLEMS, Problem, casefiles, meshes

FLOWS = {
    "poiseuille-hex": "interpolation:U",
    "kovasznay-hex": "interpolation:U",
    "kovasznay-tri": "interpolation:p",
    "kovasznay-upwind-hex": "field:U",
    "couette-hex": "interpolation:U",
    "jeffery-hamel-hex": "interpolation:U,p",
    "jeffery-hamel-tri": "interpolation:U",
    "cylinder-hex": "interpolation:U",
    "cavity-hex": "interpolation:U",
    "poiseuille-tri": "interpolation:U",
    "couette-tri": "interpolation:U",
    "cylinder-tri": "interpolation:U,p",
    "pipe-wedge": "interpolation:U",
    "kovasznay-cyclic-hex": "interpolation:U",
}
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


def renamed(problem: Problem, folder: Path) -> None:
    problem.build(folder)
    with (folder / "system/controlDict").open("a") as control:
        control.write("\napplication ownSolver;\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", default="", help="problems whose names contain this")
    parser.add_argument("--max-cells", type=int, default=3000)
    options = parser.parse_args()
    programs = options.out.resolve() / "bin"
    programs.mkdir(parents=True, exist_ok=True)
    if not (programs / "ownSolver").exists():
        (programs / "ownSolver").symlink_to(shutil.which("simpleFoam"))
    os.environ["PATH"] += f":{programs}"

    runs = [
        (p.name, partial(renamed, p), p.truths, FLOWS[p.name]) for p in PROBLEMS if p.name in FLOWS
    ]
    for rayleigh, nusselt in NUSSELT.items():
        truths = {"wall-flux:T:hot": nusselt * diffusivity(rayleigh) * meshes.DEPTH}
        build = partial(heated_cavity, rayleigh=rayleigh)
        runs.append((f"heated-{rayleigh:.0f}", build, truths, "interpolation:T"))
    tables = []
    for name, build, truths, indicator in (run for run in runs if options.only in run[0]):
        if not (options.out / name).exists():
            build(options.out / name)
        result = foamadapt.adapt(
            options.out / name,
            list(truths),
            "0.005%",
            out=options.out / f"{name}-run",
            indicator=indicator,
            max_cells=options.max_cells,
            resume=True,
        )
        history, warned = result.history, any(" lean, " in note for note in result.notes)
        for i, truth in enumerate(truths.values()):
            keys = ("goal", "value", "corrected", "error_bar", "too_coarse")
            columns = {key: history[f"{key}_{i + 1}" if i else key] for key in keys}
            tables.append(
                pd.DataFrame(columns).assign(
                    problem=name, cells=history.cells, truth=truth, warned=warned
                )
            )

    cycles = pd.concat(tables, ignore_index=True)
    cycles["error"] = (cycles.value - cycles.truth).abs()
    cycles["miss"] = (cycles.corrected - cycles.truth).abs()
    cycles["held"] = cycles.miss <= cycles.error_bar
    cycles.to_csv(options.out / "cycles.csv", index=False)
    groups = dict(list(cycles.groupby("problem", sort=False))) | {"all": cycles}
    print(pd.DataFrame({name: summarise(rows) for name, rows in groups.items()}).T.to_string())
    if not cycles.held.all():
        print(
            cycles[~cycles.held][
                ["problem", "goal", "cells", "miss", "error_bar", "warned"]
            ].to_string()
        )


if __name__ == "__main__":
    main()
