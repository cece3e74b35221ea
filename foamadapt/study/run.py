"""A whole run: checking the input, then the loop, with the run folder kept true throughout."""

import hashlib
import platform
import shlex
import shutil
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from foamadapt.adjoint import goals
from foamadapt.adjoint.problem import Problem
from foamadapt.errors import FoamadaptError, InputError, SolverError
from foamadapt.foam import case as cases
from foamadapt.foam import memory, process, support, walls
from foamadapt.foam.install import find_openfoam
from foamadapt.mesh import forest
from foamadapt.mesh.bulge import Bulge
from foamadapt.mesh.surface import Surface
from foamadapt.study import folder as folders
from foamadapt.study import methods, wording
from foamadapt.study.analysis import Analysis
from foamadapt.study.folder import RunFolder
from foamadapt.study.loop import Ending, Loop
from foamadapt.study.settings import Settings, gather

_UNFINISHED = Ending(
    "failed", "The run has not finished. If it was stopped, add --resume to go on."
)
_OF_THIS_CALL = ("out", "resume", "json", "stated")


def run(
    command: str, source: Path, options: Mapping[str, Any], draw: Callable[[Path], object]
) -> Path:
    """Run a command and return its folder. `draw` makes the report, after a failure too."""
    cases.check(source)
    settings = gather(source, options)
    path = folders.choose(source, settings.out, settings.resume)
    # A second BLAS thread gains nothing on these small products, and spins against the kernel.
    with folders.claim(path, settings.resume) as folder, threadpool_limits(1), folder.room():
        began = time.perf_counter()
        earlier = folder.provenance() if folder.record.exists() else None
        if earlier:
            settings = gather(source, options, earlier["settings"])
        _check_complete(command, settings)
        surface = Surface(Path(settings.geometry)) if settings.geometry else None
        provenance = provenance_of(command, source, settings)
        if earlier:
            _check_same(earlier, provenance, path)
        else:
            shutil.rmtree(folder.start, ignore_errors=True)
            cases.prepare(source, folder.start, folder.store)
        loop, notes = _set_up(command, settings, surface, folder)
        folder.remember(provenance)
        began -= sum(sum(done.seconds.values()) for done in loop.cycles)

        def publish(ending: Ending) -> None:
            seconds = time.perf_counter() - began
            folder.publish(ending.status, ending.message, settings, notes, seconds)

        try:
            if loop.cycles:
                loop.deliver()
            publish(_UNFINISHED)
            while (ending := loop.step()) is None:
                publish(_UNFINISHED)
        except FoamadaptError as error:
            if folder.is_full():
                raise
            publish(Ending("failed", str(error)))
            if not loop.cycles:
                raise
            draw(path)
            kept = f"Cycle {len(loop.cycles) - 1}, the last good one, is whole in {path}."
            raise SolverError(f"{error}\n{kept}") from None
        publish(ending)
        draw(path)
    return path


def _set_up(
    command: str, settings: Settings, surface: Surface | None, folder: RunFolder
) -> tuple[Loop, list[str]]:
    ranks = process.Ranks(settings.np or 1, tuple(shlex.split(settings.launcher or "")))
    case = replace(cases.load(folder.start), ranks=ranks)
    remarks = support.check(case)
    kept = [name for name in settings.keep_height if name != "none"]
    if not settings.keep_height and not methods.must_be_gas(command, case, settings):
        kept = walls.with_wall_function(case)
    root = forest.plant(case.mesh, surface, keep_height=kept)
    if kept and command != "solve":
        remarks.append(wording.kept_height(kept))
    if isinstance(shape := root.root.shape, Bulge) and shape.eased and command != "solve":
        remarks.append(wording.eased_boundary(shape.eased))
    parsed = tuple(goals.parse(text, case, root) for text in settings.goal)
    analysis = Analysis(command, Problem(case, parsed, folder.scratch), root, settings)
    notes = [*remarks, *dict.fromkeys(goal.note for goal in parsed if goal.note)]
    if command != "solve":
        need = analysis.bytes_needed(root)
        if need > memory.available():
            raise InputError(wording.too_large(root.n_cells, need, settings.adjoint))
    return Loop(command, analysis, root, settings, folder), notes + analysis.notes


def _check_complete(command: str, settings: Settings) -> None:
    if command != "solve" and not settings.goal:
        raise InputError("Name the number that you care about, such as --goal drag.")
    if command == "adapt" and not settings.tol:
        raise InputError("Say how close is close enough, such as --tol 0.1%.")


def provenance_of(command: str, source: Path, settings: Settings) -> dict[str, Any]:
    stored = {key: value for key, value in asdict(settings).items() if key not in _OF_THIS_CALL}
    digest = hashlib.sha256(cases.fingerprint(source).encode())
    if settings.geometry:
        stored["geometry"] = str(Path(settings.geometry).resolve())
        digest.update(Path(settings.geometry).read_bytes())
    versions = {name: metadata.version(name) for name in ("foamadapt", "numpy", "scipy")}
    versions |= {"openfoam": str(find_openfoam().version), "python": platform.python_version()}
    return {
        "command": command,
        "case": str(source.resolve()),
        "input_hash": digest.hexdigest(),
        "settings": stored,
        "versions": versions,
    }


def _check_same(earlier: Mapping[str, Any], now: Mapping[str, Any], path: Path) -> None:
    if list(earlier["settings"]["goal"]) != list(now["settings"]["goal"]):
        problem = f"its goals were {' '.join(earlier['settings']['goal']) or 'none'}"
    elif list(earlier["settings"].get("keep_height", ())) != list(now["settings"]["keep_height"]):
        problem = "--keep-height has changed, and with it all its meshes"
    elif any(earlier["settings"].get(key) != now["settings"][key] for key in ("flux", "order")):
        problem = "--flux or --order has changed"
    elif earlier["input_hash"] != now["input_hash"]:
        problem = "the case or its geometry has changed since"
    elif (earlier["command"] == "solve") != (now["command"] == "solve"):
        problem = f"it was made by 'foamadapt {earlier['command']}'"
    else:
        return
    raise InputError(f"Cannot resume {path}: {problem}. Start a new run with another --out.")
