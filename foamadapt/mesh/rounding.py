"""Coordinates far from the origin, where their digits go into the distance and not the shape."""

import numpy as np

from foamadapt.foam.polymesh import Floats

_FAR = 4  # sizes of a body; from there on, taking its middle from its points is exact
_LEAST_VALUES = 30  # fewer may all be round numbers by design
_SAMPLE = 3000
_SIX_DIGITS = 2e-6


def local_origin(points: Floats) -> Floats:
    """Return the middle of points (n, d) on each axis along which they lie far out, and else 0."""
    middle, size = points.mean(0), np.ptp(points, axis=0).max()
    return np.where(np.abs(middle) > _FAR * size, middle, 0.0)


def of_single(points: Floats) -> float:
    """Return the most by which single precision rounds these coordinates."""
    return float(np.spacing(np.float32(np.abs(points).max()))) / 2


def of_written(points: Floats) -> float:
    """Return the most by which points (n, d) were rounded, as their far coordinates betray."""
    far = points[:, local_origin(points) != 0]
    values = np.unique(far[far != 0])
    values = values[:: len(values) // _SAMPLE + 1]
    found = float(np.spacing(np.abs(points).max()))
    if len(values) < _LEAST_VALUES:
        return found
    decades = 10.0 ** np.floor(np.log10(np.abs(values)))

    def fits(rounded: Floats, share: float) -> bool:
        return bool((np.abs(rounded - values) <= share * np.abs(values)).all())

    for digits in range(12, 0, -1):
        steps = decades * 10.0 ** (1 - digits)
        if fits(np.round(values / steps) * steps, 1e-15):
            found = float(steps.max()) / 2
    return max(found, of_single(values)) if fits(values.astype(np.float32), 6e-9) else found


def noise(points: Floats) -> Floats:
    """Return how far each of a boundary's points (n, d) may be off.

    Files often hold six digits. A mesh may have been moved since, with all of them kept.
    """
    near = _SIX_DIGITS * np.abs(points - local_origin(points)).max(1)
    return np.asarray(np.maximum(near, 4 * of_written(points)))


def in_words(point: Floats, size: float) -> str:
    """Return a point with enough digits to tell it from another at the distance `size`."""
    digits = max(4, 2 + int(np.log10(1 + np.abs(point).max() / size)))
    return " ".join(f"{x:.{digits}g}" for x in point)
