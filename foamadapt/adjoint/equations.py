"""The discrete equations and goals of a case on one mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from scipy import sparse

from foamadapt.adjoint.goals import Goal
from foamadapt.errors import SolverError
from foamadapt.foam import memory
from foamadapt.foam.kernel import Fields, Kernel
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh

_STEP = 1e-7


@dataclass(frozen=True, eq=False)
class Scales:
    """The usual size of each state, and of the residual that an error of that size leaves."""

    state: Floats
    residual: Floats
    inertia: Floats  # the weight of a pseudo-time step, in each equation


@dataclass(frozen=True, eq=False)
class Derivatives:
    """dR/dw, its nearest-neighbour form for the cell states, and dJ/dw (goals, states)."""

    jacobian: sparse.csc_matrix
    compact: sparse.csc_matrix
    gradients: Floats


class Equations:
    """R(w) and J(w) for a staged case. The state w is U and p for each cell, then phi."""

    def __init__(self, folder: Path, mesh: Mesh, goals: Sequence[Goal], log: Path) -> None:
        self.mesh, self.n_goals = mesh, len(goals)
        memory.release()
        self.kernel = Kernel(folder, log)
        try:
            self.components = self.kernel.ask("components", np.int32)
            text = " ".join(f"goal{i} {goal.dictionary(mesh)}" for i, goal in enumerate(goals))
            self.kernel.call("set goals", text)
        except BaseException:
            self.kernel.close()
            raise
        self.per_cell = len(self.components) + 1

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kernel.close()

    @property
    def state(self) -> Floats:
        return self.kernel.ask("state")

    @state.setter
    def state(self, state: Floats) -> None:
        self.kernel.call("set state", state)

    def in_cells(self, vector: Floats) -> Floats:
        """Return a view (cells, variables) of a state, residual or adjoint, without the faces."""
        return vector[: self.mesh.n_cells * self.per_cell].reshape(-1, self.per_cell)

    def evaluate(self) -> tuple[Floats, Floats]:
        """Return the residual and the goals at the present state."""
        residual, shares = self.evaluate_by_cell()
        return residual, shares.sum(1)

    def evaluate_by_cell(self) -> tuple[Floats, Floats]:
        """Return the residual, and each cell's share of each goal with shape (goals, cells)."""
        answer = self.kernel.ask("residual")
        size = len(answer) - self.n_goals * self.mesh.n_cells
        return answer[:size], answer[size:].reshape(self.n_goals, self.mesh.n_cells)

    def start_from(self, fields: Fields) -> None:
        """Take cell values from another mesh, and make the fluxes fit them."""
        self.kernel.set_fields(fields)
        self.kernel.call("close fluxes")

    def smooth(self, steps: int) -> None:
        """Take cheap SIMPLE steps, which remove errors that are a few cells long."""
        self.kernel.call("smooth", np.array([steps], np.int32))

    def scales(self) -> Scales:
        poly = self.mesh.poly
        fields = self.kernel.fields()
        pressure = float(np.ptp(fields["p"]))
        speed = float(np.abs(fields["U"]).max()) or np.sqrt(pressure) or 1.0
        if not speed + pressure < 1e100:
            raise SolverError("The flow has diverged.")
        pressure = max(pressure, speed**2)

        faces = np.concatenate([np.arange(poly.n_internal), poly.boundary_faces])
        areas = np.linalg.norm(self.mesh.geometry.face_areas[faces], axis=1)
        surface = np.bincount(poly.owner[faces], areas, self.mesh.n_cells)
        surface += np.bincount(poly.neighbour, areas[: poly.n_internal], self.mesh.n_cells)
        diagonal = self.kernel.ask("momentum diagonal")

        def layout(velocity: Floats, last: Floats, flux: Floats) -> Floats:
            cells = np.column_stack([*[velocity] * len(self.components), last])
            return np.concatenate([cells.ravel(), flux])

        ones = np.ones(self.mesh.n_cells)
        return Scales(
            layout(speed * ones, pressure * ones, speed * areas),
            speed * layout(diagonal, surface / 4, areas),
            layout(diagonal, 0 * ones, 0 * areas),
        )

    def differentiate(self, scales: Scales) -> Derivatives:
        memory.release()
        steps = _STEP * scales.state
        jacobian, gradients = self.kernel.differentiate("jacobian", steps)
        compact, _ = self.kernel.differentiate("compact jacobian", steps)
        self.kernel.call("release memory")
        return Derivatives(jacobian, compact, gradients)
