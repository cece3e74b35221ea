"""The error of any grading of the blocks, predicted from the contributions on one of them.

A sheet of thickness h makes an error of g h^3, where the density g depends only on its place in the
band. Between the known sheets log g is linear in log(x / (length - x)), so that towards the end of
a band it may follow the power law of a singular corner.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.blocks.grid import Grid, middles
from foamadapt.mesh.blocks.structure import by_sheet

_STEEPEST = 2.0  # of that power law: the error of a corner's cell is then of first order
# What cancels within a sheet may not do so once the other directions change. These fractions of
# the sizes by block, and by cell, still count.
_AMONG_BLOCKS, _AMONG_CELLS = 0.5, 0.05
_LEAST = 1e-9  # of the largest cell's error
_ENDS = [0, -1]


@dataclass(frozen=True, eq=False)
class Band:
    """`signed` and `sizes` are (goals, sheets): the errors, and what stands for their magnitude."""

    nodes: Floats
    signed: Floats
    sizes: Floats

    def density(self, places: Floats) -> Floats:
        """Return g (goals, places)."""
        known, wanted = self._logit(middles(self.nodes)), self._logit(places)
        found = []
        for logs in np.log(self.sizes / np.diff(self.nodes) ** 3):
            slopes = np.diff(logs) / np.diff(known) if len(known) > 2 else np.zeros(1)
            own = np.interp(wanted, known, logs)
            own += min(max(-slopes[0], 0), _STEEPEST) * np.maximum(known[0] - wanted, 0)
            own += min(max(slopes[-1], 0), _STEEPEST) * np.maximum(wanted - known[-1], 0)
            found.append(own)
        return np.exp(found)

    def errors(self, nodes: Floats) -> tuple[Floats, Floats]:
        """Return the signed errors and their sizes (goals, sheets) with other nodes."""
        sizes = self.density(middles(nodes)) * np.diff(nodes) ** 3
        return sizes * self.signs(middles(nodes)), sizes

    def signs(self, places: Floats) -> Floats:
        """Return the errors over their sizes (goals, places), from -1 to 1."""
        return np.array(
            [np.interp(places, middles(self.nodes), x) for x in self.signed / self.sizes]
        )

    def _logit(self, places: Floats) -> Floats:
        return np.asarray(np.log(places / (self.nodes[-1] - places)))


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each goal's error, the sum of the sizes of its parts, and its first-order part.

    `novelty` is the scatter of the logarithm of new over old thickness: 0 for even refinement.
    """

    signed: Floats
    sizes: Floats
    first_order: Floats
    novelty: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """Three meshes show errors that the `bands` do not explain.

    Those `at_ends` (goals, bands, 2) are of first order, and over the thickness of the sheet there.
    The others have no known place.
    """

    bands: Sequence[Band]
    at_ends: Floats
    first_order: Floats
    second_order: Floats

    def predict(self, nodes: Sequence[Floats]) -> Prediction:
        parts = [band.errors(own) for band, own in zip(self.bands, nodes, strict=True)]
        signed, sizes = (errors := np.concatenate(parts, 2)).sum(2)
        ratios = np.concatenate(
            [
                np.log(
                    np.diff(own) / np.interp(middles(own), middles(band.nodes), np.diff(band.nodes))
                )
                for band, own in zip(self.bands, nodes, strict=True)
            ]
        )
        weights = errors[1] / sizes[:, None]
        novelty = np.sqrt(np.abs(weights @ ratios**2 - (weights @ ratios) ** 2))
        scale = np.sqrt(sizes / sum(band.sizes.sum(1) for band in self.bands))
        first = self.first_order * scale + (self.at_ends * _ends(nodes)).sum((1, 2))
        return Prediction(signed + first + self.second_order * scale**2, sizes, first, novelty)

    def density(self, band: int, places: Floats) -> Floats:
        """Return a band's g, with as much at each end as its first-order error asks."""
        distances = np.array([places, self.bands[band].nodes[-1] - places])
        at_ends = np.abs(self.at_ends[:, band]) @ (2 * distances) ** -2
        return np.asarray(self.bands[band].density(places) + at_ends)


def fit(
    grid: Grid, contributions: Floats, totals: Floats, from_three: bool, is_first: bool
) -> Model:
    """`contributions` (goals, cells, d) are to one split, and `totals` the goals' whole errors.

    If those are `from_three` meshes, what the sheets do not explain is of first order. OpenFOAM
    makes such errors on boundaries and where blocks meet, so they are put at the ends of bands, as
    far as those stand out. On the first mesh the rest is as often of high order, and is not taken
    for first.
    """
    bands = [_band(grid, band, contributions) for band in range(len(grid.nodes))]
    rest = totals - sum(band.signed.sum(1) for band in bands)
    first = 3 * rest * from_three  # in one split, such an error looks like two thirds of itself
    room = np.stack([band.sizes[:, _ENDS] for band in bands], 1)
    fractions = room / np.maximum(room.sum((1, 2)), np.abs(first))[:, None, None]
    placed = first * fractions.sum((1, 2))
    loose = (first - placed) * (not is_first)
    at_ends = first[:, None, None] * fractions / _ends(grid.nodes)
    return Model(bands, at_ends, loose, rest - placed - loose)


def _ends(nodes: Sequence[Floats]) -> Floats:
    return np.array([(x[1] - x[0], x[-1] - x[-2]) for x in nodes])


def _band(grid: Grid, band: int, contributions: Floats) -> Band:
    nodes, sums, whole = grid.nodes[band], [], 0.0
    for block, axis in grid.structure.crossing(band):
        rows = np.array([by_sheet(own[grid.cells[block], axis], axis) for own in contributions])
        sums.append(_without_dipoles(rows.sum(2)))
        whole += np.abs(rows).sum(2)
    errors, cubes = np.sum(sums, 0), np.diff(nodes) ** 3
    sizes = np.maximum(np.abs(errors), _AMONG_BLOCKS * np.abs(sums).sum(0))
    least = _LEAST * np.abs(contributions).max((1, 2))[:, None] + 1e-200
    sizes = np.maximum(sizes, _AMONG_CELLS * whole + least)
    # A sheet where the error changes its sign would not be so lucky on another mesh.
    around = np.minimum((sizes / cubes)[:, :-2], (sizes / cubes)[:, 2:]) * cubes[1:-1]
    sizes[:, 1:-1] = np.maximum(sizes[:, 1:-1], around)
    halves = np.sort(np.append(nodes, middles(nodes)))
    left = Band(nodes, errors, sizes).errors(halves)[1].reshape(len(sizes), -1, 2).sum(2)
    factor = 1 / (1 - (left / sizes).clip(0.25, 0.5))  # 4/3, and up to 2 at a singular end
    factor[:, 1:-1] = 4 / 3
    return Band(nodes, factor * errors, factor * sizes)


def _without_dipoles(errors: Floats) -> Floats:
    """A boundary's own error spreads over two sheets, often with both signs."""
    for row in errors if errors.shape[1] > 3 else ():
        for end in (row, row[::-1]):
            if end[0] * end[1] < 0:
                end[:2] = end[0] + end[1], 0
    return errors
