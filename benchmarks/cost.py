"""The time and memory of one estimate, beside a stock solve on the once-refined mesh.

    python -m benchmarks.cost OUT

Run it on a quiet machine. The stock solve uses the case's own settings and initial fields.
"""

import argparse
import re
import shutil
import time
from pathlib import Path

import foamadapt
from benchmarks import measuring
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, process
from foamadapt.foam.resources import resource
from foamadapt.mesh import forest, staging


def split_case(name: str, times: int, out: Path) -> Path:
    """Write a tutorial with every cell split so many times."""
    start, folder = out / f"{name}-start", out / f"{name}-{times}"
    if not start.exists():
        cases.prepare(resource("cases") / name, start, out)
        (out / "no-fields").mkdir(exist_ok=True)
    case = cases.load(start)
    mesh = forest.plant(case.mesh)
    for _ in range(times):
        mesh, _ = mesh.refine()
    staging.deliver(case, mesh, out / "no-fields", folder)
    return folder


def scaled_case(name: str, factor: float, folder: Path) -> Path:
    """Copy a tutorial, with so many times the cells in each direction."""

    def scale(found: re.Match[str]) -> str:
        counts = (str(round(int(n) * factor)) if n != "1" else n for n in found[1].split())
        return f"({' '.join(counts)}) simple"

    shutil.rmtree(folder, ignore_errors=True)
    system = shutil.copytree(resource("cases") / name, folder) / "system"
    if (recipe := system / "blockMeshDict").exists():
        recipe.write_text(re.sub(r"\((\d+ \d+ \d+)\) simple", scale, recipe.read_text()))
    else:
        dictionary.edit(system / "airfoilDict", {("coarseness",): 1 / factor})
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--tutorial", default="cylinder")
    parser.add_argument("--splits", type=int, default=2)
    options = parser.parse_args()
    options.out.mkdir(parents=True)

    case, run = split_case(options.tutorial, options.splits, options.out), options.out / "run"
    peak = measuring.command("estimate", case, run).peak
    result = foamadapt.load(run)
    estimate = result.history.seconds_estimate[0]
    print(f"{result.cells:,} cells: estimate {estimate:.1f} s, peak {peak / 1e9:.2f} GB")
    print(f"memory: {peak / 1e5 / result.cells:.2f} GB for each 10,000 cells", flush=True)

    finer = split_case(options.tutorial, options.splits + 1, options.out)
    began = time.perf_counter()
    process.run(["simpleFoam", "-noFunctionObjects"], finer, options.out / "log.simpleFoam")
    stock = time.perf_counter() - began
    print(f"simpleFoam on the split mesh {stock:.1f} s; estimate / stock = {estimate / stock:.2f}")


if __name__ == "__main__":
    main()
