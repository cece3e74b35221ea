"""Zones and sets follow their cells, faces and points into a refined mesh."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from foamadapt.foam.polymesh import Flags, Labels, PolyMesh


def point_sets(poly: PolyMesh) -> dict[str, Labels]:
    """Return the point zones and then the point sets, under the engine's names."""
    sets = (members for kind, members in poly.sets.values() if kind == "point")
    found = enumerate([*poly.point_zones.values(), *sets])
    return {f"point_set{i}": members.astype(np.int32) for i, members in found}


def mapped(
    start: PolyMesh,
    poly: PolyMesh,
    root_cell: Labels,
    root_face: Labels,
    points: Iterator[Labels],
    turned: Flags | None = None,
) -> PolyMesh:
    """Return `poly` with the zones and sets of `start`. `points` are its refined `point_sets`.

    A face is `turned` against its root face, by default if its owner lies in the other's neighbour.
    """

    def follow(kind: str, members: Labels) -> Labels:
        if kind == "point":
            return next(points)
        inside = np.isin(root_cell if kind == "cell" else root_face, members)
        return np.flatnonzero(inside).astype(np.int32)

    def face_zone(members: Labels, flips: Flags) -> tuple[Labels, Flags]:
        faces = follow("face", members)
        roots = root_face[faces]
        swapped = root_cell[poly.owner[faces]] != start.owner[roots]
        return faces, np.isin(roots, members[flips]) ^ (
            swapped if turned is None else turned[faces]
        )

    return replace(
        poly,
        cell_zones={name: follow("cell", cells) for name, cells in start.cell_zones.items()},
        face_zones={name: face_zone(*zone) for name, zone in start.face_zones.items()},
        point_zones={name: next(points) for name in start.point_zones},
        sets={name: (kind, follow(kind, found)) for name, (kind, found) in start.sets.items()},
        zone_groups=start.zone_groups,
    )
