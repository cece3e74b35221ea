"""The error of a compressible flow's goals, from its mesh split once and twice.

A shock moves by a share of a cell with each split, which no linear correction follows. So the finer
meshes take Newton steps until the goals, corrected by the adjoints, have settled.
"""

from dataclasses import dataclass, replace

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import bar
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimator import Estimate, GoalEstimate
from foamadapt.flow.compressible import corners, newton
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.flow.compressible.properties import Model
from foamadapt.flow.openfoam.problem import status
from foamadapt.foam import memory
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

_AT_REST = 300_000_000
_LARGEST_FINE = 600_000  # cells of the mesh split twice; past this the default is "coarse"
_ONCE_DROP = 1e-7
_ADJOINT_TOLERANCE = 1e-4
_MOST_STEPS = 25
_SETTLED = 0.03  # a step's effect on a goal, over the goal's change with the split
_FALLEN = 0.03  # of the carried flow's residual
_SLOWEST_TAIL = 2.5  # what may remain after the last split, over that split's change
_HALVINGS = 10  # of the cells at an inlet's corners, for which a bar allows
HIDDEN = 0.05  # what may cancel in a change, as a share of the indicator


@dataclass(frozen=True, eq=False)
class _Level:
    """`limiter` is each cell's share of its slopes. `values` are corrected by the `adjoints`."""

    mesh: Mesh
    states: Floats
    limiter: Floats
    adjoints: Floats
    values: Floats
    noise: Floats


def bytes_needed(problem: CompressibleProblem, mesh: Mesh, adjoint: str | None) -> int:
    """Predict the peak of memory for an estimate on a mesh."""
    dimension, model = mesh.space.dimension, problem.setup.gas.model
    splits = 2 if _choose(problem, mesh, adjoint) == "fine" else 1
    width = max(dimension, 2) + 2 + (model == Model.SPALART_ALLMARAS)
    per_face = (110 if model == Model.EULER else 130) * width**2 * (2 if dimension == 3 else 1)
    faces = (mesh.poly.n_internal + 2 * mesh.n_cells) << dimension * splits
    return _AT_REST + faces * per_face


def estimate(
    problem: CompressibleProblem, flow: Flow, states: Floats, adjoint: str | None
) -> Estimate:
    """Judge a solved flow, which is closed early to make room.

    If no `adjoint` is asked for and the fine one fails, a coarse one still guides the mesh.
    """
    residual, values = flow.residual(states), problem.values(flow, states)
    mesh, fine = flow.mesh, _choose(problem, flow.mesh, adjoint) == "fine"
    own = _Level(mesh, states, flow.details().limiter, np.zeros(0), values, 0 * values)
    flow.close()
    try:
        try:
            return _estimate(problem, flow, own, residual, fine, doubtful=False)
        except SolverError:
            if adjoint or not fine:
                raise
            return _estimate(problem, flow, own, residual, fine=False, doubtful=True)
    except SolverError as error:
        raise SolverError(f"The error cannot be estimated. {error}") from None


def _estimate(
    problem: CompressibleProblem,
    flow: Flow,
    own: _Level,
    residual: Floats,
    fine: bool,
    doubtful: bool,
) -> Estimate:
    adjoints = None
    if not fine:
        with Flow(problem.setup, own.mesh) as again:
            again.residual(own.states)
            adjoints = problem.adjoints(again, own.states, _ADJOINT_TOLERANCE)
    status.debug("working on the mesh split once")
    once, transfer, carried = _split(problem, own, adjoints)
    twice = None
    if fine:
        status.debug("working on the mesh split twice")
        twice = _split(problem, once, once.adjoints)[0]

    adjoints = np.array([transfer.restrict(one) for one in once.adjoints])
    errors = indicator(transfer, carried, once.adjoints)
    goals = tuple(
        _judge(i, own, once, twice, errors[i].sum(), abs(np.vdot(adjoints[i], residual)), doubtful)
        for i in range(len(adjoints))
    )
    rests = _HALVINGS * np.abs(_growth(problem, flow, own.states, adjoints))
    goals = tuple(
        replace(goal, error_bar=goal.error_bar + float(rest))
        for goal, rest in zip(goals, rests, strict=True)
    )
    states = transfer.restrict(once.states)
    return pack(goals, errors, flow, transfer, states, carried, once.adjoints)


def _growth(problem: CompressibleProblem, flow: Flow, states: Floats, adjoints: Floats) -> Floats:
    """Return what each goal gains with each halving of the cells at an inlet's corners."""
    gained, units = corners.mass_gained(flow, states), flow.setup.units
    found = np.einsum("gik,ik->g", adjoints, corners.sources(flow, states, gained))
    for i, goal in enumerate(problem.goals):
        if goal.entries["type"] == "flowRate":
            counted = np.isin(flow.mesh.poly.patch_of(flow.boundary), goal.entries["patches"])
            found[i] -= gained[counted].sum() * units.density * units.speed
    return np.asarray(found)


def carry(fine: Flow, transfer: Transfer, states: Floats, limiter: Floats) -> Floats:
    """Return the states on the finer mesh, by the slopes that the `limiter` leaves."""
    flat = states[transfer.parent]
    found = flat + limiter[transfer.parent, None] * (transfer.prolong(states, True) - flat)
    for positive in (fine.columns["p"], fine.columns["T"]):
        found[:, positive] = np.maximum(found[:, positive], 0.5 * flat[:, positive])
    return found


def indicator(transfer: Transfer, residual: Floats, adjoints: Floats) -> Floats:
    """A parent's children have nearly no net residual, so only the adjoint's variation counts."""
    parent = transfer.parent
    weighted = (np.vecdot(one - transfer.restrict(one)[parent], residual) for one in adjoints)
    return np.array([np.bincount(parent, np.abs(one)) for one in weighted], float)


def pack(
    goals: tuple[GoalEstimate, ...],
    errors: Floats,
    flow: Flow,
    transfer: Transfer,
    states: Floats,
    residual: Floats,
    adjoints: Floats,
) -> Estimate:
    """`residual` and `adjoints` are on the finer mesh."""
    units, means = flow.setup.units, np.array([transfer.restrict(one) for one in adjoints])
    momentum = means[..., flow.columns["U"]] @ flow.axes / units.pressure
    mass = means[..., :1] / (units.density * units.speed)
    order = np.insert(np.arange(1, flow.width), len(flow.axes), 0)
    parts = (x[..., order] for x in (states, residual, adjoints))
    detail = Detail("compressible", transfer, *parts)
    return Estimate(goals, errors, np.concatenate([momentum, mass], 2), detail)


def _choose(problem: CompressibleProblem, mesh: Mesh, adjoint: str | None) -> str:
    if adjoint:
        return adjoint
    small = mesh.n_cells * 4**mesh.space.dimension <= _LARGEST_FINE
    return (
        "fine" if small and bytes_needed(problem, mesh, "fine") <= memory.available() else "coarse"
    )


def _split(
    problem: CompressibleProblem, level: _Level, adjoints: Floats | None
) -> tuple[_Level, Transfer, Floats]:
    """Return the next level, the way there, and the residual of the flow as it was carried.

    With no `adjoints` to carry, the flow is converged and they are solved for.
    """
    mesh, parent = level.mesh.refine()
    transfer = Transfer(level.mesh, mesh, parent)
    with Flow(problem.setup, mesh) as flow:
        states = carry(flow, transfer, level.states, level.limiter)
        carried = flow.residual(states)
        if adjoints is None:
            states, _ = newton.converge(flow, None, states, _ONCE_DROP)
            adjoints = problem.adjoints(flow, states, _ADJOINT_TOLERANCE)
            values = _corrected(problem, flow, states, flow.residual(states), adjoints)
            noise = 0 * values
        else:
            adjoints = np.array([transfer.prolong(one, stretched=True) for one in adjoints])
            states, values, noise = _settle(problem, flow, states, adjoints, level.values)
        return (
            _Level(mesh, states, flow.details().limiter, adjoints, values, noise),
            transfer,
            carried,
        )


def _corrected(
    problem: CompressibleProblem, flow: Flow, states: Floats, residual: Floats, adjoints: Floats
) -> Floats:
    return np.asarray(problem.values(flow, states) - np.einsum("gik,ik->g", adjoints, residual))


def _settle(
    problem: CompressibleProblem, flow: Flow, states: Floats, adjoints: Floats, coarser: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the states after some steps, the corrected goals, and a bound on what those lack."""
    seen: list[Floats] = []
    sizes: list[float] = []
    for step, now in enumerate(newton.steps(flow, states, newton.WARM)):
        if not sizes or now.size != sizes[-1]:
            seen.append(_corrected(problem, flow, now.states, now.residual, adjoints))
            sizes.append(now.size)
        noise = np.ptp(seen[-3:], axis=0)
        fallen = sizes[-1] <= _FALLEN * sizes[0]
        settled = len(seen) > 2 and (noise <= _SETTLED * np.abs(seen[-1] - coarser)).all()
        if (fallen and settled) or sizes[-1] <= _ONCE_DROP * max(sizes[0], 1e-5):
            return now.states, seen[-1], np.ptp(seen[-2:], axis=0)
        if step >= _MOST_STEPS:
            break
    if not sizes[-1] < sizes[0]:
        raise SolverError(f"The flow does not settle on {flow.mesh.n_cells:,} cells.")
    return (
        now.states,
        seen[-1],
        np.ptp(seen[len(seen) // 2 :], axis=0) + (not fallen) * np.abs(seen[-1] - coarser),
    )


def _judge(
    goal: int,
    own: _Level,
    once: _Level,
    twice: _Level | None,
    indicated: float,
    iteration: float,
    doubtful: bool,
) -> GoalEstimate:
    value, middle = float(own.values[goal]), float(once.values[goal])
    fine = None if twice is None else float(twice.values[goal])
    if twice is None or fine is None:
        fit = bar.from_two(value, middle, HIDDEN * indicated, once.noise[goal], singular=True)
    else:
        # Shocks and corners have errors of order one or less, whatever three values suggest.
        fit = bar.extrapolate(value, middle, fine, twice.noise[goal], singular=True)
        fit = fit.holding(fine, fine + _SLOWEST_TAIL * (fine - middle))
    if not np.isfinite([fit.limit, fit.bar]).all():
        raise SolverError("The flow diverged on the finer meshes.")
    too_coarse = bool(fit.slow or doubtful)
    width = float(fit.bar * (2 if too_coarse else 1) + iteration)
    return GoalEstimate(
        value, float(fit.limit), width, float(iteration), middle, fine, 0.0, "", too_coarse
    )
