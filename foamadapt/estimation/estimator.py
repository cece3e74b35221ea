"""The error of each goal on one mesh, and where it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import bar, indicator, nested, singular
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.size import bytes_needed
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.physics import Physics
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer, splits_well

__all__ = ["Estimate", "GoalEstimate", "bytes_needed", "estimate"]

_UNRESOLVED = 0.03  # change of U or T with one split: its root mean square over the usual size
_INCONSISTENCY_DOUBT = 0.3
_VISCOUS_Y_PLUS = 5.0
_CELLS_AT_A_POINT, _SINGULAR_SHARE = 8, 0.2  # so few cells with so much of the error
_FORMAT_1 = {
    "lasting": "inconsistency",
    "lasting_patch": "inconsistent_patch",
    "distrust": "fallback_reason",
}


@dataclass(frozen=True)
class GoalEstimate:
    """The mesh-independent answer lies within `corrected` ± `error_bar`.

    The refined values are the goal on the mesh split once and twice. `inconsistency` is the part
    of the error that splitting cannot remove, and `inconsistent_patch` where most of it arises.
    `short_cut` names the estimator if it is one, and `fallback_reason` says why one was not used.
    `singularity` names a place where the error does not fall. If the goal has `no_limit`, it gains
    `growth` with each halving of the cells there, where that is known.
    """

    value: float
    corrected: float
    error_bar: float
    iteration_error: float
    refined_value: float
    twice_refined_value: float | None
    inconsistency: float
    inconsistent_patch: str
    too_coarse: bool
    short_cut: str | None = None
    fallback_reason: str = ""
    singularity: str = ""
    no_limit: bool = False
    growth: float | None = None

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        """Read a stored one, of any format."""
        return cls(**{_FORMAT_1.get(key, key): value for key, value in record.items()})

    @property
    def bound(self) -> float:
        """The estimated error of `value`, with the bar."""
        return abs(self.value - self.corrected) + self.error_bar

    @property
    def floor(self) -> float:
        """What `bound` tends to as the mesh is refined."""
        return (1 + _INCONSISTENCY_DOUBT) * abs(self.inconsistency)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`indicator` is (goals, cells), and `adjoint` (goals, cells, 4) for U and p, or 1 for T."""

    goals: tuple[GoalEstimate, ...]
    indicator: Floats
    adjoint: Floats
    detail: Detail


def estimate(problem: Problem, equations: Equations, adjoint: str | None = None) -> Estimate:
    """Judge the solved flow in `equations`, whose kernel is closed early to make room."""
    mesh, physics = equations.mesh, equations.physics
    fields, shares = equations.kernel.fields(), equations.evaluate_by_cell()[1]
    flux = equations.kernel.ask("flux")
    y_plus = equations.y_plus() if problem.case.turbulence_model else {}
    equations.close()
    diagonal = equations.diagonal()
    try:
        found = nested.solve(problem, equations, fields, adjoint)
    except SolverError as error:
        raise SolverError(f"The error cannot be estimated. {error}") from None

    once, transfer = found.once.level, found.once.transfer
    flow = transfer.restrict(once.unknowns)
    # The flow beside a wall function's cell settles slowly, as it does at a singular point.
    wall_function = any(mean > _VISCOUS_Y_PLUS for _, mean, _ in y_plus.values())
    goals, indicators = [], []
    for i, goal in enumerate(problem.goals):
        parts = (physics, transfer, flow, found.once.residual, once.adjoints[i])
        local = indicator.of_cells(*parts, flux, diagonal, found.adjoints[i])
        at_a_point = np.sort(local)[-_CELLS_AT_A_POINT:].sum() > _SINGULAR_SHARE * local.sum()
        worst, local = mesh.geometry.centres[local.argmax()], indicator.smooth(mesh, local)
        noise = found.noise[i] + goal.scatter(once.mesh, once.fields)
        fit = _fit(mesh, found, i, local, noise, at_a_point or wall_function)
        goals.append(_judge(found, i, fit, shares[i].sum()))
        if fit.slow and at_a_point:
            goals[-1] = replace(goals[-1], singularity=f"near {singular.coordinates(worst, mesh)}")
        # A wall value of p is its cell's: first order.
        if goal.entries["type"] == "patchMean" and splits_well(mesh):
            local += np.abs(np.bincount(transfer.parent, found.once.shares[i]) - shares[i])
        indicators.append(local)
    fine = (found.once.residual, once.adjoints)
    return pack(tuple(goals), np.array(indicators), physics, transfer, flow, *fine)


def pack(
    goals: tuple[GoalEstimate, ...],
    errors: Floats,
    physics: Physics,
    transfer: Transfer,
    flow: Floats,
    residual: Floats,
    adjoints: Floats,
) -> Estimate:
    """`residual` and `adjoints` are on the finer mesh."""
    means = shown = np.array([transfer.restrict(one) for one in adjoints])
    kind, order = "scalar", np.arange(flow.shape[1])
    if physics.n_flow:
        shown = np.zeros((*means.shape[:2], 4))
        shown[:, :, [*physics.components, 3]] = means[:, :, : physics.n_flow]
        along = [physics.components.index(axis) for axis in transfer.coarse.space.axes.argmax(1)]
        kind, first = "incompressible", [*along, physics.n_flow - 1]
        order = np.append(first, np.setdiff1d(order, first))
    parts = (array[..., order] for array in (flow, residual, adjoints))
    return Estimate(goals, errors, shown, Detail(kind, transfer, *parts))


def _fit(
    mesh: Mesh, found: nested.Nested, goal: int, local: Floats, noise: float, slow: bool
) -> bar.Extrapolation:
    own, once = found.converged[goal], found.once.level.values[goal]
    if not splits_well(mesh):
        return bar.from_two_apart(own, once, local.sum(), noise, slow)
    hidden = indicator.hidden_error(mesh, local)
    if found.twice is None:
        return bar.from_two(own, once, hidden, noise, slow)
    fit = bar.extrapolate(own, once, found.twice[goal], noise, slow)
    # A tetrahedron's children are skew hexahedra, which settle late: then the finer meshes alone
    # must be heard too.
    reshaped = np.bincount(found.once.transfer.parent) != 2**mesh.space.dimension
    if mesh.space.dimension == 3:
        start = mesh.root.given
        reshaped |= np.bincount(np.append(start.owner, start.neighbour))[mesh.root_cell] < 6
    finer = bar.from_two(once, found.twice[goal], hidden / 4, noise)
    return fit.reaching(finer, local[reshaped].sum() / max(local.sum(), 1e-300))


def _judge(found: nested.Nested, goal: int, fit: bar.Extrapolation, value: float) -> GoalEstimate:
    if not np.isfinite([value, fit.limit, fit.bar]).all():
        raise SolverError("The error cannot be estimated: the flow diverged on the finer meshes.")
    once = found.once.level
    inconsistency = {name: float(parts[goal]) for name, parts in found.inconsistency.items()}
    total, iteration = sum(inconsistency.values()), abs(found.converged[goal] - value)
    too_coarse = fit.slow or found.doubtful or once.change > _UNRESOLVED
    width = fit.bar * (2 if too_coarse else 1) + iteration
    width += _INCONSISTENCY_DOUBT * abs(total) + found.leaning[goal]
    return GoalEstimate(
        float(value),
        float(fit.limit + total),
        float(width),
        float(iteration),
        float(once.values[goal]),
        None if found.twice is None else float(found.twice[goal]),
        float(total),
        max(inconsistency, key=lambda name: abs(inconsistency[name]), default=""),
        bool(too_coarse),
    )
