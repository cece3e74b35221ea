"""Answers from series, integrals and fundamental solutions."""

from math import pi

import numpy as np
from scipy.integrate import quad
from scipy.special import k0e


def bearing_load(radius: float, offset: float, count: int = 120) -> float:
    """The force along y on a shaft at (offset, 0) in a unit circle, per depth and viscosity.

    The flow is creeping, and the shaft's surface has unit speed anticlockwise. Stokeslets inside
    the shaft and outside the circle are fitted to both walls, and the inner ones sum to the force.
    """
    ring, dense = (np.exp(2j * pi * np.arange(n) / n) for n in (count, 3 * count))
    poles = np.concatenate([offset + 0.7 * radius * ring, 1.4 * ring])
    arms = np.concatenate([offset + radius * dense, dense])[:, None] - poles
    along = np.array([arms.real, arms.imag]) / abs(arms)
    stokeslets = along[:, None] * along - np.eye(2)[..., None, None] * np.log(abs(arms))
    speeds = np.concatenate([1j * dense, 0 * dense])
    matrix = np.block([list(row) for row in stokeslets]) / (4 * pi)
    forces = np.linalg.lstsq(matrix, np.concatenate([speeds.real, speeds.imag]), rcond=1e-12)[0]
    return -float(forces.reshape(2, 2, count)[1, 0].sum())


def cooled_block_mean(half_sizes: tuple[float, float, float], terms: int = 100) -> float:
    """The mean T of a block with cold sides, and a unit source and diffusivity."""
    waves = pi * (np.arange(terms) + 0.5)
    decay = sum(np.ix_(*((waves / size) ** 2 for size in half_sizes)))
    return float((np.einsum("i,j,k", *[2 / waves**2] * 3) / decay).sum())


def chip_mean(side: float, thickness: float, terms: int = 1500) -> float:
    """The mean T of a square with unit gradient, in the corner of a unit plate with a cold base."""
    waves = pi * np.arange(terms)
    weights = np.where(waves > 0, 2, 1) * side * np.sinc(waves * side / pi) ** 2
    both = np.maximum(np.hypot(*np.ix_(waves, waves)), 1e-9)
    return float(weights @ (np.tanh(both * thickness) / both) @ weights)


def strip_mean(peclet: float) -> float:
    """The mean T of a unit strip with unit gradient, in a wall along a uniform stream."""

    def both_ways(gap: float) -> float:
        return (1 - gap) * k0e(peclet * gap / 2) * (1 + np.exp(-peclet * gap))

    return quad(both_ways, 0, 1, points=[1 / peclet], limit=200)[0] / pi


def enclosed_sphere_drag(ratio: float) -> float:
    """The drag over Stokes's, at the centre of a spherical vessel of 1 / `ratio` times the size."""
    return (1 - ratio**5) / (1 - 9 / 4 * ratio + 5 / 2 * ratio**3 - 9 / 4 * ratio**5 + ratio**6)
