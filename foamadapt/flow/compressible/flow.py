"""The Python end of solvers/gas: the discrete equations of a compressible flow on one mesh."""

import ctypes
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from foamadapt.errors import SolverError
from foamadapt.flow import work
from foamadapt.flow.compressible import grid
from foamadapt.flow.compressible.conditions import Condition, Kind
from foamadapt.flow.compressible.properties import Gas, Model, Units
from foamadapt.foam import build, machine
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import profiles
from foamadapt.mesh.forest import Mesh

FLUXES = ("roe", "hllc")
_ROUGHNESS = 0.05  # the fraction by which p may miss its linear fit before slopes are halved


@dataclass(frozen=True, eq=False)
class Setup:
    """All that is the same on each mesh."""

    gas: Gas
    units: Units
    conditions: Sequence[Condition]
    start: Mapping[str, Floats]
    flux: str = "roe"
    order: int = 2
    threads: int = 1


@dataclass(frozen=True, eq=False)
class Details:
    """`fluxes` and `states` have a row for each of `Flow.boundary`; the others, for each cell."""

    fluxes: Floats
    states: Floats
    limiter: Floats
    eddy_viscosity: Floats


class _Gas(ctypes.Structure):
    _fields_ = (("numbers", ctypes.c_double * 6), ("switches", ctypes.c_int * 2))


class Flow:
    """States (cells, M) hold p, the components of U, T and perhaps nuTilda, in `Setup.units`.

    Residuals are what leaves each cell of mass, momentum, energy and rho nuTilda. Derivatives and
    details are those of the state that was last evaluated.
    """

    def __init__(self, setup: Setup, mesh: Mesh) -> None:
        self.setup, self.mesh, self.axes = setup, mesh, grid.axes(mesh)
        gas, units, n = setup.gas, setup.units, len(self.axes)
        self.columns = {"p": slice(0, 1), "U": slice(1, n + 1), "T": slice(n + 1, n + 2)}
        if gas.model == Model.SPALART_ALLMARAS:
            self.columns["nuTilda"] = slice(n + 2, n + 3)
        self.scales = {"p": units.pressure, "U": units.speed, "T": units.temperature}
        self.scales["nuTilda"] = units.nu_tilda
        self.width = n + len(self.columns) - 1

        self.boundary = mesh.poly.faces_of([c.patch.name for c in setup.conditions])
        self.kinds, self.given = self._conditions()
        faces = grid.faces(mesh, self.boundary)
        walls = self.boundary[self.kinds == Kind.NO_SLIP]
        if gas.model == Model.SPALART_ALLMARAS:  # OpenFOAM goes by the patch's type
            walls = mesh.poly.faces_of([p.name for p in mesh.poly.patches if p.type == "wall"])
        cells = grid.cells(mesh, walls)
        self.sizes = _sizes(mesh)
        self._weights = 1 / self.sizes

        numbers = [gas.gamma, gas.prandtl, gas.turbulent_prandtl]
        numbers.append(gas.viscosity(units.temperature) / (units.density * units.speed))
        numbers.append(-1 if gas.sutherland is None else gas.sutherland / units.temperature)
        numbers.append(units.nu_tilda / units.speed)
        switches = (ctypes.c_int * 2)(setup.flux == "hllc", gas.viscous_work)
        constants = _Gas((ctypes.c_double * 6)(*numbers), switches)
        self._library, self._solver = _library(n, gas.model), ctypes.c_void_p()
        arguments = (ctypes.byref(constants), len(cells), cells, len(faces), faces)
        self._call("open", *arguments, self.kinds, self.given, on=ctypes.byref(self._solver))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._library.gas_close(self._solver)
        self._solver = ctypes.c_void_p()

    def pack(self, fields: Fields) -> Floats:
        """Return states from fields in SI units, each with one row or a row for each cell."""
        return self._pack(fields, self.mesh.n_cells)

    def unpack(self, states: Floats) -> dict[str, Floats]:
        """Return the solved fields in SI units, with rho and Ma."""
        gas = self.setup.gas
        fields = {name: states[:, part] * self.scales[name] for name, part in self.columns.items()}
        fields["U"] = fields["U"] @ self.axes
        fields["rho"] = fields["p"] / (gas.constant * fields["T"])
        speed2 = (fields["U"] ** 2).sum(1, keepdims=True)
        fields["Ma"] = np.sqrt(speed2 / (gas.gamma * gas.constant * fields["T"]))
        return fields

    def uniform(self) -> Floats:
        """Return the mean of the case's own start in every cell."""
        return self.pack({k: v.mean(0, keepdims=True) for k, v in self.setup.start.items()})

    def residual(self, states: Floats, order: int = 2) -> Floats:
        """The `order` is at most that of the setup."""
        found = np.empty((self.mesh.n_cells, self.width))
        work.spend(1, len(found))
        self._call("evaluate", states, _ROUGHNESS * (min(order, self.setup.order) - 1), found)
        return found

    def conserved(self, states: Floats) -> Floats:
        """Return rho, rho U, rho E and perhaps rho nuTilda."""
        t, found = self.columns["T"].start, states.copy()
        found[:, t] /= self.setup.gas.gamma - 1
        found[:, t] += 0.5 * np.einsum("ij,ij->i", states[:, 1:t], states[:, 1:t])
        found[:, 0] = 1
        found *= (states[:, 0] / states[:, t])[:, None]
        return found

    def norm(self, residual: Floats) -> float:
        """The root mean square of the residuals, each over the area of a side of its cell."""
        with np.errstate(all="ignore"):
            size = np.sqrt(
                np.einsum("ik,ik,i->", residual, residual, self._weights**2) / len(residual)
            )
        return float(size) if np.isfinite(size) else np.inf

    def details(self) -> Details:
        fluxes, states = np.empty((2, len(self.boundary), self.width))
        cells = np.empty((self.mesh.n_cells, 2))
        self._call("inspect", fluxes, states, cells)
        return Details(fluxes, states, *cells.T)

    def linearise(self, inertia: Floats, transposed: bool = False) -> None:
        """Make dR/dq plus `inertia` (cells,) times the derivative of the conserved variables."""
        self._call("linearise", inertia, transposed)

    def pull_back(self, on_fluxes: Floats, on_states: Floats) -> Floats:
        """Return the gradient of a weighted sum of `Details.fluxes` and `Details.states`."""
        gradient = np.zeros((self.mesh.n_cells, self.width))
        self._call("pull_back", on_fluxes, on_states, gradient)
        return gradient

    def multiply(self, vector: Floats) -> Floats:
        """Return the last linearisation times a vector."""
        product = np.empty_like(vector, order="C")
        work.spend(1, len(vector))
        self._call("multiply", vector, product)
        return product

    def solve(self, right: Floats, tolerance: float, most: int) -> tuple[Floats, int, float]:
        """Solve with the last linearisation. Also return the iterations, and the fraction left."""
        solution, progress, size = np.zeros_like(right), np.zeros(2), self.norm(right)
        if size > 0:
            arguments = (right / size, solution, float(tolerance), most, progress)
            self._call("solve", self._weights, *arguments)
        work.spend(int(progress[0]), len(right))
        left = progress[1] if np.isfinite(progress[1]) else np.inf
        return solution * size, int(progress[0]), float(left)

    def _pack(self, fields: Fields, rows: int) -> Floats:
        states = np.full((rows, self.width), np.nan)
        for name, part in self.columns.items():
            if name in fields:
                values = fields[name] @ self.axes.T if name == "U" else fields[name]
                states[:, part] = values / self.scales[name]
        return states

    def _conditions(self) -> tuple[Any, Floats]:
        kinds, rows = [np.zeros(0, np.int32)], [np.zeros((0, self.width))]
        for condition in self.setup.conditions:
            size = next(p.size for p in self.mesh.poly.patches if p.name == condition.patch.name)
            given = {
                name: values
                if len(values) == 1
                else profiles.map_patch(values, condition.patch, self.mesh)
                for name, values in condition.given.items()
            }
            if condition.kind == Kind.MASS_FLUX:
                given["U"] = given["U"] / self.setup.units.density
            kinds.append(np.full(size, condition.kind, np.int32))
            rows.append(self._pack(given, size))
        return np.concatenate(kinds), np.concatenate(rows)

    def _call(self, name: str, *arguments: Any, on: Any = None) -> None:
        assert on or self._solver
        held = [np.ascontiguousarray(a) if isinstance(a, np.ndarray) else a for a in arguments]
        passed = [
            a.ctypes
            if isinstance(a, np.ndarray)
            else ctypes.c_double(a)
            if isinstance(a, float)
            else a
            for a in held
        ]
        if self._library[f"gas_{name}"](on or self._solver, self.setup.threads, *passed):
            raise SolverError(f"Memory ran out on {self.mesh.n_cells:,} cells. Lower --max-cells.")


def _sizes(mesh: Mesh) -> Floats:
    """Return the area of a side that each cell would have if it were not stretched."""
    poly, space, volumes = mesh.poly, mesh.space, mesh.geometry.volumes
    sides = mesh.poly.faces_of([p.name for p in poly.patches if p.type in ("empty", "wedge")])
    if space.dimension == 2:
        areas = np.linalg.norm(mesh.geometry.face_areas[sides], axis=1)
        return volumes / np.sqrt(np.bincount(poly.owner[sides], areas, mesh.n_cells) / 2)
    return volumes ** (2 / 3) if space.dimension == 3 else np.full(len(volumes), space.thickness)


@cache
def _library(dimension: int, model: Model) -> ctypes.CDLL:
    return machine.threaded_library(build.gas_library(dimension, int(model)))
