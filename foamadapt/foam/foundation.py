"""Refusing what only openfoam.org's releases read. OpenFOAM.com's solvers would pass over it."""

from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import entries

_SOURCES = ("fvModels", "fvConstraints")
_RENAMED = {
    "momentumTransport": ("turbulenceProperties",),
    "physicalProperties": ("transportProperties", "thermophysicalProperties"),
}
_OF_MESH_CHANGE = ("mover", "topoChanger", "distributor")


def check(case: Path) -> None:
    """Look at a prepared case that is to be solved."""
    for name in (f"{part}/{file}" for part in ("constant", "system") for file in _SOURCES):
        if keys := _keys(case, name):
            raise InputError(
                f"{name} is a file of openfoam.org, which this OpenFOAM does not read, so "
                f"'{keys[0]}' would have no effect. Write its entries in constant/fvOptions, and "
                "remove it."
            )
    keys = _keys(case, "constant/dynamicMeshDict")
    moves = [key for key in keys if key in _OF_MESH_CHANGE]
    if "dynamicFvMesh" not in keys:
        moves += [key for key in keys if key in ("motionSolver", "solver")]
    if moves:
        raise InputError(
            f"constant/dynamicMeshDict: '{moves[0]}' is an entry of openfoam.org, which this "
            "OpenFOAM does not read there, so the mesh would stay as it is. Remove the entry if "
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
