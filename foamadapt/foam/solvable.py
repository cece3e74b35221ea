"""Refusing a case that has parts which a solve would pass over, or cannot carry to a new mesh."""

import os
import re
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import entries, text

_SOURCES = ("fvModels", "fvConstraints")
_RENAMED = {
    "momentumTransport": ("turbulenceProperties",),
    "physicalProperties": ("transportProperties", "thermophysicalProperties"),
}
_OF_MESH_CHANGE = ("mover", "topoChanger", "distributor")


def check(case: Path) -> None:
    """Look at a prepared case that is to be solved."""
    _check_release(case)
    control = (case / "system" / "controlDict").read_bytes()
    if text.entry(control, "application") == "adjointOptimisationFoam":
        raise InputError(
            "system/controlDict: adjointOptimisationFoam keeps its own stopping rules and may move "
            "the mesh, so it is not supported. Set the case up for simpleFoam."
        )
    for region in sorted(path.parent.name for path in case.glob("system/*/fvSchemes")):
        naming = re.compile(rb'[rR]egion(?:Name)?\s+"?%s"?;' % re.escape(os.fsencode(region)))
        for path in (*sorted(case.glob("0/*")), case / "mesh" / "boundary"):
            if naming.search(path.read_bytes()):
                name = "constant/polyMesh" if path.parent.name == "mesh" else "0"
                raise InputError(
                    f"{name}/{path.name} couples a patch to the region {region}, and multi-region "
                    "cases are not supported. Give that patch a condition of its own."
                )


def _check_release(case: Path) -> None:
    """Refuse what only the releases of openfoam.org read."""
    for name in (f"{part}/{file}" for part in ("constant", "system") for file in _SOURCES):
        if keys := _keys(case, name):
            raise InputError(
                f"{name} is a file of openfoam.org, which this OpenFOAM does not read, so "
                f"'{keys[0]}' would have no effect. Write its entries in constant/fvOptions, and "
                "remove it."
            )
    if moves := [x for x in _keys(case, "constant/dynamicMeshDict") if x in _OF_MESH_CHANGE]:
        raise InputError(
            f"constant/dynamicMeshDict: '{moves[0]}' is an entry of openfoam.org, which this "
            "OpenFOAM does not read, so the mesh would stay as it is. Remove the entry if "
            "that is what you want."
        )
    for name, twins in _RENAMED.items():
        there = [(case / "constant" / file).is_file() for file in (name, *twins)]
        if there[0] and not any(there[1:]):
            raise InputError(
                f"constant/{name} is a file of openfoam.org, which this OpenFOAM does not read. "
                f"Write its entries in constant/{' or '.join(twins)}."
            )


def _keys(case: Path, name: str) -> list[str]:
    return [keys[0] for keys in entries.scan(case, name)] if (case / name).is_file() else []
