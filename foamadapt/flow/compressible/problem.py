"""A compressible case and its goals, ready to be solved on any mesh of its forest."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError
from foamadapt.flow.compressible import conditions, corners, goals, grid, limits, newton, properties
from foamadapt.flow.compressible.conditions import Kind
from foamadapt.flow.compressible.flow import Flow, Setup
from foamadapt.flow.compressible.goals import Tangent
from foamadapt.flow.compressible.limits import Limit
from foamadapt.flow.compressible.properties import Model, Units, UnsupportedError
from foamadapt.flow.status import Solved
from foamadapt.foam import fields as field_files
from foamadapt.foam import machine, written
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import Goal
from foamadapt.mesh import staging
from foamadapt.mesh.forest import Mesh

_LEAST_MACH = 0.1
_BACKFLOW, _GROWTH = 1e-3, 1e-4  # of all that enters; less is not worth a note
_NAMES = {
    Model.EULER: "Euler",
    Model.LAMINAR: "laminar",
    Model.SPALART_ALLMARAS: "Spalart-Allmaras",
}


@dataclass(frozen=True, eq=False)
class CompressibleProblem:
    case: Case
    goals: tuple[Goal, ...]
    setup: Setup
    bounds: tuple[Limit, ...] = ()

    @property
    def solver(self) -> str:
        setup = self.setup
        flux = {"roe": "Roe", "hllc": "HLLC"}[setup.flux]
        return f"foamadapt's Newton solver ({_NAMES[setup.gas.model]}, {flux}, order {setup.order})"

    def misgivings(self) -> Iterator[str]:
        """Say why the case's own solver may suit it better."""
        setup, gas = self.setup, self.setup.gas
        sound = setup.units.speed * np.sqrt(gas.gamma)
        given = [c.given for c in setup.conditions if c.kind != Kind.MASS_FLUX] + [setup.start]
        speeds = [np.linalg.norm(g["U"], axis=1).max() for g in given if "U" in g]
        speeds += [
            c.given["U"].max() / setup.units.density
            for c in setup.conditions
            if c.kind == Kind.MASS_FLUX
        ]
        drop = np.ptp(np.concatenate([g["p"] for g in given if "p" in g]))
        if (mach := max(*speeds, np.sqrt(2 * drop / setup.units.density)) / sound) < _LEAST_MACH:
            yield f"At Mach {mach:.2g} the compressible solver needs very fine meshes."
        walls = (c.patch for c in setup.conditions if c.kind == Kind.NO_SLIP)
        bridged = {kind for wall in walls for kind in conditions.wall_functions(self.case, wall)}
        if gas.model == Model.SPALART_ALLMARAS and bridged:
            yield (
                f"The compressible solver has no wall functions ({', '.join(sorted(bridged))}): "
                "it needs y+ near 1."
            )
        fixed = [c.given for c in setup.conditions if c.kind != Kind.MASS_FLUX]
        for name in ("p", "U", "T"):
            if rows := [g[name] for g in fixed if name in g]:
                own = [limit for limit in self.bounds if limit.field == name]
                yield from limits.passed(own, {name: np.concatenate(rows)})

    def solve(self, mesh: Mesh, start: Fields | None) -> tuple[Flow, Floats, Solved]:
        """Return the open flow, last evaluated at its solution, and that solution."""
        flow = Flow(self.setup, mesh)
        try:
            given = self.setup.start.items()
            cold = {k: v if len(v) == 1 else v[mesh.users_cell] for k, v in given}
            warm = None if start is None else flow.pack(start)
            states, left = newton.converge(flow, flow.pack(cold), warm)
            notes = tuple(self._notes(flow, states))
            return flow, states, Solved(self.solver, left, notes, _y_plus(flow, states))
        except BaseException:
            flow.close()
            raise

    def _notes(self, flow: Flow, states: Floats) -> Iterator[str]:
        """Say what the equations lack, and where they are not those of the case's own solver."""
        if self.setup.gas.model != Model.EULER and not self.setup.gas.viscous_work:
            yield (
                "As in rhoSimpleFoam, friction does no work in the energy equation. That of "
                "rhoCentralFoam is complete."
            )
        yield from limits.passed(self.bounds, flow.unpack(states))
        entering = (-flow.details().fluxes[:, 0]).clip(0)
        gained = corners.mass_gained(flow, states)
        if gained.sum() > _GROWTH * entering.sum():
            poly = flow.mesh.poly
            inlet = poly.patches[poly.patch_of(flow.boundary)[gained.argmax()]].name
            yield (
                f"Where the uniform U of patch '{inlet}' meets a wall, the density has no limit: "
                f"each halving of the cells there lets about {gained.sum() / entering.sum():.2%} "
                f"more gas in. A bar allows for ten halvings. Give '{inlet}' a profile that falls "
                "to 0 at the walls, or a mass flow."
            )
        for condition in self.setup.conditions:
            yield from condition.remarks
            name = condition.patch.name
            back = entering[np.searchsorted(flow.boundary, flow.mesh.poly.faces_of([name]))].sum()
            if condition.on_backflow and back > _BACKFLOW * entering.sum():
                yield (
                    f"{back / entering.sum():.1%} of the flow enters through patch '{name}'. There "
                    f"the compressible solver takes {' and '.join(condition.on_backflow)} as "
                    "zeroGradient, and leaves out what the case sets for inflow."
                )

    def tangents(self, flow: Flow, states: Floats) -> list[Tangent]:
        """`states` must be the last that the flow evaluated."""
        details = flow.details()
        return [goals.evaluate(goal, flow, states, details) for goal in self.goals]

    def values(self, flow: Flow, states: Floats) -> Floats:
        return np.array([tangent.value for tangent in self.tangents(flow, states)])

    def gradients(self, flow: Flow, states: Floats) -> list[Floats]:
        """Linearise the flow for adjoints, and return their right-hand sides."""
        flow.linearise(np.zeros(len(states)), transposed=True)
        return [tangent.gradient(flow) for tangent in self.tangents(flow, states)]

    def adjoints(self, flow: Flow, states: Floats, tolerance: float = 1e-5) -> Floats:
        """Return (goals, cells, equations): how much each goal grows with a source in each."""
        gradients = self.gradients(flow, states)
        return np.array([newton.adjoint(flow, gradient, tolerance) for gradient in gradients])

    def write(self, flow: Flow, states: Floats, folder: Path) -> None:
        """Stage the case with its solved fields. The user's conditions stay as they are."""
        staging.stage(self.case, flow.mesh, folder)
        fields, units = flow.unpack(states), self.setup.units
        if "nuTilda" in fields:
            eddy = flow.details().eddy_viscosity[:, None] * units.density * units.speed
            fields |= {
                "nut": eddy / fields["rho"],
                "alphat": eddy / self.setup.gas.turbulent_prandtl,
            }
            fields["nuTilda"] = fields["nuTilda"].clip(0)  # the stock model has no negative branch
        for name, dimensions in (("rho", "1 -3 0"), ("Ma", "0 0 0")):
            field_files.write_plain(
                folder / "0" / name, fields.pop(name), flow.mesh.poly, dimensions
            )
        for name in fields.keys() & self.case.fields.keys():
            written.set_cells(folder / "0" / name, fields[name])


def pose(
    case: Case, root: Mesh, wanted: tuple[Goal, ...], flux: str, order: int, threads: int | None
) -> CompressibleProblem:
    """Raise an `UnsupportedError` for a case that only its own solver can run."""
    gas = properties.read(case)
    names = ["p", "U", "T"] + ["nuTilda"] * (gas.model == Model.SPALART_ALLMARAS)
    if missing := [name for name in names if name not in case.fields]:
        raise InputError(f"The case's starting time has no field '{missing[0]}'. Add it.")
    start = {name: conditions.start(case.fields[name], name) for name in names}
    found = conditions.read(case, root, gas)
    for velocity in (
        start["U"],
        *(c.given["U"] for c in found if "U" in c.given and c.kind != Kind.MASS_FLUX),
    ):
        across = velocity - velocity @ root.space.axes.T @ root.space.axes
        if np.abs(across).max() > 1e-6 * np.abs(velocity).max():
            raise UnsupportedError(
                "0/U: the compressible solver has no swirl, nor flow across a 2D mesh."
            )
    if all(condition.kind <= Kind.NO_SLIP for condition in found) or not any(
        "p" in condition.given for condition in found
    ):
        raise UnsupportedError(
            "0/p: no inlet or outlet has a given pressure, so a steady flow has no pressure level. "
            "Fix p on one, or use 'foamadapt transient' for a flow that changes in time."
        )
    grid.faces(root, np.zeros(0, np.int32))
    units = Units.of(gas, float(start["p"].mean()), float(start["T"].mean()))
    setup = Setup(gas, units, found, start, flux, order, threads or machine.cores())
    for goal in wanted:
        goals.check(setup, goal, root)
    fixed = [c.given for c in found if "p" in c.given]
    pressures = np.concatenate([given["p"] for given in fixed])
    densities = (
        np.concatenate([g["p"] / g.get("T", units.temperature) for g in fixed]) / gas.constant
    )
    return CompressibleProblem(case, wanted, setup, tuple(limits.read(case, pressures, densities)))


def _y_plus(flow: Flow, states: Floats) -> dict[str, tuple[float, float, float]]:
    if flow.setup.gas.model != Model.SPALART_ALLMARAS:
        return {}
    geometry, cells = flow.mesh.geometry, flow.mesh.poly.owner[flow.boundary]
    fields, areas = flow.unpack(states[cells]), geometry.face_areas[flow.boundary]
    sizes = np.maximum(np.linalg.norm(areas, axis=1), 1e-300)
    forces = flow.details().fluxes[:, flow.columns["U"]] @ flow.axes * flow.setup.units.pressure
    stress = np.linalg.norm(np.cross(forces, areas), axis=1) / sizes**2
    heights = (
        np.vecdot(geometry.face_centres[flow.boundary] - geometry.centres[cells], areas) / sizes
    )
    values = (
        heights
        * np.sqrt(stress * fields["rho"][:, 0])
        / flow.setup.gas.viscosity(fields["T"][:, 0])
    )
    found = {}
    for name in (c.patch.name for c in flow.setup.conditions if c.kind == Kind.NO_SLIP):
        rows = np.searchsorted(flow.boundary, flow.mesh.poly.faces_of([name]))
        mean = np.average(values[rows], weights=sizes[rows])
        found[name] = float(values[rows].min()), float(mean), float(values[rows].max())
    return found
