"""Mapping cell values from a mesh to a refinement of it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh import hessian, metrics, walls
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces
from foamadapt.mesh.sampled import collector, products

_TURBULENCE = {"k", "epsilon", "omega", "nut", "nuTilda", "alphat", "R"}
_TURBULENCE |= {"v2", "f", "phit", "kl", "kt", "q", "zeta", "ReThetat", "gammaInt"}
_FLAT = 0.2  # the determinant below which a cell's neighbours nearly lie in one plane
_CHUNK = 500_000  # faces at a time


class Transfer:
    """Linear reconstruction by least squares. It keeps the mean of each coarse cell."""

    def __init__(self, coarse: Mesh, fine: Mesh, parent: Labels) -> None:
        self.coarse, self.fine, self.parent = coarse, fine, parent
        volumes = fine.geometry.volumes
        fraction = volumes / np.bincount(parent, volumes)[parent]
        self._mean = collector(parent, coarse.n_cells)
        self._mean.data = fraction
        centres = coarse.space.flatten(fine.geometry.centres)
        self.arms = centres - self.restrict(centres)[parent]

    def restrict(self, values: Floats) -> Floats:
        """Return the mean over each coarse cell's children."""
        return np.asarray(self._mean @ values)

    def prolong(self, values: Floats, stretched: bool = False) -> Floats:
        """Refine values (cells, k). Further rows are taken as values on the boundary faces.

        If cells may be very `stretched`, those on a wall go by the distance from it.
        """
        stretched |= self.coarse.is_remeshed
        layers, arms = self._stretched if stretched else (None, self.arms)
        slopes, fine = gradient(self.coarse, values, layers), values[self.parent]
        for i, arm in enumerate(arms.T):
            fine += arm[:, None] * slopes[self.parent, i]
        return fine

    def prolong_quadratic(self, values: Floats) -> Floats:
        """Refine values (cells, k) by a quadratic through each cell's own."""
        slopes, curvatures = (part[self.parent] for part in hessian.fit(self.coarse, values))
        arms = self._stretched[1]
        slopes += np.einsum("ikde,ie->ikd", curvatures, arms) / 2
        return np.asarray(values[self.parent] + np.einsum("ikd,id->ik", slopes, arms))

    def fields(self, fields: Fields) -> dict[str, Floats]:
        """Refine a solver's fields.

        Those of turbulence stay in the range of their neighbours, and a gas's p and T positive.
        """
        n = self.coarse.n_cells
        refined = {}
        for name, values in fields.items():
            # A zero-gradient pressure at a wall is a first-order guess, and would flatten slopes.
            refined[name] = self.prolong(values if name == "U" else values[:n], "rho" in fields)
            if name in _TURBULENCE:
                low, high = _range_nearby(self.coarse, values[:n])
                refined[name] = np.clip(refined[name], low[self.parent], high[self.parent])
            elif "rho" in fields and name in ("p", "T", "rho"):
                low = _range_nearby(self.coarse, values[:n])[0]
                refined[name] = np.maximum(refined[name], 0.8 * low[self.parent])
        return refined

    @cached_property
    def _stretched(self) -> tuple[walls.Layers, Floats]:
        layers = walls.layers(self.coarse)
        if not layers.away.any():
            return layers, self.arms
        heights, away = walls.layers(self.fine).distances[:, None], layers.away[self.parent]
        lift = heights - self.restrict(heights)[self.parent] - np.vecdot(away, self.arms)[:, None]
        return layers, self.arms + lift * away


class Interpolation(Transfer):
    """The same between meshes that do not nest. A cell's `parent` holds its centre."""

    def __init__(self, coarse: Mesh, fine: Mesh) -> None:
        self.coarse, self.fine = coarse, fine
        places = coarse.straightened(coarse.space.flatten(fine.geometry.centres))
        self.parent = coarse.fans.cells_at(places)
        self.arms = places - coarse.space.flatten(coarse.geometry.centres)[self.parent]

    def restrict(self, values: Floats) -> Floats:
        """Return the values at the coarse cells' centres."""
        return self._back.prolong(values)

    @cached_property
    def _back(self) -> "Interpolation":
        return Interpolation(self.fine, self.coarse)

    @cached_property
    def _stretched(self) -> tuple[walls.Layers, Floats]:
        return walls.layers(self.coarse), self.arms


def splits_well(mesh: Mesh) -> bool:
    """OpenFOAM's schemes have an error on the split polygons of remeshing that does not fall."""
    return mesh.root.finer is None or bool(mesh.history.any())


def finer(mesh: Mesh) -> tuple[Mesh, Transfer]:
    """Return a mesh with cells of half the size, for OpenFOAM's schemes, and the way there."""
    if mesh.root.finer and not splits_well(mesh):
        fine = mesh.root.finer(mesh)
        return fine, Interpolation(mesh, fine)
    if grid := mesh.grid:
        fine = (split := grid.split()).mesh()
        return fine, Transfer(mesh, fine, split.cells_in(grid))
    fine, parent = (
        mesh.split_sheets(sheets) if (sheets := _of_prisms(mesh)).any() else mesh.refine()
    )
    return fine, Transfer(mesh, fine, parent)


def _of_prisms(mesh: Mesh) -> Flags:
    """Flag all sheets, if there are prisms and halving those splits every cell in eight.

    The six corners of a prism are skew hexahedra, whose values converge to another limit.
    """
    plain = mesh.space.dimension < 3 or mesh.history.any() or mesh.root.keep_height
    if plain or (np.diff(mesh.poly.offsets) == 4).all():
        return np.zeros(0, bool)
    found = mesh.directions
    return ~found.ends & bool((found.sheet >= 0).all() and not found.ends.any())


def gradient(mesh: Mesh, values: Floats, layers: walls.Layers | None = None) -> Floats:
    """Return gradients (cells, d, k) along `mesh.space`, of values as `prolong` takes them.

    None reaches across a cyclic patch, where values may turn or jump. With `layers`, distances
    count in each cell's own metric: plain ones turn the curvature across a thin cell into a slope
    along it, as soon as its stack is a little non-orthogonal.
    """
    poly, space, n = mesh.poly, mesh.space, mesh.n_cells
    centres = space.flatten(mesh.geometry.centres)
    # The tiny diagonal gives a corner triangle, with one neighbour, no slope across.
    normal = np.tile(1e-9 * np.eye(space.dimension), (n, 1, 1))
    right = np.zeros((n, space.dimension, values.shape[1]))

    scale = metrics.root(mesh.fans.metric) if layers else None

    def add(collect: sparse.csc_matrix, arm: Floats, rise: Floats) -> None:
        if scale is not None:
            arm = np.einsum("ide,ie->id", scale[collect.indices], arm)
        weighted = arm / np.maximum(np.einsum("ij,ij->i", arm, arm), 1e-300)[:, None]
        normal[:] += products(collect, weighted, arm)
        right[:] += products(collect, weighted, rise)

    for first in range(0, poly.n_internal, _CHUNK):
        b = poly.neighbour[first : first + _CHUNK]
        a = poly.owner[first : first + len(b)]
        arm, rise = centres[b] - centres[a], values[b] - values[a]
        if layers:
            add(collector(a, n), layers.straighten(arm, a, b), rise)
            add(collector(b, n), layers.straighten(-arm, b, a), -rise)
        else:
            add(collector(a, n) + collector(b, n), arm, rise)
    if len(values) > n:
        faces = side_faces(poly)
        a, rows = poly.owner[faces], n + np.searchsorted(poly.boundary_faces, faces)
        arm = space.flatten(mesh.geometry.face_centres[faces]) - centres[a]
        add(collector(a, n), arm, values[rows] - values[a])
    if space.dimension == 3 and len(flat := np.flatnonzero(np.linalg.det(normal) < _FLAT)):
        rows, b = (mesh.adjacency[flat] @ mesh.adjacency).nonzero()
        a = flat[rows].astype(np.int32)
        add(collector(a, n), centres[b] - centres[a], values[b] - values[a])
    slopes = np.linalg.solve(normal, right)
    return np.asarray(slopes if scale is None else scale @ slopes)


def second_differences(mesh: Mesh, values: Floats) -> Floats:
    """Return the size of the second difference of values across each internal face."""
    owner, neighbour = mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour
    centres, slopes = mesh.space.flatten(mesh.geometry.centres), gradient(mesh, values)
    across = centres[neighbour] - centres[owner]
    second = np.einsum("fd,fdk->fk", across, slopes[neighbour] - slopes[owner])
    return np.asarray(np.linalg.norm(second, axis=1))


def _range_nearby(mesh: Mesh, values: Floats) -> tuple[Floats, Floats]:
    near = (mesh.adjacency + sparse.identity(mesh.n_cells)).tocsr()
    starts = near.indptr[:-1]
    around = values[near.indices]
    return np.minimum.reduceat(around, starts), np.maximum.reduceat(around, starts)
