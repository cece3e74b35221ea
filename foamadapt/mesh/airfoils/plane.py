"""Polygons in the plane."""

import numpy as np
import scipy
from numpy.typing import NDArray

from foamadapt.foam.polymesh import Floats

Points = NDArray[np.complex128]


def pairs(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def joined(xy: Floats) -> Points:
    return np.asarray(xy[..., 0] + 1j * xy[..., 1])


def unit(vectors: Points) -> Points:
    return np.asarray(vectors / np.abs(vectors))


def edges(loops: Points) -> Points:
    """Return the vector from each corner to the next, along the last axis."""
    return np.roll(loops, -1, axis=-1) - loops


def turns(loops: Points) -> Floats:
    """Return the turn to the left at each corner, in radians."""
    ahead = edges(loops)
    return np.asarray(np.angle(ahead * np.roll(ahead, 1, axis=-1).conj()))


def area(loop: Points) -> float:
    """Positive if the loop runs anticlockwise."""
    return float(((loop - loop[0]).conj() * edges(loop)).imag.sum() / 2)


def holds(loop: Points, point: complex) -> bool:
    arms = loop - point
    return bool(abs(np.angle(np.roll(arms, -1) * arms.conj()).sum()) > np.pi)


def crossings(loops: list[Points]) -> Points:
    """Return a point for each two edges that cross or touch, and are not neighbours."""
    a, b = np.concatenate(loops), np.concatenate([np.roll(loop, -1) for loop in loops])
    labels = np.split(np.arange(len(a)), np.cumsum([len(loop) for loop in loops])[:-1])
    after = np.concatenate([np.roll(part, -1) for part in labels])
    middles = (pairs(a) + pairs(b)) / 2
    near = scipy.spatial.KDTree(middles).query_ball_point(middles, 1.001 * np.abs(b - a))
    i, j = np.repeat(np.arange(len(a)), [len(found) for found in near]), np.concatenate(list(near))
    apart = (i != j) & (after[i] != j) & (after[j] != i)
    i, j = i[apart], j[apart]
    # In this frame the first edge runs from 0 to 1.
    p, q = ((end[j] - a[i]) / (b - a)[i] for end in (a, b))
    in_line = np.abs(p.imag) + np.abs(q.imag) < 1e-12
    x = p.real + (q - p).real * p.imag / np.where(p.imag == q.imag, 1, (p - q).imag)
    met = (in_line | (p.imag * q.imag <= 0)) & (np.abs(np.where(in_line, p.real, x) - 0.5) <= 0.5)
    return np.asarray((a[i] + np.where(in_line, p.real, x) * (b - a)[i])[met])
