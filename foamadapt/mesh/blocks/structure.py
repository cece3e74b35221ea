"""Finds the blocks of a mesh from its cells alone, whatever made it.

A band is a run of parallel sheets with nothing between them that a mesh must follow: no corner, and
no border of a patch or a zone. A block is where a band crosses one or two others. Any new division
of each band gives a conforming mesh, as the counts and gradings of a blockMeshDict do.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats, Labels, Patch, PolyMesh
from foamadapt.mesh import core, sampled
from foamadapt.mesh.blocks import hexahedra
from foamadapt.mesh.blocks.hexahedra import Hexahedra, NoBlocksError
from foamadapt.mesh.curving import SHARP
from foamadapt.mesh.forest import Mesh

MOST_BLOCKS = 500
_KINK, _AFTER_STRAIGHT = 3, 30  # a turn over the larger and the smaller of its neighbours'
_LEAST_TURN = 2e-3
_COLLAPSED = 1e-10  # an edge over the longest like it in its block
_NOISE = 1e-6  # of a value, which may have been written with six digits


@dataclass(frozen=True, eq=False)
class Block:
    """A lattice of `points` and `cells`, with each cell's `faces` (..., 3, 2) as in `Hexahedra`.

    Its first axes cross the `bands`, in rising order. So blocks that meet number that side alike.
    """

    bands: tuple[int, ...]
    points: Labels
    cells: Labels
    faces: Labels

    def side(self, axis: int, end: int) -> Labels:
        return np.asarray(np.take(self.faces[..., axis, end], -end, axis))


@dataclass(frozen=True)
class Side:
    block: int
    axis: int
    end: int


@dataclass(frozen=True, eq=False)
class Structure:
    """The blocks of the user's `mesh`.

    `after` is the next sheet in each one's band, as `_successors` has it. `references` are the
    cells that the case names, such as pRefCell.
    """

    mesh: Mesh
    blocks: tuple[Block, ...]
    after: Labels
    references: tuple[int, ...] = ()

    @cached_property
    def n_bands(self) -> int:
        return max(max(block.bands) for block in self.blocks) + 1

    def crossing(self, band: int) -> Iterator[tuple[int, int]]:
        """Yield each block of a band, with its axis there."""
        return ((i, b.bands.index(band)) for i, b in enumerate(self.blocks) if band in b.bands)

    @cached_property
    def lengths(self) -> list[list[Floats]]:
        """Of the edges of each block, along each axis."""
        points = self.mesh.root.fitted.points
        return [
            [np.linalg.norm(np.diff(points[b.points], axis=a), axis=3) for a in range(len(b.bands))]
            for b in self.blocks
        ]

    @cached_property
    def nodes(self) -> tuple[Floats, ...]:
        """Where the sheets of each band meet: the sums of their mean thicknesses."""
        found = []
        for band in range(self.n_bands):
            rows = [by_sheet(self.lengths[i][a], a) for i, a in self.crossing(band)]
            found.append(np.append(0, np.cumsum(np.exp(np.log(np.hstack(rows)).mean(1)))))
        return tuple(found)

    @cached_property
    def sides(self) -> list[Side]:
        return [Side(*x) for x in product(range(len(self.blocks)), range(3), range(2))]

    def faces(self, side: Side) -> Labels:
        return self.blocks[side.block].side(side.axis, side.end)

    @cached_property
    def patch(self) -> dict[Side, int]:
        """Of each side on the boundary."""
        poly, first = self.mesh.poly, {side: self.faces(side)[0, 0] for side in self.sides}
        return {side: int(poly.patch_of(f)) for side, f in first.items() if f >= poly.n_internal}

    @cached_property
    def beyond(self) -> dict[Side, Side]:
        """The side that each one meets, inside the mesh or across a cyclic."""
        poly, seen, found = self.mesh.poly, dict[bytes, Side](), dict[Side, Side]()
        partners = core.patch_roles(poly)[:, 2]
        for side in self.sides:
            faces, own = self.faces(side), self.patch.get(side)
            if faces[0, 0] < 0 or (own is not None and partners[own] < 0):
                continue
            if own is not None and partners[own] < own:
                faces = faces + poly.patches[partners[own]].start - poly.patches[own].start
            if other := seen.pop(faces.tobytes(), None):
                found |= {side: other, other: side}
            else:
                seen[faces.tobytes()] = side
        if seen or any(self.along(one) != self.along(other) for one, other in found.items()):
            raise NoBlocksError("its blocks do not meet side to side")
        return found

    def along(self, side: Side) -> list[int]:
        return [band for a, band in enumerate(self.blocks[side.block].bands) if a != side.axis]

    @cached_property
    def colours(self) -> list[int]:
        """A number for each band, which differs from those of the bands that it crosses."""
        found = [-1] * self.n_bands
        near = [
            {other for i, _ in self.crossing(band) for other in self.blocks[i].bands}
            for band in range(self.n_bands)
        ]
        for _ in found:  # Brelaz's order needs only two colours wherever two will do
            taken = {b: {found[x] for x in near[b]} for b in range(len(found)) if found[b] < 0}
            band = max(taken, key=lambda b: (len(taken[b]), len(near[b])))
            found[band] = min(set(range(len(found))) - taken[band])
        return found


def by_sheet(values: Floats, axis: int) -> Floats:
    """Return a block's values with a row for each place along an axis."""
    return np.moveaxis(values, axis, 0).reshape(values.shape[axis], -1)


def find(mesh: Mesh, data: Sequence[tuple[Patch | None, Floats]] = ()) -> Structure:
    """`data` are values (n, k) that the case gives on a patch or in cells. Steps end blocks."""
    poly, points = mesh.poly, mesh.root.fitted.points
    cells = hexahedra.of(poly, mesh.geometry, mesh.space)
    sheets = hexahedra.sheets(poly, cells, mesh.space.dimension)
    after, marks = _successors(poly, cells, sheets), _marks(poly)
    zoned = [np.isin(np.arange(len(points)), zone) for zone in poly.point_zones.values()]
    blocks, bands = _assemble(poly, cells, sheets, after)
    for block in blocks:
        for axis, band in enumerate(block.bands):
            ends = _kinks(points[block.points], axis) | _borders(block, axis, *marks)
            for inside in zoned:
                rows = by_sheet(inside[block.points].astype(float), axis)
                ends |= (rows[1:-1] > np.minimum(rows[:-2], rows[2:])).any(1)
            for patch, values in data:
                for lattice in _on_block(block, axis, patch, values):
                    ends |= _steps(lattice, axis)
            last = bands[band][:-1][ends]
            after[after[last][after[last] >= 0] ^ 1] = after[last] = -1
    return _checked(Structure(mesh, tuple(_assemble(poly, cells, sheets, after)[0]), after))


def restore(mesh: Mesh, after: Labels) -> Structure:
    """Return the blocks that `find` gave, without the zones and the values that it saw."""
    cells = hexahedra.of(mesh.poly, mesh.geometry, mesh.space)
    sheets = hexahedra.sheets(mesh.poly, cells, mesh.space.dimension)
    whole = _successors(mesh.poly, cells, sheets)
    if after.shape != whole.shape or ((after != whole) & (after != -1)).any():
        raise NoBlocksError("its sheets are not those of the stored bands")
    return _checked(Structure(mesh, tuple(_assemble(mesh.poly, cells, sheets, after)[0]), after))


def _checked(structure: Structure) -> Structure:
    _ = structure.beyond  # which refuses sides that do not match
    return structure


def _successors(poly: PolyMesh, cells: Hexahedra, sheets: Labels) -> Labels:
    """Return the sheet that follows each, going either way, or -1 unless that is one all along."""
    n = (sheets.max() | 1) + 1
    leaving = np.stack([sheets ^ 1, sheets], 2)
    faces = cells.faces[:, : sheets.shape[1]]
    inner = (faces >= 0) & (faces < poly.n_internal)
    both = np.bincount(faces[inner], leaving[inner], len(poly.owner)).astype(np.int32)
    entered = np.where(inner, (both[faces] - leaving) ^ 1, -1)
    low, high = np.full(n, n, np.int32), np.full(n, -1, np.int32)
    np.minimum.at(low, leaving, entered)
    np.maximum.at(high, leaving, entered)
    after, own = np.where(low == high, low, -1), np.arange(n)
    mutual = (after >= 0) & (after[after ^ 1] == own ^ 1) & (after // 2 != own // 2)
    return np.where(mutual, after, -1).astype(np.int32)


def _bands(after: Labels) -> list[Labels]:
    """Follow the sheets from each end of a band. A ring is cut where it is first met."""
    seen, found = np.zeros(len(after) // 2, bool), []
    for start in [*np.flatnonzero(after < 0) ^ 1, *range(len(after))]:
        run, sheet = [], start
        while sheet >= 0 and not seen[sheet // 2]:
            seen[sheet // 2] = True
            run.append(sheet)
            sheet = after[sheet]
        if run:
            after[run[-1]] = after[start ^ 1] = -1
            found.append(np.array(run, np.int32))
    return found


def _assemble(
    poly: PolyMesh, cells: Hexahedra, sheets: Labels, after: Labels
) -> tuple[list[Block], list[Labels]]:
    bands, (n, d) = _bands(after), sheets.shape
    band, place, backwards = np.zeros((3, len(after)), int)
    for i, run in enumerate(bands):
        band[run] = band[run ^ 1] = i
        place[run] = place[run ^ 1] = np.arange(len(run))
        backwards[run ^ 1] = 1
    joined = cells.faces[:, :d][after[np.stack([sheets ^ 1, sheets], 2)] >= 0]
    member = hexahedra.components(n, poly.owner[joined], poly.neighbour[joined])
    if member.max() >= MOST_BLOCKS:
        raise NoBlocksError(f"it has over {MOST_BLOCKS} blocks")

    # Turn each cell, so that its axes are those of its block.
    axes, rows = np.tile(np.arange(3), (n, 1)), np.arange(n)[:, None]
    axes[:, :d] = np.argsort(band[sheets], 1)
    sheets = np.take_along_axis(sheets, axes[:, :d], 1)
    flips, index = (np.pad(x[sheets], ((0, 0), (0, 3 - d))) for x in (backwards, place))
    faces = np.stack([cells.faces[rows, axes, flips ^ end] for end in (0, 1)], 2)
    bits = np.array(list(product((0, 1), repeat=3)))
    corners = cells.corners.reshape(n, 8)[
        rows, ((bits ^ flips[:, None]) << 2 - axes[:, None]).sum(2)
    ]

    blocks = []
    for own in np.split(np.argsort(member, kind="stable"), np.cumsum(np.bincount(member))[:-1]):
        crossed = band[sheets[own[0]]].tolist()
        shape = np.array([*(len(bands[i]) for i in crossed), 1][:3])
        if (
            len(set(crossed)) < d
            or (band[sheets[own]] != crossed).any()
            or len(own) != shape.prod()
        ):
            raise NoBlocksError("its sheets of cells do not cross in blocks")
        lattice, points = np.full(shape, -1, np.int32), np.empty(shape + 1, np.int32)
        at = tuple(np.moveaxis(index[own, None] + bits, 2, 0))
        lattice[*index[own].T], points[at] = own, corners[own]
        if (lattice < 0).any() or (points[at] != corners[own]).any():
            raise NoBlocksError("its sheets of cells do not cross in blocks")
        blocks.append(Block(tuple(crossed), points, lattice, faces[lattice]))
    return blocks, bands


def _marks(poly: PolyMesh) -> tuple[Labels, Labels]:
    """Number the cells and the faces by their patch, zones and sets. A plain inner face has 0."""
    marks = {"cell": np.zeros(poly.n_cells, int), "face": np.zeros(len(poly.owner) + 1, int)}
    boundary = np.arange(poly.n_internal, len(poly.owner))
    marks["face"][boundary] = poly.patch_of(boundary) + 1
    groups = [("cell", cells) for cells in poly.cell_zones.values()]
    groups += [("face", faces) for faces, _ in poly.face_zones.values()]
    for kind, members in (*groups, *poly.sets.values()):
        if kind in marks:
            old = np.unique(marks[kind][members], return_inverse=True)[1]
            marks[kind][members] = marks[kind].max() + 1 + old
    return marks["cell"].astype(np.int32), marks["face"].astype(np.int32)


def _borders(block: Block, axis: int, of_cells: Labels, of_faces: Labels) -> Flags:
    """Flag the inner planes across an axis at which a patch, a zone or a set begins or lies."""
    faces = of_faces[block.faces].astype(float)
    beside = by_sheet(np.delete(faces, axis, 3), axis)
    rows = np.hstack([by_sheet(of_cells[block.cells].astype(float), axis), beside])
    return np.asarray(
        np.diff(rows, axis=0).any(1) | by_sheet(faces[..., axis, 1], axis)[:-1].any(1)
    )


def _kinks(points: Floats, axis: int) -> Flags:
    """The same where a line of the lattice has a corner, or a straight line begins to turn."""
    edges = np.diff(np.moveaxis(points, axis, 0), axis=0)
    lengths = np.linalg.norm(edges, axis=3, keepdims=True)
    if lengths.min() <= _COLLAPSED * lengths.max():
        raise NoBlocksError("some of its cells are collapsed")
    tangents = edges / lengths
    turns = np.linalg.norm(np.diff(tangents, axis=0), axis=3)
    smaller, larger = _neighbours(turns)
    kinks = turns > np.minimum(_KINK * larger + _LEAST_TURN, 2 * np.sin(SHARP / 2))
    kinks |= turns > _AFTER_STRAIGHT * smaller + 10 * _LEAST_TURN
    return np.asarray(kinks.any((1, 2)))


def _on_block(block: Block, axis: int, patch: Patch | None, values: Floats) -> Iterator[Floats]:
    """Yield values as lattices along an axis: on the cells, or on each side, NaN off the patch."""
    if patch is None:
        yield values[block.cells]
        return
    for across, end in product({0, 1, 2} - {axis}, (0, 1)):
        rows = np.expand_dims(block.side(across, end), across) - patch.start
        if (on := (rows >= 0) & (rows < patch.size)).any():
            yield np.where(on[..., None], values[rows * on], np.nan)


def _steps(values: Floats, axis: int) -> Flags:
    """The same at a jump, or at the two jumps of a layer one cell thick, far above those beside."""
    sizes = by_sheet(np.abs(values).max(3, keepdims=True) + 0 * values, axis)
    rises = np.diff(by_sheet(values, axis), axis=0)
    jumps = np.abs(rises) * (np.abs(rises) > _NOISE * sizes[1:])
    steps = jumps > sampled.STEP * _neighbours(jumps)[1]
    padded = np.pad(jumps, ((1, 1), (0, 0)), constant_values=np.nan)
    outer = padded[:-3], padded[3:]
    # With calm on one side only, two jumps the same way may be the flank of a parabola.
    calm = np.where(rises[:-1] * rises[1:] < 0, np.nan_to_num(np.fmax(*outer)), np.maximum(*outer))
    layers = np.minimum(jumps[:-1], jumps[1:]) > sampled.STEP * calm
    steps[:-1] |= layers
    steps[1:] |= layers
    return np.asarray(steps.any(1))


def _neighbours(sizes: Floats) -> tuple[Floats, Floats]:
    """Return the smaller and the larger of the rows before and after each; 0 if it has neither."""
    padded = np.pad(sizes, [(1, 1)] + [(0, 0)] * (sizes.ndim - 1), constant_values=np.nan)
    pair = padded[:-2], padded[2:]
    return np.nan_to_num(np.fmin(*pair)), np.nan_to_num(np.fmax(*pair))
