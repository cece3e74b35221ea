"""The Python end of solvers/core, the refinement engine."""

import ctypes
from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from foamadapt.errors import InputError
from foamadapt.foam.build import core_library
from foamadapt.foam.polymesh import Labels, Patch, PolyMesh


def call(
    operation: str,
    mesh: PolyMesh,
    inputs: Mapping[str, NDArray[Any]],
    outputs: Mapping[str, DTypeLike],
) -> dict[str, NDArray[Any]]:
    """Run an operation of api.cpp on a mesh, and return the named flat arrays."""
    library = _library()
    table = ctypes.c_void_p(library.foamadapt_open())
    arrays: dict[str, NDArray[Any]] = {
        "points": mesh.points,
        "offsets": mesh.offsets,
        "vertices": mesh.vertices,
        "owner": mesh.owner,
        "neighbour": mesh.neighbour,
        "patch_sizes": np.array([p.size for p in mesh.patches], np.int32),
        "patch_roles": patch_roles(mesh),
        "n_cells": np.array([mesh.n_cells], np.int32),
        **inputs,
    }
    arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
    try:
        for name, data in arrays.items():
            library.foamadapt_put(table, name.encode(), data.ctypes, ctypes.c_size_t(data.nbytes))
        if problem := library.foamadapt_run(table, operation.encode()):
            raise InputError(f"The mesh cannot be refined: {problem.decode()}.")
        results = {}
        for name, dtype in outputs.items():
            raw = np.empty(library.foamadapt_size(table, name.encode()), np.uint8)
            library.foamadapt_take(table, name.encode(), raw.ctypes)
            results[name] = raw.view(dtype)
        return results
    finally:
        library.foamadapt_close(table)


def patch_roles(mesh: PolyMesh, keep_height: Collection[str] = ()) -> Labels:
    """Return a `PatchRole` of forest.hpp for each patch."""
    index = {patch.name: i for i, patch in enumerate(mesh.patches)}
    return np.array(
        [
            (p.type in ("empty", "wedge"), p.name in keep_height, index.get(_partner(mesh, p), -1))
            for p in mesh.patches
        ],
        np.int32,
    )


def _partner(mesh: PolyMesh, patch: Patch) -> str:
    if patch.type not in ("cyclic", "cyclicSlip", "nonuniformTransformCyclic"):
        return ""
    group = patch.entries.get("coupleGroup")
    in_group = (p.name for p in mesh.patches if group in p.groups and p is not patch)
    return str(patch.entries.get("neighbourPatch") or next(in_group, ""))


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(core_library()))
    library.foamadapt_open.restype = ctypes.c_void_p
    library.foamadapt_size.restype = ctypes.c_size_t
    library.foamadapt_run.restype = ctypes.c_char_p
    return library
