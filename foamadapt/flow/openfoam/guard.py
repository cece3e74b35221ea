"""A check of each goal against the function object that gives it inside the case's own solver.

It catches whatever the kernel's equations or goals miss of a case, known or not.
"""

from collections.abc import Callable, Sequence

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.monitors import Watch

_RELATIVE = 1e-3
_OF_SCALE = 1e-6  # for a goal near zero
_SWINGS = 3  # of the solver's value, in the last fifth of its run
_NUDGE = 1e-4


def check(equations: Equations, first: Watch, go_on: Callable[[], Watch], solver: str) -> None:
    """Raise a `SolverError` if a goal of the solved `equations` is not the solver's.

    `first` has watched the solver converge, or is empty. Where that leaves a doubt, the solver is
    made to `go_on` from the solution.
    """
    parts = equations.evaluate_by_cell()[1]
    values, names = parts.sum(1), [goal.name for goal in equations.goals]
    for i, monitor in first.monitors.items():
        if monitor.proxy:
            values[i] = monitor.proxy.evaluate(equations.mesh, equations.kernel.fields())
            names[i] = f"The cell beside {names[i]}"
    doubted = [i for i in first.monitors if not _agrees(values[i], first.history.get(i, ()), 0)]
    if not doubted:
        return
    scales, second = _scales(equations, parts), go_on()
    for i in doubted:
        if not _agrees(values[i], theirs := second.history.get(i, ()), _OF_SCALE * scales[i]):
            found = f"{theirs[-1]:.8g}" if theirs else "nothing"
            raise SolverError(
                f"{names[i]} is {values[i]:.8g} by foamadapt's equations, but "
                f"OpenFOAM's function object gives {found} inside {solver}. The case has something "
                "that foamadapt does not model, so no estimate is given. Look for an unusual "
                "model, source or boundary condition, and please report the case."
            )


def _agrees(value: float, history: Sequence[float], floor: float) -> bool:
    if len(history) < 2:
        return False
    swing = np.ptp(history[-max(len(history) // 5, 2) :])
    return bool(abs(value - history[-1]) <= _RELATIVE * abs(value) + _SWINGS * swing + floor)


def _scales(equations: Equations, parts: Floats) -> Floats:
    """Return how large each goal would be if the flow's usual sizes did not cancel in it."""
    state = equations.state
    equations.state = state + _NUDGE * equations.scales().state
    moved = equations.evaluate_by_cell()[1] - parts
    equations.state = state
    return np.asarray(np.abs(moved).sum(1) / _NUDGE + np.abs(parts).sum(1))
