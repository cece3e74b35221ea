"""The compressible solver against published values, uniform meshes and rhoCentralFoam.

    python -m benchmarks.compressible OUT references [--only NAME]
    python -m benchmarks.compressible OUT rae FILE
    python -m benchmarks.compressible OUT uniform | tolerances | speed

FILE holds the RAE 2822's coordinates. Run `speed` on a quiet machine.
"""

import argparse
import shutil
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks import measuring
from benchmarks.problems import gases
from benchmarks.problems.meshes import DEPTH
from foamadapt import goals
from foamadapt.estimation import compressible
from foamadapt.flow.compressible.problem import CompressibleProblem, pose
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, process
from foamadapt.foam.resources import resource
from foamadapt.mesh import forest
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface
from foamadapt.mesh.transfer import Transfer

FINE = {"adjoint": "fine", "resume": True}
COLUMNS = ["cells", "value", "corrected", "error_bar", "residual", "seconds"]


def tutorial(name: str, folder: Path) -> None:
    shutil.copytree(resource("cases") / name, folder)


def laminar(folder: Path) -> None:
    foamadapt.airfoil("0012", mach=0.5, reynolds=5000, out=folder)


# How to make each case; its goals, with their units; the tolerance; and what is published.
REFERENCES: dict[str, tuple[Callable[[Path], None], dict[str, float], str, str]] = {
    "transonic": (
        partial(tutorial, "transonic"),
        {"drag": 1, "lift": 1},
        "0.5%",
        "0.02245 to 0.02269, 0.3482 to 0.3562",
    ),
    "diamond": (
        partial(tutorial, "diamond"),
        {"drag": 1},
        "0.1%",
        f"{gases.diamond_forces(2, 0)['drag']:.7f}",
    ),
    "laminar": (laminar, {"drag": 1}, "0.5%", "0.0556"),
    "plate": (
        gases.write_plate,
        {
            "force:plate:1,0,0": 2 * DEPTH * gases.PLATE_HEAD,
            "skin-friction:plate:0.97,0,0": gases.PLATE_HEAD,
        },
        "0.5%",
        "0.002852 to 0.002860, 0.002705",
    ),
}


def show(result: foamadapt.Result, units: Sequence[float], published: str) -> None:
    print(result.history[COLUMNS].to_string(), result.message, *result.notes[1:], sep="\n")
    for goal, unit in zip(result.goals, units, strict=True):
        value, corrected, bar = (x / unit for x in (goal.value, goal.corrected, goal.error_bar))
        print(f"{goal.goal}: {value:.7g}, corrected {corrected:.7g} ± {bar:.2g}")
    print(f"published: {published}\n", flush=True)


def references(out: Path, only: str, max_cells: int) -> None:
    for name, (build, units, tol, published) in REFERENCES.items():
        if only in name:
            if not (out / name).exists():
                build(out / name)
            run = out / f"{name}-run"
            result = foamadapt.adapt(
                out / name, list(units), tol, out=run, max_cells=max_cells, **FINE
            )
            show(result, list(units.values()), published)


def rae(out: Path, file: Path, max_cells: int) -> None:
    if not (case := out / "rae").exists():
        foamadapt.airfoil(file, mach=0.734, angle=2.79, reynolds=6.5e6, out=case)
    result = foamadapt.adapt(
        case, ["drag", "lift"], "2%", out=out / "rae-run", max_cells=max_cells, **FINE
    )
    show(result, (1, 1), "0.01884 to 0.01894, 0.822 to 0.824")


def transonic(out: Path) -> tuple[CompressibleProblem, Mesh]:
    source, start = resource("cases") / "transonic", out / "start"
    if not start.exists():
        cases.prepare(source, start, out)
    case = cases.load(start)
    root = forest.plant(case.mesh, Surface(source / "constant/sections.json"))
    return pose(case, root, (goals.parse("drag", case, root),), "roe", 2, None), root


def uniform(out: Path) -> None:
    """The drag on the transonic tutorial's mesh, split everywhere again and again."""
    (gas, mesh), start = transonic(out), None
    for splits in range(5):
        flow, states, solved = gas.solve(mesh, start)
        with flow:
            print(
                mesh.n_cells, f"{gas.values(flow, states)[0]:.7f} {solved.residual:.0e}", flush=True
            )
        if splits < 4:
            fine, parent = mesh.refine()
            mesh, start = fine, Transfer(mesh, fine, parent).fields(flow.unpack(states))


def tolerances(out: Path) -> None:
    """Wang and Hu's Table 2: 70% of the cells in each cycle, against two constant thresholds.

    As theirs do, the constants lie at 0.64 and 0.064 of the first cycle's dynamic one.
    """
    (gas, root), rows, first = transonic(out), [], 0.0
    for constant in (None, 0.64, 0.064):
        mesh, start = root, None
        for cycle in range(4):
            flow, states, _ = gas.solve(mesh, start)
            row = {"rule": constant or "dynamic", "cells": mesh.n_cells}
            rows.append(row | {"drag": gas.values(flow, states)[0]})
            if cycle == 3:
                flow.close()
                break
            errors = compressible.estimate(gas, flow, states, "coarse").indicator[0]
            first = first or np.quantile(errors, 0.3)
            threshold = constant * first if constant else np.quantile(errors, 0.3)
            rows[-1] |= {"threshold": threshold, "split": (errors >= threshold).mean()}
            fine, parent = mesh.refine(errors >= threshold)
            mesh, start = fine, Transfer(mesh, fine, parent).fields(flow.unpack(states))
    print(pd.DataFrame(rows).to_string())


def speed(out: Path, steps: int) -> None:
    """From a uniform start, on the meshes of two tutorials split twice."""
    for name in ("scramjet", "transonic"):
        case = resource("cases") / name
        for i in range(2):
            case = foamadapt.refine(case, all=True, out=out / f"{name}-{i}").case
        seconds = {}
        for threads in (1, 2):
            run = out / f"{name}-solve-{threads}"
            usage = measuring.command("solve", case, run, "--np", threads, "--goal", "drag")
            whole, peak, result = usage.seconds, usage.peak, foamadapt.load(run)
            seconds[threads] = whole
            print(
                f"{name}, {result.cells:,} cells, {threads} threads: {whole:.1f} s,",
                f"of which the solve {result.history.seconds_solve[0]:.1f};",
                f"{peak / 1e5 / result.cells:.2f} GB for each 10,000 cells",
                flush=True,
            )
        controls = {("endTime",): steps, ("writeInterval",): steps}
        dictionary.edit(case / "system" / "controlDict", controls)
        began = time.perf_counter()
        process.run(["rhoCentralFoam"], case, out / f"log.{name}")
        stock = time.perf_counter() - began
        drag = np.loadtxt(next(case.glob("postProcessing/*/*/coefficient.dat")))[:, 1]
        unsteady = np.flatnonzero(np.abs(drag - drag[-1]) > 1e-5)[-1] + 1
        spread = np.ptp(drag[-len(drag) // 5 :])
        print(
            f"rhoCentralFoam: {steps:,} steps in {stock:.0f} s;",
            f"drag within 1e-5 of its last value from step {unsteady:,},",
            f"{stock * unsteady / steps / seconds[1]:.1f} times as long as one thread;",
            f"it moves by {spread:.1e} in the last fifth",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("what", choices=["references", "rae", "uniform", "tolerances", "speed"])
    parser.add_argument("file", type=Path, nargs="?")
    parser.add_argument("--only", default="")
    parser.add_argument("--max-cells", type=int, default=30_000)
    parser.add_argument("--steps", type=int, default=10_000, help="of rhoCentralFoam")
    options = parser.parse_args()
    out = options.out
    out.mkdir(parents=True, exist_ok=True)
    match options.what:
        case "references":
            references(out, options.only, options.max_cells)
        case "rae":
            rae(
                out,
                options.file or parser.error("rae needs the coordinate file"),
                options.max_cells,
            )
        case "uniform":
            uniform(out)
        case "tolerances":
            tolerances(out)
        case "speed":
            speed(out, options.steps)


if __name__ == "__main__":
    main()
