"""Carrying non-uniform boundary values from the starting mesh to any refinement of it.

Values are read as samples of a smooth profile at the face centres. A parabola is kept exactly, a
step stays a step, and positive values stay positive.
"""

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels, Patch
from foamadapt.mesh.forest import Mesh

_STEP = 6.0  # a slope this many times those on both sides of it is a step


def carry(values: Floats, patch: Patch, mesh: Mesh) -> Floats:
    """Return values (faces, k), given on a `patch` of the starting mesh, on that of `mesh`."""
    root = mesh.root
    faces = next(p for p in mesh.poly.patches if p.name == patch.name).faces
    parent = mesh.root_face[faces] - patch.start
    if root.shape is None or patch.type == "empty" or len(parent) == patch.size:
        return values[parent]

    outline = root.shape.outline
    first = int(np.searchsorted(root.given.boundary_faces, patch.start))
    edges = slice(first, first + patch.size)
    before, after = (
        np.where((side[edges] >= first) & (side[edges] < edges.stop), side[edges] - first, -1)
        for side in (outline.before, outline.after)
    )
    middle = (outline.start + outline.end)[edges] / 2
    arm = mesh.plane.flatten(mesh.geometry.face_centres[faces]) - middle[parent]
    distance = np.einsum("ij,ij->i", arm, outline.tangents[edges][parent])
    lengths = outline.lengths[edges]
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
    slope[np.abs(slope) > _STEP * around] = np.nan
    behind = beside(slope, before)
    bend = (slope - behind) / (gap + gap[before])  # second divided difference at each face

    # Each point uses the interval that it is in, or at the end of a run the one next to it.
    forward = np.where(distance > 0, ~np.isnan(slope[parent]), np.isnan(behind[parent]))
    left = np.where(forward, parent, before[parent])
    x = np.where(forward, distance, distance + gap[left])
    one, two = bend[left], bend[after[left]]
    one = np.where(np.isnan(one), bend[after[after[left]]], one)
    two = np.where(np.isnan(two), bend[before[left]], two)
    one, two = np.where(np.isnan(one), two, one), np.where(np.isnan(two), one, two)
    size = np.minimum(np.abs(one + two) / 2, 2 * np.minimum(np.abs(one), np.abs(two)))
    curve = np.where(one * two > 0, np.sign(one) * size, 0)
    result = values[left] + slope[left] * x + curve * x * (x - gap[left])
    result = np.where(np.isnan(result), values[parent], result)

    one_sign = values.min() >= 0 or values.max() <= 0
    flipped = one_sign & (result * values[parent] <= 0)
    return np.where(flipped, values[parent] / 10, result)
