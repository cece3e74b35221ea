"""How an indicator is spread over the cells, beside the two laws that Wang and Hu fit to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from foamadapt.foam.polymesh import Floats
from foamadapt.reporting.figures import WIDTH

_SAMPLES = 2000  # evenly spaced quantiles, to which the laws are fitted
_LEAST_CELLS = 20
_NEGLIGIBLE = 1e-12  # of the largest value; a supersonic flow has cells that cannot reach the goal


@dataclass(frozen=True, eq=False)
class Fit:
    """`distance` is the Kolmogorov-Smirnov statistic: 0 for a perfect fit, and 1 at worst."""

    name: str
    shape: float
    scale: float
    distance: float
    law: Any


def fits(indicator: Floats) -> list[Fit]:
    """Fit by maximum likelihood. There is no fit to a few values, or to equal ones."""
    values = _counted(indicator)
    if len(values) < _LEAST_CELLS or values.min() > 0.99 * values.max():
        return []
    unit = float(values.mean())
    sample = np.quantile(values / unit, (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    found = []
    for name, family in (("Weibull", stats.weibull_min), ("gamma", stats.gamma)):
        shape, _, scale = family.fit(sample, floc=0)
        law = family(shape, scale=scale * unit)
        distance = stats.ks_1samp(values, law.cdf, method="asymp").statistic
        found.append(Fit(name, float(shape), float(scale * unit), float(distance), law))
    return found


def draw(indicator: Floats, found: list[Fit]) -> Figure:
    values = _counted(indicator)
    edges = np.geomspace(values.min(), values.max(), 61)
    figure = Figure((WIDTH, 3), layout="constrained")
    axes = figure.subplots()
    axes.stairs(np.histogram(values, edges)[0], edges, fill=True, color="#c5d3e2", label="cells")
    for fit in found:
        counts = len(values) * np.diff(fit.law.cdf(edges))
        axes.plot(np.sqrt(edges[1:] * edges[:-1]), counts, label=fit.name)
    axes.set(xscale="log", xlabel="indicator", ylabel="cells")
    axes.legend(frameon=False)
    return figure


def _counted(indicator: Floats) -> Floats:
    return np.asarray(indicator[indicator > _NEGLIGIBLE * indicator.max()])
