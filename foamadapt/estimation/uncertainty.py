"""The error bar. Every term of it is added here, and docs/method.md has the same formulas.

With h the cell size relative to the user's mesh, the error is taken as a h + b h^2. The schemes
are of second order, but walls, level jumps, skew cells, upwinding and corners add a first-order
part, often of the other sign.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from foamadapt.estimation.calibration import FITTED, Constants
from foamadapt.estimation.estimates import SOLVED_ADJOINTS, Evidence, GoalEstimate

NEAR_MISS = 1.6  # an error in tolerances, which even refinement soon removes
_SLOW, _SLOWEST = 0.65, 0.9  # ratios of successive changes: orders of 0.62 and 0.15
_UNRESOLVED = 0.03  # `Evidence.field_change`
_NARROW = 0.4  # of the tolerance
_CLOSER = 0.9  # a value's error over that of the cycle before
_CYCLES = 3  # the earlier ones that bear out a bar with no adjoint
_HALVINGS = 10  # of the cells at a singular edge
_SLIGHT = 0.01  # of a goal

Past = Sequence[GoalEstimate]
"""A goal's estimates in the earlier cycles."""

_Fit = tuple[float, dict[str, float]]
"""A limit, and the terms of its bar."""


def conclude(value: float, found: Evidence, k: Constants = FITTED) -> GoalEstimate:
    """Return the estimate that one cycle gives by itself, for the solver's `value`."""
    three = len(found.values) == 3
    limit, terms = _from_three(found, k) if three else _from_two(found, k)
    too_coarse = "low order" in terms or found.doubtful or found.field_change > _UNRESOLVED
    if too_coarse:
        terms["asymptotic range"] = (k.unresolved_safety - 1) * sum(terms.values())
    terms["singularity"] = _HALVINGS * abs(found.growth)
    terms["iteration"] = found.iteration
    terms["boundary inconsistency"] = (
        k.inconsistency_doubt * abs(found.inconsistency) + found.inconsistency_margin
    )
    return GoalEstimate(
        value,
        limit + found.inconsistency,
        {name: size for name, size in terms.items() if size},
        found.iteration,
        found.values[1 + found.coarser],
        found.values[2] if three and not found.coarser else None,
        too_coarse,
        found.inconsistency,
        short_cut=None if found.adjoint in SOLVED_ADJOINTS else found.adjoint,
        order=_order(found) if three else None,
        evidence=found,
    )


def _order(found: Evidence) -> float | None:
    first, second = (b - a for a, b in zip(found.values, found.values[1:], strict=False))
    seen = first * second > 0 and abs(second) > found.noise
    return math.log2(first / second) if seen else None


def _from_three(found: Evidence, k: Constants) -> _Fit:
    """Fit a, b and the limit. Both parts count whole, so cancellation cannot narrow the bar."""
    coarse, middle, fine = found.values
    first, second = middle - coarse, fine - middle
    a, b = 2 * first - 8 * second, (16 * second - 8 * first) / 3
    limit = coarse - a - b
    terms = {"first order": abs(a) / 4, "second order": k.second_order_safety * abs(b) / 16}

    # At a singular point the same three values may be one term of very low order.
    ratio = second / first if first else 0.0
    if found.singular and _SLOW < ratio < 1 / _SLOW and abs(second) > found.noise:
        rate = min(ratio, 1 / ratio, _SLOWEST)
        if (lack := abs(fine + second * rate / (1 - rate) - limit) - sum(terms.values())) > 0:
            terms["low order"] = lack
    terms["noise"] = 8 / 3 * found.noise  # an error in `fine` moves the limit by 8/3 of itself
    bar = sum(terms.values())
    if found.shocks:  # these have errors of order one or less, whatever three values suggest
        ends = (limit - bar, limit + bar, fine, fine + k.shock_tail * second)
        limit, terms["shocks"] = (
            (max(ends) + min(ends)) / 2,
            max((max(ends) - min(ends)) / 2 - bar, 0),
        )
    elif found.reshaped:  # such cells converge late, so the two finer meshes alone count too
        finer = replace(
            found, singular=False, indicated=found.indicated / 4, skewed=found.skewed / 4
        )
        other, others = _from_two(finer, k)
        lack = abs(other - limit) + sum(others.values()) - bar
        terms["cell shape"] = found.reshaped * max(lack, 0)
    return limit, terms


def _from_two(found: Evidence, k: Constants) -> _Fit:
    """Two values cannot show the order.

    The error of `coarse` is 4/3 of their change at second order, twice it at first order, and more
    at a singular point. Errors of both signs may cancel in it; the indicator stands for those.
    """
    coarse, fine = found.values[-2:]
    if not found.nested:  # each mesh has irregular errors of its own
        factor, hidden = k.remeshed_correction, k.remeshed_irregular * found.indicated
        safety = k.remeshed_singular_safety if found.singular else k.two_mesh_safety
    else:
        factor = k.two_mesh_correction
        safety = k.singular_safety if found.singular else k.two_mesh_safety
        fraction = k.hidden_compressible if found.shocks else k.hidden
        fraction += k.hidden_approximate * (found.adjoint not in SOLVED_ADJOINTS)
        hidden = fraction * found.indicated + k.hidden_by_skewness * found.skewed
    terms = {"unknown order": safety * abs(fine - coarse), "cancellation": hidden}
    return coarse + factor * (fine - coarse), terms | {"noise": factor * found.noise}


def last_from_three(earlier: Past) -> GoalEstimate | None:
    """Return the last estimate from three meshes, if it can be relied on."""
    found = [goal for goal in earlier if goal.from_three]
    return found[-1] if found and not found[-1].too_coarse else None


def is_on_course(known: GoalEstimate, last: GoalEstimate, value: float, tolerance: float) -> bool:
    """Tell whether a narrow `known` bar will do for a mesh whose `value` is not yet close enough.

    It will not once the values stop closing in on it.
    """
    error, before = abs(value - known.corrected), abs(last.value - known.corrected)
    return known.error_bar <= _NARROW * tolerance and error < _CLOSER * before


def reconcile(goal: GoalEstimate, earlier: Past, frozen: bool = False) -> GoalEstimate:
    """Bring the bar of a solved adjoint into line with those of the last cycles.

    Two true bars overlap, so one that misses the last is stretched to reach it. With shocks, a part
    of the error may fall so slowly that only this drift shows it, so no bar is narrower. A `frozen`
    eddy viscosity hides the model's own mesh error, so the drift is added. A bar from two meshes
    gives way to a narrower one that an earlier cycle had from three: both are about one answer.
    """
    if goal.short_cut:
        return goal
    earlier = [past for past in earlier if not past.short_cut]
    drifts = [abs(goal.corrected - past.corrected) for past in earlier[-2:]]
    if frozen:
        return goal.adding("drift", max(drifts, default=abs(goal.corrected - goal.value)))
    shocks = goal.evidence is not None and goal.evidence.shocks
    if drifts and drifts[-1] > goal.error_bar + earlier[-1].error_bar * (not shocks):
        return goal.adding("drift", drifts[-1] - goal.error_bar)
    best = last_from_three(earlier) if not goal.from_three else None
    if not best or best.error_bar >= goal.error_bar:
        return goal
    if abs(best.corrected - goal.corrected) > best.error_bar + goal.error_bar:
        return goal
    goal = replace(
        goal, inconsistency=best.inconsistency, inconsistent_patch=best.inconsistent_patch
    )
    return replace(goal, corrected=best.corrected, terms={"earlier cycle": best.error_bar})


def in_sequence(
    goal: GoalEstimate, earlier: Past, cells: Sequence[int], dimension: int, k: Constants = FITTED
) -> GoalEstimate:
    """With no adjoint, one change may be small by chance, so earlier cycles must bear it out.

    `cells` are those of the earlier cycles, and then of this one.
    """
    if goal.from_three:
        return goal
    past = list(zip(earlier, (n / cells[-1] for n in cells), strict=False))
    others = [
        max(
            abs(one.refined_value - one.value) * min(size, 1) ** (2 / dimension),
            abs(goal.corrected - one.corrected),
        )
        for one, size in past[-_CYCLES:]
    ]
    lack = max(others, default=0) - abs(goal.refined_value - goal.value)
    goal = goal.adding("drift", lack * (k.unresolved_safety if goal.too_coarse else 1))
    # A mesh that has hardly changed repeats the same chance.
    if goal.too_coarse or any(x.from_three or size < 2 / 3 for x, size in past):
        return goal
    more = (k.unresolved_safety - 1) * (goal.error_bar - goal.iteration_error)
    return replace(goal, too_coarse=True).adding("asymptotic range", more)


def with_turbulence_model(goal: GoalEstimate, value: float, k: Constants = FITTED) -> GoalEstimate:
    """`value` is the goal on the mesh split once, with the model that the adjoint froze running."""
    change = value - goal.refined_value
    corrected = goal.corrected + k.two_mesh_correction * change
    goal = replace(goal, corrected=corrected, refined_value=value)
    return goal.adding("turbulence model", k.singular_safety * abs(change))


def with_singularity(
    goal: GoalEstimate, place: str, growth: float | None, tolerance: float
) -> GoalEstimate:
    """The bar takes in ten more halvings. A goal has no limit, unless they hardly matter."""
    rest = _HALVINGS * abs(growth or goal.refined_value - goal.value)
    goal = replace(goal, growth=growth).adding("singularity", rest)
    if growth is None or rest > min(_SLIGHT * abs(goal.value), tolerance / 2):
        return replace(goal, singularity=place, no_limit=True, too_coarse=True)
    return replace(goal, singularity=place) if rest > 0.1 * goal.error_bar else goal


def among_conditions(
    goal: GoalEstimate, others: Sequence[GoalEstimate], nominal: GoalEstimate | None
) -> GoalEstimate:
    """Widen a bar by what the `others` on the same mesh show.

    Errors of two signs may cancel in one change, but not at every condition, so no bar from two
    meshes is below their mean. A bar that needs earlier cycles, which only the `nominal` condition
    has, is no narrower than that one, nor any surer.
    """
    least = 0.0
    if not goal.from_three:
        least = sum(other.error_bar for other in others) / len(others)
    if nominal:
        goal, least = replace(goal, too_coarse=nominal.too_coarse), max(least, nominal.error_bar)
    return goal.adding("other conditions", least - goal.error_bar)
