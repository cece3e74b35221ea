"""What earlier cycles say about this cycle's bar."""

from collections.abc import Sequence
from dataclasses import replace

from foamadapt.estimation.estimator import GoalEstimate

_NARROW = 0.3  # of the tolerance

Past = Sequence[Sequence[GoalEstimate]]


def from_three_meshes(earlier: Past, goal: int) -> GoalEstimate | None:
    """Return a goal's last estimate from three meshes, if it can be relied on."""
    found = [cycle[goal] for cycle in earlier if cycle[goal].twice_refined_value is not None]
    return found[-1] if found and not found[-1].too_coarse else None


def suffices(known: GoalEstimate, value: float, tolerance: float) -> bool:
    """Tell whether a narrower bar than the `known` one would be wasted on a mesh with a `value`."""
    error = abs(value - known.corrected)
    narrow = known.error_bar <= _NARROW * tolerance
    return error + known.error_bar <= tolerance or (narrow and error > tolerance)


def reconcile(
    goals: Sequence[GoalEstimate],
    earlier: Past,
    frozen: bool = False,
    shocks: bool = False,
) -> tuple[GoalEstimate, ...]:
    """Bring each bar into line with those of the last cycles.

    Two true bars overlap, so one that misses the last is stretched to reach it. A `frozen` eddy
    viscosity hides the turbulence model's own mesh error, which shows only as a drift of the
    corrected value from mesh to mesh; that drift is added. A bar from two meshes gives way to a
    narrower one that an earlier cycle had from three: both are about the same answer.

    With `shocks`, a part of the error may fall so slowly that three meshes miss it. It shows in the
    drift too, so no bar is narrower than that. Short cuts have no part in any of this.
    """
    if any(goal.short_cut for goal in goals):
        return tuple(goals)
    earlier = [cycle for cycle in earlier if not any(goal.short_cut for goal in cycle)]
    widened = []
    for i, goal in enumerate(goals):
        drifts = [abs(goal.corrected - cycle[i].corrected) for cycle in earlier[-2:]]
        width = goal.error_bar
        if frozen:
            width += max(drifts, default=abs(goal.corrected - goal.value))
        elif drifts and drifts[-1] > width + earlier[-1][i].error_bar * (not shocks):
            width = drifts[-1]
        elif goal.twice_refined_value is None:
            best = from_three_meshes(earlier, i) or goal
            agrees = abs(best.corrected - goal.corrected) <= best.error_bar + width
            if best.error_bar < width and agrees:
                goal = replace(goal, corrected=best.corrected, inconsistency=best.inconsistency)
                goal, width = (
                    replace(goal, inconsistent_patch=best.inconsistent_patch),
                    best.error_bar,
                )
        widened.append(replace(goal, error_bar=width))
    return tuple(widened)
