"""The findings of Dornier et al. on Burgers' equation, against its exact solution.

python -m benchmarks.ranges.burgers OUT [--seeds 40]
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.ranges import adapt, between, mesh_of, midpoints
from foamadapt.mesh import forest, lattice
from foamadapt.parametric.burgers import Burgers
from foamadapt.parametric.foreign import grid_of

SOLVER = Burgers()
ROOT = forest.plant(lattice.box(SOLVER.lines()), curved=False)
PAPER = {"vary": "shock=0.4..0.6", "indicator": "interpolation:u", "marking": "fixed-fraction"}
PAPER |= {"fraction": 0.14, "max_cells": 2500, "max_cycles": 100, "max_level": 20}
RUNS = {
    "uniform": {"method": "uniform", "samples": 0, "max_cells": 30_000},
    "mean, 20 random": {"samples": 20},
    "mean, 5 random": {"samples": 5},
    "mean, 5 Sobol": {"samples": 5, "quadrature": "sobol"},
    "mean, 5 Gauss": {"samples": 5, "quadrature": "gauss"},
    "nominal": {"samples": 20, "aggregate": "nominal"},
}


def true_error(mesh, shocks) -> float:
    """The mean of the integral of |u - exact|, with u constant in each cell."""
    grid, errors, width = grid_of(mesh), [], 2 * SOLVER.viscosity
    for shock in shocks:
        u = SOLVER.solve(grid, {"shock": shock}, None)["u"]
        left, right = (grid.centres[:, 0] - shock + side * grid.volumes for side in (-0.5, 0.5))
        crossing = np.clip(-width * np.arctanh(u.clip(-1 + 1e-16, 1 - 1e-16)), left, right)
        a, b, c = (
            u * x + width * np.logaddexp(x / width, -x / width) for x in (left, crossing, right)
        )
        errors.append((abs(b - a) + abs(c - b)).sum())
    return float(np.mean(errors))


def strategies(out: Path) -> None:
    curves = {}
    for name, options in RUNS.items():
        result = adapt(SOLVER, out / name, **PAPER | options)
        every = 1 if name in ("uniform", "mean, 20 random") else 3
        rows = result.history.iloc[::-every].copy()
        count = 37 if name == "uniform" else 199
        rows["true"] = [
            true_error(mesh_of(result, ROOT, i), midpoints(0.4, 0.6, count)) for i in rows.cycle
        ]
        curves[name] = rows
    table = {
        name: {n: between(n, rows.cells, rows.true) for n in (100, 250, 1000, 2000)}
        for name, rows in curves.items()
    }
    print(
        "True mean error at so many cells\n", pd.DataFrame(table).T.to_string(float_format="%.1e")
    )
    mean, uniform = curves["mean, 20 random"], curves["uniform"]
    for cells, error in table["mean, 20 random"].items():
        share = cells / between(error, uniform.true, uniform.cells)
        print(f"{cells} cells are {share:.2f} of the uniform ones for that error.")
    for name in list(RUNS)[1:]:
        ratios = curves[name].mean_error / curves[name].true
        print(f"{name}: the estimate is {ratios.min():.2g} to {ratios.max():.2g} times the error")
    print(
        f"In {(mean.mean_error >= mean.true).sum()} of {len(mean)} cycles the estimate bounds it."
    )


def costs(out: Path) -> None:
    """The predicted size of a mesh for one condition, against the real one."""
    options = PAPER | {"tol": 5e-4, "samples": 20}
    shared = adapt(SOLVER, out / "shared", **options)
    own = pd.read_csv(
        adapt(SOLVER, out / "own", aggregate="each", **options | {"samples": 5}).folder / "each.csv"
    )
    print(
        f"For an estimate of 5e-4 the shared mesh has {shared.cells} cells, and one condition's "
        f"has {own.cells.mean():.0f}. The cost model predicts {shared.range['cost']['own_cells']}."
    )


def seeds(out: Path, count: int) -> None:
    options = PAPER | {"fraction": 0.4, "max_cells": 600}
    for samples in (2, 8, 32):
        errors = []
        for seed in range(count):
            result = adapt(SOLVER, out / "seed", samples=samples, seed=seed, **options)
            errors.append(true_error(mesh_of(result, ROOT, -1), midpoints(0.4, 0.6, 97)))
            shutil.rmtree(result.folder)
        low, high = np.quantile(errors, [0.025, 0.975])
        print(f"{samples} samples: mean {np.mean(errors):.2e}, 95% from {low:.2e} to {high:.2e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, default=40)
    options = parser.parse_args()
    strategies(options.out)
    costs(options.out)
    if options.seeds:
        seeds(options.out, options.seeds)


if __name__ == "__main__":
    main()
