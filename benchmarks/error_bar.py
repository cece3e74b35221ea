"""Does the bar hold the known answer, and how wide is it?

    python -m benchmarks.error_bar OUT [--jobs 2] [--only PATTERN] [--anisotropy hessian]

Each goal of each problem is adapted for by itself, until the budget of cells ends the run.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks.problems import PROBLEMS


def measure(out: Path, name: str, number: int, max_cells: int, **options: str) -> pd.DataFrame:
    goal, truth = list(next(p for p in PROBLEMS if p.name == name).truths.items())[number]
    run, cells = out / f"{name}-{number}", max_cells * 3 // 4 if "3d" in name else max_cells
    try:
        foamadapt.adapt(
            out / name,
            goal,
            "0.005%",
            out=run,
            max_cells=cells,
            solver="newton",
            resume=True,
            **options,
        )
    except foamadapt.SolverError as error:
        print(f"{name}, {goal} failed: {error}", flush=True)
    return foamadapt.load(run).history.assign(problem=name, truth=truth)


def family(name: str) -> str:
    if name.startswith("gas"):
        return "Compressible"
    if "3d" in name:
        return "3D, tetrahedra" if name.endswith("tet") else "3D, hexahedra"
    return {"tri": "2D, triangles", "hex": "2D, hexahedra"}.get(name[-3:], "1D and wedges")


def geometric_mean(values: pd.Series) -> float:
    return float(np.exp(np.log(values).mean()))


def summarise(cycles: pd.DataFrame) -> pd.Series:
    last = cycles.groupby(["problem", "goal"]).tail(1)
    return pd.Series(
        {
            "pairs": len(last),
            "cycles": len(cycles),
            "held": int(cycles.held.sum()),
            "held in last": int(last.held.sum()),
            "too coarse": int(cycles.too_coarse.sum()),
            "full width / error": round(geometric_mean(2 * cycles.error_bar / cycles.error), 2),
            "corrected miss / error": round(geometric_mean(cycles.miss / cycles.error), 3),
        },
        dtype=object,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--only", default="", help="problems whose names match this pattern")
    parser.add_argument("--max-cells", type=int, default=4000, help="in 3D, three quarters of it")
    parser.add_argument("--adjoint", choices=["fine", "coarse"])
    parser.add_argument("--anisotropy", help="remesh, with this stretching")
    parser.add_argument("--max-cycles")
    parser.add_argument("--goals", type=int, help="only so many of each problem")
    options = parser.parse_args()
    chosen = {name: getattr(options, name) for name in ("adjoint", "anisotropy", "max_cycles")}

    problems = [p for p in PROBLEMS if re.search(options.only, p.name)]
    options.out.mkdir(parents=True, exist_ok=True)
    for problem in problems:
        if not (options.out / problem.name).exists():
            problem.build(options.out / problem.name)
    with ProcessPoolExecutor(options.jobs) as pool:
        runs = [
            pool.submit(measure, options.out, p.name, number, options.max_cells, **chosen)
            for p in problems
            for number in range(len(p.truths))[: options.goals]
        ]
        cycles = pd.concat([run.result() for run in runs], ignore_index=True)

    cycles["error"] = (cycles.value - cycles.truth).abs()
    cycles["miss"] = (cycles.corrected - cycles.truth).abs()
    cycles["held"] = cycles.miss <= cycles.error_bar
    cycles.to_csv(options.out / "cycles.csv", index=False)
    groups = dict(list(cycles.groupby("problem", sort=False)))
    groups |= dict(list(cycles.groupby(cycles.problem.map(family)))) | {"all": cycles}
    print(pd.DataFrame({name: summarise(rows) for name, rows in groups.items()}).T.to_string())
    if not cycles.held.all():
        print(cycles[~cycles.held][["problem", "goal", "cells", "miss", "error_bar"]].to_string())


if __name__ == "__main__":
    main()
