"""Charts, drawn with Pillow. Matplotlib would take longer over them than a small case's solve."""

import base64
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from PIL import Image, ImageDraw, ImageFont

from foamadapt.foam.polymesh import Floats

WIDTH = 1080  # pixels, as are all lengths here
LEFT, RIGHT, BELOW, ABOVE = 120, 24, 64, 30  # round a chart
BLUE, ORANGE, GREEN, RED = "#1f5fa8", "#d9771e", "#3d8f5b", "#b83232"

_DOTS = 2  # along a pixel, which smooths what is drawn inside a panel
_TICK, _ROW, _KEY = 6, 24, 44  # a legend has rows, each with a key before its label
_DASHES = {"--": (10, 5), ":": (3, 4)}
_CORNERS: dict[str, list[tuple[float, float]]] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "^": [(0, -1.2), (1.1, 1), (-1.1, 1)],
}


@dataclass(frozen=True)
class Axis:
    """Runs from `low` to `high`, which may be the smaller. `ticks` replace the round numbers."""

    low: float
    high: float
    label: str = ""
    log: bool = False
    ticks: Sequence[float] | None = None
    spell: Callable[[float], str] | None = None

    @classmethod
    def round(cls, values: ArrayLike, label: str = "", log: bool = False) -> Self:
        """Hold the finite values, with a margin. It is logarithmic only if they are positive."""
        numbers = np.ravel(values)[np.isfinite(np.ravel(values))]
        low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0, 0)
        if log and low > 0:
            margin = max((high / low) ** 0.05, 1.6)
            return cls(low / margin, high * margin, label, True)
        margin = max(0.06 * (high - low), 1e-9 * abs(high)) if high > low else 0.05 * abs(high)
        return cls(low - (margin or 1), high + (margin or 1), label)

    def fractions(self, values: ArrayLike) -> Floats:
        scale: Any = np.log if self.log else np.asarray
        with np.errstate(all="ignore"):
            low, high, scaled = (scale(np.asarray(x, float)) for x in (self.low, self.high, values))
            return np.asarray((scaled - low) / (high - low))

    def marks(self, most: int) -> list[tuple[float, str]]:
        """Return about `most` ticks or fewer, each as a fraction of the axis and a text."""
        low, high = sorted((self.low, self.high))
        if self.ticks is not None:
            values = list(self.ticks)[:: math.ceil(len(self.ticks) / (2 * most)) or 1]
        elif self.log and high > 4 * low:
            first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
            powers = range(first, last + 1, math.ceil(math.log10(high / low) / most))
            values = [k * 10.0**p for p in powers for k in ((1,) if high > 50 * low else (1, 2, 5))]
        else:
            unit = 10.0 ** math.floor(math.log10((high - low) / most))
            step = next(k * unit for k in (1, 2, 5, 10, 20) if k * unit * most >= high - low)
            values = [k * step for k in range(math.floor(low / step), math.ceil(high / step) + 1)]
        places = zip(self.fractions(values).tolist(), values, strict=True)
        spell = self.spell or "{:.12g}".format
        return [(place, spell(x)) for place, x in places if -1e-6 <= place <= 1 + 1e-6]


@dataclass(frozen=True)
class Style:
    """A `line` is "-", "--" or ":". A `marker` is "o", "s", "^" or "_", of some `radius`."""

    colour: str
    line: str = ""
    marker: str = ""
    hollow: bool = False
    radius: float = 5
    width: float = 2.5


class Panel:
    """The inside of a pair of axes, at `left` and `top` in its picture."""

    def __init__(
        self, box: tuple[float, float, float, float], x: Axis, y: Axis, grid: bool = False
    ) -> None:
        self.left, self.top, self.width, self.height = (max(round(size), 1) for size in box)
        self.x, self.y, self.title, self.labels_right = x, y, "", False
        self.image = Image.new("RGB", (_DOTS * self.width, _DOTS * self.height), "white")
        self.legend: list[tuple[str, Style]] = []
        self.marks = x.marks(max(self.width // 90, 3)), y.marks(max(self.height // 45, 3))
        self._pen = ImageDraw.Draw(self.image, "RGBA")
        self._taken = np.empty((0, 2))  # the pixels that a legend should keep off
        across, down = self.image.size
        for place, _ in self.marks[0] * grid:
            self._pen.line([place * across, 0, place * across, down], "#ebebeb", _DOTS)
        for place, _ in self.marks[1] * grid:
            self._pen.line([0, (1 - place) * down, across, (1 - place) * down], "#ebebeb", _DOTS)

    def dots(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return the places in `image`, with the two coordinates along a new last axis."""
        fractions = np.broadcast_arrays(self.x.fractions(x), 1 - self.y.fractions(y))
        return np.asarray(np.stack(fractions, -1) * self.image.size).clip(-1e6, 1e6)

    def plot(self, x: ArrayLike, y: ArrayLike, style: Style, label: str = "") -> None:
        points = self.dots(x, y).reshape(-1, 2)
        points = points[np.isfinite(points).all(1)]
        _draw(self._pen, points, style)
        if style.line and 1 < len(points) < 100:
            points = np.linspace(points[:-1], points[1:], 20).reshape(-1, 2)
        self._taken = np.vstack([self._taken, points / _DOTS])
        self.legend += [(label, style)] * bool(label)

    def stairs(self, edges: ArrayLike, heights: ArrayLike, style: Style) -> None:
        self.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), style)

    def ranges(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> None:
        """Draw an error bar at each place."""
        for place, *ends in np.broadcast(x, low, high):
            self.plot(place, ends, Style(colour, "-", "_", radius=7, width=2))

    def box(self, x: Sequence[float], y: Sequence[float], colour: str, label: str = "") -> None:
        """Fill a rectangle. A colour such as "#rrggbbaa" lets what is under it show."""
        corners = np.sort(self.dots(x, y), axis=0)
        self._pen.rectangle(corners.ravel().tolist(), colour)
        self.legend += [(label, Style(colour, marker="s", radius=7))] * bool(label)

    def cells(self, outlines: Floats, fills: ArrayLike, edges: ArrayLike) -> None:
        """Draw polygons (cells, corners, 2), with colours (cells, 3) from 0 to 255."""
        shapes = self.dots(outlines[..., 0], outlines[..., 1]).round().astype(int)
        inks = ((np.asarray(x).astype(int) @ [1, 1 << 8, 1 << 16]).tolist() for x in (fills, edges))
        polygon = ImageDraw.Draw(self.image).polygon
        flat = shapes.reshape(-1, 2 * outlines.shape[1]).tolist()
        for shape, fill, edge in zip(flat, *inks, strict=True):
            polygon(shape, fill, edge)

    def free_corner(self, width: float, height: float) -> tuple[float, float]:
        """Return the place in the picture where a legend of this size covers least."""
        spare = np.array([self.width - width - 16, self.height - height - 16])
        corners = 8 + spare * [(1, 0), (0, 0), (1, 1), (0, 1), (1, 0.5), (0, 0.5), (0.5, 0.5)]
        offsets = self._taken[:, None] - corners
        covered = ((offsets > -8) & (offsets < (width + 8, height + 8))).all(2).sum(0)
        left, top = corners[covered.argmin()]
        return self.left + left, self.top + top


class Picture:
    def __init__(self, height: float) -> None:
        self.height, self.panels = round(height), list[Panel]()
        self.legend_outside = False  # at the upper right of the picture

    def add(self, box: tuple[float, float, float, float], x: Axis, y: Axis) -> Panel:
        """The `box` is the left, top, width and height."""
        self.panels.append(Panel(box, x, y))
        return self.panels[-1]

    def chart(
        self, x: Axis, y: Axis, column: tuple[int, int] = (0, 1), row: tuple[int, int] = (0, 1)
    ) -> Panel:
        """Add a panel with a grid, in one of so many equal columns and rows."""
        width = (WIDTH - RIGHT - 200 * self.legend_outside) / column[1]
        height = self.height / row[1]
        box = (
            LEFT + column[0] * width,
            ABOVE + row[0] * height,
            width - LEFT,
            height - ABOVE - BELOW,
        )
        self.panels.append(Panel(box, x, y, grid=True))
        return self.panels[-1]

    def image(self) -> Image.Image:
        image = Image.new("RGB", (WIDTH, self.height), "white")
        for panel in self.panels:
            image.paste(panel.image.reduce(_DOTS), (panel.left, panel.top))
            _frame(image, panel)
            if panel.legend:
                _legend(image, panel, self.legend_outside)
        return image

    def data_url(self) -> str:
        self.image().save(buffer := io.BytesIO(), "png", compress_level=3)
        return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _draw(pen: ImageDraw.ImageDraw, points: Floats, style: Style) -> None:
    width, radius = round(_DOTS * style.width), _DOTS * style.radius
    if style.line == "-" and len(points) > 1:
        pen.line(points.ravel().tolist(), style.colour, width, "curve" if width > 2 else None)
    elif style.line:
        on, off = _DOTS * np.array(_DASHES.get(style.line, (1, 0)))
        for start, end in pairwise(points):
            length = float(np.linalg.norm(end - start))
            for done in np.arange(0, length, on + off):
                ends = start + np.outer([done, min(done + on, length)], (end - start) / length)
                pen.line(ends.ravel().tolist(), style.colour, width)
    fill = None if style.hollow else style.colour
    for x, y in points.tolist() if style.marker else ():
        if style.marker == "_":
            pen.line([x - radius, y, x + radius, y], style.colour, width)
        elif style.marker == "o":
            pen.ellipse([x - radius, y - radius, x + radius, y + radius], fill, style.colour, 3)
        else:
            corners = [(x + radius * i, y + radius * j) for i, j in _CORNERS[style.marker]]
            pen.polygon(corners, fill or "white")
            pen.line([*corners, corners[0]], style.colour, 3)


def _frame(image: Image.Image, panel: Panel) -> None:
    pen, font = ImageDraw.Draw(image), _font()
    left, top = panel.left, panel.top
    right, bottom = left + panel.width, top + panel.height
    pen.rectangle((left - 1, top - 1, right, bottom), outline="black")
    for place, text in panel.marks[0]:
        x = round(left + place * panel.width)
        pen.line((x, bottom, x, bottom + _TICK), "black")
        pen.text((x, bottom + _TICK + 3), text, "black", font, "ma")
    pen.text(((left + right) / 2, bottom + 32), panel.x.label, "black", font, "ma")
    pen.text(((left + right) / 2, top - 6), panel.title, "black", font, "md")
    edge, out, anchor = (right, 1, "lm") if panel.labels_right else (left - 1, -1, "rm")
    for place, text in panel.marks[1]:
        y = round(bottom - place * panel.height)
        pen.line((edge, y, edge + out * _TICK, y), "black")
        pen.text((edge + out * (_TICK + 4), y), text, "black", font, anchor)
    if panel.y.label:
        words = Image.new("L", (math.ceil(font.getlength(panel.y.label)), _ROW))
        ImageDraw.Draw(words).text((0, _ROW / 2), panel.y.label, 255, font, "lm")
        widest = max((font.getlength(text) for _, text in panel.marks[1]), default=0)
        x = round(edge + out * (widest + _TICK + 20) - _ROW / 2)
        corner = min(max(x, 0), WIDTH - _ROW), (top + bottom - words.width) // 2
        image.paste("black", corner, words.rotate(90, expand=True))


def _legend(image: Image.Image, panel: Panel, outside: bool) -> None:
    font, height = _font(), _ROW * len(panel.legend)
    width = _KEY + max(font.getlength(label) for label, _ in panel.legend)
    beside = panel.left + panel.width + 12, panel.top
    left, top = beside if outside else panel.free_corner(width, height)
    keys = Image.new("RGBA", (_DOTS * _KEY, _DOTS * height))
    for row, (label, style) in enumerate(panel.legend):
        middle, pen = _ROW * (row + 0.5), ImageDraw.Draw(keys)
        ends = _DOTS * np.array([(2, middle), (_KEY - 10, middle)])
        _draw(pen, ends, Style(style.colour, style.line, width=style.width))
        _draw(pen, ends.mean(0, keepdims=True), style)
        ImageDraw.Draw(image).text((left + _KEY, top + middle), label, "black", font, "lm")
    keys = keys.reduce(_DOTS)
    image.paste(keys, (round(left), round(top)), keys)


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Matplotlib's font has more scripts than Pillow's, and is found without importing it."""
    spec = find_spec("matplotlib")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    path = folder / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    if not path.is_file():
        return ImageFont.load_default(16)
    return ImageFont.truetype(path, 16, layout_engine=ImageFont.Layout.BASIC)
