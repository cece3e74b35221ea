"""The grading of the blocks that has the least error for its cells.

With an error of g h^3 in a sheet of m cells, that is where g h^3 / m is the same in all sheets.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foamadapt.adaptation.limits import COARSEST, Limits
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.blocks.grid import Grid

_PASSES, _HALVINGS = 6, 9
_TILTS = (0.35, 0.7)


@dataclass(frozen=True, eq=False)
class Family:
    """Gradings from coarse to fine, for the `density` g at the places of the `limits`.

    Each band keeps its `shape`, the thicknesses up to a factor. That factor is the best for each
    band, unless it is `even`, and so the same for all.
    """

    limits: Limits
    density: Floats
    shape: Floats
    even: bool = False

    def coarsest(self, is_enough: Callable[[Grid], bool], most_cells: int) -> Grid | None:
        """Return the first grading that is enough, or else the last within `most_cells`."""
        last = self.limits.last
        fewest = last.n_cells / COARSEST**last.structure.mesh.space.dimension
        low, high, found, enough = np.log(fewest), np.log(1.1 * most_cells), None, False
        for _ in range(_HALVINGS):
            grid = self._with(np.exp(middle := (low + high) / 2))
            fits = grid.n_cells <= most_cells
            good = fits and is_enough(grid)
            if good or (fits and not enough):
                found, enough = grid, good
            low, high = (low, middle) if good or not fits else (middle, high)
        return found

    def _with(self, cells: float) -> Grid:
        """Return the grading of about so many cells."""
        limits, structure = self.limits, self.limits.last.structure
        crossed, widths = np.array([b.bands for b in structure.blocks]), np.diff(limits.edges)

        def excess(counts: Floats) -> float:
            return float((counts[crossed].prod(1).sum() / cells) ** (1 / crossed.shape[1]))

        sizes = self.shape * excess((widths / self.shape).sum(1))
        errors = (self.density * sizes**2 * widths).sum(1) / (widths / sizes).sum(1)  # of a sheet
        shape = sizes if self.even else sizes / np.cbrt(errors)[:, None]
        counts, scale = (widths / sizes).sum(1), 0.0
        for _ in range(_PASSES):
            in_blocks = np.repeat(counts[crossed].prod(1), crossed.shape[1])
            in_a_sheet = np.bincount(crossed.ravel(), in_blocks) / counts
            best = shape if self.even else shape * np.cbrt(in_a_sheet)[:, None]
            scale = scale or excess((widths / best).sum(1))
            sizes = limits.apply(scale * best, sizes)
            found = np.maximum((widths / sizes).sum(1), limits.fewest)
            scale *= excess(found)
            counts = counts**0.3 * found**0.7
            counts /= excess(counts)
        passed = np.cumsum(np.pad(widths / sizes, ((0, 0), (1, 0))), 1)
        whole = np.rint(found).astype(int)
        if whole[crossed].prod(1).sum() > limits.even_past:
            whole = 2 * np.floor(found / 2 + 0.5).astype(int)
        rows = zip(passed, limits.edges, whole, strict=True)
        return Grid(structure, [np.interp(np.linspace(0, s[-1], n + 1), s, x) for s, x, n in rows])


def families(limits: Limits, density: Floats, signs: Floats) -> list[Family]:
    """The first has the least sum of the errors' sizes. Where signs differ, another may do better.

    The last is the starting mesh refined evenly, which no plan should lose to.
    """
    best, last = density ** (-1 / 3), limits.thickness(limits.last)
    found = [Family(limits, density, shape) for shape in (best, np.sqrt(best * last), last)]
    if not limits.last.is_users:
        for tilt in _TILTS:
            shape = best**0.3 * last**0.7 / np.cbrt(1 + tilt * signs)
            found.append(Family(limits, density * (1 + tilt * signs), shape))
        found += [Family(limits, density, last, even=True), Family(limits, density, limits.start)]
    return [*found, Family(limits, density, limits.start, even=True)]
