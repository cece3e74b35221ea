"""Estimates that solve no flow on a finer mesh. A new one is a function, and a line in `PLAIN`.

Each gives adjoints on the mesh split once, which weigh the residual of the carried flow. The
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


def estimate(pair: TwoLevel, name: str, short_cut: Approximation) -> Estimate:
    """The bar is that of two meshes, as wide as at a singular point."""
    guess, goals = short_cut(pair), []
    if not (np.isfinite(guess.refined).all() and np.isfinite(guess.errors).all()):
        raise SolverError("Its result is not finite.")
    for value, refined, errors in zip(pair.values, guess.refined, guess.errors, strict=True):
        found = Evidence(
            name, (float(value), float(refined)), singular=True, **pair.evidence(errors)
        )
        goals.append(
            uncertainty.conclude(float(value), replace(found, indicated=float(errors.sum())))
        )
    return replace(pair.pack(guess.errors, guess.adjoints), goals=tuple(goals))


def linear(pair: TwoLevel) -> Guess:
    """Linear minus constant prolongation (3.14)."""
    constant = pair.adjoints[:, pair.carried.transfer.parent]
    return _against(pair, pair.prolong(pair.adjoints), constant)


def quadratic(pair: TwoLevel) -> Guess:
    """Quadratic minus linear prolongation (3.13)."""
    adjoints = np.array([pair.carried.transfer.prolong_quadratic(one) for one in pair.adjoints])
    return _against(pair, adjoints, pair.prolong(pair.adjoints))


def smoothed(pair: TwoLevel) -> Guess:
    """A few preconditioned steps on the finer mesh, from the prolonged adjoint."""
    start = pair.prolong(pair.adjoints)
    return _against(pair, pair.fine_adjoints(start, _SMOOTHING_STEPS), start)


def primal_residual(pair: TwoLevel) -> Guess:
    """The fine adjoint (3.6), with (3.11) as the indicator."""
    return _against(pair, pair.fine_adjoints(), pair.prolong(pair.adjoints))


def adjoint_residual(pair: TwoLevel) -> Guess:
    """The prolonged adjoint's residual, times the change of the flow (3.7) and (3.12)."""
    adjoints, change = pair.prolong(pair.adjoints), pair.newton_step()
    remaining = -np.vecdot(pair.adjoint_residuals(adjoints), change)
    return Guess(adjoints, pair.corrected(adjoints) + remaining.sum(1), _collect(pair, remaining))


def mean(pair: TwoLevel) -> Guess:
    """The mean of the two forms (3.10)."""
    one, two = adjoint_residual(pair), primal_residual(pair)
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


def _against(pair: TwoLevel, adjoints: Floats, plainer: Floats) -> Guess:
    remaining = np.vecdot(adjoints - plainer, pair.carried.residual)
    return Guess(adjoints, pair.corrected(adjoints), _collect(pair, remaining))


def _collect(pair: TwoLevel, children: Floats) -> Floats:
    parent = pair.carried.transfer.parent
    return np.abs([np.bincount(parent, one, pair.mesh.n_cells) for one in children])
