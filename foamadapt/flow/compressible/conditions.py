"""A case's boundary conditions, as the kinds that solvers/gas/boundary.hpp knows."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum

import numpy as np

from foamadapt.errors import InputError
from foamadapt.flow.compressible.entry import Entry, numbers
from foamadapt.flow.compressible.properties import Gas, Model, UnsupportedError
from foamadapt.foam.case import Case
from foamadapt.foam.fields import FieldFile
from foamadapt.foam.polymesh import Floats, Patch
from foamadapt.mesh.forest import Mesh

# The entry that holds the value of each type of condition.
_FIXED = {"fixedValue": "value", "uniformFixedValue": "uniformValue"}
_OF_INFLOW = {"freestream": "freestreamValue", "inletOutlet": "inletValue"}
_OF_STREAM = {"freestreamPressure": "freestreamValue", "outletInlet": "outletValue"}
_OF_STREAM |= {"freestream": "freestreamValue", "freestreamVelocity": "freestreamValue"}
_DRAWN_IN = ("pressureInletVelocity", "pressureInletOutletVelocity")
_MIRRORS = ("symmetry", "symmetryPlane")
_VANISHING = {"calculated", "fixedValue", "zeroGradient", "nutLowReWallFunction"}
_VANISHING |= {"compressible::alphatWallFunction"}
_BRIDGING = {f"nut{law}WallFunction" for law in ("k", "U", "USpalding", "UBlended")}
_BRIDGING |= {"compressible::alphatJayatillekeWallFunction"}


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
    """`given` has fields in SI units, each with one row or a row for each of the patch's faces.

    `on_backflow` names the fields that the case fixes where the flow turns back, and the solver
    does not. `remarks` say what else the solver takes in another way than OpenFOAM.
    """

    patch: Patch
    kind: Kind
    given: Mapping[str, Floats] = field(default_factory=dict)
    on_backflow: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def start(file: FieldFile, name: str) -> Floats:
    """Return a field's values inside the starting mesh: one row, or one for each cell."""
    found = re.search(r"^internalField\s+([^;]*);", str(file.pieces[0]), re.MULTILINE)
    values = numbers(found[1]) if found else file.cells
    if values is None:
        raise InputError(f"0/{name} has no internalField that can be read. Give it a value.")
    _check({name: values}, "internalField")
    return values


def read(case: Case, root: Mesh, gas: Gas) -> list[Condition]:
    """Return the condition on each patch that bounds the flow."""
    conditions = []
    names = ["U", "p", "T"] + ["nuTilda"] * (gas.model == Model.SPALART_ALLMARAS)
    for patch in (patch for patch in case.mesh.patches if patch.size):
        entries = [Entry(case, name, patch) for name in names]
        if patch.type in ("empty", "wedge", "cyclic", *_MIRRORS):
            for entry in entries:
                replaces = patch.type == "cyclic" or entry.word("patchType")
                if replaces and entry.type not in ("", patch.type):
                    raise entry.unsupported(f"on a {patch.type} patch")
            conditions += [Condition(patch, Kind.SLIP)] * (patch.type in _MIRRORS)
            continue
        areas = root.geometry.face_areas[patch.faces]
        found = _condition(case, patch, entries, areas, gas)
        _check(found.given, f"patch '{patch.name}'")
        if found.kind == Kind.NO_SLIP and gas.model == Model.SPALART_ALLMARAS:
            _check_wall(case, patch)
        turning = [e.name for e in entries if e.type in ("inletOutlet", *_DRAWN_IN)]
        free = found.kind in (Kind.OPEN, Kind.OUTFLOW)
        conditions.append(
            replace(
                found,
                on_backflow=tuple(name for name in turning if free and name not in found.given),
                remarks=tuple(_remarks(found, entries, areas, gas)),
            )
        )
    return conditions


def wall_functions(case: Case, patch: Patch) -> list[str]:
    """Return those of a wall's conditions that bridge the sublayer."""
    types = (Entry(case, name, patch).type for name in ("nut", "alphat") if name in case.fields)
    return [kind for kind in types if kind in _BRIDGING]


def _check_wall(case: Case, patch: Patch) -> None:
    """The eddy viscosity and diffusivity must vanish on a wall whose sublayer is resolved."""
    for entry in (Entry(case, name, patch) for name in ("nut", "alphat") if name in case.fields):
        if entry.type == "fixedValue" and entry.value("value").any():
            raise entry.unsupported("other than 0 on a wall")
        if entry.type not in (*_VANISHING, *_BRIDGING):
            raise entry.unsupported("on a wall")


def _remarks(found: Condition, entries: list[Entry], areas: Floats, gas: Gas) -> Iterator[str]:
    where = f"On patch '{found.patch.name}' the compressible solver"
    for entry in entries:
        if entry.relaxes:
            taken = "as fixed at fieldInf" if entry.name in found.given else "as zeroGradient"
            yield f"{where} takes {entry.name} {taken}, and leaves out lInf."
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)
    if (
        found.kind == Kind.SLIP
        and gas.model != Model.EULER
        and np.ptp(normals, axis=0).max() > 1e-3
    ):
        yield f"{where} has no shear stress. OpenFOAM's slip has some where a wall is curved."


def _condition(
    case: Case, patch: Patch, entries: list[Entry], areas: Floats, gas: Gas
) -> Condition:
    if patch.type not in ("patch", "wall"):
        raise UnsupportedError(
            f"The compressible solver has no {patch.type}, as '{patch.name}' is."
        )
    for entry in entries:
        entry.check()
    u, p, t, *turbulence = entries
    total = np.linalg.norm(areas, axis=1).sum()
    normals = areas / np.linalg.norm(areas, axis=1, keepdims=True)

    def made(kind: Kind, given: dict[str, Floats], keys: Mapping[str, str]) -> Condition:
        for entry in (t, *turbulence):
            if entry.name not in given:
                given |= entry.given(keys, free=kind != Kind.FAR_FIELD or entry is not t)
        return Condition(patch, kind if given else Kind.OUTFLOW, given)

    entering = _FIXED | _OF_INFLOW
    if u.type == "supersonicFreestream":
        u.check_gamma(gas.gamma)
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
        p.check_gamma(gas.gamma)
        t.check_gamma(gas.gamma)
        if u.type not in ("zeroGradient", *_DRAWN_IN):
            raise u.unsupported()
        return made(Kind.TOTAL, {"p": p.value("p0"), "T": t.value("T0")}, entering)

    given = {"p": p.value("fieldInf")} if p.relaxes else p.given(_FIXED)
    if u.type == "slip":
        if given or (gas.model != Model.EULER and any(e.given(_FIXED) for e in (t, *turbulence))):
            raise u.unsupported("with a fixed p, T or nuTilda")
        return Condition(patch, Kind.SLIP)
    if u.type == "flowRateInletVelocity" and not u.word("volumetricFlowRate"):
        given["U"] = u.value("massFlowRate") / total * np.ones(3)
        found = made(Kind.MASS_FLUX, given, entering)
        if any(np.ptp(found.given.get(name, 0)) for name in ("p", "T")):
            raise u.unsupported("with a profile of p or T")
        return found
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
    outwards, least = np.vecdot(given["U"], normals), 1e-6 * np.abs(given["U"]).max()
    if np.abs(outwards).max() > least or "p" in given:
        return made(Kind.OPEN, given, _FIXED if outwards.min() > least else entering)
    return (
        Condition(patch, Kind.SLIP)
        if gas.model == Model.EULER
        else made(Kind.NO_SLIP, given, _FIXED)
    )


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
