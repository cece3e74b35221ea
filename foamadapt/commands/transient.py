"""A whole transient run, with the run folder kept true throughout."""

import json
import logging
import shlex
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from foamadapt.commands import lifecycle
from foamadapt.commands.lifecycle import Findings
from foamadapt.commands.options import gather
from foamadapt.errors import InputError, SolverError
from foamadapt.foam import (
    build,
    dictionary,
    parallel,
    preparing,
    process,
    solvable,
    support,
    unsteady,
)
from foamadapt.foam import case as cases
from foamadapt.mesh import forest
from foamadapt.mesh.surface import Surface
from foamadapt.runs import atomic, delivery, result
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.result import Ending
from foamadapt.runs.settings import Settings
from foamadapt.unsteady import findings, frames, plan, requests, start, tracking
from foamadapt.unsteady.segments import Progress, Segments

COMMAND = "transient"
_CONTROL = "system/controlDict"
_OPTIONS = (
    "goal end_time indicator max_cells max_level keep_height geometry np launcher".split()  # noqa: SIM905
)

log = logging.getLogger("foamadapt")


def run(
    source: Path,
    options: Mapping[str, Any],
    refinement: requests.Request | None,
    draw: Callable[[Path], object],
) -> Path:
    """Run the case, and return its folder. `draw` makes the report, after a failure too."""
    cases.check(source)
    first = gather(source, options)

    def recorded(settings: Settings, found: dict[str, Any]) -> dict[str, Any]:
        names = dict.fromkeys(["goal", *(name for name in _OPTIONS if name in settings.stated)])
        stated = {name: found["settings"][name] for name in names}
        return found | {"settings": stated, "refinement": refinement is not None}

    with lifecycle.opened(COMMAND, source, first.out, first.resume) as run:
        folder, ended = run.folder, False
        settings = run.configure(
            options, lambda earlier: gather(source, options, earlier or {}), _conflict, recorded
        )
        if run.earlier:
            with suppress(InputError):
                last = result.read(folder.path)
                run.began, ended = run.began - last.seconds, last.status == "done"
        else:
            start.prepare(source, folder.start, folder.store)
        job = _Job(folder, settings, run.surface, refinement, start.time_of(source, folder.start))
        if run.earlier:
            job.take_up(ended)
        cells = run.earlier["start_cells"] if run.earlier else job.set_up()
        run.notes[:0] = preparing.notes(folder.start, source) + job.notes
        run.provenance |= {"start_cells": cells, **job.facts()}

        def step() -> Ending:
            job.march(cells)
            return Ending("done", f"{job.solver} reached time {job.segments.written()[-1]:g}.")

        def found() -> Findings:
            history = job.segments.history(cells, job.monitors)
            names = [monitor.name for monitor in job.monitors]
            kept = delivery.notes(folder.path / "case", is_running=True)
            return {
                "cells": int(history.cells.iloc[-1]) if len(history) else cells,
                "cycles": int((history.split + history.merged > 0).sum()),
                "steps": len(history),
                "goals": [asdict(goal) for goal in findings.goals(history, names)],
                "notes": findings.notes(history, job.plan, job.segments) + kept,
            }, {result.HISTORY: history}

        run.execute(step, found, draw)
    return folder.path


class _Job:
    """Checks a prepared case, then sets up and runs its copy."""

    def __init__(
        self,
        folder: RunFolder,
        settings: Settings,
        surface: Surface | None,
        refinement: requests.Request | None,
        first: float,
    ) -> None:
        ranks = process.Ranks(settings.np or 1, tuple(shlex.split(settings.launcher or "")))
        self._case = case = replace(cases.load(folder.start), ranks=ranks, stand_in=None)
        self._folder, self._settings, self._refinement = folder, settings, refinement
        self._copy = folder.path / "case"
        solvable.check(case.folder)
        self.solver = unsteady.solver(case)
        support.check_launcher(case)
        self._first, self._end = first, settings.end_time or unsteady.number(case, "endTime")
        if self._end <= first:
            raise InputError(
                f"The case starts at time {first:g}, and would end at {self._end:g}. "
                "Give a later --end-time."
            )
        self._joined = first  # up to this time the ranks' results are in one piece
        self._interval = unsteady.write_interval(case, self._end - first)
        kept = [name for name in settings.keep_height if name != "none"]
        self._mesh = forest.plant(case.mesh, surface, keep_height=kept)
        self.monitors = tracking.parse(settings.goal, case, self._mesh)
        self.plan = plan.make(case, self._mesh, settings, self.monitors, refinement is not None)
        self.segments = Segments(self._copy, folder.store)
        self.notes = findings.changes(case, self._mesh, self.solver, self.plan)
        self.notes += [surface.note] if surface and surface.note else []
        self.notes += dict.fromkeys(monitor.note for monitor in self.monitors if monitor.note)

    def facts(self) -> dict[str, Any]:
        return {
            "solver": self.solver,
            "basis": self.plan.basis,
            "max_level": self.plan.levels,
            "max_cells": self.plan.entries["maxCells"],
            "shown": self.plan.shown,
            "cut_normal": frames.plane(self._mesh)[0],
            "dimension": self._mesh.space.dimension,
        }

    def set_up(self) -> int:
        """Write the copy, refine its start, and return its cells."""
        case, logs = self._case, self._folder.store
        with atomic.folder(self._copy) as copy:
            start.write(case, self._mesh, self._first, copy)
            unsteady.keep_mapped_flux(case, copy)
            if self.plan.surface:
                start.write_surface(self.plan.surface, copy / plan.SURFACE)
            self._configure(copy)
            log.info("Refining by %s, to level %d", self.plan.basis, self.plan.levels)
            cells = case.mesh.n_cells
            for _ in range(self.plan.levels * self.plan.refines_start):
                self._ask(copy, process.SERIAL)
                before, cells = cells, start.refine(case, copy, logs, cells)
                if cells == before:
                    break
            if case.ranks.count > 1:
                parallel.decompose(case, copy, logs / "log.decomposePar")
            delivery.seal(copy, plan.REQUESTS)
        return cells

    def take_up(self, ended: bool) -> None:
        reached, later = self.segments.mend()
        if reached > self._end * (1 + 1e-9):
            raise InputError(f"The run has reached time {reached:g}. Give a later --end-time.")
        with delivery.rewriting(self._copy, _CONTROL, "constant/dynamicMeshDict", plan.WEIGHTS):
            self._configure(self._copy)
        delivery.keep_times(self._copy, later)
        self._joined = reached if ended else self._first

    def march(self, cells: int) -> None:
        progress = Progress(self._first, self._end, cells)
        step = unsteady.time_step(self._case, self.plan.levels)
        plain = (self._copy / _CONTROL).read_bytes()
        try:
            while (left := self._end - (now := self.segments.written()[-1])) > step / 2:
                # The end is written only if it lies a whole number of intervals from the start.
                interval = min(self._interval, left)
                count = 1 if self._refinement else int(left / interval + 1e-6)
                self._ask(self._copy, self._case.ranks)
                duration = min(self._end - self._first, frames.COUNT * interval * count)
                functions = "".join(monitor.functions() for monitor in self.monitors)
                functions += frames.function(self._mesh, self.plan.shown, duration)
                segment = f"\nendTime {now + count * interval!r}; writeInterval {interval!r};\n"
                self._control(plain + f"{segment}functions\n{{\n{functions}}}\n".encode())
                self.segments.run(self.solver, self._case.ranks, progress)
                if self.segments.written()[-1] == now:
                    raise SolverError(
                        f"{self.solver} ended without writing a time after {now:g}. Does a "
                        f"function object stop it? The logs are in {self._folder.store}."
                    )
        finally:
            self._control(plain)
        if self._case.ranks.count > 1 and now > self._joined:
            log.debug("joining the ranks' results")
            words = ["reconstructPar", "-noSets", "-time", f"{self._joined + step / 2!r}:"]
            process.run(words, self._copy, self._folder.store / "log.reconstructPar")

    def _control(self, content: bytes) -> None:
        with delivery.rewriting(self._copy, _CONTROL):
            (self._copy / _CONTROL).write_bytes(content)

    def _configure(self, copy: Path) -> None:
        control = copy / "system" / "controlDict"
        shutil.copyfile(self._case.folder / "system" / "controlDict", control)
        changes = unsteady.controls(self._case, self.plan.levels, self._end, self._interval)
        dictionary.edit(
            control, changes | {("application",): self.solver, ("startTime",): self._first}
        )
        if self.plan.weights:
            shutil.copyfile(self.plan.weights, copy / plan.WEIGHTS)
        entries = {"dynamicFvMeshLibs": [f'"{build.dynamic_library()}"'], **self.plan.entries}
        atomic.write_text(
            copy / "constant" / "dynamicMeshDict",
            dictionary.header("dictionary", "dynamicMeshDict")
            + "".join(f"{dictionary.dumps({key: value})}\n" for key, value in entries.items()),
        )

    def _ask(self, copy: Path, ranks: process.Ranks) -> None:
        if self._refinement:
            requests.ask(self._refinement, copy, ranks, self._folder.store / "log.postProcess")


def _conflict(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Say why a run cannot go on with another provenance, or return nothing."""
    before, after = ({"np": 1, **run["settings"]} for run in (earlier, now))
    if earlier["command"] != COMMAND:
        return f"it was made by 'foamadapt {earlier['command']}'"
    if earlier["input_hash"] != now["input_hash"]:
        return "the case or its geometry has changed since"
    for key in ("goal", "np", "keep_height"):
        if json.dumps(before.get(key)) != json.dumps(after.get(key)):
            return f"--{key.replace('_', '-')} has changed"
    if earlier.get("refinement") and not now["refinement"]:
        return "it needs its Python function `refinement`"
    return ""
