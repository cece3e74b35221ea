"""An airfoil's cells in the plane, as a mesh with its patches."""

from collections.abc import Mapping

import numpy as np
import scipy

from foamadapt.foam.polymesh import Floats, Labels, Patch, PolyMesh
from foamadapt.mesh import extrusion
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points

DEPTH = 1.0
FAR_FIELD, SIDES = "farField", "frontAndBack"


def extrude(cells: Points, outlines: Mapping[str, Points]) -> PolyMesh:
    """`cells` (n, 4) run anticlockwise, and may repeat a corner. `outlines` are the patches."""
    tree = scipy.spatial.KDTree(plane.pairs(np.concatenate(list(outlines.values()))))
    patch_of = np.repeat(
        np.arange(len(outlines), dtype=np.int32), [len(r) for r in outlines.values()]
    )

    def sort(starts: Points, _: Points) -> tuple[Labels, Floats]:
        return patch_of[tree.query(plane.pairs(starts))[1]], np.arange(len(starts), dtype=float)

    def lift(points: Points, side: int) -> Floats:
        return np.column_stack([plane.pairs(points), np.full(len(points), side * DEPTH / 2)])

    patches = [Patch(name, "patch" if name == FAR_FIELD else "wall", 0, 0, {}) for name in outlines]
    patches.append(Patch(SIDES, "empty", 0, 0, {}))
    sizes = np.full(len(cells), 4, np.int32)
    return extrusion.extrude(
        cells.ravel(), sizes, patches, sort, lift, (len(outlines), len(outlines))
    )[0]
