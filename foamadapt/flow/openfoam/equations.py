"""The discrete equations and goals of a case on one mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import sparse

from foamadapt.errors import SolverError
from foamadapt.flow import work
from foamadapt.flow.openfoam import compact
from foamadapt.foam import machine, memory
from foamadapt.foam.kernel import Fields, Kernel
from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.foam.process import Ranks
from foamadapt.goals import Goal
from foamadapt.goals.function_objects import vector
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import side_faces
from foamadapt.physics import Physics, Role

if TYPE_CHECKING:
    from foamadapt.flow.linear import LinearSystem

_STEP = 1e-7
_CLOSURES = 4
_MOST_CORES, _CELLS_FOR_A_CORE = 4, 1000  # each core has its own copy of the temporary fields
_LEAST_SHARED = 100_000  # states; with fewer, starting the ranks costs more than it saves


@dataclass(frozen=True, eq=False)
class Scales:
    """The usual size of each state, and of the residual that an error of that size leaves."""

    state: Floats
    residual: Floats
    inertia: Floats  # the weight of a pseudo-time step, in each equation
    rounding: float = 0.0  # of p over its usual size, which a high level of p makes large


@dataclass(frozen=True, eq=False)
class Derivatives:
    """dR/dw, its nearest-neighbour form for the cell states, and dJ/dw (goals, states)."""

    jacobian: sparse.csc_matrix
    compact: sparse.bsr_matrix
    gradients: Floats


class Equations:
    """R(w) and J(w) for a staged case. The state w has each cell's unknowns, then a flow's phi."""

    def __init__(
        self,
        folder: Path,
        mesh: Mesh,
        physics: Physics,
        goals: Sequence[Goal],
        log: Path,
        ranks: Ranks,
    ) -> None:
        self.mesh, self.physics, self.goals, self.n_goals = mesh, physics, goals, len(goals)
        self._ranks = ranks
        self.spare_system: LinearSystem | None = None  # left by the solve, for the adjoints
        memory.release()
        cores = min(machine.cores(), _MOST_CORES, 1 + mesh.n_cells // _CELLS_FOR_A_CORE)
        self.kernel = Kernel(folder, log, physics.application, [*physics.turbulence], cores)
        try:
            self.kernel.call(*_setting(goals, mesh))
        except BaseException:
            self.kernel.close()
            raise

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
        """Return a view (cells, unknowns) of a state, residual or adjoint, without the faces."""
        n = self.mesh.n_cells
        return vector[: n * len(self.physics.unknowns)].reshape(n, -1)

    def evaluate(self) -> tuple[Floats, Floats]:
        """Return the residual and the goals at the present state."""
        residual, parts = self.evaluate_by_cell()
        return residual, parts.sum(1)

    def evaluate_by_cell(self) -> tuple[Floats, Floats]:
        """Return the residual, and each cell's part of each goal with shape (goals, cells)."""
        work.spend(1, self.mesh.n_cells)
        answer = self.kernel.ask("residual")
        size = len(answer) - self.n_goals * self.mesh.n_cells
        return answer[:size], answer[size:].reshape(self.n_goals, self.mesh.n_cells)

    def start_from(self, fields: Fields) -> None:
        """Take cell values from another mesh, and make the rest fit them."""
        # A scalar's U and DT are given, and are staged from the user's own values.
        self.kernel.set_fields(fields if self.physics.has_flow else {"T": fields["T"]})
        self.close()

    def close(self) -> None:
        """Solve the algebraic equations: those of phi, of nut and of a wall function's cells."""
        self.kernel.call("close")

    def restore(self) -> None:
        """Solve them closely enough to have a solved flow again, from its cell values."""
        for _ in range(_CLOSURES):
            self.close()

    def smooth(self, steps: int) -> None:
        """Take cheap steps of the solver, which remove errors that are a few cells long."""
        work.spend(steps, self.mesh.n_cells)
        self.kernel.call("smooth", np.array([steps], np.int32))

    def diagonal(self) -> Floats:
        """Return the diagonal (cells, unknowns) of each transport equation, times the volume."""
        return self.in_cells(self.kernel.ask("diagonal"))

    def face_terms(self, adjoint: Floats) -> Floats:
        """Return (4, faces, unknowns) for an adjoint in the cells: see kernel/faceTerms.C."""
        answer = self.kernel.ask("face terms", np.float64, adjoint)
        return answer.reshape(4, len(self.physics.unknowns), -1).mT

    def algebraic(self) -> Flags:
        """Flag the unknowns (cells, unknowns) that `close` sets."""
        flags = self.diagonal() == 0
        flags[:, self.physics.columns(Role.VELOCITY, Role.PRESSURE)] = False
        return np.asarray(flags)

    def y_plus(self) -> dict[str, tuple[float, float, float]]:
        """Return the least, mean and largest y+ on each wall."""
        poly, values = self.mesh.poly, self.kernel.ask("y+")
        found = {}
        for patch in poly.patches:
            if patch.type.lower().endswith("wall") and patch.size:
                own = values[np.searchsorted(poly.boundary_faces, patch.start) :][: patch.size]
                areas = np.linalg.norm(self.mesh.geometry.face_areas[patch.faces], axis=1)
                mean = np.average(own, weights=areas)
                found[patch.name] = float(own.min()), float(mean), float(own.max())
        return found

    def scales(self) -> Scales:
        cells, diagonal = self.in_cells(self.state), self.diagonal()
        if not np.abs(cells).max() < 1e100:
            raise SolverError("The solution has diverged.")
        physics, fields, state = self.physics, self.kernel.fields(), np.empty_like(cells)
        for name, own in physics.fields(Role.SCALAR).items():
            state[:, own] = max(np.ptp(fields[name]), 1e-3 * np.abs(fields[name]).max()) or 1.0
        if not physics.has_flow:
            return Scales(state.ravel(), (state * diagonal).ravel(), diagonal.ravel())

        poly, (p,) = self.mesh.poly, physics.columns(Role.PRESSURE)
        pressure = float(np.ptp(fields["p"]))
        speed = float(np.abs(fields["U"]).max()) or np.sqrt(pressure) or 1.0
        state[:, physics.columns(Role.VELOCITY)], state[:, p] = speed, max(pressure, speed**2)
        for (i,) in physics.turbulence.values():  # it spans many orders of magnitude
            sizes = self.mesh.local_mean(np.abs(cells[:, i]))
            state[:, i] = sizes + 1e-9 * np.median(sizes) + 1e-30

        faces = np.concatenate([np.arange(poly.n_internal), poly.boundary_faces])
        areas = np.linalg.norm(self.mesh.geometry.face_areas[faces], axis=1)
        crossed = np.isin(faces, side_faces(poly)) | (faces < poly.n_internal)
        surface = np.bincount(poly.owner[faces], areas * crossed, self.mesh.n_cells)
        surface += np.bincount(poly.neighbour, areas[: poly.n_internal], self.mesh.n_cells)
        residual = state * np.where(diagonal == 0, 1, np.abs(diagonal))
        residual[:, p] = speed * surface / 4
        flux = speed * np.maximum(areas, 1e-12 * surface[poly.owner[faces]])
        rounding = float(np.spacing(np.abs(fields["p"]).max()) / state[0, p])
        parts = (np.append(state, flux), np.append(residual, flux), np.append(diagonal, 0 * flux))
        return Scales(*parts, rounding)

    def differentiate(self, scales: Scales) -> Derivatives:
        memory.release()
        steps, flow = max(_STEP, np.sqrt(scales.rounding)) * scales.state, None
        if self._ranks.count > 1 and len(steps) > _LEAST_SHARED:
            goals = _setting(self.goals, self.mesh)
            jacobian, gradients = self.kernel.differentiate_on(self._ranks, goals, steps)
        else:
            jacobian, gradients = self.kernel.differentiate("jacobian", steps)
        if self.physics.has_flow:
            flow, _ = self.kernel.differentiate("compact jacobian", steps)
        self.kernel.call("release memory")
        starts, cells = (self.kernel.ask(f"face {part}", np.int32) for part in ("starts", "cells"))
        pattern = compact.neighbours(starts, cells, self.mesh.n_cells)
        return Derivatives(
            jacobian, compact.assemble(jacobian, flow, pattern, self.physics), gradients
        )


def _setting(goals: Sequence[Goal], mesh: Mesh) -> list[Any]:
    """Return the command that gives the kernel the goals' terms, as solvers/kernel/terms.H says."""
    messages: list[Any] = ["set goals"]
    for i, goal in enumerate(goals):
        for term in goal.terms(mesh):
            entries = {"goal": i, "type": type(term.quantity).__name__, **vars(term.quantity)}
            entries["field"] = f'"{term.quantity.field}"'
            words = (f"{key} {vector(x) if np.ndim(x) else x};" for key, x in entries.items())
            messages += [" ".join(words), term.places.astype(np.int32), term.weights.astype(float)]
    return [*messages, ""]
