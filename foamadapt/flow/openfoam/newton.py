"""The step control of Newton's method for OpenFOAM's own equations."""

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.linear import LinearSolverError, LinearSystem
from foamadapt.flow.newton import Point, reach
from foamadapt.flow.openfoam.equations import Equations, Scales
from foamadapt.foam.polymesh import Floats
from foamadapt.physics import Role

TOLERANCE = 1e-10
MOST_STEPS = 100
_ROUNDINGS = 30  # of the pressure: the least residual that can be reached
_LARGEST_CHANGE = 0.3  # of a velocity in one step, as a fraction of the largest speed
_LEAST_KEPT = 0.3  # of a turbulence field in one step, which keeps it positive
_RELINEARISE = 0.02  # of the largest speed: a Jacobian from so far away gives a poor adjoint
_DRIFT_QUANTILE = 0.995  # of the cells' moves: those at a singular point are always large
_RETREAT_CFL = 1000.0  # where pseudo-time starts when a plain Newton step fails


def norm(residual: Floats, scales: Scales) -> float:
    """The root mean square of the residuals, each over its usual size."""
    with np.errstate(all="ignore"):
        size = float(np.sqrt(np.mean((residual / scales.residual) ** 2)))
    return size if np.isfinite(size) else np.inf


def linearise(equations: Equations, cfl: float = np.inf) -> LinearSystem:
    scales = equations.scales()
    dimension = equations.mesh.space.dimension
    return LinearSystem(equations.differentiate(scales), scales, equations.physics, dimension, cfl)


def solve(
    equations: Equations,
    tolerance: float = TOLERANCE,
    cfl: float = np.inf,
    most_steps: int = MOST_STEPS,
) -> LinearSystem | None:
    """Converge from the present state. Return the last Jacobian, if near enough for adjoints."""
    control = _BoundedChange(equations, tolerance, cfl)
    best, steps = reach(control, equations.state, control.target, most_steps)
    if best.size > control.target or steps == most_steps:
        raise SolverError(
            f"Newton's method did not converge: the residual is {best.size:.1e}. "
            "The flow may have no steady state on this mesh."
        )
    return control.system if control.drift < _RELINEARISE else None


class _BoundedChange:
    """A pseudo-time step adds the momentum diagonal over `cfl` to the Jacobian.

    `cfl` is steered so that a step changes the flow by a set amount, because the residual often
    has to rise on the way. A Jacobian is kept as long as it makes fast progress.
    """

    def __init__(self, equations: Equations, tolerance: float, cfl: float) -> None:
        self.equations, self.scales, self.cfl = equations, equations.scales(), cfl
        self.target = max(tolerance, _ROUNDINGS * self.scales.rounding)
        self.system: LinearSystem | None = None
        self.fresh, self.drift, self.rises = False, 0.0, 0

    @property
    def gave_up(self) -> bool:
        return self.cfl < 0.01

    def evaluate(self, state: Floats) -> Point:
        """The equations must be at that state."""
        residual = self.equations.evaluate()[0]
        return Point(state, residual, norm(residual, self.scales))

    def direction(self, now: Point) -> Floats | None:
        try:
            if self.system is None:
                self.system, self.fresh, self.drift = linearise(self.equations, self.cfl), True, 0.0
            elif self.fresh:  # the last step was undone
                self.system.damp(self.cfl)
            self.scales = self.system.scales
            needed = 0.3 * self.target / norm(now.residual, self.scales)
            return self.system.solve(-now.residual, min(max(needed, 1e-3), 0.1))
        except LinearSolverError:
            return None

    def advance(self, now: Point, change: Floats | None) -> Point:
        equations, size = self.equations, norm(now.residual, self.scales)
        now = Point(now.state, now.residual, size)  # a new Jacobian brings new scales
        if change is None:
            self.system = self.system if self.fresh else None
            self.cfl = min(self.cfl / 10, _RETREAT_CFL)
            return now
        relative = equations.in_cells(change / self.scales.state)
        moves = np.abs(relative[:, equations.physics.columns(Role.VELOCITY)]).max(1, initial=0)
        room = _LARGEST_CHANGE / max(moves.max(), 1e-300)
        state = now.state + min(room, 1) * change
        old, new = equations.in_cells(now.state), equations.in_cells(state)
        for positive in equations.physics.turbulence.values():
            new[:, positive] = np.maximum(new[:, positive], _LEAST_KEPT * old[:, positive])
        equations.state = state
        trial = self.evaluate(state)
        if (gain := trial.size / size) < (10 if self.fresh and self.cfl < np.inf else 1):
            self.drift += min(room, 1) * float(np.quantile(moves, _DRIFT_QUANTILE))
            now, self.rises, self.fresh = trial, self.rises + 1 if gain > 1.2 else 0, False
            self.cfl *= np.clip(room, 0.2, (10, 1.5, 0.3)[min(self.rises, 2)])
        else:
            equations.state = now.state
            if self.fresh:
                self.cfl = min(self.cfl / 4, _RETREAT_CFL)
        if not self.fresh and gain > 0.25 and trial.size > self.target:
            self.system = None
        return now
