"""The report's pictures."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from foamadapt.foam.polymesh import Floats
from foamadapt.study.cycle import Arrays, Cycle
from foamadapt.study.folder import STAGES

Window = tuple[float, float, float, float]

_WIDTH = 9.0
_BLUE, _ORANGE, _GREEN = "#1f5fa8", "#d9771e", "#3d8f5b"


def data_url(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=120, pil_kwargs={"compress_level": 4})
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def convergence(cycles: Sequence[Cycle], goal: int, tolerance: float | None) -> Figure:
    """The goal with its bars against cells, and beside it the bound on the error."""
    cells = [done.cells for done in cycles]
    found = [done.estimates[goal] for done in cycles]
    figure = Figure((_WIDTH, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(cells, [g.value for g in found], "o-", color=_ORANGE, label="value")
    left.errorbar(
        cells,
        [g.corrected for g in found],
        [g.error_bar for g in found],
        fmt="s",
        color=_BLUE,
        capsize=4,
        label="corrected ± bar",
    )
    left.ticklabel_format(axis="y", useOffset=False)
    right.plot(cells, [g.bound for g in found], "o-", color=_ORANGE, label="most error of value")
    right.plot(cells, [g.error_bar for g in found], "s-", color=_BLUE, label="bar")
    if all(g.error_bar > 0 for g in found):
        right.set_yscale("log")
    if tolerance:
        best = found[-1].corrected
        left.axhspan(best - tolerance, best + tolerance, color=_GREEN, alpha=0.15, lw=0)
        right.axhline(tolerance, color=_GREEN, ls="--", label="tolerance")
    for axes in (left, right):
        axes.set(xscale="log", xlabel="cells", xlim=(cells[0] / 1.5, cells[-1] * 1.5))
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
        axes.legend(frameon=False)
    return figure


def timing(cycles: Sequence[Cycle]) -> Figure:
    figure = Figure((_WIDTH, 1.2 + 0.25 * len(cycles)), layout="constrained")
    axes = figure.subplots()
    start = np.zeros(len(cycles))
    for stage, colour in zip(STAGES, (_GREEN, _ORANGE, _BLUE), strict=True):
        seconds = [done.seconds.get(stage, 0) for done in cycles]
        axes.barh(range(len(cycles)), seconds, left=start, color=colour, label=stage)
        start += seconds
    axes.set(xlabel="seconds", ylabel="cycle", yticks=range(len(cycles)))
    axes.invert_yaxis()
    figure.legend(frameon=False, loc="outside right upper")
    return figure


def windows(arrays: Arrays) -> list[Window]:
    """Return the whole domain and, if most cells crowd into a small part of it, that part."""
    corners = arrays["corners"]
    low, high = corners.min(0), corners.max(0)
    near, far = np.quantile(corners, [0.12, 0.88], axis=0)
    middle, half = (near + far) / 2, 0.75 * (far - near)
    half = np.maximum(half, [half[1], half[0] / 3])
    near, far = np.maximum(middle - half, low), np.minimum(middle + half, high)
    boxes = (
        [(low, high), (near, far)] if np.prod((far - near) / (high - low)) < 0.4 else [(low, high)]
    )
    return [(a[0], b[0], a[1], b[1]) for a, b in boxes]


def mesh(arrays: Arrays, views: Sequence[Window], deepest: int) -> Figure:
    palette = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.6, deepest + 1)))
    norm = Normalize(-0.5, deepest + 0.5)
    style = {"cmap": palette, "norm": norm, "edgecolors": "#1b2733", "linewidths": 0.18}
    return _cell_map(arrays, arrays["level"], views, "level", style, range(deepest + 1))


def magnitude(arrays: Arrays, values: Floats, views: Sequence[Window], label: str) -> Figure:
    """A map of non-negative cell values, over four orders of magnitude."""
    top = values.max()
    norm = LogNorm(max(top * 1e-4, values.min()), top, clip=True) if top > 0 else Normalize(0, 1)
    style = {"cmap": "magma", "norm": norm, "edgecolors": "face", "linewidths": 0.2}
    return _cell_map(arrays, np.maximum(values, top * 1e-4), views, label, style, None)


def _cell_map(
    arrays: Arrays,
    values: Floats,
    views: Sequence[Window],
    label: str,
    style: dict[str, Any],
    ticks: Sequence[int] | None,
) -> Figure:
    offsets, corners = arrays["offsets"], arrays["corners"]
    # Short outlines repeat their last corner: one array draws much faster than a list of them.
    sizes = np.diff(offsets)
    outlines = corners[offsets[:-1, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)]
    heights = [min(0.82 * _WIDTH * (y1 - y0) / (x1 - x0), 5) + 0.4 for x0, x1, y0, y1 in views]
    figure = Figure((_WIDTH, max(sum(heights), 1.6)), layout="constrained")
    panels = figure.subplots(len(views), squeeze=False, height_ratios=heights)[:, 0]
    for axes, view in zip(panels, views, strict=True):
        cells = PolyCollection(outlines, array=values, **style)
        axes.add_collection(cells, autolim=False)
        axes.axis(view)
        axes.set_aspect("equal")
    figure.colorbar(cells, ax=panels, label=label, ticks=ticks, fraction=0.03, aspect=30)
    return figure
