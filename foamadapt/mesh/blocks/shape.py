"""The points of a block under another grading.

The lines of the starting mesh are followed as smooth curves, so that a polar mesh stays polar and
orthogonal. Where the boundary is known better than those lines know it, its points then go onto it,
and take the block's inside with them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
from numpy.typing import NDArray

from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh.blocks.structure import Side, Structure
from foamadapt.mesh.curving import Curving
from foamadapt.mesh.forest import Mesh

Places = tuple[NDArray[np.intp], Floats]
"""The intervals that some nodes lie in, and their fractions of those."""

_FLAT = 1e-3  # radians, or a sag over the size of its face
_STRAIGHT = 1e-7  # radians
_AT_A_NODE = 1e-9  # of an interval
_PROJECTIONS = 4


def locate(old: Floats, new: Floats) -> Places:
    interval = (np.searchsorted(old, new, "right") - 1).clip(0, len(old) - 2)
    t = (new - old[interval]) / np.diff(old)[interval]
    return interval, np.where(np.abs(t - np.rint(t)) < _AT_A_NODE, np.rint(t), t)


def all_around(inside: Floats, places: Sequence[Places]) -> Floats:
    """Return 1 at the `places` where all the points that they lie between have 1, and else 0."""
    for axis, (i, t) in enumerate(places):
        inside = np.take(inside, i + (t == 1), axis) * np.take(inside, i + (t > 0), axis)
    return inside


def interpolate(points: Floats, places: Sequence[Places]) -> Floats:
    """Return the lattice (n0, n1, n2, 3) at the `places` along each of its first axes."""
    for axis, own in enumerate(places):
        points = np.moveaxis(_along_lines(np.moveaxis(points, axis, 0), own), 0, axis)
    return points


def _along_lines(points: Floats, places: Places) -> Floats:
    """The curvature goes as a cubic's would, which is of fourth order and exact for circles."""
    i, t = places[0], places[1][:, None, None, None]
    edges = np.diff(points, axis=0)
    found = np.where(t == 1, points[i + 1], points[i] + t * edges[i])
    lengths = np.linalg.norm(edges, axis=3, keepdims=True)
    tangents = edges / lengths
    turns = np.cross(tangents[:-1], tangents[1:])
    if np.abs(turns).max(initial=0) < _STRAIGHT:
        return found
    # Binormals, as long as the curvature of the circle through each point and its neighbours.
    circles = 2 * turns / np.linalg.norm(points[2:] - points[:-2], axis=3, keepdims=True)
    first = (i - 1).clip(0, max(len(circles) - 2, 0))
    second = np.minimum(first + 1, len(circles) - 1)
    along = np.cumsum(lengths, 0) - lengths
    at = along[i] + t * lengths[i]
    span = lengths[first] + lengths[first + 1] + lengths[second + 1]
    weight = (at + along[i] + along[i] + lengths[i]) - (
        3 * along[first] + 2 * lengths[first] + lengths[first + 1]
    )
    binormal = circles[first] + weight / span * (circles[second] - circles[first])
    inward = np.cross(binormal, tangents[i])
    curvature = np.maximum(np.linalg.norm(inward, axis=3, keepdims=True), 1e-300)
    half = np.arcsin(np.clip(curvature * lengths[i] / 2, 1e-150, 0.87))
    radius, angle = lengths[i] / 2 / np.sin(half), (2 * t - 1) * half
    slide = radius * np.sin(angle) - (t - 0.5) * lengths[i]
    sag = 2 * radius * np.sin(t * half) * np.sin((1 - t) * half)
    shift = slide * tangents[i] - sag * inward / curvature
    return np.asarray(found + shift * ((t > 0) & (t < 1)))


def lines_suffice(structure: Structure) -> bool:
    """In 3D they beat the engine's fit, which misses a circle and gives up beside poor cells.

    But a line of one edge has no curvature, and that fit finds some from the next blocks.
    """
    mesh, shape = structure.mesh, structure.mesh.root.shape
    if shape is None or shape.outline or shape.surface:
        return shape is None
    sag = np.zeros(len(mesh.poly.owner))
    sag[shape.faces] = shape.sag
    for faces in map(structure.faces, structure.patch):
        sizes = np.sqrt(np.linalg.norm(mesh.geometry.face_areas[faces], axis=2))
        if min(faces.shape) == 1 and (sag[faces] > _FLAT * sizes).any() and is_flat(mesh, faces):
            return False
    return True


def is_flat(mesh: Mesh, faces: Labels) -> bool:
    areas = mesh.geometry.face_areas[faces.ravel()]
    return bool(np.ptp(areas / np.linalg.norm(areas, axis=1)[:, None], axis=0).max() < _FLAT)


def onto_boundary(
    structure: Structure, nodes: Sequence[Floats], lattices: Sequence[Labels], points: Floats
) -> None:
    """Move the `points`, of which each block has the labels in `lattices`."""
    root = structure.mesh.root
    if lines_suffice(structure):
        return
    shifts, known = np.zeros_like(points), np.zeros(len(points), bool)
    normals, pushes = np.zeros((len(points), 3, 3)), np.zeros_like(points)
    for side in structure.patch:
        labels = np.take(lattices[side.block], -side.end, side.axis)
        if side.axis < structure.mesh.space.dimension and side not in structure.beyond:
            normal, gap = _gaps(structure, side, nodes, points[labels])
            normals[labels] += normal[..., None] * normal[..., None, :]
            pushes[labels] += normal * np.vecdot(normal, gap)[..., None]
            known[labels] = True
    # Along an edge of the boundary, a point goes onto both of its sides.
    inverse = np.linalg.pinv(normals[known], rtol=0.02, hermitian=True)
    shifts[known] = np.einsum("pij,pj->pi", inverse, pushes[known])
    if np.abs(shifts).max() < 1e-13 * np.ptp(points, axis=0).max():
        return
    for block, labels in zip(structure.blocks, lattices, strict=True):
        fractions = [nodes[band] / nodes[band][-1] for band in block.bands]
        shifts[labels] = _blended(shifts[labels], known[labels], fractions)
    _match_cyclics(structure, lattices, points, shifts)
    space = structure.mesh.space
    for end in range(2 * space.wedge):  # points stay on a wedge's sides
        old = root.fitted.points[
            np.concatenate([b.points[..., end].ravel() for b in structure.blocks])
        ]
        old = old - old.mean(0)
        slope = np.linalg.lstsq(space.flatten(old), old @ space.normal)[0]
        own = np.unique(np.concatenate([labels[..., end].ravel() for labels in lattices]))
        shifts[own] += np.outer(space.flatten(shifts[own]) @ slope, space.normal)
    points += shifts


def _match_cyclics(
    structure: Structure, lattices: Sequence[Labels], points: Floats, shifts: Floats
) -> None:
    """Give the second half of each cyclic the shifts of the first, turned as the half itself is."""
    halves: dict[int, list[Labels]] = {}
    for side, patch in structure.patch.items():
        if (other := structure.beyond.get(side)) and patch < structure.patch[other]:
            pair = [np.take(lattices[x.block], -x.end, x.axis).ravel() for x in (side, other)]
            halves.setdefault(patch, []).append(np.stack(pair))
    for one, two in map(np.hstack, halves.values()):
        a, b = (points[x] - points[x].mean(0) for x in (one, two))
        left, _, right = np.linalg.svd(a.T @ b)  # Kabsch's best rotation
        left[:, 2] *= np.linalg.det(left @ right)
        shifts[two] = shifts[one] @ left @ right


def to_outline(shape: Curving, faces: Labels, places: Floats) -> tuple[Floats, Floats]:
    """Return the chords beside places (n, 2) near some faces, and the vectors to the boundary."""
    outline = shape.outline
    assert outline is not None
    edges, chords = np.searchsorted(shape.faces, faces), outline.end - outline.start
    squares = (chords**2).sum(1)

    def along(vectors: Floats) -> Floats:
        return np.asarray(np.vecdot(vectors, chords[edges]) / squares[edges])

    for beside, sign in ((outline.before, -1), (outline.after, 1)):
        for _ in chords:  # a coarse face spans several of the user's
            past = sign * (along(places - outline.start[edges]) - 0.5) > 0.5
            if not (past := past & (beside[edges] >= 0)).any():
                break
            edges = np.where(past, beside[edges], edges)
    arms = places - outline.start[edges]
    t, gaps = np.zeros(len(edges)), -arms
    for _ in range(_PROJECTIONS):  # an offset is not square to its chord
        t = (t - along(gaps)).clip(0, 1)
        gaps = t[:, None] * chords[edges] + shape.offset(edges.astype(np.int32), t) - arms
    return chords[edges], gaps


def _gaps(
    structure: Structure, side: Side, nodes: Sequence[Floats], points: Floats
) -> tuple[Floats, Floats]:
    """Return the normals at the points of a side, and the vectors from there to the boundary."""
    block, space = structure.blocks[side.block], structure.mesh.space
    shape, bands = structure.mesh.root.shape, np.delete(block.bands, side.axis)
    assert shape is not None
    places = [locate(structure.nodes[band], nodes[band]) for band in bands]
    if shape.outline:
        faces = structure.faces(side)[places[0][0], 0]
        chord, gap = (x @ space.axes for x in to_outline(shape, faces, space.flatten(points[:, 0])))
        normal = np.cross(chord, space.normal)
        normal, gap = (np.broadcast_to(x[:, None], points.shape) for x in (normal, gap))
    else:
        (i, s), (j, t) = places
        old, corners = np.take(block.points, -side.end, side.axis), list(product((0, 1), repeat=2))
        labels = np.stack([old[np.ix_(i + a, j + b)] for a, b in corners], 2)
        weights = np.stack([np.outer((1 - s, s)[a], (1 - t, t)[b]) for a, b in corners], 2)
        gap = shape.at(labels.reshape(-1, 4), weights.reshape(-1, 4)).reshape(points.shape) - points
        one, other = (
            np.gradient(points, nodes[band], axis=a, edge_order=2 if len(nodes[band]) > 2 else 1)
            for a, band in enumerate(bands)
        )
        normal = np.cross(one, other)
    return normal / np.linalg.norm(normal, axis=2, keepdims=True), gap


def _blended(shifts: Floats, known: Flags, fractions: Sequence[Floats]) -> Floats:
    """Fill a block's sides from their edges, and then its inside: transfinite interpolation."""
    parts = sorted(product((0, -1, None), repeat=len(fractions)), key=lambda x: x.count(None))
    for part in (part for part in parts if part.count(None) > 1):
        whole = tuple(slice(None) if x is None else slice(x, x + 1 or None) for x in part)
        rest = shifts[whole].copy()
        for axis in (axis for axis, x in enumerate(part) if x is None):
            t = fractions[axis].reshape(-1, *[1] * (3 - axis))
            rest -= (1 - t) * np.take(rest, [0], axis) + t * np.take(rest, [-1], axis)
        shifts[whole] -= rest * ~known[whole][..., None]
    return shifts
