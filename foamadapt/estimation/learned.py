"""The approximate adjoints that come from a network, and when they are not to be trusted."""

from dataclasses import dataclass

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.estimation.approximate import Guess
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.estimation.two_level_compressible import CompressibleTwoLevel
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, superres

MOST_RESIDUAL = 0.6
_CANCELLING = 0.05  # what a usable adjoint may miss of the cells' terms, which mostly cancel
_STEP = 1e-4  # of a probe


@dataclass(frozen=True, eq=False)
class SuperResolved:
    network: superres.Network

    def __call__(self, levels: TwoLevel) -> Guess:
        return _trusted(levels, *self.adjoints(levels), levels.prolong(levels.adjoints))

    def adjoints(self, levels: TwoLevel) -> tuple[Floats, list[str]]:
        """Also name the inputs that are out of range."""
        details, outside = self.network.details(levels.scene(), levels.adjoints)
        return levels.prolong(levels.adjoints) + details, outside


@dataclass(frozen=True, eq=False)
class Predicted:
    network: dual.Network

    def __call__(self, levels: TwoLevel) -> Guess:
        return _trusted(levels, *self.adjoints(levels))

    def adjoints(self, levels: TwoLevel) -> tuple[Floats, list[str]]:
        """Also name the inputs that are out of range."""
        found = [self.network.predict(*seen) for seen in seen_by_dual(levels)]
        adjoints = np.array([adjoint for adjoint, _ in found])
        return levels.prolong(adjoints), [name for _, outside in found for name in outside]


def seen_by_dual(levels: TwoLevel) -> list[tuple[dual.Frame, Floats]]:
    """Return each goal's frame, and the inputs of each cell in it."""
    assert isinstance(levels, CompressibleTwoLevel)
    residual = levels.prolonged.transfer.restrict(levels.prolonged.residual)
    frames = [dual.frame(levels.problem, goal, levels.mesh) for goal in levels.problem.goals]
    return [(frame, dual.inputs(frame, levels.mesh, levels.flow, residual)) for frame in frames]


def weak_residuals(levels: TwoLevel, adjoints: Floats) -> Floats:
    """Return each adjoint's residual on the finer mesh: 0 for a true one, and 1 for none at all.

    A true adjoint tells the change of a goal from the change of the residual, for any small change
    of the flow. That is tried for a smooth change of each variable, which fades where the cells
    are large. It needs no Jacobian.
    """
    mesh, transfer = levels.mesh, levels.prolonged.transfer
    places = mesh.space.flatten(mesh.geometry.centres)
    places = places - np.median(places, axis=0)
    volumes = mesh.geometry.volumes
    reach = 1 / (1 + (volumes / np.quantile(volumes, 0.1)) ** (1 / mesh.space.dimension))
    for _ in range(3):
        reach = mesh.local_mean(reach)
    # The tilt breaks symmetries, which would hide a goal from a probe.
    reach *= 2 + np.tanh(places.sum(1) / np.median(np.linalg.norm(places, axis=1)))
    shapes = levels.flow - np.average(levels.flow, axis=0, weights=volumes)
    probes = _STEP * transfer.prolong(reach[:, None] * shapes)
    residual, values = levels.disturbed(0 * probes)
    changes, misses, sizes = [], [], []
    for column in np.eye(probes.shape[1]):
        moved, goals = levels.disturbed(probes * column)
        terms = np.vecdot(adjoints, moved - residual)
        changes.append(goals - values)
        misses.append(changes[-1] - terms.sum(-1))
        sizes.append(np.abs(terms).sum(-1))
    size = np.linalg.norm(changes, axis=0) + _CANCELLING * np.linalg.norm(sizes, axis=0)
    return np.asarray(np.linalg.norm(misses, axis=0) / (size + 1e-300))


def _trusted(
    levels: TwoLevel, adjoints: Floats, outside: list[str], plain: Floats | None = None
) -> Guess:
    """A residual is not held against a network if that of the `plain` adjoints is as large."""
    if outside:
        raise SolverError(f"The model is outside its range: {outside[0]} of the cells.")
    own, *others = weak_residuals(
        levels, np.array([adjoints] if plain is None else [adjoints, plain])
    )
    if not (own <= np.maximum(MOST_RESIDUAL, others[0] if others else 0)).all():
        raise SolverError(f"Its adjoint's residual is {own.max():.2g}, over {MOST_RESIDUAL}.")
    return Guess(adjoints, levels.steadied(adjoints), levels.indicator(adjoints))
