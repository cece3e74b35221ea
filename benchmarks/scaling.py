"""How the time and memory of an estimate grow with the cells in 3D, and the forecast of memory.

    python -m benchmarks.scaling OUT [CELLS...] [--adjoint fine]

The flow enters a square duct at Re 50. Run it on a quiet machine.
"""

import argparse
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks import measuring
from benchmarks.problems import casefiles, solids
from foamadapt.estimation.openfoam import bytes_needed
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import case as cases
from foamadapt.mesh import forest


def measure(cells: int, adjoint: str, out: Path) -> dict[str, float]:
    side = round((cells / 2.5) ** (1 / 3))
    sides, shape = ["inlet", "outlet", *["walls"] * 4], (round(cells / side**2), side, side)
    velocity = {
        "inlet": "type fixedValue; value uniform (1 0 0);",
        "outlet": casefiles.ZERO_GRADIENT,
        "walls": casefiles.NO_SLIP,
    }
    case, run = out / f"duct-{cells}", out / f"run-{cells}"
    mesh = solids.Block(solids.box((0, 0, 0), (3, 1, 1)), sides, shape)
    casefiles.write_case(case, mesh, 0.02, velocity, {"outlet": casefiles.fixed_pressure("0.0")})
    options = ("--goal", "probe:Ux:1.5,0.4,0.45", "--adjoint", adjoint)
    peak = measuring.command("estimate", case, run, *options).peak

    result, start = foamadapt.load(run), cases.load(run / "cycles" / "start")
    forecast = bytes_needed(Problem(start, (), run), forest.plant(start.mesh), adjoint)
    return {
        "cells": result.cells,
        "solve, s": result.history.seconds_solve[0],
        "estimate, s": result.history.seconds_estimate[0],
        "peak, GB": peak / 1e9,
        "forecast, GB": forecast / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("cells", nargs="*", type=int, default=[10_000, 100_000])
    parser.add_argument("--adjoint", default="coarse")
    options = parser.parse_args()
    table = pd.DataFrame(
        [measure(n, options.adjoint, options.out) for n in options.cells], dtype=float
    )
    table.loc["ratio"] = table.iloc[-1] / table.iloc[0]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
