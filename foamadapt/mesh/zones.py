"""Zones and sets follow their cells, faces and points into a refined mesh."""

from dataclasses import replace

import numpy as np

from foamadapt.foam.polymesh import Flags, Labels, PolyMesh
from foamadapt.mesh.lineage import Lineage


def has_points(poly: PolyMesh) -> bool:
    return bool(poly.point_zones) or any(kind == "point" for kind, _ in poly.sets.values())


def carry(
    start: PolyMesh, poly: PolyMesh, root_cell: Labels, root_face: Labels, lineage: Lineage
) -> PolyMesh:
    """Return `poly` with the zones and sets of `start`. A point needs all its parents in one."""

    def follow(kind: str, members: Labels) -> Labels:
        if kind == "point":
            outside = np.ones(len(start.points))
            outside[members] = 0
            inside = lineage.interpolate(outside) == 0
        else:
            inside = np.isin(root_cell if kind == "cell" else root_face, members)
        return np.flatnonzero(inside).astype(np.int32)

    def face_zone(members: Labels, flips: Flags) -> tuple[Labels, Flags]:
        faces = follow("face", members)
        roots = root_face[faces]
        turned = root_cell[poly.owner[faces]] != start.owner[roots]
        return faces, np.isin(roots, members[flips]) ^ turned

    return replace(
        poly,
        cell_zones={name: follow("cell", cells) for name, cells in start.cell_zones.items()},
        face_zones={name: face_zone(*zone) for name, zone in start.face_zones.items()},
        point_zones={name: follow("point", points) for name, points in start.point_zones.items()},
        sets={name: (kind, follow(kind, found)) for name, (kind, found) in start.sets.items()},
        zone_groups=start.zone_groups,
    )
