"""A grading of the blocks: the mesh that it gives, and the way to other gradings."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh, resized
from foamadapt.mesh import forest, zones
from foamadapt.mesh.blocks import boundary, shape
from foamadapt.mesh.blocks.hexahedra import components
from foamadapt.mesh.blocks.structure import Side, Structure, by_sheet
from foamadapt.mesh.forest import Mesh, Root

_NODES = "grading"  # among a cycle's arrays
_REVERSED = [0, 3, 2, 1]  # a face turned over, from the same point


@dataclass(frozen=True, eq=False)
class Grid:
    """`nodes` are as `Structure.nodes`. With those very ones, the mesh is the user's own."""

    structure: Structure
    nodes: Sequence[Floats]

    @property
    def is_users(self) -> bool:
        return self.nodes is self.structure.nodes

    @cached_property
    def cells(self) -> list[Labels]:
        """The lattice of each block."""
        if self.is_users:
            return [block.cells for block in self.structure.blocks]
        return _numbered(self._shapes)

    @cached_property
    def points(self) -> list[Labels]:
        """The same of points. Those that blocks share have one label."""
        if self.is_users:
            return [block.points for block in self.structure.blocks]
        structure, lattices = self.structure, _numbered(self._shapes + 1)
        pairs = [np.zeros((2, 0), np.int32)]
        for side in structure.sides:
            own = np.take(lattices[side.block], -side.end, side.axis)
            if structure.faces(side)[0, 0] < 0:
                pairs.append(own.T)
            elif side not in structure.patch:
                other = structure.beyond[side]
                theirs = np.take(lattices[other.block], -other.end, other.axis)
                pairs.append(np.stack([own.ravel(), theirs.ravel()]))
        label = components(int(lattices[-1].max()) + 1, *np.hstack(pairs))
        return [label[x] for x in lattices]

    @property
    def n_cells(self) -> int:
        return int(self._shapes.prod(1).sum())

    @cached_property
    def _shapes(self) -> NDArray[np.intp]:
        counts = [[len(self.nodes[i]) - 1 for i in b.bands] for b in self.structure.blocks]
        return np.array([[*own, 1][:3] for own in counts])

    def split(self) -> "Grid":
        """Halve each sheet."""
        return self.scaled(2)

    def scaled(self, factor: float, multiple: int = 1) -> "Grid":
        """Return the same spacing, with at least so many times the sheets in each band."""
        counts = (multiple * int(np.ceil(factor * (len(x) - 1) / multiple)) for x in self.nodes)
        places = [
            np.linspace(0, len(x) - 1, n + 1) for x, n in zip(self.nodes, counts, strict=True)
        ]
        pairs = zip(places, self.nodes, strict=True)
        return Grid(self.structure, [np.interp(s, np.arange(len(x)), x) for s, x in pairs])

    def merged(self) -> "Grid | None":
        """Return the grid with every other node, if each band has an even number of sheets."""
        even = all(len(x) % 2 for x in self.nodes)
        return Grid(self.structure, [x[::2] for x in self.nodes]) if even else None

    def cells_in(self, other: "Grid") -> Labels:
        """Return the cell of another grid that holds the middle of each cell."""
        index = [
            shape.locate(x, middles(y))[0] for x, y in zip(other.nodes, self.nodes, strict=True)
        ]
        return self._picked(other.cells, index)

    def _picked(self, lattices: Sequence[Labels], index: Sequence[NDArray[np.intp]]) -> Labels:
        found = np.empty(self.n_cells, np.int32)
        for block, own, old in zip(self.structure.blocks, self.cells, lattices, strict=True):
            found[own] = old[np.ix_(*(index[band] for band in block.bands))]
        return found

    def interpolate(self, other: "Grid", values: Floats, bounded: bool) -> Floats:
        """Return another grid's values (cells, k) on this one, linearly within each block."""
        found = np.empty((self.n_cells, values.shape[1]))
        for block, own, old in zip(self.structure.blocks, self.cells, other.cells, strict=True):
            lattice = values[old]
            for axis, band in enumerate(block.bands):
                at, to = middles(other.nodes[band]), middles(self.nodes[band])
                i, t = shape.locate(at, to) if len(at) > 1 else (np.zeros(len(to), int), 0 * to)
                t = (t.clip(0, 1) if bounded else t).reshape(-1, *[1] * (3 - axis))
                low, high = (np.take(lattice, x, axis, mode="clip") for x in (i, i + 1))
                lattice = low + t * (high - low)
            found[own] = lattice
        return found

    def by_sheet(self, values: Floats) -> list[Floats]:
        """Add values (cells, d), one for each axis of a cell's block, over each sheet of a band."""
        found = [np.zeros(len(x) - 1) for x in self.nodes]
        for block, own in zip(self.structure.blocks, self.cells, strict=True):
            for axis, band in enumerate(block.bands):
                found[band] += by_sheet(values[own, axis], axis).sum(1)
        return found

    def in_cells(self, values: Sequence[Floats]) -> Floats:
        """Return (cells, d): for each axis of a cell, the value of the sheet that it crosses."""
        found = np.empty((self.n_cells, self.structure.mesh.space.dimension))
        for block, own in zip(self.structure.blocks, self.cells, strict=True):
            for axis, band in enumerate(block.bands):
                found[own, axis] = values[band].reshape(-1, *[1] * (2 - axis))
        return found

    @cached_property
    def levels(self) -> Floats:
        """Shape (cells, d): how many halvings of the starting mesh's cells give each size."""
        found = []
        for old, new in zip(self.structure.nodes, self.nodes, strict=True):
            found.append(-np.log2(np.diff(np.interp(new, old, np.arange(len(old))))))
        return self.in_cells(found)

    @cached_property
    def users_cell(self) -> Labels:
        return self.cells_in(Grid(self.structure, self.structure.nodes))

    def mesh(self, splittable: bool = False) -> Mesh:
        """If it is `splittable`, the engine can curve its boundary too."""
        user = self.structure.mesh
        if self.is_users:
            return forest.unrefined(replace(user.root, grid=self))
        poly, users_face = _Builder(self).build()
        stored = {_NODES: np.concatenate(self.nodes)}
        fitted, curved = poly, None
        if splittable:
            fitted, curved = boundary.fit(self.structure, poly, users_face)
        root = Root(poly, fitted, curved, (), user, stored, grid=self, users_face=users_face)
        return forest.unrefined(root)


def restore(structure: Structure, arrays: Mapping[str, Any]) -> Grid:
    """Return the grading in a cycle's arrays."""
    return Grid(structure, stored_nodes(arrays))


def stored_nodes(arrays: Mapping[str, Any]) -> list[Floats]:
    """Each band's nodes start at zero."""
    nodes = arrays[_NODES].astype(float).ravel()
    return np.split(nodes, np.flatnonzero(nodes == 0)[1:])


def is_stored(arrays: Mapping[str, Any]) -> bool:
    return _NODES in arrays


def middles(nodes: Floats) -> Floats:
    return (nodes[:-1] + nodes[1:]) / 2


def _numbered(shapes: NDArray[np.intp]) -> list[Labels]:
    ends = np.cumsum(shapes.prod(1))
    labels = np.split(np.arange(ends[-1], dtype=np.int32), ends[:-1])
    return [x.reshape(own) for x, own in zip(labels, shapes, strict=True)]


@dataclass(frozen=True, eq=False)
class _Faces:
    """`points` is (faces, 4). `user` is the face of the user's mesh that each lies in, or -1.

    A face is `turned` if it looks the other way than that one.
    """

    points: Labels
    owner: Labels
    neighbour: Labels
    user: Labels
    turned: Flags

    @staticmethod
    def joined(parts: Sequence["_Faces"]) -> "_Faces":
        return _Faces(*map(np.concatenate, zip(*(vars(x).values() for x in parts), strict=True)))


class _Builder:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._structure = grid, grid.structure
        pairs = list(zip(grid.structure.nodes, grid.nodes, strict=True))
        self._places = [shape.locate(old, new) for old, new in pairs]
        self._sheets = [shape.locate(old, middles(new))[0] for old, new in pairs]
        self._lattices = grid.points

    def build(self) -> tuple[PolyMesh, Labels]:
        structure, root = self._structure, self._structure.mesh.root
        points = self._on_points(root.fitted.points, shape.interpolate)
        shape.onto_boundary(structure, self._grid.nodes, self._lattices, points)

        inner = _Faces.joined(list(self._inner_faces()))
        order = np.argsort(inner.owner.astype(np.int64) << 32 | inner.neighbour, kind="stable")
        parts = [_Faces(*(x[order] for x in vars(inner).values()))]
        sizes = np.zeros(len(root.given.patches), int)
        # By the user's first face, which keeps the two halves of a cyclic in one order.
        for side in sorted(structure.patch, key=lambda side: structure.faces(side)[0, 0]):
            parts.append(self._side(side))
            sizes[structure.patch[side]] += len(parts[-1].owner)
        faces = _Faces.joined(parts)
        kept = faces.points != np.roll(faces.points, 1, 1)  # on a wedge's axis two points are one
        kept[:, 3] &= kept[:, 0]
        kept[:, 0] = True
        poly = PolyMesh(
            points,
            np.append(0, np.cumsum(kept.sum(1))).astype(np.int32),
            faces.points[kept],
            faces.owner,
            parts[0].neighbour,
            resized(root.given.patches, len(order), sizes),
        )
        origins = self._grid.users_cell, faces.user, self._point_sets(), faces.turned
        return zones.mapped(root.given, poly, *origins), faces.user

    def _on_points(
        self, values: Floats, between: Callable[[Floats, Sequence[shape.Places]], Floats]
    ) -> Floats:
        found = np.empty((max(x.max() for x in self._lattices) + 1, values.shape[1]))
        for block, labels in zip(self._structure.blocks, self._lattices, strict=True):
            found[labels] = between(values[block.points], [self._places[i] for i in block.bands])
        return found

    def _point_sets(self) -> Iterator[Labels]:
        start = self._structure.mesh.poly
        for members in zones.point_sets(start).values():
            inside = np.isin(np.arange(len(start.points)), members)[:, None].astype(float)
            yield np.flatnonzero(self._on_points(inside, shape.all_around)).astype(np.int32)

    def _quads(self, block: int, axis: int, planes: slice, backwards: bool) -> Labels:
        """Return the faces in some planes across an axis. They face along it, or `backwards`."""
        x = np.moveaxis(self._lattices[block], axis, 0)[planes]
        quads = np.stack([x[:, :-1, :-1], x[:, 1:, :-1], x[:, 1:, 1:], x[:, :-1, 1:]], 3)
        turned = backwards ^ (axis == 1) ^ self._left_handed[block]
        return np.asarray((quads[..., _REVERSED] if turned else quads).reshape(-1, 4))

    @cached_property
    def _left_handed(self) -> list[bool]:
        points, found = self._structure.mesh.poly.points, []
        for block in self._structure.blocks:
            corners = points[block.points[:2, :2, :2]]
            axes = [np.diff(corners, axis=a).sum((0, 1, 2)) for a in range(3)]
            found.append(bool(np.linalg.det(axes) < 0))
        return found

    def _side(self, side: Side) -> _Faces:
        bands = np.delete([*self._structure.blocks[side.block].bands, -1][:3], side.axis)
        index = [self._sheets[band] if band >= 0 else np.zeros(1, int) for band in bands]
        owner = np.take(self._grid.cells[side.block], -side.end, side.axis).ravel()
        plane = slice(-1, None) if side.end else slice(1)
        quads = self._quads(side.block, side.axis, plane, not side.end)
        faces = self._structure.faces(side)
        cells = np.take(self._structure.blocks[side.block].cells, -side.end, side.axis)
        turned = self._structure.mesh.poly.owner[faces] != cells
        return _Faces(quads, owner, owner, *(x[np.ix_(*index)].ravel() for x in (faces, turned)))

    def _inner_faces(self) -> Iterator[_Faces]:
        for block, cells in enumerate(self._grid.cells):
            for axis in range(self._structure.mesh.space.dimension):
                rows = np.moveaxis(cells, axis, 0)
                owner, neighbour = rows[:-1].ravel(), rows[1:].ravel()
                quads = self._quads(block, axis, slice(1, -1), False)
                none = np.full(len(owner), -1, np.int32)
                yield _Faces(quads, owner, neighbour, none, none >= 0)
        for side, other in self._structure.beyond.items():
            if side not in self._structure.patch:
                own, neighbour = self._side(side), self._side(other).owner
                if own.owner[0] < neighbour[0]:
                    yield replace(own, neighbour=neighbour)
