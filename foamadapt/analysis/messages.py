"""A run's findings in plain words, for the terminal, result.json and the report."""

import math
from collections.abc import Collection, Mapping, Sequence

from foamadapt.analysis.cycle import Cycle
from foamadapt.estimation.approximate import LEARNED
from foamadapt.estimation.estimates import GoalEstimate
from foamadapt.foam import memory
from foamadapt.runs.result import GoalResult, Result

AT_THE_WALLS = (
    "Most of the error that is left lies at walls whose cells keep their height, and smaller cells "
    "there would do harm. To get closer, start from a mesh that is finer at those walls."
)
UNCONFIRMED = (
    "The error that splitting removes meets the tolerance, but non-orthogonal boundary cells add "
    "one that cannot be measured with no adjoint. The tolerance is not confirmed."
)
_SUBLAYER = 5  # y+


def number(value: float, bar: float | None) -> str:
    """Write a value to the second digit of its bar."""
    if not bar or not value:
        return f"{value:.8g}"
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(bar)) + 2
    return f"{value:#.{min(max(digits, 2), 12)}g}".rstrip(".")


def interval(corrected: float, bar: float) -> str:
    return f"{number(corrected, bar)} ± {bar:.2g}"


def with_percent(error: float, of: float) -> str:
    """Write an error, with its size in per cent where that means something."""
    return f"{error:.2g} ({100 * error / abs(of):.2g}%)" if error < abs(of) else f"{error:.2g}"


def progress(done: Cycle, names: Sequence[str]) -> str:
    parts = [f"{name} {value:.8g}" for name, value in zip(names, done.values, strict=True)]
    for i, goal in enumerate(done.estimates):
        parts[i] = (
            f"{names[i]} {number(goal.value, goal.error_bar)}, "
            f"corrected {interval(goal.corrected, goal.error_bar)}"
            + (
                " (no limit)"
                if goal.no_limit
                else " (outside the asymptotic range)" * goal.too_coarse
            )
            + f" (by {goal.short_cut})" * bool(goal.short_cut)
        )
    if done.y_plus:
        low, _, high = zip(*done.y_plus.values(), strict=True)
        parts.append(f"y+ {min(low):.3g} to {max(high):.3g}")
    seconds = sum(done.seconds.values())
    return f"Cycle {done.number}: {done.cells:>7,} cells {seconds:5.0f} s   " + "; ".join(parts)


def headline(result: Result) -> str:
    """Return the line that opens a summary. Only "Not met" goes with exit code 3."""
    if result.status == "budget":
        return f"Not met. {result.message}"
    if doubted := [goal.goal for goal in result.goals if goal.too_coarse or goal.short_cut]:
        return f"Unreliable for {', '.join(doubted)}; see the notes. {result.message}"
    return f"Met. {result.message}" if result.status == "converged" else result.message


def finding(goal: GoalResult) -> str:
    text = f"{goal.goal} is {number(goal.value, goal.error_bar)} on this mesh."
    if goal.corrected is None or goal.error_bar is None:
        return text
    if goal.no_limit:
        return f"{goal.goal} is {goal.value:.6g} on this mesh, and finer ones move it without end."
    bound = abs(goal.value - goal.corrected) + goal.error_bar
    limit = interval(goal.corrected, goal.error_bar)
    if goal.short_cut:
        return (
            f"{text} By --adjoint {goal.short_cut}, it would be about {limit} without mesh error."
        )
    text += (
        f" Without mesh error it would be {limit}, "
        f"so its estimated error is {with_percent(bound, goal.corrected)}."
    )
    if goal.tolerance is not None:
        text += f" The tolerance is {with_percent(goal.tolerance, goal.corrected)}."
    return text


def caveats(names: Sequence[str], estimates: Sequence[GoalEstimate]) -> list[str]:
    notes = []
    for name, goal in zip(names, estimates, strict=False):
        if goal.singularity:
            notes.append(singularity(name, goal))
        if goal.too_coarse and not goal.no_limit:
            notes.append(
                f"This mesh is outside the asymptotic range for {name}: the flow or the goal has "
                "not begun to converge with refinement. The bar is widened, but do not rely on it."
            )
        if abs(goal.inconsistency) > 0.25 * goal.bound:
            notes.append(inconsistency_error(name, goal))
    return notes


def approximations(cycles: Sequence[Cycle]) -> list[str]:
    """Say where a run took an approximate adjoint, and where it did not trust one."""
    firsts = {done.number: done.estimates[0] for done in cycles if done.estimates}
    approximate = {number: goal.short_cut for number, goal in firsts.items() if goal.short_cut}
    doubted = {
        number: goal.fallback_reason for number, goal in firsts.items() if goal.fallback_reason
    }
    notes = []
    if approximate and cycles[-1].number in approximate:
        name = approximate[cycles[-1].number]
        source = "a network" if name in LEARNED else "an approximate adjoint"
        notes.append(
            f"This estimate rests on {source} (--adjoint {name}), and its bar is only a guide. "
            "Leave that option out for a bar to rely on."
        )
    elif approximate:
        notes.append(
            f"--adjoint {approximate[max(approximate)]} chose the cells in {_cycles(approximate)}. "
            "The last bar comes from a solved adjoint."
        )
    if doubted:
        notes.append(
            f"The approximate adjoint was not trusted in {_cycles(doubted)}, so the adjoint was "
            f"solved. {doubted[max(doubted)]}"
        )
    return notes


def _cycles(numbers: Collection[int]) -> str:
    return f"cycle{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def stalls(
    names: Sequence[str], estimates: Sequence[GoalEstimate], cells: int, earlier: Sequence[Cycle]
) -> list[str]:
    """Name the goals whose error an indicator does not reach."""
    smaller = [done for done in earlier if 2 * done.cells <= cells][-1:]
    return [
        f"The error of {name} has hardly fallen since the mesh had {done.cells:,} cells, so the "
        "indicator misses its source. Try another --indicator, or --method uniform."
        for done in smaller
        for name, now, then in zip(names, estimates, done.estimates, strict=True)
        if now.bound > 0.8 * then.bound
    ]


def kept_height(patches: Sequence[str]) -> str:
    shown = ", ".join(patches[:4]) + f" and {len(patches) - 4} more patches" * (len(patches) > 4)
    return (
        f"The cells on {shown} keep their height, so that a wall function keeps its y+. The "
        "corrected value and the bar are for that height. --keep-height none splits them too."
    )


def eased_boundary(fraction: float) -> str:
    return (
        f"To keep cells good, {100 * fraction:.2g}% of the curved boundary is bent less than its "
        "shape asks. The bar leaves out the error of that flatter wall."
    )


def resolved_walls(kept: Sequence[str], y_plus: Mapping[str, Sequence[float]]) -> list[str]:
    return [
        f"y+ is at most {y_plus[patch][2]:.2g} on {patch}, so the mesh resolves that wall. Use "
        "--keep-height none to have the error of its cells' height counted too."
        for patch in kept
        if patch in y_plus and y_plus[patch][2] < _SUBLAYER
    ][:1]


def singularity(name: str, goal: GoalEstimate) -> str:
    if not goal.no_limit and goal.growth is None:
        return (
            f"The error of {name} concentrates {goal.singularity}, and hardly falls with "
            "refinement, so the goal may have no limit. Round a sharp corner there, smooth a jump "
            "in the boundary values, or measure the goal away from that place."
        )
    text = f"{name} has no limit: {goal.singularity}."
    if goal.growth is not None:
        step = with_percent(abs(goal.growth), goal.value)
        text += f" Each halving of the cells there moves it by {step}."
    if not goal.no_limit:
        return f"Strictly, {text} The bar allows for ten more halvings."
    if "jumps" not in goal.singularity:
        return f"{text} Move the point away from there, or round the corner."
    return (
        f"{text} Make the values meet there, as with a developed inlet profile, a slip or "
        "adiabatic lead-in or a ramp along the wall; or measure on patches that do not touch the "
        "jump."
    )


def inconsistency_error(name: str, goal: GoalEstimate) -> str:
    size = with_percent(abs(goal.inconsistency), goal.corrected)
    return (
        f"Splitting cells cannot remove {size} of the "
        f"error of {name}. The cells at patch '{goal.inconsistent_patch}' are non-orthogonal, and "
        "OpenFOAM does not correct for that on a boundary. The corrected value allows for it. To "
        "remove it, give the starting mesh a layer of orthogonal cells there."
    )


def unconverged(name: str, goal: GoalEstimate, cells: int) -> str:
    return (
        f"On the next mesh, of {cells:,} cells, the solver does not converge: {name} is uncertain "
        f"by {goal.iteration_error:.2g} from that alone. So the run ends on the mesh before it. "
        "Try smaller relaxation factors, or 'foamadapt transient' if the flow is unsteady."
    )


def budget(option: str, limit: int) -> str:
    return (
        f"{option} {limit} ended the run before the tolerance was met. "
        "Raise it and add --resume to go on."
    )


def too_large(cells: int, need: int, adjoint: str | None) -> str:
    way_out = "Use --adjoint coarse, or" if adjoint != "coarse" else "Use"
    return (
        f"An estimate on {cells:,} cells needs about {need / 1e9:.1f} GB, and "
        f"{memory.available() / 1e9:.1f} GB of memory is free. "
        f"{way_out} a coarser mesh or a larger machine."
    )
