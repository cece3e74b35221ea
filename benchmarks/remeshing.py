"""Remeshing: its meshes, its gain over splitting, and its three ways of stretching.

    python -m benchmarks.remeshing OUT metrics | cells | rans | unseen | cost
    python -m benchmarks.remeshing OUT train --data FOLDER

FOLDER holds rae2822_selig.dat and 30p30n_{main,slat,flap}.dat. `rans` takes it too. `train` makes
the models, which `unseen` and `cost` then use.
"""

import argparse
import shutil
import time
from functools import partial
from pathlib import Path

import pandas as pd

import foamadapt
from benchmarks.adjoints.cases import Build, airfoil, made
from benchmarks.compressible import show, tutorial
from benchmarks.problems import PROBLEMS, casefiles, gases, meshes, stretched
from foamadapt.adaptation.adaptors import remesh
from foamadapt.analysis import stretching
from foamadapt.foam import case as cases
from foamadapt.mesh import forest

COARSE = {"adjoint": "coarse", "resume": True}


def metrics(out: Path) -> None:
    grid = meshes.block([(0, 0), (1, 0), (1, 1), (0, 1)], ["walls"] * 4, (20, 20))
    case = made(out / "square", lambda to: casefiles.copy_tutorial("cavity", to, grid))
    shutil.rmtree(out / "start", ignore_errors=True)
    cases.prepare(case, out / "start", out)
    square = forest.plant(cases.load(out / "start").mesh)
    for kind, aspect in (
        (stretched.line, 10),
        (stretched.line, 100),
        (stretched.line, 1000),
        (stretched.ring, 100),
        (stretched.ring, 1000),
    ):
        mesh, ratio, good = stretched.fitted(square, kind(aspect), 7)
        print(
            f"{kind.__name__} {aspect}: {mesh.n_cells:,} cells,",
            f"{ratio:.2f} of the target; {good:.1%} of the edges fit",
        )


def cells(out: Path) -> None:
    """Both methods from the tutorial's mesh. The transonic drag is that of a deep adaptation."""
    for name, truth, most in (
        ("diamond", gases.diamond_forces(2, 0)["drag"], 2000),
        ("transonic", 0.0225, 5000),
    ):
        for method, budget in (("refine", 4 * most), ("remesh", most)):
            run = out / f"{name}-{method}"
            options = {"method": method, "max_cells": budget, "tol": 1e-12, **COARSE}
            history = foamadapt.tutorial(name, out=run, **options).history
            print(
                name,
                method,
                history.assign(error=history.value - truth)[["cells", "value", "error"]],
                sep="\n",
                flush=True,
            )


def rans(out: Path, data: Path | None, most: int) -> None:
    """Each starts from the mesh for inviscid flow, which has no wall layers."""
    flows = {
        "naca": (
            "0012",
            {"mach": 0.15, "angle": 10, "reynolds": 6e6, "far_field": 500},
            "0.012273, 1.0910",
        )
    }
    if data:
        options = {"mach": 0.734, "angle": 2.79, "reynolds": 6.5e6}
        flows["rae"] = data / "rae2822_selig.dat", options, "0.01884 to 0.01894, 0.822 to 0.824"
    for name, (section, options, published) in flows.items():
        if not (case := out / name).exists():
            airfoil(section, **options)(case)
            shutil.rmtree(case / "constant" / "polyMesh")
            recipe = case / "system" / "airfoilDict"
            lines = recipe.read_text().splitlines(keepends=True)
            recipe.write_text("".join(line for line in lines if not line.startswith("wallHeight")))
        options = {"method": "remesh", "max_cells": most, "growth": 2, "max_cycles": 7, **COARSE}
        result = foamadapt.adapt(
            case, ["drag", "lift"], ["3%", "1%"], out=out / f"{name}-run", **options
        )
        show(result, (1, 1), published)


def lessons(data: Path) -> dict[str, dict[str, tuple[Build, str, int]]]:
    """For each model and case: how to make it, its goal, and its cells."""
    elements = [data / f"30p30n_{part}.dat" for part in ("main", "slat", "flap")]
    known = {problem.name: problem.build for problem in PROBLEMS}
    return {
        "incompressible": {
            "cylinder": (partial(tutorial, "cylinder"), "drag", 1200),
            "step": (partial(tutorial, "step"), "pressure-drop:inlet:outlet", 1200),
            "airfoil": (partial(tutorial, "airfoil"), "drag", 1500),
            "cavity": (known["cavity-hex"], "probe:Ux:0.5,0.1717,0", 1200),
        },
        "compressible": {
            "transonic": (partial(tutorial, "transonic"), "drag", 2000),
            "wedge": (partial(tutorial, "diamond"), "drag", 1500),
            "laminar": (airfoil("0012", mach=0.5, reynolds=5000), "drag", 2000),
            "naca": (airfoil("0012", mach=0.8, angle=1.25, reynolds=5e6), "drag", 5000),
            "diamond": (
                airfoil("diamond", mach=1.5, angle=2, reynolds=1e6, far_field=5),
                "lift",
                4000,
            ),
            "rae": (
                airfoil(data / "rae2822_selig.dat", mach=0.734, angle=2.79, reynolds=6.5e6),
                "lift",
                5000,
            ),
            "30p30n": (
                airfoil(*elements, mach=0.2, angle=5, reynolds=1e6, coarseness=1.5),
                "lift",
                9000,
            ),
            "plate": (gases.write_plate, "force:plate:1,0,0", 3000),
        },
    }


def train(out: Path, data: Path, only: str) -> None:
    for physics, chosen in lessons(data).items():
        runs = []
        for name, (build, goal, most) in chosen.items():
            case, run = made(out / "cases" / name, build), out / "runs" / name
            options = {"anisotropy": "moess:record", "max_cells": most, "growth": 2, **COARSE}
            try:
                foamadapt.adapt(case, goal, 1e-12, out=run, max_cycles=6, **options)
            except foamadapt.SolverError as error:
                print(name, error, flush=True)
            if foamadapt.load(run).cycles > 1:
                runs.append(run)
        for network in "ABCD" if physics == "compressible" else "A":
            if not (target := out / f"{physics}-{network}").exists() and only in target.name:
                card = foamadapt.train("anisotropy", runs, network=network, out=target).card
                print(target.name, card["scores"], flush=True)


UNSEEN = {
    "tandem": (
        airfoil("5410@3,0", "5410", mach=0.3, angle=5, reynolds=2e6),
        "lift",
        (4200, 6000, 8400),
    ),
    "moment": (airfoil("4608", mach=0.6, angle=2, reynolds=2e6), "pitch", (3000, 4200, 6000)),
}


def unseen(out: Path, only: str) -> None:
    """Each size goes on from the last, for five cycles. Its error is the mean of the last three.

    A size has settled once its values stay within half the Hessian's error of their last mean. The
    reference is the corrected value of the last Hessian mesh, from that mesh split once and twice.
    """
    ways = {"hessian": "hessian", "moess": "moess"}
    ways |= {network: f"network:{out / f'compressible-{network}'}" for network in "ABCD"}
    for name, (build, goal, sizes) in UNSEEN.items():
        if only not in name:
            continue
        case, values = made(out / "cases" / name, build), {}
        for label, way in ways.items():
            run = out / f"{name}-{label}"
            for size in sizes:
                options = {"anisotropy": way, "max_cells": size, "max_cycles": 30, **COARSE}
                if not (done := out / f"{run.name}-{size}.csv").exists():
                    try:
                        foamadapt.adapt(case, goal, 1e-12, out=run, growth=2, **options)
                    except foamadapt.SolverError as error:
                        print(name, label, size, error, flush=True)
                    shutil.copy(run / "history.csv", done)
                history = pd.read_csv(done)[1:]
                values[label, size] = history.value[history.cells.between(0.8 * size, size)][-5:]
        options = {"adjoint": "fine", "out": out / f"{name}-reference", "resume": True}
        (truth,) = foamadapt.estimate(out / f"{name}-hessian" / "case", goal, **options).goals
        errors = {key: (own[-3:] - truth.corrected).abs().mean() for key, own in values.items()}
        rows = []
        for (label, size), own in values.items():
            away = ((own - own[-3:].mean()).abs() > errors["hessian", size] / 2).to_numpy()
            cycles = 1 + max(away.nonzero()[0] + 1, default=0)
            rows.append(
                {"way": label, "size": size, "error": errors[label, size], "cycles": cycles}
            )
        print(f"{name}: {truth.corrected:.6f} ± {truth.error_bar:.2g}")
        print(pd.DataFrame(rows).pivot(index="way", columns="size").to_string(), flush=True)


def cost(out: Path) -> None:
    """Processor seconds of this process, so without Mmg's."""
    spent: dict[str, float] = {}

    def timed(owner: object, name: str, part: str) -> None:
        inner = getattr(owner, name)

        def outer(*arguments: object) -> object:
            began = time.process_time()
            found = inner(*arguments)
            spent[part] = spent.get(part, 0) + time.process_time() - began
            return found

        setattr(owner, name, outer)

    for kind in (stretching.ByHessian, stretching.BySampling, stretching.ByNetwork):
        timed(kind, "find", "metric")
        timed(kind, "metric", "metric")
    timed(remesh, "make", "grading and meshing")
    for way in ("hessian", "moess", "network"):
        spent.clear()
        began = time.process_time()
        options = {"anisotropy": way, "max_cells": 4000, "max_cycles": 4, "tol": 1e-12}
        foamadapt.tutorial("transonic", out=out / f"cost-{way}", **options)
        print(
            way,
            {k: round(v, 2) for k, v in spent.items()},
            f"of {time.process_time() - began:.0f} s",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("what", choices=["metrics", "cells", "rans", "train", "unseen", "cost"])
    parser.add_argument("--data", type=Path)
    parser.add_argument("--only", default="", help="the models or cases whose names contain this")
    parser.add_argument("--max-cells", type=int, default=20_000)
    options = parser.parse_args()
    out = options.out
    out.mkdir(parents=True, exist_ok=True)
    match options.what:
        case "rans":
            rans(out, options.data, options.max_cells)
        case "train":
            train(out, options.data or parser.error("train needs --data"), options.only)
        case "unseen":
            unseen(out, options.only)
        case what:
            {"metrics": metrics, "cells": cells, "cost": cost}[what](out)


if __name__ == "__main__":
    main()
