"""When the shared mesh pays: the cost model of Dornier et al., section 3.5, from measured times."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.analysis.cycle import Cycle
from foamadapt.foam.polymesh import Floats


@dataclass(frozen=True)
class Cost:
    """Seconds of one worker: to `build` the mesh, and for one more condition.

    That is `shared` on this mesh, and `own` for adapting a mesh of about `own_cells` to it alone.
    A solve takes a time in proportion to the cells to the power `exponent`.
    """

    build: float
    shared: float
    own: float
    own_cells: int
    exponent: float
    pays_after: int | None


def fit(cycles: Sequence[Cycle]) -> Cost | None:
    """There is nothing to fit until there are two meshes."""
    ensembles = [done.ensemble for done in cycles if done.ensemble]
    if len(ensembles) < 2 or len(ensembles[-1].samples) < 2:
        return None
    cells = np.array([done.cells for done in cycles], float)
    solving = np.array([np.mean([s.seconds[0] for s in one.solved]) for one in ensembles])
    meshing = np.array([done.seconds.get("mesh", 0) for done in cycles])
    adapting = meshing + [np.mean([s.seconds[1] for s in one.estimated] or 0) for one in ensembles]
    build = meshing.sum() + sum(sum(s.seconds) for one in ensembles for s in one.samples)

    # A mesh for one condition is taken to grow by the same factor in each cycle as this one did.
    last = cells[0] + (cells[-1] - cells[0]) * ensembles[-1].own_share
    growth = math.log(cells[-1] / cells[0]) / (len(cells) - 1)
    count = math.ceil(math.log(last / cells[0]) / growth - 1e-9) if growth else 0
    meshes = np.geomspace(cells[0], last, count + 1)
    solves, exponent = _power_law(cells, solving, np.append(meshes, cells[-1]))
    own = solves[:-1].sum() + _power_law(cells[1:], adapting[1:], meshes)[0].sum()  # their (12)
    pays = math.ceil(build / (own - solves[-1])) if own > solves[-1] else None
    return Cost(float(build), float(solves[-1]), float(own), round(last), exponent, pays)


def own_share(each: Floats, mean: float, power: float) -> float:
    """Return the cells that one condition needs, over those that the mean needs, for equal error.

    If splitting a cell into n divides its error e by n^(p/d), the best mesh has cells in proportion
    to (Σ e^a)^(1/(1-a)), with the `power` a = d/(d+p). `each` and `mean` are such sums.
    """
    return min(float(np.mean((each / mean) ** (1 / (1 - power)))), 1.0) if mean else 1.0


def _power_law(cells: Floats, seconds: Floats, wanted: Floats) -> tuple[Floats, float]:
    """Fit T = C N^gamma, their (10), with most weight on the large meshes."""
    x, y = np.log(cells), np.log(np.maximum(seconds, 1e-9))
    x_mean, y_mean = np.average(x, weights=cells), np.average(y, weights=cells)
    ensemble = cells @ (x - x_mean) ** 2
    slope = (
        float(np.clip(cells @ ((x - x_mean) * (y - y_mean)) / ensemble, 0, 3))
        if ensemble > 1e-9
        else 1.0
    )
    return np.exp(y_mean + slope * (np.log(wanted) - x_mean)), slope
