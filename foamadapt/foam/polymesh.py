"""A mesh as OpenFOAM stores it, and its files."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.foam import dictionary

Floats = NDArray[np.float64]
Labels = NDArray[np.int32]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Patch:
    """A run of boundary faces. `entries` is the rest of its dictionary."""

    name: str
    type: str
    start: int
    size: int
    entries: Mapping[str, Any]

    @property
    def faces(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def groups(self) -> list[str]:
        return [str(group) for group in self.entries.get("inGroups", [])]


@dataclass(frozen=True, eq=False)
class PolyMesh:
    """Face `f` has the points `vertices[offsets[f]:offsets[f + 1]]`. Internal faces come first.

    A face zone has its flip map. A set has its kind: "cell", "face" or "point". The groups of a
    zone are a list as text, under its file and its name.
    """

    points: Floats
    offsets: Labels
    vertices: Labels
    owner: Labels
    neighbour: Labels
    patches: tuple[Patch, ...]
    cell_zones: Mapping[str, Labels] = field(default_factory=dict)
    face_zones: Mapping[str, tuple[Labels, Flags]] = field(default_factory=dict)
    point_zones: Mapping[str, Labels] = field(default_factory=dict)
    sets: Mapping[str, tuple[str, Labels]] = field(default_factory=dict)
    zone_groups: Mapping[tuple[str, str], str] = field(default_factory=dict)

    @cached_property
    def n_cells(self) -> int:
        return int(max(self.owner.max(), self.neighbour.max(initial=0))) + 1

    @property
    def n_internal(self) -> int:
        return len(self.neighbour)

    @cached_property
    def boundary_faces(self) -> Labels:
        """The boundary faces on which fields have values, which leaves out the empty ones."""
        runs = [np.arange(p.start, p.start + p.size) for p in self.patches if p.type != "empty"]
        return np.concatenate(runs).astype(np.int32)

    def faces_of(self, names: Collection[str]) -> Labels:
        runs = [np.arange(p.size) + p.start for p in self.patches if p.name in names]
        return np.concatenate([np.zeros(0, int), *runs]).astype(np.int32)

    def patch_of(self, faces: NDArray[np.integer[Any]]) -> Labels:
        """Return the number of each boundary face's patch."""
        ends = [patch.start + patch.size for patch in self.patches]
        return np.searchsorted(ends, faces, side="right").astype(np.int32)

    def face_points(self, faces: NDArray[np.integer[Any]]) -> tuple[Labels, Labels]:
        """Return the offsets and the point labels of some faces."""
        sizes = self.offsets[faces + 1] - self.offsets[faces]
        offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)
        places = np.repeat(self.offsets[faces] - offsets[:-1], sizes) + np.arange(offsets[-1])
        return offsets, self.vertices[places]


def resized(patches: Sequence[Patch], first: int, sizes: NDArray[Any]) -> tuple[Patch, ...]:
    """Return the patches with other `sizes`, from the face `first` on."""
    runs = zip(patches, (first + np.cumsum(sizes) - sizes).tolist(), sizes.tolist(), strict=True)
    return tuple(replace(patch, start=start, size=size) for patch, start, size in runs)


def read_prepared(folder: Path) -> PolyMesh:
    """Read the raw arrays that the kernel's `-prepare` writes."""
    patches = []
    for name, entries in dictionary.read(folder / "boundary").items():
        kind, start, size = (entries.pop(key) for key in ("type", "startFace", "nFaces"))
        patches.append(Patch(name, kind, start, size, entries))

    def labels(name: str) -> Labels:
        return np.fromfile(folder / name, np.int32)

    def lists(kind: str) -> dict[str, Labels]:
        return {p.name: labels(f"{kind}/{p.name}") for p in sorted(folder.glob(f"{kind}/*"))}

    def flips(zone: str) -> Flags:
        return np.fromfile(folder / "flipMaps" / zone, np.uint8) > 0

    return PolyMesh(
        np.fromfile(folder / "points").reshape(-1, 3),
        labels("offsets"),
        labels("vertices"),
        labels("owner"),
        labels("neighbour"),
        tuple(patches),
        lists("cellZones"),
        {name: (faces, flips(name)) for name, faces in lists("faceZones").items()},
        lists("pointZones"),
        {
            name: (kind, members)
            for kind in ("cell", "face", "point")
            for name, members in lists(f"{kind}Sets").items()
        },
        {(p.parent.name, p.name): p.read_text() for p in folder.glob("groups/*/*")},
    )


def write(mesh: PolyMesh, folder: Path) -> None:
    """Write a `polyMesh` folder, in binary."""
    folder.mkdir(parents=True)
    note = (
        f"nPoints:{len(mesh.points)} nCells:{mesh.n_cells} "
        f"nFaces:{len(mesh.owner)} nInternalFaces:{mesh.n_internal}"
    )
    for name, kind, arrays in (
        ("points", "vectorField", [mesh.points]),
        ("faces", "faceCompactList", [mesh.offsets, mesh.vertices]),
        ("owner", "labelList", [mesh.owner]),
        ("neighbour", "labelList", [mesh.neighbour]),
    ):
        with (folder / name).open("wb") as file:
            file.write(dictionary.header(kind, name, binary=True, note=note).encode())
            for array in arrays:
                file.write(f"{len(array)}\n".encode())
                if len(array):
                    file.writelines([b"(", np.ascontiguousarray(array).data, b")\n"])

    _write_blocks(
        folder / "boundary",
        "polyBoundaryMesh",
        {
            p.name: dictionary.dumps({"type": p.type, **p.entries}).rstrip()
            + f" nFaces {p.size}; startFace {p.start};"
            for p in mesh.patches
        },
    )
    zones = {
        "cell": {name: (cells, "") for name, cells in mesh.cell_zones.items()},
        "face": {
            name: (faces, f"\nflipMap List<bool> {_list(flips.astype(np.int32))};")
            for name, (faces, flips) in mesh.face_zones.items()
        },
        "point": {name: (points, "") for name, points in mesh.point_zones.items()},
    }
    for kind, found in zones.items():
        blocks = {
            name: f"type {kind}Zone;\n{kind}Labels List<label> {_list(members)};{rest}"
            for name, (members, rest) in found.items()
        }
        for (zones_file, name), groups in mesh.zone_groups.items():
            if zones_file == f"{kind}Zones" and name in blocks:
                blocks[name] += f"\ninGroups {groups};"
        if blocks:
            _write_blocks(folder / f"{kind}Zones", "regIOobject", blocks)
    for name, (kind, members) in mesh.sets.items():
        (folder / "sets").mkdir(exist_ok=True)
        (folder / "sets" / name).write_text(dictionary.header(f"{kind}Set", name) + _list(members))


def _list(labels: Labels) -> str:
    return f"{len(labels)}({str(labels.tolist())[1:-1].replace(',', '')})"


def _write_blocks(path: Path, kind: str, blocks: Mapping[str, str]) -> None:
    body = "".join(f"{name}\n{{\n{text}\n}}\n" for name, text in blocks.items())
    path.write_text(f"{dictionary.header(kind, path.name)}{len(blocks)}\n(\n{body})\n")
