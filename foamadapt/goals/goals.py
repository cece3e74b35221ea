"""Goals as users write them, checked against the case and turned into the kernel's terms."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.flow.openfoam import physics
from foamadapt.foam import applications, query
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.goals import wall_point
from foamadapt.goals.coefficients import coefficient
from foamadapt.mesh import gaussian, probe
from foamadapt.mesh.forest import Mesh

_VELOCITY = {"Ux": 0, "Uy": 1, "Uz": 2}
_FORMS = {
    "drag": "drag",
    "lift": "lift",
    "pitch": "pitch",
    "force": "force:PATCHES:X,Y,Z",
    "moment": "moment:PATCHES:X,Y,Z",
    "pressure-drop": "pressure-drop:IN:OUT",
    "flow-rate": "flow-rate:PATCH",
    "probe": "probe:FIELD:X,Y,Z",
    "mean": "mean:FIELD[:PATCH]",
    "integral": "integral:FIELD[:X,Y,Z,WIDTH]",
    "wall-flux": "wall-flux:FIELD:PATCH",
    "skin-friction": "skin-friction:PATCH:X,Y,Z",
}
_OF_SCALARS = ("probe", "mean", "integral", "wall-flux")
_CLASSES = {r"\d": "[0-9]", r"\w": "[[:alnum:]_]"}  # which POSIX lacks


@dataclass(frozen=True, eq=False)
class Goal:
    """`entries` are those of solvers/kernel/goals.H that are the same on every mesh."""

    name: str
    entries: Mapping[str, Any]
    point: Floats | None = None
    per_volume: bool = False
    note: str = ""

    def dictionary(self, mesh: Mesh) -> str:
        def text(value: Any) -> str:
            if isinstance(value, list | np.ndarray):
                return "(" + " ".join(map(str, np.asarray(value).tolist())) + ")"
            return str(value)

        entries = dict(self.entries)
        if self.point is not None and entries["type"] == "shear":
            found = wall_point.weights(mesh, entries.pop("patches"), self.point)
            entries["faces"], entries["weights"] = found
        elif self.point is not None or "width" in entries:
            entries["type"], (entries["cells"], entries["weights"]) = "cells", self.weights(mesh)
        if self.per_volume:
            entries["scale"] = 1 / mesh.geometry.volumes.sum()
        return "{" + " ".join(f"{key} {text(value)};" for key, value in entries.items()) + "}"

    def weights(self, mesh: Mesh) -> tuple[Labels, Floats]:
        """Return the cells and their weights, for a probe, a volume mean or an integral."""
        if self.point is not None:
            return probe.weights(mesh, self.point)
        if "width" in self.entries:
            return gaussian.weights(mesh, np.array(self.entries["origin"]), self.entries["width"])
        volumes = mesh.geometry.volumes
        cells = np.arange(mesh.n_cells, dtype=np.int32)
        return cells, volumes / (volumes.sum() if self.per_volume else 1)

    def adjoint_on(self, patch: Labels, centres: Floats) -> Floats:
        """Return the adjoint (faces, 3) of U or T on boundary faces where those are fixed.

        It is zero unless the goal measures the diffusive flux through the face.
        """
        entries, values = self.entries, np.zeros_like(centres)
        if entries["type"] == "wallFlux":
            values[:, entries["component"]] = -1
        elif entries["type"] == "load":
            arms = centres - entries.get("origin", 0)
            values += entries.get("direction", 0) + np.cross(entries.get("axis", np.zeros(3)), arms)
        measured = np.isin(patch, entries.get("patches", []))
        return np.asarray(entries.get("scale", 1) * measured[:, None] * values)

    def scatter(self, mesh: Mesh, fields: Fields) -> float:
        """Return the irregular part of the goal. Sums over many cells or faces have none."""
        entries = self.entries
        if "width" not in entries and (self.point is None or entries["type"] == "shear"):
            return 0.0
        values = fields[entries["field"]][:, entries["component"]]
        if self.point is None:
            return gaussian.scatter(mesh, np.array(entries["origin"]), entries["width"], values)
        return probe.scatter(mesh, self.point, values)


def parse(text: str, case: Case, mesh: Mesh) -> Goal:
    """Read a goal, or raise an `InputError` that says what is wrong with it."""
    try:
        return _parse(text, case, mesh)
    except InputError as error:
        raise InputError(f"--goal {text}: {error}") from None


def _parse(text: str, case: Case, mesh: Mesh) -> Goal:
    entries: dict[str, Any]
    match [part.strip() for part in re.split(r":(?![^\[\]]*\])", text)]:
        case [kind, *_] if kind in _FORMS.keys() - _OF_SCALARS and "p" not in _names(case, mesh):
            raise InputError(f"{case.application} solves no flow. Use {', '.join(_OF_SCALARS)}.")
        case ["drag" | "lift" | "pitch" as kind]:
            entries, note = coefficient(kind, case, mesh)
            return Goal(text, entries, note=note)
        case ["force" | "moment" as kind, patches, vector]:
            direction = _numbers(vector, 3)
            if not direction.any():
                raise InputError("the direction is zero. Give one such as 1,0,0.")
            key = "direction" if kind == "force" else "axis"
            entries = {"type": "load", "patches": _patches(patches, case)}
            entries[key] = direction / np.linalg.norm(direction)
        case ["pressure-drop", inlet, outlet]:
            entries = {"type": "patchMean", **_field("p", case, mesh)}
            entries |= {"patches": _patches(inlet, case), "minus": _patches(outlet, case)}
        case ["flow-rate", patches]:
            entries = {"type": "flowRate", "patches": _patches(patches, case)}
        case ["probe", name, place]:
            entries = {"type": "cells", **_field(name, case, mesh)}
            return Goal(text, entries, point=_inside(_numbers(place, 3), mesh))
        case ["mean", name]:
            entries = {"type": "volume", **_field(name, case, mesh)}
            return Goal(text, entries, per_volume=True)
        case ["mean", name, patches]:
            entries = {"type": "patchMean", **_field(name, case, mesh)}
            entries["patches"] = _patches(patches, case)
        case ["integral", name]:
            entries = {"type": "volume", **_field(name, case, mesh)}
        case ["integral", name, weight]:
            *origin, width = _numbers(weight, 4)
            if width <= 0:
                raise InputError("the width of the Gaussian weight must be positive.")
            entries = {"type": "volume", **_field(name, case, mesh)}
            entries |= {"origin": origin, "width": width}
            if not len(Goal(text, entries).weights(mesh)[0]):
                raise InputError("the weight lies outside the mesh. Choose a point in the fluid.")
        case ["wall-flux", name, patches]:
            entries = {"type": "wallFlux", **_field(name, case, mesh)}
            if entries["field"] not in ("U", "Urel", "T"):
                raise InputError(f"there is no wall flux of {name}. Give T, or a component of U.")
            entries["patches"] = _patches(patches, case)
        case ["skin-friction", patches, place]:
            entries = {"type": "shear", "patches": _patches(patches, case)}
            point = _numbers(place, 3)
            wall_point.check(mesh, entries["patches"], point)
            return Goal(text, entries, point=point)
        case [kind, *_] if kind in _FORMS:
            raise InputError(f"write it as {_FORMS[kind]}.")
        case parts:
            raise InputError(f"there is no goal '{parts[0]}'.{did_you_mean(parts[0], _FORMS)}")
    return Goal(text, entries)


def _numbers(text: str, count: int) -> Floats:
    try:
        numbers = np.array([float(word) for word in text.strip("()").replace(",", " ").split()])
    except ValueError:
        numbers = np.empty(0)
    if len(numbers) != count or not np.isfinite(numbers).all():
        raise InputError(f"'{text}' should be {count} numbers with commas between them.")
    return numbers


def _patches(text: str, case: Case) -> list[int]:
    """Return the labels of patches given by name, group or regular expression."""
    patches = case.mesh.patches
    labels: set[int] = set()
    for name in (word.strip() for word in re.split(r",(?![^{}]*\})", text)):
        try:
            found = query.patch_set(patches, re.sub(r"\\[dw]", lambda x: _CLASSES[x[0]], name))
        except InputError:  # it is no regular expression either
            found = []
        if not found:
            hint = did_you_mean(name, [p.name for p in patches if p.type != "empty"])
            raise InputError(f"no patch '{name}' in constant/polyMesh/boundary.{hint}")
        found = [i for i in found if patches[i].size and patches[i].type != "empty"]
        if not found:
            raise InputError(f"patch '{name}' is empty, so fields have no values on it.")
        labels.update(found)
    return sorted(labels)


def _names(case: Case, mesh: Mesh) -> list[str]:
    if case.application in applications.WITH_ADJOINT:
        return physics.of(case, mesh.space).names
    ends = {"volScalarField": [""], "volVectorField": ["x", "y", "z"]}
    names = [name + end for name, file in case.fields.items() for end in ends.get(file.kind, ())]
    if case.application in applications.OF_GASES:
        names += [name for name in ("rho", "Ma") if name not in names]
    return names + ["p"] * ("p_rgh" in names and "p" not in names)


def _field(name: str, case: Case, mesh: Mesh) -> dict[str, Any]:
    solved = _names(case, mesh)
    if name in solved:
        if name in (*case.fields, "p", "rho", "Ma"):
            return {"field": name, "component": 0}
        return {"field": name[:-1], "component": "xyz".index(name[-1])}
    if parts := [part for part in solved if part[:-1] == name and part not in case.fields]:
        raise InputError(f"{name} is a vector. Name a component, such as {parts[0]}.")
    if name in case.fields or name in _VELOCITY:
        raise InputError(f"the adjoint has no equation for {name}. Use {', '.join(solved)}.")
    raise InputError(f"the case has no field '{name}'.{did_you_mean(name, solved)}")


def _inside(point: Floats, mesh: Mesh) -> Floats:
    if not probe.contains(mesh, point):
        low, high = (
            "(" + ", ".join(f"{x:g}" for x in corner) + ")"
            for corner in (mesh.poly.points.min(0), mesh.poly.points.max(0))
        )
        raise InputError(
            f"the point is outside the mesh. Choose one in the fluid, between {low} and {high}."
        )
    return point
