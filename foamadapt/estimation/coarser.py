"""Three meshes for a large regraded mesh: one coarser, its own, and one finer.

This is the fine adjoint's estimate of the grading with every other node. That mesh split once is
the solved one, so no Jacobian is needed beyond its own. The bar is about four times as wide.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from foamadapt.estimation import hierarchy, levels, openfoam, uncertainty
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.levels import Level
from foamadapt.flow.openfoam import newton
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.mesh.transfer import Transfer

_SMALL = 60_000  # cells of a mesh split twice, up to which that is cheap


def most_split_twice(dimension: int) -> int:
    """Return the most cells of a mesh that `adapt` splits twice, if it may be regraded."""
    return _SMALL >> 2 * dimension


def estimate(problem: Problem, equations: Equations) -> Estimate:
    """The result's `by_direction` is for the cells of the coarser mesh."""
    own, values = equations.mesh, equations.evaluate()[1]
    merged = own.grid and own.grid.merged()
    assert own.grid and merged
    transfer = Transfer(merged.mesh(), own, own.grid.cells_in(merged))
    fields = {k: transfer.restrict(x[: own.n_cells]) for k, x in equations.kernel.fields().items()}
    with problem.open("coarser", transfer.coarse, fields) as below:
        below.smooth(3)
        newton.solve(below)
        found = hierarchy.estimate(meshes := _Meshes(problem, below, equations, transfer), "fine")
    problem.discard("coarser")

    goals = []
    for goal, value in zip(found.goals, values.tolist(), strict=True):
        assert goal.evidence
        iteration = goal.evidence.iteration + abs(goal.refined_value - value)
        anew = uncertainty.conclude(
            value, replace(goal.evidence, iteration=iteration, coarser=True)
        )
        goals.append(
            replace(anew, inconsistent_patch=goal.inconsistent_patch, singularity=goal.singularity)
        )
    assert found.indicator is not None and found.contributions is not None
    children = 2**own.space.dimension
    return Estimate(
        tuple(goals),
        found.indicator[:, transfer.parent] / children / 4,
        openfoam.as_shown(problem.physics, meshes.adjoints),
        contributions=found.contributions[:, transfer.parent] / children,
        by_direction=found.by_direction,
    )


class _Meshes(openfoam.Meshes):
    def __init__(
        self, problem: Problem, below: Equations, own: Equations, transfer: Transfer
    ) -> None:
        super().__init__(problem, below)
        self._own, self._state, self._transfer = own, own.state, transfer
        self.adjoints = np.zeros(0)

    @contextmanager
    def _split(self, below: Level, name: str) -> Iterator[tuple[Equations, Transfer]]:
        if name != "once":
            with super()._split(below, name) as found:
                yield found
            return
        with self._own as equations:
            equations.start_from(self._transfer.fields(below.fields))
            yield equations, self._transfer

    def _solved(self, equations: Equations) -> Level:
        prolonged, equations.state = equations.state, self._state
        found = levels.as_it_is(equations, prolonged)
        self.adjoints = found.adjoints
        return found
