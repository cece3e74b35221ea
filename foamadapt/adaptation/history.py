"""The finished cycles of a run folder: reading them, adding one, and delivering the last."""

import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.adaptation.adaptors.base import Change, Request
from foamadapt.analysis import cycle, messages
from foamadapt.analysis.backends import Findings
from foamadapt.analysis.cycle import Arrays, Cycle
from foamadapt.analysis.stage import Stage
from foamadapt.foam import fields as field_files
from foamadapt.mesh import cuts, record
from foamadapt.mesh.forest import Mesh
from foamadapt.runs import atomic, delivery
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.settings import Settings

log = logging.getLogger("foamadapt")

_ADJOINTS = {1: {"adjointT": [0]}, 4: {"adjointU": [0, 1, 2], "adjointP": [3]}}  # by their width


class History:
    def __init__(self, stage: Stage, root: Mesh, settings: Settings, folder: RunFolder) -> None:
        self._stage, self.root, self._settings, self._folder = stage, root, settings, folder
        self.cycles, self.is_full = cycle.load_all(folder), folder.is_full

    def take_up(self) -> None:
        """Check what an earlier run left, and deliver its last cycle."""
        for done in self.cycles[:-1]:
            cycle.load_arrays(self._folder.cycle_folder(done.number))
        if self.cycles:
            self._deliver()

    def mesh_of(self, done: Cycle) -> tuple[Mesh, Arrays]:
        arrays, root = cycle.load_arrays(self._folder.cycle_folder(done.number)), self.root
        if self._stage.single:
            root = self._stage.single.root_of(arrays)
        return root.with_history(arrays["history"]), arrays

    def request(self, excess: Sequence[float]) -> Request:
        """`excess` is each goal's error in tolerances."""
        began = time.perf_counter()
        last, cycles = self.mesh_of(self.cycles[-1]), tuple(self.cycles)
        return Request(*last, cycles, excess, began, lambda done: self.mesh_of(done)[0])

    def last_again(self) -> Change:
        """Return the last mesh with its solution, for a cycle that takes the last one's place."""
        mesh, arrays = self.mesh_of(last := self.cycles[-1])
        return Change(
            mesh, cycle.fields_in(arrays), None, last.seconds, last.mesh_notes, again=True
        )

    @contextmanager
    def recording(self, change: Change) -> Iterator[Callable[[Findings], None]]:
        shutil.rmtree(self._folder.scratch, ignore_errors=True)
        yield partial(self._add, change, time.perf_counter())

    def _add(self, change: Change, began: float, found: Findings) -> None:
        mesh, solved, scratch = change.mesh, found.solved, self._folder.scratch
        again = change.again
        seconds = {"solve": found.solving_seconds, "estimate": 0.0, **change.seconds}
        seconds["estimate"] += time.perf_counter() - began - found.solving_seconds * (not again)
        arrays: dict[str, Any] = {"history": mesh.history, "level": mesh.depth, **found.arrays}
        arrays |= {cycle.FIELD + name: values for name, values in found.fields.items()}
        arrays |= cuts.arrays(mesh, arrays.get("indicator")) | dict(mesh.root.stored)
        if mesh.is_remeshed:
            arrays["aspect"] = np.sqrt(np.linalg.cond(mesh.fans.metric))

        names, single = self._settings.goal, self._stage.single
        caveats = messages.caveats(names, found.estimates)
        caveats += messages.resolved_walls(mesh.root.keep_height, solved.y_plus)
        if found.estimates and single and not single.is_guided and len(self.cycles) > 1:
            caveats += messages.stalls(names, found.estimates, mesh.n_cells, self.cycles)
        done = Cycle(
            number=len(self.cycles) - again,
            cells=mesh.n_cells,
            max_level=int(mesh.depth.max()),
            solver=solved.by,
            residual=solved.residual,
            values=found.values,
            estimates=found.estimates,
            seconds=seconds,
            notes=(*solved.notes, *found.notes, *caveats),
            y_plus=solved.y_plus,
            ensemble=found.ensemble,
            cost=None if again else found.cost,
            comparisons=found.comparisons,
            mesh_notes=tuple(change.notes),
            predicted=tuple(change.predicted),
        )
        with atomic.folder(self._folder.cycle_folder(done.number)) as folder:
            shutil.move(scratch / "solved" / "0", folder / "0")
            for path in scratch.glob("log.*"):
                shutil.move(path, folder)
            cycle.save(done, arrays, folder)
        self.cycles[done.number :] = [done]
        shutil.rmtree(scratch)
        self._deliver()
        log.info(self._stage.progress(done))

    def _deliver(self) -> None:
        """Make RUN/case the case of the last finished cycle."""
        last = self._folder.cycle_folder(len(self.cycles) - 1)
        write = partial(self._write_case, *self.mesh_of(self.cycles[-1]), cycle.solved_fields(last))
        delivery.deliver(self._folder.path / "case", cycle.identity(last), write)
        for done in self.cycles[:-1]:
            shutil.rmtree(self._folder.cycle_folder(done.number) / "0", ignore_errors=True)

    def _write_case(self, mesh: Mesh, arrays: Arrays, solved: Path, case: Path) -> None:
        self._stage.deliver(mesh, solved, case)
        if (
            mesh.history.any() or mesh.is_regraded
        ):  # so that `refine` can go on from here, or coarsen
            geometry = Path(self._settings.geometry) if self._settings.geometry else None
            record.write(mesh, True, geometry, case / "constant" / "polyMesh")
        extra = {"refinementLevel": mesh.depth[:, None].astype(float)}
        if mesh.is_remeshed:
            axes = mesh.space.axes
            extra["metric"] = (axes.T @ mesh.fans.metric @ axes)[:, *np.triu_indices(3)]
        if "surplus" in arrays:
            extra["sizeToSpare"] = arrays["surplus"][:, None]
        for i, indicator in enumerate(arrays.get("indicator", ())):
            end = f"_{i + 1}" if i else ""
            extra[f"indicator{end}"] = indicator[:, None]
            if "contribution" in arrays:
                extra[f"contribution{end}"] = arrays["contribution"][i][:, None]
            if "adjoint" in arrays:
                adjoint = arrays["adjoint"][i]
                for name, columns in _ADJOINTS[adjoint.shape[1]].items():
                    extra[name + end] = adjoint[:, columns]
            if "mean_error" in arrays and i < len(arrays["mean_error"]):
                extra[f"meanError{end}"] = arrays["mean_error"][i][:, None]
                extra[f"errorQuantile{end}"] = arrays["high_error"][i][:, None]
        for name, values in extra.items():
            field_files.write_plain(case / "0" / name, values, mesh.poly)
