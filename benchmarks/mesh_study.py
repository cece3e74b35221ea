"""Does foamadapt need fewer cells and less time than a mesh study, and do its bars hold?

    python -m benchmarks.mesh_study OUT [SET or TASK...] [--only study|foamadapt|mesh|number|table]

The sets are `unseen` (the default), `tutorials` and `older`. The study is in uniform.py. Its solves
are kept in OUT, and are made again only with --again. Each ratio is the study's over foamadapt's:

- equal error: the uniform cells that match the true error of the delivered mesh. That error counts
  as at least a tenth of the tolerance, since the answers are no better.
- tolerance: the uniform cells whose true error just meets the tolerance.
- mesh: the time until the GCI meets the tolerance, over that of the whole `foamadapt adapt`.
- number: the time until the extrapolated value is shown to meet it, over `adapt --until bar`.

Both sides have one core, and are charged their processor time. Errors are over the tolerance.
"""

import argparse
import json
import math
import shutil
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

import foamadapt
from benchmarks import measuring, uniform
from benchmarks.problems import tasks
from benchmarks.problems.tasks import Task
from benchmarks.problems.unseen import UNSEEN
from benchmarks.uniform import Solve
from foamadapt.foam import build, process

SETS = {"unseen": UNSEEN, "tutorials": tuple(tasks.tutorials()), "older": tuple(tasks.older())}
ANSWER_ERROR = 0.1  # of the tolerance
COMMANDS = {"mesh": (), "number": ("--until", "bar")}
TABLES = {
    "Cells and bars": ["equal error", "tolerance", "cells", "error", "bars", "held", "checkMesh"],
    "Mesh with mesh": ["mesh", "mesh s", "study mesh s", "study mesh cells", "study mesh error"],
    "Number with number": [
        "number",
        "number s",
        "number error",
        "study number s",
        "study number error",
    ],
}


def run_study(task: Task, out: Path, limit: float) -> list[dict[str, float]]:
    solves = []
    for solve in uniform.study(task, out / "study", limit):
        solves.append(solve)
        print(f"  {solve.cells:,} cells, {solve.seconds:.1f} s: {solve.value:.7g}", flush=True)
        if uniform.mesh_band(solves) <= task.tolerance:
            break
    shutil.rmtree(out / "study")
    return [asdict(solve) for solve in solves]


def run_foamadapt(task: Task, out: Path, kind: str) -> dict[str, object]:
    source, run = task.build(out / "source"), out / kind
    shutil.rmtree(run, ignore_errors=True)
    asked = ["--goal", task.goal, "--tol", f"{task.percent}%", *COMMANDS[kind]]
    try:
        usage = measuring.command("adapt", source, run, *asked)
    except SystemExit as failure:
        print(f"  {kind}: {failure}", flush=True)
        return {}
    result = foamadapt.load(run)
    print(f"  {kind}: {result.cells:,} cells, {usage.processor:.1f} s", flush=True)
    found = {"s": usage.processor, "clock s": usage.seconds, "met": result.status == "converged"}
    if kind == "number":
        return found | {"value": result.goals[0].corrected}
    return found | {
        "value": result.goals[0].value,
        "cells": result.cells,
        "bars": result.history[["corrected", "error_bar"]].dropna().to_numpy().tolist(),
        "checkMesh": _passes(result.case, out / "log.checkMesh") or not _start_passes(source, out),
    }


def _passes(case: Path, log: Path) -> bool:
    process.run(["checkMesh"], case, log)
    return "Mesh OK." in log.read_text()


def _start_passes(source: Path, out: Path) -> bool:
    """An airfoil case has no mesh of its own, and so gives no excuse."""
    if (source / "system" / "blockMeshDict").exists():
        process.run(["blockMesh"], source, out / "log.blockMesh")
    has_mesh = (source / "constant" / "polyMesh").exists()
    return not has_mesh or _passes(source, out / "log.checkMesh.start")


def compare(task: Task, solves: Sequence[Solve], ours: dict[str, dict]) -> dict[str, object]:
    """A study that did not end gives lower bounds: the time of its finished meshes."""

    def error(value: float) -> float:
        return abs(value - task.answer) / task.tolerance

    def until(band: Callable[[Sequence[Solve]], float]) -> Sequence[Solve]:
        starts = (solves[: n + 1] for n in range(len(solves)))
        return next((some for some in starts if band(some) <= task.tolerance), solves)

    row: dict[str, object] = {}
    for kind, band in (("mesh", uniform.mesh_band), ("number", uniform.number_band)):
        if found := ours.get(kind):
            row |= {f"{kind} {key}": found[key] for key in ("s", "clock s", "met")}
            row["error" if kind == "mesh" else "number error"] = error(found["value"])
        if len(used := until(band)) > 1:
            value = used[-1].value if kind == "mesh" else uniform.extrapolated(used)
            seconds = sum(solve.seconds for solve in used)
            row[kind] = seconds / found["s"] if found else math.nan
            row[f"study {kind} s"], row[f"study {kind} cells"] = seconds, used[-1].cells
            row[f"study {kind} error"] = error(value)
            row[f"study {kind} ended"] = band(used) <= task.tolerance
    if found := ours.get("mesh"):
        held = sum(abs(middle - task.answer) <= bar for middle, bar in found["bars"])
        row |= {"cells": found["cells"], "bars": len(found["bars"]), "held": held}
        row["checkMesh"] = found["checkMesh"]
        if len(solves) > 1:
            for name, share in (("equal error", max(row["error"], ANSWER_ERROR)), ("tolerance", 1)):
                cells = uniform.cells_for(share * task.tolerance, solves, task.answer)
                row[name] = cells / found["cells"]
    return row


def summarise(table: pd.DataFrame) -> None:
    for title, columns in TABLES.items():
        shown = table.filter(items=columns).dropna(axis=1, how="all")
        if len(shown.columns):
            print(f"\n{title}\n{shown.to_string(float_format=_short, na_rep='')}")
    print()
    for name in ("equal error", "tolerance", *COMMANDS):
        if name not in table or (rows := table.dropna(subset=name)).empty:
            continue
        kind = "number" if name == "number" else "mesh"
        ended = rows[f"study {kind} ended"].astype(bool)
        if ended.any():
            ratios = rows[name][ended]
            print(
                f"{name}: geometric mean {gmean(ratios):.2f} on {len(ratios)} tasks, "
                f"lowest {ratios.min():.2f} ({ratios.idxmin()})"
            )
        _name("the study ran out of time, so not in the mean", rows[name][~ended])
        _name("foamadapt did not meet the tolerance", rows[name][~rows[f"{kind} met"].astype(bool)])
        if name in COMMANDS:
            lost = (rows[f"study {kind} s"] > 10) & (rows[name] < 1)
            _name("a study of over 10 s is faster", rows[name][lost])
    if "bars" in table:
        print(f"Bars that hold the answer: {table.held.sum():.0f} of {table.bars.sum():.0f}")
        print(
            f"Meshes that fail checkMesh: {', '.join(table.index[table.checkMesh.eq(False)]) or 0}"
        )
    for name, kinds in table.failed[table.failed != ""].items():
        print(f"{name}: foamadapt failed for {kinds}, which the means leave out")


def _short(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 or number.is_integer() else f"{number:.2f}"


def _name(remark: str, ratios: pd.Series) -> None:
    if len(ratios):
        print(f"  {remark}: {', '.join(f'{name} ({x:.2f})' for name, x in ratios.items())}")


def measure(task: Task, options: argparse.Namespace) -> dict[str, object]:
    (out := options.out.resolve() / task.name).mkdir(parents=True, exist_ok=True)
    files = {kind: out / f"{kind}.json" for kind in ("study", *COMMANDS)}
    if options.only in (None, "study") and (options.again or not files["study"].exists()):
        print(f"{task.name}, mesh study", flush=True)
        shutil.rmtree(out / "study", ignore_errors=True)
        files["study"].write_text(json.dumps(run_study(task, out, options.limit), indent=1))
    for kind in COMMANDS:
        if options.only in (None, "foamadapt", kind):
            print(f"{task.name}, foamadapt", flush=True)
            files[kind].write_text(json.dumps(run_foamadapt(task, out, kind)))
    kept = {kind: json.loads(path.read_text()) for kind, path in files.items() if path.exists()}
    solves = [Solve(**solve) for solve in kept.pop("study", [])]
    failed = " and ".join(kind for kind, found in kept.items() if not found)
    return compare(task, solves, kept) | {"failed": failed}


def main() -> None:
    named = {task.name: (task,) for some in SETS.values() for task in some} | SETS
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path)
    parser.add_argument("tasks", nargs="*", default=["unseen"], help=", ".join(named))
    parser.add_argument(
        "--only",
        choices=["study", "foamadapt", *COMMANDS, "table"],
        help="mesh and number are foamadapt's two commands; table runs nothing",
    )
    parser.add_argument("--again", action="store_true", help="repeat the studies that OUT holds")
    parser.add_argument("--limit", type=float, default=600, help="seconds for each study")
    options = parser.parse_args()
    if unknown := set(options.tasks) - set(named):
        parser.error(f"there is no {', '.join(sorted(unknown))}. Choose from {', '.join(named)}.")
    chosen = [task for name in options.tasks for task in named[name]]

    if options.only != "table":
        build.kernel(), build.core_library(), build.linear_library()
        if any(task.name == "diamond" for task in chosen):
            build.gas_library(2, 0)
    measuring.keep_to_one_core()
    table = pd.DataFrame.from_dict({task.name: measure(task, options) for task in chosen}, "index")
    table.to_csv(options.out / "table.csv", index_label="task")
    summarise(table)


if __name__ == "__main__":
    main()
