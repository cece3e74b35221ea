"""Runs of problems with known answers, and how well their bars hold those."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

import foamadapt
from benchmarks.problems import Problem
from foamadapt.analysis import cycle
from foamadapt.estimation.estimates import GoalEstimate


@dataclass(frozen=True)
class Run:
    """`adapt` for all of a problem's goals at once, with these `options`.

    The `estimator` "none" is simpleFoam under another name, which is to foamadapt a user's solver.
    """

    problem: Problem
    estimator: str
    options: Mapping[str, object]

    @property
    def name(self) -> str:
        return f"{self.problem.name}.{self.estimator}"


def perform(out: Path, runs: Iterable[Run]) -> Iterator[tuple[dict[str, object], GoalEstimate]]:
    """Make the runs that have not ended in `out`. Yield each goal of each cycle, with labels."""
    programs = out.resolve() / "bin"
    programs.mkdir(parents=True, exist_ok=True)
    if not (programs / "ownSolver").exists():
        (programs / "ownSolver").symlink_to(shutil.which("simpleFoam"))
    os.environ["PATH"] += f":{programs}"
    for run in runs:
        ended = out / f"{run.name}.ended"
        if not ended.exists():
            ended.write_text(_adapt(run, out))
            print(f"{run.name}: {ended.read_text()}", flush=True)
        records = sorted((out / run.name).glob("cycles/[0-9][0-9][0-9]/cycle.json"))
        for done in (cycle.load(record.parent) for record in records):
            warned = any("this bar does not hold" in note for note in done.notes)
            for (goal, truth), found in zip(
                run.problem.truths.items(), done.estimates, strict=True
            ):
                labels = {"problem": run.problem.name, "estimator": run.estimator, "goal": goal}
                yield labels | {"cells": done.cells, "truth": truth, "warned": warned}, found


def _adapt(run: Run, out: Path) -> str:
    case, goals = out / "cases" / run.name, list(run.problem.truths)
    shutil.rmtree(case, ignore_errors=True)
    run.problem.build(case)
    if run.estimator == "none":
        control = case / "system" / "controlDict"
        control.write_text(control.read_text().replace(" simpleFoam;", " ownSolver;"))
    try:
        return foamadapt.adapt(case, goals, out=out / run.name, resume=True, **run.options).status
    except foamadapt.SolverError as error:
        return f"failed: {error}"


def outcome(goal: GoalEstimate, truth: float) -> dict[str, object]:
    errors = {"error": abs(goal.value - truth), "miss": abs(goal.corrected - truth)}
    return errors | {
        "error_bar": goal.error_bar,
        "too_coarse": goal.too_coarse,
        "kind": _kind(goal),
    }


def _kind(goal: GoalEstimate) -> str:
    """Name the formula that a bar comes from."""
    found = goal.evidence
    if found.adjoint == "none" or goal.short_cut:
        return "approximate adjoint" if goal.short_cut else "no adjoint"
    meshes = "three meshes" if len(found.values) == 3 else "two meshes"
    return "compressible, " * found.shocks + (meshes if found.nested else "remeshed")


def report(cycles: pd.DataFrame) -> None:
    """Print `outcome`s by kind, and each miss. Width and miss are over the true error."""
    cycles = cycles.assign(
        held=cycles.miss <= cycles.error_bar, flagged=cycles.too_coarse | (cycles.warned > 0)
    )

    def summary(rows: pd.DataFrame) -> dict[str, object]:
        return {
            "bars": len(rows),
            "held": rows.held.sum(),
            "flagged": rows.flagged.sum(),
            "missed unflagged": (~rows.held & ~rows.flagged).sum(),
            "width": f"{gmean(2 * rows.error_bar / rows.error):.2f}",
            "miss": f"{gmean(rows.miss / rows.error):.2f}",
        }

    groups = {**dict(list(cycles.groupby("kind"))), "all": cycles}
    print(pd.DataFrame({name: summary(rows) for name, rows in groups.items()}).T.to_string())
    missed = cycles[~cycles.held].assign(times=cycles.miss / cycles.error_bar)
    print(missed[["problem", "goal", "cells", "kind", "flagged", "times"]].dropna().to_string())
