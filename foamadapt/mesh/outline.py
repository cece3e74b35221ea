"""The boundary of a 2D mesh as chains of edges, and a smooth curve through its points."""

from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Flags, Floats, Labels, PolyMesh
from foamadapt.mesh import rounding
from foamadapt.mesh.geometry import Geometry, Space, rim

SHARP = np.radians(50)  # a turn that is always a corner
KINK = 4.0  # so is a turn this many times those of its neighbours


@dataclass(frozen=True, eq=False)
class Outline:
    """One edge for each of the boundary's `faces`, running with the fluid on its left.

    `before` and `after` are the edges next to it, or -1 past a corner. `curvature` (edges, 2) is
    that of the circle through each end and its two neighbours; it is positive where the boundary
    bulges out of the fluid's side, and NaN at a corner.
    """

    faces: Labels
    start: Floats
    end: Floats
    before: Labels
    after: Labels
    curvature: Floats

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(self.end - self.start, axis=1))

    @property
    def tangents(self) -> Floats:
        return (self.end - self.start) / self.lengths[:, None]

    @property
    def inward(self) -> Floats:
        return self.tangents[:, ::-1] * [-1, 1]

    def offset(self, edges: Labels, t: Floats) -> Floats:
        """Return the vectors from the points at `t` (0 to 1) along some edges to the curve.

        The curvature is interpolated as a cubic through four points would have it, so the fit is
        of fourth order, and exact for circles and straight lines.
        """
        lengths = self.lengths
        length = lengths[edges]
        first, last = self.curvature[edges].T
        first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
        behind, ahead = lengths[self.before[edges]], lengths[self.after[edges]]
        share = (t * length + behind) / (behind + length + ahead)
        curvature = np.nan_to_num(first + share * (last - first))
        x, half = (t - 0.5) * length, length / 2

        def cosine(distance: Floats) -> Floats:
            return np.asarray(np.sqrt(np.maximum(1 - (curvature * distance) ** 2, 0.25)))

        sag = curvature * (half**2 - x**2) / (cosine(x) + cosine(half))
        return np.asarray(-sag[:, None] * self.inward[edges])


def trace(mesh: PolyMesh, geometry: Geometry, space: Space) -> Outline:
    faces = rim(mesh)
    offsets, labels = mesh.face_points(faces)
    face_of = np.repeat(np.arange(len(faces)), np.diff(offsets))
    flat = space.flatten(mesh.points)
    along = np.cross(space.normal, geometry.face_areas[faces])
    position = np.einsum("ij,ij->i", mesh.points[labels], along[face_of])
    # A point on a wedge's axis is both in front and behind.
    in_front = mesh.points[labels] @ space.normal > space.middle - space.slack
    first, last = (
        labels[np.lexsort((np.where(in_front, sign * position, np.inf), face_of))[offsets[:-1]]]
        for sign in (1, -1)
    )

    def joined(ends: Labels, other_ends: Labels) -> Labels:
        edge_at = np.full(len(flat), -1, np.int32)
        edge_at[other_ends] = np.arange(len(faces))
        alone = np.bincount(other_ends, minlength=len(flat)) == 1
        return np.where(alone[ends], edge_at[ends], -1).astype(np.int32)

    before, after = joined(first, last), joined(last, first)
    start, end = flat[first], flat[last]
    chord = end - start
    (ax, ay), (bx, by) = chord[before].T, chord.T
    turn = np.where(before < 0, np.pi, np.arctan2(ax * by - ay * bx, ax * bx + ay * by))
    span = np.linalg.norm(end - start[before], axis=1)
    lengths = np.linalg.norm(chord, axis=1)
    # Rounded points bend a straight slanted wall a little.
    noise = np.minimum(rounding.noise(start) / np.minimum(lengths, lengths[before]), 1e-3)
    bend = 2 * np.sin(turn) / np.maximum(span, 1e-300)

    corner = _corners(np.where(np.abs(turn) > noise + 1e-9, turn, 0), bend, before, after)
    bend = np.where(corner, np.nan, np.where(np.abs(turn) > 1e-9, bend, 0))
    smooth_end = (after >= 0) & ~corner[after]
    curvature = np.stack([bend, np.where(smooth_end, bend[after], np.nan)], axis=1)
    before, after = np.where(corner, -1, before), np.where(smooth_end, after, -1)
    return Outline(faces, start, end, before.astype(np.int32), after.astype(np.int32), curvature)


def _corners(turn: Floats, bend: Floats, before: Labels, after: Labels) -> Flags:
    """Tell for each edge whether the fit must not reach across its first point."""
    sharp = np.abs(turn) > SHARP
    gentle = np.where(sharp, 0, np.abs(turn))
    gentle_bend = np.where(sharp, 0, np.abs(bend))
    kink = (gentle > KINK * np.maximum(gentle[before], gentle[after])) & (
        gentle_bend > KINK / 2 * np.maximum(gentle_bend[before], gentle_bend[after])
    )
    # A point between two edges in line belongs to a straight wall, unless the curve inflects.
    inflects = (turn[before] * turn[after] < 0) & (
        (turn[before] * turn[before[before]] > 0) & (turn[after] * turn[after[after]] > 0)
    )
    straight = (turn == 0) & ~(inflects & ~sharp[before] & ~sharp[after])
    ends_straight = (turn != 0) & (straight[before] | straight[after])
    return np.asarray(sharp | kink | ends_straight)
