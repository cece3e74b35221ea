"""Hunter's problems in 1D, by second-order finite volumes: u_t + c u u_x - nu u_xx = f."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_banded

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import forest, lattice
from foamadapt.mesh.transfer import Transfer

STEP, END, AVERAGED = 0.02, 20.0, 10.0
_STEPS, _SEGMENT = round(END / STEP), 50


@dataclass(frozen=True)
class Line:
    """A Jacobian is tridiagonal, and is kept as the rows (3, cells) that `solve_banded` takes."""

    cells: int
    length: float
    ends: tuple[float, float]
    convection: float
    nu: float
    source: Callable[[Floats, float], Floats]

    @property
    def width(self) -> float:
        return self.length / self.cells

    @cached_property
    def x(self) -> Floats:
        return (np.arange(self.cells) + 0.5) * self.width

    def finer(self, factor: int) -> "Line":
        return Line(
            factor * self.cells, self.length, self.ends, self.convection, self.nu, self.source
        )

    def residual(self, u: Floats, time: float = 0) -> Floats:
        wide = self._with_ghosts(u)
        faces = (wide[1:] + wide[:-1]) / 2
        flux = self.convection * faces**2 / 2 - self.nu * np.diff(wide) / self.width
        return np.diff(flux) - self.width * self.source(self.x, time)

    def jacobian(self, u: Floats) -> Floats:
        wide = self._with_ghosts(u)
        carried, spread = self.convection * (wide[1:] + wide[:-1]) / 4, self.nu / self.width
        by_left, by_right = carried + spread, carried - spread
        diagonal = by_left[1:] - by_right[:-1]
        diagonal[[0, -1]] += by_left[0], -by_right[-1]
        return np.array([np.append(0, by_right[1:-1]), diagonal, np.append(-by_left[1:-1], 0)])

    def steady(self) -> Floats:
        u = np.interp(self.x, [0, self.length], self.ends)
        for _ in range(12):
            u -= solve(self.jacobian(u), self.residual(u))
        return u

    def _with_ghosts(self, u: Floats) -> Floats:
        return np.concatenate([[2 * self.ends[0] - u[0]], u, [2 * self.ends[1] - u[-1]]])


def poisson(cells: int) -> Line:
    return Line(cells, 1, (0, 0), 0, 1, lambda x, _: -8 * np.pi**2 * np.cos(4 * np.pi * x))


def burgers(cells: int) -> Line:
    ends = 0.5, 0.5 + np.sin(5)
    return Line(cells, 5, ends, 1, 1, lambda x, _: (0.5 + np.sin(x)) * np.cos(x) + np.sin(x))


def unsteady(cells: int) -> Line:
    """Its solution is sin²(pi t) sin(pi x)."""

    def source(x: Floats, t: float) -> Floats:
        size, wave = np.sin(np.pi * t) ** 2, np.sin(np.pi * x)
        rates = np.sin(2 * np.pi * t) + size**2 * np.cos(np.pi * x) + 0.01 * np.pi * size
        return np.pi * wave * rates

    return Line(cells, 1, (0, 0), 1, 0.01, source)


def solve(bands: Floats, right: Floats) -> Floats:
    return solve_banded((1, 1), bands, right, check_finite=False)


def transposed(bands: Floats) -> Floats:
    return np.array([np.roll(bands[2], 1), bands[1], np.roll(bands[0], -1)])


def times(bands: Floats, x: Floats) -> Floats:
    return bands[1] * x + np.roll(bands[0] * x, -1) + np.roll(bands[2] * x, 1)


def prolong(u: Floats, factor: int) -> Floats:
    """Linearly, along the last axis."""
    offsets = (np.arange(factor) + 0.5) / factor - 0.5
    found = u[..., None] + np.gradient(u, axis=-1)[..., None] * offsets
    return found.reshape(*u.shape[:-1], -1)


class LinePair:
    """As much of a `TwoLevel` problem as the plain approximations use, for J = ∫ u."""

    def __init__(self, line: Line) -> None:
        self.mesh = forest.plant(
            lattice.box([np.linspace(0, line.length, line.cells + 1)]), curved=False
        )
        u, self._fine = line.steady(), line.finer(2)
        self.transfer, self.prolonged = Transfer(self.mesh, *self.mesh.refine()), self
        self._order = np.argsort(np.argsort(self.transfer.fine.geometry.centres[:, 0]))
        self.values = np.array([line.width * u.sum()])
        self.adjoints = solve(transposed(line.jacobian(u)), np.full(len(u), line.width))[
            None, :, None
        ]
        self._u = prolong(u, 2)
        self._bands = self._fine.jacobian(self._u)
        self.residual = self._fine.residual(self._u)[self._order, None]

    def prolong(self, adjoints: Floats) -> Floats:
        return self.transfer.prolong(adjoints[0])[None]

    def corrected(self, adjoints: Floats) -> Floats:
        return np.array([self._fine.width * self._u.sum() - np.vdot(adjoints, self.residual)])

    def fine_adjoints(self, start: Floats | None = None, steps: int = 0) -> Floats:
        if start is None:
            right = np.full(len(self._u), self._fine.width)
            return solve(transposed(self._bands), right)[None, self._order, None]
        for _ in range(steps):  # damped Jacobi
            start = (
                start - 2 / 3 * self.adjoint_residuals(start) / self._bands[1, self._order, None]
            )
        return start

    def adjoint_residuals(self, adjoints: Floats) -> Floats:
        in_line = adjoints[0, np.argsort(self._order), 0]
        return (times(transposed(self._bands), in_line) - self._fine.width)[None, self._order, None]

    def newton_step(self) -> Floats:
        return -solve(self._bands, self._fine.residual(self._u))[self._order, None]


def step_residual(line: Line, old: Floats, new: Floats, step: int) -> Floats:
    """Crank and Nicolson's, for the step that ends at number `step`."""
    both = line.residual(old, (step - 1) * STEP) + line.residual(new, step * STEP)
    return line.width * (new - old) / STEP + both / 2


def march(line: Line, u: Floats, first: int, last: int) -> list[Floats]:
    """Return the solutions from step `first`, which is `u`, to step `last`."""
    found = [u]
    for step in range(first + 1, last + 1):
        for _ in range(3):
            u = u - solve(_step_jacobian(line, u, 1), step_residual(line, found[-1], u, step))
        found.append(u)
    return found


def weights(line: Line, step: int) -> Floats:
    """The goal is the mean over the later times of ∫ sin(pi x) u, which is 0.25."""
    late = step > _STEPS - round(AVERAGED / STEP)
    return late * STEP / AVERAGED * line.width * np.sin(np.pi * line.x)


def forwards(line: Line) -> tuple[float, list[Floats]]:
    """Return the goal, and a checkpoint for each segment of steps."""
    goal, checkpoints = 0.0, [np.zeros(line.cells)]
    for first in range(0, _STEPS, _SEGMENT):
        found = march(line, checkpoints[-1], first, first + _SEGMENT)
        goal += sum(weights(line, first + i) @ u for i, u in enumerate(found) if i)
        checkpoints.append(found[-1])
    return goal, checkpoints[:-1]


def backwards(
    line: Line, checkpoints: list[Floats], factor: int
) -> Iterator[tuple[Floats, Floats, Floats, float]]:
    """Run the adjoint on a mesh that is finer by a `factor`, about the carried solution.

    Yield from the last step: the coarse solution, the adjoint, the residual and the goal's share.
    """
    fine = line.finer(factor)
    adjoint = np.zeros(fine.cells)
    for number, start in reversed(list(enumerate(checkpoints))):
        first = number * _SEGMENT
        own = march(line, start, first, first + _SEGMENT)
        carried = prolong(np.array(own), factor)
        for i in range(_SEGMENT, 0, -1):
            u, weight = carried[i], weights(fine, first + i)
            right = weight - times(transposed(_step_jacobian(fine, u, -1)), adjoint)
            adjoint = solve(transposed(_step_jacobian(fine, u, 1)), right)
            yield own[i], adjoint, step_residual(fine, carried[i - 1], u, first + i), weight @ u


def _step_jacobian(line: Line, u: Floats, sign: int) -> Floats:
    """By the new solution (1), or by the old (-1)."""
    bands = line.jacobian(u) / 2
    bands[1] += sign * line.width / STEP
    return bands
