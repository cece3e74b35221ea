"""The Python end of solvers/core, the refinement engine."""

import ctypes
import weakref
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from foamadapt.errors import InputError
from foamadapt.foam.build import core_library
from foamadapt.foam.polymesh import Floats, Labels, Patch, PolyMesh

_raised: list[BaseException] = []


class Table:
    """The engine's side of a call. It holds what an operation makes, for as long as it lives."""

    def __init__(self) -> None:
        self.handle = ctypes.c_void_p(_library().foamadapt_open())
        self.address = np.array([self.handle.value], np.uintp)
        weakref.finalize(self, _library().foamadapt_close, self.handle)


def call(
    operation: str,
    mesh: PolyMesh | None,
    inputs: Mapping[str, NDArray[Any]],
    outputs: Mapping[str, DTypeLike],
    table: Table | None = None,
) -> dict[str, NDArray[Any]]:
    """Run an operation of api.cpp, and return the named flat arrays."""
    library, table, arrays = _library(), table or Table(), {}
    if mesh is not None:
        arrays = {
            n: getattr(mesh, n) for n in ("points", "offsets", "vertices", "owner", "neighbour")
        }
        arrays["patch_sizes"] = np.array([p.size for p in mesh.patches], np.int32)
        arrays |= {"patch_roles": patch_roles(mesh), "n_cells": np.array([mesh.n_cells], np.int32)}
    arrays = {name: np.ascontiguousarray(array) for name, array in {**arrays, **inputs}.items()}
    for name, data in arrays.items():
        library.foamadapt_put(
            table.handle, name.encode(), data.ctypes, ctypes.c_size_t(data.nbytes)
        )
    if problem := library.foamadapt_run(table.handle, operation.encode()):
        raise (
            _raised.pop()
            if _raised
            else InputError(f"The mesh cannot be refined: {problem.decode()}.")
        )
    results = {}
    for name, dtype in outputs.items():
        raw = np.empty(library.foamadapt_size(table.handle, name.encode()), np.uint8)
        library.foamadapt_take(table.handle, name.encode(), raw.ctypes)
        results[name] = raw.view(dtype)
    return results


class Callback:
    """A function of labels (n,) and points (n, 2) that gives vectors (n, 2), for the engine."""

    def __init__(self, function: Callable[[Labels, Floats], Floats]) -> None:
        def run(n: int, labels: Any, values: Any) -> bool:
            try:
                points = np.ctypeslib.as_array(values, (n, 3))[:, :2]
                points[:] = function(np.ctypeslib.as_array(labels, (n,)), points.copy())
            except BaseException as error:  # it cannot pass through C++, so `call` raises it
                _raised.append(error)
                return False
            return True

        arrays = ctypes.POINTER(ctypes.c_int32), ctypes.POINTER(ctypes.c_double)
        self._kept = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, *arrays)(run)
        self.address = np.array([ctypes.cast(self._kept, ctypes.c_void_p).value], np.uintp)


def padded(points: Floats) -> Floats:
    """Return points (n, d) as the engine takes them, with three coordinates."""
    return np.pad(np.asarray(points, float), ((0, 0), (0, 3 - points.shape[1])))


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
