"""Drag, lift and pitch coefficients, with the reference values that the case gives."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.spatial.distance import pdist, squareform

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, fields
from foamadapt.foam.case import Case
from foamadapt.foam.install import find_openfoam
from foamadapt.mesh.forest import Mesh

_SYSTEM_WINS = 2212  # the release from which coordinateSystem wins over CofR
_FREE_STREAM = re.compile(r"freestreamValue\s+uniform\s*\(([^)]*)\)")


def coefficient(kind: str, case: Case, mesh: Mesh) -> tuple[dict[str, Any], str]:
    """Return the kernel's entries for "drag", "lift" or "pitch", and a note for the user."""
    objects, note = _objects(case), ""
    if objects:
        name, settings = next(iter(objects.items()))
        if len(objects) > 1:
            note = f"The case has several forceCoeffs objects. The goals use the first, '{name}'."
    else:
        name, (settings, note) = "", _from_free_stream(case, mesh)
    try:
        with np.errstate(all="raise"):
            return _load(kind, settings, case), note
    except KeyError as error:
        raise InputError(f"system/controlDict: function '{name}' needs an entry {error}.") from None
    except (TypeError, ValueError, ArithmeticError):
        raise InputError(
            f"system/controlDict: in function '{name}', magUInf, Aref and lRef must be numbers "
            "above zero, and dragDir and liftDir two different directions."
        ) from None


def reference_density(case: Case, goal: str, entries: Mapping[str, Any]) -> float:
    """A coefficient's `entries` are per unit density, but a compressible flow's forces are not."""
    if not case.is_compressible or entries["type"] != "load" or "scale" not in entries:
        return 1.0
    density = next(iter(_objects(case).values()), {}).get("rhoInf")
    if not isinstance(density, int | float) or density <= 0:
        raise InputError(
            f"--goal {goal}: a compressible case needs a forceCoeffs function object with a "
            "rhoInf above 0 in system/controlDict. Add one, or ask for a force."
        )
    return float(density)


def _objects(case: Case) -> dict[str, dict[str, Any]]:
    return dictionary.functions(case.control, "forceCoeffs")


def _load(kind: str, settings: Mapping[str, Any], case: Case) -> dict[str, Any]:
    """Follow forceCoeffs: lift is along liftDir, and pitch is about liftDir x dragDir."""
    keys = [str(key) for key in settings["patches"]]
    patches = [
        i
        for i, patch in enumerate(case.mesh.patches)
        if patch.type != "empty" and patch.size and any(fields.matches(k, patch) for k in keys)
    ]
    if not patches:
        raise InputError(f"forceCoeffs names no patch of the mesh: patches ({' '.join(keys)}).")
    settings = {**settings, **_frame(settings)}
    lift, drag = (np.array(settings[key], float) for key in ("liftDir", "dragDir"))
    lift /= np.linalg.norm(lift)
    drag -= (drag @ lift) * lift
    drag /= np.linalg.norm(drag)
    scale = 2 / (float(settings["magUInf"]) ** 2 * float(settings["Aref"]))
    reference = float(settings.get("pRef", 0)) / float(settings.get("rhoInf", 1))
    entries: dict[str, Any] = {"type": "load", "patches": patches, "pRef": reference}
    if kind == "pitch":
        entries |= {"axis": np.cross(lift, drag), "origin": np.array(settings["CofR"], float)}
        return entries | {"scale": scale / float(settings["lRef"])}
    return entries | {"direction": drag if kind == "drag" else lift, "scale": scale}


def _frame(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the directions and the centre, if they are given as a coordinate system."""
    system = settings.get("coordinateSystem")
    if "CofR" in settings and (system is None or find_openfoam().version < _SYSTEM_WINS):
        return {}
    if system is None and "origin" not in settings:
        return {}
    system = settings if system is None else system
    if isinstance(system, Mapping):
        rotations = (system.get(key) for key in ("rotation", "coordinateRotation"))
        axes = next((found for found in rotations if isinstance(found, Mapping)), system)
        if "e1" in axes and "e3" in axes and "origin" in system:
            return {"CofR": system["origin"], "dragDir": axes["e1"], "liftDir": axes["e3"]}
    raise InputError(
        "system/controlDict: the coordinate system of forceCoeffs must have origin, e1 and e3. "
        "Give those, or CofR, dragDir and liftDir in its place."
    )


def _from_free_stream(case: Case, mesh: Mesh) -> tuple[dict[str, Any], str]:
    """Make forceCoeffs settings for a body in a free stream, as for an airfoil section."""
    pieces = case.fields["U"].pieces if "U" in case.fields else ()
    text = "".join(piece for piece in pieces if isinstance(piece, str))
    found = _FREE_STREAM.search(text)
    stream = np.array(found[1].split() if found else [0, 0, 0], float)
    walls = [patch for patch in case.mesh.patches if patch.type == "wall" and patch.size]
    plane = mesh.space
    # Only a section has a reference area that goes without saying.
    if not stream.any() or not walls or plane.dimension != 2 or plane.wedge:
        raise InputError(
            "system/controlDict has no forceCoeffs function object to give the reference values. "
            "Add one, or ask for a force, such as force:PATCH:1,0,0."
        )
    faces = np.concatenate([np.arange(p.start, p.start + p.size) for p in walls])
    points = np.unique(plane.flatten(case.mesh.points[case.mesh.face_points(faces)[1]]), axis=0)
    distances = squareform(pdist(points))
    ends = plane.lift(points[list(np.unravel_index(distances.argmax(), distances.shape))])
    nose, tail = ends[np.argsort(ends @ stream)]
    chord, speed = distances.max(), np.linalg.norm(stream)
    lift = np.cross(plane.normal, stream)
    lift *= np.sign(lift[np.argmax(np.abs(lift))])
    names = [patch.name for patch in walls]
    settings = {"patches": names, "dragDir": stream, "liftDir": lift, "magUInf": speed}
    settings |= {"lRef": chord, "Aref": chord * plane.thickness, "CofR": (3 * nose + tail) / 4}
    return settings, (
        f"The case has no forceCoeffs object. Coefficients are for {', '.join(names)}, along and "
        f"across the free stream, with its speed {speed:.6g}, the chord {chord:.6g} and the "
        f"mesh's depth {plane.thickness:.6g}."
    )
