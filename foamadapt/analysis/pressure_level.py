"""Whether a goal rests on the pressure in the reference cell."""

import re

import numpy as np

from foamadapt.foam.case import Case
from foamadapt.goals import Goal
from foamadapt.goals.quantities import CellValue, FaceValue, Force
from foamadapt.mesh.forest import Mesh

_FREE = re.compile(
    r"\w*Gradient|fixedFlux\w*|slip|symmetry\w*|wedge|empty|cyclic\w*|\w*Jump\w*|fan"
    r"|porousBafflePressure|extrapolatedCalculated"
)
_CANCELLED = 1e-6


def floats(case: Case) -> bool:
    """Tell whether no boundary sets the level of p."""
    p, patches = case.fields.get("p"), (patch for patch in case.mesh.patches if patch.size)
    return p is not None and all(_FREE.fullmatch(p.type_on(x) or x.type) for x in patches)


def moves(goal: Goal, mesh: Mesh) -> bool:
    """Tell whether a constant added to p changes a goal."""
    change = size = 0.0
    for term in goal.terms(mesh):
        if isinstance(quantity := term.quantity, Force):
            levers = quantity.lever(mesh.geometry.face_centres[term.places])
            parts = term.weights[:, None] * levers
            areas = mesh.geometry.face_areas[term.places]
            change += (parts * areas).sum()
            size += np.linalg.norm(parts, axis=1) @ np.linalg.norm(areas, axis=1)
        elif isinstance(quantity, CellValue | FaceValue) and quantity.field == "p":
            change += term.weights.sum()
            size += np.abs(term.weights).sum()
    return bool(abs(change) > _CANCELLED * size)
