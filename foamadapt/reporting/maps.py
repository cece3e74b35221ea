"""Pictures of cell values, on the plane cuts that a cycle has stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from foamadapt.analysis.cycle import Arrays
from foamadapt.foam.polymesh import Floats
from foamadapt.reporting.figures import WIDTH, in_decades

_MOST_SLENDER = 12  # a longer window is drawn stretched
_LEFT, _RIGHT, _BELOW, _ABOVE = 0.85, 1.2, 0.5, 0.3  # inches round a map


@dataclass(frozen=True)
class View:
    """A window (left, right, bottom, top) on one cut."""

    cut: int
    window: tuple[float, float, float, float]

    @property
    def shape(self) -> float:
        left, right, bottom, top = self.window
        return (top - bottom) / (right - left)

    @property
    def stretched(self) -> bool:
        return not 1 / _MOST_SLENDER < self.shape < _MOST_SLENDER


def views(arrays: Arrays) -> list[View]:
    """Return the whole first cut, and of each cut the part into which most cells crowd."""
    found: list[View] = []
    cut_of = np.repeat(arrays["cut"], np.diff(arrays["offsets"]))
    for cut in np.unique(cut_of).tolist():
        corners = arrays["corners"][cut_of == cut]
        low, high = corners.min(0), corners.max(0)
        near, far = np.quantile(corners, [0.12, 0.88], axis=0)
        middle, half = (near + far) / 2, 0.75 * (far - near)
        sizes = np.ptp(outlines(arrays)[arrays["cut"] == cut], axis=1)
        flatness = np.median(sizes / sizes.max(1, keepdims=True).clip(1e-300), axis=0)
        if flatness.min() < 1 / _MOST_SLENDER:  # most cells lie in a boundary layer
            thin = np.argmin(flatness)
            first, last = np.quantile(corners[:, thin], [0.3, 0.7])
            middle[thin], half[thin] = (first + last) / 2, last - first
        else:
            half = np.maximum(half, [half[1], half[0] / 3])
        near, far = np.maximum(middle - half, low), np.minimum(middle + half, high)
        crowded = 0 < np.prod((far - near) / (high - low)) < 0.4
        boxes = [(low, high)] * (not crowded or not found) + [(near, far)] * bool(crowded)
        found += [View(cut, (a[0], b[0], a[1], b[1])) for a, b in boxes]
    return found


def mesh(arrays: Arrays, shown: Sequence[View], deepest: int) -> Figure:
    if arrays["dimension"] == 1:
        return _profile(arrays, None, "cell size")
    style = level_style(deepest)
    if "aspect" in arrays:
        norm = LogNorm(1, max(arrays["aspect"].max(), 10))
        style = level_style(255) | {"norm": norm}
        return _cell_map(arrays, arrays["aspect"], shown, "aspect ratio", style, None)
    return _cell_map(arrays, arrays["level"], shown, "level", style, range(deepest + 1))


def levels(arrays: Arrays, shown: Sequence[View]) -> Figure:
    """The levels alone, since the edges of fine cells would hide them."""
    if arrays["dimension"] == 1:
        return _profile(arrays, arrays["level"], "level")
    deepest = int(arrays["level"].max())
    style = level_style(deepest) | {"edgecolors": "face"}
    return _cell_map(arrays, arrays["level"], shown, "level", style, range(deepest + 1))


def level_style(deepest: int) -> dict[str, Any]:
    palette = ListedColormap(colormaps["YlGnBu"](np.linspace(0.03, 0.6, deepest + 1)))
    norm = Normalize(-0.5, deepest + 0.5)
    return {"cmap": palette, "norm": norm, "edgecolors": "#1b2733", "linewidths": 0.18}


def magnitude(arrays: Arrays, values: Floats, shown: Sequence[View], label: str) -> Figure:
    """A map of non-negative cell values, over four orders of magnitude."""
    top = values[arrays["shown"]].max()
    values = np.maximum(values, top * 1e-4)
    if arrays["dimension"] == 1:
        return _profile(arrays, values, label)
    norm = LogNorm(values.min(), top, clip=True) if top > 0 else Normalize(0, 1)
    style = {"cmap": "magma", "norm": norm, "edgecolors": "face", "linewidths": 0.2}
    return _cell_map(arrays, values, shown, label, style, None)


def outlines(arrays: Arrays) -> Any:
    """Short outlines repeat their last corner: one array draws much faster than a list of them."""
    offsets = arrays["offsets"]
    sizes = np.diff(offsets)
    places = offsets[:-1, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)
    return arrays["corners"][places]


def _names(arrays: Arrays, cut: int) -> list[str]:
    """Return the names of a cut's two axes, and of its normal."""
    normal = "xyz"[arrays["cut_normals"][cut]]
    return [*"xyz".replace(normal, ""), normal]


def _profile(arrays: Arrays, values: Floats | None, label: str) -> Figure:
    """Draw the values of a 1D mesh along it, or else the sizes of its cells."""
    shapes = outlines(arrays)
    low, high = shapes.min(1), shapes.max(1)
    along = np.argmax(np.ptp(low, axis=0))
    order = np.argsort(low[:, along])
    edges = np.append(low[order, along], high[:, along].max())
    heights = np.diff(edges) if values is None else values[arrays["shown"][order]]
    figure = Figure((WIDTH, 2.4), layout="constrained")
    axes = figure.subplots()
    axes.stairs(heights, edges, baseline=None, linewidth=1.5)
    scale = "log" if heights.min() > 0 else "linear"
    axes.set(xlabel=_names(arrays, 0)[along], ylabel=label, yscale=scale)
    axes.grid(alpha=0.25)
    return figure


def _cell_map(
    arrays: Arrays,
    values: Floats,
    shown: Sequence[View],
    label: str,
    style: dict[str, Any],
    ticks: Sequence[int] | None,
) -> Figure:
    shapes, solid = outlines(arrays), arrays["dimension"] == 3
    tallest, wide = 3.2 if solid else 5, WIDTH - _LEFT - _RIGHT
    heights = [2.2 if v.stretched else min(wide * v.shape, tallest) for v in shown]
    figure = Figure((WIDTH, max(sum(heights) + len(shown) * (_ABOVE + _BELOW), 1.6)))
    inch, top = 1 / figure.get_size_inches(), figure.get_figheight()

    def place(left: float, bottom: float, width: float, height: float) -> Axes:
        return figure.add_axes(tuple(np.tile(inch, 2) * (left, bottom, width, height)))

    lows, highs = shapes.min(1), shapes.max(1)
    for view, height in zip(shown, heights, strict=True):
        axes = place(_LEFT, top - _ABOVE - height, wide, height)
        top -= _ABOVE + height + _BELOW
        near, far = np.reshape(view.window, (2, 2)).T
        mine = (arrays["cut"] == view.cut) & ((lows <= far) & (highs >= near)).all(1)
        cells = PolyCollection(shapes[mine], array=values[arrays["shown"][mine]], **style)
        axes.add_collection(cells, autolim=False)
        axes.axis(view.window)
        x, y, normal = _names(arrays, view.cut)
        axes.set(xlabel=x, ylabel=y, aspect="auto" if view.stretched else "equal")
        at = arrays["cut_point"][arrays["cut_normals"][view.cut]]
        words = [f"{normal} = {at:.4g}"] * bool(solid) + ["stretched"] * view.stretched
        axes.set_title(", ".join(words), fontsize="medium", y=1)
    height = min(figure.get_figheight() - _ABOVE - _BELOW, tallest)
    bottom = (figure.get_figheight() + _BELOW - _ABOVE - height) / 2
    scale = place(WIDTH - _RIGHT + 0.2, bottom, 0.15, height)
    figure.colorbar(cells, scale, label=label, ticks=ticks)
    if isinstance(norm := style["norm"], LogNorm):
        in_decades(scale.yaxis, norm.vmin or 1, norm.vmax or 1)
    return figure
