"""How an indicator is distributed over the cells, beside two laws that Wang and Hu fit to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from foamadapt.foam.polymesh import Floats
from foamadapt.reporting.canvas import BLUE, ORANGE, Axis, Picture, Style

_LEAST_CELLS = 20
_NEGLIGIBLE = 1e-12  # of the largest value; a supersonic flow has cells that cannot reach the goal


@dataclass(frozen=True, eq=False)
class Fit:
    """`distance` is the Kolmogorov-Smirnov statistic: 0 for a perfect fit, and 1 at worst."""

    name: str
    shape: float
    scale: float
    distance: float
    cdf: Callable[[Floats], Floats]


def fits(indicator: Floats) -> list[Fit]:
    """Fit by maximum likelihood. There is no fit to a few values, or to equal ones."""
    values = np.sort(_counted(indicator))
    if len(values) < _LEAST_CELLS or values[0] > 0.99 * values[-1]:
        return []
    # Importing scipy.stats for this would take longer than a small case's cycle.
    x, steps = values / values[-1], np.linspace(0, 1, len(values) + 1)
    logs = np.log(x)
    k = _root(lambda k: 1 / k + logs.mean() - np.average(logs, weights=x**k))
    a = _root(lambda a: np.log(a / x.mean()) - special.digamma(a) + logs.mean())
    size, unit = values[-1] * np.mean(x**k) ** (1 / k), values.mean() / a

    def fit(name: str, shape: float, scale: float, cdf: Callable[[Floats], Floats]) -> Fit:
        fractions = cdf(values)
        distance = max((steps[1:] - fractions).max(), (fractions - steps[:-1]).max())
        return Fit(name, shape, float(scale), float(distance), cdf)

    return [
        fit("Weibull", k, size, lambda v: -np.expm1(-((v / size) ** k))),
        fit("gamma", a, unit, lambda v: special.gammainc(a, v / unit)),
    ]


def _root(falling: Callable[[float], float]) -> float:
    """Bisect, which takes less time than importing scipy.optimize."""
    low, high = -7.0, 25.0
    while high - low > 1e-7:
        middle = (low + high) / 2
        low, high = (middle, high) if falling(math.exp(middle)) > 0 else (low, middle)
    return math.exp(low)


def draw(indicator: Floats, found: list[Fit]) -> Picture:
    values = _counted(indicator)
    edges = np.geomspace(values.min(), values.max(), 61)
    counts = np.histogram(values, edges)[0]
    curves = [len(values) * np.diff(fit.cdf(edges)) for fit in found]
    picture, top = Picture(360), 1.05 * np.max([counts, *curves])
    panel = picture.chart(Axis.round(edges, "indicator", log=True), Axis(0, top, "cells"))
    for i, count in enumerate(counts):
        panel.box((edges[i], edges[i + 1]), (0, count), "#c5d3e2", "" if i else "cells")
    for fit, curve, colour in zip(found, curves, (BLUE, ORANGE), strict=True):
        panel.plot(np.sqrt(edges[1:] * edges[:-1]), curve, Style(colour, "-"), fit.name)
    return picture


def _counted(indicator: Floats) -> Floats:
    return np.asarray(indicator[indicator > _NEGLIGIBLE * indicator.max()])
