"""Where a uniform inlet velocity meets a no-slip wall, the mass flow has no limit.

The pressure at such a corner grows as mu U / r (Taylor's scraping flow), and the density with it.
So each halving of the cells there lets the same amount more in.
"""

import numpy as np

from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Flow
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.geometry import side_by_side

_GAIN = np.log(2) * np.pi / (np.pi**2 / 4 - 1)  # of the integral of p / (mu U), at a right angle


def mass_gained(flow: Flow, states: Floats) -> Floats:
    """Return what more enters through each of `flow.boundary` with a halving, in solver units."""
    mesh, setup, gained = flow.mesh, flow.setup, np.zeros(len(flow.boundary))
    plugs = [
        c.patch.name
        for c in setup.conditions
        if c.kind == Kind.OPEN and "U" in c.given and "p" not in c.given
        if np.ptp(np.linalg.norm(c.given["U"], axis=1)) < 1e-6 * np.abs(c.given["U"]).max()
    ]
    if not plugs or not (flow.kinds == Kind.NO_SLIP).any():
        return gained
    poly, units = mesh.poly, setup.units
    a, b = side_by_side(poly, flow.boundary)
    meet = np.isin(flow.boundary[a], poly.faces_of(plugs)) & (flow.kinds[b] == Kind.NO_SLIP)
    for inlet, wall in zip(a[meet], b[meet], strict=True):
        faces = flow.boundary[[inlet, wall]]
        edge = np.intersect1d(poly.face_points(faces[:1])[1], poly.face_points(faces[1:])[1])
        area, u = mesh.geometry.face_areas[faces[0]] @ flow.axes.T, flow.columns["U"]
        speed = max(-flow.given[inlet, u] @ area / np.linalg.norm(area), 0)
        jump = np.linalg.norm(flow.given[inlet, u] - flow.given[wall, u])
        t = states[poly.owner[faces[0]], flow.columns["T"].start]
        mu = setup.gas.viscosity(t * units.temperature) / (units.density * units.speed)
        length = np.linalg.norm(np.ptp(poly.points[edge], axis=0))
        gained[inlet] += _GAIN * mu * jump * speed * length / t
    return gained


def sources(flow: Flow, states: Floats, gained: Floats) -> Floats:
    """Return what that mass brings into each cell (cells, equations)."""
    rows = np.flatnonzero(gained)
    cells, found = flow.mesh.poly.owner[flow.boundary[rows]], np.zeros_like(states)
    entering = np.where(np.isnan(flow.given[rows]), states[cells], flow.given[rows])
    t = flow.columns["T"].start
    carried = flow.conserved(entering) * (entering[:, t] / entering[:, 0])[:, None]
    carried[:, t] += entering[:, t]  # the enthalpy
    np.add.at(found, cells, gained[rows, None] * carried)
    return found
