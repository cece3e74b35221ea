"""A whole run: checking the input, then the loop, with the run folder kept true throughout."""

import os
import shlex
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from foamadapt.adaptation.hints import Hints
from foamadapt.adaptation.loop import Ending, Loop
from foamadapt.analysis import backends, cycle, messages
from foamadapt.analysis.single import Analysis
from foamadapt.commands import each, publishing, resuming
from foamadapt.commands import provenance as provenances
from foamadapt.commands.options import gather
from foamadapt.errors import FoamadaptError, InputError, SolverError
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import case as cases
from foamadapt.foam import memory, origin, preparing, process, solvable, support, walls
from foamadapt.foam.kernel import Fields
from foamadapt.goals import goals
from foamadapt.mesh import forest, lattice
from foamadapt.mesh.bulge import Bulge
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface
from foamadapt.parametric import evaluation, setup
from foamadapt.parametric.foreign import Solver
from foamadapt.parametric.pool import Pool
from foamadapt.parametric.sweep import Sweep
from foamadapt.runs import delivery, result
from foamadapt.runs import folder as folders
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.settings import Settings
from foamadapt.sampling import conditions
from foamadapt.sampling.conditions import Conditions

_UNFINISHED = Ending(
    "failed", "The run has not finished. If it was stopped, add --resume to go on."
)
_OF_RANGES = ("samples", "quadrature", "aggregate", "nominal", "workers", "scheduler")

_NO_CASE = Path(os.devnull)

Source = Path | Solver


def run(
    command: str, source: Source, options: Mapping[str, Any], draw: Callable[[Path], object]
) -> Path:
    """Run a command and return its folder. `draw` makes the report, after a failure too."""
    options, client = _without_client(options)
    home = _home(source)
    settings = _gather(command, home, options)
    if isinstance(source, Path):
        path = folders.choose(source, settings.out, settings.resume)
    else:
        default = Path(f"{type(source).__name__}-run")
        path = Path(settings.out or folders.numbered(default, last=settings.resume))
    # A second BLAS thread gains nothing on these small products, and spins against the kernel.
    with (
        folders.claim(path, settings.resume) as folder,
        origin.named(source, path),
        threadpool_limits(1),
        folder.room(),
    ):
        began = time.perf_counter()
        earlier = folder.take_up()
        origins = resuming.origins(home, options, earlier, folder.start)
        settings = _gather(command, home, options, origins.remembered if earlier else None)
        _check_complete(command, source, settings)
        wanted = conditions.parse(settings.vary)
        surface = Surface(Path(settings.geometry)) if settings.geometry else None
        provenance = provenances.of(
            command, source, asdict(settings), folder.start if earlier else None
        )
        provenance["origins"] = origins.record
        if earlier:
            spent = resuming.spent_option(earlier, provenance) if cycle.load_all(folder) else ""
            if problem := resuming.conflict(earlier, provenance) or spent:
                raise origins.refusal(path, problem)
        elif isinstance(source, Path):
            shutil.rmtree(folder.start, ignore_errors=True)
            cases.prepare(source, folder.start, folder.store, folder.raw if settings.vary else None)
        with setup.pool_for(settings, client, folder) as pool:
            analysis, root, notes = _pose(command, source, settings, surface, folder, wanted, pool)
            notes = preparing.notes(folder.start, source) + notes
            pool.start()
            loop = Loop(command, analysis, root, settings, folder)
            loop.take_up()
            hints = Hints(settings if command == "adapt" else replace(settings, tol=()))
            folder.remember(provenance)
            notes += wanted.notes + origins.notes + delivery.keep_tables(path)
            began -= sum(sum(done.seconds.values()) for done in loop.cycles)

            def publish(ending: Ending) -> None:
                seconds = time.perf_counter() - began
                more = hints.after(loop.cycles) + delivery.notes(path / "case", is_running=False)
                publishing.publish(
                    folder, ending.status, ending.message, settings, notes + more, seconds
                )
                if isinstance(analysis, Sweep):
                    analysis.tidy(loop.cycles)

            try:
                publish(_UNFINISHED)
                while (ending := loop.step()) is None:
                    publish(_UNFINISHED)
                if isinstance(analysis, Sweep) and settings.aggregate == "each":
                    whole = source.absolute() if isinstance(source, Path) else source
                    ending = each.run(analysis, partial(run, command, whole, draw=str), ending)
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
        if ending.status == "failed":
            raise SolverError(f"{ending.message}\nThe results are in {path}.")
    return path


def evaluate(
    path: Path,
    table: Path | pd.DataFrame,
    options: Mapping[str, Any],
    bars: bool,
    kept: Path | None,
) -> pd.DataFrame:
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
        settings = gather(_NO_CASE, options, folder.provenance()["settings"] | {"tol": []})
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
            mesh = Loop("adapt", sweep, root, settings, folder).last_mesh()[0]
            return evaluation.run(sweep, mesh, cycles[-1], asked, bars, kept)


def revisit(path: Path, scratch: Path) -> Iterator[tuple[Analysis, Mesh, Fields]]:
    """Yield each cycle of a run, which is only read, with its solved fields."""
    folder = RunFolder(path)
    folder.scratch, provenance = scratch, folder.take_up() or folder.provenance()
    if provenance["command"] not in ("adapt", "estimate") or provenance["settings"].get("vary"):
        raise InputError(f"{path} is no run of 'adapt' or 'estimate' at one condition. Give one.")
    settings = replace(gather(_NO_CASE, {}, provenance["settings"]), adjoint="coarse", np=1)
    surface = Surface(Path(settings.geometry)) if settings.geometry else None
    analysis, root, _ = _set_up("estimate", settings, surface, folder)
    loop = Loop("estimate", analysis, root, settings, folder)
    for done in loop.cycles:
        mesh, arrays = loop.mesh_of(done.number)
        yield analysis, mesh, cycle.fields_in(arrays)


def _without_client(options: Mapping[str, Any]) -> tuple[dict[str, Any], object]:
    """A Dask client is no setting, and cannot be stored."""
    client = options.get("scheduler")
    if client is None or isinstance(client, str | os.PathLike):
        return dict(options), None
    if not hasattr(client, "submit"):
        raise InputError("`scheduler` must be an address, a scheduler file or a Dask Client.")
    return {**options, "scheduler": None}, client


def _home(source: Source) -> Path:
    """Return the case whose adaptDict counts."""
    if not isinstance(source, Path):
        return _NO_CASE
    cases.check(source)
    return source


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
    remarks = support.check(case)
    kept = [name for name in settings.keep_height if name != "none"]
    if not settings.keep_height and not backends.must_be_gas(command, case, settings):
        kept = walls.with_wall_function(case)
    root = forest.plant(case.mesh, surface, keep_height=kept)
    remarks += [surface.note] if surface and surface.note else []
    if kept and command != "solve":
        remarks.append(messages.kept_height(kept))
    if isinstance(shape := root.root.shape, Bulge) and shape.eased and command != "solve":
        remarks.append(messages.eased_boundary(shape.eased))
    parsed = tuple(goals.parse(text, case, root) for text in settings.goal)
    analysis = Analysis(command, Problem(case, parsed, folder.scratch), root, settings)
    notes = [*remarks, *dict.fromkeys(goal.note for goal in parsed if goal.note)]
    if command != "solve":
        need = analysis.bytes_needed(root)
        if need > memory.available():
            raise InputError(messages.too_large(root.n_cells, need, settings.largest_adjoint))
    return analysis, root, notes + analysis.notes


def _check_complete(command: str, source: Source, settings: Settings) -> None:
    if not isinstance(source, Path) and not (settings.vary and command == "adapt"):
        raise InputError("A solver is adapted over a range: adapt(solver, vary='NAME=LOW..HIGH').")
    if settings.vary and (settings.goal or settings.indicator != "adjoint"):
        if not settings.goal and len(settings.tol) > 1:
            raise InputError("With no goal, --tol is that of a field's interpolation. Give one.")
        return
    if command != "solve" and not settings.goal:
        raise InputError("Name the number that you care about, such as --goal drag.")
    if command == "adapt" and not settings.tol:
        raise InputError("Say how close is close enough, such as --tol 0.1%.")
