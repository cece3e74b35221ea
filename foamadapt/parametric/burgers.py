"""Burgers' equation in one dimension, as an example of a solver that is not OpenFOAM.

    u_t + u u_x = nu u_xx,   u(0) = 1,   u(1) = -1

A step that starts at `shock` comes to rest there, as u = -tanh((x - shock) / (2 nu)). To run it:

    foamadapt.adapt(Burgers(), vary="shock=0.4..0.6", indicator="interpolation:u", tol="0.1%")
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_banded

from foamadapt.parametric.foreign import Grid

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Burgers:
    viscosity: float = 1e-3
    cells: int = 25

    def lines(self) -> list[Floats]:
        return [np.linspace(0, 1, self.cells + 1)]

    def solve(
        self, grid: Grid, condition: Mapping[str, float], start: Mapping[str, Floats] | None
    ) -> dict[str, Floats | float]:
        """March in time, since only the initial state fixes the shock's place. `start` cannot."""
        order = np.argsort(grid.centres[:, 0])
        x, widths = grid.centres[order, 0], grid.volumes[order]
        links = self.viscosity / np.diff(np.concatenate([[0], x, [1]]))
        u = np.clip(2 * (condition["shock"] - x) / widths, -1, 1)  # the step's mean in each cell
        step = self.viscosity
        for _ in range(100):
            change = _implicit_step(u, widths / step, links)
            u += change
            if np.abs(change).max() < 1e-6:
                cells = np.empty_like(u)
                cells[order] = u
                return {"u": cells, "thickness": float(widths @ (1 - u**2))}
            step = min(4 * step, 1)
        raise ArithmeticError("the shock does not converge")


def _implicit_step(u: Floats, inertia: Floats, links: Floats) -> Floats:
    """One linearised backward Euler step, with Roe's flux and central diffusion."""
    left, right = np.append(1, u), np.append(u, -1)
    from_left = left + right > 0
    flux = np.where(from_left, left, right) ** 2 / 2 - links * (right - left)
    by_left, by_right = left * from_left + links, right * ~from_left - links
    bands = np.array([by_right[:-1], inertia + by_left[1:] - by_right[:-1], -by_left[1:]])
    return np.asarray(solve_banded((1, 1), bands, -np.diff(flux), check_finite=False))
