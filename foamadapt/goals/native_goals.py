"""Goals for the case's own solver: from function objects, or else the fields that it writes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import dictionary, written
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import monitors
from foamadapt.goals.base import Goal
from foamadapt.goals.monitors import Monitor
from foamadapt.goals.quantities import (
    DiffusiveFlux,
    Flux,
    Force,
    PorousForce,
    Quantity,
    Term,
    WallShear,
)
from foamadapt.mesh import forest
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import frames

BY_PRODUCTS = ("wallShearStress", "wallHeatFlux", "yPlus")
"""The function objects that write fields of the same names."""


def check(case: Case, goals: Sequence[Goal]) -> None:
    """Refuse what the solver cannot give."""
    mesh = forest.plant(case.mesh, curved=False)
    direct = _direct(case, goals, mesh)
    for i, goal in enumerate(goals):
        for term in goal.terms(mesh):
            if term.quantity.field not in ("", "p", *case.fields):
                raise InputError(
                    f"--goal {goal.name}: {case.application} does not write that field."
                )
            if i not in direct and (reason := _lack(case, term, mesh)):
                raise InputError(f"--goal {goal.name}: {reason}")


def _lack(case: Case, term: Term, mesh: Mesh) -> str:
    """Say why the written fields do not give a term, if they do not."""
    if _by_product(case, term.quantity):
        for patch in (case.mesh.patches[i] for i in term.patches(mesh)):
            if patch.type not in ("wall", "mappedWall"):
                return (
                    f"{case.application} gives this only on walls, and patch '{patch.name}' has "
                    f"type {patch.type}."
                )
    elif isinstance(term.quantity, DiffusiveFlux) and diffusivity(case) is None:
        return (
            "constant/transportProperties gives no DT, nor a Newtonian nu with Pr, so the "
            "diffusivity of T is unknown. Ask for a mean or a probe of T."
        )
    return "only a function object gives a porous force." * isinstance(term.quantity, PorousForce)


def _direct(case: Case, goals: Sequence[Goal], mesh: Mesh) -> dict[int, Monitor]:
    """Return the monitors that give the goals themselves."""
    return {i: one for i, one in monitors.of(goals, case, mesh).items() if not one.proxy}


def functions(case: Case, goals: Sequence[Goal]) -> str:
    """Return the function objects that the goals need, as text."""
    mesh = forest.plant(case.mesh, curved=False)
    direct = _direct(case, goals, mesh)
    used = [(i, term.quantity) for i, goal in enumerate(goals) for term in goal.terms(mesh)]
    common = "writeControl writeTime; executeControl writeTime; log no;"
    names = {_by_product(case, quantity) for i, quantity in used if i not in direct}
    lines = [
        f'{name} {{ type {name}; libs ("libfieldFunctionObjects.so"); {common} }}'
        for name in BY_PRODUCTS
        if name in names or (name == "yPlus" and case.turbulence_model)
    ]
    if read := {quantity.field for _, quantity in used} & case.fields.keys():
        entries = f'libs ("libfieldFunctionObjects.so"); fields ({" ".join(sorted(read))});'
        lines.append(f"givenFields {{ type readFields; {entries} {common} }}")
    return "\n".join([*lines, *(monitor.functions(every=0) for monitor in direct.values())])


class Output:
    """What a solver left in `folder`, having run with `functions`.

    `fields` are the folders in which a field is looked for, and `write` counts the solver's writes.
    """

    def __init__(
        self, case: Case, mesh: Mesh, folder: Path, fields: Sequence[Path] = (), write: int = -1
    ) -> None:
        self._case, self._mesh, self._folder, self._write = case, mesh, folder, write
        self._times = fields or [folder / "0"]
        self._faces = mesh.poly.boundary_faces
        self._areas = np.linalg.norm(mesh.geometry.face_areas[self._faces], axis=1)
        self._fields: dict[str, Floats] = {}

    def field(self, name: str) -> Floats:
        """Return rows for the cells, and then for the boundary's faces."""
        if name not in self._fields:
            path = self._path(name)
            self._fields[name] = written.read(path, self._mesh.poly, self._normals, self._gaps)
        return self._fields[name]

    def y_plus(self) -> dict[str, tuple[float, float, float]]:
        found = {}
        for patch in self._mesh.poly.patches:
            if patch.type == "wall" and patch.size and self._path("yPlus").exists():
                values = self._boundary("yPlus")[np.searchsorted(self._faces, patch.start) :][
                    : patch.size
                ]
                found[patch.name] = (float(values.min()), float(values.mean()), float(values.max()))
        return found

    def value(self, number: int, goal: Goal) -> float:
        if (monitor := _direct(self._case, [goal], self._mesh).get(0)) is None:
            return sum(self._sum(term) for term in goal.terms(self._mesh))
        values = replace(monitor, number=number).values(self._folder / "postProcessing")
        if len(values) <= max(self._write, 0):
            raise SolverError(
                f"OpenFOAM's function objects give no {goal.name} in {self._case.application}."
            )
        return float(values[self._write])

    def _path(self, name: str) -> Path:
        paths = [time / name for time in self._times]
        return next((path for path in paths if path.exists()), paths[0])

    def _sum(self, term: Term) -> float:
        match quantity := term.quantity:
            case Flux():
                values = written.on_boundary(self._path("phi"), self._mesh.poly)[:, 0]
            case DiffusiveFlux():
                values = self._diffusive_flux(quantity) * self._areas
            case WallShear():
                stress = self._boundary("wallShearStress")
                values = np.linalg.norm(np.cross(stress, self._normals), axis=1)
            case Force():
                stress = (self._boundary("p") - quantity.p_ref) * self._normals
                stress -= self._boundary("wallShearStress")
                levers = quantity.lever(self._mesh.geometry.face_centres[self._faces])
                values = np.vecdot(stress, levers) * self._areas
            case _:
                return term.evaluate(self._mesh, {quantity.field: self.field(quantity.field)})
        return float(term.weights @ values[np.searchsorted(self._faces, term.places)])

    @cached_property
    def _normals(self) -> Floats:
        return frames(self._mesh.geometry.face_areas[self._faces])[:, 2]

    @cached_property
    def _gaps(self) -> Floats:
        geometry, cells = self._mesh.geometry, self._mesh.poly.owner[self._faces]
        arms = geometry.face_centres[self._faces] - geometry.centres[cells]
        return np.asarray(np.vecdot(arms, self._normals))

    def _boundary(self, name: str) -> Floats:
        return self.field(name)[self._mesh.n_cells :]

    def _diffusive_flux(self, quantity: Quantity) -> Floats:
        if name := _by_product(self._case, quantity):
            return self._boundary(name)[:, quantity.component]
        whole = np.full(len(self._faces), diffusivity(self._case))
        if self._case.turbulence_model and "alphat" in self._case.fields:
            whole += self._boundary("alphat")[:, 0]
        rise = self._boundary("T") - self.field("T")[self._mesh.poly.owner[self._faces]]
        return np.asarray(whole * rise[:, 0] / np.maximum(self._gaps, 1e-300))


def _by_product(case: Case, quantity: Quantity) -> str:
    if isinstance(quantity, WallShear | Force | DiffusiveFlux) and quantity.field != "T":
        return "wallShearStress"
    return "wallHeatFlux" if isinstance(quantity, DiffusiveFlux) and case.is_compressible else ""


def constant(case: Case, name: str) -> float | None:
    """Return a number from transportProperties. Only a Newtonian fluid has a constant `nu`."""
    path = case.folder / "constant" / "transportProperties"
    entries = dictionary.read(path) if path.is_file() else {}
    try:
        return (
            None
            if name == "nu" and entries["transportModel"] != "Newtonian"
            else _number(entries[name])
        )
    except (KeyError, TypeError, ValueError):
        return None


def diffusivity(case: Case) -> float | None:
    """Return the molecular one of T, if it is a constant."""
    if "DT" in case.fields and case.application == "laplacianFoam":
        return None
    given, nu, prandtl = (constant(case, name) for name in ("DT", "nu", "Pr"))
    return nu / prandtl if given is None and nu is not None and prandtl else given


def _number(entry: Any) -> float:
    """Take the number from an entry that may have a name and dimensions before it."""
    entry = entry[-1] if isinstance(entry, tuple) else entry
    return float(getattr(entry, "value", entry))
