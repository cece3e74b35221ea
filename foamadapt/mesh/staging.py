"""Writing the user's case on any mesh of its forest."""

import re
import shutil
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.foam import dictionary, meshing, polymesh
from foamadapt.foam.case import Case
from foamadapt.foam.fields import Values
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import profiles
from foamadapt.mesh.forest import Mesh

_WORKING_CONTROLS: dict[tuple[str, ...], Any] = {
    ("writeFormat",): "binary",
    ("writeCompression",): "off",
    ("writePrecision",): 16,
    ("timeFormat",): "general",
    ("timePrecision",): 12,
    ("runTimeModifiable",): False,
    ("functions",): None,
}
_SOLVED = {
    "simpleFoam": ("U", "p", "k", "epsilon", "omega", "nuTilda", "nut"),
    "scalarTransportFoam": ("T",),
    "laplacianFoam": ("T",),
}
_FRACTION = re.compile(r"[fF]raction\s+$")


def stage(case: Case, mesh: Mesh, folder: Path) -> None:
    """Write a case for our own runs. On a refined mesh solved fields are place holders."""
    shutil.rmtree(folder, ignore_errors=True)
    _write(case, mesh, folder, exact=case.fields if mesh.is_users else ())
    (folder / "constant" / "dynamicMeshDict").unlink(missing_ok=True)  # newer solvers obey it
    dictionary.edit(folder / "system" / "controlDict", _WORKING_CONTROLS)
    with (folder / "system" / "fvSolution").open("a") as solution:
        solution.write("\ncache { grad(U); }\n")  # a residual needs it three times


def deliver(case: Case, mesh: Mesh, solved: Path, folder: Path) -> None:
    """Write the case that the user keeps: their own settings, and the fields in `solved`."""
    _write(case, mesh, folder, exact=set(case.fields) - {p.name for p in solved.iterdir()})
    shutil.copytree(solved, folder / "0", dirs_exist_ok=True)
    # The recipe of the starting mesh would only overwrite the adapted one.
    for recipe in meshing.RECIPES:
        (folder / "system" / recipe).unlink(missing_ok=True)


def is_given(case: Case, name: str) -> bool:
    """Tell whether the solver only reads a field. Runs of other solvers see to that themselves."""
    return name not in _SOLVED.get(case.application, (name,))


def _write(case: Case, mesh: Mesh, folder: Path, exact: Collection[str]) -> None:
    case.write_settings(folder)
    # A varied case may have a source at another point than the case that the forest grew from.
    zones = {
        name: np.flatnonzero(np.isin(mesh.users_cell, cells)).astype(np.int32)
        for name, cells in case.mesh.cell_zones.items()
        if case.option_changes and not np.array_equal(cells, mesh.users.given.cell_zones[name])
    }
    poly = replace(mesh.poly, cell_zones={**mesh.poly.cell_zones, **zones})
    polymesh.write(poly, folder / "constant" / "polyMesh")
    start: dict[tuple[str, ...], Any] = {("startTime",): 0}
    dictionary.edit(folder / "system" / "controlDict", start)
    if not mesh.is_users:
        moved = case.reference_cells(partial(_child, case, mesh))
        dictionary.edit(folder / "system" / "fvSolution", moved)

    (folder / "0").mkdir()
    for name, file in case.fields.items():
        fractions = [
            values
            for text, values in pairwise(file.pieces)
            if isinstance(text, str) and _FRACTION.search(text[-100:])
        ]

        def map_values(values: Values, name: str = name, fractions: Any = fractions) -> Floats:
            data = values.data
            if values.patch is not None:
                mapped = profiles.map_patch(data, values.patch, mesh)
                return mapped.clip(max=1) if values in fractions else mapped
            if is_given(case, name):
                return profiles.map_cells(data, mesh)
            return data[mesh.users_cell] if name in exact else data.mean(0, keepdims=True)

        (folder / "0" / name).write_text(file.render(map_values), encoding="latin-1")


def _child(case: Case, mesh: Mesh, cell: int) -> int:
    start, centre = case.mesh, mesh.users.geometry.centres[cell]
    faces = [*np.flatnonzero(start.neighbour == cell), *np.flatnonzero(start.owner == cell)]
    corner = start.points[start.vertices[start.offsets[faces[-1]]]]
    # The children meet at the centre. A bias to one side picks the same one at every level.
    target = centre + 1e-6 * (corner - centre)
    inside = np.flatnonzero((mesh.users_cell == cell) | (mesh.root.origin is not None))
    return int(inside[np.argmin(np.linalg.norm(mesh.geometry.centres[inside] - target, axis=1))])
