"""What a steady run publishes: result.json, and a row of history.csv for each cycle."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from foamadapt.analysis import messages
from foamadapt.analysis.cycle import Cycle
from foamadapt.commands.lifecycle import Findings
from foamadapt.parametric import records, stopping
from foamadapt.runs import result
from foamadapt.runs.result import GoalResult
from foamadapt.runs.settings import Settings

STAGES = ("mesh", "solve", "estimate")
_ESTIMATE_COLUMNS = (
    "corrected",
    "error_bar",
    "iteration_error",
    "refined_value",
    "twice_refined_value",
    "too_coarse",
    "short_cut",
)


def findings(cycles: Sequence[Cycle], settings: Settings) -> Findings:
    rows = [_row(done, settings) for done in cycles]
    tables: dict[str, result.Table] = {result.HISTORY: rows}
    if not cycles:
        empty = {"cells": 0, "cycles": 0, "goals": [], "notes": [], "solver": None, "y_plus": {}}
        return empty, tables
    last = cycles[-1]
    record: dict[str, Any] = {
        "cells": last.cells,
        "cycles": len(cycles),
        "goals": [asdict(goal) for goal in _goals(last, settings)],
        "notes": [*last.mesh_notes, *last.notes, *messages.approximations(cycles)],
        "solver": last.solver,
        "y_plus": _y_plus(last),
    }
    if last.comparisons:
        record["estimators"] = [asdict(comparison) for comparison in last.comparisons]
    if ensemble := last.ensemble:
        record["range"] = records.record(cycles, settings)
        record["notes"] += records.failures(record["range"])
        tables[result.CONDITIONS] = records.table(ensemble.names, ensemble.samples, settings.goal)
    return record, tables


def _goals(last: Cycle, settings: Settings) -> list[GoalResult]:
    if not last.estimates:
        pairs = zip(settings.goal, last.values, strict=True)
        return [GoalResult(name, value, None, None, None, False) for name, value in pairs]
    of_range = stopping.tolerances(last.ensemble, settings) if last.ensemble else []
    return [
        GoalResult(
            name,
            goal.value,
            goal.corrected,
            goal.error_bar,
            (of_range[i] if of_range else settings.tolerance(i, goal.corrected))
            if settings.tol
            else None,
            goal.too_coarse,
            short_cut=goal.short_cut,
            no_limit=goal.no_limit,
            terms=goal.terms,
            order=goal.order,
            evidence=asdict(goal.evidence) if goal.evidence else None,
        )
        for i, (name, goal) in enumerate(zip(settings.goal, last.estimates, strict=True))
    ]


def _y_plus(done: Cycle) -> dict[str, dict[str, float]]:
    keys = ("min", "mean", "max")
    return {patch: dict(zip(keys, found, strict=True)) for patch, found in done.y_plus.items()}


def _row(done: Cycle, settings: Settings) -> dict[str, Any]:
    """The first goal's columns have plain names. The second's end in _2, and so on."""
    row: dict[str, Any] = {"cycle": done.number, "cells": done.cells}
    for i, name in enumerate(settings.goal):
        columns: dict[str, Any] = {"goal": name, "value": done.values[i]}
        if done.estimates:
            columns |= {key: getattr(done.estimates[i], key) for key in _ESTIMATE_COLUMNS}
            columns["predicted_error"] = done.predicted[i] if done.predicted else None
        row |= {f"{key}_{i + 1}" if i else key: value for key, value in columns.items()}
    if done.ensemble:
        row |= records.columns(done.ensemble, settings)
    row |= {"max_level": done.max_level, "solver": done.solver, "residual": done.residual}
    for patch, found in _y_plus(done).items():
        row |= {f"y_plus_{key}:{patch}": value for key, value in found.items()}
    row["cost"] = done.cost
    row["seconds"] = round(sum(done.seconds.values()), 3)
    return row | {f"seconds_{stage}": round(done.seconds.get(stage, 0), 3) for stage in STAGES}
