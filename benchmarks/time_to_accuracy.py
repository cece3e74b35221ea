"""How long does it take to know a number to a stated accuracy, with foamadapt and without?

    python -m benchmarks.time_to_accuracy OUT [CASE...] [--limit SECONDS]

A case is a tutorial, at its own tolerance, or an example of real_cases.py, at 2%. foamadapt is
charged for its whole command, from the start of Python to the report, until its mesh meets the
tolerance. "number alone" is the same command, cut off after the first cycle whose bar is within the
tolerance. The rivals are in rivals.py. All have one core.
"""

import argparse
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks import examples, measuring, real_cases, rivals, shedding
from benchmarks.problems import PROBLEMS, gases
from benchmarks.rivals import Outcome
from foamadapt.foam import build, walls
from foamadapt.foam import case as cases
from foamadapt.foam.resources import resource
from foamadapt.mesh import forest
from foamadapt.mesh.surface import Surface

TUTORIALS = "cylinder step flat-plate sphere transonic diamond shedding cavity"
ANSWERS = {p.name.removesuffix("-hex"): p.truths for p in PROBLEMS} | {
    "diamond": gases.diamond_forces(2, 0)
}
EXAMPLE_TOLERANCE = "2%"
METHODS = ("foamadapt", "mesh study", "gradient", "number alone")


def steady(name: str, out: Path, limit: float) -> list[Outcome]:
    """The outcomes' values are errors over the tolerance."""
    source, run, asked = resource("cases") / name, out / "run", []
    if name in real_cases.GOALS:
        source = examples.make(name, out)
        asked = ["--goal", real_cases.GOALS[name], "--tol", EXAMPLE_TOLERANCE]
    usage = measuring.command("adapt", source, run, *asked)
    result = foamadapt.load(run)
    (goal,) = result.goals
    print(f"  {result.cells:,} cells, {usage.seconds:.1f} s: {goal.value:.7g}", flush=True)
    ours = Outcome(
        usage.seconds, result.cells, usage.peak, goal.value, result.status == "converged"
    )

    history = result.history
    first = ((history.error_bar <= goal.tolerance) & ~history.too_coarse).idxmax()
    usage = measuring.command("adapt", source, out / "number", *asked, "--max-cycles", first + 1)
    early = foamadapt.load(out / "number")
    known = early.goals[0]
    enough = known.error_bar <= goal.tolerance
    number = Outcome(usage.seconds, early.cells, usage.peak, known.corrected, enough)

    case = cases.load(run / "cycles/start")
    sections = source / "constant/sections.json"
    surface = Surface(sections) if sections.exists() else None
    root = forest.plant(case.mesh, surface, keep_height=walls.with_wall_function(case))
    answer = ANSWERS.get(name, {}).get(goal.goal, goal.corrected)
    posed = (case, root, goal.goal, goal.tolerance)
    study = rivals.mesh_study(rivals.Stock(*posed, limit, out / "study"))
    gradient = rivals.by_gradient(rivals.Stock(*posed, limit / 4, out / "gradient"), answer)
    return [
        replace(found, value=abs(found.value - answer) / goal.tolerance)
        for found in (ours, study, gradient, number)
    ]


def unsteady(out: Path) -> list[Outcome]:
    """No method has a bar here. The errors are the worst of those in shedding.py."""

    def outcome(*rows: dict[str, float]) -> Outcome:
        last, seconds = rows[-1], sum(row["seconds"] for row in rows)
        return Outcome(
            seconds, round(last["cells"]), last["peak"], last["error"], last["error"] <= 1
        )

    return [
        outcome(shedding.adapted(out, "adapted")),
        outcome(*(shedding.uniform(out, factor) for factor in (1, 2, 4))),
        outcome(shedding.adapted(out, "gradient", "--indicator", "interpolation:U")),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("cases", nargs="*", default=TUTORIALS.split())
    parser.add_argument(
        "--limit", type=float, default=300, help="of the study; gradients get a quarter"
    )
    options = parser.parse_args()
    build.kernel(), build.dynamic_library(), build.core_library(), build.gas_library(2, 0)
    build.linear_library()
    measuring.keep_to_one_core()

    rows = []
    for name in options.cases:
        print(name, flush=True)
        (out := options.out.resolve() / name).mkdir(parents=True)
        if name == "shedding":
            methods, outcomes = METHODS[:-1], unsteady(out)
        else:
            methods, outcomes = METHODS, steady(name, out, options.limit)
        for method, found in zip(methods, outcomes, strict=True):
            row = {"case": name, "method": method, "ended": found.ended, "seconds": found.seconds}
            row |= {"ratio": found.seconds / outcomes[0].seconds, "cells": found.cells}
            rows.append(row | {"GB": found.peak / 1e9, "error / tolerance": found.value})
        table = pd.DataFrame(rows)
        table.to_csv(options.out / "table.csv", index=False)
    print(table.round(2).to_string(index=False))
    for method in METHODS[1:]:
        own = table[table.method == method]
        mean = math.exp(np.log(own.ratio).mean())
        print(f"{method}: {'over ' * (not own.ended.all())}{mean:.1f} times as long")


if __name__ == "__main__":
    main()
