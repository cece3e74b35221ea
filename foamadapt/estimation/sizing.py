"""How many cells a new mesh needs, and where: Fidkowski and Chen's (12) to (16), with p = 1."""

import numpy as np

from foamadapt.foam.polymesh import Floats

_MOST_FINER, _MOST_COARSER = 4.0, 2.0  # the change of a cell's size in one cycle


def cells_for(errors: Floats, tolerance: float, dimension: int) -> float:
    """Return the cells with which the `errors` would add up to the tolerance, from (14)."""
    power = dimension / (dimension + 2)
    return float(((errors**power).sum() ** (1 / power) / tolerance) ** (dimension / 2))


def fractions(errors: Floats, cells: float, dimension: int) -> Floats:
    """Return how many of the new `cells` lie in each old one, if all are to have the same error."""
    wanted = np.maximum(errors, 1e-12 * errors.max() + 1e-300) ** (dimension / (dimension + 2))
    growth = cells / len(errors)
    low, high = min(growth, 1) * _MOST_COARSER**-dimension, max(growth, _MOST_FINER**dimension)
    scale = cells / wanted.sum()
    for _ in range(20):
        scale *= cells / (scale * wanted).clip(low, high).sum()
    return np.asarray((scale * wanted).clip(low, high))
