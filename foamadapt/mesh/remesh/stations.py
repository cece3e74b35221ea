"""Points along a chain, evenly spaced in the metric."""

from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.remesh.border import Border, Chain
from foamadapt.mesh.remesh.target import TargetMetric

DEPTHS = np.geomspace(1e-6, 1, 41)  # of the layers' thickness: where the metric is read

_MOST_TURN = np.radians(15)  # along one edge
_SLOPE = 0.35  # of the edges' length along the chain
_MOST_HALVINGS = 24
_SHORTEST = 30  # in heights of a turbulent wall's first cells, or a sharp edge would take them all
_GAP = 0.3
_RAYS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Table:
    """`places` and `points` are dense along a chain. `sizes` are the edges' lengths there."""

    places: Floats
    points: Points
    sizes: Floats

    @property
    def distances(self) -> Floats:
        return np.append(0, np.abs(np.diff(self.points)).cumsum())

    def finer(self, twin: "Table") -> "Table":
        """Return the table that serves a twin chain too, which runs the other way."""
        mirror = self.places[0] + twin.places[-1] - twin.places[::-1]
        places = np.union1d(self.places, mirror)
        points = np.interp(places, self.places, self.points)
        own, other = (
            np.interp(places, self.places, self.sizes),
            np.interp(places, mirror, twin.sizes[::-1]),
        )
        return Table(places, points, np.minimum(own, other))

    def divide(self, low: float, high: float) -> Floats:
        """Return the ends and middles of the edges between two places."""
        along, sizes = self.distances, self.sizes
        counts = np.append(0, (np.diff(along) * (1 / sizes[1:] + 1 / sizes[:-1]) / 2).cumsum())
        first, last = np.interp([low, high], self.places, counts)
        n = max(round(last - first), 1)
        places = np.interp(np.linspace(first, last, 2 * n + 1), counts, self.places)
        places[[0, -1]] = low, high
        return places


def tabulate(
    border: Border,
    chain: Chain,
    target: TargetMetric,
    unit: float,
    obstacles: list[Points] | None = None,
) -> Table:
    """Edges are `unit` long in the metric, or 1 under layers, which need `obstacles`."""
    places = np.linspace(chain.first, chain.last, 2 * (chain.last - chain.first) + 1)
    sizes = np.full(len(places), np.nan)
    for halving in range(_MOST_HALVINGS + 1):
        points, new = border.at(places, chain.last), np.isnan(sizes)
        tangents = plane.unit(np.gradient(points, places))[new]
        if obstacles:
            sizes[new] = _under_layers(target, points[new], 1j * tangents, obstacles)
        else:
            found = metrics.limit(target.at(plane.pairs(points[new])), 1e-30, 1e30, target.aspect)
            sizes[new] = unit / metrics.lengths(found, plane.pairs(tangents))
        long = np.flatnonzero(np.abs(np.diff(points)) > 0.7 * np.minimum(sizes[1:], sizes[:-1]))
        if not len(long) or halving == _MOST_HALVINGS:
            break
        places = np.insert(places, long + 1, (places[long] + places[long + 1]) / 2)
        sizes = np.insert(sizes, long + 1, np.nan)

    steps = np.diff(points)
    turn = np.abs(np.angle(steps[1:] / steps[:-1]))
    sizes[1:-1] = np.minimum(
        sizes[1:-1], _MOST_TURN * np.abs(steps[1:] + steps[:-1]) / (2 * turn + 1e-12)
    )
    return Table(places, points, lipschitz(sizes, _SLOPE * np.abs(steps)))


def lipschitz(values: Floats, rises: Floats) -> Floats:
    """Return the largest values below these whose steps are at most the `rises`."""
    total = np.append(0, rises.cumsum())
    values = np.minimum.accumulate(values - total) + total
    return np.asarray(np.minimum.accumulate((values + total)[::-1])[::-1] - total)


def across(
    target: TargetMetric, points: Points, normals: Points, depths: Floats
) -> tuple[Floats, Floats]:
    """Return the cells' height, and their number in a unit area, at `depths` (points, k)."""
    inside = plane.pairs(points[:, None] + depths * normals[:, None])
    found = target.at(inside.reshape(-1, 2)).reshape(*depths.shape, 2, 2)
    return 1 / metrics.lengths(found, plane.pairs(normals)[:, None]), metrics.density(found)


def _under_layers(
    target: TargetMetric, points: Points, normals: Points, obstacles: list[Points]
) -> Floats:
    """Return the mean length of the cells that lie within about one such length of the wall.

    It is their area over their height, which a slight tilt of a thin metric does not change.
    """
    heights, densities = across(target, points, normals, np.zeros((len(points), 1)))
    tops = np.minimum(1 / (heights * densities)[:, 0], room(points, normals, obstacles))
    depths = np.outer(tops, DEPTHS[::2])
    heights, densities = across(target, points, normals, depths)
    counts = np.gradient(depths, axis=1) / heights
    mean = np.exp(-np.average(np.log(heights * densities), 1, counts))
    # The cells above share these edges.
    above = np.minimum(1 / (heights * densities), np.sqrt(target.aspect / densities))[:, -1]
    shortest = _SHORTEST * np.nan_to_num(target.wall_height(plane.pairs(points)), posinf=0)
    return np.asarray(np.maximum(np.minimum(mean, 1.5 * above), shortest))


def room(points: Points, directions: Points, obstacles: list[Points]) -> Floats:
    """Return how thick layers may be: a fraction of the way to the boundary opposite."""
    starts = np.concatenate([line[:-1] for line in obstacles])
    ends = np.concatenate([line[1:] for line in obstacles])
    found = []
    for i in range(0, len(points), _RAYS_AT_ONCE):
        rows = slice(i, i + _RAYS_AT_ONCE)
        p, q = (
            (x - points[rows, None]) / plane.unit(directions[rows, None]) for x in (starts, ends)
        )
        met = (p.imag < 0) & (q.imag >= 0)
        way = p.real + (q - p).real * p.imag / np.where(met, (p - q).imag, 1)
        found.append(np.where(met & (way > 1e-3 * np.abs(q - p)), way, np.inf).min(1))
    return np.asarray(_GAP * np.concatenate(found))
