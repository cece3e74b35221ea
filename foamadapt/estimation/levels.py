"""The goals on the nested meshes of an estimate, each either solved or prolonged and corrected."""

from dataclasses import dataclass, field

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import inconsistency
from foamadapt.flow.linear import LinearSolverError, LinearSystem
from foamadapt.flow.openfoam import newton
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.status import status
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh

_ADJOINT_TOLERANCE = 1e-4
_NEWTON_STEPS = 40
_DAMPED_CFL = (1000.0, 30.0, 3.0, 0.3)
_STEPS_A_ROUND = 4
_MOST_ROUNDS = 6
_MOST_WORK = 1e7  # steps times cells, past which no longer round begins
_DIVERGED = 10  # times the largest U or T that was prolonged
_CONVERGED = 0.1  # a round's effect on a goal, over the goal's change with the split
_NEGLIGIBLE = 0.01  # or over the sum of its indicator, which the bar also takes in


@dataclass(frozen=True, eq=False)
class Level:
    """`adjoints` is (goals, cells, unknowns), and `noise` bounds what `values` lack of convergence.

    `change` is the root mean square of how far U or T moved from its start, over its usual size.
    """

    mesh: Mesh
    values: Floats
    noise: Floats
    fields: Fields
    unknowns: Floats
    adjoints: Floats
    inconsistency: dict[str, Floats] = field(default_factory=dict)
    change: float = 0.0
    damped: bool = False


def solved(equations: Equations) -> Level:
    """Solve the flow by Newton's method from a prolonged start, and then the adjoints."""
    prolonged, scales = equations.state, equations.scales()
    equations.smooth(3)
    start = newton.norm(equations.evaluate()[0], scales)
    if not start < 1:
        equations.state = prolonged
    system = newton.solve(
        equations, max(min(start, 1e-4) * 1e-3, newton.TOLERANCE), most_steps=_NEWTON_STEPS
    )
    adjoints = _adjoints(equations, system or newton.linearise(equations), np.inf)
    del system
    return _corrected(equations, adjoints, (equations.state - prolonged) / scales.state, False)


def as_it_is(equations: Equations, start: Floats | None = None) -> Level:
    """Solve the adjoints at the present flow, with a pseudo-time term if nothing else will do."""
    system, equations.spare_system = equations.spare_system or newton.linearise(equations), None
    for cfl in (np.inf, *_DAMPED_CFL):
        try:
            adjoints = _adjoints(equations, system, cfl)
        except LinearSolverError:
            if cfl == _DAMPED_CFL[-1]:
                raise
        else:
            break
    del system
    moved = (
        0 * adjoints[0] if start is None else (equations.state - start) / equations.scales().state
    )
    return _corrected(equations, adjoints, moved, cfl < np.inf)


def relax(
    equations: Equations, adjoints: Floats, coarser: Floats | None, indicated: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Smooth a prolonged flow, and correct its goals by prolonged adjoints. No matrix is made.

    Returns the goals and their noise. Given the goals of the `coarser` mesh, the rounds go on,
    each twice as long as the last, until they matter little beside the change from those, or
    beside the error that is `indicated` on that mesh.
    """
    estimates: list[Floats] = []
    for done in range(2 if coarser is None else _MOST_ROUNDS):
        steps = _STEPS_A_ROUND * 2 ** max(done - 1, 0)
        if done > 2 and steps * equations.mesh.n_cells > _MOST_WORK:
            break
        estimates.append(smoothed(equations, adjoints, steps))
        noise = np.abs(estimates[-1] - estimates[-2]) if done else np.full(len(adjoints), np.inf)
        if coarser is not None:
            change = np.abs(estimates[-1] - coarser)
            if done and (noise <= np.maximum(_CONVERGED * change, _NEGLIGIBLE * indicated)).all():
                break
    # After a solved split, each round removes most of what is left.
    return estimates[-1], noise / 4 if coarser is None else noise


def smoothed(equations: Equations, adjoints: Floats, steps: int) -> Floats:
    """Smooth the flow, and return its goals as the adjoints correct them."""
    before = equations.kernel.fields()
    equations.smooth(steps)
    equations.close()
    _check_bounded(before, equations.kernel.fields())
    residual, values = equations.evaluate()
    in_cells = equations.in_cells(residual)
    return np.asarray(values - [np.vdot(adjoint, in_cells) for adjoint in adjoints])


def _check_bounded(before: Fields, after: Fields) -> None:
    """A correction from a flow that has blown up may be any number, and yet finite."""
    for name in before.keys() & {"U", "T"}:
        if not np.abs(after[name]).max() <= _DIVERGED * (np.abs(before[name]).max() or np.inf):
            raise SolverError(
                f"{name} diverged on a finer mesh. Check the starting mesh with checkMesh, and "
                "that any --geometry fits it."
            )


def relaxed(equations: Equations, adjoints: Floats, coarser: Floats, indicated: Floats) -> Level:
    prolonged, scales = equations.state, equations.scales()
    values, noise = relax(equations, adjoints, coarser, indicated)
    moved = (equations.state - prolonged) / scales.state
    return _level(equations, values, noise, adjoints, {}, moved)


def _adjoints(equations: Equations, system: LinearSystem, cfl: float) -> Floats:
    status.debug("solving the adjoint")
    if system.cfl != cfl:
        system.damp(cfl)
    return np.array([system.adjoint(i, _ADJOINT_TOLERANCE) for i in range(equations.n_goals)])


def _corrected(equations: Equations, adjoints: Floats, moved: Floats, damped: bool) -> Level:
    residual, values = equations.evaluate()
    in_cells = np.array([equations.in_cells(adjoint) for adjoint in adjoints])
    # Those equations are solved exactly on each mesh, and their weights cannot be prolonged.
    in_cells[:, equations.algebraic()] = 0
    values, by_patch = values - adjoints @ residual, inconsistency.by_patch(equations, in_cells)
    return _level(equations, values, 0 * values, in_cells, by_patch, moved, damped)


def _level(
    equations: Equations,
    values: Floats,
    noise: Floats,
    adjoints: Floats,
    by_patch: dict[str, Floats],
    moved: Floats,
    damped: bool = False,
) -> Level:
    moved = equations.in_cells(moved)[:, equations.physics.primary[1]]
    return Level(
        equations.mesh,
        values,
        noise,
        equations.kernel.fields(),
        equations.in_cells(equations.state),
        adjoints,
        by_patch,
        float(np.sqrt((moved**2).sum(1).mean())),
        damped,
    )
