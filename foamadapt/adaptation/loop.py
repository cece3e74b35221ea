"""The one loop: solve, estimate, decide, change the mesh, carry the fields over."""

import logging
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.adaptation import marking, remeshing
from foamadapt.adaptation.remeshing import Remeshing
from foamadapt.analysis import cycle, messages
from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.single import Analysis
from foamadapt.errors import SolverError
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.flow.openfoam.problem import status
from foamadapt.foam import fields as field_files
from foamadapt.foam import memory
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Labels
from foamadapt.mesh import cuts, quality, record
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.remesh.remesher import is_stored
from foamadapt.mesh.transfer import Transfer
from foamadapt.parametric import records, stopping
from foamadapt.parametric.sweep import Sweep
from foamadapt.runs import atomic, delivery
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.settings import Settings

log = logging.getLogger("foamadapt")

_MILDER = "This mesh is less stretched than the flow asks."
_NO_MEMORY = "A finer mesh would not fit in the memory that this machine or job has free."
_OTHER_WAYS = "Try another --indicator, or --method uniform."
_NO_INDICATOR = (
    "The indicator is zero in every cell, so none can be chosen. That happens when the goal does "
    f"not depend on the flow, as when a boundary condition sets it. {_OTHER_WAYS}"
)
_NOT_FINITE = f"The indicator is not finite in some cells, so none can be chosen. {_OTHER_WAYS}"
_LEAST_FREE = 0.02  # of the error, in cells that may still be split
_MOVES_LEFT = 1.5  # the error of a goal over its last change, roughly
_MOST_HELD = 2 / 3  # of the error, in cells that cannot be split
_ADJOINTS = {1: {"adjointT": [0]}, 4: {"adjointU": [0, 1, 2], "adjointP": [3]}}  # by their width


@dataclass(frozen=True)
class Ending:
    status: str
    message: str


class _UnsettledError(SolverError):
    """A finer mesh gives a worse answer, because its solver no longer comes to rest."""


class Loop:
    """`command` is "adapt", or "estimate" or "solve", which end after one cycle."""

    def __init__(
        self,
        command: str,
        analysis: Analysis | Sweep,
        root: Mesh,
        settings: Settings,
        folder: RunFolder,
    ) -> None:
        self._command, self._analysis, self._settings = command, analysis, settings
        self._root, self._folder = root, folder
        self.cycles = cycle.load_all(folder)

    def take_up(self) -> None:
        """Check what an earlier run left, and deliver its last cycle."""
        for done in self.cycles[:-1]:
            cycle.load_arrays(self._folder.cycle_folder(done.number))
        if self.cycles:
            self.deliver()

    def step(self) -> Ending | None:
        """Do one more cycle, or say why the run is over.

        A cycle starts from what the last one stored, so a resumed run is the same as a whole one.
        """
        if not self.cycles:
            self._run_cycle(self._root, None, {})
            return None
        if self._command != "adapt":
            return Ending("done", "Solved." if self._command == "solve" else "Estimated.")
        last = self.cycles[-1]
        ending = self._judge(last)
        if last.is_rough and (ending or max(self._excess(last)) <= 1):
            return self._confirm()
        ending = ending or self._advance()
        if last.is_rough and ending:
            return self._confirm()
        if ending and ending.status == "budget" and not self._settings.tol:
            cause = ending.message.replace(" before the tolerance was met", "")
            return Ending("done", f"No tolerance was given. {cause}")
        return ending

    def _likely_bounds(self, last: Cycle) -> list[float]:
        """Return the bounds, or after a short cut what those of a solved adjoint may be.

        A network may never find the error small, so a goal that has stopped moving counts too.
        """
        if not last.is_rough:
            return [goal.bound for goal in last.estimates]
        errors = np.abs([goal.corrected - goal.value for goal in last.estimates])
        if len(self.cycles) > 1:
            moves = np.abs(np.subtract(last.values, self.cycles[-2].values))
            errors = np.minimum(errors, _MOVES_LEFT * moves)
        return list(errors)

    def _confirm(self) -> Ending | None:
        """Do the last cycle again with a solved adjoint. No run ends on a short cut's bar."""
        mesh, arrays = self.last_mesh()
        last = self.cycles[-1]
        notes = [note for note in last.notes if note.startswith(_MILDER)]
        fields, seconds = cycle.fields_in(arrays), dict(last.seconds)
        self._run_cycle(mesh, fields, seconds, dict, again=True, notes=notes)
        return None

    def _advance(self) -> Ending | None:
        began = time.perf_counter()
        status.debug("refining")
        mesh, arrays = self.last_mesh()
        if ending := self._without_guide(arrays):
            return ending
        fields = cycle.fields_in(arrays)
        if self._analysis.remeshing:
            return self._remesh(self._analysis.remeshing, mesh, arrays, fields)
        chosen = self._next_mesh(mesh, arrays)
        if isinstance(chosen, Ending):
            return chosen
        carry = Transfer(mesh, *chosen).fields
        try:
            self._run_cycle(chosen[0], carry(fields), {"mesh": time.perf_counter() - began}, carry)
        except _UnsettledError as error:
            return Ending("budget", str(error))
        return None

    def _remesh(self, how: Remeshing, mesh: Mesh, arrays: Arrays, fields: Fields) -> Ending | None:
        began, (most, full) = time.perf_counter(), self._budget(mesh)
        if remeshing.has_settled([done.cells for done in self.cycles], most):
            return full
        errors = marking.weigh(arrays["indicator"], self._excess(self.cycles[-1]))
        cells = remeshing.cells_wanted(mesh, errors.sum(0), self._settings.growth, most)
        notes: list[str] = []
        for attempt in range(remeshing.ATTEMPTS):
            status.debug("remeshing")
            try:
                new = how.next_mesh(mesh, arrays, errors, cells, most, attempt)
                carry = remeshing.carrier(mesh, new)
                seconds = {"mesh": time.perf_counter() - began}
                self._run_cycle(new, carry(fields), seconds, carry, notes=notes)
            except SolverError as error:
                if self._folder.is_full():
                    raise
                cause = str(error)
                notes = [f"{_MILDER} {cause}"]
                if attempt + 1 < remeshing.ATTEMPTS:
                    log.info(f"{cause} Trying again with milder stretching.")
            else:
                return None
        raise SolverError(
            f"Remeshing failed, even with no stretching. {cause} Try --method refine."
        )

    def deliver(self) -> None:
        """Make DIR/case the case of the last finished cycle."""
        mesh, arrays = self.last_mesh()
        last = self._folder.cycle_folder(len(self.cycles) - 1)
        write = partial(self._write_case, mesh, arrays, cycle.solved_fields(last))
        delivery.deliver(self._folder.path / "case", cycle.identity(last), write)
        for done in self.cycles[:-1]:
            shutil.rmtree(self._folder.cycle_folder(done.number) / "0", ignore_errors=True)

    def _write_case(self, mesh: Mesh, arrays: Arrays, solved: Path, case: Path) -> None:
        self._analysis.deliver(mesh, solved, case)
        if mesh.history.any():  # so that `refine` can go on from here, or coarsen
            geometry = Path(self._settings.geometry) if self._settings.geometry else None
            record.write(mesh, True, geometry, case / "constant" / "polyMesh")
        extra = {"refinementLevel": mesh.splits[:, None].astype(float)}
        if mesh.root.origin:
            axes = mesh.space.axes
            extra["metric"] = (axes.T @ mesh.fans.metric @ axes)[:, *np.triu_indices(3)]
        for i, indicator in enumerate(arrays.get("indicator", ())):
            end = f"_{i + 1}" if i else ""
            extra[f"indicator{end}"] = indicator[:, None]
            if "adjoint" in arrays:
                adjoint = arrays["adjoint"][i]
                for name, columns in _ADJOINTS[adjoint.shape[1]].items():
                    extra[name + end] = adjoint[:, columns]
            if "mean_error" in arrays and i < len(arrays["mean_error"]):
                extra[f"meanError{end}"] = arrays["mean_error"][i][:, None]
                extra[f"errorQuantile{end}"] = arrays["high_error"][i][:, None]
        for name, values in extra.items():
            field_files.write_plain(case / "0" / name, values, mesh.poly)

    def last_mesh(self) -> tuple[Mesh, Arrays]:
        return self.mesh_of(len(self.cycles) - 1)

    def mesh_of(self, number: int) -> tuple[Mesh, Arrays]:
        arrays = cycle.load_arrays(self._folder.cycle_folder(number))
        root = self._analysis.restore(arrays) if is_stored(arrays) else self._root
        return root.with_history(arrays["history"]), arrays

    def _tolerances(self, last: Cycle) -> list[float]:
        if last.ensemble:
            return stopping.tolerances(last.ensemble, self._settings)
        return [self._settings.tolerance(i, g.corrected) for i, g in enumerate(last.estimates)]

    def _excess(self, last: Cycle) -> list[float]:
        """Return each error in tolerances."""
        if last.ensemble:
            return stopping.excess(last.ensemble, self._settings)
        tolerances = np.maximum(self._tolerances(last), 1e-30)
        return list(self._likely_bounds(last) / tolerances)

    def _judge(self, last: Cycle) -> Ending | None:
        goals = list(zip(self._settings.goal, last.estimates, self._tolerances(last), strict=False))
        short = [(name, g, tol) for name, g, tol in goals if g.bound > tol or g.too_coarse]
        met = not short and (not last.ensemble or stopping.is_met(last.ensemble, self._settings))
        if met and self._analysis.is_enough(len(self.cycles)):
            if self._analysis.is_blind(last):
                return Ending("budget", messages.UNCONFIRMED)
            if last.ensemble:
                return Ending(*stopping.ending(last.ensemble, self._settings))
            return Ending("converged", "The mesh meets the tolerance.")
        for i, (name, goal, _) in enumerate(goals):
            # A second mesh may show that what looked like a jump is a steep profile.
            if goal.no_limit and any(done.estimates[i].no_limit for done in self.cycles[-2:-1]):
                return Ending("budget", messages.singularity(name, goal))
        if short and all(g.floor > tol and g.bound < 1.3 * g.floor for _, g, tol in short):
            return Ending("budget", messages.inconsistency_error(*short[0][:2]))
        if len(self.cycles) >= self._settings.max_cycles:
            return Ending("budget", messages.budget("--max-cycles", self._settings.max_cycles))
        return None

    def _budget(self, mesh: Mesh) -> tuple[int, Ending]:
        """Return the most cells, and how a run ends that needs more."""
        least = self._analysis.bytes_needed(mesh, least=True)
        room = memory.available() * mesh.n_cells // max(least, 1)
        budget = self._settings.most_cells(mesh.space.dimension, self._root.n_cells)
        if room < budget:
            return room, Ending("budget", _NO_MEMORY)
        return budget, Ending("budget", messages.budget("--max-cells", budget))

    def _next_mesh(self, mesh: Mesh, arrays: Arrays) -> tuple[Mesh, Labels] | Ending:
        settings, last, (max_cells, full) = self._settings, self.cycles[-1], self._budget(mesh)
        deepest = Ending("budget", messages.budget("--max-level", settings.max_level))
        if settings.method == "uniform":
            if last.max_level >= settings.max_level:
                return deepest
            # Cells that keep their height have fewer children.
            cells = mesh.n_cells << (mesh.space.dimension - bool(mesh.root.keep_height))
            chosen = mesh.refine() if cells <= max_cells else None
        else:
            errors = marking.weigh(arrays["indicator"], self._excess(last)).sum(0)
            held = quality.at_their_finest(mesh)
            if errors[held].sum() > _MOST_HELD * errors.sum():
                return Ending("budget", messages.AT_THE_WALLS)
            free = (mesh.splits < settings.max_level) & ~held
            if errors[free].sum() < _LEAST_FREE * errors.sum():
                return deepest
            now = marking.Situation(errors, last.number, settings.fraction)
            chosen = marking.refine(mesh, now, settings.marking, max_cells, free, held)
        if chosen is None or chosen[0].n_cells > max_cells:
            return full
        need = self._analysis.bytes_needed(chosen[0])
        if need > memory.available():
            large = messages.too_large(chosen[0].n_cells, need, settings.largest_adjoint)
            return Ending("budget", large)
        return chosen

    def _without_guide(self, arrays: Arrays) -> Ending | None:
        """End a run whose indicator marks no cell."""
        if self._settings.method == "uniform":
            return None
        if not np.isfinite(arrays["indicator"]).all():
            return Ending("failed", _NOT_FINITE)
        if not marking.weigh(arrays["indicator"], self._excess(self.cycles[-1])).any():
            return Ending("budget", _NO_INDICATOR)
        return None

    def _check_settled(self, mesh: Mesh, estimates: Sequence[GoalEstimate]) -> None:
        last = self.cycles[-1]
        for name, now, then, tolerance in zip(
            self._settings.goal, estimates, last.estimates, self._tolerances(last), strict=True
        ):
            if now.iteration_error > max(then.bound, tolerance):
                raise _UnsettledError(messages.unsettled(name, now, mesh.n_cells))

    def _run_cycle(
        self,
        mesh: Mesh,
        start: Fields | None,
        seconds: dict[str, float],
        carry: Callable[[Fields], Fields] | None = None,
        again: bool = False,
        notes: Sequence[str] = (),
    ) -> None:
        """`carry` takes any fields of the last mesh to this one, as it took the `start`.

        A cycle that is done `again` takes the place of the last one.
        """
        analysis = self._analysis.without_short_cuts() if again else self._analysis
        scratch, began = self._analysis.scratch, time.perf_counter()
        shutil.rmtree(scratch, ignore_errors=True)
        found = analysis.run(mesh, start, self.cycles, carry)
        solved, estimates = found.solved, found.estimates
        if self.cycles and not again and not found.ensemble:
            self._check_settled(mesh, estimates)
        seconds.setdefault("solve", found.solving_seconds)
        estimating = time.perf_counter() - began - found.solving_seconds * (not again)
        seconds["estimate"] = seconds.get("estimate", 0) + estimating
        arrays: dict[str, Any] = {"history": mesh.history, "level": mesh.splits, **found.arrays}
        arrays |= {cycle.FIELD + name: values for name, values in found.fields.items()}
        arrays |= cuts.arrays(mesh, arrays.get("indicator")) | dict(mesh.root.stored)
        if mesh.root.origin:
            arrays["aspect"] = np.sqrt(np.linalg.cond(mesh.fans.metric))

        caveats = messages.caveats(self._settings.goal, estimates)
        caveats += messages.resolved_walls(mesh.root.keep_height, solved.y_plus)
        if estimates and not self._analysis.is_guided and len(self.cycles) > 1:
            caveats += messages.stalls(self._settings.goal, estimates, mesh.n_cells, self.cycles)
        done = Cycle(
            number=len(self.cycles) - again,
            cells=mesh.n_cells,
            max_level=int(mesh.splits.max()),
            solver=solved.by,
            residual=solved.residual,
            values=found.values,
            estimates=estimates,
            seconds=seconds,
            notes=(*notes, *solved.notes, *found.notes, *caveats),
            y_plus=solved.y_plus,
            ensemble=found.ensemble,
            cost=None if again else found.cost,
            comparisons=found.comparisons,
        )
        with atomic.folder(self._folder.cycle_folder(done.number)) as folder:
            shutil.move(scratch / "solved" / "0", folder / "0")
            for path in scratch.glob("log.*"):
                shutil.move(path, folder)
            cycle.save(done, arrays, folder)
        self.cycles[done.number :] = [done]
        shutil.rmtree(scratch)
        self.deliver()
        if done.ensemble:
            log.info(records.progress(done, self._settings))
        else:
            log.info(messages.progress(done, self._settings.goal))
