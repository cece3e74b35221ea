"""Layers of thin cells on the walls: a straight column on each point, and a fan on a sharp edge."""

from dataclasses import dataclass

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.mesh.airfoils import plane, spacing
from foamadapt.mesh.airfoils.plane import Points

_FANNED = np.radians(50)  # the least turn that gets a fan
_FAN_STEP = np.radians(36)
_THICKNESS = 2.0  # of all layers, in lengths of the wall's faces
_TRIES = 40


@dataclass(frozen=True, eq=False)
class _Columns:
    """A column of `thickness` reaches that many `directions` from its foot."""

    feet: Points
    directions: Points
    thickness: Floats

    @property
    def tops(self) -> Points:
        return self.feet + self.thickness * self.directions


def grow(walls: list[Points], height: float, ratio: float) -> list[Points]:
    """Return the points (layers + 1, columns) round each wall.

    The first cells are at most `height` high, and each next at most `ratio` times the last.
    """
    columns = [_columns(wall) for wall in walls]
    for _ in range(_TRIES):
        crowded = _crowded(columns)
        if not any(flags.any() for flags in crowded):
            return [_stack(each, height, ratio) for each in columns]
        for each, flags in zip(columns, crowded, strict=True):
            thinner = np.where(flags, 0.8, 1) * each.thickness
            each.thickness[:] = spacing.limited(thinner, np.abs(plane.edges(each.feet)), 0.4)
    place = np.concatenate([each.feet for each in columns])[np.concatenate(crowded)][0]
    raise InputError(
        f"There is no room for wall layers at ({place.real:.4g}, {place.imag:.4g}). "
        "Widen the gap there, or lower --coarseness."
    )


def _columns(wall: Points) -> _Columns:
    ahead, turn = plane.edges(wall), plane.turns(wall)
    normals, lengths = 1j * plane.unit(ahead), np.abs(ahead)
    fanned = turn < -_FANNED
    middle = plane.unit(normals + np.roll(normals, 1))
    # Columns tilt away from a hollow corner, as its own does.
    hollow = turn > _FANNED / 2
    near = np.convolve(np.tile(hollow, 3), np.ones(9), "same")[len(wall) : 2 * len(wall)] > 0
    free = near & ~(hollow | fanned | np.roll(fanned, 1) | np.roll(fanned, -1))
    for _ in range(6):
        middle[free] = plane.unit(np.roll(middle, 1) + middle + np.roll(middle, -1))[free]
    middle /= np.maximum((middle * normals.conj()).real, 0.5)
    steps = np.where(fanned, 2 * np.ceil(-turn / _FAN_STEP / 2), 0).astype(int)
    directions = [
        normals[i - 1] * np.exp(1j * np.linspace(0, turn[i], n + 1)) if n else middle[i : i + 1]
        for i, n in enumerate(steps)
    ]
    thickness = spacing.limited(_THICKNESS * (lengths + np.roll(lengths, 1)) / 2, lengths, 0.4)
    feet, thickness = np.repeat(wall, steps + 1), np.repeat(thickness, steps + 1)
    return _Columns(feet, np.concatenate(directions), thickness)


def _crowded(columns: list[_Columns]) -> list[Flags]:
    """Flag the columns that converge too far, or leave too little room over them."""
    tops = [each.tops for each in columns]
    outer = np.concatenate([top + t * plane.edges(top) for top in tops for t in (0, 0.5)])
    feet = np.concatenate([each.feet for each in columns])
    tree, flags = scipy.spatial.KDTree(plane.pairs(np.r_[outer, feet])), []
    for each, top in zip(columns, tops, strict=True):
        base, lid = plane.edges(each.feet), plane.edges(top)
        pinched = (lid * base.conj()).real < 0.5 * np.abs(base) ** 2
        room = 0.5 * each.thickness
        free = tree.query(plane.pairs(top + room * each.directions))[0] > 0.6 * room
        clear = (
            scipy.spatial.KDTree(plane.pairs(feet)).query(plane.pairs(top))[0]
            > 0.7 * each.thickness
        )
        flags.append(pinched | np.roll(pinched, 1) | ~free | ~clear)
    return flags


def _stack(columns: _Columns, height: float, ratio: float) -> Points:
    """A short column's growth slows far from the wall, so the thinnest layers stay parallel."""
    total = columns.thickness
    n = max(int(np.ceil(np.log1p(total.max() / height * (ratio - 1)) / np.log(ratio))), 2)
    j = np.arange(n)[:, None]
    low, high = np.zeros(len(total)), np.full(len(total), np.log(ratio) / 2)
    for _ in range(40):
        slowing = (low + high) / 2
        heights = height * ratio**j * np.exp(-slowing * j**2 / n)
        over = heights.sum(0) > total
        low, high = np.where(over, slowing, low), np.where(over, high, slowing)
    fractions = np.vstack([0 * total, heights.cumsum(0)])
    return np.asarray(columns.feet + fractions / fractions[-1] * total * columns.directions)
