"""The true boundary of the user's 2D mesh, and of its zones, as chains between corners.

The edges of the user's mesh are numbered along the chains. A place on the border is an edge's
number plus the fraction of it that lies behind.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh import core
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.curving import Outline
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import following
from foamadapt.mesh.simplices import front_faces

AXIS, INTERFACE = -1, -2  # in place of a patch


@dataclass(frozen=True)
class Chain:
    """The edges from `first` up to `last`. `twin` is the first edge of a chain that must match."""

    first: int
    last: int
    patch: int
    twin: int | None


@dataclass(frozen=True, eq=False)
class Border:
    """`regions` has the loops of each connected part of a zone, with the fluid on their left.

    `face`, `cell` and `patch` are each edge's, and `region` is each cell's.
    """

    origin: Mesh
    regions: list[list[list[Chain]]]
    region: Labels
    start: Points
    end: Points
    face: Labels
    cell: Labels
    patch: Labels

    @cached_property
    def chains(self) -> list[Chain]:
        return [chain for region in self.regions for loop in region for chain in loop]

    def at(self, places: Floats, last: int | Labels) -> Points:
        """Return points on chains that end at `last`."""
        edges = np.minimum(places.astype(np.int32), last - 1)
        t = places - edges
        points = np.where(
            t == 1, self.end[edges], self.start[edges] + t * (self.end - self.start)[edges]
        )
        shape, curved = self.origin.root.shape, (self.patch[edges] >= 0) & (t > 0) & (t < 1)
        if shape and curved.any():
            on_outline = np.searchsorted(shape.faces, self.face[edges[curved]]).astype(np.int32)
            points[curved] += plane.joined(shape.offset(on_outline, t[curved]))
        return points


@dataclass(frozen=True, eq=False)
class Traced:
    """The exact boundary of a new mesh, whose edges cover the `spans` (edges, 2) of a border."""

    border: Border
    spans: Floats

    def __call__(self, outline: Outline, edges: Labels, t: Floats) -> Floats:
        start, end = (plane.joined(x[edges]) for x in (outline.start, outline.end))
        (low, high), fraction = self.spans[edges].T, t
        last = np.ceil(high).astype(np.int32)
        # Places do not advance evenly, so the point that is square to the edge is searched for.
        behind, ahead, before, after = 0 * t, 0 * t + 1, 0 * t, 0 * t + 1
        for _ in range(6):
            found = (self.border.at(low + fraction * (high - low), last) - start) / (end - start)
            short = found.real < t
            behind, before = np.where(short, fraction, behind), np.where(short, found.real, before)
            ahead, after = np.where(short, ahead, fraction), np.where(short, after, found.real)
            fraction = behind + (ahead - behind) * (t - before) / np.maximum(after - before, 1e-300)
        return plane.pairs(1j * found.imag * (end - start))


def of(origin: Mesh) -> Border:
    poly, space = origin.root.fitted, origin.space
    offsets, a = poly.face_points(front_faces(poly, origin.geometry, space))
    b, cell = following(offsets, a), np.repeat(np.arange(poly.n_cells), np.diff(offsets))
    face = _faces(origin, a, b, cell.astype(np.int32))
    region, kinds = regions_of(origin)
    inner = (face >= 0) & (face < poly.n_internal)
    sides = np.append(region[poly.owner[: poly.n_internal]] != region[poly.neighbour], True)
    keep = sides[np.where(inner, face, -1)]
    a, b, cell, face, inner = (x[keep] for x in (a, b, cell, face, inner))
    patch = poly.patch_of(face)
    patch = np.where(inner, INTERFACE, np.where(face < 0, AXIS, patch))

    points = plane.joined(space.flatten(poly.points))
    leaving = {key: i for i, key in enumerate(zip(region[cell], a, strict=True))}
    if len(set(zip(points[a], points[b], strict=True))) < len(a) or len(leaving) < len(a):
        raise unsupported("its boundary, or that of a zone, touches itself")
    twin = _twins(origin, face, patch)
    ends = set(zip(points[a[patch >= 0]], points[b[patch >= 0]], strict=True))
    if any((end, start) in ends for start, end in ends):
        raise unsupported("it has baffles")
    after = np.array([leaving[key] for key in zip(region[cell], b, strict=True)])

    # `corner` is at an edge's end.
    chords = points[b] - points[a]
    corner = np.abs(np.angle(chords[after] / chords)) > 1e-5
    if (shape := origin.root.shape) and shape.outline:
        corner[patch >= 0] = shape.outline.after[np.searchsorted(shape.faces, face[patch >= 0])] < 0
    beyond = np.where(inner, region[cell[twin]], -1)
    kind = np.column_stack([patch, beyond, kinds[face]])
    corner |= (kind != kind[after]).any(1)
    before = np.argsort(after)
    corner[before[twin[corner & (twin >= 0)]]] = True

    loops = _loops(after, corner)
    order = np.array([edge for loop in loops for chain in loop for edge in chain])
    number = np.argsort(order)
    regions: list[list[list[Chain]]] = [[] for _ in range(region.max() + 1)]
    for loop in loops:
        regions[region[cell[loop[0][0]]]].append(
            [
                Chain(
                    int(number[c[0]]),
                    int(number[c[-1]]) + 1,
                    int(patch[c[0]]),
                    None if twin[c[-1]] < 0 else int(number[twin[c[-1]]]),
                )
                for c in loop
            ]
        )
    labels = (x[order].astype(np.int32) for x in (face, cell, patch))
    return Border(origin, regions, region, points[a[order]], points[b[order]], *labels)


def unsupported(cause: str) -> InputError:
    return InputError(f"--method remesh cannot take this mesh: {cause}. Use --method refine.")


def _faces(origin: Mesh, a: Labels, b: Labels, cell: Labels) -> Labels:
    """Return the face that stands on each edge of the front, or -1 on an axis."""
    poly = origin.poly
    of_point = sparse.csc_matrix(
        sparse.csr_matrix((np.ones(len(poly.vertices)), poly.vertices, poly.offsets))
    )
    face, edge = of_point[:, a].multiply(of_point[:, b]).nonzero()
    across = np.ones(len(poly.owner), bool)
    for patch in poly.patches:
        across[patch.faces] = patch.type not in ("empty", "wedge")
    own = (poly.owner[face] == cell[edge]) | (face < poly.n_internal)
    found = np.full(len(a), -1, np.int32)
    found[edge[across[face] & own]] = face[across[face] & own]
    return found


def regions_of(origin: Mesh) -> tuple[Labels, Labels]:
    """Return each cell's region, and a number for each face that tells its zones and sets apart."""
    poly = origin.poly
    cells = [*poly.cell_zones.values(), *(m for kind, m in poly.sets.values() if kind == "cell")]
    faces = [members for members, _ in poly.face_zones.values()]
    faces += [members for kind, members in poly.sets.values() if kind == "face"]

    def classes(lists: list[Labels], n: int) -> Labels:
        table = np.column_stack([np.zeros(n, bool), *(np.isin(np.arange(n), x) for x in lists)])
        return np.unique(table, axis=0, return_inverse=True)[1].astype(np.int32)

    zone, kinds = classes(cells, poly.n_cells), classes(faces, len(poly.owner) + 1)
    a, b, listed = poly.owner[: poly.n_internal], poly.neighbour, kinds[: poly.n_internal] > 0
    joined = (zone[a] == zone[b]) & ~listed
    links = sparse.coo_matrix((np.ones(joined.sum()), (a[joined], b[joined])), (poly.n_cells,) * 2)
    region = connected_components(links, directed=False)[1].astype(np.int32)
    if (region[a] == region[b])[listed].any():
        raise unsupported("a face zone ends inside the flow")
    return region, kinds


def _twins(origin: Mesh, face: Labels, patch: Labels) -> Labels:
    """Return the edge on the other side of a zone's border or of a cyclic, or -1."""
    patches, partners = origin.poly.patches, core.patch_roles(origin.poly)[:, 2]
    name = face.copy()
    for i in np.flatnonzero((partners >= 0) & (partners < np.arange(len(patches)))):
        name[patch == i] += patches[partners[i]].start - patches[i].start
    order = np.argsort(name)
    same = np.flatnonzero((np.diff(name[order]) == 0) & (name[order[1:]] >= 0))
    twin = np.full(len(face), -1, np.int32)
    twin[order[same]], twin[order[same + 1]] = order[same + 1], order[same]
    return twin


def _loops(after: Labels, corner: np.ndarray) -> list[list[list[int]]]:
    """Return the edges of each chain of each loop."""
    loops, seen = [], np.zeros(len(after), bool)
    for edge in [*after[corner], *range(len(after))]:
        chains: list[list[int]] = [[]]
        while not seen[edge]:
            seen[edge] = True
            chains[-1].append(edge)
            chains += [[]] * bool(corner[edge])
            edge = after[edge]
        if chains[0]:
            loops.append([chain for chain in chains if chain])
    return loops
