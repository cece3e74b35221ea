"""Tolerances that are valid, but probably not what was meant."""

import logging
from collections.abc import Sequence

from foamadapt.analysis.cycle import Cycle
from foamadapt.runs.settings import Settings

_LIKE_PER_CENT = (0.5, 10)  # absolute tolerances that look like per cent, whatever the goal
_LEAST_PER_CENT, _LOOSE = 0.01, 0.1  # others do, if they are such a fraction of the goal

log = logging.getLogger("foamadapt")


class Hints:
    """Logs each hint when it first holds."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._logged = settings, set[str]()

    def after(self, cycles: Sequence[Cycle]) -> list[str]:
        """Return the hints that hold after some cycles, or before the first."""
        sizes = _sizes(cycles[-1]) if cycles else []
        hints = []
        for i, text in enumerate(self._settings.tol):
            size, error = sizes[i] if i < len(sizes) else (None, 0.0)
            if not text.endswith("%"):
                loose = size is not None and float(text) >= max(_LEAST_PER_CENT, _LOOSE * size)
                if loose or _LIKE_PER_CENT[0] <= float(text) <= _LIKE_PER_CENT[1]:
                    hints.append(
                        f"--tol {text} is an absolute tolerance, in the goal's own units. If you "
                        f"mean {text} per cent, write {text}%."
                    )
            elif size is not None and 0 < error >= size and self._settings.goal:
                hints.append(
                    f"{self._settings.goal[i]} cannot be told from zero on this mesh. If it is "
                    f"zero or nearly so, no mesh meets --tol {text} of it: give an absolute "
                    "tolerance in its own units, such as --tol 1e-4."
                )
        hints = list(dict.fromkeys(hints))
        for hint in (hint for hint in hints if hint not in self._logged):
            log.warning(hint)
        self._logged.update(hints)
        return hints


def _sizes(last: Cycle) -> list[tuple[float, float]]:
    """Return the magnitude that each relative tolerance refers to, and its mesh error."""
    if last.ensemble:
        return [(error.size, error.mean) for error in last.ensemble.errors()]
    return [(abs(goal.corrected), goal.bound) for goal in last.estimates]
