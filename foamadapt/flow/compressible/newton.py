"""Newton's method for a steady compressible flow, from any start.

Each cell's diagonal gets a term in proportion to its own residual (Wang and Hu's regularisation),
and one in proportion to 1 / CFL. Both vanish as the flow converges.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.openfoam.problem import status
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import rounding

DROP = 1e-10  # of the residual of a uniform flow

_LEAST_START = 1e-3  # a uniform flow may be the solution, or nearly
_FIRST_ORDER_DROP = 1e-2
_REGULARISATION = 0.5
_LINEAR_TOLERANCE, _LINEAR_STEPS = 0.05, 40
_LARGEST_CHANGE = 0.4  # of p and of T in one step, so both stay positive
_SHARES = (1.0, 0.5, 0.25, 0.1, 0.0)
_MOST_STEPS, _PATIENCE = 600, 50
_ADJOINT_STEPS, _USABLE_ADJOINT = 1200, 1e-2


@dataclass(frozen=True, eq=False)
class Point:
    states: Floats
    residual: Floats
    size: float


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
            start = _reach(flow, start, pace, _FIRST_ORDER_DROP * first, order=1).states
        found = _reach(flow, start, pace, drop * first)
        if drop * first < found.size < np.inf and pace is not _WARY:
            further = _reach(flow, found.states, _BOLD, drop * first)
            found = further if further.size < found.size else found
        if found.size <= drop * first:
            return found.states, found.size / first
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


def steps(flow: Flow, states: Floats, pace: Pace, order: int = 2) -> Iterator[Point]:
    """Yield the start, and then each step. The flow was last evaluated at what is yielded."""
    residual, cfl = flow.residual(states, order), pace.cfl
    now = Point(states, residual, flow.norm(residual))
    yield now
    while np.isfinite(now.size):
        density = now.states[:, 0] / now.states[:, flow.columns["T"].start]
        inertia = 2 / cfl * flow.sizes + _REGULARISATION * np.abs(now.residual[:, 0]) / density
        flow.linearise(inertia)
        change, _, left = flow.solve(-now.residual, _LINEAR_TOLERANCE, _LINEAR_STEPS)
        before, share = now.size, 0.0
        if left < 0.9:
            now, share = _search(
                flow, now, _bounded(flow, now.states, change), inertia, pace, order
            )
        if left > 0.5:
            cfl *= 0.3
        elif share < 1:
            cfl = 0.7 * cfl if share >= 0.25 else min(0.2 * cfl, 1e4)
        elif left < 0.2:
            cfl *= np.clip(pace.growth * before / max(now.size, 1e-300), 1, 10)
        cfl = float(np.clip(cfl, 1e-2, 1e10))
        yield now


def adjoint(flow: Flow, gradient: Floats, tolerance: float) -> Floats:
    """Solve with a flow's transposed linearisation."""
    status.debug("solving the adjoint")
    found, _, left = flow.solve(gradient, tolerance, _ADJOINT_STEPS)
    if left > max(_USABLE_ADJOINT, tolerance):
        raise SolverError(f"The adjoint's residual fell only to {left:.1e} of its start.")
    return found


def _reach(flow: Flow, states: Floats, pace: Pace, target: float, order: int = 2) -> Point:
    """Return the first point at the `target`, or the best if the residual stops falling."""
    path = steps(flow, states, pace, order)
    best, mark, marked = next(path), np.inf, 0
    if best.size <= target:
        return best
    for step, now in enumerate(path, 1):
        status.debug(f"Newton, step {step}, residual {now.size:.1e}")
        best = now if now.size < best.size else best
        if now.size < 0.8 * mark:
            mark, marked = now.size, step
        if now.size <= target or step >= min(marked + _PATIENCE, _MOST_STEPS):
            break
    return best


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


def _search(
    flow: Flow, now: Point, change: Floats, inertia: Floats, pace: Pace, order: int
) -> tuple[Point, float]:
    """Take the largest share that does not much raise the steady or the pseudo-time residual."""
    for share in _SHARES:
        states = now.states + share * change
        residual = flow.residual(states, order)
        found, most = Point(states, residual, flow.norm(residual)), pace.rise * now.size
        if found.size < most:
            break
        stored = inertia[:, None] * (flow.conserved(states) - flow.conserved(now.states))
        if flow.norm(residual + stored) < most:
            break
    return found, share
