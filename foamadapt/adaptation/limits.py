"""How thick and how thin the sheets of a new grading may be."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.blocks.grid import Grid, middles
from foamadapt.mesh.blocks.structure import Side

COARSEST = 4.0  # a thickness over that in the starting mesh
_BACK = 2.0  # and over that in the last mesh, which is as far as its errors can be trusted
_GROWTH = 0.3  # the logarithm of the largest ratio between neighbouring sheets
_AT_A_JOINT = 2.0  # that ratio between two blocks
_ASPECT = 900.0  # just under checkMesh's limit
_TURN = np.radians(30)  # of a line within one cell, where the mesh is coarsened
_FEWEST = 3  # sheets in a band
_SAMPLES = np.concatenate([[0], 1 / (1 + np.exp(-np.linspace(-11, 11, 400))), [1]])


@dataclass(frozen=True, eq=False)
class Limits:
    """Thicknesses are (bands, samples), at `places` that crowd towards the ends of each band."""

    last: Grid
    max_level: int
    coarsen: bool
    even_past: float  # cells, past which each band needs an even count of sheets

    @cached_property
    def edges(self) -> Floats:
        return np.outer([nodes[-1] for nodes in self.last.nodes], _SAMPLES)

    @cached_property
    def places(self) -> Floats:
        return (self.edges[:, :-1] + self.edges[:, 1:]) / 2

    def thickness(self, grid: Grid) -> Floats:
        pairs = zip(grid.nodes, self.places, strict=True)
        return np.array([np.interp(places, middles(x), np.diff(x)) for x, places in pairs])

    @cached_property
    def start(self) -> Floats:
        return self.thickness(Grid(self.last.structure, self.last.structure.nodes))

    @cached_property
    def fewest(self) -> Floats:
        """The sheets that each band needs for its shape."""
        structure, found = self.last.structure, []
        for band, nodes in enumerate(structure.nodes):
            turns = [self._turn(*crossing) for crossing in structure.crossing(band)]
            least = max(_FEWEST, int(np.ceil(max(turns) / _TURN)))
            found.append(min(least, len(nodes) - 1) if self.coarsen else len(nodes) - 1)
        return np.array(found, float)

    def apply(self, wanted: Floats, before: Floats) -> Floats:
        """Return smooth thicknesses within the limits. Those from `before` stand for the others."""
        places, samples = self.places, np.arange(self.places.shape[1])
        for _ in range(2):  # no sheet's middle is nearer to an end than half its thickness
            first = np.argmax(wanted <= 2 * places, 1)[:, None]
            wanted = np.take_along_axis(wanted, np.maximum(samples, first), 1)[:, ::-1]
        thinnest = (self._slenderness * before.max(1)).max(1, keepdims=True) / _ASPECT
        thinnest = np.maximum(thinnest, self.start * 0.5**self.max_level)
        sizes = wanted.clip(np.minimum(thinnest, self.start), self._thickest)
        slope = _GROWTH * places
        for _ in range(2):
            for (a, i, b, j), ratio in self._joints.items():
                sizes[a, i] = min(sizes[a, i], ratio * sizes[b, j])
            sizes = np.minimum.accumulate(sizes - slope, 1) + slope
            sizes = np.minimum.accumulate((sizes + slope)[:, ::-1], 1)[:, ::-1] - slope
        return np.asarray(sizes)

    @cached_property
    def _thickest(self) -> Floats:
        most = self.start * (COARSEST if self.coarsen else 1)
        return np.minimum(most, _BACK * self.thickness(self.last))

    def _turn(self, block: int, axis: int) -> float:
        structure = self.last.structure
        points = structure.mesh.root.fitted.points[structure.blocks[block].points]
        tangents = np.diff(points, axis=axis) / structure.lengths[block][axis][..., None]
        return float(np.linalg.norm(np.diff(tangents, axis=axis), axis=3).sum(axis).max())

    @cached_property
    def _stretch(self) -> list[list[Floats]]:
        """Of each block, along each axis: its edges' lengths over their sheets' thicknesses."""
        structure = self.last.structure
        return [
            [
                lengths / np.diff(structure.nodes[band]).reshape(-1, *[1] * (2 - axis))
                for axis, (band, lengths) in enumerate(zip(block.bands, own, strict=True))
            ]
            for block, own in zip(structure.blocks, structure.lengths, strict=True)
        ]

    @cached_property
    def _slenderness(self) -> Floats:
        """Shape (bands, bands): the worst aspect ratio where two cross, at equal thicknesses."""
        found = np.zeros((len(self.last.nodes),) * 2)
        for block, own in zip(self.last.structure.blocks, self._stretch, strict=True):
            for a, thin in enumerate(block.bands):
                for b, long in enumerate(block.bands):
                    ratio = np.delete(own[b], -1, a) / np.delete(own[a], -1, b) if a != b else 0
                    found[thin, long] = max(found[thin, long], np.max(ratio))
        return found

    @cached_property
    def _joints(self) -> dict[tuple[int, int, int, int], float]:
        """For two bands and their ends, the most that the first's thickness is of the second's."""
        structure, found = self.last.structure, dict[tuple[int, int, int, int], list[float]]()

        def at(side: Side) -> tuple[int, float]:
            lengths = np.take(self._stretch[side.block][side.axis], -side.end, side.axis)
            return structure.blocks[side.block].bands[side.axis], np.log(lengths).mean()

        for side, other in structure.beyond.items():
            (a, own), (b, theirs) = at(side), at(other)
            found.setdefault((a, -side.end, b, -other.end), []).append(theirs - own)
        return {
            key: max(_AT_A_JOINT * np.exp(np.mean(x)), self.start[key[:2]] / self.start[key[2:]])
            for key, x in found.items()
        }
