"""The baseline of one mesh for each condition: a run of its own for each, in DIR/each."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from foamadapt.analysis import cycle
from foamadapt.analysis.ensemble import Sample
from foamadapt.errors import FoamadaptError
from foamadapt.parametric import records
from foamadapt.parametric.sweep import Sweep
from foamadapt.runs import atomic, result
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.result import Ending
from foamadapt.sampling.conditions import describe

Adapt = Callable[[Mapping[str, Any]], object]
"""Runs the same problem with other options."""


def run(sweep: Sweep, adapt: Adapt, first: Ending) -> Ending:
    """Write DIR/each.csv. `first` is how the nominal condition's run ended."""
    settings, pool, names = sweep.settings, sweep.pool, sweep.conditions.names
    _, points, weights = replace(sweep, settings=replace(settings, aggregate="mean")).draw(0)
    home = sweep.folder.path.absolute() / "each"
    options = dict(sweep.folder.provenance()["settings"], aggregate="mean", samples=0, workers=0)
    options["goal"] = settings.goal or "none"
    failures: dict[int, str] = {}
    sent = 0
    while len(failures) < len(points):
        while sent < len(points) and pool.busy < pool.room():
            own = {"nominal": points[sent].tolist(), "out": home / f"{sent:04d}", "resume": True}
            pool.submit(sent, _adapt, adapt, options | own)
            sent += 1
        failures |= pool.finished()

    samples, runs = [], []
    for i, (point, weight) in enumerate(zip(points.tolist(), weights.tolist(), strict=True)):
        cycles = cycle.load_all(RunFolder(home / f"{i:04d}"))
        last = cycles[-1].ensemble if cycles else None
        unmet = failures[i] == "budget"
        sample = last.nominal if last else Sample(tuple(point))
        spent = sum(sum(done.seconds.values()) for done in cycles)
        failure = "" if unmet else failures[i]
        samples.append(replace(sample, weight=weight, seconds=(spent,), failure=failure))
        runs.append(
            {"cells": cycles[-1].cells if cycles else 0, "budget": unmet, "run": f"{i:04d}"}
        )
    if not samples:
        return first
    import pandas as pd

    table = records.table(names, samples, settings.goal).join(pd.DataFrame(runs))
    atomic.write_text(sweep.folder.path / "each.csv", table.to_csv(index=False))
    text = (
        f"{len(samples)} conditions each have a mesh of their own, with {table.cells.mean():,.0f} "
        f"cells and {table.seconds.mean():.2g} s on average; see each.csv."
    )
    if failed := [s for s in samples if s.failure]:
        where = describe(names, failed[0].condition)
        return Ending(
            "failed", f"{text} {len(failed)} failed, such as {where}: {failed[0].failure}"
        )
    if table.budget.any():
        return Ending("budget", f"{text} A budget ended {table.budget.sum()} of them.")
    return Ending(first.status, f"{first.message} {text}")


def _adapt(adapt: Adapt, options: Mapping[str, Any]) -> str:
    """Return why the run failed, or "budget", or nothing."""
    try:
        adapt(options)
    except FoamadaptError as error:
        return str(error)
    return "budget" if result.read(Path(options["out"])).status == "budget" else ""
