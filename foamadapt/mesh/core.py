"""The Python end of solvers/core, the refinement engine."""

import ctypes
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from foamadapt.errors import InputError
from foamadapt.foam.build import core_library
from foamadapt.foam.polymesh import PolyMesh


def call(
    operation: str,
    mesh: PolyMesh,
    inputs: Mapping[str, NDArray[Any]],
    outputs: Mapping[str, DTypeLike],
) -> dict[str, NDArray[Any]]:
    """Run an operation of api.cpp on a mesh, and return the named flat arrays."""
    library = _library()
    table = ctypes.c_void_p(library.foamadapt_open())
    arrays = {
        "points": mesh.points,
        "offsets": mesh.offsets,
        "vertices": mesh.vertices,
        "owner": mesh.owner,
        "neighbour": mesh.neighbour,
        "patch_sizes": np.array([p.size for p in mesh.patches], np.int32),
        "thin_patches": np.array([p.type in ("empty", "wedge") for p in mesh.patches], np.int32),
        "n_cells": np.array([mesh.n_cells], np.int32),
        **inputs,
    }
    try:
        for name, array in arrays.items():
            data = np.ascontiguousarray(array)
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


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(str(core_library()))
    library.foamadapt_open.restype = ctypes.c_void_p
    library.foamadapt_size.restype = ctypes.c_size_t
    library.foamadapt_run.restype = ctypes.c_char_p
    return library
