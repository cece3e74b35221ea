"""The report's charts."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullLocator

from foamadapt.analysis.cycle import Cycle
from foamadapt.commands.publishing import STAGES

WIDTH = 9.0
BLUE, ORANGE, GREEN = "#1f5fa8", "#d9771e", "#3d8f5b"
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.95, 0.2, 0.55, 0.25  # inches round a chart
_LEGEND = 1.6


def charts(height: float, columns: int = 1, legend: bool = False) -> tuple[Figure, Any]:
    """Return a figure and its axes, with room on the right for a `legend`.

    The margins are fixed, since Matplotlib's layout engines take longer than the drawing.
    """
    figure, right = Figure((WIDTH, height)), _LEGEND if legend else _RIGHT
    margins = {"left": _LEFT / WIDTH, "right": 1 - right / WIDTH, "wspace": 0.22}
    margins |= {"bottom": _BELOW / height, "top": 1 - _ABOVE / height}
    return figure, figure.subplots(1, columns, gridspec_kw=margins)


def in_decades(axis: Axis, low: float, high: float) -> None:
    """Label a logarithmic axis in plain text, which is set much faster than mathematics."""
    axis.set_major_locator(LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def convergence(cycles: Sequence[Cycle], goal: int, tolerance: float | None) -> Figure:
    """The goal with its bars against cells, and beside it the bound on the error."""
    cells = [done.cells for done in cycles]
    found = [done.estimates[goal] for done in cycles]
    figure, (left, right) = charts(3.6, 2)
    left.plot(cells, [g.value for g in found], "o-", color=ORANGE, label="value")
    left.errorbar(
        cells,
        [g.corrected for g in found],
        [g.error_bar for g in found],
        fmt="s",
        color=BLUE,
        capsize=4,
        label="corrected ± bar",
    )
    if approximate := [(n, g.corrected) for n, g in zip(cells, found, strict=True) if g.short_cut]:
        left.plot(
            *zip(*approximate, strict=True),
            "s",
            color=BLUE,
            mfc="white",
            label="by an approximate adjoint",
        )
    left.ticklabel_format(axis="y", useOffset=False)
    right.plot(cells, [g.bound for g in found], "o-", color=ORANGE, label="most error of value")
    right.plot(cells, [g.error_bar for g in found], "s-", color=BLUE, label="bar")
    if all(g.error_bar > 0 for g in found):
        sizes = [size for g in found for size in (g.error_bar, g.bound, tolerance) if size]
        low, high = min(sizes) / 1.6, max(sizes) * 1.6
        right.set(yscale="log", ylim=(low, high))
        in_decades(right.yaxis, low, high)
    if tolerance:
        best = found[-1].corrected
        left.axhspan(best - tolerance, best + tolerance, color=GREEN, alpha=0.15, lw=0)
        right.axhline(tolerance, color=GREEN, ls="--", label="tolerance")
    for axes in (left, right):
        against_cells(axes, cells)
    return figure


def against_cells(axes: Axes, cells: Sequence[int]) -> None:
    axes.set(xscale="log", xlabel="cells", xlim=(cells[0] / 1.5, cells[-1] * 1.5))
    in_decades(axes.xaxis, cells[0], cells[-1])
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)


def timing(cycles: Sequence[Cycle]) -> Figure:
    figure, axes = charts(1.2 + 0.25 * len(cycles), legend=True)
    start = np.zeros(len(cycles))
    for stage, colour in zip(STAGES, (GREEN, ORANGE, BLUE), strict=True):
        seconds = [done.seconds.get(stage, 0) for done in cycles]
        axes.barh(range(len(cycles)), seconds, left=start, color=colour, label=stage)
        start += seconds
    axes.set(xlabel="seconds", ylabel="cycle", yticks=range(len(cycles)))
    axes.invert_yaxis()
    figure.legend(frameon=False, loc="upper right")
    return figure


def y_plus(cycles: Sequence[Cycle], walls: Sequence[str]) -> Figure:
    """The mean y+ of each wall against the cycle, with its range."""
    figure = Figure((WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    for wall in walls:
        numbers = [done.number for done in cycles if wall in done.y_plus]
        low, mean, high = np.transpose([c.y_plus[wall] for c in cycles if wall in c.y_plus])
        ensemble = np.maximum([mean - low, high - mean], 0)
        # A dollar sign would start mathematics, and a leading underscore hide the label.
        label = " " + wall.replace("$", r"\$")
        axes.errorbar(numbers, mean, ensemble, fmt="o-", capsize=4, label=label)
    if all(found[0] > 0 for done in cycles for found in done.y_plus.values()):
        axes.set_yscale("log")
    axes.set(xlabel="cycle", ylabel="y+", xticks=range(len(cycles)), xlim=(-0.5, len(cycles) - 0.5))
    axes.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside right upper")
    return figure
