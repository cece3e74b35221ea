"""What an estimate knows of the inside of each cell, from the mesh split once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.transfer import Transfer


@dataclass(frozen=True, eq=False)
class Detail:
    """The columns of a "compressible" or an "incompressible" `kind` start with U and p.

    `flow` is (cells, k). `residual` is that of the prolonged flow in each child, and `adjoints` is
    (goals, children, k).
    """

    kind: str
    transfer: Transfer
    flow: Floats
    residual: Floats
    adjoints: Floats

    @cached_property
    def means(self) -> Floats:
        """The adjoints in the cells."""
        return np.array([self.transfer.restrict(adjoint) for adjoint in self.adjoints])

    def by_equation(self, goal: int) -> Floats:
        """Return (cells, k): each equation's fraction of a cell's error."""
        parent = self.transfer.parent
        weighted = np.abs((self.adjoints[goal] - self.means[goal, parent]) * self.residual)
        return np.column_stack(
            [np.bincount(parent, column, len(self.flow)) for column in weighted.T]
        )
