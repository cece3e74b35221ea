"""The error of each goal on one mesh, from that mesh split once and, if there is room, twice.

With a fine adjoint, the flow and the adjoints are solved on the mesh split once, and carried to the
mesh split twice. With a coarse one, they are carried from the mesh itself to that split once.
"""

from dataclasses import dataclass

import numpy as np

from foamadapt.adjoint.equations import Equations
from foamadapt.adjoint.problem import Problem, status
from foamadapt.errors import SolverError
from foamadapt.estimation import bar, indicator, levels, size
from foamadapt.estimation.levels import Level
from foamadapt.estimation.size import bytes_needed
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

__all__ = ["Estimate", "GoalEstimate", "bytes_needed", "estimate"]

_UNRESOLVED = 0.03  # change of U or T with one split: its root mean square over the usual size
_LASTING_DOUBT = 0.3
_NEGLIGIBLE = 0.01  # of the change of a goal over the three meshes
_CELLS_AT_A_POINT, _SINGULAR_SHARE = 8, 0.2  # so few cells with so much of the error


@dataclass(frozen=True)
class GoalEstimate:
    """The mesh-independent answer lies within `corrected` ± `error_bar`.

    The refined values are the goal on the mesh split once and twice. `lasting` is the part of the
    error that splitting cannot remove, and `lasting_patch` where most of it arises.
    """

    value: float
    corrected: float
    error_bar: float
    iteration_error: float
    refined_value: float
    twice_refined_value: float | None
    lasting: float
    lasting_patch: str
    too_coarse: bool

    @property
    def bound(self) -> float:
        """The most by which `value` can be wrong."""
        return abs(self.value - self.corrected) + self.error_bar

    @property
    def floor(self) -> float:
        """What `bound` tends to as the mesh is refined."""
        return (1 + _LASTING_DOUBT) * abs(self.lasting)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`indicator` is (goals, cells), and `adjoint` (goals, cells, 4) for U and p, or 1 for T."""

    goals: tuple[GoalEstimate, ...]
    indicator: Floats
    adjoint: Floats


def estimate(problem: Problem, equations: Equations, adjoint: str | None = None) -> Estimate:
    """Judge the solved flow in `equations`, whose kernel is closed early to make room."""
    try:
        return _estimate(problem, equations, size.choose(problem, equations.mesh, adjoint))
    except SolverError as error:
        raise SolverError(f"The error cannot be estimated. {error}") from None


def _estimate(problem: Problem, equations: Equations, adjoint: str) -> Estimate:
    mesh, physics = equations.mesh, equations.physics
    fields, shares = equations.kernel.fields(), equations.evaluate_by_cell()[1]
    flux = equations.kernel.ask("flux")
    equations.close()
    residual, closed_values = equations.evaluate()
    diagonal = equations.diagonal()
    own = levels.as_it_is(equations) if adjoint == "coarse" else None
    equations.kernel.close()

    status.debug("working on the mesh split once")
    middle_mesh, parent = mesh.refine()
    transfer = Transfer(mesh, middle_mesh, parent)
    with problem.open("once", middle_mesh, transfer.fields(fields)) as middle:
        first_residual, first_shares = middle.evaluate_by_cell()
        first_residual = middle.in_cells(first_residual).copy()
        if own is None:
            once = levels.solved(middle)
        else:
            carried = np.array([transfer.prolong(a) for a in own.adjoints])
            once = levels.relaxed(middle, carried, own.values)
    problem.discard("once")

    finest, leaning, lasting = None, 0 * closed_values, {"": 0 * closed_values}
    if own is None:
        adjoints = np.array([transfer.restrict(fine) for fine in once.adjoints])
        converged = closed_values - (adjoints * equations.in_cells(residual)).sum((1, 2))
        finest, noise = _evaluate_finest(problem, once)
        moves = np.abs(once.values - closed_values) + np.abs(finest - once.values)
        if (np.abs(sum(once.lasting.values())) > _NEGLIGIBLE * moves).any():
            # For most goals this error falls with the cell size after all.
            coarser = _linearised_again(problem, mesh, fields).lasting
            lasting = {name: 2 * parts - coarser[name] for name, parts in once.lasting.items()}
    else:
        adjoints, converged, noise = own.adjoints, own.values, once.noise
        # One adjoint cannot tell whether this error falls or grows, so it only widens the bar.
        leaning = 2 * np.abs(sum(own.lasting.values()))

    flow = transfer.restrict(once.unknowns)
    goals, indicators = [], []
    for i, goal in enumerate(problem.goals):
        local = indicator.curvature_term(mesh, physics, flow, adjoints[i], flux, diagonal)
        # What the curvature cannot know of, such as a source term, shows in the residual.
        unseen = (once.adjoints[i] - transfer.prolong(adjoints[i])) * first_residual
        local += np.abs(np.bincount(parent, unseen.sum(1))) / 4
        singular = np.sort(local)[-_CELLS_AT_A_POINT:].sum() > _SINGULAR_SHARE * local.sum()
        local = indicator.smooth(mesh, local)
        rough = noise[i] + goal.scatter(once.mesh, once.fields)
        if finest is None:
            hidden = indicator.hidden_error(mesh, local) + leaning[i]
            fit = bar.from_two(converged[i], once.values[i], hidden, rough, singular)
        else:
            fit = bar.extrapolate(converged[i], once.values[i], finest[i], rough, singular)
        by_patch = {name: float(parts[i]) for name, parts in lasting.items()}
        unsure = once.change > _UNRESOLVED or (own is not None and own.damped)
        values = (
            shares[i].sum(),
            converged[i],
            once.values[i],
            None if finest is None else finest[i],
        )
        goals.append(_judge(fit, by_patch, unsure, *values))
        if goal.entries["type"] == "patchMean":  # a wall value of p is its cell's: first order
            local += np.abs(np.bincount(parent, first_shares[i]) - shares[i])
        indicators.append(local)

    if physics.n_flow:
        in_space = np.zeros((*adjoints.shape[:2], 4))
        in_space[:, :, [*physics.components, 3]] = adjoints[:, :, : physics.n_flow]
        adjoints = in_space
    return Estimate(tuple(goals), np.array(indicators), adjoints)


def _evaluate_finest(problem: Problem, level: Level) -> tuple[Floats, Floats]:
    status.debug("evaluating on the mesh split twice")
    mesh, parent = level.mesh.refine()
    transfer = Transfer(level.mesh, mesh, parent)
    carried = np.array([transfer.prolong(adjoint) for adjoint in level.adjoints])
    with problem.open("twice", mesh, transfer.fields(level.fields)) as equations:
        found = levels.relax(equations, carried, None)
    problem.discard("twice")
    return found


def _linearised_again(problem: Problem, mesh: Mesh, fields: Fields) -> Level:
    with problem.open("own", mesh, {k: v[: mesh.n_cells] for k, v in fields.items()}) as equations:
        level = levels.as_it_is(equations)
    problem.discard("own")
    return level


def _judge(
    fit: bar.Extrapolation,
    lasting: dict[str, float],
    unsure: bool,
    value: float,
    converged: float,
    middle: float,
    finest: float | None,
) -> GoalEstimate:
    if not np.isfinite([value, fit.limit, fit.bar]).all():
        raise SolverError("The solution diverged on the finer meshes.")
    total = sum(lasting.values())
    iteration = abs(converged - value)
    too_coarse = fit.slow or unsure
    width = fit.bar * (2 if too_coarse else 1) + iteration + _LASTING_DOUBT * abs(total)
    return GoalEstimate(
        float(value),
        float(fit.limit + total),
        float(width),
        float(iteration),
        float(middle),
        None if finest is None else float(finest),
        total,
        max(lasting, key=lambda name: abs(lasting[name])),
        bool(too_coarse),
    )
