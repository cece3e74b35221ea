"""Layers of quadrilaterals on a wall, with the density that the metric asks for.

Thin triangles cannot follow a curved wall, and give poor gradients on a flat one. The layers are
about as thick in all as their cells are long, so that the cells above them are nearly regular.
"""

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.remesh.stations import DEPTHS, across, lipschitz, room
from foamadapt.mesh.remesh.target import TargetMetric

_TILT = 0.3  # of the top of the layers against the wall
_SHRINKING = 0.6  # of an edge on the top of the layers, at a concave wall
_MOST_LAYERS = 80
_MOST_GROWTH = 1.6
_WALL_GROWTH = 0.35  # of the cells' height with the distance from a wall that must be resolved
_SMOOTHING_PASSES = 12


def thickness(
    points: Points, directions: Points, wanted: Floats, obstacles: list[Points], closed: bool
) -> Floats:
    """Return the most of the `wanted` thickness that the columns on some points have room for."""
    found = np.minimum(wanted, room(points, directions, obstacles))
    steps, swing = np.diff(points), np.diff(directions)
    closing = -(swing * steps.conj()).real
    most = np.where(
        closing > 0, _SHRINKING * np.abs(steps) ** 2 / np.maximum(closing, 1e-300), np.inf
    )
    found = np.minimum(found, np.minimum(np.append(most, np.inf), np.append(np.inf, most)))
    for _ in range(1 + closed):
        found = lipschitz(found, _TILT * np.abs(steps))
        if closed:
            found[[0, -1]] = found[[0, -1]].min()
    return found


def heights(
    target: TargetMetric,
    points: Points,
    directions: Points,
    tops: Floats,
    first: Floats,
    on_wall: Flags,
    closed: bool,
) -> Floats:
    """Return how far along its direction each point (columns, layers + 1) of each column lies.

    `first` is the height of the first cell, or 0 where it is free.
    """
    depths = first[:, None] + np.outer(tops - first, np.append(0, DEPTHS))
    densities = across(target, points, directions, depths)[1]
    ends = points[:, None] + depths * directions[:, None]
    widths = 2 * np.abs(np.gradient(ends, axis=0))  # every other column lies inside a cell
    least = 1 / (target.wall_height(plane.pairs(points))[:, None] + _WALL_GROWTH * depths)
    rates = np.maximum(densities * widths, least) + 1e-3 / tops[:, None]
    counts = np.cumsum(np.diff(depths) * (rates[:, 1:] + rates[:, :-1]) / 2, axis=1)
    counts = np.column_stack([0 * tops, counts])
    # The many short columns at a corner must not set the number for the whole wall.
    needed = max(np.average(counts[:, -1], weights=on_wall * w) for w in (1, tops))
    n = int(np.clip(round(needed), 1, _MOST_LAYERS))
    fractions = np.arange(1, n + 1) / n
    found = np.array(
        [np.interp(fractions * c[-1], c, d) for c, d in zip(counts, depths, strict=True)]
    )

    sizes = np.log(np.diff(found, prepend=first[:, None]))
    for _ in range(_SMOOTHING_PASSES):
        before, after = sizes[[-2 if closed else 0]], sizes[[1 if closed else -1]]
        sizes = (np.vstack([before, sizes[:-1]]) + 2 * sizes + np.vstack([sizes[1:], after])) / 4
        if closed:
            sizes[[0, -1]] = sizes[[0, -1]].mean(0)
    rise = np.log(_MOST_GROWTH) * np.arange(n)
    sizes = np.minimum.accumulate(sizes - rise, axis=1) + rise
    sizes = np.maximum.accumulate(sizes, axis=1)
    found = np.exp(sizes).cumsum(1)
    found = first[:, None] + found * ((tops - first) / found[:, -1])[:, None]
    return np.column_stack([0 * tops, *[first] * bool(first.any()), found])
