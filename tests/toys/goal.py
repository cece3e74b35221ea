"""A whole new kind of goal, for every backend. Register it as `KINDS["difference"]`."""

from foamadapt.goals import Goal
from foamadapt.goals.quantities import CellValue, Term
from foamadapt.mesh import probe


class Difference(Goal):
    """A field at one point, less that at another."""

    usage = ":FIELD:X,Y,Z:X,Y,Z"

    def __init__(self, read, field, first, second):
        self.value = CellValue(*read.field(field))
        self.points = read.point(first), read.point(second)

    def terms(self, mesh):
        first, (cells, weights) = (probe.weights(mesh, point) for point in self.points)
        return [Term(self.value, *first), Term(self.value, cells, -weights)]
