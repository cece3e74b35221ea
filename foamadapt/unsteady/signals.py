"""What a goal's history comes to: its mean, its extremes and its frequency."""

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.runs.result import GoalHistory

_PERIODS = 3
_REGULAR = 0.05  # the most by which those periods may differ, as a fraction
_BAND = 0.25  # of the range: what a swing must cover on each side of the middle
_NOISE = 1e-7  # of the values


def summarise(name: str, times: Floats, values: Floats) -> GoalHistory:
    """Sum up the last three periods or, if the second half of the run has none, all of that."""
    late = times >= (times[0] + times[-1]) / 2
    rises = _rises(times[late], values[late])
    since, until, frequency = times[late][0], times[-1], None
    # A lopsided swing, such as the drag behind an off-centre body, repeats at every second rise.
    for stride in (1, 2):
        marks = rises[::-stride][: _PERIODS + 1][::-1]
        periods = np.diff(marks)
        if len(periods) == _PERIODS and np.ptp(periods) < _REGULAR * periods.mean():
            since, until, frequency = marks[0], marks[-1], float(1 / periods.mean())
            break
    window = np.concatenate([[since], times[(times > since) & (times < until)], [until]])
    seen = np.interp(window, times, values)
    mean = np.trapezoid(seen, window) / (until - since) if until > since else seen[0]
    return GoalHistory(
        name,
        float(values[-1]),
        corrected=None,
        error_bar=None,
        tolerance=None,
        too_coarse=False,
        mean=float(mean),
        minimum=float(seen.min()),
        maximum=float(seen.max()),
        frequency=frequency,
        since=float(since),
        until=float(until),
    )


def _rises(times: Floats, values: Floats) -> Floats:
    """Return the times at which whole swings go up through the middle of the range."""
    low, high = np.quantile(values, [0.02, 0.98])
    if high - low <= _NOISE * max(abs(low), abs(high)):
        return np.empty(0)
    height = (values - (low + high) / 2) / (high - low)
    outside = np.flatnonzero(np.abs(height) > _BAND)
    tops = outside[1:][np.diff(np.sign(height[outside])) > 0]
    crossings = np.flatnonzero((height[:-1] <= 0) & (height[1:] > 0))
    i = crossings[np.searchsorted(crossings, tops) - 1]
    return np.asarray(times[i] - height[i] * np.diff(times)[i] / np.diff(height)[i])
