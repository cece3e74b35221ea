"""Refit the constants of the error bar, and write foamadapt/estimation/calibration.json.

    python -m benchmarks.calibrate OUT    # runs the calibration set in OUT, or goes on with it
    python -m benchmarks.calibrate        # only the fit, from benchmarks/calibration.csv

docs/method.md states the rule.
"""

import argparse
import json
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import known_answers
from benchmarks.known_answers import Run
from benchmarks.problems import PROBLEMS, buoyant
from foamadapt.estimation import calibration, uncertainty
from foamadapt.estimation.calibration import Constants
from foamadapt.estimation.estimates import SOLVED_ADJOINTS, Evidence, GoalEstimate
from foamadapt.runs import atomic

TABLE = Path(__file__).with_name("calibration.csv")
MARGIN = 1.1  # a bar is to be so many times its miss
SPARED = 100  # but for one in so many, and always for one: no single bar decides a constant
FEW = 30  # bars
STEPS, MOST = 20, 4  # a safety is sought in twentieths of its prior, up to four times that

PRIOR = Constants(
    second_order_safety=2.0,
    two_mesh_correction=1.75,
    two_mesh_safety=1.0,
    singular_safety=2.0,
    hidden=0.25,
    hidden_by_skewness=30.0,
    hidden_compressible=0.05,
    hidden_approximate=0.2,
    remeshed_correction=1.5,
    remeshed_singular_safety=1.5,
    remeshed_irregular=0.5,
    shock_tail=2.5,
    inconsistency_doubt=0.3,
    unresolved_safety=2.0,
)
"""Chosen by judgement. No fitted bar may be narrower, since the calibration set lacks what these
guard against: wall functions, polyhedra, large or deeply adapted meshes, and learned adjoints."""

ORDER = (
    "second_order_safety",
    "hidden",
    "hidden_by_skewness",
    "hidden_compressible",
    "hidden_approximate",
    "remeshed_irregular",
    "two_mesh_safety",
    "singular_safety",
    "remeshed_singular_safety",
    "shock_tail",
    "inconsistency_doubt",
    "unresolved_safety",
)
NO_ADJOINT = {
    "poiseuille-hex": "interpolation:U",
    "kovasznay-tri": "interpolation:p",
    "kovasznay-upwind-hex": "field:U",
    "couette-tri": "interpolation:U",
    "jeffery-hamel-hex": "interpolation:U,p",
    "cylinder-hex": "interpolation:U",
    "pipe-wedge": "interpolation:U",
}


def plan() -> Iterator[Run]:
    """No run reaches its tolerance, so its budget ends it. Level jumps try the bar hardest."""
    tight = {"tol": "0.001%", "method": "refine"}
    newton = tight | {"solver": "newton", "max_cells": 3000}
    for p in PROBLEMS:
        plane, laminar = "3d" not in p.name, not p.name.startswith("flat")
        yield Run(p, "coarse", newton | {"adjoint": "coarse", "max_cycles": 2 + plane})
        if laminar:
            yield Run(p, "fine", newton | {"adjoint": "fine", "max_cycles": 1 + plane})
        if plane and laminar:
            yield Run(p, "quadratic", newton | {"adjoint": "quadratic", "max_cycles": 2})
            if p.name.endswith("hex") and not p.name.startswith("gas"):
                yield Run(p, "remeshed", newton | {"method": "remesh", "max_cycles": 4})
        if p.name in NO_ADJOINT:
            yield Run(p, "none", tight | {"indicator": NO_ADJOINT[p.name], "max_cycles": 3})
    for p in buoyant.cavities():
        yield Run(p, "none", tight | {"indicator": "interpolation:T", "max_cycles": 3})


def gather(out: Path, runs: Iterator[Run]) -> pd.DataFrame:
    """Tabulate the evidence. Values are less the known answer, and flags are 0 or 1."""
    rows = []
    for labels, goal in known_answers.perform(out, runs):
        truth, found = labels.pop("truth"), asdict(goal.evidence)
        values = {f"error_{i}": value - truth for i, value in enumerate(found.pop("values"))}
        rows.append(labels | found | {"error": goal.value - truth} | values)
    # Runs of one problem share their first mesh.
    table = pd.DataFrame(rows).drop_duplicates(["problem", "goal", "cells", "adjoint", "nested"])
    return table.astype(dict.fromkeys(table.select_dtypes(bool), int)).drop(columns="estimator")


@dataclass(frozen=True)
class Sample:
    """One goal in one cycle, whose answer is zero. The samples of a `series` are in order."""

    series: tuple[str, str]
    cells: int
    value: float
    found: Evidence
    warned: bool


def samples_in(table: pd.DataFrame) -> list[Sample]:
    names, samples = {field.name for field in fields(Evidence)}, []
    for row in table.to_dict("records"):
        values = tuple(x for i in range(3) if np.isfinite(x := row[f"error_{i}"]))
        found = Evidence(values=values, **{key: row[key] for key in row.keys() & names})
        series = row["problem"], row["goal"]
        samples.append(Sample(series, row["cells"], row["error"], found, bool(row["warned"])))
    return samples


def bars(samples: list[Sample], k: Constants) -> list[GoalEstimate]:
    """Each cycle stands alone, as in `estimate`, unless it has no adjoint. Those are all in 2D."""
    goals, earlier = [], {}
    for sample in samples:
        goal = uncertainty.conclude(sample.value, sample.found, k)
        if sample.found.adjoint == "none":
            past = earlier.setdefault(sample.series, {})
            goal = uncertainty.in_sequence(goal, [*past.values()], [*past, sample.cells], 2, k)
            past[sample.cells] = goal
        goals.append(goal)
    return goals


def correction(samples: list[Sample], nested: bool, prior: float) -> tuple[float, dict]:
    """The median of the true error over the change, between its values at orders two and one."""
    found = [s.found for s in samples if len(s.found.values) == 2 and s.found.nested == nested]
    pairs = np.array([x.values for x in found if x.adjoint in SOLVED_ADJOINTS])
    median = round(float(np.median(pairs[:, 0] / (pairs[:, 0] - pairs[:, 1]))), 2)
    value = prior if len(pairs) < FEW else min(max(median, 1.34), 2.0)
    set_by = "data" if value == median else "prior" if len(pairs) < FEW else "theory"
    return value, {"bars": len(pairs), "data": median, "set_by": set_by}


def safety(samples: list[Sample], k: Constants, name: str) -> tuple[float, dict]:
    """The least value that holds enough of the bars that it acts on. `k` has its floor."""
    floor, grid = getattr(k, name), getattr(PRIOR, name) * np.arange(MOST * STEPS + 1) / STEPS

    def with_value(value: float, among: list[Sample]) -> list[GoalEstimate]:
        return bars(among, replace(k, **{name: value}))

    # Bars that are marked as unreliable, or as only a guide, each have a constant of their own.
    own = (name == "unresolved_safety", name == "hidden_approximate")
    acts = [
        low.error_bar != high.error_bar and (high.too_coarse, bool(high.short_cut)) == own
        for low, high in zip(with_value(floor, samples), with_value(grid[-1], samples), strict=True)
    ]

    def enough(value: float) -> bool:
        short = [MARGIN * abs(g.corrected) > g.error_bar for g in with_value(value, samples)]
        return np.sum(short, where=acts) <= max(sum(acts) // SPARED, 1)

    place = bisect_left(grid, True, key=enough) if sum(acts) >= FEW else len(grid)
    asked = round(float(grid[place]), 4) if place < len(grid) else None
    value = max(floor, asked or 0)
    set_by = "data" if value == asked else "floor"
    if name == "shock_tail":  # it moves `corrected` too, so it stays at that of an order of 1/2
        value, set_by = floor, "theory"
    return value, {"bars": int(sum(acts)), "data": asked, "floor": floor, "set_by": set_by}


def fit(table: pd.DataFrame) -> dict:
    """Return the contents of calibration.json."""
    # A run that warns of an error which its bar does not hold is no evidence on that bar.
    samples, k, basis = [s for s in samples_in(table) if not s.warned], PRIOR, {}
    moved = []
    for name, nested in (("two_mesh_correction", True), ("remeshed_correction", False)):
        value, basis[name] = correction(samples, nested, getattr(PRIOR, name))
        k = replace(k, **{name: value})
        moved.append(abs(value - getattr(PRIOR, name)))
    # The floors make each bar take in the prior one, wherever the correction has moved it.
    floors = {"two_mesh_safety": max(moved), "singular_safety": moved[0]}
    for name, more in (floors | {"remeshed_singular_safety": moved[1]}).items():
        k = replace(k, **{name: round(getattr(PRIOR, name) + more, 4)})
    for name in ORDER:
        value, basis[name] = safety(samples, k, name)
        k = replace(k, **{name: value})
    return {"format": 1, "constants": asdict(k), "basis": basis}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, nargs="?")
    if out := parser.parse_args().out:
        atomic.write_text(TABLE, gather(out, plan()).to_csv(index=False, float_format="%.6g"))
    table = pd.read_csv(TABLE)
    record = fit(table)
    atomic.write_text(calibration.FILE, json.dumps(record, indent=2) + "\n")
    print(pd.DataFrame(record["basis"]).T.assign(value=record["constants"]).to_string())
    goals = bars(samples_in(table), Constants(**record["constants"]))
    cycles = pd.DataFrame(known_answers.outcome(goal, 0) for goal in goals)
    known_answers.report(table[["problem", "goal", "cells", "warned"]].join(cycles))


if __name__ == "__main__":
    main()
