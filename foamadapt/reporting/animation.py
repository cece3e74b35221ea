"""The mesh and the flow of a transient run, as a GIF."""

import base64
import io
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image, ImageDraw

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.reporting import maps
from foamadapt.unsteady.frames import Frame

_INCHES, _DPI = 9.0, 110
_DOTS = 2  # along a pixel
_WHITE = (255, 255, 255)
_EDGE = 0.45  # of a cell's brightness
_MILLISECONDS = 150
_LAST_MILLISECONDS = 1000


def data_url(frames: Sequence[Frame], normal: int, label: str, deepest: int) -> str:
    """Matplotlib draws the axes once. It would take several times as long over the cells."""
    corners = [np.delete(frame.corners, normal, 1) for frame in frames]
    view = _view(corners)
    figure, panels = _panels(view)
    low, high = np.quantile(np.concatenate([frame.values for frame in frames]), [0.002, 0.998])
    palette = ListedColormap(maps.level_scale(deepest).colours(np.arange(deepest + 1.0)) / 255)
    scales = [
        ScalarMappable(Normalize(-0.5, deepest + 0.5), palette),
        ScalarMappable(Normalize(low, high), "viridis"),
    ]
    x, y = np.delete(["x", "y", "z"], normal)
    for axes, scale, name in zip(panels, scales, ("level", label), strict=True):
        axes.axis(view.window)
        axes.set(xlabel=x, ylabel=y, aspect="auto" if view.stretched else "equal")
        ticks = range(deepest + 1) if scale is scales[0] else None
        figure.colorbar(scale, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=name, ticks=ticks)
    title = figure.suptitle("time", animated=True)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    size = np.round(panels[0].bbox.size).astype(int) - 1
    places = [(round(a.bbox.x0) + 1, round(figure.bbox.y1 - a.bbox.y1) + 1) for a in panels]

    images = []
    for frame, flat in zip(frames, corners, strict=True):
        canvas.restore_region(background)
        title.set_text(f"time {frame.time:.4g}")
        figure.draw_artist(title)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        cells = _cell_at_each_dot(frame, flat, view, _DOTS * size)
        # A second set of colours, darker, draws the cells' edges.
        edges = (cells != np.roll(cells, 1, 0)) | (cells != np.roll(cells, 1, 1))
        shades = (cells + edges * (len(frame.level) + 1), cells[::_DOTS, ::_DOTS])
        for scale, values, shade, place in zip(
            scales, (frame.level, frame.values), shades, places, strict=True
        ):
            colours = np.vstack([_WHITE, scale.to_rgba(values, bytes=True)[:, :3]])
            colours = np.vstack([colours, _EDGE * colours]).astype(np.uint8)
            panel = Image.fromarray(colours.take(shade, axis=0))
            picture.paste(panel.reduce(panel.width // size[0]), place)
        images.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
    buffer = io.BytesIO()
    times = [_MILLISECONDS] * (len(images) - 1) + [_LAST_MILLISECONDS]
    images[0].save(buffer, "gif", save_all=True, append_images=images[1:], duration=times, loop=0)
    return "data:image/gif;base64," + base64.b64encode(buffer.getvalue()).decode()


def _cell_at_each_dot(frame: Frame, corners: Floats, view: maps.View, size: Labels) -> Labels:
    """Return an image of the cells' numbers, counted from one."""
    left, right, bottom, top = view.window
    dots = ((corners - (left, top)) / (right - left, bottom - top) * size).clip(-1e6, 1e6)
    image = Image.new("I", (int(size[0]), int(size[1])))
    pen, flat = ImageDraw.Draw(image), dots.round().ravel().tolist()
    for cell, (start, end) in enumerate(pairwise((2 * frame.offsets).tolist()), 1):
        pen.polygon(flat[start:end], fill=cell)
    return np.asarray(image, np.int32)


def _view(corners: Sequence[Any]) -> maps.View:
    """Show the whole cut, or where most cells are if they crowd, as they do inside a far field."""
    low, high = corners[0].min(0), corners[0].max(0)
    near, far = np.quantile(np.concatenate(corners), [0.1, 0.9], axis=0)
    reach = 0.4 * (far - near).max()
    near, far = np.maximum(near - reach, low), np.minimum(far + reach, high)
    if 0 < np.prod((far - near) / (high - low)) < 0.05:
        low, high = near, far
    return maps.View(0, (low[0], high[0], low[1], high[1]))


def _panels(view: maps.View) -> tuple[Figure, Any]:
    shape = 0.25 if view.stretched else view.shape
    rows = 2 if shape < 0.6 else 1
    height = rows * (min(0.4 * _INCHES * rows * shape, 6) + 0.6) + 0.3
    figure = Figure((_INCHES, height), _DPI, layout="constrained")
    return figure, figure.subplots(rows, 3 - rows)
