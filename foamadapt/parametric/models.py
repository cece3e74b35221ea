"""What a worker does for one condition: solve on the shared mesh, and find each cell's error."""

import shutil
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from foamadapt import goals
from foamadapt.analysis.backends import Findings
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.ensemble import Sample
from foamadapt.analysis.single import Analysis
from foamadapt.errors import FoamadaptError, InputError
from foamadapt.estimation import features
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import case as cases
from foamadapt.foam import writes
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.foam.process import Ranks
from foamadapt.foam.solver import SCALAR_SOLVERS
from foamadapt.mesh import staging
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import store
from foamadapt.parametric.variation import Variation
from foamadapt.runs.settings import Settings


@dataclass(frozen=True)
class Task:
    """A sample to be stored in `folder`. The logs of a failure go to `logs`.

    One that is `kept` also stores its solved case; only the nominal one has `earlier` cycles.
    """

    condition: tuple[float, ...]
    folder: Path
    logs: Path
    estimated: bool = False
    kept: bool = False
    earlier: tuple[Cycle, ...] = ()


class Model(Protocol):
    """A solver and its problem. It travels to the workers, so it holds little more than paths."""

    @property
    def measured(self) -> tuple[str, ...]:
        """The fields whose interpolation error counts. The first is the one that is reported."""

    def solve(
        self, mesh: Mesh, task: Task, start: Fields | None, scratch: Path
    ) -> tuple[Findings, Floats | None]:
        """Also return errors (rows, cells), unless those of interpolation are to be used."""

    def deliver(self, mesh: Mesh, condition: Sequence[float], solved: Path, folder: Path) -> None:
        """Write a case with the fields in `solved`."""


@dataclass(frozen=True, eq=False)
class CaseModel:
    """An OpenFOAM case, solved and estimated as in a run of one condition."""

    command: str
    settings: Settings
    root: Mesh
    ranks: Ranks
    variation: Variation
    measured: tuple[str, ...]

    def analysis(self, condition: Sequence[float], scratch: Path) -> Analysis:
        self.variation.apply(condition, scratch / "case")
        case = replace(cases.load(scratch / "case"), ranks=self.ranks)
        parsed = tuple(goals.parse(text, case, self.root) for text in self.settings.goal)
        return Analysis(self.command, Problem(case, parsed, scratch), self.root, self.settings)

    def solve(
        self, mesh: Mesh, task: Task, start: Fields | None, scratch: Path
    ) -> tuple[Findings, Floats | None]:
        analysis = self.analysis(task.condition, scratch)
        if start is not None and analysis.problem.case.application in SCALAR_SOLVERS:
            start = {"T": start["T"]}  # the other fields are given, and may be what varies
        estimates = task.estimated and bool(self.settings.goal)
        found = replace(analysis.backend, estimates=estimates, writes=task.kept).run(
            mesh, start, task.earlier
        )
        analysis.stretch(mesh, found)
        if analysis.indicator is None:
            if not estimates:
                return found, None
            fractions = found.arrays.pop("indicator")
            fractions /= np.maximum(fractions.sum(1, keepdims=True), 1e-300)
            return found, fractions * np.array([[goal.bound] for goal in found.estimates])
        found.arrays.pop("indicator", None)
        if getattr(analysis.indicator, "kind", "") == "interpolation":
            found.fields = analysis.with_given(mesh, found.fields, self.measured)
            return found, None
        return found, analysis.fractions(mesh, found)[None]

    def deliver(self, mesh: Mesh, condition: Sequence[float], solved: Path, folder: Path) -> None:
        varied = folder / ".varied"
        self.variation.apply(condition, varied)
        staging.deliver(cases.load(varied), mesh, solved, folder)
        shutil.rmtree(varied)


def of_case(command: str, analysis: Analysis, root: Mesh, variation: Variation) -> CaseModel:
    """Pin what `analysis` chose, so that every condition is solved in the same way."""
    settings, case = analysis.backend.pinned, analysis.problem.case
    indicator = analysis.indicator
    by_fields = isinstance(indicator, features.Indicator) and indicator.kind == "interpolation"
    measured = getattr(indicator, "fields", ()) if by_fields else analysis.backend.usual_fields
    return CaseModel(command, settings, root, case.ranks, variation, measured)


def perform(job: tuple[Model, Mesh], task: Task, start: Fields | None) -> str:
    """Solve and store a sample, unless it is there. Return why it failed, or nothing."""
    if not task.folder.parent.is_dir():
        raise InputError(
            f"A worker cannot see {task.folder.parent}. Put the run folder on a file system that "
            "all the workers share."
        )
    if task.folder.is_dir():
        return ""
    scratch = None
    try:
        with store.writing(task.folder) as part:
            scratch = part / "scratch"
            scratch.mkdir()
            try:
                _solve(*job, task, start, scratch)
            except FoamadaptError:
                _move_logs(scratch, task.logs)
                raise
            if task.kept:
                shutil.move(scratch / "solved" / "0", part / "0")
                _move_logs(scratch, part)
            shutil.rmtree(scratch)
    except OSError as error:  # a worker's traceback does not reach the run
        error.filename = writes.file_of(error) or str(task.folder)
        raise
    except FoamadaptError as error:
        return str(error).replace(str(scratch), str(task.logs))
    return ""


def _solve(model: Model, mesh: Mesh, task: Task, start: Fields | None, scratch: Path) -> None:
    began = time.perf_counter()
    found, errors = model.solve(mesh, task, start, scratch)
    seconds = time.perf_counter() - began
    estimating = seconds - found.solving_seconds if found.estimates else 0.0
    volumes = mesh.geometry.volumes / mesh.geometry.volumes.sum()
    fields = [found.fields[name] for name in model.measured if name in found.fields]
    parts = [volumes * features.step_error(mesh, values) for values in fields] or [0 * volumes]
    total = float(parts[0].sum())
    if errors is None:  # each field has the same weight
        fractions = np.mean([part / max(part.sum(), 1e-300) for part in parts], axis=0)
        errors = fractions[None] * (total or 1e-100)
    size = volumes @ np.linalg.norm(fields[0][: mesh.n_cells], axis=1) if fields else 0.0
    sample = Sample(
        task.condition,
        values=found.values,
        estimates=found.estimates,
        interpolation=total,
        size=float(size),
        seconds=(seconds - estimating, estimating),
        notes=(*found.solved.notes, *found.notes),
    )
    more = {"solved": asdict(found.solved), "arrays": found.arrays} if task.kept else {}
    more.setdefault("arrays", {k: v for k, v in found.arrays.items() if k in store.STRETCHING})
    store.save(scratch.parent, sample, errors, found.fields, more)


def _move_logs(scratch: Path, target: Path) -> None:
    for log in scratch.glob("log.*"):
        target.mkdir(parents=True, exist_ok=True)
        shutil.move(log, target / log.name)
