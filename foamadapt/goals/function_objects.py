"""OpenFOAM's stock function objects, and the tables that they write."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.foam import steps
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.quantities import Quantity, Term, area_mean
from foamadapt.mesh.forest import Mesh


@dataclass(frozen=True)
class FunctionObject:
    """Its `entries`, its file, and weights for the columns from `column` on.

    With no `column`, they start after the time. It gives a `proxy` if it cannot give the goal.
    """

    entries: str
    file: str
    weights: Sequence[float]
    column: str = ""
    proxy: Term | None = None

    def read(self, folder: Path) -> Floats:
        """Return rows of the time and the value."""
        files = sorted(folder.glob(f"*/{self.file}"))
        rows, first = steps.table(files[0]) if files else np.empty((0, 0)), 1
        if len(rows) and self.column:
            head = [x for x in files[0].read_text("latin-1").splitlines() if x.startswith("#")]
            first = head[-1].lstrip("#").split().index(self.column)
        if rows.shape[1] < first + len(self.weights):
            return np.empty((0, 2))
        return np.column_stack([rows[:, 0], rows[:, first:][:, : len(self.weights)] @ self.weights])


def field_value(kind: str, entries: str, quantity: Quantity, weight: float = 1) -> FunctionObject:
    """`kind` is surfaceFieldValue or volFieldValue."""
    text = f'type {kind}; libs ("libfieldFunctionObjects.so"); writeFields no; {entries} '
    text += f"fields ({quantity.field or 'phi'});"
    return FunctionObject(text, f"{kind}*.dat", [0.0] * quantity.component + [weight])


def on_patch(name: str, operation: str, quantity: Quantity, weight: float = 1) -> FunctionObject:
    entries = f"regionType patch; name {name}; operation {operation};"
    return field_value("surfaceFieldValue", entries, quantity, weight)


def area_averages(
    quantity: Quantity, mesh: Mesh, patches: Sequence[int], weight: float = 1
) -> list[FunctionObject]:
    """Return one object for each patch, weighted by its fraction of the area."""
    term = area_mean(quantity, mesh, patches, weight)
    parts = np.bincount(mesh.poly.patch_of(term.places), term.weights)
    return [on_patch(mesh.poly.patches[i].name, "areaAverage", quantity, parts[i]) for i in patches]


def vector(values: Floats) -> str:
    return "(" + " ".join(repr(float(x)) for x in values) + ")"
