"""What every run goes through: its folder and lock, its settings, resuming, and its result."""

import logging
import os
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from foamadapt.commands import provenance as provenances
from foamadapt.commands import resuming
from foamadapt.errors import FoamadaptError
from foamadapt.foam import launcher, origin
from foamadapt.mesh.surface import Surface
from foamadapt.parametric.foreign import Solver
from foamadapt.runs import delivery, result
from foamadapt.runs import folder as folders
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.result import Ending
from foamadapt.runs.settings import Settings
from foamadapt.sampling import conditions

NO_CASE = Path(os.devnull)
_UNFINISHED = Ending(
    "failed", "The run has not finished. If it was stopped, add --resume to go on."
)

log = logging.getLogger("foamadapt")

Source = Path | Solver
Findings = tuple[dict[str, Any], dict[str, result.Table]]
"""Entries of result.json, and the tables beside it."""


@dataclass
class Run:
    """`earlier` is the provenance of the run that this one resumes. `notes` hold for all of it."""

    command: str
    source: Source
    folder: RunFolder
    earlier: dict[str, Any] | None
    began: float = field(default_factory=time.perf_counter)
    provenance: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def configure(
        self,
        options: Mapping[str, Any],
        gather: Callable[[Mapping[str, Any] | None], Settings],
        conflict: Callable[[Mapping[str, Any], Mapping[str, Any]], str],
        recorded: Callable[[Settings, dict[str, Any]], dict[str, Any]] = lambda _, found: found,
    ) -> Settings:
        """Return the settings, which `gather` makes from those of an earlier call that still hold.

        They are refused if there is a `conflict` between that call's provenance and this one's.
        """
        folder, earlier = self.folder, self.earlier
        home = self.source if isinstance(self.source, Path) else NO_CASE
        origins = resuming.origins(home, options, earlier, folder.start)
        settings = gather(origins.remembered if earlier else None)
        self.conditions = conditions.parse(settings.vary if self.command != "transient" else ())
        self.surface = Surface(Path(settings.geometry)) if settings.geometry else None
        resumed = folder.start if earlier else None
        found = provenances.of(self.command, self.source, asdict(settings), resumed)
        self.provenance = recorded(settings, found) | {"origins": origins.record}
        if earlier and (problem := conflict(earlier, self.provenance)):
            raise origins.refusal(folder.path, problem)
        self.notes += origins.notes
        return settings

    def publish(self, ending: Ending, findings: Findings) -> None:
        record, tables = findings
        record = {"status": ending.status, "message": ending.message, **record}
        record["notes"] = [*self.notes, *record["notes"]]
        record["seconds"] = round(time.perf_counter() - self.began, 3)
        result.write(self.folder.path, record | self.provenance, tables)

    def execute(
        self,
        step: Callable[[], Ending | None],
        findings: Callable[[], Findings],
        draw: Callable[[Path], object],
    ) -> Ending:
        """Take steps until one ends the run, and keep the result true throughout.

        `draw` makes the report, after a failure too.
        """
        self.folder.remember(self.provenance)
        self.notes += delivery.keep_tables(self.folder.path)
        try:
            self.publish(_UNFINISHED, findings())
            while (ending := step()) is None:
                self.publish(_UNFINISHED, findings())
        except KeyboardInterrupt:
            self.publish(_UNFINISHED, findings())
            raise
        except FoamadaptError as error:
            if self.folder.is_full():
                raise
            self.publish(Ending("failed", str(error)), found := findings())
            if len(found[1][result.HISTORY]):
                draw(self.folder.path)
            raise
        self.publish(ending, findings())
        log.debug("drawing the report")
        draw(self.folder.path)
        return ending


@contextmanager
def opened(command: str, source: Source, out: str | None, resume: bool) -> Iterator[Run]:
    """Claim the run folder. Bad input to a new run leaves nothing behind."""
    if isinstance(source, Path):
        path = folders.choose(source, out, resume)
    else:
        path = Path(out or folders.numbered(Path(f"{type(source).__name__}-run"), last=resume))
    # A second BLAS thread gains nothing on these small products, and spins against the kernel.
    with (
        folders.claim(path, resume) as folder,
        origin.named(source, path),
        threadpool_limits(1),
        launcher.shared(),
        folder.room("add --resume" if command != "refine" else "run the same command again"),
    ):
        yield Run(command, source, folder, folder.take_up())
