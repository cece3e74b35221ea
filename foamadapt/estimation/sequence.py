"""An error bar from a sequence of meshes alone.

The adapted meshes by themselves prove nothing: their values settle wherever the indicator stops
refining. Each is therefore compared with itself split in every cell. One such difference can be
small by chance, when errors of two signs cancel, so a third nested mesh or earlier cycles must
bear it out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from foamadapt.estimation import bar
from foamadapt.estimation.estimator import GoalEstimate

Past = tuple[int, Sequence[GoalEstimate]]
"""An earlier cycle's number of cells, and its estimates."""

_UNRESOLVED = 0.03
_CYCLES = 3  # the earlier ones that count


@dataclass(frozen=True)
class Nested:
    """A goal's `values` on a mesh of `cells`, split once and perhaps twice.

    `unsettled` bounds the iteration error of each, and `scatter` the irregular part of the last.
    `change` is how much the fields moved with the first split, relative to their size.
    """

    cells: int
    dimension: int
    values: tuple[float, ...]
    unsettled: tuple[float, ...]
    scatter: float
    change: float


def judge(now: Nested, earlier: Sequence[tuple[int, GoalEstimate]]) -> GoalEstimate:
    value, once, *twice = now.values
    doubtful = now.change > _UNRESOLVED
    if twice:
        fit = bar.extrapolate(value, once, twice[0], now.scatter + now.unsettled[2], singular=True)
        limit, width = fit.limit, fit.bar + 2 * now.unsettled[1] + now.unsettled[0]
        doubtful |= fit.slow
    else:
        # What is left after one split is a third of its change at second order, and all at first.
        limit = once + 2 / 3 * (once - value)
        recent = earlier[-_CYCLES:]
        steps = [
            abs(past.refined_value - past.value) * min(cells / now.cells, 1) ** (2 / now.dimension)
            for cells, past in recent
        ]
        drifts = [abs(limit - past.corrected) for _, past in recent]
        width = max([abs(once - value), *steps, *drifts])
        width += 2 * (now.scatter + now.unsettled[1]) + now.unsettled[0]
        # A mesh that has hardly changed repeats the same chance.
        doubtful |= not any(
            past.twice_refined_value is not None or 1.5 * cells < now.cells
            for cells, past in earlier
        )
    return GoalEstimate(
        value=value,
        corrected=limit,
        error_bar=width * (2 if doubtful else 1),
        iteration_error=now.unsettled[0],
        refined_value=once,
        twice_refined_value=twice[0] if twice else None,
        inconsistency=0.0,
        inconsistent_patch="",
        too_coarse=doubtful,
    )
