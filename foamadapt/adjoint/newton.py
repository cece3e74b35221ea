"""Newton's method with pseudo-time steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foamadapt.adjoint.equations import Equations, Scales
from foamadapt.adjoint.linear import LinearSolverError, LinearSystem
from foamadapt.errors import SolverError
from foamadapt.foam.polymesh import Floats

TOLERANCE = 1e-10
_MOST_STEPS = 80
_LARGEST_CHANGE = 0.3  # of a velocity in one step, as a share of the largest speed


@dataclass(frozen=True)
class Solution:
    """`system` is the last Jacobian, if it had no pseudo-time term.

    `drift` is the largest change of a velocity since it was made, over the largest speed.
    """

    steps: int
    system: LinearSystem | None
    drift: float


def norm(residual: Floats, scales: Scales) -> float:
    """The root mean square of the residuals, each over its usual size."""
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(np.sqrt(np.mean((residual / scales.residual) ** 2)), nan=np.inf))


def linearise(equations: Equations, cfl: float = np.inf) -> LinearSystem:
    scales = equations.scales()
    return LinearSystem(equations.differentiate(scales), scales, cfl)


def solve(
    equations: Equations,
    tolerance: float = TOLERANCE,
    cfl: float = np.inf,
    report: Callable[[int, float], None] = lambda step, residual: None,
) -> Solution:
    """Converge from the present state.

    A pseudo-time step adds the momentum diagonal over `cfl` to the Jacobian. `cfl` grows while
    steps go well and falls when they do not. A Jacobian is kept as long as it makes fast progress.
    """
    system: LinearSystem | None = None
    scales, drift = equations.scales(), 0.0
    state, residual = equations.state, equations.evaluate()[0]
    for step in range(_MOST_STEPS):
        fresh = system is None
        size = norm(residual, scales)
        report(step, size)
        if size <= tolerance:
            return Solution(step, system if cfl == np.inf else None, drift)
        if cfl < 0.01 or size == np.inf:
            break
        try:
            system = system or linearise(equations, cfl)
            scales = system.scales
            size = norm(residual, scales)
            change = system.solve(-residual, min(max(0.3 * tolerance / size, 1e-3), 0.1))
        except LinearSolverError:
            system, cfl = None, min(cfl / 10, 100)
            continue

        speeds = np.abs(equations.in_cells(change / scales.state)[:, :-1])
        length = min(1.0, _LARGEST_CHANGE / max(speeds.max(), 1e-300))
        equations.state = state + length * change
        new_residual = equations.evaluate()[0]
        gain = norm(new_residual, scales) / size
        # In pseudo-time the steady residual may rise for a while; the unsteady one must fall.
        unsteady = norm(new_residual + scales.inertia / cfl * length * change, scales) / size
        if unsteady < 1:
            state, residual = state + length * change, new_residual
            drift = length * speeds.max() + (0 if fresh else drift)
            if length < 1:
                cfl = min(cfl, 1000) * max(length, 0.3)
            elif unsteady < 0.7:
                cfl *= 10 if unsteady < 0.2 else 3
        else:
            equations.state = state
            if fresh:
                cfl = min(cfl / 10, 100)
        if gain > 0.25 and gain * size > tolerance:
            system = None
    raise SolverError(
        f"Newton's method did not converge: the residual is {norm(residual, scales):.1e}. "
        "The flow may have no steady state on this mesh."
    )
