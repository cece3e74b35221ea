"""NACA sections of four and five digits, extended until their thickness is zero."""

import re

import numpy as np
from numpy.polynomial import Polynomial

from foamadapt.errors import InputError
from foamadapt.mesh.airfoils.section import Section, splined

_THICKNESS = Polynomial([0, 0.2969, -0.1260, 0, -0.3516, 0, 0.2843, 0, -0.1015])  # in sqrt(x)
_END = min(map(complex, _THICKNESS.roots()), key=lambda root: abs(root - 1)).real
_KNOTS = 400  # on each side of the camber line's joint; the spline then misses by under 1e-10
# By the second and third digits: r, k1 and k2 / k1, for a design lift coefficient of 0.3.
_FIVE = {
    "10": (0.0580, 361.4, 0.0),
    "20": (0.1260, 51.64, 0.0),
    "30": (0.2025, 15.957, 0.0),
    "40": (0.2900, 6.643, 0.0),
    "50": (0.3910, 3.230, 0.0),
    "21": (0.1300, 51.99, 0.000764),
    "31": (0.2170, 15.793, 0.00677),
    "41": (0.3180, 6.520, 0.0303),
    "51": (0.4410, 3.191, 0.1355),
}


def section(digits: str) -> Section:
    if not re.fullmatch("[0-9]{4,5}", digits):
        raise InputError(
            "a NACA code has four or five digits. For another, give a coordinate file."
        )
    if digits.endswith("00"):
        raise InputError("its last two digits, the thickness in percent, must be 01 or more.")
    joint, front, back = _camber(digits)
    side = np.r_[
        np.linspace(0, joint**0.5, _KNOTS, endpoint=False),
        np.linspace(joint**0.5, _END, _KNOTS + 1),
    ]
    s = np.r_[-side[:0:-1], side]
    x = s**2
    height, slope = (np.where(x < joint, front.deriv(n)(x), back.deriv(n)(x)) for n in (0, 1))
    half = int(digits[-2:]) / 20 * np.sign(s) * _THICKNESS(np.abs(s))
    half[[0, -1]] = 0
    points = x + 1j * (height + half * np.exp(1j * np.arctan(slope)))
    return splined(s, points, [_KNOTS, 2 * _KNOTS, 3 * _KNOTS], [])


def _camber(digits: str) -> tuple[float, Polynomial, Polynomial]:
    """Return where the camber line's two polynomials meet, and the two."""
    x, first = Polynomial([0, 1]), int(digits[0])
    if len(digits) == 4:
        m, p = first / 100, int(digits[1]) / 10
        if m and not p:
            raise InputError("with camber, its second digit, the crest's place, must be 1 to 9.")
        p = p if m else 0.3
        return p, m - m * ((x - p) / p) ** 2, m - m * ((x - p) / (1 - p)) ** 2
    if digits[1:3] not in _FIVE:
        raise InputError(
            f"the second and third of five digits must be one of {', '.join(_FIVE)}. "
            "For another series, give a coordinate file."
        )
    r, k1, ratio = _FIVE[digits[1:3]]
    line, scale = r**3 * (1 - x) - ratio * (1 - r) ** 3 * x, first / 2 * k1 / 6
    return r, scale * ((x - r) ** 3 + line), scale * (ratio * (x - r) ** 3 + line)
