"""Newton's method with pseudo-time steps. Each backend passes in its own step control."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite
from typing import Protocol

from foamadapt.flow.status import status
from foamadapt.foam.polymesh import Floats

_PROGRESS = 0.8  # a fall of the residual that renews the patience


@dataclass(frozen=True, eq=False)
class Point:
    """A state, its residual, and the norm of that."""

    state: Floats
    residual: Floats
    size: float


class StepControl(Protocol):
    """Linearises a backend's equations, and steers the CFL number of their pseudo-time term."""

    def evaluate(self, state: Floats) -> Point: ...

    def direction(self, now: Point) -> Floats | None:
        """Return the Newton step, or None if the linear solver failed."""

    def advance(self, now: Point, change: Floats | None) -> Point:
        """Take all, part or none of the step, and set the next CFL number."""

    @property
    def gave_up(self) -> bool: ...


def steps(control: StepControl, start: Floats) -> Iterator[Point]:
    """Yield the start, and then each step. The equations are left at what is yielded."""
    yield (now := control.evaluate(start))
    while isfinite(now.size) and not control.gave_up:
        yield (now := control.advance(now, control.direction(now)))


def reach(
    control: StepControl, start: Floats, target: float, most_steps: int, patience: float = inf
) -> tuple[Point, int]:
    """Return the first point at the `target`, or else the best, and the number of steps taken.

    It stops early after `patience` steps with no progress.
    """
    best, mark, marked = None, inf, 0
    for step, now in enumerate(steps(control, start)):
        status.debug(f"Newton, step {step}, residual {now.size:.1e}")
        best = now if best is None or now.size < best.size else best
        if step and now.size < _PROGRESS * mark:
            mark, marked = now.size, step
        if now.size <= target or step >= min(marked + patience, most_steps):
            break
    assert best is not None
    return best, step
