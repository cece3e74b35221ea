"""The mesh and the flow of a transient run, as a GIF."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from foamadapt.reporting import maps
from foamadapt.reporting.figures import WIDTH
from foamadapt.study.transient.frames import Frame

_DPI = 110
_MILLISECONDS = 150
_LAST_MILLISECONDS = 1000


def data_url(frames: Sequence[Frame], normal: int, label: str, deepest: int) -> str:
    """Draw the axes once, and each frame's cells over them."""
    corners = [np.delete(frame.corners, normal, 1) for frame in frames]
    view = _view(corners)
    figure, panels = _panels(view)
    low, high = np.quantile(np.concatenate([frame.values for frame in frames]), [0.002, 0.998])
    flow: dict[str, Any] = {"cmap": "viridis", "norm": Normalize(low, high), "antialiased": False}
    styles = [maps.level_style(deepest), {**flow, "edgecolors": "none"}]
    layers = [PolyCollection([], array=[], animated=True, **style) for style in styles]
    x, y = np.delete(["x", "y", "z"], normal)
    for axes, layer, name in zip(panels, layers, ("level", label), strict=True):
        axes.add_collection(layer, autolim=False)
        axes.axis(view.window)
        axes.set(xlabel=x, ylabel=y, aspect="auto" if view.stretched else "equal")
        ticks = range(deepest + 1) if layer is layers[0] else None
        figure.colorbar(layer, cax=axes.inset_axes((1.02, 0, 0.02, 1)), label=name, ticks=ticks)
    title = figure.suptitle("time", animated=True)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    images = []
    for frame, flat in zip(frames, corners, strict=True):
        canvas.restore_region(background)
        outlines = maps.outlines({"offsets": frame.offsets, "corners": flat})
        layers[0].set_verts(outlines)
        layers[1].get_paths()[:] = layers[0].get_paths()  # type: ignore[index]
        for layer, values in zip(layers, (frame.level, frame.values), strict=True):
            layer.set_array(values)
            figure.draw_artist(layer)
        title.set_text(f"time {frame.time:.4g}")
        figure.draw_artist(title)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        images.append(picture.quantize(method=Image.Quantize.FASTOCTREE))
    buffer = io.BytesIO()
    times = [_MILLISECONDS] * (len(images) - 1) + [_LAST_MILLISECONDS]
    images[0].save(buffer, "gif", save_all=True, append_images=images[1:], duration=times, loop=0)
    return "data:image/gif;base64," + base64.b64encode(buffer.getvalue()).decode()


def _view(corners: Sequence[Any]) -> maps.View:
    """Show the whole cut, or where most cells are if they crowd, as they do inside a far field."""
    low, high = corners[0].min(0), corners[0].max(0)
    near, far = np.quantile(np.concatenate(corners), [0.1, 0.9], axis=0)
    reach = 0.4 * (far - near).max()
    near, far = np.maximum(near - reach, low), np.minimum(far + reach, high)
    if 0 < np.prod((far - near) / (high - low)) < 0.3:
        low, high = near, far
    return maps.View(0, (low[0], high[0], low[1], high[1]))


def _panels(view: maps.View) -> tuple[Figure, Any]:
    shape = 0.25 if view.stretched else view.shape
    rows = 2 if shape < 0.6 else 1
    height = rows * (min(0.4 * WIDTH * rows * shape, 6) + 0.6) + 0.3
    figure = Figure((WIDTH, height), _DPI, layout="constrained")
    return figure, figure.subplots(rows, 3 - rows)
