"""The stream that enters a case, and the references of force coefficients that go with it."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from foamadapt.foam import dictionary, entries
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
    """Turn and scale the references that matched the stream `before`, and name them.

    Both are prepared cases. What already differs between them is the user's own doing, and stays.
    """
    old, new = of(before / "0" / "U"), of(after / "0" / "U")
    if old is None or new is None or np.array_equal(old, new):
        return []
    was, now = coefficients(before), coefficients(after)
    speed, new_speed = float(np.linalg.norm(old)), float(np.linalg.norm(new))
    turn = Rotation.align_vectors(new, old)[0]
    changes: dict[tuple[str, ...], Any] = {}
    for name, given in was.items():
        kept = {k: v for k, v in given.items() if np.array_equal(v, now.get(name, {}).get(k, ""))}
        reference, drag, lift = (kept.get(key, "") for key in ("magUInf", "dragDir", "liftDir"))
        scaled = abs(new_speed / speed - 1) > 1e-12
        if (
            scaled
            and isinstance(reference, int | float)
            and abs(reference / speed - 1) < _SAME_SPEED
        ):
            changes["functions", name, "magUInf"] = reference * new_speed / speed
        if turn.magnitude() > 1e-12 and np.shape(drag) == np.shape(lift) == (3,):
            drag, lift = np.array(drag, float), np.array(lift, float)
            if np.linalg.norm(np.cross(drag, old)) < _ALIGNED * speed * np.linalg.norm(drag):
                changes["functions", name, "dragDir"] = turn.apply(drag).tolist()
                changes["functions", name, "liftDir"] = turn.apply(lift).tolist()
    if changes:
        dictionary.edit(after / "system" / "controlDict", changes)
    return list(dict.fromkeys(keys[-1] for keys in changes))


def coefficients(case: Path) -> dict[str, dict[str, Any]]:
    """Return a prepared case's forceCoeffs objects."""
    return dictionary.functions(dictionary.read(case / "system" / "controlDict"), "forceCoeffs")


def _vector(found: re.Match[str]) -> tuple[float, ...]:
    return tuple(map(float, found[2].split()))
