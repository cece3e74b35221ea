"""The file beside a refined mesh that holds its starting mesh and its history of splits."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import integrity
from foamadapt.foam.polymesh import PolyMesh, resized
from foamadapt.mesh import forest
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface

NAME = "foamadaptHistory.npz"
FORMAT = 2  # format 1 has no sheets, and is otherwise the same

_TOPOLOGY = ("offsets", "vertices", "owner", "neighbour")
_DIGITS = 1e-5  # of a coordinate: OpenFOAM may have rewritten the points with six digits
_FIT = 1e-9  # of the mesh's size: a fitted boundary magnifies the rounding of its arithmetic
_TIES = 0.02  # of the sag: on a symmetric wall, rounding decides which point a new one follows
_MOST_PACKED = 200  # no history is this many times larger than its file


class StaleError(InputError):
    """A history that does not give the mesh which it lies beside."""


def write(mesh: Mesh, curved: bool, geometry: Path | None, folder: Path) -> None:
    """Add the history to a `polyMesh` folder. The other arguments are those of `forest.plant`."""
    start = mesh.root.given
    arrays: dict[str, Any] = {name: getattr(start, name) for name in ("points", *_TOPOLOGY)}
    np.savez(
        folder / NAME,
        format=FORMAT,
        patch_sizes=[patch.size for patch in start.patches],
        keeps_height=[patch.name in mesh.root.keep_height for patch in start.patches],
        history=mesh.history,
        curved=curved,
        suffix="".join(geometry.suffixes[-2:]) if geometry else "",
        surface=np.frombuffer(geometry.read_bytes() if geometry else b"", np.uint8),
        **arrays,
    )


def read(path: Path, poly: PolyMesh, scratch: Path) -> tuple[Mesh, bool, Path | None]:
    """Return `poly` as the leaves of its forest, and the arguments that `write` was given."""
    try:
        stored = _load(path)
        if stored["format"] not in range(1, FORMAT + 1):
            raise InputError(f"{path} has another format than 1 or {FORMAT}. Upgrade foamadapt.")
        start = _start(stored, poly)
        kept = [p.name for p, on in zip(poly.patches, stored["keeps_height"], strict=True) if on]
        curved, history, geometry = bool(stored["curved"]), stored["history"].astype(np.uint8), None
        if stored["surface"].size:
            geometry = scratch / f"surface{Path(str(stored['suffix'])).name}"
            geometry.write_bytes(stored["surface"].tobytes())
    except InputError:
        raise
    except Exception:  # a damaged archive or header fails in many ways that share no class
        raise InputError(
            f"{path} is damaged. Restore it, or delete it to make the mesh as it stands the "
            "starting mesh."
        ) from None

    changed = StaleError("the mesh has been renumbered, moved or made anew since")
    try:
        integrity.check(start)
        surface = Surface(geometry) if geometry else None
        mesh = forest.plant(start, surface, curved=curved, keep_height=kept).with_history(history)
    except InputError:
        raise changed from None
    if not _same(mesh, poly):
        raise changed
    return mesh, curved, geometry


def _load(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > _MOST_PACKED * path.stat().st_size:
            raise ValueError
    with np.load(path, allow_pickle=False) as arrays:
        return dict(arrays)


def _start(stored: dict[str, Any], poly: PolyMesh) -> PolyMesh:
    """Patches are named as they are now. The starting points keep their labels, and their zones."""
    sizes = stored["patch_sizes"]
    if len(sizes) != len(poly.patches):
        raise StaleError("patches have been added or removed since")
    points = stored["points"].astype(float).reshape(-1, 3)
    offsets, vertices, owner, neighbour = (stored[n].astype(np.int32).ravel() for n in _TOPOLOGY)
    return PolyMesh(
        points,
        offsets,
        vertices,
        owner,
        neighbour,
        resized(poly.patches, len(neighbour), sizes),
        point_zones={name: found[found < len(points)] for name, found in poly.point_zones.items()},
        sets={
            name: (kind, found[found < len(points)])
            for name, (kind, found) in poly.sets.items()
            if kind == "point"
        },
    )


def _same(mesh: Mesh, other: PolyMesh) -> bool:
    one, shape = mesh.poly, mesh.root.shape
    slack = np.full((len(one.points), 1), _FIT * np.ptp(one.points, axis=0).max())
    if shape and mesh.space.dimension == 3:
        slack[len(mesh.root.given.points) :] += _TIES * shape.sag.max()
    return (
        all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _TOPOLOGY)
        and [p.size for p in one.patches] == [p.size for p in other.patches]
        and one.points.shape == other.points.shape
        and bool((abs(one.points - other.points) <= slack + _DIGITS * abs(other.points)).all())
    )
