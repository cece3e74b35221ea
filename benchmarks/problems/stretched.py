"""Analytic metrics on the unit square, and how well a mesh fits them."""

from collections.abc import Callable

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.remesh.remesher import Remesher
from foamadapt.mesh.remesh.target import TargetMetric

Field = Callable[[Floats], Floats]

_UNIT = (2 / 3**0.5) ** 0.5  # between the centres of regular hexagons of area 1


def _across(normals: Floats, thin: Floats, long: float) -> Floats:
    axes = np.stack([normals, normals[:, ::-1] * [-1, 1]], 2)
    return metrics.compose(np.column_stack([thin, np.maximum(thin, long)]) ** -2, axes)


def line(aspect: float, long: float = 0.05) -> Field:
    """Thin cells along a slanted line."""
    normal = np.array([-0.6, 0.8])
    return lambda x: _across(
        np.tile(normal, (len(x), 1)), long / aspect + 0.1 * np.abs((x - 0.5) @ normal), long
    )


def ring(aspect: float, long: float = 0.01) -> Field:
    """Thin cells along a quarter of a circle."""

    def field(x: Floats) -> Floats:
        radii = np.linalg.norm(x + 0.1, axis=1)
        return _across((x + 0.1) / radii[:, None], long / aspect + 0.15 * np.abs(radii - 0.7), long)

    return field


def fitted(origin: Mesh, field: Field, rounds: int) -> tuple[Mesh, float, float]:
    """Remesh again and again. Also return the cells over their target, and the share of good edges.

    Those are the edges of Mmg's triangles, which join the centres of neighbouring polygons.
    """
    mesh, remesher = origin, Remesher(origin)
    for _ in range(rounds):
        mesh = remesher.make(TargetMetric(mesh, field(mesh.geometry.centres[:, :2])))
    grid = (
        np.arange(1000) + np.random.default_rng(0).random((2, 1000, 1000)).transpose(0, 2, 1)
    ) / 1000
    target = metrics.density(
        field(np.column_stack([grid[0].ravel(), grid[1].T.ravel()])[::3])
    ).mean()
    a, b = (mesh.geometry.centres[cells, :2] for cells in mesh.adjacency.nonzero())
    parts = [metrics.lengths(field(a + t * (b - a)), b - a) for t in (1 / 6, 1 / 2, 5 / 6)]
    lengths = np.mean(parts, axis=0) / _UNIT
    return mesh, mesh.n_cells / target, float(((lengths > 0.6) & (lengths < 1.6)).mean())
