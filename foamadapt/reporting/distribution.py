"""How an indicator is distributed over the cells, beside two laws that Wang and Hu fit to it."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, special

from foamadapt.foam.polymesh import Floats
from foamadapt.reporting.figures import charts, in_decades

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


def _root(function: Callable[[float], float]) -> float:
    return math.exp(optimize.brentq(lambda power: function(math.exp(power)), -7, 25))


def draw(indicator: Floats, found: list[Fit]) -> Figure:
    values = _counted(indicator)
    edges = np.geomspace(values.min(), values.max(), 61)
    figure, axes = charts(3)
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color="#c5d3e2", label="cells")
    for fit in found:
        counts = len(values) * np.diff(fit.cdf(edges))
        axes.plot(np.sqrt(edges[1:] * edges[:-1]), counts, label=fit.name)
    axes.set(xscale="log", xlabel="indicator", ylabel="cells")
    in_decades(axes.xaxis, edges[0], edges[-1])
    axes.legend(frameon=False)
    return figure


def _counted(indicator: Floats) -> Floats:
    return np.asarray(indicator[indicator > _NEGLIGIBLE * indicator.max()])
