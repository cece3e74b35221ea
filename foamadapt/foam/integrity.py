"""Refusing a broken mesh. OpenFOAM trusts its files, and would crash or solve nonsense."""

import re
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import text
from foamadapt.foam.polymesh import PolyMesh

_WAY_OUT = "Make the mesh again, or restore it; checkMesh tells more."
_LISTS = ("points", "faces", "owner", "neighbour", "boundary")


def check_files(folder: Path) -> None:
    """Look at a polyMesh folder before OpenFOAM reads it."""
    sizes = {}
    for name in _LISTS:
        if not (folder / name).is_file():
            raise _broken(name, "is missing")
        with (folder / name).open("rb") as file:
            head = file.read(text.HEAD)
        claim = re.search(rb"\}\s*(-?\d{1,30})\s*[({]", re.sub(text.COMMENT, b" ", head))
        if not text.header(head):
            raise _broken(name, "has no FoamFile header")
        if claim:
            sizes[name] = int(claim[1]) - (text.header(head).get("class") == "faceCompactList")
            if not 0 <= sizes[name] <= (length := (folder / name).stat().st_size):
                raise _broken(name, f"claims {sizes[name]:,} entries, but has {length:,} bytes")
    if sizes.get("faces", 0) != sizes.get("owner", 0) and {"faces", "owner"} <= set(sizes):
        raise _broken("owner", f"has {sizes['owner']:,} entries for {sizes['faces']:,} faces")
    if re.search(rb"\btype\s+overset\s*;", (folder / "boundary").read_bytes()):
        raise InputError(
            "constant/polyMesh/boundary has an overset patch. Overset meshes are not supported: "
            "give the case one connected mesh."
        )


def check(mesh: PolyMesh) -> None:
    """Check all that the refinement relies on: labels in range, and closed cells."""
    n_faces = len(mesh.offsets) - 1
    if not n_faces or len(mesh.owner) != n_faces or mesh.n_internal > n_faces:
        raise _broken("owner", f"or neighbour does not fit the {n_faces:,} faces")
    if not np.isfinite(mesh.points).all():
        raise _broken("points", "holds a coordinate that is not a number")
    if np.diff(mesh.offsets).min() < 3:
        raise _broken("faces", f"has face {np.diff(mesh.offsets).argmin()} with under 3 points")
    for name, labels, kind, count in (
        ("faces", mesh.vertices, "point", len(mesh.points)),
        ("owner", mesh.owner, "cell", n_faces),
        ("neighbour", mesh.neighbour, "cell", n_faces),
    ):
        if len(wrong := labels[(labels < 0) | (labels >= count)]):
            raise _broken(name, f"names {kind} {wrong[0]}, which does not exist")
    start = mesh.n_internal
    for patch in mesh.patches:
        if not patch.name.isascii():
            raise InputError(
                f"constant/polyMesh/boundary: the patch name {patch.name!r} has letters outside "
                "ASCII, which is not supported. Rename the patch."
            )
        if patch.type.startswith("processor") and patch.size:
            raise InputError(
                f"The mesh is only part of a decomposed one: patch '{patch.name}' leads nowhere. "
                "Give the folder of the whole case, with all its processor folders."
            )
        if patch.start != start or patch.size < 0:
            raise _broken("boundary", f"starts '{patch.name}' at face {patch.start}, not {start}")
        start += patch.size
    if start != n_faces:
        raise _broken("boundary", f"ends at face {start:,}, but there are {n_faces:,}")
    _check_cells(mesh)


def check_zones(folder: Path, mesh: PolyMesh) -> None:
    """Check the zones that the kernel's `-prepare` wrote."""
    counts = {"cell": mesh.n_cells, "face": len(mesh.owner), "point": len(mesh.points)}
    for kind, count in counts.items():
        for zone in (folder / f"{kind}Zones").iterdir():
            labels = np.fromfile(zone, np.int32)
            if len(wrong := labels[(labels < 0) | (labels >= count)]):
                raise _broken(f"{kind}Zones", f"puts {kind} {wrong[0]} of {count} in '{zone.name}'")


def _check_cells(mesh: PolyMesh) -> None:
    """The faces of a closed cell run along each edge once each way, so any odd function cancels."""
    after = np.roll(mesh.vertices, -1)
    after[mesh.offsets[1:] - 1] = mesh.vertices[mesh.offsets[:-1]]
    x, y = np.random.default_rng(0).random((2, len(mesh.points)))
    odd = x[mesh.vertices] * y[after] - y[mesh.vertices] * x[after]
    by_face = np.add.reduceat(odd, mesh.offsets[:-1])
    cells = np.concatenate([mesh.owner, mesh.neighbour])
    gap = np.bincount(cells, np.concatenate([by_face, -by_face[: mesh.n_internal]]))
    if len(wrong := np.flatnonzero((np.abs(gap) > 1e-9) | (np.bincount(cells) < 4))):
        raise _broken("faces", f"and owner leave {len(wrong):,} cells open, first cell {wrong[0]}")


def _broken(name: str, fault: str) -> InputError:
    return InputError(f"constant/polyMesh/{name} {fault}. {_WAY_OUT}")
