"""Drag, lift and pitch coefficients, with the reference values that the case gives."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy

from foamadapt.errors import InputError
from foamadapt.foam import applications, functions, query
from foamadapt.foam.case import Case
from foamadapt.mesh.forest import Mesh

_FREE_STREAM = re.compile(r"freestreamValue\s+uniform\s*\(([^)]*)\)")


def read(case: Case, mesh: Mesh) -> tuple[dict[str, Any], str]:
    """Return the settings as OpenFOAM's forceCoeffs reads them, and a note for the user."""
    objects, note = force_objects(case), ""
    if objects:
        name, settings = next(iter(objects.items()))
        if len(objects) > 1:
            note = f"The case has several forceCoeffs objects. The goals use the first, '{name}'."
    else:
        name, (settings, note) = "", _from_free_stream(case, mesh)
        if has_density(case):
            raise InputError(
                "the density varies, so the case needs a forceCoeffs function object with rhoInf "
                "in system/controlDict. Add one, or ask for a force."
            )
    try:
        return _checked(settings, case), note
    except InputError as error:
        raise InputError(f"system/controlDict: function '{name}': {error}") from None


def force_objects(case: Case) -> dict[str, dict[str, Any]]:
    """Return the enabled forceCoeffs objects. If there are none, a disabled one has to serve."""
    for objects in (functions.enabled(case.control), functions.listed(case.control)):
        found = {
            name: entry
            for name, entry in objects.items()
            if entry["type"] == "forceCoeffs" and entry.get("region", "region0") == "region0"
        }
        if found:
            return found
    return {}


def has_density(case: Case) -> bool:
    """Tell whether the pressure is in Pa. Boussinesq solvers have a kinematic p_rgh."""
    if case.is_compressible or "p_rgh" not in case.fields:
        return case.is_compressible
    return not re.search(r"dimensions\s+\[\s*0 ", str(case.fields["p_rgh"].pieces[0]))


def _checked(settings: Mapping[str, Any], case: Case) -> dict[str, Any]:
    found = query.force_coefficients(case.mesh.patches, settings, case.folder / "constant")
    patches = [
        i for i in found["patches"] if (p := case.mesh.patches[i]).size and p.type != "empty"
    ]
    if not patches:
        names = " ".join(map(str, settings["patches"]))
        raise InputError(f"it names no patch of the mesh: patches ({names}).")
    if min(found[key] for key in ("magUInf", "Aref", "rhoInf", "lRef")) <= 0:
        raise InputError("magUInf, Aref, lRef and rhoInf must be above zero.")
    own_pressure = case.application in (*applications.WITH_ADJOINT, *applications.OF_GASES)
    for key, fits in (
        ("directForceDensity", not found["directForceDensity"]),
        ("p", found["p"] == "p" or (found["p"] == "p_rgh" and not own_pressure)),
        ("U", found["U"] in ("U", "Urel")),
    ):
        if not fits:
            raise InputError(
                f"its entry '{key}' takes the forces from a field that the solver does not solve "
                "for. Remove that entry."
            )
    return {**found, "patches": patches}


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
    distances = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(points))
    ends = plane.lift(points[list(np.unravel_index(distances.argmax(), distances.shape))])
    nose, tail = ends[np.argsort(ends @ stream)]
    chord, speed = distances.max(), np.linalg.norm(stream)
    lift = np.cross(plane.normal, stream)
    lift *= np.sign(lift[np.argmax(np.abs(lift))])
    names = [patch.name for patch in walls]
    settings = {"patches": names, "dragDir": stream, "liftDir": lift, "magUInf": speed}
    settings |= {"lRef": chord, "Aref": chord * plane.thickness, "CofR": (3 * nose + tail) / 4}
    settings |= {"rho": "rhoInf", "rhoInf": 1}
    return settings, (
        f"The case has no forceCoeffs object. Coefficients are for {', '.join(names)}, along and "
        f"across the free stream, with its speed {speed:.6g}, the chord {chord:.6g} and the "
        f"mesh's depth {plane.thickness:.6g}."
    )
