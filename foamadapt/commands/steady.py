"""A whole run: checking the input, then the loop, with the run folder kept true throughout."""

import os
import shlex
import shutil
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from foamadapt import goals
from foamadapt.adaptation.adaptors import ADAPTORS
from foamadapt.adaptation.hints import Hints
from foamadapt.adaptation.history import History
from foamadapt.adaptation.loop import Loop
from foamadapt.adaptation.stopping import Criterion
from foamadapt.analysis import backends, cycle, messages, regrading
from foamadapt.analysis.single import Analysis
from foamadapt.commands import each, lifecycle, publishing, resuming
from foamadapt.commands.lifecycle import NO_CASE, Findings, Source
from foamadapt.commands.options import gather
from foamadapt.errors import FoamadaptError, InputError, SolverError
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import case as cases
from foamadapt.foam import memory, preparing, process, solvable
from foamadapt.foam.kernel import Fields
from foamadapt.mesh import forest, lattice
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface
from foamadapt.parametric import evaluation, setup
from foamadapt.parametric.foreign import Solver
from foamadapt.parametric.pool import Pool
from foamadapt.parametric.sweep import Sweep
from foamadapt.runs import delivery, result
from foamadapt.runs import folder as folders
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.result import Ending
from foamadapt.runs.settings import Settings
from foamadapt.sampling.conditions import Conditions

if TYPE_CHECKING:
    import pandas as pd
_OF_RANGES = ("samples", "quadrature", "aggregate", "nominal", "workers", "scheduler")


def run(
    command: str, source: Source, options: Mapping[str, Any], draw: Callable[[Path], object]
) -> Path:
    """Run a command and return its folder. `draw` makes the report, after a failure too."""
    options, client = _without_client(options)
    if isinstance(source, Path):
        cases.check(source)
    collect = partial(_gather, command, source if isinstance(source, Path) else NO_CASE, options)
    first = collect()
    with lifecycle.opened(command, source, first.out, first.resume) as job:
        folder = job.folder
        has_cycles = folder.cycle_folder(0).is_dir()
        settings = job.configure(options, collect, partial(resuming.conflict, has_cycles))
        _check_complete(command, source, settings)
        wanted, surface = job.conditions, job.surface
        if isinstance(source, Path) and not job.earlier:
            shutil.rmtree(folder.start, ignore_errors=True)
            cases.prepare(source, folder.start, folder.store, folder.raw if settings.vary else None)
        with setup.pool_for(settings, client, folder) as pool:
            stage, root, notes = _pose(command, source, settings, surface, folder, wanted, pool)
            job.notes[:0] = preparing.notes(folder.start, source) + notes + wanted.notes
            pool.start()
            history = History(stage, root, settings, folder)
            history.take_up()
            job.began -= sum(sum(done.seconds.values()) for done in history.cycles)
            criterion = Criterion(command, settings, stage.single)
            adaptor = ADAPTORS[settings.method](settings, stage.single, root)
            loop = Loop(stage, criterion, adaptor, history)
            hints = Hints(settings if command == "adapt" else replace(settings, tol=()))

            def step() -> Ending | None:
                ending = loop.step()
                if ending and isinstance(stage, Sweep) and settings.aggregate == "each":
                    whole = source.absolute() if isinstance(source, Path) else source
                    return each.run(stage, partial(run, command, whole, draw=str), ending)
                return ending

            def findings() -> Findings:
                if isinstance(stage, Sweep):
                    stage.tidy(history.cycles)
                record, tables = publishing.findings(history.cycles, settings)
                kept = delivery.notes(folder.path / "case", is_running=False)
                record["notes"][:0] = hints.after(history.cycles) + kept
                return record, tables

            try:
                ending = job.execute(step, findings, draw)
            except FoamadaptError as error:
                if folder.is_full() or not history.cycles:
                    raise
                kept = f"Cycle {len(history.cycles) - 1}, the last good one, is whole in"
                raise SolverError(f"{error}\n{kept} {folder.path}.") from None
        if ending.status == "failed":
            raise SolverError(f"{ending.message}\nThe results are in {folder.path}.")
    return folder.path


def evaluate(
    path: Path,
    table: "Path | pd.DataFrame",
    options: Mapping[str, Any],
    bars: bool,
    kept: Path | None,
) -> "pd.DataFrame":
    """Solve a table's conditions on a run's last mesh. Their cases go into `kept`, if given."""
    options, client = _without_client(options)
    solver = options.pop("solver", None)
    ended = result.read(path).cycles
    if kept and kept.exists() and not (kept.is_dir() and not any(kept.iterdir())):
        raise InputError(f"--cases {kept} is not empty. Give a new or empty folder.")
    again = "run the same command again"
    with folders.claim(path, resume=True) as folder, threadpool_limits(1), folder.room(again):
        folder.take_up()
        cycles = cycle.load_all(folder, ended)
        if not cycles or (ensemble := cycles[-1].ensemble) is None:
            raise InputError(f"{path} has no mesh for a range. Make one with 'adapt --vary'.")
        if folder.start.is_dir() == isinstance(solver, Solver):
            raise InputError(
                f"{path} was made for {folder.provenance()['case']}. A run of a Python solver, and "
                "no other, needs it again: foamadapt.evaluate(run, table, solver=...)."
            )
        settings = gather(NO_CASE, options, folder.provenance()["settings"] | {"tol": []})
        solved = settings.adjoint if settings.adjoint in ("fine", "coarse") else None
        settings = replace(settings, nominal=ensemble.nominal.condition, samples=0, adjoint=solved)
        if bars and (solver or not settings.goal):
            raise InputError("--bars needs an OpenFOAM case, and a goal such as --goal drag.")
        asked = evaluation.read(table, ensemble.names)
        surface = Surface(Path(settings.geometry)) if settings.geometry else None
        with setup.pool_for(replace(settings, samples=len(asked.rows)), client, folder) as pool:
            wanted = evaluation.seen(ensemble)
            sweep, root, _ = _pose("adapt", solver or path, settings, surface, folder, wanted, pool)
            assert isinstance(sweep, Sweep)
            mesh = History(sweep, root, settings, folder).mesh_of(cycles[-1])[0]
            return evaluation.run(sweep, mesh, cycles[-1], asked, bars, kept)


def revisit(path: Path, scratch: Path) -> Iterator[tuple[Analysis, Mesh, Fields]]:
    """Yield each cycle of a run, which is only read, with its solved fields."""
    folder = RunFolder(path)
    folder.scratch, provenance = scratch, folder.take_up() or folder.provenance()
    if provenance["command"] not in ("adapt", "estimate") or provenance["settings"].get("vary"):
        raise InputError(f"{path} is no run of 'adapt' or 'estimate' at one condition. Give one.")
    settings = replace(gather(NO_CASE, {}, provenance["settings"]), adjoint="coarse", np=1)
    surface = Surface(Path(settings.geometry)) if settings.geometry else None
    analysis, root, _ = _set_up("estimate", settings, surface, folder)
    history = History(analysis, root, settings, folder)
    for done in history.cycles:
        mesh, arrays = history.mesh_of(done)
        yield analysis, mesh, cycle.fields_in(arrays)


def _without_client(options: Mapping[str, Any]) -> tuple[dict[str, Any], object]:
    """A Dask client is no setting, and cannot be stored."""
    client = options.get("scheduler")
    if client is None or isinstance(client, str | os.PathLike):
        return dict(options), None
    if not hasattr(client, "submit"):
        raise InputError("`scheduler` must be an address, a scheduler file or a Dask Client.")
    return {**options, "scheduler": None}, client


def _gather(
    command: str, home: Path, options: Mapping[str, Any], earlier: Mapping[str, Any] | None = None
) -> Settings:
    settings = gather(home, options, earlier or {})
    if command == "solve":  # it is of the case as it stands
        return replace(settings, vary=(), scheduler=None, workers=0)
    stray = [name for name in _OF_RANGES if options.get(name) is not None]
    if stray and not settings.vary and (earlier is not None or not settings.resume):
        raise InputError(f"--{stray[0]} is for a range of conditions. Add --vary, or drop it.")
    return settings if settings.vary else replace(settings, scheduler=None, workers=0)


def _pose(
    command: str,
    source: Source,
    settings: Settings,
    surface: Surface | None,
    folder: RunFolder,
    wanted: Conditions,
    pool: Pool,
) -> tuple[Analysis | Sweep, Mesh, list[str]]:
    if not isinstance(source, Path):
        if settings.method == "remesh":
            raise InputError("--method remesh is for OpenFOAM cases. Use --method refine.")
        root = forest.plant(lattice.box(source.lines()), curved=False)
        return setup.of_solver(source, settings, wanted, pool, folder), root, []
    analysis, root, notes = _set_up(command, settings, surface, folder)
    if not settings.vary:
        return analysis, root, notes
    sweep, more = setup.of_case(analysis, root, wanted, pool, folder)
    return sweep, root, notes + more


def _set_up(
    command: str, settings: Settings, surface: Surface | None, folder: RunFolder
) -> tuple[Analysis, Mesh, list[str]]:
    ranks = process.Ranks(settings.np or 1, tuple(shlex.split(settings.launcher or "")))
    case = replace(cases.load(folder.start), ranks=ranks)
    solvable.check(case.folder)
    backend = backends.first(case)
    remarks = backend.check(case)
    kept = [name for name in settings.keep_height if name != "none"]
    if not settings.keep_height:
        kept = backend.kept_walls(command, case, settings)
    root = forest.plant(case.mesh, surface, keep_height=kept)
    if command != "solve":
        root = regrading.with_grid(case, root, backend, settings)
    remarks += [surface.note] if surface and surface.note else []
    if kept and command != "solve":
        remarks.append(messages.kept_height(kept))
    if (
        (shape := root.root.shape)
        and shape.eased
        and command != "solve"
        and (surface or not root.grid)
    ):
        remarks.append(messages.eased_boundary(shape.eased))
    parsed = tuple(goals.parse(text, case, root) for text in settings.goal)
    tolerance = settings.tolerance if settings.tol and not settings.vary else None
    problem = Problem(case, parsed, folder.scratch, tolerance, settings.solver != "stock")
    analysis = Analysis(command, problem, root, settings)
    notes = [*remarks, *dict.fromkeys(goal.note for goal in parsed if goal.note)]
    if command != "solve":
        need = analysis.bytes_needed(root)
        if need > memory.available():
            raise InputError(messages.too_large(root.n_cells, need, settings.largest_adjoint))
    return analysis, root, notes + analysis.notes


def _check_complete(command: str, source: Source, settings: Settings) -> None:
    if not isinstance(source, Path) and not (settings.vary and command == "adapt"):
        raise InputError("A solver is adapted over a range: adapt(solver, vary='NAME=LOW..HIGH').")
    if settings.vary and command == "adapt" and (settings.until == "bar" or settings.coarsen):
        raise InputError("--until bar and --coarsen are for one condition. Drop them, or --vary.")
    if settings.vary and (settings.goal or settings.indicator != "adjoint"):
        if not settings.goal and len(settings.tol) > 1:
            raise InputError("With no goal, --tol is that of a field's interpolation. Give one.")
        return
    if command != "solve" and not settings.goal:
        raise InputError("Name the number that you care about, such as --goal drag.")
    if command == "adapt" and not settings.tol:
        raise InputError("Say how close is close enough, such as --tol 0.1%.")
