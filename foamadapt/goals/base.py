"""What each kind of goal gives, and what follows from that for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.goals.function_objects import FunctionObject
from foamadapt.goals.quantities import DiffusiveFlux, Force, Term
from foamadapt.goals.reader import Reader
from foamadapt.mesh.forest import Mesh


class Goal(ABC):
    usage: ClassVar[str] = ""  # what users type after the kind's word
    needs_flow: ClassVar[bool] = False
    name = ""  # as it was typed
    note = ""  # for the user
    point: Floats | None = None  # where it is sampled, if that is at one point
    body: Sequence[int] = ()  # the patches that a load acts on

    @abstractmethod
    def __init__(self, read: Reader, *arguments: str) -> None:
        """Parse what users type between colons, or raise an `InputError`."""

    @abstractmethod
    def terms(self, mesh: Mesh) -> list[Term]:
        """The goal is the sum of these, on any mesh of the case."""

    def function_objects(self, case: Case, mesh: Mesh, steady: bool) -> list[FunctionObject]:
        """Return stock objects whose sum is the goal. A transient run needs them."""
        return []

    def scatter(self, mesh: Mesh, fields: Fields) -> float:
        """Return the irregular part of the goal. Sums over many cells or faces have none."""
        return 0.0

    def evaluate(self, mesh: Mesh, fields: Fields) -> float:
        """Return the value from fields of shape (cells, components), if no more is needed."""
        try:
            return sum(term.evaluate(mesh, fields) for term in self.terms(mesh))
        except InputError as error:
            raise InputError(f"--goal {self.name}: {error}") from None

    def adjoint_on(self, mesh: Mesh, faces: Labels) -> Floats:
        """Return the adjoint (faces, 3) of U or T on boundary faces where those are fixed.

        It is zero unless the goal measures the diffusive flux through the face.
        """
        values = np.zeros((len(faces), 3))
        for term in self.terms(mesh):
            if isinstance(quantity := term.quantity, DiffusiveFlux):
                values[:, quantity.component] -= term.weights_at(faces)
            elif isinstance(quantity, Force):
                levers = quantity.lever(mesh.geometry.face_centres[faces])
                values += term.weights_at(faces)[:, None] * levers
        return values
