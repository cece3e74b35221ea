"""Exact solutions of the steady Navier-Stokes equations. Pressures are kinematic."""

from collections.abc import Callable, Iterator
from functools import partial
from math import cos, exp, hypot, pi, radians, sin, sqrt, tan
from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.integrate import OdeSolution, solve_ivp
from scipy.optimize import brentq

from .casefiles import (
    NO_SLIP,
    ZERO_GRADIENT,
    Problem,
    fixed_pressure,
    fixed_velocity,
    fixed_velocity_gradient,
    write_case,
)
from .meshes import DEPTH, Loop, PlaneMesh, annulus, block, circle, foam_list, triangles

CHANNEL = ("walls", "outlet", "walls", "inlet")


def kovasznay() -> Iterator[Problem]:
    """u = 1 - e^(kx) cos(2 pi y), v = k e^(kx) sin(2 pi y) / (2 pi), p = (1 - e^(2kx)) / 2."""
    reynolds, w = 40, 2 * pi
    k = reynolds / 2 - sqrt(reynolds**2 / 4 + w**2)
    # Not a whole period in y, nor symmetric, so that errors do not cancel in the integrals.
    x0, x1, y0, y1 = -0.5, 1.0, -0.3, 0.55
    corners = [(x0, y0), (x1, y0), (x1, y1), (x0, y1)]
    patches = ("sides", "outlet", "sides", "inlet")

    def pressure(x: float) -> float:
        return (1 - exp(2 * k * x)) / 2

    def build(make_mesh: Callable[[], PlaneMesh], folder: Path, convection: str = "linear") -> None:
        decay = f"exp({k}*pos().x())"
        even, odd = f"{decay}*cos({w}*pos().y())", f"{decay}*sin({w}*pos().y())"
        exact = fixed_velocity(f"1 - {even}", f"{k / w}*{odd}")
        outlet = fixed_velocity_gradient(f"{-k}*{even}", f"{k * k / w}*{odd}")
        write_case(
            folder,
            make_mesh(),
            1 / reynolds,
            {"inlet": exact, "sides": exact, "outlet": outlet},
            {"outlet": f"type fixedValue; value uniform {pressure(x1)};"},
            convection,
        )

    deficit = (exp(k * x1) - exp(k * x0)) / k * (sin(w * y1) - sin(w * y0)) / w
    truths = {
        "probe:Ux:0.23,0.11,0": 1 - exp(k * 0.23) * cos(w * 0.11),
        "mean:p:inlet": pressure(x0),
        "integral:Ux": DEPTH * ((x1 - x0) * (y1 - y0) - deficit),
    }
    source = "Kovasznay flow at Re 40, exact"
    hexahedra = partial(build, partial(block, corners, patches, (30, 18)))
    prisms = partial(build, partial(triangles, Loop(corners, patches, 0.08)))
    yield Problem("kovasznay-hex", hexahedra, truths, source)
    yield Problem("kovasznay-tri", prisms, truths, source)
    yield Problem("kovasznay-upwind-hex", partial(hexahedra, convection="upwind"), truths, source)


def taylor_couette() -> Iterator[Problem]:
    """The inner circle turns and the outer is at rest: the speed is b (1/r - r/outer^2)."""
    inner, outer, omega, nu = 0.5, 1.0, 2.0, 0.025
    b = omega * inner**2 * outer**2 / (outer**2 - inner**2)

    def build(make_mesh: Callable[[], PlaneMesh], folder: Path) -> None:
        turning = f"type rotatingWallVelocity; origin (0 0 0); axis (0 0 1); omega {omega};"
        write_case(folder, make_mesh(), nu, {"inner": turning, "outer": NO_SLIP}, {})

    x, y = 0.61, 0.27
    truths = {
        "moment:inner:0,0,1": -4 * pi * nu * b * DEPTH,
        f"probe:Uy:{x},{y},0": b * x * (1 / hypot(x, y) ** 2 - 1 / outer**2),
    }
    source = "Circular Couette flow, exact"
    loops = circle((0, 0), outer, "outer", 0.13), circle((0, 0), inner, "inner", 0.07)
    hexahedra = partial(build, partial(annulus, inner, outer, (10, 56)))
    yield Problem("couette-hex", hexahedra, truths, source)
    yield Problem("couette-tri", partial(build, partial(triangles, *loops)), truths, source)


def poiseuille() -> Iterator[Problem]:
    """u = 6 y (1 - y), given only as a list of face values that refinement must carry over."""
    length, nu = 4.0, 0.05
    corners = [(0, 0), (length, 0), (length, 1), (0, 1)]

    def build(make_mesh: Callable[[], PlaneMesh], folder: Path) -> None:
        mesh = make_mesh()
        values = [f"({6 * y * (1 - y)} 0 0)" for _, y in mesh.face_centres("inlet").tolist()]
        inlet = f"type fixedValue; value nonuniform List<vector> {foam_list(values)};"
        write_case(
            folder,
            mesh,
            nu,
            {"inlet": inlet, "outlet": ZERO_GRADIENT, "walls": NO_SLIP},
            {"outlet": "type fixedValue; value uniform 0;"},
        )

    drop = 12 * nu * length
    truths = {"pressure-drop:inlet:outlet": drop, "force:walls:1,0,0": drop * DEPTH}
    source = "Plane Poiseuille flow, exact"
    hexahedra = partial(build, partial(block, corners, CHANNEL, (40, 16)))
    prisms = partial(build, partial(triangles, Loop(corners, CHANNEL, 0.125)))
    yield Problem("poiseuille-hex", hexahedra, truths, source)
    yield Problem("poiseuille-tri", prisms, truths, source)


def _radial_profile(half_angle: float, nu: float) -> tuple[OdeSolution, float]:
    """Solve nu f'' + f^2 + 4 nu f + 2 c = 0 with f(0) = 1, f'(0) = 0 and f = 0 at the wall.

    Returns (f, f') as a function of the angle, and c.
    """

    def shoot(c: float) -> OdeSolution:
        return solve_ivp(
            lambda _, f: (f[1], -(f[0] ** 2 + 2 * c) / nu - 4 * f[0]),
            (0, half_angle),
            (1, 0),
            method="DOP853",
            rtol=1e-13,
            atol=1e-14,
            dense_output=True,
        ).sol

    c = brentq(lambda c: shoot(c)(half_angle)[0], -0.5, 0.1, xtol=1e-14)
    return shoot(c), c


def _even_expression(polynomial: Polynomial, x: float) -> str:
    """An even polynomial in y/x at a given x, kept short: OpenFOAM reads 1024 characters."""
    *lower, text = (f"{a / x ** (2 * i):.13g}" for i, a in enumerate(polynomial.coef[::2]))
    for coefficient in reversed(lower):
        text = f"{coefficient}+sqr(pos().y())*({text})"
    return text


def jeffery_hamel() -> Iterator[Problem]:
    """A plane diffuser: the radial speed is f(angle) / r and p = (2 nu f + c) / r^2."""
    half_angle, nu, x0, x1 = radians(15), 0.0125, 1.0, 3.0
    slope = tan(half_angle)
    corners = [(x0, -slope * x0), (x1, -slope * x1), (x1, slope * x1), (x0, slope * x0)]
    profile, c = _radial_profile(half_angle, nu)

    # With t = y/x the fields are u = g(t) / x, v = t g(t) / x and p = q(t) / x^2. Boundary
    # conditions need them as expressions, and polynomials of this degree are good to 1e-10.
    def fit(scale: float, offset: float) -> Polynomial:
        series = Chebyshev.interpolate(
            lambda t: (scale * profile(np.arctan(abs(t)))[0] + offset) / (1 + t**2),
            deg=24,
            domain=(-slope, slope),
        )
        series.coef[1::2] = 0
        return series.convert(kind=Polynomial)

    g, q, t = fit(1, 0), fit(2 * nu, c), Polynomial([0, 1])

    def build(make_mesh: Callable[[], PlaneMesh], folder: Path) -> None:
        u = _even_expression(g / x0, x0)
        du_dx = _even_expression(-(t * g).deriv() / x1**2, x1)
        dv_dx_over_y = _even_expression(-(2 * g + t * g.deriv()) / x1**3, x1)
        inlet = fixed_velocity(u, f"pos().y()/{x0}*({u})")
        outlet = fixed_velocity_gradient(du_dx, f"pos().y()*({dv_dx_over_y})")
        write_case(
            folder,
            make_mesh(),
            nu,
            {"inlet": inlet, "outlet": outlet, "walls": NO_SLIP},
            {"outlet": fixed_pressure(_even_expression(q / x1**2, x1))},
        )

    # Both the pressure and the shear on the walls fall as 1/r^2; this is its integral over both.
    wall_integral = 2 * DEPTH * cos(half_angle) * (1 / x0 - 1 / x1)
    wall_flux = nu * float(profile(half_angle)[1]) * cos(half_angle) * wall_integral
    # The pressure drop is not a goal here. simpleFoam makes no non-orthogonal correction on a
    # boundary, which leaves an error in the inlet cells' pressure that refinement does not remove:
    # the drop is off by 1.7%, 3.3% and 4.0% on 648, 2,592 and 10,368 hexahedra.
    truths = {
        "probe:p:1.4,0.09,0": float(q(0.09 / 1.4)) / 1.4**2,
        "wall-flux:Ux:walls": wall_flux,
        "force:walls:1,0,0": -c * sin(half_angle) * wall_integral - wall_flux,
        "probe:Ux:2.1,0.17,0": float(g(0.17 / 2.1)) / 2.1,
    }
    source = "Jeffery-Hamel flow, from its ordinary differential equation"
    hexahedra = partial(build, partial(block, corners, CHANNEL, (36, 18)))
    outline = Loop(corners, CHANNEL, 0.15)
    prisms = partial(build, partial(triangles, outline, cell_size=lambda x, _: 0.045 * x))
    yield Problem("jeffery-hamel-hex", hexahedra, truths, source)
    yield Problem("jeffery-hamel-tri", prisms, truths, source)
