"""The stream that enters a case, and the references of force coefficients that go with it."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from foamadapt.foam import dictionary
from foamadapt.foam.entries import NUMBER
from foamadapt.foam.polymesh import Floats

_VECTOR = re.compile(
    r"\b((?:internalField|value|(?:freestream|inlet|uniform)Value|UInf)\s+(?:uniform|constant)?\s*)"
    rf"\(\s*({NUMBER}\s+{NUMBER}\s+{NUMBER})\s*\)"
)
_ALIGNED, _SAME_SPEED = 2e-3, 1e-2  # users round these


def of(field: Path) -> Floats | None:
    """Return the one uniform velocity of an expanded field's boundary, or else of its cells."""
    if not field.is_file():
        return None
    inside, _, boundary = field.read_text("latin-1").partition("\nboundaryField")
    cells, faces = (
        {vector for found in _VECTOR.finditer(text) if any(vector := _vector(found))}
        for text in (inside, boundary)
    )
    chosen = faces if len(faces) == 1 else cells & faces if faces else cells
    if not faces and "nonuniform" in boundary:  # a profile, which would not change
        return None
    return np.array(chosen.pop()) if len(chosen) == 1 else None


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
    for name, entries in was.items():
        kept = {k: v for k, v in entries.items() if np.array_equal(v, now.get(name, {}).get(k, ""))}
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
