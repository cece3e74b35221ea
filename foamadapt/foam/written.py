"""The fields that a stock solver wrote, and cell values for it to start from."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import FoamFieldFile

from foamadapt.errors import SolverError
from foamadapt.foam import fields, query, text
from foamadapt.foam.polymesh import Floats, PolyMesh

_COMPONENTS = {"Scalar": 1, "Vector": 3, "SymmTensor": 6, "Tensor": 9}
_MIRRORS = ("slip", "symmetry", "symmetryPlane")


def width(path: Path) -> int:
    """Return the number of a field's components, or 0 if the file is no field."""
    if not path.is_file():
        return 0
    with path.open("rb") as file:
        kind = text.header(file.read(text.HEAD)).get("class", "")
    found = re.fullmatch(r"(?:vol|surface)(\w+)Field", kind)
    return _COMPONENTS.get(found[1], 0) if found else 0


def read(path: Path, mesh: PolyMesh, normals: Floats, gaps: Floats) -> Floats:
    """Return a field's values in the cells, and then on `mesh.boundary_faces`.

    `normals` and `gaps` give each of those faces' direction and distance from its cell. Where a
    condition writes no value and is not known here, the cell's value stands in.
    """
    content, k = _load(path), width(path)
    inside = _rows(content["internalField"], mesh.n_cells, k)
    parts, done, conditions = [inside], 0, content["boundaryField"]
    keys = query.condition_keys(mesh.patches, list(conditions))
    for patch in (p for p in mesh.patches if p.name in keys):
        entries = conditions[keys[patch.name]]
        values, rows = inside[mesh.owner[patch.faces]], slice(done, done + patch.size)
        if "value" in entries:
            values = _rows(entries["value"], patch.size, k)
        elif "gradient" in entries:
            values = values + gaps[rows, None] * _rows(entries["gradient"], patch.size, k)
        elif entries["type"] == "noSlip":
            values = 0 * values
        elif entries["type"] in _MIRRORS and k == 3:
            values = values - normals[rows] * np.vecdot(values, normals[rows])[:, None]
        parts.append(values)
        done += patch.size
    return np.concatenate(parts)


def on_boundary(path: Path, mesh: PolyMesh) -> Floats:
    """Return a surface field's values on `mesh.boundary_faces`."""
    conditions, k = _load(path)["boundaryField"], width(path)
    patches = (p for p in mesh.patches if p.type != "empty" and p.size)
    return np.concatenate([_rows(conditions[p.name].get("value", 0), p.size, k) for p in patches])


def cells(path: Path) -> Floats:
    """Return a field's values in the cells: one row, if they are uniform."""
    return np.asarray(_load(path)["internalField"], float).reshape(-1, width(path))


def set_cells(path: Path, values: Floats) -> None:
    """Replace the cell values in a field that `fields.FieldFile` rendered."""
    kind = next(name for name, k in _COMPONENTS.items() if k == values.shape[1])
    entry = f"internalField {fields.as_text(kind[0].lower() + kind[1:], values)};"
    content = path.read_text("latin-1")
    content = re.sub(r"^internalField\s[^;]*;", lambda _: entry, content, count=1, flags=re.M)
    path.write_text(content, "latin-1")


def _load(path: Path) -> dict[str, Any]:
    try:
        with warnings.catch_warnings(action="ignore"):
            content: Any = FoamFieldFile(path).as_dict()
    except (OSError, ValueError):
        raise SolverError(
            f"The solver did not write a field {path.name} that can be read."
        ) from None
    return dict(content)


def _rows(values: Any, count: int, k: int) -> Floats:
    return np.array(np.broadcast_to(np.asarray(values, float).reshape(-1, k), (count, k)))
