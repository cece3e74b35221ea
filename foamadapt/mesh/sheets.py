"""The boundary of a 3D mesh as smooth sheets, which meet at feature edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh import rounding
from foamadapt.mesh.geometry import Geometry, following, rim
from foamadapt.mesh.outline import KINK, SHARP

_FIXED = ("symmetryPlane", "cyclic", "cyclicSlip")  # their faces are never bent
_LEAST_KINK = np.radians(1)


@dataclass(frozen=True, eq=False)
class Sheets:
    """A *fan* is the faces of one sheet round one point: a point on a feature edge has two.

    `normals`, `flat` and `fixed` are for each of `faces`. The other arrays are for each corner of
    these: its `face` among them, its `point`, its `fan`, and the corner `after` it.
    """

    faces: Labels
    normals: Floats
    flat: Flags
    fixed: Flags
    face: Labels
    point: Labels
    fan: Labels
    after: Labels

    @cached_property
    def incidence(self) -> sparse.csr_matrix:
        """Ones between fans and their faces."""
        return sparse.csr_matrix((np.ones(len(self.fan)), (self.fan, self.face)))

    @cached_property
    def fan_points(self) -> Labels:
        points = np.zeros(self.incidence.shape[0], np.int32)
        points[self.fan] = self.point
        return points

    @cached_property
    def fan_normals(self) -> Floats:
        return unit(self.incidence @ self.normals)

    def all_round(self, flags: Flags) -> Flags:
        """Tell for each fan whether all its faces are flagged."""
        return np.asarray(self.incidence @ (1.0 * ~flags) == 0)


def unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300))


def largest(groups: Labels, values: Floats, n: int) -> Floats:
    """Return the largest value in each of `n` groups, or zero."""
    found = np.zeros(n)
    np.maximum.at(found, groups, values)
    return found


def find(mesh: PolyMesh, geometry: Geometry) -> Sheets:
    faces = rim(mesh)
    offsets, point = mesh.face_points(faces)
    face = np.repeat(np.arange(len(faces), dtype=np.int32), np.diff(offsets))
    after = following(offsets, np.arange(len(point), dtype=np.int32))
    normals = unit(geometry.face_areas[faces])
    patch = mesh.patch_of(faces)
    fixed = np.array([p.type in _FIXED for p in mesh.patches])[patch]
    apart = fixed | np.array([p.type == "symmetry" for p in mesh.patches])[patch]

    # An edge is named by the corner it starts from: `one` in one face, and `two` in the other.
    one, two = _twins(point, point[after])
    turn = 2 * np.arcsin(
        np.minimum(np.linalg.norm(normals[face[one]] - normals[face[two]], axis=1) / 2, 1)
    )
    f, g = face[one], face[two]
    joined = (turn < SHARP) & ((patch[f] == patch[g]) | ~(apart[f] | apart[g]))
    one, two, turn, f, g = (a[joined] for a in (one, two, turn, f, g))

    # Rounded points bend a flat slanted wall a little.
    start = mesh.points[point[one]]
    edges = mesh.points[point[two]] - start
    areas = np.linalg.norm(geometry.face_areas[faces], axis=1)
    lengths = np.linalg.norm(edges, axis=1)
    width = np.minimum(np.minimum(areas[f], areas[g]) / lengths, lengths)
    level = turn < np.minimum(2 * rounding.noise(mesh.points[point])[one] / width, 1e-3) + 1e-9

    # A flat wall holds a point with only level edges round it. A cylinder's strips do not.
    rough = np.ones(len(point), bool)
    rough[one[level]] = False
    inner = np.bincount(point, rough)[point] == 0
    plane = _groups(f[level], g[level], len(faces))
    flat = np.isin(plane, plane[face[inner]]) | fixed
    smooth = np.where(flat[f] | flat[g], level | fixed[f], True)

    def fans(links: Flags) -> Labels:
        return _groups(one[links], after[two[links]], len(point))

    rounded = Sheets(faces, normals, flat, fixed, face, point, fans(smooth), after)
    behind = _turn_behind(rounded, one, unit(edges), offsets)
    nearby = largest(np.minimum(one, two), behind, len(point))[np.minimum(one, two)]
    kink = (turn > KINK * nearby) & (turn > _LEAST_KINK)
    return Sheets(faces, normals, flat, fixed, face, point, fans(smooth & ~kink), after)


def _twins(start: Labels, end: Labels) -> tuple[Labels, Labels]:
    """Return all pairs of edges that run between the same points, opposite ways."""
    keys = start.astype(np.int64) << 32 | end
    order = np.argsort(keys)
    wanted = end.astype(np.int64) << 32 | start
    low = np.searchsorted(keys[order], wanted)
    one, place = _runs(low, np.searchsorted(keys[order], wanted, side="right") - low)
    return one, order[place].astype(np.int32)


def _runs(firsts: Labels | np.ndarray, sizes: Labels | np.ndarray) -> tuple[Labels, Labels]:
    """Return the run and the label of each member of some runs of labels."""
    run = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    labels = np.arange(len(run)) + (firsts + sizes - np.cumsum(sizes))[run]
    return run, labels.astype(np.int32)


def _groups(a: Labels, b: Labels, n: int) -> Labels:
    links = sparse.coo_matrix((np.ones(len(a)), (a, b)), (n, n))
    return np.asarray(connected_components(links, directed=False)[1], np.int32)


def _turn_behind(sheets: Sheets, edges: Labels, directions: Floats, offsets: Labels) -> Floats:
    """Return how much the boundary turns about each edge's direction, at its face's far side."""
    face = sheets.face[edges]
    edge, corner = _runs(offsets[face], np.diff(offsets)[face])
    far = (corner != edges[edge]) & (corner != sheets.after[edges[edge]])
    edge, corner = edge[far], corner[far]
    across = np.cross(directions, sheets.normals[face])[edge]
    tilt = np.abs(np.vecdot(sheets.fan_normals[sheets.fan[corner]], across))
    # A triangle in a corner of its sheet has nothing behind it to tell by.
    tilt[(np.bincount(sheets.fan)[sheets.fan[corner]] == 1) & (np.bincount(edge)[edge] == 1)] = 1
    return largest(edge, 2 * tilt, len(edges))
