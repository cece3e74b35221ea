"""Mapping values that the user gave on the starting mesh to any later mesh.

Values are read as samples of a smooth profile at the centres. A parabola is kept exactly, a step
stays a step, and positive values stay positive.
"""

import numpy as np
import scipy
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels, Patch
from foamadapt.mesh import sampled
from foamadapt.mesh.curving import SHARP, trace
from foamadapt.mesh.forest import Mesh, unrefined
from foamadapt.mesh.geometry import frames, side_by_side


def map_patch(values: Floats, patch: Patch, mesh: Mesh) -> Floats:
    """Return values (faces, k), given on a `patch` of the starting mesh, on that of `mesh`."""
    faces = next(p for p in mesh.poly.patches if p.name == patch.name).faces
    parent = mesh.root_face[faces] - patch.start
    if mesh.root.users_face is not None:
        parent = mesh.root.users_face[mesh.root_face[faces]] - patch.start
    elif mesh.root.origin:
        tree = scipy.spatial.KDTree(mesh.users.geometry.face_centres[patch.faces])
        parent = np.asarray(tree.query(mesh.geometry.face_centres[faces])[1], np.int32)
    if patch.type in ("empty", "wedge") or (len(parent) == patch.size and not mesh.root.origin):
        return values[parent]
    plane = mesh.space.dimension == 2 and not mesh.space.wedge
    method = _along_outline if plane else _over_faces
    mapped = method(values, patch, mesh, parent, mesh.geometry.face_centres[faces])
    return _keep_sign(mapped, values, parent)


def map_cells(values: Floats, mesh: Mesh) -> Floats:
    """Return values (cells, k), given on the starting mesh, on `mesh`."""
    if mesh.is_users:
        return values
    centres, parent = mesh.users.geometry.centres, mesh.users_cell
    links = unrefined(mesh.users).adjacency

    def chart(cells: Labels, points: Floats) -> Floats:
        return mesh.space.flatten(points - centres[cells])

    mapped = sampled.interpolate(values, centres, links, chart, parent, mesh.geometry.centres)
    return _keep_sign(mapped, values, parent)


def _keep_sign(mapped: Floats, values: Floats, parent: Labels) -> Floats:
    one_sign = (values.min(0) >= 0) | (values.max(0) <= 0)
    return np.where(one_sign & (mapped * values[parent] <= 0), values[parent] / 10, mapped)


def _over_faces(
    values: Floats, patch: Patch, mesh: Mesh, parent: Labels, targets: Floats
) -> Floats:
    root = mesh.users
    centres = root.geometry.face_centres[patch.faces]
    frame = frames(root.geometry.face_areas[patch.faces])
    a, b = side_by_side(root.given, np.arange(patch.size, dtype=np.int32) + patch.start)
    smooth = np.vecdot(frame[a, 2], frame[b, 2]) > np.cos(SHARP)
    links = sparse.csr_matrix((np.ones(smooth.sum()), (a[smooth], b[smooth])), (patch.size,) * 2)

    def chart(faces: Labels, points: Floats) -> Floats:
        return np.asarray(np.einsum("idj,ij->id", frame[faces, :2], points - centres[faces]))

    return sampled.interpolate(values, centres, links, chart, parent, targets)


def _along_outline(
    values: Floats, patch: Patch, mesh: Mesh, parent: Labels, targets: Floats
) -> Floats:
    root = mesh.users
    outline = trace(root.given, mesh.space)
    first = int(np.searchsorted(outline.faces, patch.start))
    edges = slice(first, first + patch.size)
    before, after = (
        np.where((side[edges] >= first) & (side[edges] < edges.stop), side[edges] - first, -1)
        for side in (outline.before, outline.after)
    )
    middle = (outline.start + outline.end)[edges] / 2
    arm = mesh.space.flatten(targets) - middle[parent]
    chords = (outline.end - outline.start)[edges]
    lengths = np.linalg.norm(chords, axis=1)
    distance = np.einsum("ij,ij->i", arm, (chords / lengths[:, None])[parent])
    return np.stack([_along(v, lengths, before, after, parent, distance) for v in values.T], 1)


def _along(
    values: Floats, lengths: Floats, before: Labels, after: Labels, parent: Labels, distance: Floats
) -> Floats:
    """Interpolate to `distance` past the centres of the `parent` faces."""
    gap = (lengths + lengths[after]) / 2
    slope = np.where(after >= 0, (values[after] - values) / gap, np.nan)  # towards the next face

    def beside(array: Floats, side: Labels) -> Floats:
        return np.where(side >= 0, array[side], np.nan)

    around = np.maximum(np.abs(beside(slope, before)), np.abs(beside(slope, after)))
    slope[np.abs(slope) > sampled.STEP * around] = np.nan
    behind = beside(slope, before)
    second = (slope - behind) / (gap + gap[before])  # the second divided difference at each face

    # Each point uses the interval that it is in, or at the end of a run the one next to it.
    forward = np.where(distance > 0, ~np.isnan(slope[parent]), np.isnan(behind[parent]))
    left = np.where(forward, parent, before[parent])
    x = np.where(forward, distance, distance + gap[left])
    one, two = second[left], second[after[left]]
    one = np.where(np.isnan(one), second[after[after[left]]], one)
    two = np.where(np.isnan(two), second[before[left]], two)
    one, two = np.where(np.isnan(one), two, one), np.where(np.isnan(two), one, two)
    size = np.minimum(np.abs(one + two) / 2, 2 * np.minimum(np.abs(one), np.abs(two)))
    curve = np.where(one * two > 0, np.sign(one) * size, 0)
    result = values[left] + slope[left] * x + curve * x * (x - gap[left])
    return np.where(np.isnan(result), values[parent], result)
