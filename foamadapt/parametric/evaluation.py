"""Solving the user's own list of conditions on a run's last mesh."""

import hashlib
import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.ensemble import Ensemble
from foamadapt.errors import InputError
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import records, setup, variation
from foamadapt.parametric.models import CaseModel, Task
from foamadapt.parametric.sweep import Sweep, solutions
from foamadapt.runs import atomic
from foamadapt.sampling import table
from foamadapt.sampling.conditions import Conditions, describe
from foamadapt.sampling.table import Table

if TYPE_CHECKING:
    import pandas as pd
log = logging.getLogger("foamadapt")


def read(given: "Path | pd.DataFrame", known: Sequence[str]) -> Table:
    if isinstance(given, Path):
        found = table.read(given, known)
    else:  # an index of words holds labels, such as that of a total
        labelled = given.index.nlevels == 1 and any(isinstance(x, str) for x in given.index)
        text = given.to_csv(index=labelled, index_label="" if labelled else None)
        found = table.parse(text, known, "The table of conditions")
    for note in found.notes:
        log.warning(note)
    return found


def seen(ensemble: Ensemble) -> Conditions:
    """Return the range of a run. Its tables may be gone by now, so its ends stand for it."""
    return Conditions((Table(ensemble.names, np.array(ensemble.ends), np.full(2, 0.5)),))


def run(
    sweep: Sweep, mesh: Mesh, last: Cycle, asked: Table, bars: bool, cases: Path | None
) -> "pd.DataFrame":
    """Entries that the table leaves out are nominal. It may have ones that the run did not vary."""
    assert last.ensemble is not None
    folder, model, names = sweep.folder, sweep.model, last.ensemble.names
    batch, known, base = sweep.batch(mesh), solutions(folder, last.ensemble), list(sweep.nominal)
    if more := [name for name in asked.names if name not in names]:
        if not isinstance(model, CaseModel):
            raise InputError(f"The run did not vary {more[0]}. It varied {', '.join(names)}.")
        names = (*names, *more)
        varied = variation.locate(names, folder.start, folder.raw, mesh.space)
        own = [target.own for target in varied.targets[len(base) :]]
        model, base = replace(model, variation=varied), base + own
        spans = np.append(batch.spans, np.where(own, np.abs(own), 1))
        batch = replace(batch, model=model, spans=spans)
        known = replace(known, points=np.hstack([known.points, [own] * len(known.points)]))
    points = np.tile(base, (len(asked.rows), 1))
    points[:, [names.index(name) for name in asked.names]] = asked.rows
    if more and isinstance(model, CaseModel):
        ends = np.array([np.minimum(points.min(0), base), np.maximum(points.max(0), base)])
        setup.check(model, names, points[0], folder)
        for note in model.variation.check(np.array(base), ends, sweep.settings.goal):
            log.warning(note)
    _warn_of_strays(sweep, names, points, base)

    key = repr((names, sweep.settings.goal, bars, bool(cases), last.ensemble.store)).encode()
    key += points.tobytes()
    home = folder.samples.absolute() / f"list-{hashlib.sha256(key).hexdigest()[:12]}"
    home.mkdir(exist_ok=True)
    logs = folder.failures.absolute()
    tasks = [
        Task(tuple(x), home / f"{i:04d}", logs / f"{home.name}-{i:04d}", bars, cases is not None)
        for i, x in enumerate(points.tolist())
    ]
    samples = batch.run(tasks, known)
    same = last.estimates and list(sweep.settings.goal) == folder.provenance()["settings"]["goal"]
    others = last.ensemble.samples if same else [s for s in samples if s.estimates]
    samples = [sweep.in_view_of(others, s) for s in samples]
    for task, sample in zip(tasks, samples, strict=True):
        if sample.failure:
            log.warning("%s failed: %s", describe(names, task.condition), sample.failure)
        elif cases is not None:
            with atomic.folder(cases / task.folder.name) as case:
                model.deliver(mesh, task.condition, task.folder / "0", case)
    if not any(sample.failure for sample in samples):
        shutil.rmtree(home)
    return records.table(names, samples, sweep.settings.goal, weighed=False)


def _warn_of_strays(
    sweep: Sweep, names: tuple[str, ...], points: np.ndarray, base: list[float]
) -> None:
    ends = np.array([base, base])
    ends[:, : len(sweep.nominal)] = sweep.conditions.ends
    slack = 0.01 * np.ptp(ends, axis=0)
    outside = ((points < ends[0] - slack) | (points > ends[1] + slack)).any(1)
    if outside.any():
        log.warning(
            "%d of the conditions, such as %s, lie outside the range that the mesh was built for.",
            outside.sum(),
            describe(names, points[outside][0].tolist()),
        )
