"""From a cycle's errors and stretching to the next mesh of `--method remesh`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from foamadapt.analysis.backends import Findings, Method
from foamadapt.analysis.stretching import Stretching
from foamadapt.estimation import sizing
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import rim
from foamadapt.mesh.remesh.remesher import Remesher
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric

GROWTH = 1.5
SETTLING = 5  # cycles at the largest size that --max-cells allows
ATTEMPTS = 3

_AIM = 0.7  # of the tolerance
_SLOPE = 0.5  # of the cells' size
_FILL = 0.96  # of --max-cells
_MISS = 0.12  # of the cells, past which the mesh is made again
_ACROSS = 6  # the fewest cells across the domain


@dataclass(frozen=True, eq=False)
class Remeshing:
    remesher: Remesher
    stretching: Stretching
    method: Method

    def add_to(self, mesh: Mesh, found: Findings) -> None:
        """Add the arrays that `next_mesh` reads."""
        found.arrays["stretch"] = self.stretching.find(mesh, found)
        walls = set(self.method.walls) - set(mesh.root.keep_height)
        if found.solved.y_plus and (nu := self.method.viscosity(found.fields)) is not None:
            found.arrays["wall_height"] = _wall_heights(mesh, walls, found.fields["U"], nu)

    def next_mesh(
        self,
        mesh: Mesh,
        arrays: Mapping[str, Floats],
        errors: Floats,
        cells: float,
        most: int,
        attempt: int,
    ) -> Mesh:
        """`errors` is (goals, cells). Each further `attempt` is milder."""
        total = errors.sum(0) + 1e-300
        tensors = ((errors + 1e-300 / len(errors)) / total)[..., None, None] * arrays["stretch"]
        metric = self.stretching.metric(mesh, tensors.sum(0), total, cells)
        aspect = self.method.most_aspect ** (1 - attempt / (ATTEMPTS - 1))
        wishes = TargetMetric(
            mesh,
            metric,
            self.method.walls,
            aspect,
            self.method.least_layers,
            arrays.get("wall_height"),
        )
        return make(self.remesher, wishes, cells, most, _SLOPE / (1 + attempt / 2))


def remesher_for(case: Case, root: Mesh) -> Remesher:
    """Of the mesh's sets, only those that the case names are kept. The others are leftovers."""
    if not root.poly.sets:
        return Remesher(root)
    files = [
        p for part in ("system", "constant") for p in (case.folder / part).iterdir() if p.is_file()
    ]
    words = b" ".join(p.read_bytes() for p in files if not p.name.endswith("Dict"))
    named = set(words.translate(bytes.maketrans(b';()"', b"    ")).decode("latin-1").split())
    sets = {name: found for name, found in root.poly.sets.items() if name in named}
    return Remesher(replace(root, poly=replace(root.poly, sets=sets)))


def cells_wanted(mesh: Mesh, errors: Floats, growth: float | None, most: int) -> float:
    """`errors` are in tolerances."""
    needed, factor = sizing.cells_for(errors, _AIM, mesh.space.dimension), growth or GROWTH
    return min(max(needed, mesh.n_cells * min(factor, 1.15)), factor * mesh.n_cells, _FILL * most)


def has_settled(cells: Sequence[int], most: int) -> bool:
    """Tell whether the cycles, by their cells, have filled the budget for long enough."""
    last = cells[1:][-SETTLING:]
    return len(last) == SETTLING and all(0.8 * most <= n <= most for n in last)


def make(
    remesher: Remesher,
    wishes: TargetMetric,
    cells: float,
    most: int,
    slope: float = _SLOPE,
) -> Mesh:
    """Smooth and grade the metric, and scale it until the mesh has about so many cells."""
    mesh, aim = wishes.mesh, cells
    if not metrics.is_valid(wishes.metric):
        raise RemeshError("the metric is not positive definite")
    d, centres = mesh.space.dimension, mesh.space.flatten(mesh.geometry.centres)
    extent = np.ptp(mesh.space.flatten(mesh.poly.points), axis=0).max()
    around = sparse.diags(1 / np.diff(mesh.adjacency.indptr).clip(1)) @ mesh.adjacency
    metric = metrics.mean((sparse.identity(mesh.n_cells) + around) / 2, wishes.metric)
    if wishes.least_layers:
        metric = _square_set(mesh, metric, wishes.walls)
    for again in range(4):
        for _ in range(2):
            graded = metrics.limit(metric, 1e-10 * extent, extent / _ACROSS, 1e5)
            graded = metrics.grade(graded, centres, mesh.adjacency, slope)
            scale = (aim / (metrics.density(graded) @ mesh.fans.volumes)) ** (2 / d)
            metric = metric * scale
        made = remesher.make(replace(wishes, metric=graded * scale))
        if made.n_cells <= most and (again or abs(made.n_cells / cells - 1) < _MISS):
            return made
        aim *= np.clip(cells / made.n_cells, 0.5, 2) ** (1 + again / 2)
    raise RemeshError(f"its boundary and its layers take over {most:,} cells")


def _square_set(mesh: Mesh, metric: Floats, walls: Collection[str]) -> Floats:
    """Align the stretching with the boundary. OpenFOAM has an error where cells lean on it."""
    faces = np.setdiff1d(rim(mesh.poly), mesh.poly.faces_of(walls))
    cells, normals = mesh.poly.owner[faces], mesh.space.flatten(mesh.geometry.face_areas[faces])
    mirrors = (
        np.eye(mesh.space.dimension)
        - 2 * normals[:, :, None] * (normals / np.vecdot(normals, normals)[:, None])[:, None]
    )
    found, own = metric.copy(), metrics.log(metric[cells])
    found[cells] = metrics.exp((own + mirrors @ own @ mirrors) / 2)
    return found


def carrier(old: Mesh, new: Mesh) -> "Carrier":
    points = old.straightened(new.space.flatten(new.geometry.centres))
    return Carrier(old.fans.interpolation(points))


@dataclass(frozen=True, eq=False)
class Carrier:
    """Takes fields to a new mesh. No weight is negative, so positive fields stay positive."""

    weights: sparse.csr_matrix

    def __call__(self, fields: Fields) -> Fields:
        return {name: self.weights @ x[: self.weights.shape[1]] for name, x in fields.items()}


def _wall_heights(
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
