"""The report's charts."""

import base64
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from foamadapt.study.cycle import Cycle
from foamadapt.study.folder import STAGES

WIDTH = 9.0
BLUE, ORANGE, GREEN = "#1f5fa8", "#d9771e", "#3d8f5b"


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def convergence(cycles: Sequence[Cycle], goal: int, tolerance: float | None) -> Figure:
    """The goal with its bars against cells, and beside it the bound on the error."""
    cells = [done.cells for done in cycles]
    found = [done.estimates[goal] for done in cycles]
    figure = Figure((WIDTH, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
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
    if rough := [(n, g.corrected) for n, g in zip(cells, found, strict=True) if g.short_cut]:
        left.plot(*zip(*rough, strict=True), "s", color=BLUE, mfc="white", label="by a short cut")
    left.ticklabel_format(axis="y", useOffset=False)
    right.plot(cells, [g.bound for g in found], "o-", color=ORANGE, label="most error of value")
    right.plot(cells, [g.error_bar for g in found], "s-", color=BLUE, label="bar")
    if all(g.error_bar > 0 for g in found):
        right.set_yscale("log")
    if tolerance:
        best = found[-1].corrected
        left.axhspan(best - tolerance, best + tolerance, color=GREEN, alpha=0.15, lw=0)
        right.axhline(tolerance, color=GREEN, ls="--", label="tolerance")
    for axes in (left, right):
        against_cells(axes, cells)
    return figure


def against_cells(axes: Axes, cells: Sequence[int]) -> None:
    axes.set(xscale="log", xlabel="cells", xlim=(cells[0] / 1.5, cells[-1] * 1.5))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.legend(frameon=False)


def timing(cycles: Sequence[Cycle]) -> Figure:
    figure = Figure((WIDTH, 1.2 + 0.25 * len(cycles)), layout="constrained")
    axes = figure.subplots()
    start = np.zeros(len(cycles))
    for stage, colour in zip(STAGES, (GREEN, ORANGE, BLUE), strict=True):
        seconds = [done.seconds.get(stage, 0) for done in cycles]
        axes.barh(range(len(cycles)), seconds, left=start, color=colour, label=stage)
        start += seconds
    axes.set(xlabel="seconds", ylabel="cycle", yticks=range(len(cycles)))
    axes.invert_yaxis()
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def y_plus(cycles: Sequence[Cycle], walls: Sequence[str]) -> Figure:
    """The mean y+ of each wall against the cycle, with its range."""
    figure = Figure((WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    for wall in walls:
        numbers = [done.number for done in cycles if wall in done.y_plus]
        low, mean, high = np.transpose([c.y_plus[wall] for c in cycles if wall in c.y_plus])
        spread = np.maximum([mean - low, high - mean], 0)
        # A dollar sign would start mathematics, and a leading underscore hide the label.
        label = " " + wall.replace("$", r"\$")
        axes.errorbar(numbers, mean, spread, fmt="o-", capsize=4, label=label)
    if all(found[0] > 0 for done in cycles for found in done.y_plus.values()):
        axes.set_yscale("log")
    axes.set(xlabel="cycle", ylabel="y+", xticks=range(len(cycles)), xlim=(-0.5, len(cycles) - 0.5))
    axes.grid(alpha=0.25)
    figure.legend(frameon=False, loc="outside right upper")
    return figure
