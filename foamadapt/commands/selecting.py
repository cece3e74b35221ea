"""The cells that `refine` is asked to change, by a field's range, a set or a box, and how."""

import math
import re

import numpy as np
import scipy

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.case import Case
from foamadapt.foam.fields import Values
from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh.forest import Mesh

_UNIFORM = re.compile(r"\binternalField\s+uniform\s+([^;]+);")


def parse_range(text: str) -> tuple[str, float, float]:
    name, _, span = text.rpartition(":")
    try:
        low, high = span.split("..")
        limits = float(low or "-inf"), float(high or "inf")
    except ValueError:
        limits = math.nan, math.nan
    if not name or not limits[0] <= limits[1]:
        raise InputError(
            f"--field {text}: give NAME:LOW..HIGH, such as alpha.water:0.01..0.99. "
            "Either end may be left out."
        )
    return name, *limits


def parse_box(text: str) -> Floats:
    try:
        corners = np.array([corner.split(",") for corner in text.split(":")], float)
    except ValueError:
        corners = np.zeros(0)
    if corners.shape != (2, 3) or np.isnan(corners).any():
        raise InputError(f"--box {text}: give two opposite corners, as X0,Y0,Z0:X1,Y1,Z1.")
    return np.sort(corners, axis=0)


def parse_direction(text: str) -> Floats | str:
    """Return a unit vector, or the name of the patch whose normal is meant."""
    if text.startswith("normal:") and (patch := text.removeprefix("normal:")):
        return patch
    try:
        vector = np.array(text.split(","), float)
    except ValueError:
        vector = np.zeros(0)
    if vector.shape != (3,) or not np.isfinite(vector).all() or not vector.any():
        raise InputError(
            f"--direction {text}: give a vector that is not zero, as X,Y,Z, or normal:PATCH."
        )
    vector /= np.abs(vector).max()
    return np.asarray(vector / np.linalg.norm(vector))


def by_field(case: Case, text: str) -> Flags:
    name, low, high = parse_range(text)
    if name in case.fields:
        data = _cell_values(case, name)
        values = data[:, 0] if data.shape[1] == 1 else np.linalg.norm(data, axis=1)
    elif name[-1] in "xyz" and name[:-1] in case.fields:
        data = _cell_values(case, name[:-1])
        if data.shape[1] != 3:
            raise InputError(f"--field {text}: {name[:-1]} is not a vector. Name the field itself.")
        values = data[:, "xyz".index(name[-1])]
    else:
        raise InputError(f"--field {text}: no field '{name}'.{did_you_mean(name, case.fields)}")
    marks = (values >= low) & (values <= high)
    if not marks.any():
        raise InputError(
            f"--field {text} selects no cell: {name} runs from {values.min():.4g} to "
            f"{values.max():.4g} at the time from which the case starts."
        )
    return np.broadcast_to(marks, case.mesh.n_cells)


def by_set(case: Case, name: str) -> Flags:
    sets = {key: cells for key, (kind, cells) in case.mesh.sets.items() if kind == "cell"}
    known = {**case.mesh.cell_zones, **sets}
    if name not in known:
        way_out = did_you_mean(name, known) or " Make one with topoSet."
        raise InputError(f"--set {name}: the mesh has no such cell set or cell zone.{way_out}")
    return np.isin(np.arange(case.mesh.n_cells), known[name])


def by_box(mesh: Mesh, text: str) -> Flags:
    """Flag the cells whose centre is in a box. A thin direction does not count."""
    low, high = parse_box(text)
    centres = mesh.geometry.centres
    inside = (centres >= low) & (centres <= high)
    return np.asarray(inside[:, mesh.space.axes.any(0)].all(1))


def by_direction(mesh: Mesh, text: str, marks: Flags | None) -> Flags:
    """Flag the direction (cells, 3) of each marked cell that is nearest to the one asked for.

    Without `marks`, a patch's normal stands for the cells on that patch.
    """
    wanted = parse_direction(text)
    cells = np.arange(mesh.n_cells) if marks is None else np.flatnonzero(marks)
    if isinstance(wanted, str):
        faces = _faces_of(mesh, wanted, text)
        centres, owners = mesh.geometry.face_centres[faces], mesh.poly.owner[faces]
        off = cells[:0] if marks is None else np.setdiff1d(cells, owners)
        nearest = faces[scipy.spatial.KDTree(centres).query(mesh.geometry.centres[off])[1]]
        faces = faces[np.isin(owners, cells)]
        cells = np.concatenate([mesh.poly.owner[faces], off])
        vectors = mesh.geometry.face_areas[np.concatenate([faces, nearest])]
    elif np.linalg.norm(mesh.space.axes @ wanted) < np.sqrt(0.5):
        raise InputError(
            f"--direction {text} points across the mesh, which stays one cell thick that way. "
            "Give a direction along it."
        )
    else:
        vectors = np.tile(wanted, (len(cells), 1))
    flags = np.zeros((mesh.n_cells, 3), bool)
    flags[cells, mesh.directions.nearest(cells, vectors)] = True
    return flags


def _faces_of(mesh: Mesh, name: str, text: str) -> Labels:
    names = [p.name for p in mesh.poly.patches if p.size and p.type not in ("empty", "wedge")]
    if name not in names:
        way_out = did_you_mean(name, names) or f" Choose from {', '.join(names)}."
        raise InputError(f"--direction {text}: no patch '{name}' can be split towards.{way_out}")
    if name in mesh.root.keep_height:
        raise InputError(
            f"--direction {text}: the cells on '{name}' keep their height, by the --keep-height "
            "of this call or of the one that first refined the mesh."
        )
    return mesh.poly.faces_of([name])


def _cell_values(case: Case, name: str) -> Floats:
    """Return a row for each cell, or one row for a uniform field."""
    for piece in case.fields[name].pieces:
        if isinstance(piece, Values) and piece.patch is None:
            return piece.data
        if isinstance(piece, str) and (found := _UNIFORM.search(piece)):
            return np.array([re.sub("[()]", " ", found[1]).split()], float)
    raise InputError(f"--field {name}: its file has no internalField. Restore the file.")
