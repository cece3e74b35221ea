"""Undoing a grading: the change from a regraded mesh, split or not, back to the user's."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh import forest
from foamadapt.mesh.blocks import shape
from foamadapt.mesh.blocks.grid import Grid, middles
from foamadapt.mesh.change import Change

_SLIVER = 1e-9  # of a sheet: two nodes that differ by rounding
_SAME_VOLUME = 1e-9

_Part = tuple[Labels, Labels, Sequence[int]]
"""A lattice of the user's cells or faces, that of the graded ones, and the bands they cross."""


class Undoing(Change):
    """A cell or a face takes the mean of those that overlap it, weighted by the overlap."""

    def __init__(self, old: forest.Mesh) -> None:
        assert old.root.grid is not None
        self._grid: Grid = old.root.grid
        self._blocks = self._grid.structure
        self._overlaps = list(map(_overlap, self._blocks.nodes, self._grid.nodes))
        start = old.users.given
        given = old.root.given
        start = replace(
            start,
            point_zones={name: self._points(found) for name, found in given.point_zones.items()},
            sets={
                name: (kind, self._points(found))
                for name, (kind, found) in given.sets.items()
                if kind == "point"
            },
        )
        super().__init__(old, forest.unrefined(replace(old.users, given=start)), old.users_cell)

    def follow(self, cell: int) -> int:
        """A graded cell may span several of the user's, and only one was the reference."""
        within = self._cell_fractions[:, cell].nonzero()[0]
        return next((x for x in self._blocks.references if x in within), super().follow(cell))

    def _points(self, members: Labels) -> Labels:
        graded = self._grid.points
        inside = np.isin(np.arange(max(x.max() for x in graded) + 1), members).astype(float)
        found = []
        for block, labels in zip(self._blocks.blocks, graded, strict=True):
            places = [shape.locate(self._grid.nodes[i], self._blocks.nodes[i]) for i in block.bands]
            found.append(block.points[shape.all_around(inside[labels], places) > 0])
        return np.unique(np.concatenate(found))

    @cached_property
    def _cell_fractions(self) -> sparse.csr_matrix:
        pairs = zip(self._blocks.blocks, self._grid.cells, strict=True)
        parts = ((block.cells, own, block.bands) for block, own in pairs)
        shares = self._shares(parts, (self.new.n_cells, self._grid.n_cells))
        return _means(shares[:, self.old.root_cell], self.old.geometry.volumes)

    @cached_property
    def _face_fractions(self) -> sparse.csr_matrix:
        """Patches and zones lie on the sides of blocks, whose faces are in the lattice's order."""
        blocks, users_face = self._blocks, self.old.root.users_face
        assert users_face is not None
        sides = {int(blocks.faces(side)[0, 0]): side for side in blocks.sides}
        sides.pop(-1, None)
        side_of = np.full(len(self.new.poly.owner) + 1, len(sides))
        for i, side in enumerate(sides.values()):
            side_of[blocks.faces(side)] = i
        order = np.argsort(side_of[users_face], kind="stable").astype(np.int32)
        graded = np.split(order, np.cumsum(np.bincount(side_of[users_face])))
        parts = (
            (blocks.faces(side), own, blocks.along(side))
            for side, own in zip(sides.values(), graded, strict=False)
        )
        # The last column stays empty, for the faces inside a split cell.
        shares = self._shares(parts, (len(self.new.poly.owner), len(users_face) + 1))
        areas = np.linalg.norm(self.old.geometry.face_areas, axis=1)
        return _means(shares[:, self.old.root_face], areas)

    def _shares(self, parts: Iterable[_Part], size: tuple[int, int]) -> sparse.csc_matrix:
        """Return the fraction of each graded cell or face that lies in each of the user's."""
        found = []
        for users, own, bands in parts:
            part = reduce(lambda a, b: sparse.kron(a, b, "coo"), (self._overlaps[i] for i in bands))
            found.append((part.data, users.ravel()[part.row], own.ravel()[part.col]))
        data, rows, columns = map(np.concatenate, zip(*found, strict=True))
        return sparse.csc_matrix((data, (rows, columns)), size)

    @property
    def _keeps_domain(self) -> bool:
        before, after = (mesh.geometry.volumes.sum() for mesh in (self.old, self.new))
        return bool(abs(after - before) <= _SAME_VOLUME * before)

    @cached_property
    def _traded(self) -> Flags:
        return np.ones(self.new.n_cells, bool)


def _overlap(users: Floats, graded: Floats) -> sparse.coo_matrix:
    """Return the fraction of each graded sheet of a band that lies in each of the user's."""
    nodes = np.union1d(users, graded)
    rows, columns = (shape.locate(x, middles(nodes))[0] for x in (users, graded))
    widths = np.diff(nodes)
    kept = widths > _SLIVER * np.minimum(np.diff(users)[rows], np.diff(graded)[columns])
    fractions = widths / np.diff(graded)[columns]
    return sparse.coo_matrix((fractions[kept], (rows[kept], columns[kept])))


def _means(shares: sparse.csc_matrix, sizes: Floats) -> sparse.csr_matrix:
    parts = shares @ sparse.diags(sizes)
    return sparse.csr_matrix(sparse.diags(1 / np.maximum(shares @ sizes, 1e-300)) @ parts)
