"""Newton's method with pseudo-time steps."""

from collections.abc import Callable

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.linear import LinearSolverError, LinearSystem
from foamadapt.flow.openfoam.equations import Equations, Scales
from foamadapt.foam.polymesh import Floats

TOLERANCE = 1e-10
MOST_STEPS = 100
_ROUNDINGS = 30  # of the pressure: the least residual that can be reached
_LARGEST_CHANGE = 0.3  # of a velocity in one step, as a share of the largest speed
_LEAST_KEPT = 0.3  # of a turbulence field in one step, which keeps it positive
_RELINEARISE = 0.02  # of the largest speed: a Jacobian from so far away gives a poor adjoint
_DRIFT_QUANTILE = 0.995  # of the cells' moves: those at a singular point are always large
_RETREAT_CFL = 1000.0  # where pseudo-time starts when a plain Newton step fails


def norm(residual: Floats, scales: Scales) -> float:
    """The root mean square of the residuals, each over its usual size."""
    with np.errstate(all="ignore"):
        size = float(np.sqrt(np.mean((residual / scales.residual) ** 2)))
    return size if np.isfinite(size) else np.inf


def in_velocity(equations: Equations, change: Floats, scales: Scales) -> Floats:
    """Return the part (cells, components) of a change that is in U, over the largest speed."""
    return equations.in_cells(change / scales.state)[:, : len(equations.physics.components)]


def linearise(equations: Equations, cfl: float = np.inf) -> LinearSystem:
    scales = equations.scales()
    dimension = equations.mesh.space.dimension
    return LinearSystem(equations.differentiate(scales), scales, equations.physics, dimension, cfl)


def solve(
    equations: Equations,
    tolerance: float = TOLERANCE,
    cfl: float = np.inf,
    report: Callable[[int, float], None] = lambda step, residual: None,
    most_steps: int = MOST_STEPS,
) -> LinearSystem | None:
    """Converge from the present state. Return the last Jacobian, if it is near enough for adjoints.

    A pseudo-time step adds the momentum diagonal over `cfl` to the Jacobian. `cfl` is steered so
    that a step changes the flow by a set amount, because the residual often has to rise on the
    way. A Jacobian is kept as long as it makes fast progress.
    """
    system: LinearSystem | None = None
    scales, fresh, drift, rises = equations.scales(), False, 0.0, 0
    state, residual = equations.state, equations.evaluate()[0]
    tolerance = max(tolerance, _ROUNDINGS * scales.rounding)
    for step in range(most_steps):
        size = norm(residual, scales)
        report(step, size)
        if size <= tolerance:
            return system if drift < _RELINEARISE else None
        if cfl < 0.01 or size == np.inf:
            break
        try:
            if system is None:
                system, fresh, drift = linearise(equations, cfl), True, 0.0
            elif fresh:  # the last step was undone
                system.damp(cfl)
            scales = system.scales
            size = norm(residual, scales)
            change = system.solve(-residual, min(max(0.3 * tolerance / size, 1e-3), 0.1))
        except LinearSolverError:
            system, cfl = system if fresh else None, min(cfl / 10, _RETREAT_CFL)
            continue

        moves = np.abs(in_velocity(equations, change, scales)).max(1, initial=0)
        room = _LARGEST_CHANGE / max(moves.max(), 1e-300)
        trial = state + min(room, 1) * change
        if equations.physics.turbulence:
            old, new = (
                equations.in_cells(w)[:, equations.physics.n_flow :] for w in (state, trial)
            )
            np.maximum(new, _LEAST_KEPT * old, out=new)
        equations.state = trial
        new_residual = equations.evaluate()[0]
        gain = norm(new_residual, scales) / size
        if gain < (10 if fresh and cfl < np.inf else 1):
            state, residual = trial, new_residual
            drift += min(room, 1) * float(np.quantile(moves, _DRIFT_QUANTILE))
            rises, fresh = rises + 1 if gain > 1.2 else 0, False
            cfl *= np.clip(room, 0.2, (10, 1.5, 0.3)[min(rises, 2)])
        else:
            equations.state = state
            if fresh:
                cfl = min(cfl / 4, _RETREAT_CFL)
        if not fresh and gain > 0.25 and gain * size > tolerance:
            system = None
    raise SolverError(
        f"Newton's method did not converge: the residual is {norm(residual, scales):.1e}. "
        "The flow may have no steady state on this mesh."
    )
