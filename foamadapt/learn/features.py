"""The four features of Patel and Safdari, "Smart Adaptive Mesh Refinement with NEMoSys"."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.learn.links import TINY, Links
from foamadapt.mesh.forest import Mesh

NAMES = ("gradient", "vorticity", "Q", "Delta")

_LEAST_STRAIN = 1e-4  # of the largest gradient: Q' and Delta' divide by the strain
_ROUNDING = 1e-6  # of speed over cell size: a smaller gradient is noise in a uniform flow
_SAME = 1e-9  # of the highest speed


class Flow:
    """A `velocity` with rows for the cells of a mesh, and then for its boundary faces."""

    def __init__(self, mesh: Mesh, velocity: Floats) -> None:
        self.mesh, self.velocity, self.links = mesh, velocity, Links(mesh)
        self.gradient = self.links.gradient(velocity)
        self.speed = np.linalg.norm(velocity[: mesh.n_cells], axis=1)

    @cached_property
    def vorticity(self) -> Floats:
        return np.asarray((self.gradient - self.gradient.mT)[:, [1, 2, 0], [2, 0, 1]])

    @cached_property
    def varies(self) -> Flags:
        """False where the flow is uniform or at rest, so that no split can help."""
        rise = self.links.rise(self.velocity)
        return np.asarray(self.links.total(np.vecdot(rise, rise)) > (_SAME * self.speed.max()) ** 2)

    @cached_property
    def sizes(self) -> Floats:
        """The side of a square or a cube that is as large as the cell."""
        space = self.mesh.space
        return np.asarray((self.mesh.geometry.volumes / space.thickness) ** (1 / space.dimension))

    @cached_property
    def features(self) -> Floats:
        """Equations 1, 6, 3 and 5 of the paper, as (cells, 4)."""
        steepness, spin = norms(self.gradient), np.linalg.norm(self.vorticity, axis=1)
        noise = _ROUNDING * (self.speed / self.sizes).max() + TINY
        largest = max(steepness.max(), noise)
        scaled = self.gradient / largest
        strain = np.maximum(norms(scaled + scaled.mT) / 2, _LEAST_STRAIN)
        rotation = norms(scaled - scaled.mT) / 2
        q = ((rotation / strain) ** 2 - 1) / 2
        columns = steepness / largest, spin / max(spin.max(), noise), q, swirl(scaled) / strain
        return np.column_stack(columns)


def with_boundary(mesh: Mesh, velocity: Floats, still: Collection[str]) -> Floats:
    """Add boundary rows to the cells' velocity: 0 on the `still` patches, else the cell's own."""
    poly = mesh.poly
    on_faces = velocity[poly.owner]
    for patch in poly.patches:
        if patch.name in still:
            on_faces[patch.faces] = 0
    return np.concatenate([velocity, on_faces[poly.boundary_faces]])


def norms(tensors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.einsum("cij,cij->c", tensors, tensors)))


def swirl(tensors: Floats) -> Floats:
    """Return the imaginary part of the complex eigenvalues, or 0, by Cardano's formula."""
    free = tensors - np.einsum("cii->c", tensors)[:, None, None] / 3 * np.eye(3)
    q, r = -np.einsum("cij,cji->c", free, free) / 2, -np.linalg.det(free)
    discriminant = (q / 3) ** 3 + (r / 2) ** 2
    root = np.sqrt(np.maximum(discriminant, 0))
    return np.asarray(np.sqrt(3) / 2 * (np.cbrt(root - r / 2) + np.cbrt(root + r / 2)))
