"""A case's fvOptions: which of them act, and on which cells."""

from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import dictionary, query
from foamadapt.foam.polymesh import Labels, PolyMesh

Keys = tuple[str, ...]

_ZONE = "cellsOf_{}"


def file(case: Path) -> Path | None:
    """Return the file that the solver reads. It reads no second one."""
    paths = (case / part / "fvOptions" for part in ("constant", "system"))
    return next((path for path in paths if path.is_file()), None)


def active(case: Path) -> dict[Keys, dict[str, Any]]:
    """Return the options that are switched on, under their keys in the file."""
    path = file(case)
    entries = dictionary.read(path) if path else {}
    above = ("options",) * isinstance(entries.get("options"), dict)
    return {
        (*above, name): entry
        for name, entry in (entries["options"] if above else entries).items()
        if isinstance(entry, dict) and "type" in entry
        if query.switch(entry.get("active", True), f"fvOptions: {name}/active")
    }


def kinds(case: Path) -> list[str]:
    return list(dict.fromkeys(str(entry["type"]) for entry in active(case).values()))


def point_zones(case: Path, mesh: PolyMesh) -> tuple[dict[str, Labels], dict[Keys, Any]]:
    """Return a zone for each option that selects cells by points, and the changes that use it.

    The cell at a point shrinks with each split, and so would a source that is given per volume.
    """
    zones: dict[str, Labels] = {}
    changes: dict[Keys, Any] = {}
    for keys, entry in active(case).items():
        zone, nested = _ZONE.format(keys[-1]), f"{entry['type']}Coeffs"
        if isinstance(entry.get(nested), dict):
            keys, entry = (*keys, nested), entry[nested]
        if entry.get("selectionMode") == "points":
            try:
                cells = np.unique(np.array(query.cells_at(mesh, entry.get("points")), np.int32))
            except InputError as error:
                raise InputError(f"fvOptions: {'/'.join(keys)}/points: {error}") from None
            zones[zone] = cells[cells >= 0]
            changes |= {(*keys, "selectionMode"): "cellZone", (*keys, "cellZone"): zone}
            changes[*keys, "points"] = None
    return zones, changes
