"""The stream that enters a case, and the references of force coefficients that go with it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, entries, functions, query
from foamadapt.foam.entries import NUMBER, Entry, Keys
from foamadapt.foam.polymesh import Floats

_VECTOR = re.compile(
    r"\b((?:internalField|value|(?:freestream|inlet|uniform)Value|UInf)\s+(?:uniform|constant)?\s*)"
    rf"\(\s*({NUMBER}\s+{NUMBER}\s+{NUMBER})\s*\)"
)
_COMPUTED = re.compile(
    r"(?:freestream|expr|coded|total|flowRate|pressure|surfaceNormal|uniform|timeVarying)\w*"
    r"|inletOutlet|outletInlet|zeroGradient|fixedGradient|mixed|supersonicFreestream"
    r"|waveTransmissive|\w+WallFunction"
)
_ALIGNED, _SAME_SPEED = 2e-3, 1e-2  # users round these
_NO_CHANGE = 1e-12
_OF_ROTATIONS = ("rotation", "coordinateRotation", "e1", "e2", "e3", "axis", "direction")


def of(field: Path) -> Floats | None:
    """Return the uniform velocity that an expanded field's boundary imposes.

    Of several, it is the one that the cells start with.
    """
    if not field.is_file():
        return None
    found = entries.scan(field.parent, field.name)
    cells: set[tuple[float, ...]] = set()
    faces: set[tuple[float, ...]] = set()
    for keys, entry in found.items():
        vector = _VECTOR.match(f"{keys[-1]} {entry.text}")
        if vector and any(_vector(vector)) and not is_placeholder(keys, found):
            (cells if keys == ("internalField",) else faces).add(_vector(vector))
    chosen = faces if len(faces) == 1 else cells & faces
    return np.array(chosen.pop()) if len(chosen) == 1 else None


def is_placeholder(keys: Keys, field: Mapping[Keys, Entry]) -> bool:
    """Tell whether an entry is the `value` of a condition that works out its own."""
    kind = field.get((*keys[:-1], "type"))
    return keys[-1] == "value" and kind is not None and _COMPUTED.fullmatch(kind.text) is not None


def change(field: Path, old: Floats, new: Floats) -> None:
    def swap(found: re.Match[str]) -> str:
        same = _vector(found) == tuple(old)
        return f"{found[1]}( {' '.join(map(repr, new.tolist()))} )" if same else found[0]

    field.write_text(_VECTOR.sub(swap, field.read_text("latin-1")), "latin-1")


def follow(before: Path, after: Path) -> list[str]:
    """Turn and scale the references that matched the stream `before`. Say which do, and which not.

    Both are prepared cases. What already differs between them is the user's own doing, and stays.
    """
    was, now = coefficients(before), coefficients(after)
    changed = {name for name in ("U", "p", "T") if _differs(before, after, f"0/{name}")}
    old, new = of(before / "0" / "U"), of(after / "0" / "U")
    changes: dict[tuple[str, ...], Any] = {}
    notes = []
    for name in (name for name in was if changed and name in now):
        own: dict[str, Any] = {}
        stays = _fixed_states(was[name], now[name], changed, before)
        if old is None or new is None:
            if "U" in changed and dictionary.dumps(was[name]) == dictionary.dumps(now[name]):
                stays.append("magUInf and its axes, since 0/U has no one uniform stream")
        elif not np.array_equal(old, new):
            frames = [
                _frame(objects[name], case) for objects, case in ((was, before), (now, after))
            ]
            if frames[0] and frames[1]:
                own, left = _moved(frames[0], frames[1], old, new)
                stays += left
        changes |= {("functions", name, key): value for key, value in own.items()}
        if followed := [key for key in ("dragDir", "liftDir", "magUInf") if key in own]:
            notes.append(
                f"In forceCoeffs '{name}', these follow the stream: {', '.join(followed)}."
            )
        notes += [
            f"At every condition, forceCoeffs '{name}' keeps its {what}. To have that change too, "
            "set it from a varied $variable."
            for what in stays
        ]
    if changes:
        dictionary.edit(after / "system" / "controlDict", changes)
    return notes


def turns(before: Path, after: Path) -> bool:
    """Tell whether two prepared cases have streams of different directions."""
    old, new = of(before / "0" / "U"), of(after / "0" / "U")
    return old is not None and new is not None and _turn(old, new).magnitude() > _NO_CHANGE


def lift_axis(case: Path) -> Floats | None:
    """Return that of a prepared case's first forceCoeffs object."""
    frames = (_frame(settings, case) for settings in coefficients(case).values())
    return next((np.array(frame["lift"], float) for frame in frames if frame), None)


def _moved(
    was: Mapping[str, Any], now: Mapping[str, Any], old: Floats, new: Floats
) -> tuple[dict[str, Any], list[str]]:
    """Return the entries that take an object from one stream to another, and what cannot."""
    changes: dict[str, Any] = {}
    stays = []
    speed, turn = float(np.linalg.norm(old)), _turn(old, new)
    factor = float(np.linalg.norm(new)) / speed
    if abs(factor - 1) > _NO_CHANGE and was["magUInf"] == now["magUInf"]:
        if abs(was["magUInf"] / speed - 1) < _SAME_SPEED:
            changes["magUInf"] = was["magUInf"] * factor
        else:
            stays.append(f"magUInf of {was['magUInf']:g}, which is not the stream's {speed:g}")
    axes, own = (np.array([frame["drag"], frame["lift"]], float) for frame in (was, now))
    if turn.magnitude() > _NO_CHANGE and np.array_equal(axes, own):
        if np.linalg.norm(np.cross(axes[0], old)) < _ALIGNED * speed:
            drag, lift = turn.apply(axes).tolist()
            changes |= dict.fromkeys(("coordinateSystem", "origin", *_OF_ROTATIONS))
            changes |= {"CofR": list(map(float, now["origin"])), "dragDir": drag, "liftDir": lift}
        else:
            stays.append("axes, since that of the drag does not lie along the case's own stream")
    return changes, stays


def _fixed_states(
    was: Mapping[str, Any], now: Mapping[str, Any], changed: set[str], case: Path
) -> list[str]:
    """Name the references of density and pressure that stay while a gas's state changes."""
    is_gas = (case / "constant" / "thermophysicalProperties").is_file()
    touched = {"rhoInf": is_gas and changed & {"p", "T"}, "pRef": "p" in changed}
    return [
        f"{key} of {was[key]}, whatever the stream's"
        for key in touched
        if touched[key] and was.get(key) and was[key] == now.get(key)
    ]


def _frame(settings: Mapping[str, Any], case: Path) -> dict[str, Any]:
    """Return what OpenFOAM makes of an object. One that it refuses can give no goal either."""
    try:
        return query.force_coefficients((), {**settings, "patches": []}, case / "constant")
    except InputError:
        return {}


def _turn(old: Floats, new: Floats) -> "scipy.spatial.transform.Rotation":
    return scipy.spatial.transform.Rotation.align_vectors(new, old)[0]


def _differs(one: Path, other: Path, name: str) -> bool:
    return (one / name).is_file() and (one / name).read_bytes() != (other / name).read_bytes()


def coefficients(case: Path) -> dict[str, dict[str, Any]]:
    """Return a prepared case's forceCoeffs objects."""
    objects = functions.listed(dictionary.read(case / "system" / "controlDict"))
    return {name: entry for name, entry in objects.items() if entry["type"] == "forceCoeffs"}


def _vector(found: re.Match[str]) -> tuple[float, ...]:
    return tuple(map(float, found[2].split()))
