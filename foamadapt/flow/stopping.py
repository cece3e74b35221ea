"""When the case's own solver has done enough, before its residuals meet their limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf, log
from typing import TypeAlias

import numpy as np
from scipy.sparse.csgraph import dijkstra

from foamadapt.foam.polymesh import Floats
from foamadapt.foam.solver import RESIDUAL, Checkpoint
from foamadapt.mesh.forest import Mesh

Tolerance: TypeAlias = Callable[[int, float], float]
"""Gives the absolute tolerance of a goal, from its number and its value."""

_SETTLED = 1e-3  # the residual of every equation, below which a goal's course means something
_WINDOW = 5  # checkpoints, which span about the last third of a run
_OF_TOLERANCE, _OF_VALUE = 0.1, 1e-4  # what a goal may still move, with a tolerance or with none
_IN_THE_BAR = 0.4  # of that, if the bound itself enters the bar, which takes it up to six times
_SLOWING = 0.7  # a drift's late rate over its early one
_HORIZON = 2  # times the run so far, for which a slowing drift is taken to last
_LONG_HORIZON = 5000  # iterations, for any other
_DIFFUSION = 0.04  # iterations over the square of the cells from end to end

_NEAR = 1e-4  # the residual from which Newton's method leads to the solver's own solution
_HAND_OVER_WORK = 200_000  # iterations times cells that take as long as a start of the solver
_HAND_OVER_ITERATIONS = 30  # that take as long as Newton's further steps and their confirmation


def slowest(mesh: Mesh) -> float:
    """Return the iterations that diffusion may need to cross a mesh.

    After a good start such an error hardly shows in the residuals, or over a short run.
    """
    far, across = 0, 0.0
    for _ in range(2):  # the cell that is farthest from any other is at one end of the mesh
        steps = np.nan_to_num(dijkstra(mesh.adjacency, indices=[far], unweighted=True)[0], posinf=0)
        far, across = int(steps.argmax()), steps.max()
    return float(min(_DIFFUSION * across**2, _LONG_HORIZON))


def remaining(iterations: Sequence[int], values: Floats, least: float = 0) -> float:
    """Bound what a goal lacks of its converged value, from its last few samples.

    Aitken's rule would trust the rate at which a fast error dies, and miss a slow one under it. So
    the last drift is carried on undiminished, and very far unless it is clearly slowing. It lasts
    for at `least` so many iterations.
    """
    middle = len(values) // 2
    early = (values[middle] - values[0]) / (iterations[middle] - iterations[0])
    late = (values[-1] - values[middle]) / (iterations[-1] - iterations[middle])
    horizon, changes = max(_HORIZON * iterations[-1], least), np.diff(values)
    if not ((changes >= 0).all() or (changes <= 0).all()):  # it swings, or has just turned
        return float(max(abs(late) * horizon, 3 * np.ptp(values)))
    if abs(late) > _SLOWING * abs(early):
        horizon = max(horizon, _LONG_HORIZON)
    return float(abs(late) * horizon)


@dataclass(eq=False)
class GoalsAtRest:
    """Ends a solve when no goal can still move by much. `sample` gives the goals at a checkpoint.

    Unless the iteration error is `measured` afterwards by an adjoint, the residual must be falling:
    a cycle whose period divides the samples' spacing looks like rest.
    """

    sample: Callable[[Checkpoint], Sequence[float]]
    tolerance: Tolerance | None
    measured: bool
    horizon: float = 0  # the fewest iterations for which a drift is taken to last
    _seen: list[tuple[int, float, Sequence[float]]] = field(default_factory=list, init=False)
    rests: Floats | None = field(default=None, init=False)  # the bounds that ended the solve

    def __call__(self, now: Checkpoint) -> bool:
        if not now.residual <= _SETTLED:
            self._seen.clear()
            return False
        self._seen.append((now.iteration, now.residual, self.sample(now)))
        if len(self._seen) < _WINDOW:
            return False
        iterations, residuals, samples = zip(*self._seen[-_WINDOW:], strict=True)
        rests = np.array(
            [remaining(iterations, one, self.horizon) for one in np.transpose(samples)]
        )
        credible = self.measured or residuals[-1] < _SLOWING * residuals[0]
        if credible and self.allows(rests, samples[-1]) and now.all_below(_SETTLED):
            self.rests = rests
        return self.rests is not None

    def after_convergence(self, iteration: int, values: Sequence[float]) -> Floats | None:
        """Bound how far the goals would move in half as many iterations again, if that is little.

        It is for a solve whose residuals met their limits, and which ended with these `values`.
        """
        earlier = [x for x in self._seen if x[0] < iteration][-2:]
        if len(earlier) < 2:
            return None
        spread = np.ptp([*(x[2] for x in earlier), values], axis=0)
        rests = np.asarray(
            spread * max(max(iteration / 2, self.horizon) / (iteration - earlier[0][0]), 1)
        )
        return rests if self.allows(rests, values) else None

    def allows(self, rests: Floats, values: Sequence[float]) -> bool:
        allowed = [
            _OF_TOLERANCE * self.tolerance(i, x) if self.tolerance else _OF_VALUE * abs(x)
            for i, x in enumerate(values)
        ]
        return bool((rests <= np.multiply(allowed, 1 if self.measured else _IN_THE_BAR)).all())


@dataclass(eq=False)
class NewtonIsQuicker:
    """Ends a solve that is converging steadily, but too slowly.

    Newton's method also finds steady flows that are unstable. A solver that is leaving one has a
    residual that turns or levels off, so it keeps the solve.
    """

    cells: int
    _seen: list[Checkpoint] = field(default_factory=list, init=False)

    def __call__(self, now: Checkpoint) -> bool:
        lowest = min((before.residual for before in self._seen), default=inf)
        self._seen.append(now)
        if len(self._seen) < _WINDOW or not 0 < now.residual <= min(_NEAR, lowest):
            return False
        first = self._seen[-_WINDOW]
        if not now.residual < _SLOWING * first.residual:
            return False
        rate = log(first.residual / now.residual) / (now.iteration - first.iteration)
        to_go = log(now.residual / RESIDUAL) / rate
        worth = to_go > _HAND_OVER_ITERATIONS + _HAND_OVER_WORK / self.cells
        return worth and now.all_below(_SETTLED)
