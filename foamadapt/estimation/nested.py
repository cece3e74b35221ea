"""A solved mesh, and what is found on it split once and, with a fine adjoint, twice.

With a fine adjoint, the flow and the adjoints are solved on the mesh split once, and carried to the
mesh split twice. With a coarse one, they are carried from the mesh itself to that split once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import levels, size
from foamadapt.estimation.levels import Level
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.problem import Problem, status
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer, finer, splits_well

_NEGLIGIBLE = 0.01  # of the change of a goal over the three meshes


@dataclass(frozen=True, eq=False)
class Split:
    """The mesh split once. `residual` and the goals' `shares` are those of the carried flow."""

    transfer: Transfer
    residual: Floats
    shares: Floats
    level: Level


@dataclass(frozen=True, eq=False)
class Nested:
    """Each array has a row for each goal. `converged` and `adjoints` are on the mesh itself.

    `noise` bounds the error of the last values. `inconsistency` is by patch,
    as far as it is known, and `leaning` bounds the rest of it.
    """

    converged: Floats
    adjoints: Floats
    once: Split
    twice: Floats | None
    noise: Floats
    inconsistency: dict[str, Floats]
    leaning: Floats
    doubtful: bool = False


def solve(problem: Problem, equations: Equations, fields: Fields, adjoint: str | None) -> Nested:
    """If no `adjoint` is asked for and the fine one fails, a coarse one still guides the mesh."""
    if size.choose(problem, equations.mesh, adjoint) == "coarse":
        return _with_coarse_adjoint(problem, equations, fields)
    try:
        return _with_fine_adjoint(problem, equations, fields)
    except SolverError:
        if adjoint:
            raise
    with problem.reopen("own", equations.mesh, fields) as again:
        return replace(_with_coarse_adjoint(problem, again, fields), doubtful=True)


def _with_coarse_adjoint(problem: Problem, equations: Equations, fields: Fields) -> Nested:
    own = levels.as_it_is(equations)
    equations.kernel.close()

    def carry(split: Equations, transfer: Transfer) -> Level:
        adjoints = np.array([transfer.prolong(adjoint) for adjoint in own.adjoints])
        return levels.relaxed(split, adjoints, own.values)

    once = _split(problem, own.mesh, fields, carry)
    # One adjoint cannot tell whether the inconsistency error falls or grows with refinement.
    leaning = 2 * np.abs(sum(own.inconsistency.values())) * splits_well(own.mesh)
    return Nested(own.values, own.adjoints, once, None, once.level.noise, {}, leaning, own.damped)


def _with_fine_adjoint(problem: Problem, equations: Equations, fields: Fields) -> Nested:
    mesh, (residual, values) = equations.mesh, equations.evaluate()
    equations.kernel.close()
    equations.spare_system = None
    once = _split(problem, mesh, fields, lambda split, _: levels.solved(split))
    level = once.level
    adjoints = np.array([once.transfer.restrict(fine) for fine in level.adjoints])
    converged = values - (adjoints * equations.in_cells(residual)).sum((1, 2))
    if not splits_well(mesh):
        return Nested(converged, adjoints, once, None, 0 * values, {}, 0 * values)
    twice, noise = _evaluate_finest(problem, level)

    inconsistency, leaning = {}, 0 * noise
    moves = np.abs(level.values - values) + np.abs(twice - level.values)
    if (np.abs(sum(level.inconsistency.values())) > _NEGLIGIBLE * moves).any():
        # For most goals this error falls with the cell size after all.
        with problem.reopen("own", mesh, fields) as own:
            coarser = levels.as_it_is(own).inconsistency
        problem.discard("own")
        for name, parts in level.inconsistency.items():
            limit = 2 * parts - coarser[name]
            inconsistency[name] = np.where(limit * parts > 0, limit, 0)
            leaning += np.abs(parts - coarser[name]) / 2
        if not problem.physics.n_flow:
            # A scalar's adjoint is bounded, so this error does fall, if slowly at a patch's rim.
            inconsistency, leaning = {}, leaning + np.abs(sum(inconsistency.values())) / 2
    return Nested(converged, adjoints, once, twice, noise, inconsistency, leaning)


def _split(
    problem: Problem, mesh: Mesh, fields: Fields, work: Callable[[Equations, Transfer], Level]
) -> Split:
    status.debug("working on the mesh split once")
    fine, transfer = finer(mesh)
    with problem.open("once", fine, transfer.fields(fields)) as equations:
        residual, shares = equations.evaluate_by_cell()
        residual, shares = equations.in_cells(residual).copy(), shares.copy()
        level = work(equations, transfer)
    problem.discard("once")
    return Split(transfer, residual, shares, level)


def _evaluate_finest(problem: Problem, level: Level) -> tuple[Floats, Floats]:
    status.debug("evaluating on the mesh split twice")
    mesh, parent = level.mesh.refine()
    transfer = Transfer(level.mesh, mesh, parent)
    carried = np.array([transfer.prolong(adjoint) for adjoint in level.adjoints])
    with problem.open("twice", mesh, transfer.fields(level.fields)) as equations:
        found = levels.relax(equations, carried, None)
    problem.discard("twice")
    return found
