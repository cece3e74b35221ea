"""Coordinates far from the origin, where their digits go into the distance and not the shape."""

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import core


def local_origin(points: Floats) -> Floats:
    """Return the middle of points (n, d) on each axis along which they lie far out, and else 0."""
    found = core.call("rounding", None, {"places": core.padded(points)}, {"origin": float})
    return found["origin"][: points.shape[1]]


def of_single(points: Floats) -> float:
    """Return the most by which single precision rounds these coordinates."""
    return float(np.spacing(np.float32(np.abs(points).max()))) / 2


def of_written(points: Floats) -> float:
    """Return the most by which points (n, d) were rounded, as their far coordinates betray."""
    found = core.call("rounding", None, {"places": core.padded(points)}, {"written": float})
    return float(found["written"][0])


def in_words(point: Floats, size: float) -> str:
    """Return a point with enough digits to tell it from another at the distance `size`."""
    digits = max(4, 2 + int(np.log10(1 + np.abs(point).max() / size)))
    return " ".join(f"{x:.{digits}g}" for x in point)
