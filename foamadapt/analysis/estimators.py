"""Which estimator judges a solved flow: a solved adjoint, a short cut, or all side by side."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.analysis.cycle import Comparison
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import approximate, learned
from foamadapt.estimation.approximate import LEARNED, PLAIN, Approximation
from foamadapt.estimation.estimator import Estimate
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.flow import work
from foamadapt.flow.compressible.problem import CompressibleProblem
from foamadapt.flow.openfoam.physics import frozen_model
from foamadapt.flow.openfoam.problem import Problem, status
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, superres
from foamadapt.mesh.forest import Mesh

_TOP = 0.2  # of the cells


@dataclass(frozen=True, eq=False)
class Judge:
    """`asked` is --adjoint without its model. `short_cuts` are that one, or all that fit."""

    asked: str | None
    short_cuts: dict[str, Approximation]

    def estimate(self, pair: TwoLevel) -> Estimate:
        """A short cut that fails, or is not to be trusted, gives way to a solved adjoint."""
        if self.asked not in self.short_cuts:
            return pair.solved("fine" if self.asked == "all" else self.asked)
        assert self.asked is not None
        try:
            return approximate.estimate(pair, self.asked, self.short_cuts[self.asked])
        except SolverError as error:
            found = pair.solved(None)
            return replace(
                found, goals=tuple(replace(g, fallback_reason=str(error)) for g in found.goals)
            )

    def comparisons(
        self, fine: Estimate, open_pair: Callable[[], AbstractContextManager[TwoLevel]]
    ) -> list[Comparison]:
        """Run each other estimator from the start. Their costs are still in cells and seconds."""
        found = []
        for name in ("coarse", *self.short_cuts) if self.asked == "all" else ():
            status.debug(f"comparing with --adjoint {name}")
            with open_pair() as pair:
                began, spent = time.perf_counter(), work.spent()
                try:
                    if name == "coarse":
                        own = pair.solved(name)
                    else:
                        own = approximate.estimate(pair, name, self.short_cuts[name])
                except SolverError as error:
                    found.append(Comparison(name, failure=str(error)))
                else:
                    costs = work.spent() - spent, time.perf_counter() - began
                    found.append(comparison(name, own, fine, *costs))
        return found


def comparison(name: str, own: Estimate, fine: Estimate, cost: float, seconds: float) -> Comparison:
    changes = tuple(goal.refined_value - goal.value for goal in own.goals)
    return Comparison(
        name, changes, tuple(map(overlap, own.indicator, fine.indicator)), cost, seconds
    )


def overlap(one: Floats, other: Floats) -> float:
    """Return the share of one indicator's top fifth of the cells that is in the other's too."""
    count = max(round(_TOP * len(one)), 1)
    return len(np.intersect1d(np.argsort(one)[-count:], np.argsort(other)[-count:])) / count


def choose(
    text: str | None, problem: Problem, gas: CompressibleProblem | None, root: Mesh
) -> Judge:
    """Refuse a short cut, or a model, that does not fit the case."""
    name, _, model = (text or "").partition(":")
    found: dict[str, Approximation] = {}
    if name == "all":
        found |= PLAIN
        for other in LEARNED:
            with suppress(InputError):
                found[other] = _learned(other, "", problem, gas, root)
    elif name in PLAIN or name in LEARNED:
        if not gas and (frozen := frozen_model(problem.case)):
            raise InputError(
                f"--adjoint {name}: with the frozen {frozen} model, a bar needs solved adjoints in "
                "the cycles before it. Use --adjoint coarse."
            )
        found[name] = PLAIN.get(name) or _learned(name, model, problem, gas, root)
    return Judge(name or None, found)


def _learned(
    name: str, model: str, problem: Problem, gas: CompressibleProblem | None, root: Mesh
) -> Approximation:
    if name == "superres":
        physics = (
            "compressible" if gas else "incompressible" if problem.physics.n_flow else "scalar"
        )
        return learned.SuperResolved(superres.load(model, physics, root.space.dimension))
    if gas is None:
        raise InputError(
            f"--adjoint network is for the compressible solver, and {problem.case.application} "
            "solves this case. Use --adjoint superres or coarse."
        )
    return learned.Predicted(dual.load(model, gas, root))
