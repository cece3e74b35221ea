"""The three ways to choose how a new mesh's cells are stretched.

Each finds a tensor for each goal and cell while the solution is at hand. A cycle stores those as
"stretch". Their means over goals and conditions, weighted by the errors, then give the metric.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import reduce

import numpy as np

from foamadapt.analysis.backends import Findings
from foamadapt.estimation import moess, sizing
from foamadapt.estimation.detail import Detail
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import anisotropy
from foamadapt.mesh import hessian, metrics
from foamadapt.mesh.airfoils.plane import pairs
from foamadapt.mesh.forest import Mesh

_MOST_ASPECT = 1e4
_FLAT = 1e-7  # a second difference below this fraction of a field's range asks for no stretching


class Stretching:
    def find(self, mesh: Mesh, found: Findings) -> Floats:
        """Return tensors (goals, cells, d, d), or one row that serves all goals."""
        raise NotImplementedError

    def metric(self, mesh: Mesh, tensors: Floats, errors: Floats, cells: float) -> Floats:
        """Take the cells' tensors as logarithms of shapes, and size them by the a priori rule."""
        fractions = sizing.fractions(errors, cells, mesh.space.dimension)
        return metrics.sized(tensors, fractions / mesh.fans.volumes)


@dataclass(frozen=True)
class ByHessian(Stretching):
    fields: tuple[str, ...]

    def find(self, mesh: Mesh, found: Findings) -> Floats:
        """Each field is scaled by its own range, and their metrics are intersected."""
        d, each = mesh.space.dimension, []
        for name in self.fields:
            values = found.fields[name][: mesh.n_cells]
            span = max(np.ptp(values, axis=0).max(), 1e-6 * np.abs(values).max(), 1e-300)
            sizes = metrics.apply(np.abs, hessian.recover(mesh, values / span)).sum(1)
            floor = (
                _FLAT * mesh.fans.volumes ** (-2 / d) + np.einsum("nii->n", sizes) / _MOST_ASPECT**2
            )
            each.append(sizes + np.eye(d) * floor[:, None, None])
        return metrics.exp(metrics.shape(reduce(metrics.intersect, each), _MOST_ASPECT))[None]

    def metric(self, mesh: Mesh, tensors: Floats, errors: Floats, cells: float) -> Floats:
        return super().metric(mesh, metrics.shape(tensors, _MOST_ASPECT), errors, cells)


@dataclass(frozen=True)
class BySampling(Stretching):
    """If it `records`, a cycle also stores what a network would see, and what it should answer."""

    records: bool = False

    def find(self, mesh: Mesh, found: Findings) -> Floats:
        detail = found.detail
        assert detail is not None
        goals = range(len(detail.adjoints))
        rates = np.array([moess.fit(moess.sample(mesh, detail, goal)) for goal in goals])
        if self.records:
            errors = detail.by_equation(0).sum(1)
            best = metrics.log(self.metric(mesh, rates[0], errors, mesh.n_cells))
            answers = anisotropy.as_complex(best) / anisotropy.frame(detail.flow) ** 2
            found.arrays |= {"features": _features(mesh, detail, 0), "answers": pairs(answers)}
        return rates

    def metric(self, mesh: Mesh, tensors: Floats, errors: Floats, cells: float) -> Floats:
        return moess.optimise(mesh, errors, tensors, cells)


@dataclass(frozen=True)
class ByNetwork(Stretching):
    network: anisotropy.Network

    def find(self, mesh: Mesh, found: Findings) -> Floats:
        detail = found.detail
        assert detail is not None
        along, rows = anisotropy.frame(detail.flow), []
        for goal in range(len(detail.adjoints)):
            shapes, outside = self.network.shapes(_features(mesh, detail, goal), along)
            rows.append(shapes)
            if outside and not goal:
                found.notes += (
                    f"The network that stretches the cells is outside its range: {outside[0]} of "
                    "the cells. The bar does not rest on it.",
                )
        return np.array(rows)


def _features(mesh: Mesh, detail: Detail, goal: int) -> Floats:
    errors = detail.by_equation(goal)
    return anisotropy.features(mesh, detail.kind, detail.flow, detail.means[goal], errors)


def wall_heights(
    mesh: Mesh, walls: Collection[str], velocity: Floats, nu: Floats | float
) -> Floats:
    """Return for each cell on the `walls` the height that would put its centre at y+ = 1.

    Werner and Wengle's law of the wall gives the friction, whatever height the cells now have.
    """
    geometry, faces = mesh.geometry, mesh.poly.faces_of(walls)
    cells, areas = mesh.poly.owner[faces], geometry.face_areas[faces]
    y = np.vecdot(geometry.face_centres[faces] - geometry.centres[cells], areas) / np.linalg.norm(
        areas, axis=1
    )
    reynolds = y * (np.linalg.norm(velocity[: mesh.n_cells], axis=1) / nu)[cells] + 1e-12
    found = np.full(mesh.n_cells, np.inf)
    found[cells] = 2 * y / np.maximum(np.sqrt(reynolds), (reynolds / 8.3) ** (7 / 8))
    return found
