"""How does each stage of a run grow, if a tutorial has ten times its cells?

    python -m benchmarks.growth OUT [TUTORIAL...] [--solver newton]

Each run has two cycles, on one core. The rest is starting, reading the case, and the report.
"""

import argparse
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks import measuring
from benchmarks.cost import scaled_case

TIMES = 10
TUTORIALS = "cylinder cavity step flat-plate cylinder3d transonic diamond"


def measure(name: str, factor: float, out: Path, *options: str) -> dict[str, float]:
    case = scaled_case(name, factor, out / f"{name}-{factor:.2f}")
    run = case.with_name(f"{case.name}-run")
    usage = measuring.command("adapt", case, run, "--tol", 1e-12, "--max-cycles", 2, *options)
    history = foamadapt.load(run).history
    return {
        "cells": history.cells[0],
        "first solve": history.seconds_solve[0],
        "estimates": history.seconds_estimate.sum(),
        "new mesh": history.seconds_mesh[1],
        "next solve": history.seconds_solve[1],
        "the rest": usage.seconds - history.seconds.sum(),
        "peak, GB": usage.peak / 1e9,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("tutorials", nargs="*", default=TUTORIALS.split())
    parser.add_argument("--solver")
    options = parser.parse_args()
    measuring.keep_to_one_core()
    more = ["--solver", options.solver] if options.solver else []
    for name in options.tutorials:
        factors = (1, TIMES ** (1 / (3 if name.endswith("3d") else 2)))
        table = pd.DataFrame([measure(name, x, options.out, *more) for x in factors], dtype=float)
        table.loc["ratio"] = table.iloc[1] / table.iloc[0]
        print(name, table.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main()
