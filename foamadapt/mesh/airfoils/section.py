"""The exact outline of one element."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points

_SAMPLES = 4000
_HALVINGS = 50


@dataclass(frozen=True, eq=False)
class Section:
    """A closed piecewise cubic that runs clockwise from the trailing edge.

    `corners` are the parameters of its sharp edges, the first and the last among them.
    """

    curve: Any
    corners: Floats

    @property
    def period(self) -> float:
        return float(self.corners[-1])

    def at(self, s: Floats, derivative: int = 0) -> Points:
        return np.asarray(self.curve(s, derivative))

    def moved(self, offset: complex) -> "Section":
        terms = self.curve.c.copy()
        terms[-1] += offset
        return Section(scipy.interpolate.PPoly(terms, self.curve.x, "periodic"), self.corners)

    @cached_property
    def samples(self) -> Floats:
        """Parameters that resolve the curve. They hold its knots, and not its end."""
        knots = self.curve.x
        counts = np.ceil(np.diff(knots) / self.period * _SAMPLES - 1e-6).clip(2).astype(int)
        parts = zip(pairwise(knots), counts, strict=True)
        return np.concatenate([np.linspace(a, b, n, endpoint=False) for (a, b), n in parts])

    @cached_property
    def loop(self) -> Points:
        return self.at(self.samples)

    @cached_property
    def axis(self) -> Floats:
        """The two parameters on its line of symmetry along x. Empty if it has no such line."""
        level = 1j * (self.loop.imag.min() + self.loop.imag.max()) / 2
        for twin in (0, self.corners[-2]):  # of the first point, at a sharp or an open edge
            mirrored = (self.at(twin - self.samples) - level).conj() + level
            if np.abs(self.loop - mirrored).max() < 1e-10:
                return np.array([twin / 2, (twin + self.period) / 2])
        return np.zeros(0)

    def locate(self, points: Points) -> Floats:
        """Return the parameter of the nearest point of the curve to each of `points`."""
        # Beside a thin edge, the nearest sample may be on the wrong side.
        near = scipy.spatial.KDTree(plane.pairs(self.loop)).query(plane.pairs(points), k=12)[1]
        ends = np.r_[self.samples[-1] - self.period, self.samples, self.period]
        low, high = (
            np.hstack([ends[near], ends[near + 1]]),
            np.hstack([ends[near + 1], ends[near + 2]]),
        )
        for _ in range(_HALVINGS):
            s = (low + high) / 2
            past = ((self.at(s) - points[:, None]) * self.at(s, 1).conj()).real > 0
            low, high = np.where(past, low, s), np.where(past, s, high)
        best = np.abs(self.at(low) - points[:, None]).argmin(1)
        return np.asarray(low[np.arange(len(points)), best] % self.period)

    def over(self, low: Floats, high: Floats, t: Floats) -> Points:
        """Return the points of arcs that stand square over the fractions `t` of their chords."""
        start = self.at(low)
        chord = self.at(high) - start
        for _ in range(_HALVINGS):
            s = (low + high) / 2
            past = ((self.at(s) - start) / chord).real > t
            low, high = np.where(past, low, s), np.where(past, s, high)
        return self.at(low)


def splined(s: Floats, points: Points, breaks: Sequence[int], corners: Sequence[int]) -> Section:
    """Join splines through points, whose last is their first. A new one starts at each break."""
    ends = sorted({0, *breaks, len(s) - 1})
    terms = [
        scipy.interpolate.CubicSpline(s[a : b + 1], points[a : b + 1]).c for a, b in pairwise(ends)
    ]
    curve = scipy.interpolate.PPoly(np.hstack(terms), s - s[0], "periodic")
    return Section(curve, s[sorted({0, *corners, len(s) - 1})] - s[0])


def through(loop: Points, corners: Sequence[int]) -> Section:
    """Return the spline through a clockwise loop, with the length of the polygon as parameter."""
    s = np.r_[0, np.abs(plane.edges(loop)).cumsum()]
    return splined(s, np.r_[loop, loop[0]], corners, corners)
