"""The step control of Newton's method for a steady compressible flow, from any start.

Each cell's diagonal gets a term in proportion to its own residual (Wang and Hu's regularisation),
and one in proportion to 1 / CFL. Both vanish as the flow converges.
"""

from dataclasses import dataclass

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.newton import Point, reach
from foamadapt.flow.status import status
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import rounding

DROP = 1e-10  # of the residual of a uniform flow

_LEAST_START = 1e-3  # a uniform flow may be the solution, or nearly
_FIRST_ORDER_DROP = 1e-2
_REGULARISATION = 0.5
_LINEAR_TOLERANCE, _LINEAR_STEPS = 0.05, 40
_LARGEST_CHANGE = 0.4  # of p and of T in one step, so both stay positive
_FRACTIONS = (1.0, 0.5, 0.25, 0.1, 0.0)
_MOST_STEPS, _PATIENCE = 600, 50
_ADJOINT_STEPS, _USABLE_ADJOINT = 1200, 1e-2


@dataclass(frozen=True)
class Pace:
    """The first CFL, the most by which a step may raise the residual, and the growth of the CFL."""

    cfl: float
    rise: float = 1.5
    growth: float = 1.5


WARM, _COLD, _WARY = Pace(100), Pace(10), Pace(2, 1.05, 1.15)
# A shock that lies along the mesh moves cell by cell, and each flip raises the residual.
_BOLD = Pace(100, 6, 2)


def converge(
    flow: Flow, cold: Floats | None, warm: Floats | None, drop: float = DROP
) -> tuple[Floats, float]:
    """Return the solution, last evaluated, and its residual over that of a uniform flow.

    Each start that is given is tried at the usual pace, going on boldly if that stalls, and then
    warily.
    """
    first = max(flow.norm(flow.residual(flow.uniform())), _LEAST_START)
    best: Point | None = None
    for start, pace in ((warm, WARM), (warm, _WARY), (cold, _COLD), (cold, _WARY)):
        if start is None:
            continue
        if start is cold:  # shocks find their places sooner while they are wide
            start = _reach(flow, start, pace, _FIRST_ORDER_DROP * first, order=1).state
        found = _reach(flow, start, pace, drop * first)
        if drop * first < found.size < np.inf and pace is not _WARY:
            further = _reach(flow, found.state, _BOLD, drop * first)
            found = further if further.size < found.size else found
        if found.size <= drop * first:
            return found.state, found.size / first
        best = found if best is None or found.size < best.size else best
    assert best is not None
    worst = np.argmax(np.nan_to_num(np.abs(best.residual).sum(1) / flow.sizes, nan=np.inf))
    geometry = flow.mesh.geometry
    place = rounding.in_words(geometry.centres[worst], np.cbrt(geometry.volumes[worst]))
    raise SolverError(
        f"The compressible solver found no steady flow on {flow.mesh.n_cells:,} cells: the "
        f"residual fell only to {best.size / first:.1e} of its start, and is largest at ({place}). "
        "Check the mesh and the boundary conditions there. If the real flow is unsteady, use "
        "'foamadapt transient'."
    )


class LineSearch:
    """Takes the largest part of a step that does not much raise the residual, as `pace` says."""

    gave_up = False

    def __init__(self, flow: Flow, pace: Pace, order: int = 2) -> None:
        self.flow, self.pace, self.order, self.cfl = flow, pace, order, pace.cfl

    def evaluate(self, state: Floats) -> Point:
        residual = self.flow.residual(state, self.order)
        return Point(state, residual, self.flow.norm(residual))

    def direction(self, now: Point) -> Floats | None:
        flow = self.flow
        density = now.state[:, 0] / now.state[:, flow.columns["T"].start]
        self._inertia = 2 / self.cfl * flow.sizes
        self._inertia += _REGULARISATION * np.abs(now.residual[:, 0]) / density
        flow.linearise(self._inertia)
        change, _, self._left = flow.solve(-now.residual, _LINEAR_TOLERANCE, _LINEAR_STEPS)
        return _bounded(flow, now.state, change) if self._left < 0.9 else None

    def advance(self, now: Point, change: Floats | None) -> Point:
        found, fraction = (now, 0.0) if change is None else self._search(now, change)
        if self._left > 0.5:
            self.cfl *= 0.3
        elif fraction < 1:
            self.cfl = 0.7 * self.cfl if fraction >= 0.25 else min(0.2 * self.cfl, 1e4)
        elif self._left < 0.2:
            self.cfl *= np.clip(self.pace.growth * now.size / max(found.size, 1e-300), 1, 10)
        self.cfl = float(np.clip(self.cfl, 1e-2, 1e10))
        return found

    def _search(self, now: Point, change: Floats) -> tuple[Point, float]:
        """Either the steady residual or that of the pseudo-time step may pass."""
        flow, most = self.flow, self.pace.rise * now.size
        for fraction in _FRACTIONS:
            if (found := self.evaluate(now.state + fraction * change)).size < most:
                break
            stored = flow.conserved(found.state) - flow.conserved(now.state)
            if flow.norm(found.residual + self._inertia[:, None] * stored) < most:
                break
        return found, fraction


def adjoint(flow: Flow, gradient: Floats, tolerance: float) -> Floats:
    """Solve with a flow's transposed linearisation."""
    status.debug("solving the adjoint")
    found, _, left = flow.solve(gradient, tolerance, _ADJOINT_STEPS)
    if left > max(_USABLE_ADJOINT, tolerance):
        raise SolverError(f"The adjoint's residual fell only to {left:.1e} of its start.")
    return found


def _reach(flow: Flow, states: Floats, pace: Pace, target: float, order: int = 2) -> Point:
    return reach(LineSearch(flow, pace, order), states, target, _MOST_STEPS, _PATIENCE)[0]


def _bounded(flow: Flow, states: Floats, change: Floats) -> Floats:
    """Cut each cell's step by itself, so that one bad cell does not hold up the others."""
    t, u = flow.columns["T"].start, flow.columns["U"]
    relative = np.maximum(np.abs(change[:, 0] / states[:, 0]), np.abs(change[:, t] / states[:, t]))
    change /= np.maximum(relative / _LARGEST_CHANGE, 1)[:, None]
    if "nuTilda" in flow.columns:
        now = np.abs(states[:, -1])
        change[:, -1] = np.clip(change[:, -1], -0.6 * now - 5e-4, 1.5 * now + 3e-3)
    most = 0.5 * np.sqrt(np.vecdot(states[:, u], states[:, u]).max()) + 0.01
    change[:, u] /= np.maximum(np.sqrt(np.vecdot(change[:, u], change[:, u])) / most, 1)[:, None]
    return change
