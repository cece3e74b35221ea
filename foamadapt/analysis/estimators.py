"""Which estimator a solved flow gets: a solved adjoint, an approximate one, or all side by side."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.analysis.cycle import Comparison
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import approximate, learned
from foamadapt.estimation.approximate import LEARNED, PLAIN, Approximation
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.flow import work
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.flow.status import status
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, superres
from foamadapt.mesh.forest import Mesh

_TOP = 0.2  # of the cells


@dataclass(frozen=True, eq=False)
class Estimator:
    """`asked` is --adjoint without its model. `approximations` are that one, or all that fit."""

    asked: str | None
    approximations: dict[str, Approximation]

    def estimate(self, levels: TwoLevel) -> Estimate:
        """An approximate adjoint that fails, or is not to be trusted, gives way to a solved one."""
        if self.asked not in self.approximations:
            return levels.solved("fine" if self.asked == "all" else self.asked)
        assert self.asked is not None
        try:
            return approximate.estimate(levels, self.asked, self.approximations[self.asked])
        except SolverError as error:
            found = levels.solved(None)
            return replace(
                found, goals=tuple(replace(g, fallback_reason=str(error)) for g in found.goals)
            )

    def comparisons(
        self, fine: Estimate, open_levels: Callable[[], AbstractContextManager[TwoLevel]]
    ) -> list[Comparison]:
        """Run each other estimator from the start. Their costs are still in cells and seconds."""
        found = []
        for name in ("coarse", *self.approximations) if self.asked == "all" else ():
            status.debug(f"comparing with --adjoint {name}")
            with open_levels() as levels:
                began, spent = time.perf_counter(), work.spent()
                try:
                    if name == "coarse":
                        own = levels.solved(name)
                    else:
                        own = approximate.estimate(levels, name, self.approximations[name])
                except SolverError as error:
                    found.append(Comparison(name, failure=str(error)))
                else:
                    costs = work.spent() - spent, time.perf_counter() - began
                    found.append(comparison(name, own, fine, *costs))
        return found


def comparison(name: str, own: Estimate, fine: Estimate, cost: float, seconds: float) -> Comparison:
    assert own.indicator is not None and fine.indicator is not None
    changes = tuple(goal.refined_value - goal.value for goal in own.goals)
    return Comparison(
        name, changes, tuple(map(overlap, own.indicator, fine.indicator)), cost, seconds
    )


def overlap(one: Floats, other: Floats) -> float:
    """Return the fraction of one indicator's top fifth of the cells that is in the other's too."""
    count = max(round(_TOP * len(one)), 1)
    return len(np.intersect1d(np.argsort(one)[-count:], np.argsort(other)[-count:])) / count


def choose(
    text: str | None, problem: Problem | CompressibleProblem, physics: str, root: Mesh
) -> Estimator:
    """Refuse an approximate adjoint, or a model, that does not fit the case."""
    name, _, model = (text or "").partition(":")

    def of_network(name: str) -> Approximation:
        if name == "superres":
            return learned.SuperResolved(superres.load(model, physics, root.space.dimension))
        if isinstance(problem, Problem):
            raise InputError(
                f"--adjoint network is for the compressible solver, and {problem.case.application} "
                "solves this case. Use --adjoint superres or coarse."
            )
        return learned.Predicted(dual.load(model, problem, root))

    found: dict[str, Approximation] = {}
    if name == "all":
        found |= PLAIN
        for other in LEARNED:
            with suppress(InputError):
                found[other] = of_network(other)
    elif name in PLAIN or name in LEARNED:
        if isinstance(problem, Problem) and (frozen := problem.physics.frozen):
            raise InputError(
                f"--adjoint {name}: with the frozen {frozen} model, a bar needs solved adjoints in "
                "the cycles before it. Use --adjoint coarse."
            )
        found[name] = PLAIN.get(name) or of_network(name)
    return Estimator(name or None, found)
