"""The solve and the estimate of one cycle, and the indicator that then chooses cells."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np

from foamadapt.analysis import backends, messages, regrading, stretching
from foamadapt.analysis.backends.base import Findings, WithAdjoint
from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.estimators import Estimator
from foamadapt.errors import InputError, did_you_mean
from foamadapt.estimation.features import Indicator
from foamadapt.flow import native
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.foam.solver import SCALAR_SOLVERS
from foamadapt.learn import anisotropy, classifier
from foamadapt.learn.classifier import Classifier
from foamadapt.learn.features import Flow, with_boundary
from foamadapt.mesh import staging
from foamadapt.mesh.blocks import grid
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.remesh.remesher import Remesher, is_stored
from foamadapt.runs.settings import Settings


class Analysis:
    """Refuses options that do not fit the case's solver. `notes` hold for the whole run."""

    def __init__(self, command: str, problem: Problem, root: Mesh, settings: Settings) -> None:
        self.problem, self._settings, self._root = problem, settings, root
        self.backend, self.notes = backends.choose(command, problem, root, settings)
        self.indicator = self._choose_indicator()
        self.remesher, self.stretching = _remesher(problem.case, root), None
        if settings.method == "remesh" and command == "adapt":
            self.remesher.check()
            self.stretching = self._choose_stretching(root)
        if not self.backend.has_adjoint and problem.goals:
            self.notes.append(
                "There is no adjoint for this case. The bar comes from "
                f"{problem.case.application}'s solutions on finer meshes. The indicator is "
                f"{self.indicator}, which knows nothing of the goals."
            )

    def bytes_needed(self, mesh: Mesh, least: bool = False) -> int:
        """Predict the peak of memory, or the `least` that the options leave room for."""
        adjoint = self._settings.largest_adjoint or ("coarse" if least else None)
        return self.backend.bytes_needed(mesh, adjoint)

    def root_of(self, arrays: Arrays) -> Mesh:
        """Return the unsplit mesh from which a stored cycle's grew."""
        if not grid.is_stored(arrays):
            return self.remesher.restore(arrays) if is_stored(arrays) else self._root
        own = self._root.grid
        blocks = own.structure if own else regrading.blocks_of(self.problem.case, self._root)
        return grid.restore(blocks, arrays).mesh(
            splittable=not own or bool(arrays["history"].any())
        )

    def with_solved_adjoint(self) -> "Analysis":
        other = copy(self)
        assert isinstance(self.backend, WithAdjoint)
        other.backend = replace(self.backend, estimator=Estimator(None, {}))
        return other

    def is_blind(self, last: Cycle) -> bool:
        """Tell whether the mesh has an error that only an adjoint could measure."""
        return not self.backend.has_adjoint and any(
            goal.inconsistent_patch for goal in last.estimates
        )

    @property
    def single(self) -> "Analysis":
        return self

    @property
    def regrades(self) -> bool:
        return self._root.grid is not None

    @property
    def is_guided(self) -> bool:
        """Whether the adjoint chooses the cells."""
        return self.indicator is None

    def run(
        self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle], map: object = None
    ) -> Findings:
        """Leave the solved fields in `problem.solved_fields`."""
        found = self.backend.run(mesh, start, earlier)
        if self.indicator is not None and found.estimates:
            bounds = [g.bound or 1 for g in found.estimates]
            found.arrays["indicator"] = np.outer(bounds, self.fractions(mesh, found))
            if mesh.grid and isinstance(self.indicator, Indicator):
                fields = self.with_given(mesh, found.fields, self.indicator.fields)
                changes = [g.refined_value - g.value or g.error_bar for g in found.estimates]
                fractions = self.indicator.by_direction(mesh, fields)
                found.arrays["by_direction"] = np.multiply.outer(changes, fractions)
        if self._settings.coarsen and self._settings.tol and not mesh.grid and found.estimates:
            regrading.add_surplus(mesh, found, self._settings)
        self.stretch(mesh, found)
        return found

    def stretch(self, mesh: Mesh, found: Findings) -> None:
        """Add what remeshing needs, and let go of the fine mesh."""
        if self.stretching:
            names, backend = getattr(self.stretching, "fields", ()), self.backend
            seen = replace(found, fields=self.with_given(mesh, found.fields, names))
            found.arrays["stretch"], found.notes = self.stretching.find(mesh, seen), seen.notes
            walls = set(backend.walls) - set(mesh.root.keep_height)
            if found.solved.y_plus and (nu := backend.viscosity(found.fields)) is not None:
                heights = stretching.wall_heights(mesh, walls, found.fields["U"], nu)
                found.arrays["wall_height"] = heights
        found.detail = None

    def progress(self, done: Cycle) -> str:
        return messages.progress(done, self._settings.goal)

    def deliver(self, mesh: Mesh, solved: Path, folder: Path) -> None:
        staging.deliver(self.problem.case, mesh, solved, folder)

    def fractions(self, mesh: Mesh, found: Findings) -> Floats:
        """Return each cell's fraction of an indicator that is not the adjoint."""
        assert self.indicator is not None
        if isinstance(self.indicator, Classifier):
            velocity = found.fields[self._velocity()]
            if len(velocity) == mesh.n_cells:  # the compressible solver keeps no boundary values
                velocity = with_boundary(mesh, velocity, self.backend.walls)
            verdict = self.indicator.classify(Flow(mesh, velocity))
            found.notes += verdict.notes
            return verdict.fractions
        fields = self.with_given(mesh, found.fields, self.indicator.fields)
        return self.indicator.fractions(mesh, fields)

    def with_given(self, mesh: Mesh, fields: Fields, names: Sequence[str]) -> Fields:
        """Add the fields that the solver only reads, if some of the `names` are not there."""
        if set(names) <= set(fields):
            return fields
        return {**native.given_fields(self.problem.case, mesh), **fields}

    def _choose_indicator(self) -> Indicator | Classifier | None:
        text = self._settings.indicator or "adjoint"
        if text == "adjoint":
            guided = self.backend.has_adjoint and self.problem.goals
            return None if guided else Indicator("interpolation", self.backend.usual_fields)
        kind, _, names = text.partition(":")
        if kind == "classifier":
            self._velocity()
            return classifier.load(names)
        return Indicator(kind, self._fields(f"--indicator {text}", names))

    def _choose_stretching(self, root: Mesh) -> stretching.Stretching:
        text = self._settings.anisotropy or "hessian"
        kind, _, detail = text.partition(":")
        if kind == "hessian":
            by_fields = (
                isinstance(self.indicator, Indicator) and self.indicator.kind == "interpolation"
            )
            usual = (
                getattr(self.indicator, "fields", ()) if by_fields else self.backend.usual_fields
            )
            return stretching.ByHessian(
                self._fields(f"--anisotropy {text}", detail) if detail else usual
            )
        scalar = self.problem.case.application in SCALAR_SOLVERS
        for unfit, need in (
            (root.space.dimension != 2, "a 2D mesh or a wedge"),
            (not self.is_guided, "the adjoint as the indicator"),
            (scalar and text != "moess", "a flow, and this case solves for a scalar"),
        ):
            if unfit:
                raise InputError(f"--anisotropy {text} needs {need}. Use --anisotropy hessian.")
        if kind == "moess":
            return stretching.BySampling(records=bool(detail))
        return stretching.ByNetwork(anisotropy.load(detail, self.backend.physics))

    def _fields(self, option: str, names: str) -> tuple[str, ...]:
        known = self.backend.field_names
        for name in names.split(","):
            if name not in known:
                raise InputError(
                    f"{option}: the case has no field '{name}'.{did_you_mean(name, known)}"
                )
        return tuple(names.split(","))

    def _velocity(self) -> str:
        case = self.problem.case
        names = [name for name in ("Urel", "U") if name in case.fields]
        if not names or case.application in SCALAR_SOLVERS:
            raise InputError(
                f"--indicator classifier looks at a velocity, and {case.application} solves for "
                "none. Use another indicator, such as interpolation:T."
            )
        return names[0]


def _remesher(case: Case, root: Mesh) -> Remesher:
    """Of the mesh's sets, only those that the case names are kept. The others are leftovers."""
    if not root.poly.sets:
        return Remesher(root)
    files = [
        p for part in ("system", "constant") for p in (case.folder / part).iterdir() if p.is_file()
    ]
    words = b" ".join(p.read_bytes() for p in files if not p.name.endswith("Dict"))
    named = set(words.translate(bytes.maketrans(b';()"', b"    ")).decode("latin-1").split())
    sets = {name: found for name, found in root.poly.sets.items() if name in named}
    return Remesher(replace(root, poly=replace(root.poly, sets=sets)))
