"""Writing the user's case on any mesh of its forest."""

import shutil
from collections.abc import Collection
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


def stage(case: Case, mesh: Mesh, folder: Path) -> None:
    """Write a case for our own runs. On a refined mesh solved fields are place holders."""
    shutil.rmtree(folder, ignore_errors=True)
    _write(case, mesh, folder, exact=() if mesh.history.any() else case.fields)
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


def _given(case: Case) -> tuple[str, ...]:
    """Return the fields that the solver reads and never changes."""
    return {"scalarTransportFoam": ("U",), "laplacianFoam": ("DT",)}.get(case.application, ())


def _write(case: Case, mesh: Mesh, folder: Path, exact: Collection[str]) -> None:
    for part in ("system", "constant"):
        shutil.copytree(case.folder / part, folder / part)
    polymesh.write(mesh.poly, folder / "constant" / "polyMesh")
    start: dict[tuple[str, ...], Any] = {("startTime",): 0}
    dictionary.edit(folder / "system" / "controlDict", start)
    if mesh.history.any():
        dictionary.edit(folder / "system" / "fvSolution", _pressure_reference(case, mesh))

    (folder / "0").mkdir()
    for name, file in case.fields.items():

        def carry(values: Values, name: str = name) -> Floats:
            if values.patch is not None:
                return profiles.carry(values.data, values.patch, mesh)
            if name in _given(case):
                return profiles.carry_cells(values.data, mesh)
            data = values.data
            return data[mesh.root_cell] if name in exact else data.mean(0, keepdims=True)

        (folder / "0" / name).write_text(file.render(carry), encoding="latin-1")


def _pressure_reference(case: Case, mesh: Mesh) -> dict[tuple[str, ...], Any]:
    """Keep the pressure's reference where it was, since a cell's number moves with refinement."""
    cell = case.solution.get("SIMPLE", {}).get("pRefCell")
    if not isinstance(cell, int) or not 0 <= cell < case.mesh.n_cells:
        return {}
    inside = np.flatnonzero(mesh.root_cell == cell)
    centre = mesh.root.geometry.centres[cell]
    first_corner = case.mesh.points[case.mesh.vertices[case.mesh.offsets[_a_face(case, cell)]]]
    # The children meet at the centre. Leaning to one side picks the same one at every level.
    target = centre + 1e-6 * (first_corner - centre)
    distance = np.linalg.norm(mesh.geometry.centres[inside] - target, axis=1)
    return {("SIMPLE", "pRefCell"): int(inside[np.argmin(distance)])}


def _a_face(case: Case, cell: int) -> int:
    return int(np.flatnonzero(case.mesh.owner == cell)[-1])
