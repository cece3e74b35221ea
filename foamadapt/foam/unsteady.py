"""Which unsteady cases can have their mesh changed, and the settings that a changing mesh needs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import dictionary, query
from foamadapt.foam.case import Case, is_steady, time_schemes
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.polymesh import Floats

TESTED = ("pimpleFoam", "interFoam", "rhoPimpleFoam", "rhoCentralDyMFoam", "rhoCentralFoam")
REFINERS = ("adaptiveFvMesh", "dynamicRefineFvMesh")

_MAKES_DYNAMIC_MESH = b"dynamicFvMesh3New"  # the linker's name for dynamicFvMesh::New
_SAME_EQUATIONS = re.compile(r"(?i)(?:nonNewtonian)?icoFoam|pisoFoam")
_PROFILE = re.compile(r"\btype\s+(?:expr|coded|groovy|timeVaryingMapped|atmBoundaryLayer)")
_FAULTY_BUILD = "1912.200626-1"
_ASKEW = 0.05  # the tangent of a face's angle to the nearest axis


def solver(case: Case) -> str:
    """Return the case's solver or, if that has a fixed mesh, its twin that has not."""
    name, openfoam = case.application, find_openfoam()
    where = f"system/controlDict: application '{name}'"
    if openfoam.which(name) is None:
        raise InputError(
            f"{where}: there is no such program. Compile it, or correct that entry."
            + did_you_mean(name, TESTED)
        )
    if is_steady(case.folder) and "SIMPLE" in case.solution:
        raise InputError(
            f"{where} solves this case for a steady state, and cannot take a dynamic mesh. "
            "Use 'foamadapt adapt' for it."
        )
    if name.startswith("rhoCentral") and has_local_steps(case):
        raise InputError(
            f"{where} never changes its mesh under localEuler. Use 'foamadapt adapt' for a "
            "steady flow, or another scheme in ddtSchemes."
        )
    if choice := with_dynamic_mesh(name):
        return choice
    way_out = f"Set the case up for one that can, such as {', '.join(TESTED[:4])}."
    if _SAME_EQUATIONS.fullmatch(name):
        way_out = "Set the case up for pimpleFoam, which solves the same equations."
    raise InputError(f"{where} cannot take a dynamic mesh, and has no twin that can. {way_out}")


def with_dynamic_mesh(name: str) -> str | None:
    """Return a solver, or its twin, if that takes a dynamic mesh."""
    for choice in (name, name.removesuffix("Foam") + "DyMFoam"):
        program = find_openfoam().which(choice)
        if program and _MAKES_DYNAMIC_MESH in program.read_bytes():
            return choice
    return None


def mesh_settings(case: Case) -> dict[str, Any]:
    """Return the case's dynamicMeshDict if that refines the mesh. Refuse one that moves it."""
    path = case.folder / "constant" / "dynamicMeshDict"
    entries = dictionary.read(path) if path.is_file() else {}
    kind = entries.get("dynamicFvMesh", "staticFvMesh")
    if kind == "staticFvMesh":
        return {}
    if kind not in REFINERS:
        raise InputError(
            f"constant/dynamicMeshDict: the case moves its mesh with {kind}, which cannot be "
            "combined with refinement in the solver. Refine its start with 'foamadapt refine'."
        )
    return entries | dict(entries.get(f"{kind}Coeffs", {}))


def has_local_steps(case: Case) -> bool:
    """Tell whether the case's time only counts iterations."""
    return "localEuler" in time_schemes(case.folder) or is_steady(case.folder)


def adjusts_step(case: Case) -> bool:
    value = case.control.get("adjustTimeStep", False)
    return query.switch(value, "system/controlDict: adjustTimeStep")


def number(case: Case, key: str, default: float | None = None) -> float:
    """Return an entry of controlDict."""
    value = case.control.get(key, default)
    if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
        found = "is missing" if value is None else f"is '{value}'"
        raise InputError(f"system/controlDict: {key} {found}. Give a number above zero.")
    return float(value)


def write_interval(case: Case, duration: float) -> float:
    """Return the time between writes, as near as a count of steps or a clock allows."""
    rule, interval = case.control.get("writeControl", "timeStep"), number(case, "writeInterval")
    if rule == "timeStep":
        return interval * number(case, "deltaT")
    return duration / 10 if rule in ("cpuTime", "clockTime", "none") else interval


def time_step(case: Case, levels: int) -> float:
    """Return the step that gives cells which are split `levels` times their Courant number."""
    return number(case, "deltaT") / (1 if has_local_steps(case) else 1 << levels)


def controls(case: Case, levels: int, end: float, interval: float) -> dict[tuple[str, ...], Any]:
    """Return changes to controlDict for a run that goes on to `end`, and can be taken up again."""
    adjusts = adjusts_step(case)
    changes: dict[str, Any] = {
        "startFrom": "latestTime",
        "stopAt": "endTime",
        "endTime": end,
        "deltaT": time_step(case, levels),
        "writeControl": "adjustableRunTime" if adjusts else "runTime",
        "writeInterval": interval,
        "writeFormat": "binary",
        "writeCompression": "off",
        "writePrecision": 12,
        "timePrecision": 10,
    }
    if case.control.get("purgeWrite") == 1:
        changes["purgeWrite"] = 2  # a kill may tear the last
    return {(key,): value for key, value in changes.items()}


def keep_mapped_flux(case: Case, folder: Path) -> None:
    """Spare the solver a solve after each change: the mapped flux has no new divergence."""
    if "PIMPLE" in case.solution and "correctPhi" not in case.solution["PIMPLE"]:
        dictionary.edit(folder / "system" / "fvSolution", {("PIMPLE", "correctPhi"): False})


def has_faulty_solver(case: Case, areas: Floats) -> bool:
    """Tell whether the solver will meet a fault of Debian 12's build, given the faces' areas.

    Its `fvc::reconstruct` overwrites a vector that it is still reading, unless the tensor that it
    multiplies it by is diagonal. Solvers for `p_rgh` find their velocity with it.
    """
    if "p_rgh" not in case.fields or find_openfoam().package != _FAULTY_BUILD:
        return False
    sizes = np.sort(np.abs(areas), axis=1)
    return bool((sizes[:, 1] > _ASKEW * sizes[:, 2]).any())


def profile_patches(case: Case) -> list[str]:
    """Return the patches whose velocity is worked out anew at the centre of each face."""
    return [
        patch.name
        for patch in case.mesh.patches
        if patch.type == "patch" and patch.size and "U" in case.fields
        if _PROFILE.search(case.fields["U"].condition(patch))
    ]


def phases(case: Case) -> list[str]:
    return [name for name in case.fields if re.fullmatch(r"alpha\.\w+(?<!_0)", name)]
