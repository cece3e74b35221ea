"""What the next cycle should reach, and whether a grading would."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foamadapt.analysis.cycle import Cycle
from foamadapt.estimation import sheets, uncertainty
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.blocks.grid import Grid

# How far the sum of the errors may miss a prediction, over their sizes: for even refinement, for
# each unit of novelty, and at most.
_DOUBT, _BY_NOVELTY, _MOST_DOUBT = 0.03, 0.25, 0.12
_MOST_CAUTION = 2.0
_AIM, _AIM_OF_BAR = 0.92, 0.7  # of the tolerance: falling just short would cost a whole cycle
_PILOT_BAR, _NARROW = 0.27, 0.45  # of the tolerance
_DEARER = 1.2  # on the bar of a large mesh, which is less sure and dearer to make again
_AMPLE = 0.3  # of the tolerance
_LEAST_GAIN = 0.85  # the next error over this one


@dataclass(frozen=True, eq=False)
class Aim:
    """The most that the `error`, the `bar` and `both` together may be, in tolerances."""

    error: Floats | float = np.inf
    bar: Floats | float = np.inf
    both: Floats | float = np.inf


@dataclass(frozen=True, eq=False)
class Forecast:
    """From the `last` grid and its cycle's `contributions`. `excess` is as in a `Request`.

    `split_twice` is the backend's `most_split_twice`.
    """

    last: Grid
    contributions: Floats
    cycles: Sequence[Cycle]
    tolerances: Floats
    excess: Sequence[float]
    split_twice: float | None

    @property
    def dimension(self) -> int:
        return self.last.structure.mesh.space.dimension

    @cached_property
    def model(self) -> sheets.Model:
        goals = self.cycles[-1].estimates
        grid, values = self.last, [goal.value for goal in goals]
        if self.contributions.shape[1] < grid.n_cells and (merged := grid.merged()):
            grid, values = merged, [g.evidence.values[0] for g in goals if g.evidence]
        totals = np.subtract([g.corrected - g.inconsistency for g in goals], values)
        known = goals[0].from_three, len(self.cycles) == 1
        return sheets.fit(grid, self.contributions, totals, *known)

    def density(self, places: Floats) -> Floats:
        """Return the error density of all the goals together, at places (bands, samples)."""
        return np.array([1 / self.tolerances @ self.model.density(*x) for x in enumerate(places)])

    def signs(self, places: Floats) -> Floats:
        """Return the errors' signs there, with 1 for that of the worst goal's whole error."""
        total = self.model.predict(self.last.nodes).signed / self.tolerances
        goal, bands = np.abs(total).argmax(), zip(self.model.bands, places, strict=True)
        return np.asarray([np.sign(total[goal]) * band.signs(own)[goal] for band, own in bands])

    @property
    def is_near_miss(self) -> bool:
        """Whether a planned mesh is nearly good enough, so that a new shape would be a risk."""
        return len(self.cycles) > 1 and 1 < max(self.excess) < uncertainty.NEAR_MISS

    @cached_property
    def _caution(self) -> Floats:
        """The factor on the doubt in a new shape, from how far the last forecast fell short."""
        last = self.cycles[-1]
        lack = np.subtract([goal.bound for goal in last.estimates], last.predicted or np.inf)
        usual = _MOST_DOUBT * self.model.predict(self.last.nodes).sizes
        return np.asarray(np.clip(lack / usual, 1, _MOST_CAUTION))

    def errors_and_bars(self, grid: Grid) -> tuple[Floats, Floats]:
        """Return both in tolerances."""
        found = self.model.predict(grid.nodes)
        novel = np.minimum(_BY_NOVELTY * found.novelty, _MOST_DOUBT - _DOUBT)
        doubt = (_DOUBT + self._caution * novel) * found.sizes
        # A miss costs one more cycle, and a large margin costs cells in every later solve.
        error = np.maximum(np.abs(found.signed) + doubt / 2, doubt)
        second = np.abs(found.signed - found.first_order) + doubt / 2
        bar = self.bar(grid, np.abs(found.first_order), second, found.sizes)
        bar = bar + self._other_terms * (self.last.n_cells / grid.n_cells) ** (2 / self.dimension)
        return error / self.tolerances, bar / self.tolerances

    def bar(self, grid: Grid, first: Floats, second: Floats, sizes: Floats) -> Floats:
        """For errors of `first` and `second` order, as the formulas for two and three meshes go."""
        if self.split_twice is None:
            return first + second + 0.4 * sizes
        return (first + second) / 2 if grid.n_cells > self.split_twice else first / 4 + second / 8

    @cached_property
    def _other_terms(self) -> Floats:
        """Those of a planned mesh's bar that no sheet accounts for, and only more cells lessen."""
        found = [goal.evidence for goal in self.cycles[-1].estimates]
        sizes = [2 * x.noise + x.inconsistency_margin if x else 0 for x in found]
        planned = len(self.cycles) > 1 and self.cycles[-1].estimates[0].from_three
        planned &= self.split_twice != 0  # with no adjoint, the noise is that of the iterations
        return np.array(sizes if planned else [0.0] * len(sizes))

    def uniform_errors(self, size: float) -> Floats | None:
        """Return the errors, in tolerances, of the starting mesh with its cells scaled to a `size`.

        The first cycle solved it at two or three sizes, and a later one knows the answer better.
        """
        found = []
        for first, last in zip(self.cycles[0].estimates, self.cycles[-1].estimates, strict=True):
            if not first.evidence or len(self.cycles) == 1:
                return None
            errors = last.corrected - first.inconsistency - np.array(first.evidence.values)
            sizes = 0.5 ** np.arange(n := len(errors))
            # Through all the sizes, and through all but the coarsest.
            full, fewer = (
                size * np.polyval(np.polyfit(sizes[i:], (errors / sizes)[i:], n - 1 - i), size)
                for i in (0, 1)
            )
            found.append(abs(full + first.inconsistency) + abs(full - fewer))
        return np.asarray(found / self.tolerances)

    def bounds(self, grid: Grid) -> list[float]:
        """Return each goal's error with its bar, in its own units."""
        return list(np.add(*self.errors_and_bars(grid)) * self.tolerances)

    def shortfall(self, grid: Grid, aim: Aim) -> float:
        """Return the factor by which a grading would miss an aim. Up to 1, it meets it."""
        errors, bars = self.errors_and_bars(grid)
        most = np.minimum(aim.error, self._ceiling)
        if self.split_twice and grid.n_cells > self.split_twice:
            bars = bars * _DEARER
        return float(np.max([errors / most, bars / aim.bar, (errors + bars) / aim.both]))

    @cached_property
    def _ceiling(self) -> Floats:
        """A goal that fell short must gain, whatever the model says."""
        errors = self.errors_and_bars(self.last)[0]
        return np.where(np.array(self.excess) > 1, _LEAST_GAIN * errors, np.inf)

    @cached_property
    def _room(self) -> Floats:
        """What no refinement removes leaves this much of the tolerance."""
        last = [[g.floor for g in done.estimates] for done in self.cycles[-2:]]
        floors = np.min(last, 0) * (len(last) > 1) / self.tolerances  # a grading may lessen them
        return np.asarray(np.maximum(1 - floors, 0.3 * np.maximum(floors, 1)))

    @property
    def plainly_enough(self) -> int:
        """The cells with which the last mesh's own errors would be ample, at second order.

        A plan for more rests on parts that cancel now, and a smaller step shows whether they do.
        """
        errors = (
            np.abs([g.corrected - g.value for g in self.cycles[-1].estimates]) / self.tolerances
        )
        return int(self.last.n_cells * min(errors.max() / _AMPLE, 1e6) ** (self.dimension / 2))

    @property
    def for_the_bar(self) -> Aim:
        return Aim(bar=_AIM_OF_BAR * self._room)

    @property
    def in_one_cycle(self) -> Aim:
        """That of a mesh that meets the tolerance with its own bar."""
        return Aim(both=_AIM * self._room)

    @property
    def of_a_pilot(self) -> Aim:
        """That of a smaller mesh, whose bar the last one can take over."""
        return Aim(bar=_PILOT_BAR * self._room)

    @property
    def after_a_pilot(self) -> Aim | None:
        """That of the last mesh, if a bar is known that is narrow enough."""
        goals = zip(*(done.estimates for done in self.cycles), strict=True)
        known = [uncertainty.last_from_three(past) for past in goals]
        bars = np.array([best.error_bar if best else np.inf for best in known]) / self.tolerances
        return Aim(_AIM * (self._room - bars)) if (bars < _NARROW * self._room).all() else None
