"""Hunter's four checks: each estimate of a goal's change with one split, over the true change.

python -m benchmarks.adjoints.checks OUT
"""

import argparse
import json
from collections.abc import Callable
from math import cos, pi, sin
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks.adjoints import lines
from benchmarks.adjoints.cases import SQUARE, made
from benchmarks.problems import casefiles, meshes, scalars
from foamadapt.estimation.approximate import PLAIN

Row = dict[str, object]

STEADY = {"Poisson": (lines.poisson, 0.5), "Burgers": (lines.burgers, 3.5 - cos(5))}
# OpenFOAM's flux is that into the domain, through the mesh's depth.
ADVECTED = {
    "wall-flux:T:outlet": (-1 / meshes.DEPTH, -0.152503),
    "integral:T": (1 / meshes.DEPTH, 1.143833),
}


def steady(make: Callable[[int], lines.Line], exact: float, cells: int) -> Row:
    pair, fine = lines.LinePair(make(cells)), make(2 * cells)
    value = pair.values[0]
    change = fine.width * fine.steady().sum() - value
    ratios = {name: (way(pair).refined[0] - value) / change for name, way in PLAIN.items()}
    return {"cells": cells, "error": value - exact, **ratios}


def unsteady(cells: int) -> Row:
    line = lines.unsteady(cells)
    value, checkpoints = lines.forwards(line)
    change, found = (
        lines.forwards(line.finer(2))[0] - value,
        {"linear": 0.0, "primal-residual": 0.0},
    )
    steps = zip(*(lines.backwards(line, checkpoints, factor) for factor in (1, 2)), strict=True)
    for (_, coarse, _, _), (_, fine, residual, share) in steps:
        found["linear"] += share - lines.prolong(coarse, 2) @ residual
        found["primal-residual"] += share - fine @ residual
    return {"cells": cells, "error": value - 0.25} | {
        k: (v - value) / change for k, v in found.items()
    }


def advected(out: Path, cells: int) -> dict[str, Row]:
    def build(folder: Path) -> None:
        sides = ["sides", "outlet", "sides", "sides"]
        mesh = meshes.block(SQUARE, sides, (cells, cells))
        given = "exp(0.5*sin(-4*{x} + 6*{y}) - 0.8*cos(3*{x} - 8*{y}))"
        scalars.write_case(folder, mesh, 0.1, dict.fromkeys(sides, given), speed=1)
        flow = f"uniform ({cos(pi / 6)} {sin(pi / 6)} 0)"
        fixed = dict.fromkeys(sides, f"type fixedValue; value {flow};")
        casefiles.write_field(folder, mesh, "U", "0 1 -1 0", flow, fixed)

    case, run = made(out / f"advected-{cells}", build), out / f"advected-{cells}-run"
    result = foamadapt.estimate(case, list(ADVECTED), adjoint="all", out=run, resume=True)
    fine, *others = json.loads((run / "result.json").read_text())["estimators"]
    return {
        name: {"cells": cells**2, "error": result.goals[i].value * unit - exact}
        | {o["adjoint"]: o["changes"][i] / fine["changes"][i] for o in others if o["changes"]}
        for i, (name, (unit, exact)) in enumerate(ADVECTED.items())
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out, sizes = parser.parse_args().out, (16, 32, 64, 128)
    rows = [{"check": name, **steady(*STEADY[name], n)} for name in STEADY for n in sizes]
    planes = [advected(out, n) for n in sizes]
    rows += [{"check": name, **plane[name]} for name in ADVECTED for plane in planes]
    rows += [{"check": "unsteady Burgers", **unsteady(n)} for n in sizes]
    print(pd.DataFrame(rows).to_string(float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
