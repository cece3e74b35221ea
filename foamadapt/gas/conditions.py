"""A case's boundary conditions, as the kinds that solvers/gas/boundary.hpp knows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import pairwise

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.case import Case
from foamadapt.foam.fields import FieldFile, Values
from foamadapt.foam.polymesh import Floats, Patch
from foamadapt.gas.properties import Gas, Model, UnsupportedError
from foamadapt.mesh.forest import Mesh

# The entry that holds the value of each type of condition.
_FIXED = {"fixedValue": "value", "uniformFixedValue": "uniformValue"}
_OF_INFLOW = {"freestream": "freestreamValue", "inletOutlet": "inletValue"}
_OF_STREAM = {"freestreamPressure": "freestreamValue", "outletInlet": "outletValue"}
_OF_STREAM |= {"freestream": "freestreamValue", "freestreamVelocity": "freestreamValue"}
_FREE = ("zeroGradient", "inletOutlet", "slip", "waveTransmissive", "advective")
_DRAWN_IN = ("pressureInletVelocity", "pressureInletOutletVelocity")
_MIRRORS = ("symmetry", "symmetryPlane")


class Kind(IntEnum):
    SLIP = 0
    NO_SLIP = 1
    OPEN = 2
    OUTFLOW = 3
    TOTAL = 4
    MASS_FLUX = 5
    FAR_FIELD = 6


@dataclass(frozen=True, eq=False)
class Condition:
    """`given` has fields in SI units, each with one row or a row for each of the patch's faces."""

    patch: Patch
    kind: Kind
    given: Mapping[str, Floats] = field(default_factory=dict)


class _Entry:
    """One field's condition on one patch of the starting mesh."""

    def __init__(self, case: Case, name: str, patch: Patch) -> None:
        self.name, self._patch, self._file = name, patch, case.fields[name]
        self._text = self._file.condition(patch)
        self.type = self.word("type")
        if not self.type:
            raise InputError(f"0/{name} has no condition for patch '{patch.name}'. Add one.")

    def word(self, key: str) -> str:
        found = re.search(rf"^\s*{key}\s+([^;]*);", self._text, re.MULTILINE)
        return found[1].strip() if found else ""

    def value(self, key: str) -> Floats:
        for before, piece in pairwise(self._file.pieces):
            listed = isinstance(piece, Values) and piece.patch is self._patch
            if listed and re.search(rf"\b{key}\s+$", str(before)[-100:]):
                assert isinstance(piece, Values)
                return piece.data
        numbers = _numbers(self.word(key))
        if numbers is None:
            raise self.unsupported(f"without a constant {key}")
        return numbers

    def given(self, keys: Mapping[str, str], free: bool = True) -> dict[str, Floats]:
        """Return the value under the key for this type, or nothing if the inside's holds."""
        if self.type in keys:
            return {self.name: self.value(keys[self.type])}
        if free and self.type in _FREE:
            return {}
        raise self.unsupported()

    def unsupported(self, detail: str = "with the other fields' conditions") -> UnsupportedError:
        return UnsupportedError(
            f"0/{self.name}: on patch '{self._patch.name}' the compressible solver does not "
            f"support {self.type} {detail}. docs/compressible.md lists those that it does."
        )


def start(file: FieldFile, name: str) -> Floats:
    """Return a field's values inside the starting mesh: one row, or one for each cell."""
    found = re.search(r"^internalField\s+([^;]*);", str(file.pieces[0]), re.MULTILINE)
    values = _numbers(found[1]) if found else file.cells
    if values is None:
        raise InputError(f"0/{name} has no internalField that can be read. Give it a value.")
    _check({name: values}, "internalField")
    return values


def read(case: Case, root: Mesh, gas: Gas) -> list[Condition]:
    """Return the condition on each patch that bounds the flow."""
    conditions = []
    for patch in case.mesh.patches:
        if patch.size and patch.type not in ("empty", "wedge", "cyclic"):
            conditions.append(_condition(case, patch, root.geometry.face_areas[patch.faces], gas))
            _check(conditions[-1].given, f"patch '{patch.name}'")
    return conditions


def _condition(case: Case, patch: Patch, areas: Floats, gas: Gas) -> Condition:
    if patch.type in _MIRRORS:
        return Condition(patch, Kind.SLIP)
    if patch.type not in ("patch", "wall"):
        raise UnsupportedError(
            f"The compressible solver has no {patch.type}, as '{patch.name}' is."
        )
    u, p, t = (_Entry(case, name, patch) for name in ("U", "p", "T"))
    turbulence = [_Entry(case, "nuTilda", patch)] if gas.model == Model.SPALART_ALLMARAS else []
    total = np.linalg.norm(areas, axis=1).sum()
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)

    def made(kind: Kind, given: dict[str, Floats], keys: Mapping[str, str]) -> Condition:
        for entry in (t, *turbulence):
            if entry.name not in given:
                given |= entry.given(keys, free=kind != Kind.FAR_FIELD or entry is not t)
        return Condition(patch, kind if given else Kind.OUTFLOW, given)

    entering = _FIXED | _OF_INFLOW
    if u.type == "supersonicFreestream":
        return made(Kind.FAR_FIELD, {k: u.value(f"{k}Inf") for k in "UpT"}, entering)
    if u.type.startswith("freestream") or (u.type == "inletOutlet" and p.type in _OF_STREAM):
        given = u.given(_OF_STREAM | _OF_INFLOW)
        # freestreamPressure may leave its value to the start.
        keys = {"zeroGradient": "", "waveTransmissive": "fieldInf"} | _OF_STREAM | _FIXED
        if p.type not in keys or p.word(keys[p.type] or "none"):
            given |= p.given(keys, free=False)
        else:
            given["p"] = start(case.fields["p"], "p").mean(0, keepdims=True)
        return made(Kind.FAR_FIELD, given, entering)
    if p.type == "totalPressure":
        isentropic = p.word("psi") not in ("", "none") and p.word("gamma") not in ("", "1")
        if not isentropic or t.type != "totalTemperature":
            raise p.unsupported("without psi, gamma and a totalTemperature")
        if u.type not in ("zeroGradient", *_DRAWN_IN):
            raise u.unsupported()
        return made(Kind.TOTAL, {"p": p.value("p0"), "T": t.value("T0")}, entering)

    relaxed = p.type == "waveTransmissive" and p.word("lInf") and p.value("lInf").min() > 0
    given = {"p": p.value("fieldInf")} if relaxed else p.given(_FIXED)
    if u.type == "slip":
        if given or (gas.model != Model.EULER and t.given(_FIXED)):
            raise u.unsupported("with a fixed p or T")
        return Condition(patch, Kind.SLIP)
    if u.type == "flowRateInletVelocity" and u.word("massFlowRate"):
        given["U"] = u.value("massFlowRate") / total * np.ones(3)
        return made(Kind.MASS_FLUX, given, entering)
    if u.type == "flowRateInletVelocity":
        given["U"] = -u.value("volumetricFlowRate") / total * normals
    elif u.type == "surfaceNormalFixedValue":
        given["U"] = u.value("refValue") * normals
    elif u.type == "noSlip":
        given["U"] = np.zeros((1, 3))
    elif u.type not in _DRAWN_IN:
        given |= u.given(_FIXED | {"movingWallVelocity": "value"})
    if "U" not in given:
        return made(Kind.OPEN, given, _FIXED)
    crossing = np.abs(np.vecdot(given["U"], normals)).max() > 1e-6 * np.abs(given["U"]).max()
    if crossing or "p" in given:
        return made(Kind.OPEN, given, entering)
    return (
        Condition(patch, Kind.SLIP)
        if gas.model == Model.EULER
        else made(Kind.NO_SLIP, given, _FIXED)
    )


def _numbers(text: str) -> Floats | None:
    words = re.sub(r"^(uniform|constant)\b|[()]", " ", text).split()
    try:
        return np.array([[float(word) for word in words]]) if len(words) in (1, 3) else None
    except ValueError:
        return None


def _check(given: Mapping[str, Floats], where: str) -> None:
    for name, values in given.items():
        if values.shape[1] != (3 if name == "U" else 1) or not np.isfinite(values).all():
            kind = "vector" if name == "U" else "number"
            raise InputError(f"0/{name}: {where} needs a finite {kind}. Correct its value.")
        if name in ("p", "T") and values.min() <= 0:
            what = "pressure, in Pa" if name == "p" else "temperature, in K"
            raise InputError(
                f"0/{name}: {where} has the value {values.min():g}. Give the absolute {what}, "
                "which is above 0."
            )
