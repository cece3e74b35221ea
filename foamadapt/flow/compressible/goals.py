"""Goals of a compressible flow, with their gradients.

A force is the sum of the very fluxes that the residual has on its faces. Any other formula, even
one of the same order, would leave the adjoint rough at the wall (Hartmann, 2007).
"""

from dataclasses import dataclass

import numpy as np

from foamadapt.errors import InputError
from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Details, Flow, Setup
from foamadapt.flow.compressible.properties import Model, UnsupportedError
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.goals import wall_point
from foamadapt.goals.coefficients import reference_density
from foamadapt.goals.goals import Goal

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


def check(case: Case, setup: Setup, goal: Goal) -> None:
    entries, kinds = goal.entries, {c.patch.name: c.kind for c in setup.conditions}
    known = [*setup.start, "rho", "Ma"]
    if entries.get("field", "p") not in known:
        raise UnsupportedError(f"--goal {goal.name}: the solved fields are {', '.join(known)}.")
    for i in (*entries.get("patches", ()), *entries.get("minus", ())):
        name = case.mesh.patches[i].name
        if name not in kinds:
            raise UnsupportedError(f"--goal {goal.name}: patch '{name}' does not bound the flow.")
        if entries["type"] in ("shear", "wallFlux") and kinds[name] != Kind.NO_SLIP:
            raise InputError(
                f"--goal {goal.name}: nothing diffuses through patch '{name}'. Name a no-slip "
                "wall, in a gas whose viscosity is above 0."
            )
    reference_density(case, goal.name, entries)


def evaluate(case: Case, goal: Goal, flow: Flow, states: Floats, details: Details) -> Tangent:
    entries, mesh, units = goal.entries, flow.mesh, flow.setup.units
    found = Tangent(0.0, np.zeros_like(states), *np.zeros((2, *details.fluxes.shape)))
    areas, momentum = mesh.geometry.face_areas[flow.boundary], flow.columns["U"]
    sizes = np.linalg.norm(areas, axis=1)
    normals = areas @ flow.axes.T / np.maximum(sizes, 1e-300)[:, None]
    chosen = _on(flow, entries.get("patches", ()))
    along = (
        details.fluxes[:, momentum]
        - normals * np.vecdot(details.fluxes[:, momentum], normals)[:, None]
    )

    match entries["type"]:
        case "load":
            arms = mesh.geometry.face_centres[flow.boundary] - entries.get("origin", 0)
            levers = entries.get("direction", 0) + np.cross(entries.get("axis", np.zeros(3)), arms)
            density = reference_density(case, goal.name, entries)
            levers *= chosen[:, None] * entries.get("scale", 1) / density
            closed, pushes = flow.kinds <= Kind.NO_SLIP, np.vecdot(levers, areas)
            found.on_fluxes[closed, momentum] = units.pressure * levers[closed] @ flow.axes.T
            found.on_states[~closed, 0] = units.pressure * pushes[~closed]
            found.value = pushes @ (units.pressure * closed - entries.get("pRef", 0) * density)
        case "flowRate":
            found.on_fluxes[chosen, 0] = units.density * units.speed
        case "wallFlux" if entries["field"] == "T":
            # Of the energy that crosses a moving wall, the stress's work is no heat.
            scale = units.pressure * units.speed
            found.on_fluxes[chosen, flow.columns["T"]] = -scale
            if flow.setup.gas.viscous_work:
                found.on_fluxes[chosen, momentum] = scale * flow.given[chosen, momentum]
        case "wallFlux":
            axis = flow.axes[:, entries["component"]]
            tangent = axis - normals * (normals @ axis)[:, None]
            found.on_fluxes[chosen, momentum] = -units.pressure * tangent[chosen]
        case "shear":
            assert goal.point is not None
            faces, weights = wall_point.weights(mesh, entries["patches"], goal.point)
            rows = np.searchsorted(flow.boundary, faces)
            lengths = np.maximum(np.linalg.norm(along[rows], axis=1), 1e-300) * sizes[rows]
            found.on_fluxes[rows, momentum] = (
                along[rows] * (units.pressure * weights / lengths)[:, None]
            )
        case "patchMean":
            weights = np.zeros(len(sizes))
            for sign, side in ((1, chosen), (-1, _on(flow, entries.get("minus", ())))):
                weights[side] += sign * sizes[side] / sizes[side].sum()
            per_area = normals / np.maximum(sizes, 1e-300)[:, None]
            return _mean(goal, flow, details, found, weights, per_area)
        case _:
            cells, weights = goal.weights(mesh)
            values, slopes = _field(goal, flow, states[cells])
            found.value, found.on_cells[cells] = float(weights @ values), weights[:, None] * slopes
    found.value += np.vdot(found.on_fluxes, details.fluxes) + np.vdot(
        found.on_states, details.states
    )
    return found


def _mean(
    goal: Goal, flow: Flow, details: Details, found: Tangent, weights: Floats, per_area: Floats
) -> Tangent:
    """On a wall, given values are exact, and the pressure is that of the flux."""
    fixed = (flow.kinds == Kind.NO_SLIP)[:, None] & ~np.isnan(flow.given)
    values, slopes = _field(goal, flow, np.where(fixed, flow.given, details.states))
    if goal.entries["field"] == "p":
        wall = flow.kinds == (Kind.SLIP if flow.setup.gas.model == Model.EULER else Kind.NO_SLIP)
        unit, momentum = flow.setup.units.pressure, flow.columns["U"]
        values[wall] = unit * (1 + np.vecdot(per_area, details.fluxes[:, momentum])[wall])
        found.on_fluxes[wall, momentum] = (unit * weights[:, None] * per_area)[wall]
        slopes[wall] = 0
    found.value, found.on_states = float(weights @ values), weights[:, None] * slopes * ~fixed
    return found


def _field(goal: Goal, flow: Flow, states: Floats) -> tuple[Floats, Floats]:
    name, component = goal.entries["field"], goal.entries["component"]
    steps = 1j * _STEP * np.eye(flow.width)
    slopes = [flow.unpack(states + step)[name][:, component].imag / _STEP for step in steps]
    return flow.unpack(states)[name][:, component], np.stack(slopes, 1)


def _on(flow: Flow, patches: list[int]) -> Flags:
    chosen = np.zeros(len(flow.mesh.poly.owner), bool)
    for i in patches:
        chosen[flow.mesh.poly.patches[i].faces] = True
    return chosen[flow.boundary]
