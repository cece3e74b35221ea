"""Every estimator: its accuracy, its cost, and the time of a whole run to the tolerance.

    python -m benchmarks.adjoints.table OUT [--only PATTERN]

Accuracy and cost are means over the first three meshes of a run with the fine adjoint. Times are
the processor's, of this process and its children, over those of the fine adjoint.
"""

import argparse
import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks.adjoints.cases import airfoil, cavity, made, tutorial
from foamadapt.analysis import cycle
from foamadapt.commands import steady
from foamadapt.runs.folder import RunFolder

CASES = {
    "cylinder": (tutorial("cylinder"), "drag", "0.2%"),
    "airfoil": (tutorial("airfoil"), "drag", "0.5%"),
    "cavity": (cavity(500, 32), "integral:Ux:0.5,0.5,0,0.1", "2%"),
    "gas-transonic": (airfoil("0012", mach=0.76, angle=1.05), "drag", "2e-4"),
    "gas-diamond": (tutorial("diamond"), "drag", "0.2%"),
}


def measure(out: Path, name: str) -> pd.DataFrame:
    build, goal, tol = CASES[name]
    case, options = made(out / name, build), {"goal": goal, "np": 1, "method": "refine"}
    compared = out / f"{name}-all"
    foamadapt.adapt(case, tol=1e-12, adjoint="all", max_cycles=3, out=compared, **options)
    rivals = [done.comparisons for done in cycle.load_all(RunFolder(compared))]
    rows = []
    for i, first in enumerate(rivals[0]):
        used = [(own[i], own[0]) for own in rivals if not own[i].failure]
        if not used:
            continue
        began, folder = sum(os.times()[:4]), out / f"{name}-{first.adjoint}"
        steady.run(
            "adapt",
            case,
            {"tol": tol, "adjoint": first.adjoint, "out": str(folder), **options},
            str,
        )
        seconds, result = sum(os.times()[:4]) - began, foamadapt.load(folder)
        rows.append(
            {
                "case": name,
                "adjoint": first.adjoint,
                "miss": np.mean([abs(a.changes[0] / b.changes[0] - 1) for a, b in used]),
                "overlap": np.mean([a.overlaps[0] for a, _ in used]),
                "cost": np.mean([a.cost for a, _ in used]),
                "seconds": seconds,
                "time": seconds / rows[0]["seconds"] if rows else 1.0,
                "cells": result.cells,
                "status": result.status,
            }
        )
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", default="")
    options, parts = parser.parse_args(), []
    for name in filter(re.compile(options.only).search, CASES):
        parts.append(measure(options.out, name))
        print(parts[-1].to_string(float_format="{:.3g}".format), flush=True)
    table = pd.concat(parts)
    groups = table.groupby([table.case.str.startswith("gas").rename("gas"), "adjoint"], sort=False)
    means = groups[["miss", "overlap", "cost"]].mean()
    print(
        means.assign(time=groups.time.agg(lambda x: np.exp(np.log(x).mean()))).round(3).to_string()
    )


if __name__ == "__main__":
    main()
