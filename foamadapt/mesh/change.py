"""Mapping fields and zones through one refinement or coarsening, so that integrals are kept."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from foamadapt.foam.fields import Values
from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh.forest import Mesh

_ROUNDING = 1e-14


class Change:
    """`cells` gives the cell of the coarser mesh that each cell of the finer one lies in.

    A child takes its parent's value, and a merged cell or face the mean of its parts.
    """

    def __init__(self, old: Mesh, new: Mesh, cells: Labels) -> None:
        self.old, self.new, self._cells = old, new, cells
        self._finer = new.root is old.root and len(new.history) >= len(old.history)

    def map_values(self, values: Values) -> Floats:
        if values.patch is None:
            return self._conserve(values.data, self._cell_fractions @ values.data)
        rows = next(p.faces for p in self.new.poly.patches if p.name == values.patch.name)
        return np.asarray(self._face_fractions[rows][:, values.patch.faces] @ values.data)

    def follow(self, cell: int) -> int:
        """Return a new cell where an old one was."""
        return int(np.argmax(self._cells == cell) if self._finer else self._cells[cell])

    def with_zones(self, given: PolyMesh) -> PolyMesh:
        """Return the new mesh with the zones and sets of `given`, the old one as the user has it.

        A merged cell or face belongs where most of it did.
        """

        def within(kind: str, members: Labels) -> Labels:
            fractions = self._cell_fractions if kind == "cell" else self._face_fractions
            inside = np.zeros(fractions.shape[1])
            inside[members] = 1
            return np.flatnonzero(fractions @ inside > 0.5).astype(np.int32)

        def face_zone(members: Labels, flips: Flags) -> tuple[Labels, Flags]:
            faces = within("face", members)
            normals = np.zeros_like(self.old.geometry.face_areas)
            normals[members] = self.old.geometry.face_areas[members] * (1 - 2 * flips[:, None])
            wanted = self._face_fractions[faces] @ normals
            return faces, np.einsum("ij,ij->i", wanted, self.new.geometry.face_areas[faces]) < 0

        poly = self.new.poly
        return replace(
            poly,
            cell_zones={name: within("cell", cells) for name, cells in given.cell_zones.items()},
            face_zones={name: face_zone(*zone) for name, zone in given.face_zones.items()},
            sets={
                name: poly.sets[name] if kind == "point" else (kind, within(kind, members))
                for name, (kind, members) in given.sets.items()
            },
            zone_groups=given.zone_groups,
        )

    @cached_property
    def _cell_fractions(self) -> sparse.csr_matrix:
        if self._finer:
            return _copies(self._cells, self.old.n_cells)
        return _means(self._cells, self.old.geometry.volumes, self.new.n_cells)

    @cached_property
    def _face_fractions(self) -> sparse.csr_matrix:
        if self._finer:
            return _copies(self.new.faces_in(self.old), len(self.old.poly.owner))
        areas = np.linalg.norm(self.old.geometry.face_areas, axis=1)
        return _means(self.old.faces_in(self.new), areas, len(self.new.poly.owner))

    def _conserve(self, old: Floats, new: Floats) -> Floats:
        """Make good what cells trade across warped faces, within the range of the values nearby."""
        if not self._keeps_domain:
            return new
        before, after = self.old.geometry.volumes, self.new.geometry.volumes
        for k, column in enumerate(old.T):
            missing = (before * column).sum() - (after * new[:, k]).sum()
            if abs(missing) <= _ROUNDING * (before * np.abs(column)).sum():
                continue
            pick = np.maximum if missing > 0 else np.minimum
            poly, nearby = self.old.poly, column.copy()
            pick.at(nearby, poly.owner[: poly.n_internal], column[poly.neighbour])
            pick.at(nearby, poly.neighbour, column[poly.owner[: poly.n_internal]])
            for bound in (self._cell_fractions @ nearby, pick.reduce(column)):
                room = (bound - new[:, k]) * self._traded
                if abs(after @ room) >= abs(missing):
                    new[:, k] += missing / (after @ room) * room
                    break
        return new

    @property
    def _keeps_domain(self) -> bool:
        """Snapping changes the domain itself."""
        return self.new.root.shape is None

    @cached_property
    def _traded(self) -> Flags:
        """Flag the new cells whose family has gained or lost volume."""
        fine, coarse = (self.new, self.old) if self._finer else (self.old, self.new)
        ratio = np.bincount(self._cells, fine.geometry.volumes) / coarse.geometry.volumes
        flags = np.abs(ratio - 1) > _ROUNDING
        return np.asarray(flags[self._cells] if self._finer else flags)


def _copies(parent: Labels, n: int) -> sparse.csr_matrix:
    starts = np.concatenate([[0], np.cumsum(parent >= 0)])
    return sparse.csr_matrix((np.ones(starts[-1]), parent[parent >= 0], starts), (len(parent), n))


def _means(parent: Labels, sizes: Floats, n: int) -> sparse.csr_matrix:
    parts = np.flatnonzero(parent >= 0)
    wholes, sizes = parent[parts], np.maximum(sizes[parts], 1e-300)
    fractions = sizes / np.bincount(wholes, sizes)[wholes]
    return sparse.csr_matrix((fractions, (wholes, parts)), (n, len(parent)))
