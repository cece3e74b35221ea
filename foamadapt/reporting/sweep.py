"""The part of a report that is about a range of conditions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.ensemble import Ensemble
from foamadapt.parametric import records
from foamadapt.reporting import figures, maps
from foamadapt.reporting.canvas import BLUE, GREEN, ORANGE, RED, Axis, Picture, Style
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
        (label, kind, maps.magnitude(last, values, views, kind).data_url())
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
            (name, _against_conditions(ensemble, goal, name).data_url())
            for goal, name in charted or [(None, ensemble.field)]
        ],
        "histories": [
            (
                error["of"],
                _history(cycles, i, found["quantile"], error["tolerance"]).data_url(),
            )
            for i, error in enumerate(found["errors"])
        ],
        "maps": pictures,
        "per_volume": "volume_share" in last,
        "levels": maps.levels(last, views).data_url(),
        "columns": list(table),
        "rows": [[_cell(x) for x in row] for row in table.itertuples(index=False)],
        "cost": found["cost"],
    }


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.6g}"
    return str(value or "")


def _against_conditions(ensemble: Ensemble, goal: int | None, name: str) -> Picture:
    """A goal with its bars against each entry; with no goal, the interpolation error."""
    entries = ensemble.names[:_MOST_ENTRIES]
    picture = Picture(380 * len(entries))
    solved = [s for s in ensemble.samples if not s.failure]
    values = np.array([s.interpolation if goal is None else s.values[goal] for s in solved], float)
    estimated = [] if goal is None else [(s, s.estimates[goal]) for s in solved if s.estimates]
    middles, bars = np.reshape([(g.corrected, g.error_bar) for _, g in estimated], (-1, 2)).T
    label = f"interpolation error of {name}" if goal is None else name
    y = Axis.round([*values, *(middles - bars), *(middles + bars)], label)
    for i, entry in enumerate(entries):
        x = Axis.round([s.condition[i] for s in ensemble.samples], entry)
        panel, places = picture.chart(x, y, row=(i, len(entries))), [s.condition[i] for s in solved]
        panel.plot(places, values, Style(ORANGE, marker="o"), "on this mesh")
        panel.plot(
            places[0], values[0], Style(GREEN, marker="o", hollow=True, radius=10), "nominal"
        )
        if places := [s.condition[i] for s, _ in estimated]:
            panel.ranges(places, middles - bars, middles + bars, BLUE)
            panel.plot(places, middles, Style(BLUE, marker="_"), "corrected ± bar")
        for j, failed in enumerate(ensemble.failed):
            panel.plot(failed.condition[i], (y.low, y.high), Style(RED, ":"), "" if j else "failed")
        if i:
            panel.legend.clear()
    return picture


def _history(
    cycles: Sequence[Cycle], index: int, fraction: float, tolerance: float | None
) -> Picture:
    cells = [done.cells for done in cycles]
    errors = [done.ensemble.errors(fraction)[index] for done in cycles if done.ensemble]
    mean, margin = np.array([(e.mean, e.margin if e.margin < np.inf else 0) for e in errors]).T
    low, quantiles = mean - np.minimum(margin, 0.9 * mean), [e.quantile for e in errors]
    picture, x = Picture(384), figures.cells_axis(cells)
    every = [*low, *(mean + margin), *quantiles, tolerance or mean[0]]
    panel = picture.chart(x, Axis.round(every, "error", log=True))
    panel.ranges(cells, low, mean + margin, BLUE)
    panel.plot(cells, mean, Style(BLUE, "-", "o"), "mean, with its margin")
    panel.plot(cells, quantiles, Style(ORANGE, ":", "^"), f"{100 * fraction:g}% quantile")
    if tolerance:
        panel.plot((x.low, x.high), tolerance, Style(GREEN, "--"), "tolerance")
    return picture
