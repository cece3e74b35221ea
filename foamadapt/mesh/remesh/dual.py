"""The polygons round the corners of some triangles."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.geometry import following
from foamadapt.mesh.remesh.boundary_loops import BoundaryLoop

_MOST_SMOOTHINGS = 30
_LEAST_FRACTION = 0.005  # of a polygon's area, between its centre and one edge
_WIDEST = np.radians(190)  # a polygon with a wider angle at a corner of the boundary is cut


def polygons(triangles: Points, loops: Sequence[BoundaryLoop]) -> tuple[Points, Labels]:
    """Return each polygon's corners in turn, and their numbers.

    They are the centres of the `triangles` (n, 3), and the odd points and corners of the `loops`.
    """
    points, labels = np.unique(triangles, return_inverse=True)
    own = labels.ravel()
    # Each triangle's sector at a point is found by its edges, so its centre need not be.
    angles = np.angle(np.roll(triangles, -1, 1) - triangles).ravel()
    centres = np.repeat(triangles.mean(1), 3)
    outer = np.concatenate([loop.points[::2] for loop in loops])
    at = np.searchsorted(points, outer)
    zero = np.zeros(len(points))
    zero[at] = np.concatenate([np.angle(plane.edges(loop.points[::2])) for loop in loops]) - 1e-12
    order = np.lexsort(((angles - zero[own]) % (2 * np.pi), own))
    centres, sizes = centres[order], np.bincount(own)
    starts = np.append(0, sizes.cumsum())

    inner = np.ones(len(points), bool)
    inner[at] = False
    cells: list[Points] = []
    ahead = np.concatenate([loop.points[1::2] for loop in loops])
    behind = np.concatenate([np.roll(loop.points[1::2], 1) for loop in loops])
    corners = np.concatenate([loop.corner[::2] for loop in loops])
    for i, point, first, last, corner in zip(at, outer, ahead, behind, corners, strict=True):
        ring = np.concatenate([[first], centres[starts[i] : starts[i + 1]], [last]])
        cells += _round_corner(point, ring) if corner else [ring]
    found = np.concatenate([centres[np.repeat(inner, sizes)], *cells])
    counts = np.append(sizes[inner], [len(cell) for cell in cells]).astype(np.int32)
    found = _untangled(found, counts, np.concatenate([loop.points for loop in loops]))
    if not (bad := _sight(found, counts) <= _LEAST_FRACTION).any():
        return found, counts
    hard = np.repeat(bad, counts)
    cells = [
        part for ring in np.split(found[hard], counts[bad].cumsum()[:-1]) for part in _cut(ring)
    ]
    counts = np.array([*counts[~bad], *map(len, cells)], np.int32)
    return np.concatenate([found[~hard], *cells]), counts


def _sight(corners: Points, sizes: Labels) -> Floats:
    """Return the least fraction of each polygon's area that lies between its centre and an edge."""
    starts, cell = np.append(0, sizes.cumsum()), np.repeat(np.arange(len(sizes)), sizes)
    p = corners - corners[starts[cell]]
    q = p[following(starts, np.arange(len(p), dtype=np.int32))]
    areas = (p.conj() * q).imag
    totals = np.add.reduceat(areas, starts[:-1]) + 1e-300
    centres = (np.add.reduceat(areas * (p + q), starts[:-1]) / (3 * totals))[cell]
    seen = ((p - centres).conj() * (q - centres)).imag
    return np.asarray(np.minimum.reduceat(seen, starts[:-1]) / np.abs(totals))


def _untangled(corners: Points, sizes: Labels, fixed: Points) -> Points:
    """Smooth round the polygons whose centre cannot see each of their edges from inside."""
    points, a = np.unique(corners, return_inverse=True)
    b, free = following(np.append(0, sizes.cumsum()), a.astype(np.int32)), ~np.isin(points, fixed)
    links = sparse.csr_matrix((np.ones(len(a)), (a, b)), (len(points),) * 2)
    for _ in range(_MOST_SMOOTHINGS):
        bad = np.repeat(_sight(points[a], sizes) <= _LEAST_FRACTION, sizes)
        if not len(moved := np.unique(a[bad & free[a]])):
            break
        points[moved] = (points[moved] + links[moved] @ points / np.diff(links.indptr)[moved]) / 2
    return np.asarray(points[a])


def _cut(ring: Points) -> list[Points]:
    """Halve a polygon that smoothing could not mend, as on a curved boundary, if that does."""
    best, parts, n = _sight(ring, np.array([len(ring)]))[0], [ring], len(ring)
    for i, j in combinations(range(n), 2):
        if 1 < j - i < n - 1:
            halves = [ring[i : j + 1], np.append(ring[j:], ring[: i + 1])]
            sight = _sight(np.concatenate(halves), np.array([len(half) for half in halves])).min()
            if sight > best:
                best, parts = sight, halves
    return parts


def _round_corner(point: complex, ring: Points) -> list[Points]:
    angles = np.append(0, np.angle((ring[1:] - point) / (ring[:-1] - point)).cumsum())
    if angles[-1] < _WIDEST:
        return [np.append(point, ring)]
    parts = int(np.ceil(angles[-1] / np.radians(135)))
    cuts = np.unique([np.abs(angles - a).argmin() for a in np.linspace(0, angles[-1], parts + 1)])
    return [np.append(point, ring[a : b + 1]) for a, b in pairwise(cuts)]
