"""From the last mesh's fields, how much faster is `foamadapt solve` than simpleFoam?

    python -m benchmarks.warm_start OUT [TUTORIAL...] [--limit SECONDS]

A tutorial is split to about 16,000 cells and solved, and then split again with its fields.
foamadapt is charged for its whole command. simpleFoam has the case's own settings, and stops at a
residual of 1e-6. Both have one core.
"""

import argparse
import math
import time
from contextlib import suppress
from pathlib import Path

import foamadapt
from benchmarks import measuring
from benchmarks.cost import split_case
from benchmarks.measuring import OutOfTimeError
from foamadapt.foam import case as cases
from foamadapt.foam import solver
from foamadapt.mesh import forest, staging


def compare(name: str, out: Path, limit: float) -> None:
    solved = foamadapt.solve(split_case(name, 2, out), out=out / f"{name}-coarse")
    start = foamadapt.refine(solved.case, all=True, out=out / f"{name}-fine")
    ours = measuring.command("solve", start.case, out / f"{name}-run").seconds
    solving = foamadapt.load(out / f"{name}-run").history.seconds_solve[0]

    case, folder = cases.load(out / f"{name}-run/cycles/start"), out / f"{name}-stock"
    staging.stage(case, forest.plant(case.mesh), folder)
    began, end = time.perf_counter(), "unfinished"

    def watch(step: int, residual: float) -> None:
        if time.perf_counter() - began > limit:
            raise OutOfTimeError

    with suppress(OutOfTimeError):
        end = f"{solver.run(case, folder, folder / 'log', watch).iterations:,} iterations"
    stock = time.perf_counter() - began
    print(
        f"{name}, {start.cells:,} cells: solve {ours:.1f} s ({solving:.1f} s solving), "
        f"simpleFoam {stock:.1f} s ({end}), ratio {stock / ours:.1f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("tutorials", nargs="*", default=["cylinder", "cavity", "step"])
    parser.add_argument("--limit", type=float, default=math.inf, help="for simpleFoam")
    options = parser.parse_args()
    options.out.mkdir(parents=True)
    measuring.keep_to_one_core()
    for name in options.tutorials:
        compare(name, options.out.resolve(), options.limit)


if __name__ == "__main__":
    main()
