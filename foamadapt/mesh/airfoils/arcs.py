"""Ties the boundary edges of a 2D mesh to the arcs of exact sections."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.section import Section


@dataclass(frozen=True, eq=False)
class Arcs:
    """Edge `i` spans the parameters `low[i]` to `high[i]` of `sections[owner[i]]`.

    Beside a thin trailing edge, the point nearest to a chord can lie on the other side.
    """

    sections: Sequence[Section]
    owner: Labels
    low: Floats
    high: Floats

    def offset(self, edges: Labels, t: Floats) -> Floats:
        """Return the vectors from the points at `t` along some edges to their arcs."""
        distinct, index = np.unique(edges + 1j * t, return_inverse=True)
        edges, t = distinct.real.astype(np.int32), distinct.imag
        offset = np.zeros(len(t), complex)
        for number, section in enumerate(self.sections):
            here = self.owner[edges] == number
            low, high, fraction = self.low[edges[here]], self.high[edges[here]], t[here]
            chord = (1 - fraction) * section.at(low) + fraction * section.at(high)
            offset[here] = section.over(low, high, fraction) - chord
        return plane.pairs(offset[index])


def under(sections: Sequence[Section], start: Floats, end: Floats) -> Arcs:
    """Return the shorter arc between the ends (n, 2) of each edge."""
    owner = _nearest(sections, start)[0]
    low, high = np.zeros((2, len(owner)))
    for number, section in enumerate(sections):
        here, half = owner == number, section.period / 2
        low[here], there = (section.locate(plane.joined(ends[here])) for ends in (start, end))
        high[here] = low[here] + (there - low[here] + half) % section.period - half
    return Arcs(sections, owner, low, high)


def gap(sections: Sequence[Section], points: Floats) -> Floats:
    """Return the vectors from points (n, 2) to the nearest section."""
    return _nearest(sections, points)[1]


def _nearest(sections: Sequence[Section], xy: Floats) -> tuple[Labels, Floats]:
    points = plane.joined(xy)
    gaps = np.array([section.at(section.locate(points)) - points for section in sections])
    owner = np.abs(gaps).argmin(0).astype(np.int32)
    return owner, plane.pairs(gaps[owner, np.arange(len(points))])
