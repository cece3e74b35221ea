"""From a cycle's errors and stretching to the next mesh of `--method remesh`."""

import logging
from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from foamadapt.adaptation.adaptors.base import Adaptor, Request
from foamadapt.analysis.stage import Map
from foamadapt.errors import SolverError
from foamadapt.estimation import sizing
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces
from foamadapt.mesh.remesh.remesher import Remesher
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric

GROWTH = 1.5
AT_THE_BUDGET = 5  # cycles at the largest size that --max-cells allows
_ATTEMPTS = 3

_AIM = 0.7  # of the tolerance
_SLOPE = 0.5  # of the cells' size
_FILL = 0.96  # of --max-cells
_MISS = 0.12  # of the cells, past which the mesh is made again
_ACROSS = 6  # the fewest cells across the domain

log = logging.getLogger("foamadapt")


class Remesh(Adaptor):
    def next_mesh(self, request: Request, most_cells: int) -> tuple[Mesh, Map] | None:
        """After each failure the mesh is milder."""
        old, errors, attempt = request.mesh, request.errors, len(request.failures)
        last = [done.cells for done in request.cycles[1:][-AT_THE_BUDGET:]]
        if len(last) == AT_THE_BUDGET and all(0.8 * most_cells <= n <= most_cells for n in last):
            return None
        assert self.single is not None and self.single.stretching is not None
        backend, total, growth = self.single.backend, errors.sum(0), self.settings.growth or GROWTH
        cells = max(
            sizing.cells_for(total, _AIM, old.space.dimension), old.n_cells * min(growth, 1.15)
        )
        cells, total = min(cells, growth * old.n_cells, _FILL * most_cells), total + 1e-300
        fractions = (errors + 1e-300 / len(errors)) / total
        tensors = (fractions[..., None, None] * request.arrays["stretch"]).sum(0)
        target = TargetMetric(
            old,
            self.single.stretching.metric(old, tensors, total, cells),
            backend.walls,
            backend.most_aspect ** (1 - attempt / (_ATTEMPTS - 1)),
            backend.least_layers,
            request.arrays.get("wall_height"),
        )
        new = make(self.single.remesher, target, cells, most_cells, _SLOPE / (1 + attempt / 2))
        points = old.straightened(new.space.flatten(new.geometry.centres))
        return new, partial(_mapped, old.fans.interpolation(points))

    def recover(self, request: Request, error: SolverError) -> None:
        request.failures.append(str(error))
        if len(request.failures) == _ATTEMPTS:
            raise SolverError(
                f"Remeshing failed, even with no stretching. {error} Try --method refine."
            ) from None
        log.info(f"{error} Trying again with milder stretching.")

    def notes(self, request: Request) -> list[str]:
        return [
            f"This mesh is less stretched than the flow asks. {x}" for x in request.failures[-1:]
        ]


def _mapped(weights: sparse.csr_matrix, fields: Fields) -> Fields:
    """No weight is negative, so positive fields stay positive."""
    return {name: weights @ values[: weights.shape[1]] for name, values in fields.items()}


def make(
    remesher: Remesher,
    target: TargetMetric,
    cells: float,
    most: int,
    slope: float = _SLOPE,
) -> Mesh:
    """Smooth and grade the metric, and scale it until the mesh has about so many cells."""
    mesh, aim = target.mesh, cells
    if not metrics.is_valid(target.metric):
        raise RemeshError("the metric is not positive definite")
    d, centres = mesh.space.dimension, mesh.space.flatten(mesh.geometry.centres)
    extent = np.ptp(mesh.space.flatten(mesh.poly.points), axis=0).max()
    around = sparse.diags(1 / np.diff(mesh.adjacency.indptr).clip(1)) @ mesh.adjacency
    metric = metrics.mean((sparse.identity(mesh.n_cells) + around) / 2, target.metric)
    if target.least_layers:
        metric = _orthogonal(mesh, metric, target.walls)
    for again in range(4):
        for _ in range(2):
            graded = metrics.limit(metric, 1e-10 * extent, extent / _ACROSS, 1e5)
            graded = metrics.grade(graded, centres, mesh.adjacency, slope)
            scale = (aim / (metrics.density(graded) @ mesh.fans.volumes)) ** (2 / d)
            metric = metric * scale
        made = remesher.make(replace(target, metric=graded * scale))
        if made.n_cells <= most and (again or abs(made.n_cells / cells - 1) < _MISS):
            return made
        aim *= np.clip(cells / made.n_cells, 0.5, 2) ** (1 + again / 2)
    raise RemeshError(f"its boundary and its layers take over {most:,} cells")


def _orthogonal(mesh: Mesh, metric: Floats, walls: Collection[str]) -> Floats:
    """Align the stretching with the boundary: OpenFOAM has an error at non-orthogonal cells."""
    faces = np.setdiff1d(side_faces(mesh.poly), mesh.poly.faces_of(walls))
    cells, normals = mesh.poly.owner[faces], mesh.space.flatten(mesh.geometry.face_areas[faces])
    mirrors = (
        np.eye(mesh.space.dimension)
        - 2 * normals[:, :, None] * (normals / np.vecdot(normals, normals)[:, None])[:, None]
    )
    found, own = metric.copy(), metrics.log(metric[cells])
    found[cells] = metrics.exp((own + mirrors @ own @ mirrors) / 2)
    return found
