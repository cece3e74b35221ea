"""Goals for a solver with no adjoint: from the fields that it writes, and from function objects."""

import re
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.adjoint import wall_point
from foamadapt.adjoint.coefficients import reference_density
from foamadapt.adjoint.goals import Goal
from foamadapt.errors import InputError, SolverError
from foamadapt.foam import dictionary, written
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import probe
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
        elif goal.entries["type"] == "wallFlux" and _diffusivity(case) is None:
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
    density = "rho" if case.is_compressible else "rhoInf"
    for i, goal in enumerate(goals):
        if goal.entries["type"] == "load":
            patches = " ".join(case.mesh.patches[p].name for p in goal.entries["patches"])
            origin = " ".join(str(float(x)) for x in goal.entries.get("origin", (0, 0, 0)))
            reference = goal.entries.get("pRef", 0) * reference_density(
                case, goal.name, goal.entries
            )
            lines.append(
                f'load{i} {{ type forces; libs ("libforces.so"); patches ({patches}); {common} '
                f"rho {density}; rhoInf 1; pRef {reference}; CofR ({origin}); }}"
            )
    return "\n".join(lines)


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
        entries, mesh = goal.entries, self._mesh
        rows = self._rows(entries.get("patches", ()))
        match entries["type"]:
            case "load":
                table, key = (
                    ("force", "direction") if "direction" in entries else ("moment", "axis")
                )
                scale = entries.get("scale", 1) / reference_density(self._case, goal.name, entries)
                return float(scale * self._total(number, table) @ entries[key])
            case "flowRate":
                return float(written.boundary_flux(self._folder / "0/phi", mesh.poly)[rows].sum())
            case "shear":
                return self._shear(goal)
            case "wallFlux":
                return float(self._wall_flux(goal)[rows] @ self._areas[rows])
        values = self.field(entries["field"])[:, entries["component"]]
        if entries["type"] == "patchMean":
            sides = [side for side in (rows, self._rows(entries.get("minus", ()))) if side.any()]
            means = [np.average(values[mesh.n_cells :][s], weights=self._areas[s]) for s in sides]
            return float(means[0] - sum(means[1:]))
        if goal.point is not None:
            cells, weights = probe.weights(mesh, goal.point)
            return float(values[cells] @ weights)
        weights = mesh.geometry.volumes
        if "width" in entries:
            offsets = mesh.space.flatten(mesh.geometry.centres - entries["origin"])
            weights = weights * np.exp(-((offsets / entries["width"]) ** 2).sum(1))
        return float(values[: mesh.n_cells] @ weights / (weights.sum() if goal.per_volume else 1))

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

    def _total(self, number: int, table: str) -> Floats:
        files = list(self._folder.glob(f"postProcessing/load{number}/*/{table}.dat"))
        lines = [x for path in files for x in path.read_text().splitlines() if x[:1] != "#"]
        if not lines:
            raise SolverError(
                f"OpenFOAM's forces object gives nothing for {self._case.application}."
            )
        return np.array(re.sub("[()]", " ", lines[-1]).split()[1:4], float)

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
        diffusivity = np.full(len(self._faces), _diffusivity(self._case))
        if self._case.turbulence_model and "alphat" in self._case.fields:
            diffusivity += self._boundary("alphat")[:, 0]
        rise = self._boundary("T") - self.field("T")[self._mesh.poly.owner[self._faces]]
        return np.asarray(diffusivity * rise[:, 0] / np.maximum(self._gaps, 1e-300))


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


def _diffusivity(case: Case) -> float | None:
    given, nu, prandtl = (constant(case, name) for name in ("DT", "nu", "Pr"))
    return nu / prandtl if given is None and nu is not None and prandtl else given


def _number(entry: Any) -> float:
    """Take the number from an entry that may have a name and dimensions before it."""
    entry = entry[-1] if isinstance(entry, tuple) else entry
    return float(getattr(entry, "value", entry))
