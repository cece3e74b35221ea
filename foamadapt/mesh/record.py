"""The file beside a refined mesh that holds its starting mesh, its grading and its splits."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import integrity
from foamadapt.foam.polymesh import Floats, Labels, PolyMesh, resized
from foamadapt.mesh import forest
from foamadapt.mesh.blocks import grid, structure
from foamadapt.mesh.blocks.hexahedra import NoBlocksError
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface

NAME = "foamadaptHistory.npz"
FORMAT = 2  # format 1 has no sheets and no grading, and is otherwise the same

_TOPOLOGY = ("offsets", "vertices", "owner", "neighbour")
_DIGITS = 1e-5  # of a coordinate: OpenFOAM may have rewritten the points with six digits
_FIT = 1e-9  # of the mesh's size: a fitted boundary magnifies the rounding of its arithmetic
_TIES = 0.02  # of the sag: on a symmetric wall, rounding decides which point a new one follows
_MOST_PACKED = 200  # no history is this many times larger than its file

_Grading = tuple[list[Floats], Labels, tuple[int, ...]]


class StaleError(InputError):
    """A history that does not give the mesh which it lies beside."""


def write(mesh: Mesh, curved: bool, geometry: Path | None, folder: Path) -> None:
    """Add the history to a `polyMesh` folder. The other arguments are those of `forest.plant`."""
    start = mesh.users.given if mesh.is_regraded else mesh.root.given
    arrays: dict[str, Any] = {name: getattr(start, name) for name in ("points", *_TOPOLOGY)}
    if mesh.is_regraded and (own := mesh.root.grid):
        references = np.array(own.structure.references, np.int32)
        arrays |= {**mesh.root.stored, "next_sheet": own.structure.after, "references": references}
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
        grading = _grading(stored) if grid.is_stored(stored) else None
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
        mesh = forest.plant(start, surface, curved=curved, keep_height=kept)
        mesh = (_regraded(mesh, grading, poly) if grading else mesh).with_history(history)
    except (InputError, NoBlocksError):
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


def _grading(stored: dict[str, Any]) -> _Grading:
    nodes = grid.stored_nodes(stored)
    if not all(len(x) > 1 and x[0] == 0 and (np.diff(x) > 0).all() for x in nodes):
        raise ValueError
    after, references = (stored[n].astype(np.int32).ravel() for n in ("next_sheet", "references"))
    return nodes, after, tuple(references.tolist())


def _regraded(start: Mesh, grading: _Grading, poly: PolyMesh) -> Mesh:
    """Return the unsplit mesh from which `poly` grew. Its points keep their labels there."""
    nodes, after, references = grading
    blocks = replace(structure.restore(start, after), references=references)
    ours, theirs = ([x[-1] for x in bands] for bands in (nodes, blocks.nodes))
    if len(nodes) != blocks.n_bands or not np.allclose(ours, theirs, rtol=_DIGITS, atol=0):
        raise NoBlocksError
    if (own := grid.Grid(blocks, nodes)).n_cells > poly.n_cells:
        raise NoBlocksError
    root = own.mesh(splittable=True).root
    return forest.unrefined(replace(root, given=_with_point_sets(root.given, poly)))


def _start(stored: dict[str, Any], poly: PolyMesh) -> PolyMesh:
    """Patches are named as they are now. The starting points keep their labels, and their zones."""
    sizes = stored["patch_sizes"]
    if len(sizes) != len(poly.patches):
        raise StaleError("patches have been added or removed since")
    points = stored["points"].astype(float).reshape(-1, 3)
    offsets, vertices, owner, neighbour = (stored[n].astype(np.int32).ravel() for n in _TOPOLOGY)
    patches = resized(poly.patches, len(neighbour), sizes)
    start = PolyMesh(points, offsets, vertices, owner, neighbour, patches)
    return start if grid.is_stored(stored) else _with_point_sets(start, poly)


def _with_point_sets(start: PolyMesh, poly: PolyMesh) -> PolyMesh:
    n = len(start.points)
    return replace(
        start,
        point_zones={name: found[found < n] for name, found in poly.point_zones.items()},
        sets={
            name: (kind, found[found < n])
            for name, (kind, found) in poly.sets.items()
            if kind == "point"
        },
    )


def _same(mesh: Mesh, other: PolyMesh) -> bool:
    one, shape = mesh.poly, mesh.root.shape
    slack = np.full((len(one.points), 1), _FIT * np.ptp(one.points, axis=0).max())
    if shape and mesh.space.dimension == 3:
        slack[len(mesh.root.given.points) :] += _TIES * shape.sag.max()
    if mesh.is_regraded and (shape := mesh.users.shape) and mesh.space.dimension == 3:
        slack += _TIES * shape.sag.max()
    return (
        all(np.array_equal(getattr(one, name), getattr(other, name)) for name in _TOPOLOGY)
        and [p.size for p in one.patches] == [p.size for p in other.patches]
        and one.points.shape == other.points.shape
        and bool((abs(one.points - other.points) <= slack + _DIGITS * abs(other.points)).all())
    )
