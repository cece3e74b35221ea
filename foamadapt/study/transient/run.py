"""A whole transient run, with the run folder kept true throughout."""

import json
import logging
import shlex
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from foamadapt.errors import FoamadaptError, InputError, SolverError
from foamadapt.foam import build, dictionary, parallel, process, support, unsteady
from foamadapt.foam import case as cases
from foamadapt.mesh import forest
from foamadapt.mesh.surface import Surface
from foamadapt.study import atomic, result
from foamadapt.study import folder as folders
from foamadapt.study import provenance as provenances
from foamadapt.study.folder import RunFolder
from foamadapt.study.settings import Settings, gather
from foamadapt.study.transient import findings, frames, gauges, plan, start, wishes
from foamadapt.study.transient.legs import Legs, Progress

COMMAND = "transient"
_UNFINISHED = "The run has not finished. If it was stopped, add --resume to go on."
_OPTIONS = (
    "goal end_time indicator max_cells max_level keep_height geometry np launcher".split()  # noqa: SIM905
)

log = logging.getLogger("foamadapt")


def run(
    source: Path,
    options: Mapping[str, Any],
    wish: wishes.Wish | None,
    draw: Callable[[Path], object],
) -> Path:
    """Run the case, and return its folder. `draw` makes the report, after a failure too."""
    cases.check(source)
    unsteady.check_recipe(source)
    settings = gather(source, options)
    path = folders.choose(source, settings.out, settings.resume)
    with folders.claim(path, settings.resume) as folder, folder.room():
        began = time.perf_counter()
        earlier = folder.take_up()
        if earlier:
            settings = gather(source, options, earlier["settings"])
        surface = Surface(Path(settings.geometry)) if settings.geometry else None
        provenance = provenances.of(COMMAND, source, asdict(settings))
        stated = [name for name in _OPTIONS if name in settings.stated]
        provenance["settings"] = {
            name: provenance["settings"][name] for name in dict.fromkeys(["goal", *stated])
        }
        provenance["refinement"] = wish is not None
        if earlier:
            _check_same(earlier, provenance, path)
            with suppress(InputError):
                began -= result.read(path).seconds
        else:
            start.prepare(source, folder.start, folder.store)
        job = _Job(folder, settings, surface, wish, start.time_of(source))
        if earlier:
            cells = earlier["start_cells"]
            job.take_up()
        else:
            cells = job.set_up()
        provenance |= {"start_cells": cells, **job.facts()}
        folder.remember(provenance)

        def publish(status: str, message: str) -> int:
            history = job.legs.history(cells, job.gauges)
            names = [gauge.name for gauge in job.gauges]
            record = {
                "status": status,
                "message": message,
                "cells": int(history.cells.iloc[-1]) if len(history) else cells,
                "cycles": int((history.split + history.merged > 0).sum()),
                "steps": len(history),
                "seconds": round(time.perf_counter() - began, 3),
                "goals": [asdict(goal) for goal in findings.goals(history, names)],
                "notes": job.notes + findings.notes(history, job.plan, job.legs),
                **provenance,
            }
            result.write(path, record, {result.HISTORY: history})
            return len(history)

        publish("failed", _UNFINISHED)
        try:
            job.march(cells)
        except KeyboardInterrupt:
            publish("failed", _UNFINISHED)
            raise
        except FoamadaptError as error:
            if folder.is_full():
                raise
            if publish("failed", str(error)):
                draw(path)
            raise
        publish("done", f"{job.solver} reached time {job.legs.written()[-1]:g}.")
        log.debug("drawing the report")
        draw(path)
    return path


class _Job:
    """Checks a prepared case, then sets up and runs its copy."""

    def __init__(
        self,
        folder: RunFolder,
        settings: Settings,
        surface: Surface | None,
        wish: wishes.Wish | None,
        first: float,
    ) -> None:
        ranks = process.Ranks(settings.np or 1, tuple(shlex.split(settings.launcher or "")))
        self._case = case = replace(cases.load(folder.start), ranks=ranks, stand_in=None)
        self._folder, self._settings, self._wish = folder, settings, wish
        self._copy = folder.path / "case"
        self.solver = unsteady.solver(case)
        support.check_launcher(case)
        self._first, self._end = first, settings.end_time or unsteady.number(case, "endTime")
        if self._end <= first:
            raise InputError(
                f"The case starts at time {first:g}, and would end at {self._end:g}. "
                "Give a later --end-time."
            )
        self._interval = unsteady.write_interval(case, self._end - first)
        kept = [name for name in settings.keep_height if name != "none"]
        self._mesh = forest.plant(case.mesh, surface, keep_height=kept)
        self.gauges = gauges.parse(settings.goal, case, self._mesh)
        self.plan = plan.make(case, self._mesh, settings, self.gauges, wish is not None)
        self.legs = Legs(self._copy, folder.store)
        self.notes = findings.changes(case, self._mesh, self.solver, self.plan)
        self.notes += dict.fromkeys(gauge.note for gauge in self.gauges if gauge.note)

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
        return cells

    def take_up(self) -> None:
        self.legs.mend()
        if (reached := self.legs.written()[-1]) > self._end * (1 + 1e-9):
            raise InputError(f"The run has reached time {reached:g}. Give a later --end-time.")
        self._configure(self._copy)

    def march(self, cells: int) -> None:
        progress = Progress(self._first, self._end, cells)
        control = self._copy / "system" / "controlDict"
        step = unsteady.time_step(self._case, self.plan.levels)
        plain = control.read_bytes()
        try:
            while (left := self._end - (now := self.legs.written()[-1])) > step / 2:
                # The end is written only if it lies a whole number of intervals from the start.
                interval = min(self._interval, left)
                count = 1 if self._wish else int(left / interval + 1e-6)
                self._ask(self._copy, self._case.ranks)
                duration = min(self._end - self._first, frames.COUNT * interval * count)
                functions = "".join(gauge.functions() for gauge in self.gauges)
                functions += frames.function(self._mesh, self.plan.shown, duration)
                leg = f"\nendTime {now + count * interval!r}; writeInterval {interval!r};\n"
                control.write_bytes(plain + f"{leg}functions\n{{\n{functions}}}\n".encode())
                self.legs.run(self.solver, self._case.ranks, progress)
                if self.legs.written()[-1] == now:
                    raise SolverError(
                        f"{self.solver} ended without writing a time after {now:g}. Does a "
                        f"function object stop it? The logs are in {self._folder.store}."
                    )
        finally:
            control.write_bytes(plain)
        if self._case.ranks.count > 1:
            log.debug("joining the ranks' results")
            words = ["reconstructPar", "-noSets", "-time", f"{self._first + step / 2!r}:"]
            process.run(words, self._copy, self._folder.store / "log.reconstructPar")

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
        if self._wish:
            wishes.ask(self._wish, copy, ranks, self._folder.store / "log.postProcess")


def _check_same(earlier: Mapping[str, Any], now: Mapping[str, Any], path: Path) -> None:
    before, after = ({"np": 1, **run["settings"]} for run in (earlier, now))
    fixed = ("goal", "np", "keep_height")
    changed = [key for key in fixed if json.dumps(before.get(key)) != json.dumps(after.get(key))]
    if earlier["command"] != COMMAND:
        problem = f"it was made by 'foamadapt {earlier['command']}'"
    elif earlier["input_hash"] != now["input_hash"]:
        problem = "the case or its geometry has changed since"
    elif changed:
        problem = f"--{changed[0].replace('_', '-')} has changed"
    elif earlier.get("refinement") and not now["refinement"]:
        problem = "it needs its Python function `refinement`"
    else:
        return
    raise InputError(f"Cannot resume {path}: {problem}. Start a new run with another --out.")
