"""The arguments of a goal as users type them, checked against the case."""

import re
from dataclasses import dataclass

import numpy as np

from foamadapt import physics
from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import applications, query
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import probe
from foamadapt.mesh.forest import Mesh

_CLASSES = {r"\d": "[0-9]", r"\w": "[[:alnum:]_]"}  # which POSIX lacks


@dataclass(frozen=True)
class Reader:
    """`word` is the kind of goal that was typed."""

    word: str
    case: Case
    mesh: Mesh

    def numbers(self, text: str, count: int) -> Floats:
        try:
            numbers = np.array([float(word) for word in text.strip("()").replace(",", " ").split()])
        except ValueError:
            numbers = np.empty(0)
        if len(numbers) != count or not np.isfinite(numbers).all():
            raise InputError(f"'{text}' should be {count} numbers with commas between them.")
        return numbers

    def patches(self, text: str) -> list[int]:
        """Return the labels of patches given by name, group or regular expression."""
        patches = self.case.mesh.patches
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

    def field_names(self) -> list[str]:
        case = self.case
        if case.application in applications.WITH_ADJOINT:
            return [unknown.name for unknown in physics.of(case, self.mesh.space).unknowns]
        ends = {"volScalarField": [""], "volVectorField": ["x", "y", "z"]}
        names = [
            name + end for name, file in case.fields.items() for end in ends.get(file.kind, ())
        ]
        if case.application in applications.OF_GASES:
            names += [name for name in ("rho", "Ma") if name not in names]
        return names + ["p"] * ("p_rgh" in names and "p" not in names)

    def field(self, name: str) -> tuple[str, int]:
        """Return the field and the component for a name such as p or Ux."""
        case, solved = self.case, self.field_names()
        if name in solved:
            if name in (*case.fields, "p", "rho", "Ma"):
                return name, 0
            return name[:-1], "xyz".index(name[-1])
        if parts := [part for part in solved if part[:-1] == name and part not in case.fields]:
            raise InputError(f"{name} is a vector. Name a component, such as {parts[0]}.")
        if name in case.fields or name in ("Ux", "Uy", "Uz"):
            raise InputError(f"the adjoint has no equation for {name}. Use {', '.join(solved)}.")
        raise InputError(f"the case has no field '{name}'.{did_you_mean(name, solved)}")

    def point(self, text: str) -> Floats:
        """Return a point in the mesh."""
        point, mesh = self.numbers(text, 3), self.mesh
        if not probe.contains(mesh, point):
            low, high = (
                "(" + ", ".join(f"{x:g}" for x in corner) + ")"
                for corner in (mesh.poly.points.min(0), mesh.poly.points.max(0))
            )
            raise InputError(
                f"the point is outside the mesh. Choose one in the fluid, between {low} and {high}."
            )
        return point
