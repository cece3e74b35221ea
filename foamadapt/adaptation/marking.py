"""Which cells to split. A new rule is one function here and one line in `RULES`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh import quality
from foamadapt.mesh.forest import Mesh

_AIM = 0.8  # of the tolerance: falling just short would cost a whole cycle
GAIN = 0.7  # the fraction of a cell's error that splitting it removes


@dataclass(frozen=True, eq=False)
class Situation:
    """`errors` gives each cell's error in tolerances, so a sum of 1 or less would be enough."""

    errors: Floats
    cycle: int
    fraction: float | None

    @property
    def needed(self) -> float:
        """The fraction of the error whose cells must be split to meet the tolerance; may pass 1."""
        return float((1 - _AIM / self.errors.sum()) / GAIN)


def _fixed_fraction(now: Situation) -> float:
    """A fixed fraction of the cells."""
    return float(np.quantile(now.errors, 1 - (now.fraction or 0.2)))


def _threshold(now: Situation) -> float:
    """Each cell with more than an even fraction of the tolerance."""
    return 1 / len(now.errors)


def _decreasing_threshold(now: Situation) -> float:
    """The worst cells first: 16 times that threshold, halved in each cycle down to it."""
    return max(16 / 2.0**now.cycle, 1) * _threshold(now)


def _bulk(now: Situation) -> float:
    """The fewest cells that hold a fraction of the error (Dörfler); less if that will do."""
    fraction = now.fraction or float(np.clip(now.needed, 0.35, 0.7))
    ranked = np.sort(now.errors)[::-1]
    count = np.searchsorted(np.cumsum(ranked), fraction * ranked.sum())
    return float(ranked[min(count, len(ranked) - 1)])


RULES: dict[str, Callable[[Situation], float]] = {
    "bulk": _bulk,
    "fixed-fraction": _fixed_fraction,
    "threshold": _threshold,
    "decreasing-threshold": _decreasing_threshold,
}


def weigh(indicators: Floats, excess: Sequence[float]) -> Floats:
    """Scale the goals' indicators to be added. `excess` is each bound over its tolerance."""
    weights = np.array([x if x > 1 else 0 for x in excess])
    weights = weights if weights.any() else np.ones(len(weights))
    fractions = indicators / np.maximum(indicators.sum(1, keepdims=True), 1e-300)
    return np.asarray(weights[:, None] * fractions / weights.sum() * max(*excess, 1.5 * _AIM))


def refine(
    mesh: Mesh, now: Situation, rule: str, max_cells: int, free: Flags, held: Flags
) -> tuple[Mesh, Labels] | None:
    """Return the next mesh and each cell's parent, or None if `max_cells` leaves no useful one.

    Only `free` cells are marked, and some of those must have an error. `held` ones stay whole.
    """
    errors = np.where(free, now.errors, 0)
    ranked = np.sort(errors[errors > 0])[::-1]
    wanted = max(int((ranked >= RULES[rule](now)).sum()), len(ranked) // 200, 1)
    count = min(wanted, (max_cells - mesh.n_cells) // (2**mesh.space.dimension - 1))
    while count >= max(wanted / 10, 1):
        marks = _tidy(mesh, errors >= ranked[count - 1]) & free
        refined, parent = quality.refine(mesh, marks, held)
        if refined.n_cells <= max_cells:
            return refined, parent
        count = int(0.8 * count)
    return None


def _tidy(mesh: Mesh, marks: Flags) -> Flags:
    """Fill holes and drop strays, since each level jump adds an error of its own."""
    tidy = marks
    for _ in range(2):
        tidy = mesh.local_mean((mesh.level + tidy).astype(float)) > mesh.level + 0.5
    # A thin layer of marks, as along a wall or round a corner, must not vanish in the vote.
    if (tidy & marks).sum() < 0.7 * marks.sum():
        return np.asarray(mesh.local_mean(marks.astype(float)) > 0.3) | marks
    return tidy
