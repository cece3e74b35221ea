"""Refining so that the result is a good mesh, and not only a valid forest."""

from dataclasses import dataclass, fields
from itertools import permutations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foamadapt.errors import SolverError
from foamadapt.foam.polymesh import Flags, Labels
from foamadapt.mesh import core
from foamadapt.mesh.forest import Mesh

# A level jump across a face this many times longer than its cells are thick would be over 55, 65
# and 80 degrees from orthogonal.
_THIN_2D, _THIN_3D, _VERY_THIN = 4.3, 6.4, 17.0
_SKEWNESS, _ASPECT = 4.0, 1000.0  # checkMesh's limits
_SLANT = 1 - np.cos(np.radians(80))  # our own limit: solvers fail long before checkMesh does
_CROWDED = {1: 0, 2: 0.3, 3: 0.14}  # a face's fraction of a side: less than one split leaves it
_MOST_WALL_SPLITS = 2  # an estimate adds one, and kOmegaSST goes astray from the fourth
_MARGIN = 0.999
_MOST_REPAIRS = 60


@dataclass(frozen=True, eq=False)
class _Measures:
    """As in solvers/core/quality.hpp."""

    folded: Flags
    skewness: NDArray[np.float32]
    slant: NDArray[np.float32]
    aspect: NDArray[np.float32]
    stretch: NDArray[np.float32]


def refine(mesh: Mesh, marks: Flags, held: Flags | None = None) -> tuple[Mesh, Labels]:
    """Split the marked cells and whole stacks of thin cells, and spoil no check of checkMesh.

    A cell that its neighbours' splits spoil is split too. One whose own split spoils it is held
    whole, and if that is not enough, so are its neighbours.
    """
    before = _inspect(mesh)
    stacks = _stacks(mesh, before.stretch) if not marks.all() else np.arange(mesh.n_cells)
    held = np.zeros(mesh.n_cells, bool) if held is None else held
    for _ in range(_MOST_REPAIRS):
        marks = np.isin(stacks, stacks[marks])
        refined, parent = mesh.refine(marks, held)
        split = _any(parent, refined.level > mesh.level[parent], mesh)
        bad = _any(parent, _spoiled(refined, before, parent), mesh)
        if not bad.any() and (np.isin(stacks, stacks[split]) <= (marks | split)).all():
            return refined, parent
        spared = bad & ~marks & ~split & ~held
        whole = bad & ~spared & (np.bincount(parent) == 1)
        hold = bad & split & ~_near(mesh, spared, by_point=False)
        stuck = whole & ~_near(mesh, hold & ~whole, by_point=False)
        by_face = split & _near(mesh, stuck, by_point=False)
        alone = stuck & ~_near(mesh, by_face & ~stuck, by_point=False)
        hold |= by_face | (split & _near(mesh, alone, by_point=True))
        if bad.any() and not (hold | spared).any():
            break
        marks, held = marks | split | spared, held | hold
    raise SolverError(
        "Refinement would fold cells over, at a concave cell or a sharply curved wall. "
        "Use a starting mesh with more faces there."
    )


def split_sheets(mesh: Mesh, sheets: Flags) -> tuple[Mesh, Labels]:
    """Split those of some sheets that spoil no check of checkMesh, nor any cell's next split."""
    before, directions = _inspect(mesh), mesh.directions
    while True:
        refined, parent = mesh.split_sheets(sheets)
        bad = _any(parent, _spoiled(refined, before, parent), mesh)
        bad |= np.bincount(parent, minlength=mesh.n_cells) == 0  # its values would be lost
        cut = directions.of(sheets)
        if not bad.any() and (sheets & directions.ends).any():
            halved = np.bincount(parent) > 1
            rim = _near(mesh, halved, by_point=True) & ~halved
            bad = _any(parent, _unsplittable(refined, rim[parent]), mesh)
            bad &= ~_unsplittable(mesh, bad)
        if not bad.any():
            return refined, parent
        suspects = (bad, _near(mesh, bad, by_point=False), _near(mesh, bad, by_point=True))
        blamed = next((cut & s[:, None] for s in suspects if cut[s].any()), cut)
        sheets = sheets & ~directions.through(blamed)


def at_their_finest(mesh: Mesh) -> Flags:
    """Flag the cells that must not get any smaller beside a wall's cells that keep their height.

    Those follow 2:1 balance only in name. Past a few levels the jump in size makes an error that
    grows with each split, and solvers diverge at a cell that stays whole.
    """
    held = np.zeros(mesh.n_cells, bool)
    if mesh.root.keep_height:
        layer = _near(mesh, _on_kept_walls(mesh), by_point=False)
        held = _crowding(mesh) | (layer & (mesh.splits >= _MOST_WALL_SPLITS))
    if not held.any():
        return held
    stacks = _stacks(mesh, _inspect(mesh).stretch)
    while True:
        refined, parent = mesh.refine(held=np.isin(stacks, stacks[held]))
        held = ~_any(parent, refined.level > mesh.level[parent], mesh)
        if (np.isin(stacks, stacks[held]) == held).all():
            return held


def coarsen(mesh: Mesh, marks: Flags) -> tuple[Mesh, Labels]:
    """Undo all the splits within the marked cells that 2:1 balance and checkMesh can spare.

    Also return the new cell that each old one lies in.
    """
    if marks.all():
        return mesh.with_history(np.zeros(mesh.root.given.n_cells, np.uint8)), mesh.root_cell
    before = _inspect(mesh)
    into = np.arange(mesh.n_cells, dtype=np.int32)
    while True:
        merged, step = mesh.coarsen(marks)
        if len(merged.history) == len(mesh.history):
            return mesh, into
        a_child = np.zeros(merged.n_cells, np.int32)
        a_child[step] = np.arange(mesh.n_cells)
        bad = _spoiled(merged, before, a_child)[step]
        if not bad.any():
            mesh, marks, into, before = merged, marks[a_child], step[into], _inspect(merged)
            continue
        gone = (merged.level[step] < mesh.level) | (np.bincount(step)[step] > 1)
        near = bad if (bad & gone).any() else _near(mesh, bad, by_point=True)
        marks = marks & ~(near if (near & gone).any() else gone)


def folded(mesh: Mesh) -> Flags:
    """Flag the cells whose centre is on the wrong side of one of their faces."""
    return _inspect(mesh).folded


def is_as_good(mesh: Mesh, start: Mesh, aspect: bool = True) -> bool:
    """Tell whether another mesh of the same domain passes the checks that the `start` passes."""
    now, before = _inspect(mesh), _inspect(start)
    limits = [(now.skewness, before.skewness, _SKEWNESS), (now.slant, before.slant, _SLANT)]
    limits += [(now.aspect, before.aspect, _ASPECT)] * aspect
    return not (now.folded.any() or mesh.geometry.volumes.min() <= 0) and all(
        new.max() <= _MARGIN * limit or old.max() > limit for new, old, limit in limits
    )


def _inspect(mesh: Mesh) -> _Measures:
    outputs = {f.name: np.bool_ if f.name == "folded" else np.float32 for f in fields(_Measures)}
    inputs = {"resolved": mesh.space.axes.sum(0)}
    return _Measures(**core.call("inspect", mesh.poly, inputs, outputs))


def _spoiled(mesh: Mesh, before: _Measures, parent: Labels) -> Flags:
    """Flag the cells that fail a check which passed before, or make a poor mesh worse."""
    now = _inspect(mesh)
    flags = now.folded & ~before.folded[parent]
    flags |= now.skewness > max(_MARGIN * _SKEWNESS, before.skewness.max())
    if before.aspect.max() <= _ASPECT:
        flags |= now.aspect > max(_MARGIN * _ASPECT, before.aspect.max())
    if mesh.space.dimension == 3:
        worst = before.slant.max()
        flags |= now.slant > (_SLANT if worst <= _SLANT else (1 + worst) / 2)
    return flags


def _unsplittable(mesh: Mesh, marks: Flags) -> Flags:
    return marks & (np.bincount(mesh.refine(marks)[1]) == 1) if marks.any() else marks


def _on_kept_walls(mesh: Mesh) -> Flags:
    flags = np.zeros(mesh.n_cells, bool)
    flags[mesh.poly.owner[mesh.poly.faces_of(mesh.root.keep_height)]] = True
    return flags


def _crowding(mesh: Mesh) -> Flags:
    """Flag the cells that cover less of a neighbour's side than one split would leave them."""
    poly, flags = mesh.poly, np.zeros(mesh.n_cells, bool)
    faces = np.flatnonzero(mesh.root_face[: poly.n_internal] >= 0)
    areas = np.linalg.norm(mesh.geometry.face_areas[faces], axis=1)
    for own, other in permutations((poly.owner[faces], poly.neighbour[faces])):
        sides = own.astype(np.int64) * len(mesh.root.given.owner) + mesh.root_face[faces]
        side = np.unique(sides, return_inverse=True)[1]
        fractions = areas / np.bincount(side, areas)[side]
        flags[other[fractions < _CROWDED[mesh.space.dimension]]] = True
    return flags


def _any(parent: Labels, flags: Flags, mesh: Mesh) -> Flags:
    return np.bincount(parent[flags], minlength=mesh.n_cells) > 0


def _near(mesh: Mesh, flags: Flags, *, by_point: bool) -> Flags:
    """Flag also the cells that share a face, or a point, with flagged ones, across cyclics too."""
    poly, near = mesh.poly, flags.copy()
    if not flags.any():
        return near
    faces = flags[poly.owner]
    faces[: poly.n_internal] |= flags[poly.neighbour]
    if by_point:
        points = np.zeros(len(poly.points), bool)
        points[poly.face_points(np.flatnonzero(faces))[1]] = True
        faces = np.logical_or.reduceat(points[poly.vertices], poly.offsets[:-1])
    for patch, partner in zip(poly.patches, core.patch_roles(poly)[:, 2], strict=True):
        if partner >= 0:
            faces[patch.faces] |= faces[poly.patches[partner].faces]
    near[poly.owner[faces]] = near[poly.neighbour[faces[: poly.n_internal]]] = True
    return near


def _stacks(mesh: Mesh, stretch: NDArray[np.float32]) -> Labels:
    """Label the groups of cells, all of one level, that are joined by their long faces."""
    poly = mesh.poly
    owner, neighbour = poly.owner[: poly.n_internal], poly.neighbour
    tied = stretch > _THIN_2D
    if mesh.space.dimension == 3:
        # A needle is thin in two directions, and ties in both would spread over whole planes.
        faces = np.flatnonzero(stretch > _THIN_3D)
        cells = np.concatenate([owner[faces], neighbour[faces]])
        order = np.lexsort((-np.tile(stretch[faces], 2), cells))
        rank = np.empty(len(cells), int)
        rank[order] = np.arange(len(cells)) - np.searchsorted(cells[order], cells[order])
        tied = stretch > _VERY_THIN
        tied[faces[(rank.reshape(2, -1) < 2).all(0)]] = True
    # The face between two cells that keep their height is never cut across.
    kept = _on_kept_walls(mesh)
    tied &= (mesh.level[owner] == mesh.level[neighbour]) & ~(kept[owner] & kept[neighbour])
    pairs = (owner[tied], neighbour[tied])
    links = sparse.coo_matrix((np.ones(len(pairs[0])), pairs), (mesh.n_cells,) * 2)
    return np.asarray(connected_components(links, directed=False)[1], np.int32)
