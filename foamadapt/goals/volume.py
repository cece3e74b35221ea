"""Probes, means and integrals of a field."""

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.goals.base import Goal
from foamadapt.goals.function_objects import FunctionObject, area_averages, field_value, vector
from foamadapt.goals.quantities import CellValue, FaceValue, Term, area_mean
from foamadapt.goals.reader import Reader
from foamadapt.mesh import gaussian, probe
from foamadapt.mesh.forest import Mesh


class Probe(Goal):
    usage = ":FIELD:X,Y,Z"
    point: Floats

    def __init__(self, read: Reader, field: str, point: str) -> None:
        self.value, self.point = CellValue(*read.field(field)), read.point(point)

    def terms(self, mesh: Mesh) -> list[Term]:
        return [Term(self.value, *probe.weights(mesh, self.point))]

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        """OpenFOAM interpolates to a lower order, so in a steady run it reads one cell."""
        value, point, scheme, proxy = self.value, self.point, "cellPoint", None
        if steady:
            cells, weights = probe.weights(mesh, point)
            proxy = Term(value, cells[[weights.argmax()]], np.ones(1))
            point, scheme = mesh.geometry.centres[proxy.places[0]], "cell"
        place = vector(mesh.space.lift(mesh.space.flatten(point)))
        text = f'type probes; libs ("libsampling.so"); fields ({value.field}); '
        text += f"probeLocations ({place}); interpolationScheme {scheme};"
        return [FunctionObject(text, value.field, [0] * value.component + [1], proxy=proxy)]

    def scatter(self, mesh: Mesh, fields: Fields) -> float:
        values = fields.get(self.value.field)
        if values is None:
            return 0.0
        return probe.scatter(mesh, self.point, values[:, self.value.component])


class Mean(Goal):
    """Over the volume, or over the area of some patches."""

    usage = ":FIELD[:PATCH]"

    def __init__(self, read: Reader, field: str, patches: str | None = None) -> None:
        self.value = (CellValue if patches is None else FaceValue)(*read.field(field))
        self.patches = [] if patches is None else read.patches(patches)

    def terms(self, mesh: Mesh) -> list[Term]:
        if self.patches:
            return [area_mean(self.value, mesh, self.patches)]
        volumes = mesh.geometry.volumes
        return [Term(self.value, np.arange(len(volumes), dtype=np.int32), volumes / volumes.sum())]

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        if self.patches:
            return area_averages(self.value, mesh, self.patches)
        return [field_value("volFieldValue", "operation volAverage;", self.value)]


class Integral(Goal):
    """Over the volume, with or without a Gaussian weight."""

    usage = ":FIELD[:X,Y,Z,WIDTH]"
    bell: tuple[Floats, float] | None = None  # the weight's centre and width

    def __init__(self, read: Reader, field: str, weight: str | None = None) -> None:
        self.value = CellValue(*read.field(field))
        if weight is not None:
            numbers = read.numbers(weight, 4)
            self.bell = numbers[:3], numbers[3]
            if numbers[3] <= 0:
                raise InputError("the width of the Gaussian weight must be positive.")
            if not len(gaussian.weights(read.mesh, *self.bell)[0]):
                raise InputError("the weight lies outside the mesh. Choose a point in the fluid.")

    def terms(self, mesh: Mesh) -> list[Term]:
        if self.bell:
            return [Term(self.value, *gaussian.weights(mesh, *self.bell))]
        return [Term(self.value, np.arange(mesh.n_cells, dtype=np.int32), mesh.geometry.volumes)]

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        plain = field_value("volFieldValue", "operation volIntegrate;", self.value)
        return [] if self.bell else [plain]

    def scatter(self, mesh: Mesh, fields: Fields) -> float:
        values = fields.get(self.value.field)
        if values is None or not self.bell:
            return 0.0
        return gaussian.scatter(mesh, *self.bell, values[:, self.value.component])
