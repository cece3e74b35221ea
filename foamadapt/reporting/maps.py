"""Pictures of cell values, on the plane cuts that a cycle has stored."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.analysis.cycle import Arrays
from foamadapt.foam.polymesh import Floats
from foamadapt.reporting.canvas import BLUE, WIDTH, Axis, Picture, Style

_MOST_SLENDER = 12  # a longer window is drawn stretched
_LEFT, _RIGHT, _BELOW, _ABOVE = 102, 144, 60, 36  # pixels round a map
# Evenly spaced colours, after ColorBrewer's YlGnBu and Matplotlib's magma.
_PALE = ("fbfdd0", "eef8b4", "d6efb3", "aadeb7", "73c8bd", "46b8c3", "2498c1")
_GLOWING = (
    *("000004", "140e36", "3b0f70", "641a80", "8c2981", "b73779"),
    *("de4968", "f7705c", "fe9f6d", "fecf92", "fcfdbf"),
)
_INK, _EDGE = np.array([27, 39, 51]), 0.7  # the cells' edges, and how well they cover


@dataclass(frozen=True)
class Scale:
    """Colours along an axis. If that has ticks, each has one colour."""

    axis: Axis
    palette: Sequence[str]

    def colours(self, values: Floats) -> NDArray[np.uint8]:
        fractions = self.axis.fractions(values)
        if self.axis.ticks is not None:
            fractions = np.round(values) / max(self.axis.ticks[-1], 1)
        channels = np.array([list(bytes.fromhex(colour)) for colour in self.palette]).T
        stops, fractions = np.linspace(0, 1, len(self.palette)), np.nan_to_num(fractions)
        return np.stack([np.interp(fractions, stops, x) for x in channels], -1).astype(np.uint8)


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


def mesh(arrays: Arrays, shown: Sequence[View], deepest: int) -> Picture:
    if arrays["dimension"] == 1:
        return _profile(arrays, None, "cell size")
    if "aspect" in arrays:
        axis = Axis(1, max(arrays["aspect"].max(), 10), "aspect ratio", log=True)
        return _cell_map(arrays, arrays["aspect"], shown, Scale(axis, _PALE), _EDGE)
    return _cell_map(arrays, arrays["level"], shown, level_scale(deepest), _EDGE)


def levels(arrays: Arrays, shown: Sequence[View]) -> Picture:
    """The levels alone, since the edges of fine cells would hide them."""
    if arrays["dimension"] == 1:
        return _profile(arrays, arrays["level"], "level")
    return _cell_map(arrays, arrays["level"], shown, level_scale(int(arrays["level"].max())))


def level_scale(deepest: int) -> Scale:
    return Scale(Axis(-0.5, deepest + 0.5, "level", ticks=range(deepest + 1)), _PALE)


def magnitude(arrays: Arrays, values: Floats, shown: Sequence[View], label: str) -> Picture:
    """A map of non-negative cell values, over four orders of magnitude."""
    top = values[arrays["shown"]].max()
    values = np.maximum(values, top * 1e-4)
    if arrays["dimension"] == 1:
        return _profile(arrays, values, label)
    axis = Axis(0, 1, label)
    if 0 < top < np.inf:
        axis = Axis(min(values.min(), 0.9 * top), top, label, log=True)
    return _cell_map(arrays, values, shown, Scale(axis, _GLOWING))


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


def _profile(arrays: Arrays, values: Floats | None, label: str) -> Picture:
    """Draw the values of a 1D mesh along it, or else the sizes of its cells."""
    shapes = outlines(arrays)
    low, high = shapes.min(1), shapes.max(1)
    along = np.argmax(np.ptp(low, axis=0))
    order = np.argsort(low[:, along])
    edges = np.append(low[order, along], high[:, along].max())
    heights = np.diff(edges) if values is None else values[arrays["shown"][order]]
    picture, x = Picture(290), Axis(edges[0], edges[-1], _names(arrays, 0)[along])
    picture.chart(x, Axis.round(heights, label, log=True)).stairs(edges, heights, Style(BLUE, "-"))
    return picture


def _cell_map(
    arrays: Arrays, values: Floats, shown: Sequence[View], scale: Scale, edge: float = 0
) -> Picture:
    shapes, solid = outlines(arrays), arrays["dimension"] == 3
    tallest, wide = 384 if solid else 600, WIDTH - _LEFT - _RIGHT
    heights = [264 if v.stretched else min(wide * v.shape, tallest) for v in shown]
    picture = Picture(max(sum(heights) + len(shown) * (_ABOVE + _BELOW), 192))
    lows, highs, top = shapes.min(1), shapes.max(1), float(_ABOVE)
    for view, height in zip(shown, heights, strict=True):
        near, far = np.reshape(view.window, (2, 2)).T
        x, y, normal = _names(arrays, view.cut)
        width = wide if view.stretched else height / view.shape
        box = _LEFT + (wide - width) / 2, top, width, height
        panel = picture.add(box, Axis(near[0], far[0], x), Axis(near[1], far[1], y))
        top += _ABOVE + height + _BELOW
        mine = (arrays["cut"] == view.cut) & ((lows <= far) & (highs >= near)).all(1)
        fills = scale.colours(values[arrays["shown"][mine]])
        panel.cells(shapes[mine], fills, (1 - edge) * fills + edge * _INK)
        at = arrays["cut_point"][arrays["cut_normals"][view.cut]]
        words = [f"{normal} = {at:.4g}"] * bool(solid) + ["stretched"] * view.stretched
        panel.title = ", ".join(words)
    height = min(picture.height - _ABOVE - _BELOW, tallest)
    box = WIDTH - _RIGHT + 24, (picture.height + _ABOVE - _BELOW - height) / 2, 18, height
    bar, axis = picture.add(box, Axis(0, 1, ticks=()), scale.axis), scale.axis
    bar.labels_right = True
    steps = (np.geomspace if axis.log else np.linspace)(axis.low, axis.high, 257)
    ends = np.column_stack([steps[:-1], steps[:-1], steps[1:], steps[1:]])
    fills = scale.colours(ends.mean(1))
    bar.cells(np.stack(np.broadcast_arrays([0, 1, 1, 0], ends), -1), fills, fills)
    return picture
