"""The quantities of a compressible flow that goals weigh, with their gradients.

A force is the sum of the very fluxes that the residual has on its faces. Any other formula, even
one of the same order, would leave the adjoint rough at the wall (Hartmann, 2007).
"""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from foamadapt.errors import InputError
from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Details, Flow, Setup
from foamadapt.flow.compressible.properties import Model, UnsupportedError
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import Goal
from foamadapt.goals.quantities import (
    CellValue,
    DiffusiveFlux,
    FaceValue,
    Flux,
    Force,
    Quantity,
    Term,
    WallShear,
)
from foamadapt.mesh.forest import Mesh

_STEP = 1e-30  # imaginary, so that it cancels no digits


@dataclass(eq=False)
class Tangent:
    """A goal's value, and its derivatives by the cells' states and by the flow's `Details`."""

    value: float
    on_cells: Floats
    on_fluxes: Floats
    on_states: Floats

    def gradient(self, flow: Flow) -> Floats:
        """The flow must be linearised at the same state."""
        return self.on_cells + flow.pull_back(self.on_fluxes, self.on_states)


def check(setup: Setup, goal: Goal, mesh: Mesh) -> None:
    kinds, known = {c.patch.name: c.kind for c in setup.conditions}, [*setup.start, "rho", "Ma"]
    for term in goal.terms(mesh):
        if term.quantity.field not in ("", *known):
            raise UnsupportedError(f"--goal {goal.name}: the solved fields are {', '.join(known)}.")
        for name in (mesh.poly.patches[i].name for i in term.patches(mesh)):
            if name not in kinds:
                raise UnsupportedError(
                    f"--goal {goal.name}: patch '{name}' does not bound the flow."
                )
            if isinstance(term.quantity, WallShear | DiffusiveFlux) and kinds[name] != Kind.NO_SLIP:
                raise InputError(
                    f"--goal {goal.name}: nothing diffuses through patch '{name}'. Name a no-slip "
                    "wall, in a gas whose viscosity is above 0."
                )


def evaluate(goal: Goal, flow: Flow, states: Floats, details: Details) -> Tangent:
    parts = (vars(_tangent(term, flow, states, details)).values() for term in goal.terms(flow.mesh))
    return Tangent(*(reduce(add, same) for same in zip(*parts, strict=True)))


def _tangent(term: Term, flow: Flow, states: Floats, details: Details) -> Tangent:
    """A porous force is zero, since this solver takes no case with porous zones."""
    quantity, mesh, units = term.quantity, flow.mesh, flow.setup.units
    found = Tangent(0.0, np.zeros_like(states), *np.zeros((2, *details.fluxes.shape)))
    areas, momentum = mesh.geometry.face_areas[flow.boundary], flow.columns["U"]
    sizes = np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-300)
    normals, weights = areas @ flow.axes.T / sizes, term.weights_at(flow.boundary)

    match quantity:
        case CellValue():
            values, slopes = _field(quantity, flow, states[term.places])
            found.value = float(term.weights @ values)
            found.on_cells[term.places] = term.weights[:, None] * slopes
        case FaceValue():
            return _on_faces(quantity, flow, details, found, weights, normals / sizes)
        case Force():
            levers = weights[:, None] * quantity.lever(mesh.geometry.face_centres[flow.boundary])
            closed, pushes = flow.kinds <= Kind.NO_SLIP, np.vecdot(levers, areas)
            found.on_fluxes[closed, momentum] = units.pressure * levers[closed] @ flow.axes.T
            found.on_states[~closed, 0] = units.pressure * pushes[~closed]
            found.value = pushes @ (units.pressure * closed - quantity.p_ref)
        case Flux():
            found.on_fluxes[:, 0] = units.density * units.speed * weights
        case DiffusiveFlux(field="T"):
            # Of the energy that crosses a moving wall, the stress's work is no heat.
            scale, chosen = units.pressure * units.speed * weights[:, None], weights != 0
            found.on_fluxes[:, flow.columns["T"]] = -scale
            if flow.setup.gas.viscous_work:
                found.on_fluxes[chosen, momentum] = (scale * flow.given[:, momentum])[chosen]
        case DiffusiveFlux():
            axis = flow.axes[:, quantity.component]
            tangent = axis - normals * (normals @ axis)[:, None]
            found.on_fluxes[:, momentum] = -units.pressure * weights[:, None] * tangent
        case WallShear():
            forces = details.fluxes[:, momentum]
            along = forces - normals * np.vecdot(forces, normals)[:, None]
            along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-300)
            found.on_fluxes[:, momentum] = units.pressure * weights[:, None] * along / sizes
    found.value += np.vdot(found.on_fluxes, details.fluxes) + np.vdot(
        found.on_states, details.states
    )
    return found


def _on_faces(
    value: Quantity, flow: Flow, details: Details, found: Tangent, weights: Floats, per_area: Floats
) -> Tangent:
    """On a wall, given values are exact, and the pressure is that of the flux."""
    fixed = (flow.kinds == Kind.NO_SLIP)[:, None] & ~np.isnan(flow.given)
    values, slopes = _field(value, flow, np.where(fixed, flow.given, details.states))
    if value.field == "p":
        wall = flow.kinds == (Kind.SLIP if flow.setup.gas.model == Model.EULER else Kind.NO_SLIP)
        unit, momentum = flow.setup.units.pressure, flow.columns["U"]
        values[wall] = unit * (1 + np.vecdot(per_area, details.fluxes[:, momentum])[wall])
        found.on_fluxes[wall, momentum] = (unit * weights[:, None] * per_area)[wall]
        slopes[wall] = 0
    found.value, found.on_states = float(weights @ values), weights[:, None] * slopes * ~fixed
    return found


def _field(value: Quantity, flow: Flow, states: Floats) -> tuple[Floats, Floats]:
    name, component = value.field, value.component
    steps = 1j * _STEP * np.eye(flow.width)
    slopes = [flow.unpack(states + step)[name][:, component].imag / _STEP for step in steps]
    return flow.unpack(states)[name][:, component], np.stack(slopes, 1)
