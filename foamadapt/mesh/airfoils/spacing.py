"""Where the starting mesh's points lie on the walls."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import scipy

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.airfoils.section import Section

# At a coarseness of 1:
_LONGEST = 0.04  # chords
_AT_EDGE = 0.012  # chords, at a sharp edge
_TURN = 0.25  # radians from one face to the next
_GROWTH = 0.2  # from one face to the next
_IN_GAP = 0.5  # of the distance to another element

_SHORTEST = 2e-4  # chords
_COARSEST_TURN = 0.5


def walls(
    sections: Sequence[Section], coarseness: float, at_edge: float, caps: Mapping[complex, float]
) -> list[Points]:
    """Return a clockwise loop for each section.

    `at_edge` scales the faces at sharp edges, and `caps` limit those round some places.
    """
    loops = []
    for section in sections:
        others = [other.loop for other in sections if other is not section]
        length = np.r_[0, np.abs(plane.edges(section.loop)).cumsum()]
        sizes = _sizes(section, length, others, coarseness, at_edge)
        for place, cap in caps.items():
            sizes = np.where(np.abs(section.loop - place) < cap, sizes.clip(max=cap), sizes)
        sizes = limited(sizes, np.diff(length), min(_GROWTH * coarseness, 0.4))
        density = 1 / np.r_[sizes, sizes[0]]
        count = np.r_[0, (np.diff(length) * (density[1:] + density[:-1]) / 2).cumsum()]
        loops.append(_divided(section, count))
    return loops


def _divided(section: Section, count: Floats) -> Points:
    """`count` is the number of faces up to each sample. Each side gets an even number."""
    s, axis, corners = np.r_[section.samples, section.period], section.axis, section.corners
    fixed = np.sort(np.r_[corners, [a for a in axis if np.abs(corners - a).min() > 1e-9]])
    parts = []
    for a, b in pairwise(fixed):
        low, high = np.interp([a, b], s, count)
        steps = np.linspace(low, high, 2 * max(round((high - low) / 2), 1), endpoint=False)
        parts.append(np.r_[a, np.interp(steps[1:], count, s)])
    s = np.concatenate(parts)
    if len(axis):
        s = s[(s > axis[0] - 1e-9) & (s < axis[1] + 1e-9)]
        s = np.r_[s, 2 * axis[1] - s[-2:0:-1]]
    return section.at(s)


def limited(values: Floats, lengths: Floats, slope: float) -> Floats:
    """Lower values round a loop, whose edges have `lengths`, until they keep within a slope."""
    n = len(values)
    rise, thrice = slope * np.r_[0, np.tile(lengths, 3).cumsum()[:-1]], np.tile(values, 3)
    ahead = np.minimum.accumulate(thrice - rise) + rise
    behind = np.minimum.accumulate((thrice + rise)[::-1])[::-1] - rise
    return np.asarray(np.minimum(ahead, behind)[n : 2 * n])


def _sizes(
    section: Section, length: Floats, others: list[Points], coarseness: float, at_edge: float
) -> Floats:
    s = section.samples
    speed = section.at(s, 1)
    curvature = np.abs((section.at(s, 2) / speed).imag / speed)
    turn = min(_TURN * coarseness, _COARSEST_TURN)
    sizes = turn / np.maximum(curvature, turn / (_LONGEST * coarseness))
    corners = np.searchsorted(s, section.corners - 1e-12)
    sides = np.diff(length[corners])
    shortest = np.minimum(sides, np.roll(sides, 1)) / 2
    sharp = np.abs(plane.turns(section.loop)[corners[:-1]]) > np.pi / 4
    wanted = coarseness * np.where(sharp, at_edge * _AT_EDGE, _LONGEST / 2)
    sizes[corners[:-1]] = np.minimum(wanted, shortest * min(coarseness, 1))
    if others:
        gaps = scipy.spatial.KDTree(plane.pairs(np.concatenate(others))).query(
            plane.pairs(section.loop)
        )[0]
        sizes = np.minimum(sizes, _IN_GAP * min(coarseness, 2) * gaps)
    return np.asarray(sizes.clip(_SHORTEST * min(coarseness, 1)))
