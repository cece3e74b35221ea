"""What every backend supplies on cells or boundary faces, in the units of the case's solver."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh


@dataclass(frozen=True, eq=False)
class Quantity:
    """`field` and `component` name the values that it is taken from, if those are one field's."""

    field: str = ""
    component: int = 0


class CellValue(Quantity):
    """A field in cells."""


class FaceValue(Quantity):
    """A field on boundary faces."""


class Flux(Quantity):
    """phi through boundary faces. Outflow is positive."""


class DiffusiveFlux(Quantity):
    """The diffusivity of U or T, times its outward gradient and the area, on boundary faces."""


class WallShear(Quantity):
    """The size of the shear stress on boundary faces."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Projected(Quantity):
    """A force's part along `direction`, plus its moment about `axis` through `origin`."""

    direction: Floats
    axis: Floats
    origin: Floats

    def lever(self, points: Floats) -> Floats:
        """Return the vectors (..., 3) that forces at these points are projected on."""
        return self.direction + np.cross(self.axis, points - self.origin)


@dataclass(frozen=True, eq=False, kw_only=True)
class Force(Projected):
    """Of the viscous stress and the pressure above `p_ref`, on boundary faces."""

    p_ref: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PorousForce(Projected):
    """On the cells of porous zones, per unit of the `density` that their models are given."""

    density: float


@dataclass(frozen=True, eq=False)
class Term:
    """The sum of `weights` times a quantity at `places`: distinct labels of cells or of faces."""

    quantity: Quantity
    places: Labels
    weights: Floats

    @property
    def on_faces(self) -> bool:
        return not isinstance(self.quantity, CellValue | PorousForce)

    def patches(self, mesh: Mesh) -> list[int]:
        return np.unique(mesh.poly.patch_of(self.places)).tolist() if self.on_faces else []

    def weights_at(self, places: Labels) -> Floats:
        """Return the weights at any cells or faces. They are zero at those not in the term."""
        order = np.argsort(self.places)
        rows = order[np.searchsorted(self.places, places, sorter=order) % len(order)]
        return np.where(self.places[rows] == places, self.weights[rows], 0)

    def evaluate(self, mesh: Mesh, fields: Fields) -> float:
        """Where `fields` have no rows for boundary faces, each face takes its cell's value."""
        quantity, rows = self.quantity, self.places
        if not isinstance(quantity, CellValue | FaceValue) or quantity.field not in fields:
            raise InputError(f"this solver gives no {quantity.field or type(quantity).__name__}.")
        values = fields[quantity.field][:, quantity.component]
        if self.on_faces and len(values) > mesh.n_cells:
            rows = mesh.n_cells + np.searchsorted(mesh.poly.boundary_faces, rows).astype(np.int32)
        elif self.on_faces:
            rows = mesh.poly.owner[rows]
        return float(self.weights @ values[rows])


def over(quantity: Quantity, mesh: Mesh, patches: Sequence[int], weight: float = 1) -> Term:
    """Return the sum over the faces of some patches."""
    faces = mesh.poly.faces_of([mesh.poly.patches[i].name for i in patches])
    return Term(quantity, faces, np.full(len(faces), float(weight)))


def area_mean(quantity: Quantity, mesh: Mesh, patches: Sequence[int], weight: float = 1) -> Term:
    faces = over(quantity, mesh, patches).places
    areas = np.linalg.norm(mesh.geometry.face_areas[faces], axis=1)
    return Term(quantity, faces, weight * areas / areas.sum())
