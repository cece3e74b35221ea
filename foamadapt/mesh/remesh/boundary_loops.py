"""The points on each loop of the border, and the layers on them. What is left is for Mmg."""

from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import scipy

from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.mesh import metrics
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.remesh import layers, stations
from foamadapt.mesh.remesh.border import INTERFACE, Border, Chain
from foamadapt.mesh.remesh.stations import Table
from foamadapt.mesh.remesh.target import RemeshError, TargetMetric

_CONCAVE = np.radians(45)  # at such a corner layers can end against the next chain
_FAN = np.radians(30)  # the most by which layers turn in one cell at a convex corner
_MOST_IN_FAN = 40
_THIN = 2.5  # wall cells that are longer than high by this, on average, become layers


@dataclass(frozen=True, eq=False)
class BoundaryLoop:
    """A loop of `points`. The even ones are corners of triangles, the odd ones lie between those.

    A `corner` is an even point that polygons keep too.
    """

    points: Points
    corner: Flags


@dataclass(eq=False)
class BoundaryLoops:
    """`spans` gives the places on the border of each boundary edge's two ends."""

    border: Border
    target: TargetMetric
    unit: float
    loops: list[list[BoundaryLoop]] = field(default_factory=list)
    layers: list[list[Points]] = field(default_factory=list)
    spans: dict[tuple[complex, complex], tuple[float, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._tables = {c: self._table(c) for c in self.border.chains}
        self._divided: dict[int, tuple[Floats, Points]] = {}
        for region in self.border.regions:
            self._obstacles = [self._tables[chain].points for loop in region for chain in loop]
            self.layers.append([])
            self.loops.append([self._loop(loop) for loop in region])

    def _table(self, chain: Chain, obstacles: list[Points] | None = None) -> Table:
        return stations.tabulate(self.border, chain, self.target, self.unit, obstacles)

    def _turn(self, chain: Chain, after: Chain) -> float:
        return float(
            np.angle(
                np.diff(self._tables[after].points[:2])[0]
                / np.diff(self._tables[chain].points[-2:])[0]
            )
        )

    def _name(self, chain: Chain) -> str:
        return self.border.origin.poly.patches[chain.patch].name if chain.patch >= 0 else ""

    def _is_thin(self, chain: Chain) -> bool:
        if self._name(chain) in self.border.origin.root.keep_height:
            return True
        if self._name(chain) not in self.target.walls:
            return False
        if self.target.wall_heights is not None:
            return True
        table = self._tables[chain]
        points = self.border.at(table.divide(chain.first, chain.last), chain.last)
        normals = 1j * plane.unit(np.gradient(points))
        heights, densities = stations.across(
            self.target, points, normals, np.zeros((len(points), 1))
        )
        return self.target.least_layers > 0 or bool(
            np.log(heights**2 * densities).mean() < -np.log(_THIN)
        )

    def _loop(self, loop: list[Chain]) -> BoundaryLoop:
        n = len(loop)
        layered = [self._is_thin(chain) for chain in loop]
        turns = [self._turn(loop[i - 1], loop[i]) for i in range(n)]
        for _ in range(n):
            for i in range(n):
                if turns[i] < _CONCAVE:
                    layered[i] = layered[i - 1] = layered[i] or layered[i - 1]
        if any(chain.twin is not None for chain in loop):
            layered = [False] * n
            if any(self._name(chain) in self.border.origin.root.keep_height for chain in loop):
                raise RemeshError("a wall that keeps its height meets a cyclic patch or a zone")

        if all(layered):
            pieces = [self._run(loop, turns, None, None)[0]]
        else:
            first = layered.index(False)
            order = [(first + i) % n for i in range(n)]
            low, high = ([float(getattr(c, end)) for c in loop] for end in ("first", "last"))
            runs = {}
            for is_layered, group in groupby(order, layered.__getitem__):
                if is_layered:
                    run = list(group)
                    before, after = run[0] - 1, (run[-1] + 1) % n
                    parts = [loop[i] for i in run], [turns[i] for i in run]
                    runs[run[0]], high[before], low[after] = self._run(
                        *parts, loop[before], loop[after]
                    )
            pieces = [
                runs[i] if layered[i] else self._bare(loop[i], low[i], high[i])
                for i in order
                if i in runs or not layered[i]
            ]
        points = np.concatenate([piece.points[:-1] for piece in pieces])
        if len(points) < 6:
            raise RemeshError("a loop of the boundary has under three edges")
        return BoundaryLoop(points, np.concatenate([piece.corner[:-1] for piece in pieces]))

    def _bare(self, chain: Chain, low: float, high: float) -> BoundaryLoop:
        if chain.twin in self._divided:
            places, points = self._divided[chain.twin]
            places, points = chain.last - (places[::-1] - chain.twin), points[::-1]
            if chain.patch != INTERFACE:
                points = self.border.at(places, chain.last)
        else:
            table = self._tables[chain]
            if chain.twin is not None:
                table = table.finer(
                    next(t for c, t in self._tables.items() if c.first == chain.twin)
                )
            places = table.divide(low, high)
            points = self.border.at(places, chain.last)
            self._divided[chain.first] = places, points
        corner = np.isin(places, (low, high))
        kept = self._kept(corner)
        self._record(points[kept], places[kept])
        return BoundaryLoop(points, corner)

    def _kept(self, corner: Flags) -> Flags:
        """Flag the points that the new mesh has."""
        return np.asarray(corner | (np.arange(len(corner)) % 2 == 1))

    def _record(self, points: Points, places: Floats) -> None:
        ends = zip(points[:-1].tolist(), points[1:].tolist(), strict=True)
        self.spans.update(
            zip(ends, zip(places[:-1].tolist(), places[1:].tolist(), strict=True), strict=True)
        )

    def _run(
        self, run: list[Chain], turns: list[float], before: Chain | None, after: Chain | None
    ) -> tuple[BoundaryLoop, float, float]:
        """Put layers on some chains. Return their top, and where it meets the next chains."""
        points, directions, corner, first, on_wall = self._columns(
            run, turns, closed=before is None
        )
        widths = 2 * np.abs(np.diff(points))
        wanted = np.interp(np.arange(len(points)), np.flatnonzero(widths) + 0.5, widths[widths > 0])
        wanted = np.maximum(wanted, 2 * first)
        for end, chain in ((0, before), (-1, after)):
            if chain:
                line = self._tables[chain].points
                directions[end] = plane.unit(line[1] - line[0] if end else line[-2] - line[-1])
                wanted[end] = min(wanted[end], 0.3 * self._tables[chain].distances[-1])
        tops = layers.thickness(points, directions, wanted, self._obstacles, before is None)
        first = np.minimum(first, 0.8 * tops)
        heights = layers.heights(
            self.target, points, directions, tops, first, on_wall, before is None
        )
        columns = points[:, None] + heights * directions[:, None]

        met = [0.0, 0.0]
        for end, chain in ((0, before), (-1, after)):
            if chain:
                table = self._tables[chain]
                along = heights[end] if end else table.distances[-1] - heights[end]
                places = np.interp(along, table.distances, table.places)
                columns[end], met[end] = self.border.at(places, chain.last), float(places[-1])
                self._record(*(x if end else x[::-1] for x in (columns[end], places)))
        if before is None:
            columns[-1] = columns[0]
        kept = columns[self._kept(corner)]
        cells = np.stack([kept[:-1, :-1], kept[1:, :-1], kept[1:, 1:], kept[:-1, 1:]], -1)
        self.layers[-1].append(cells.reshape(-1, 4))
        return BoundaryLoop(columns[:, -1], corner), met[0], met[1]

    def _columns(
        self, run: list[Chain], turns: list[float], closed: bool
    ) -> tuple[Points, Points, Flags, Floats, Flags]:
        """Return each column's foot, direction, corner flag, given first height, and wall flag."""
        feet, normals = [], []
        for chain in run:
            places = self._table(chain, self._obstacles).divide(chain.first, chain.last)
            feet.append(self.border.at(places, chain.last))
            along = np.append(0, np.abs(np.diff(feet[-1])).cumsum())
            normals.append(1j * plane.unit(np.gradient(feet[-1], along, edge_order=2)))
            kept = self._kept(np.isin(places, (chain.first, chain.last)))
            self._record(feet[-1][kept], places[kept])

        rows: list[tuple[complex, complex, bool, bool]] = []
        for i, (chain, points, own) in enumerate(zip(run, feet, normals, strict=True)):
            wall = self._name(chain) in (*self.target.walls, *self.border.origin.root.keep_height)
            turn = np.angle(own[0] / normals[i - 1][-1]) if i or closed else 0.0
            turn -= 2 * np.pi * (turn - turns[i] > np.pi and (i > 0 or closed))
            if turn < -_FAN:
                angles = np.linspace(-turn, 0, 2 * self._in_fan(run, points, own[0], turn) + 1)
                rows += [
                    (points[0], own[0] * np.exp(1j * a), a in (0, -turn), False) for a in angles
                ]
            else:
                rows.append(
                    (points[0], own[0] * np.exp(-0.5j * turn) / np.cos(turn / 2), True, wall)
                )
            rows += [
                (z, normal, False, wall) for z, normal in zip(points[1:-1], own[1:-1], strict=True)
            ]
        rows.append(rows[0] if closed else (feet[-1][-1], normals[-1][-1], True, wall))
        points, directions, corner, on_wall = map(np.array, zip(*rows, strict=True))
        return points, directions, corner, self._given_heights(run, points), on_wall

    def _in_fan(self, run: list[Chain], points: Points, last: complex, turn: float) -> int:
        """Return the edges on top of a fan at the first of `points`, which ends along `last`."""
        radius = 2 * max(abs(points[1] - points[0]), self._given_heights(run, points[:1])[0])
        arc = plane.pairs(points[0] + radius * last * np.exp(-1j * np.linspace(0, turn, 9)))
        found = self.target.at((arc[1:] + arc[:-1]) / 2)
        found = metrics.limit(found, 1e-30, 1e30, min(self.target.aspect, _THIN))
        wanted = metrics.lengths(found, np.diff(arc, axis=0)).sum() / self.unit
        return int(np.ceil(max(-turn / _FAN, min(wanted, _MOST_IN_FAN))))

    def _given_heights(self, run: list[Chain], points: Points) -> Floats:
        origin = self.border.origin
        kept = [c for c in run if self._name(c) in origin.root.keep_height]
        if not kept:
            return np.zeros(len(points))
        faces = np.concatenate([self.border.face[c.first : c.last] for c in kept])
        centres, areas = origin.geometry.face_centres[faces], origin.geometry.face_areas[faces]
        arms = centres - origin.geometry.centres[origin.poly.owner[faces]]
        heights = 2 * np.vecdot(arms, areas) / np.linalg.norm(areas, axis=1)
        gaps, near = scipy.spatial.KDTree(origin.space.flatten(centres)).query(
            plane.pairs(points), [1, min(2, len(faces))]
        )
        return np.asarray(np.average(heights[near], 1, np.flip(gaps, 1) + 1e-300))
