"""Goals on patches, other than loads."""

from foamadapt.errors import InputError
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import wall_point
from foamadapt.goals.base import Goal
from foamadapt.goals.function_objects import FunctionObject, area_averages, on_patch
from foamadapt.goals.quantities import (
    DiffusiveFlux,
    FaceValue,
    Flux,
    Term,
    WallShear,
    area_mean,
    over,
)
from foamadapt.goals.reader import Reader
from foamadapt.mesh.forest import Mesh


class PressureDrop(Goal):
    usage, needs_flow = ":IN:OUT", True

    def __init__(self, read: Reader, inlet: str, outlet: str) -> None:
        self.sides = (read.patches(inlet), 1), (read.patches(outlet), -1)

    def terms(self, mesh: Mesh) -> list[Term]:
        return [area_mean(FaceValue("p"), mesh, *side) for side in self.sides]

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        return [one for side in self.sides for one in area_averages(FaceValue("p"), mesh, *side)]


class FlowRate(Goal):
    usage, needs_flow = ":PATCH", True

    def __init__(self, read: Reader, patches: str) -> None:
        self.patches = read.patches(patches)

    def terms(self, mesh: Mesh) -> list[Term]:
        return [over(Flux(), mesh, self.patches)]

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        return [on_patch(mesh.poly.patches[i].name, "sum", Flux()) for i in self.patches]


class WallFlux(Goal):
    usage = ":FIELD:PATCH"

    def __init__(self, read: Reader, field: str, patches: str) -> None:
        self.flux = DiffusiveFlux(*read.field(field))
        if self.flux.field not in ("U", "Urel", "T"):
            raise InputError(f"there is no wall flux of {field}. Give T, or a component of U.")
        self.patches = read.patches(patches)

    def terms(self, mesh: Mesh) -> list[Term]:
        return [over(self.flux, mesh, self.patches)]


class SkinFriction(Goal):
    usage, needs_flow = ":PATCH:X,Y,Z", True
    point: Floats

    def __init__(self, read: Reader, patches: str, point: str) -> None:
        self.patches, self.point = read.patches(patches), read.numbers(point, 3)
        wall_point.check(read.mesh, self.patches, self.point)

    def terms(self, mesh: Mesh) -> list[Term]:
        return [Term(WallShear(), *wall_point.weights(mesh, self.patches, self.point))]
