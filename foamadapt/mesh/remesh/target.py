"""What a new mesh is to be like."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from foamadapt.errors import SolverError
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh


class RemeshError(SolverError):
    """No good mesh came of a metric. A milder one may do."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause if cause.endswith(".") else f"No new mesh could be made: {cause}.")


@dataclass(frozen=True, eq=False)
class TargetMetric:
    """`metric` is given in the cells of `mesh`. The patches `walls` may get layers.

    Outside those, no cell is more stretched than `aspect`. `wall_heights` is the most that the
    first layer may have at each cell on a wall, and infinite in the others.
    """

    mesh: Mesh
    metric: Floats
    walls: Collection[str] = ()
    aspect: float = 1e4
    least_layers: int = 0
    wall_heights: Floats | None = None

    @cached_property
    def logarithms(self) -> Floats:
        """At the nodes of `mesh.fans`. Means of them keep the stretching where its axes turn."""
        d, flat = self.metric.shape[1], metrics.log(self.metric).reshape(len(self.metric), -1)
        return np.asarray(self.mesh.fans.to_nodes @ flat).reshape(-1, d, d)

    def wall_height(self, points: Floats) -> Floats:
        if self.wall_heights is None or not np.isfinite(self.wall_heights).any():
            return np.full(len(points), np.inf)
        given = np.isfinite(self.wall_heights)
        tree = scipy.spatial.KDTree(self.mesh.space.flatten(self.mesh.geometry.centres[given]))
        near = tree.query(points, list(range(1, min(given.sum(), 4) + 1)))[1]
        return np.asarray(self.wall_heights[given][near].min(1))

    def at(self, points: Floats) -> Floats:
        weights = self.mesh.fans.simplices.weights(self.mesh.straightened(points))[1]
        found = weights @ self.logarithms.reshape(len(self.logarithms), -1)
        return metrics.exp(found.reshape(-1, *self.metric.shape[1:]))
