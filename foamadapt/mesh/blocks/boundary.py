"""The true boundary of a regraded mesh, for the engine to curve its splits onto.

It is that of the user's mesh. A fit through the regraded points would be another, and a poor one
where they are few.
"""

from pathlib import Path

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels, PolyMesh
from foamadapt.mesh import core, curving
from foamadapt.mesh.blocks import shape
from foamadapt.mesh.blocks.structure import Side, Structure
from foamadapt.mesh.curving import Curving, Outline
from foamadapt.mesh.surface import Surface

_MOST_FACETS, _MOST_CUTS = 400_000, 32  # in all, and along one of the user's edges


def fit(
    structure: Structure, poly: PolyMesh, users_face: Labels
) -> tuple[PolyMesh, Curving | None]:
    """As `curving.fit`, for a grading `poly` of the blocks."""
    true = structure.mesh.root.shape
    if structure.mesh.space.dimension == 3:
        surface = true.surface if true and true.surface else _sampled(structure)
        return curving.fit(poly, surface) if true or surface else (poly, None)
    if true is None:
        return poly, None
    is_cyclic = core.patch_roles(poly)[:, 2] >= 0

    def exact(outline: Outline, edges: Labels, t: Floats) -> Floats:
        faces, start = outline.faces[edges], outline.start[edges]
        places = start + t[:, None] * (outline.end[edges] - start)
        gaps = shape.to_outline(true, users_face[faces], places)[1]
        return np.asarray(gaps * ~is_cyclic[poly.patch_of(faces), None])

    return poly, Curving(poly, None, exact)


def _sampled(structure: Structure) -> Surface | None:
    """Return the curved walls of a 3D mesh, if its lattice lines are what gives their shape."""
    walls = [side for side in structure.patch if side not in structure.beyond]
    curved = [side for side in walls if not shape.is_flat(structure.mesh, structure.faces(side))]
    if not curved or not shape.lines_suffice(structure):
        return None
    faces = sum(structure.faces(side).size for side in curved)
    cuts = int(np.clip(np.sqrt(_MOST_FACETS / 2 / faces), 4, _MOST_CUTS))
    corners = np.concatenate([_facets(structure, side, cuts) for side in curved])
    return Surface(Path("of the starting mesh"), corners)


def _facets(structure: Structure, side: Side, cuts: int) -> Floats:
    labels = np.take(structure.blocks[side.block].points, -side.end, side.axis)
    places = [
        shape.locate(np.arange(float(n)), np.linspace(0, n - 1, cuts * (n - 1) + 1))
        for n in labels.shape
    ]
    x = shape.interpolate(structure.mesh.poly.points[labels[..., None]], places)[:, :, 0]
    a, b, c, d = x[:-1, :-1], x[1:, :-1], x[1:, 1:], x[:-1, 1:]
    return np.stack([a, b, c, a, c, d], 2).reshape(-1, 3, 3)
