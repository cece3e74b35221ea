"""The error of a compressible flow's goals, from its mesh split once and twice.

A shock moves by part of a cell with each split, which no linear correction follows. So the finer
meshes take Newton steps until the goals, corrected by the adjoints, have converged.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import hierarchy
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.hierarchy import Hierarchy, Reading
from foamadapt.flow.compressible import corners, newton
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.flow.compressible.properties import Model
from foamadapt.flow.newton import steps
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.quantities import Flux
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

_AT_REST = 300_000_000
_LARGEST_FINE = 600_000  # cells of the mesh split twice; past this the default is "coarse"
_ONCE_DROP = 1e-7
_ADJOINT_TOLERANCE = 1e-4
_MOST_STEPS = 25
_CONVERGED = 0.03  # a step's effect on a goal, over the goal's change with the split
_FALLEN = 0.03  # of the prolonged flow's residual


@dataclass(frozen=True, eq=False)
class _Level:
    """`limiter` is each cell's fraction of its slopes. `values` are corrected by the `adjoints`."""

    mesh: Mesh
    states: Floats
    limiter: Floats
    adjoints: Floats
    values: Floats
    noise: Floats


def bytes_needed(problem: CompressibleProblem, mesh: Mesh, adjoint: str | None) -> int:
    """Predict the peak of memory for an estimate on a mesh."""
    dimension, model = mesh.space.dimension, problem.setup.gas.model
    splits = 2 if (adjoint or usual_adjoint(mesh)) == "fine" else 1
    width = max(dimension, 2) + 2 + (model == Model.SPALART_ALLMARAS)
    per_face = (110 if model == Model.EULER else 130) * width**2 * (2 if dimension == 3 else 1)
    faces = (mesh.poly.n_internal + 2 * mesh.n_cells) << dimension * splits
    return _AT_REST + faces * per_face


def usual_adjoint(mesh: Mesh) -> str:
    return "fine" if mesh.n_cells * 4**mesh.space.dimension <= _LARGEST_FINE else "coarse"


def estimate(
    problem: CompressibleProblem, flow: Flow, states: Floats, adjoint: str | None
) -> Estimate:
    """Estimate the error of a solved flow, which is closed early to make room."""
    chosen = adjoint or usual_adjoint(flow.mesh)
    return hierarchy.estimate(_Meshes(problem, flow, states), chosen, may_fall_back=not adjoint)


class _Meshes(Hierarchy[_Level]):
    def __init__(self, problem: CompressibleProblem, flow: Flow, states: Floats) -> None:
        self._problem, self._flow, self._residual = problem, flow, flow.residual(states)
        self.values, limiter = problem.values(flow, states), flow.details().limiter
        self._own = _Level(flow.mesh, states, limiter, np.zeros(0), self.values, 0 * self.values)
        flow.close()

    def count(self, adjoint: str) -> int:
        return 3 if adjoint == "fine" else 2

    def own(self, adjoint: str) -> _Level:
        if adjoint == "fine":
            return self._own
        with Flow(self._problem.setup, self._own.mesh) as flow:
            flow.residual(self._own.states)
            adjoints = self._problem.adjoints(flow, self._own.states, _ADJOINT_TOLERANCE)
        return replace(self._own, adjoints=adjoints)

    def finer(self, below: _Level, name: str, solve_adjoint: bool) -> _Level:
        level, transfer, residual = _split(
            self._problem, below, None if solve_adjoint else below.adjoints
        )
        if name == "once":
            self._prolonged = transfer, residual
        return level

    def examine(self, levels: Sequence[_Level]) -> tuple[list[Reading], Estimate]:
        once, (transfer, residual) = levels[1], self._prolonged
        errors = indicator(transfer, residual, once.adjoints)
        adjoints = np.array([transfer.restrict(one) for one in once.adjoints])
        growth = _growth(self._problem, self._flow, self._own.states, adjoints)
        readings = [
            Reading(
                {"iteration": abs(np.vdot(adjoint, self._residual)), "indicated": errors[i].sum()}
                | {"singular": True, "shocks": True, "growth": growth[i]}
            )
            for i, adjoint in enumerate(adjoints)
        ]
        states = transfer.restrict(once.states)
        return readings, pack(errors, self._flow, transfer, states, residual, once.adjoints)


def _growth(problem: CompressibleProblem, flow: Flow, states: Floats, adjoints: Floats) -> Floats:
    """Return what each goal gains with each halving of the cells at an inlet's corners."""
    gained, units = corners.mass_gained(flow, states), flow.setup.units
    found = np.einsum("gik,ik->g", adjoints, corners.sources(flow, states, gained))
    for i, goal in enumerate(problem.goals):
        for term in goal.terms(flow.mesh):
            if isinstance(term.quantity, Flux):
                found[i] -= term.weights_at(flow.boundary) @ gained * units.density * units.speed
    return np.asarray(found)


def prolong(fine: Flow, transfer: Transfer, states: Floats, limiter: Floats) -> Floats:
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
    return Estimate((), errors, np.concatenate([momentum, mass], 2), detail)


def _split(
    problem: CompressibleProblem, level: _Level, adjoints: Floats | None
) -> tuple[_Level, Transfer, Floats]:
    """Return the next level, the way there, and the residual of the flow as it was prolonged.

    With no `adjoints` to prolong, the flow is converged and they are solved for.
    """
    mesh, parent = level.mesh.refine()
    transfer = Transfer(level.mesh, mesh, parent)
    with Flow(problem.setup, mesh) as flow:
        states = prolong(flow, transfer, level.states, level.limiter)
        prolonged = flow.residual(states)
        if adjoints is None:
            states, _ = newton.converge(flow, None, states, _ONCE_DROP)
            adjoints = problem.adjoints(flow, states, _ADJOINT_TOLERANCE)
            values = _corrected(problem, flow, states, flow.residual(states), adjoints)
            noise = 0 * values
        else:
            adjoints = np.array([transfer.prolong(one, stretched=True) for one in adjoints])
            states, values, noise = _converge(problem, flow, states, adjoints, level.values)
        return (
            _Level(mesh, states, flow.details().limiter, adjoints, values, noise),
            transfer,
            prolonged,
        )


def _corrected(
    problem: CompressibleProblem, flow: Flow, states: Floats, residual: Floats, adjoints: Floats
) -> Floats:
    return np.asarray(problem.values(flow, states) - np.einsum("gik,ik->g", adjoints, residual))


def _converge(
    problem: CompressibleProblem, flow: Flow, states: Floats, adjoints: Floats, coarser: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the states after some steps, the corrected goals, and a bound on what those lack."""
    seen: list[Floats] = []
    sizes: list[float] = []
    for step, now in enumerate(steps(newton.LineSearch(flow, newton.WARM), states)):
        if not sizes or now.size != sizes[-1]:
            seen.append(_corrected(problem, flow, now.state, now.residual, adjoints))
            sizes.append(now.size)
        noise = np.ptp(seen[-3:], axis=0)
        fallen = sizes[-1] <= _FALLEN * sizes[0]
        converged = len(seen) > 2 and (noise <= _CONVERGED * np.abs(seen[-1] - coarser)).all()
        if (fallen and converged) or sizes[-1] <= _ONCE_DROP * max(sizes[0], 1e-5):
            return now.state, seen[-1], np.ptp(seen[-2:], axis=0)
        if step >= _MOST_STEPS:
            break
    if not sizes[-1] < sizes[0]:
        raise SolverError(f"The flow does not converge on {flow.mesh.n_cells:,} cells.")
    return (
        now.state,
        seen[-1],
        np.ptp(seen[len(seen) // 2 :], axis=0) + (not fallen) * np.abs(seen[-1] - coarser),
    )
