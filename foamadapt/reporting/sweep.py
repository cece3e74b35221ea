"""The part of a report that is about a range of conditions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.ensemble import Ensemble
from foamadapt.parametric import records
from foamadapt.reporting import figures, maps
from foamadapt.reporting.figures import BLUE, GREEN, ORANGE, WIDTH
from foamadapt.runs.result import GoalResult

_MOST_ENTRIES = 6  # that get a chart
_MOST_ROWS = 200


def contents(
    found: Mapping[str, Any],
    cycles: Sequence[Cycle],
    last: Arrays,
    views: Sequence[maps.View],
    goals: Sequence[GoalResult],
) -> dict[str, Any]:
    ensemble = cycles[-1].ensemble
    assert ensemble is not None
    quantile = f"{100 * found['quantile']:g}% quantile"
    rows = len(last["mean_error"])
    labels = [e["of"] for e in found["errors"]] if "volume_share" not in last else ["the indicator"]
    pictures = [
        (label, kind, figures.data_url(maps.magnitude(last, values, views, kind)))
        for i, label in enumerate(labels[:rows])
        for kind, key in (("mean error", "mean_error"), (f"{quantile} of error", "high_error"))
        for values in [last[key][i] / last.get("volume_share", 1)]
    ]
    table = records.table(ensemble.names, ensemble.samples[:_MOST_ROWS], [g.goal for g in goals])
    table = table.drop(
        columns=[c for c in table if str(c).startswith(("goal", "too_coarse", "notes"))]
    )
    charted: list[tuple[int | None, str]] = [(i, g.goal) for i, g in enumerate(goals)]
    return {
        "sentences": records.sentences(found),
        "charts": [
            (name, figures.data_url(_against_conditions(ensemble, goal, name)))
            for goal, name in charted or [(None, ensemble.field)]
        ],
        "histories": [
            (
                error["of"],
                figures.data_url(_history(cycles, i, found["quantile"], error["tolerance"])),
            )
            for i, error in enumerate(found["errors"])
        ],
        "maps": pictures,
        "per_volume": "volume_share" in last,
        "levels": figures.data_url(maps.levels(last, views)),
        "columns": list(table),
        "rows": [[_cell(x) for x in row] for row in table.itertuples(index=False)],
        "cost": found["cost"],
    }


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.6g}"
    return str(value or "")


def _against_conditions(ensemble: Ensemble, goal: int | None, name: str) -> Figure:
    """A goal with its bars against each entry; with no goal, the interpolation error."""
    entries = ensemble.names[:_MOST_ENTRIES]
    figure = Figure((WIDTH, 0.4 + 2.9 * len(entries)), layout="constrained")
    solved = [s for s in ensemble.samples if not s.failure]
    values = [s.interpolation if goal is None else s.values[goal] for s in solved]
    for i, axes in enumerate(figure.subplots(len(entries), squeeze=False)[:, 0]):
        axes.plot([s.condition[i] for s in solved], values, "o", color=ORANGE, label="on this mesh")
        axes.plot(
            solved[0].condition[i], values[0], "o", ms=12, mfc="none", color=GREEN, label="nominal"
        )
        if goal is not None and (estimated := [s for s in solved if s.estimates]):
            x, found = [s.condition[i] for s in estimated], [s.estimates[goal] for s in estimated]
            middles, bars = [g.corrected for g in found], [g.error_bar for g in found]
            axes.errorbar(x, middles, bars, fmt="_", color=BLUE, capsize=3, label="corrected ± bar")
        for j, failed in enumerate(ensemble.failed):
            axes.axvline(failed.condition[i], color="#b83232", ls=":", label="_" * j + "failed")
        label = f"interpolation error of {name}" if goal is None else name
        axes.set(xlabel=entries[i].replace("$", r"\$"), ylabel=label.replace("$", r"\$"))
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.25)
    figure.axes[0].legend(frameon=False)
    return figure


def _history(
    cycles: Sequence[Cycle], index: int, fraction: float, tolerance: float | None
) -> Figure:
    cells = [done.cells for done in cycles]
    errors = [done.ensemble.errors(fraction)[index] for done in cycles if done.ensemble]
    mean, margin = np.array([(e.mean, e.margin if e.margin < np.inf else 0) for e in errors]).T
    figure = Figure((WIDTH, 3.2), layout="constrained")
    axes = figure.subplots()
    reach = [np.minimum(margin, 0.9 * mean), margin]
    axes.errorbar(
        cells, mean, reach, fmt="o-", color=BLUE, capsize=4, label="mean, with its margin"
    )
    label = f"{100 * fraction:g}% quantile"
    axes.plot(cells, [e.quantile for e in errors], "^:", color=ORANGE, label=label)
    if tolerance:
        axes.axhline(tolerance, color=GREEN, ls="--", label="tolerance")
    axes.set(ylabel="error", yscale="log" if mean.min() > 0 else "linear")
    figures.against_cells(axes, cells)
    return figure
