"""Estimates that solve no flow on a finer mesh. A new one is a function, and a line in `PLAIN`.

Each gives adjoints on the mesh split once, which weigh the residual of the prolonged flow. The
numbers are those of Hunter's equations.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation import uncertainty
from foamadapt.estimation.estimates import Estimate, Evidence
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.foam.polymesh import Floats

_SMOOTHING_STEPS = 3


@dataclass(frozen=True, eq=False)
class Guess:
    """`refined` has each goal on the finer mesh, and `errors` is (goals, cells)."""

    adjoints: Floats
    refined: Floats
    errors: Floats


Approximation = Callable[[TwoLevel], Guess]


def estimate(levels: TwoLevel, name: str, approximation: Approximation) -> Estimate:
    """The bar is that of two meshes, as wide as at a singular point."""
    guess, goals = approximation(levels), []
    if not (np.isfinite(guess.refined).all() and np.isfinite(guess.errors).all()):
        raise SolverError("Its result is not finite.")
    for value, refined, errors in zip(levels.values, guess.refined, guess.errors, strict=True):
        found = Evidence(
            name, (float(value), float(refined)), singular=True, **levels.evidence(errors)
        )
        goals.append(
            uncertainty.conclude(float(value), replace(found, indicated=float(errors.sum())))
        )
    return replace(levels.pack(guess.errors, guess.adjoints), goals=tuple(goals))


def linear(levels: TwoLevel) -> Guess:
    """Linear minus constant prolongation (3.14)."""
    constant = levels.adjoints[:, levels.prolonged.transfer.parent]
    return _against(levels, levels.prolong(levels.adjoints), constant)


def quadratic(levels: TwoLevel) -> Guess:
    """Quadratic minus linear prolongation (3.13)."""
    adjoints = np.array(
        [levels.prolonged.transfer.prolong_quadratic(one) for one in levels.adjoints]
    )
    return _against(levels, adjoints, levels.prolong(levels.adjoints))


def smoothed(levels: TwoLevel) -> Guess:
    """A few preconditioned steps on the finer mesh, from the prolonged adjoint."""
    start = levels.prolong(levels.adjoints)
    return _against(levels, levels.fine_adjoints(start, _SMOOTHING_STEPS), start)


def primal_residual(levels: TwoLevel) -> Guess:
    """The fine adjoint (3.6), with (3.11) as the indicator."""
    return _against(levels, levels.fine_adjoints(), levels.prolong(levels.adjoints))


def adjoint_residual(levels: TwoLevel) -> Guess:
    """The prolonged adjoint's residual, times the change of the flow (3.7) and (3.12)."""
    adjoints, change = levels.prolong(levels.adjoints), levels.newton_step()
    remaining = -np.vecdot(levels.adjoint_residuals(adjoints), change)
    return Guess(
        adjoints, levels.corrected(adjoints) + remaining.sum(1), _collect(levels, remaining)
    )


def mean(levels: TwoLevel) -> Guess:
    """The mean of the two forms (3.10)."""
    one, two = adjoint_residual(levels), primal_residual(levels)
    return Guess(two.adjoints, (one.refined + two.refined) / 2, (one.errors + two.errors) / 2)


PLAIN: dict[str, Approximation] = {
    "linear": linear,
    "quadratic": quadratic,
    "smoothed": smoothed,
    "primal-residual": primal_residual,
    "adjoint-residual": adjoint_residual,
    "mean": mean,
}
LEARNED = {"superres": "superres", "network": "dual"}  # with the tasks of their models
WITH_FINE_JACOBIAN = ("smoothed", "primal-residual", "adjoint-residual", "mean")


def _against(levels: TwoLevel, adjoints: Floats, plainer: Floats) -> Guess:
    remaining = np.vecdot(adjoints - plainer, levels.prolonged.residual)
    return Guess(adjoints, levels.corrected(adjoints), _collect(levels, remaining))


def _collect(levels: TwoLevel, children: Floats) -> Floats:
    parent = levels.prolonged.transfer.parent
    return np.abs([np.bincount(parent, one, levels.mesh.n_cells) for one in children])
