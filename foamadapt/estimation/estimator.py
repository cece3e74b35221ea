"""The error of each goal on one mesh, from that mesh split once and split twice.

Split once, the flow and the adjoints are solved. Split twice, no matrix is made: the flow is
carried over and smoothed, and the carried adjoint corrects the goal for the residual that is left.
"""

from dataclasses import dataclass, replace

import numpy as np

from foamadapt.adjoint import newton
from foamadapt.adjoint.equations import Equations
from foamadapt.adjoint.problem import Problem, status
from foamadapt.errors import SolverError
from foamadapt.estimation import bar, indicator, lasting
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

BYTES_PER_CELL = 50_000  # the peak of an estimate, for each cell of the mesh that is judged

_ADJOINT_TOLERANCE = 1e-4
_RELINEARISE = 0.02  # a Jacobian made at a flow this far away gives a poor adjoint
_SMOOTHING_STEPS = (4, 4)
_UNRESOLVED = 0.03  # change of the velocity with one split: its root mean square over the speed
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
    twice_refined_value: float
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
    """`indicator` is (goals, cells), and `adjoint` (goals, cells, 4): its velocity and pressure."""

    goals: tuple[GoalEstimate, ...]
    indicator: Floats
    adjoint: Floats


@dataclass(frozen=True, eq=False)
class _Level:
    """The solved level. `adjoints` is (goals, cells, variables)."""

    mesh: Mesh
    values: Floats
    fields: Fields
    adjoints: Floats
    lasting: dict[str, Floats]
    change: float


def bytes_needed(problem: Problem, mesh: Mesh, adjoint: str | None = None) -> int:
    """Predict the peak of memory for an estimate on a mesh."""
    return BYTES_PER_CELL * mesh.n_cells


def estimate(problem: Problem, equations: Equations, adjoint: str | None = None) -> Estimate:
    """Judge the solved flow in `equations`, whose kernel is closed early to make room."""
    mesh = equations.mesh
    fields, state = equations.kernel.fields(), equations.state
    shares = equations.evaluate_by_cell()[1]
    equations.kernel.call("close fluxes")
    residual, closed_values = equations.evaluate()
    diagonal = equations.kernel.ask("momentum diagonal")
    equations.kernel.close()

    status.debug("solving on the mesh split once")
    middle_mesh, parent = mesh.refine()
    transfer = Transfer(mesh, middle_mesh, parent)
    with problem.open("once", middle_mesh, transfer.fields(fields)) as middle:
        first_residual, first_shares = middle.evaluate_by_cell()
        first_residual = middle.in_cells(first_residual).copy()
        level = _solve_level(middle)
        flow = transfer.restrict(middle.in_cells(middle.state))
    problem.discard("once")
    status.debug("evaluating on the mesh split twice")
    finest, noise = _evaluate_finest(problem, level)

    moves = np.abs(level.values - closed_values) + np.abs(finest - level.values)
    if (np.abs(sum(level.lasting.values())) > _NEGLIGIBLE * moves).any():
        level = replace(level, lasting=_lasting_limit(problem, mesh, fields, level))
    else:
        level = replace(level, lasting=dict.fromkeys(level.lasting, 0 * moves))

    adjoints = np.array([transfer.restrict(fine) for fine in level.adjoints])
    values = shares.sum(1)
    converged = closed_values - (adjoints * equations.in_cells(residual)).sum((1, 2))
    flux = state[flow.size :][: mesh.poly.n_internal]
    goals, indicators = [], []
    for i, goal in enumerate(problem.goals):
        # What the curvature cannot know of, such as a source term, shows in the residual.
        unseen = (level.adjoints[i] - transfer.prolong(adjoints[i])) * first_residual
        local = indicator.curvature_term(mesh, flow, adjoints[i], flux, diagonal)
        local += np.abs(np.bincount(parent, unseen.sum(1))) / 4
        singular = np.sort(local)[-_CELLS_AT_A_POINT:].sum() > _SINGULAR_SHARE * local.sum()
        rough = noise[i] + goal.scatter(level.mesh, level.fields)
        fit = bar.extrapolate(converged[i], level.values[i], finest[i], rough, singular)
        goals.append(_judge(level, i, fit, values[i], converged[i], finest[i]))
        local = indicator.smooth(mesh, local)
        if goal.entries["type"] == "patchMean":  # a wall value of p is its cell's: first order
            local += np.abs(np.bincount(parent, first_shares[i]) - shares[i])
        indicators.append(local)

    in_space = np.zeros((*adjoints.shape[:2], 4))
    in_space[:, :, [*equations.components, 3]] = adjoints
    return Estimate(tuple(goals), np.array(indicators), in_space)


def _solve_level(equations: Equations) -> _Level:
    carried = equations.state
    scales = equations.scales()
    equations.smooth(3)
    start = newton.norm(equations.evaluate()[0], scales)
    if not start < 1:
        equations.state = carried
    try:
        solution = newton.solve(equations, max(min(start, 1e-4) * 1e-3, newton.TOLERANCE))
        system = solution.system if solution.drift < _RELINEARISE else None
        del solution
        system = system or newton.linearise(equations)
        status.debug("solving the adjoint")
        adjoints = [system.adjoint(i, _ADJOINT_TOLERANCE) for i in range(equations.n_goals)]
    except SolverError as error:
        raise SolverError(
            f"The error cannot be estimated. On the mesh split once: {error}"
        ) from None
    del system

    residual, values = equations.evaluate()
    in_cells = np.array([equations.in_cells(adjoint) for adjoint in adjoints])
    moved = equations.in_cells((equations.state - carried) / scales.state)[:, :-1]
    return _Level(
        equations.mesh,
        values - np.array(adjoints) @ residual,
        equations.kernel.fields(),
        in_cells,
        lasting.by_patch(equations, in_cells),
        float(np.sqrt((moved**2).sum(1).mean())),
    )


def _evaluate_finest(problem: Problem, level: _Level) -> tuple[Floats, Floats]:
    """Return the goals on the next finer mesh, and how far they moved in the last smoothing."""
    mesh, parent = level.mesh.refine()
    transfer = Transfer(level.mesh, mesh, parent)
    estimates = []
    carried = [transfer.prolong(adjoint) for adjoint in level.adjoints]
    with problem.open("twice", mesh, transfer.fields(level.fields)) as equations:
        for steps in _SMOOTHING_STEPS:
            equations.smooth(steps)
            equations.kernel.call("close fluxes")
            residual, values = equations.evaluate()
            in_cells = equations.in_cells(residual)
            estimates.append(values - [np.vdot(adjoint, in_cells) for adjoint in carried])
    problem.discard("twice")
    # Each round of smoothing removes most of what is left: a quarter of its effect bounds the rest.
    return estimates[-1], np.abs(estimates[-1] - estimates[-2]) / 4


def _lasting_limit(
    problem: Problem, mesh: Mesh, fields: Fields, level: _Level
) -> dict[str, Floats]:
    """Extrapolate the lasting error, which for most goals falls with the cell size after all."""
    with problem.open("own", mesh, {k: v[: mesh.n_cells] for k, v in fields.items()}) as equations:
        system = newton.linearise(equations)
        adjoints = [system.adjoint(i, _ADJOINT_TOLERANCE) for i in range(equations.n_goals)]
        coarse = lasting.by_patch(equations, np.array([equations.in_cells(a) for a in adjoints]))
    problem.discard("own")
    return {name: 2 * level.lasting[name] - shares for name, shares in coarse.items()}


def _judge(
    level: _Level, goal: int, fit: bar.Extrapolation, value: float, converged: float, finest: float
) -> GoalEstimate:
    middle = level.values[goal]
    if not np.isfinite([value, fit.limit, fit.bar]).all():
        raise SolverError("The error cannot be estimated: the flow diverged on the finer meshes.")
    by_patch = {name: float(shares[goal]) for name, shares in level.lasting.items()}
    total = sum(by_patch.values())
    iteration = abs(converged - value)
    too_coarse = fit.slow or level.change > _UNRESOLVED
    width = fit.bar * (2 if too_coarse else 1) + iteration + _LASTING_DOUBT * abs(total)
    return GoalEstimate(
        float(value),
        float(fit.limit + total),
        float(width),
        float(iteration),
        float(middle),
        float(finest),
        total,
        max(by_patch, key=lambda name: abs(by_patch[name])),
        bool(too_coarse),
    )
