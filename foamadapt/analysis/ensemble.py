"""What a cycle found over the conditions, and the statistics that follow from it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from foamadapt.estimation.estimates import GoalEstimate
from foamadapt.foam.polymesh import Floats
from foamadapt.sampling import quadrature

_TOO_COARSE = 0.25  # of the weight


@dataclass(frozen=True)
class Sample:
    """One condition on one mesh. `estimates` is empty unless its goals were estimated.

    `interpolation` and `size` are the means over the volume of a field's interpolation error and
    of its magnitude. `seconds` are those of the solve and of the estimate.
    """

    condition: tuple[float, ...]
    weight: float = 0.0
    values: tuple[float, ...] = ()
    estimates: tuple[GoalEstimate, ...] = ()
    interpolation: float = 0.0
    size: float = 0.0
    seconds: tuple[float, ...] = (0.0, 0.0)
    notes: tuple[str, ...] = ()
    failure: str = ""

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Sample":
        fields: dict[str, Any] = {
            key: tuple(x) if isinstance(x, list) else x for key, x in record.items()
        }
        fields["estimates"] = tuple(GoalEstimate.of(goal) for goal in record["estimates"])
        return cls(**fields)


@dataclass(frozen=True)
class Error:
    """The mesh error of a goal or a field over the conditions.

    Its `mean` is known within a `margin`. Relative tolerances refer to `size`.
    """

    size: float
    mean: float
    margin: float
    quantile: float
    too_coarse: bool


@dataclass(frozen=True)
class Mean:
    """A goal's mean over all conditions, free of mesh error, is `corrected` ± the two bars."""

    value: float
    corrected: float
    mesh_bar: float
    sampling_bar: float


@dataclass(frozen=True)
class Ensemble:
    """`samples` begins with the nominal condition, which has no weight.

    `ends` are the low and the high ones of the range.
    `axes` are the columns that have a distribution. `store` is the folder of the solutions.
    `own_share` predicts the cells that one condition would add, over those added for all.
    """

    names: tuple[str, ...]
    ends: Sequence[Sequence[float]]
    rule: str
    axes: tuple[int, ...]
    field: str
    store: str
    samples: tuple[Sample, ...]
    own_share: float = 1.0

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> "Ensemble":
        lists = {key: tuple(record[key]) for key in ("names", "axes")}
        return cls(**{**record, **lists, "samples": tuple(map(Sample.of, record["samples"]))})

    @property
    def nominal(self) -> Sample:
        return self.samples[0]

    @property
    def solved(self) -> list[Sample]:
        """The samples over which means are taken."""
        return [s for s in self.samples[1:] if not s.failure] or [self.nominal]

    @property
    def failed(self) -> list[Sample]:
        return [s for s in self.samples if s.failure]

    @property
    def estimated(self) -> list[Sample]:
        return [s for s in self.solved if s.estimates]

    def errors(self, fraction: float = 0.95) -> list[Error]:
        """Return one for each goal. If no goal is estimated, that of the field stands in."""
        if not (estimated := self.estimated):
            solved = self.solved
            size = mean_of(solved, [s.size for s in solved])
            return [self._error(solved, [s.interpolation for s in solved], size, fraction, False)]
        errors = []
        for i, goals in enumerate(zip(*(s.estimates for s in estimated), strict=True)):
            size = mean_of(estimated, [abs(g.corrected) for g in goals])
            if len(estimated) < len(self.solved):
                size = mean_of(self.solved, [abs(s.values[i]) for s in self.solved])
            coarse = mean_of(estimated, [g.too_coarse for g in goals]) > _TOO_COARSE
            errors.append(self._error(estimated, [g.bound for g in goals], size, fraction, coarse))
        return errors

    def means(self) -> list[Mean]:
        """A sample that failed leaves the sampling bar infinite."""
        solved, estimated, means = self.solved, self.estimated, []
        for i, goals in enumerate(zip(*(s.estimates for s in estimated), strict=True)):
            values, bars = [s.values[i] for s in solved], [g.error_bar for g in goals]
            shifts = [g.corrected - g.value for g in goals]
            if len(estimated) == len(solved):
                sampling = self._margin(estimated, [g.corrected for g in goals])
            else:
                sampling = self._margin(solved, values)
                sampling += self._margin(estimated, shifts) + self._margin(estimated, bars)
            value = mean_of(solved, values)
            sampling = math.inf if self.failed else sampling
            corrected = value + mean_of(estimated, shifts)
            means.append(Mean(value, corrected, mean_of(estimated, bars), sampling))
        return means

    def _error(
        self, samples: list[Sample], errors: list[float], size: float, fraction: float, coarse: bool
    ) -> Error:
        high = float(quadrature.quantile(np.array(errors), weights_of(samples), fraction))
        return Error(size, mean_of(samples, errors), self._margin(samples, errors), high, coarse)

    def _margin(self, samples: list[Sample], values: list[float]) -> float:
        points = np.array([s.condition for s in samples])
        weights = weights_of(samples)
        return quadrature.margin(self.rule, points, weights, np.array(values), self.axes)


def weights_of(samples: Sequence[Sample]) -> Floats:
    weights = np.array([s.weight for s in samples])
    return weights / weights.sum() if weights.any() else np.full(len(samples), 1 / len(samples))


def mean_of(samples: Sequence[Sample], values: Sequence[float]) -> float:
    return float(weights_of(samples) @ np.array(values, float))
