"""Goals for a solver with no adjoint: from the fields that it writes, and from function objects."""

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
from foamadapt.goals import monitors, wall_point
from foamadapt.goals.goals import Goal
from foamadapt.mesh import forest
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import frames

BY_PRODUCTS = ("wallShearStress", "wallHeatFlux", "yPlus")
"""The function objects that write fields of the same names."""


def check(case: Case, goals: Sequence[Goal]) -> None:
    """Refuse what the function objects cannot give."""
    for goal in goals:
        if goal.entries.get("field", "p") not in ("p", *case.fields):
            raise InputError(f"--goal {goal.name}: {case.application} does not write that field.")
        if _by_product(case, goal):
            for patch in (case.mesh.patches[i] for i in goal.entries["patches"]):
                if patch.type not in ("wall", "mappedWall"):
                    raise InputError(
                        f"--goal {goal.name}: {case.application} gives this only on walls, and "
                        f"patch '{patch.name}' has type {patch.type}."
                    )
        elif goal.entries["type"] == "wallFlux" and diffusivity(case) is None:
            raise InputError(
                f"--goal {goal.name}: constant/transportProperties gives no DT, nor a Newtonian "
                "nu with Pr, so the diffusivity of T is unknown. Ask for a mean or a probe of T."
            )


def functions(case: Case, goals: Sequence[Goal]) -> str:
    """Return the function objects that the goals need, as text."""
    common = "writeControl writeTime; executeControl writeTime; log no;"
    names = {_by_product(case, goal) for goal in goals} | {"yPlus" * bool(case.turbulence_model)}
    lines = [
        f'{name} {{ type {name}; libs ("libfieldFunctionObjects.so"); {common} }}'
        for name in BY_PRODUCTS
        if name in names
    ]
    if read := {goal.entries.get("field", "") for goal in goals} & case.fields.keys():
        entries = f'libs ("libfieldFunctionObjects.so"); fields ({" ".join(sorted(read))});'
        lines.append(f"givenFields {{ type readFields; {entries} {common} }}")
    found = monitors.of(goals, case, forest.plant(case.mesh, curved=False)).values()
    return "\n".join(
        [*lines, *(monitor.functions(every=0) for monitor in found if monitor.cell is None)]
    )


class Output:
    """What a solver left in `folder`, having run with `functions`."""

    def __init__(self, case: Case, mesh: Mesh, folder: Path) -> None:
        self._case, self._mesh, self._folder = case, mesh, folder
        self._faces = mesh.poly.boundary_faces
        self._areas = np.linalg.norm(mesh.geometry.face_areas[self._faces], axis=1)
        self._fields: dict[str, Floats] = {}

    def field(self, name: str) -> Floats:
        """Return rows for the cells, and then for the boundary's faces."""
        if name not in self._fields:
            path = self._folder / "0" / name
            self._fields[name] = written.read(path, self._mesh.poly, self._normals, self._gaps)
        return self._fields[name]

    def y_plus(self) -> dict[str, tuple[float, float, float]]:
        found = {}
        for i, patch in enumerate(self._mesh.poly.patches):
            if patch.type == "wall" and patch.size and (self._folder / "0" / "yPlus").exists():
                values = self._boundary("yPlus")[self._rows([i])]
                found[patch.name] = (float(values.min()), float(values.mean()), float(values.max()))
        return found

    def value(self, number: int, goal: Goal) -> float:
        entries = goal.entries
        if entries["type"] == "shear":
            return self._shear(goal)
        if entries["type"] == "wallFlux":
            rows = self._rows(entries["patches"])
            return float(self._wall_flux(goal)[rows] @ self._areas[rows])
        monitor = monitors.of([goal], self._case, self._mesh).get(0)
        if monitor and monitor.cell is None:
            values = replace(monitor, number=number).values(self._folder / "postProcessing")
            if not len(values):
                raise SolverError(
                    f"OpenFOAM's function objects give no {goal.name} in {self._case.application}."
                )
            return float(values[-1])
        cells, weights = goal.weights(self._mesh)
        return float(self.field(entries["field"])[cells, entries["component"]] @ weights)

    @cached_property
    def _normals(self) -> Floats:
        return frames(self._mesh.geometry.face_areas[self._faces])[:, 2]

    @cached_property
    def _gaps(self) -> Floats:
        geometry, cells = self._mesh.geometry, self._mesh.poly.owner[self._faces]
        arms = geometry.face_centres[self._faces] - geometry.centres[cells]
        return np.asarray(np.vecdot(arms, self._normals))

    def _rows(self, patches: Sequence[int]) -> Any:
        chosen = np.zeros(len(self._mesh.poly.owner), bool)
        for i in patches:
            chosen[self._mesh.poly.patches[i].faces] = True
        return chosen[self._faces]

    def _boundary(self, name: str) -> Floats:
        return self.field(name)[self._mesh.n_cells :]

    def _shear(self, goal: Goal) -> float:
        assert goal.point is not None
        faces, weights = wall_point.weights(self._mesh, goal.entries["patches"], goal.point)
        rows = np.searchsorted(self._faces, faces)
        stress, normals = self._boundary("wallShearStress")[rows], self._normals[rows]
        along = stress - normals * np.vecdot(stress, normals)[:, None]
        return float(goal.entries.get("scale", 1) * np.linalg.norm(along, axis=1) @ weights)

    def _wall_flux(self, goal: Goal) -> Floats:
        if name := _by_product(self._case, goal):
            return self._boundary(name)[:, goal.entries["component"]]
        whole = np.full(len(self._faces), diffusivity(self._case))
        if self._case.turbulence_model and "alphat" in self._case.fields:
            whole += self._boundary("alphat")[:, 0]
        rise = self._boundary("T") - self.field("T")[self._mesh.poly.owner[self._faces]]
        return np.asarray(whole * rise[:, 0] / np.maximum(self._gaps, 1e-300))


def _by_product(case: Case, goal: Goal) -> str:
    kind, field = goal.entries["type"], goal.entries.get("field")
    if kind == "shear" or (kind == "wallFlux" and field != "T"):
        return "wallShearStress"
    return "wallHeatFlux" if kind == "wallFlux" and case.is_compressible else ""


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
