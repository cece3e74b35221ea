"""The commands, as functions. An option left as None comes from system/adaptDict or its default."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from foamadapt.commands import refining, tutorials
from foamadapt.commands import steady as runs
from foamadapt.commands.airfoil import airfoil as airfoil
from foamadapt.commands.train.training import train as train
from foamadapt.errors import InputError
from foamadapt.foam import writes
from foamadapt.parametric.foreign import Solver as Solver
from foamadapt.runs import folder, result
from foamadapt.runs.result import Result
from foamadapt.sampling.conditions import as_texts
from foamadapt.unsteady.requests import Request

if TYPE_CHECKING:
    import pandas as pd
_Path = str | os.PathLike[str]
_Goals = str | Sequence[str] | None
_Ranges = _Path | Sequence[_Path] | Mapping[str, Any] | None
_Tolerances = str | float | Sequence[str | float] | None


def adapt(
    case: _Path | Solver,
    goal: _Goals = None,
    tol: _Tolerances = None,
    *,
    out: _Path | None = None,
    resume: bool | None = None,
    method: str | None = None,
    until: str | None = None,
    coarsen: bool | None = None,
    anisotropy: str | None = None,
    growth: float | None = None,
    solver: str | None = None,
    flux: str | None = None,
    order: int | None = None,
    indicator: str | None = None,
    adjoint: str | None = None,
    keep_height: str | Sequence[str] | None = None,
    marking: str | None = None,
    fraction: float | None = None,
    max_cells: int | None = None,
    max_cycles: int | None = None,
    max_level: int | None = None,
    geometry: _Path | None = None,
    np: int | None = None,
    launcher: str | None = None,
    vary: _Ranges = None,
    nominal: float | Sequence[float] | None = None,
    samples: int | None = None,
    quadrature: str | None = None,
    aggregate: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: object = None,
) -> Result:
    """Refine the mesh until each goal is within `tol` ("0.1%", or absolute), or a budget ends.

    With `vary` the mesh is for a range of conditions: "0/U:speed=2.9..3.3", a CSV table, a list
    of those, or a mapping from entries to (low, high) or SciPy distributions. `scheduler` may be
    a Dask client.

    Raises `InputError` for bad input and `SolverError` if a solve fails.
    """
    return _run("adapt", locals())


def estimate(
    case: _Path,
    goal: _Goals = None,
    *,
    out: _Path | None = None,
    resume: bool | None = None,
    solver: str | None = None,
    flux: str | None = None,
    order: int | None = None,
    indicator: str | None = None,
    adjoint: str | None = None,
    keep_height: str | Sequence[str] | None = None,
    geometry: _Path | None = None,
    np: int | None = None,
    launcher: str | None = None,
    vary: _Ranges = None,
    nominal: float | Sequence[float] | None = None,
    samples: int | None = None,
    quadrature: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: object = None,
) -> Result:
    """Find the mesh error of each goal on the mesh as it stands, and where it comes from."""
    return _run("estimate", locals())


def solve(
    case: _Path,
    goal: _Goals = None,
    *,
    out: _Path | None = None,
    flux: str | None = None,
    order: int | None = None,
    np: int | None = None,
    launcher: str | None = None,
) -> Result:
    """Solve a steady case by Newton's method, and evaluate any goals."""
    return _run("solve", locals())


def evaluate(
    run: _Path,
    conditions: "_Path | pd.DataFrame | Mapping[str, Sequence[float]]",
    goal: _Goals = None,
    *,
    bars: bool = False,
    cases: _Path | None = None,
    solver: Solver | None = None,
    workers: int | None = None,
    scheduler: object = None,
) -> "pd.DataFrame":
    """Solve a table of conditions on the mesh of a run with `vary`. Return a row for each.

    The goals are the run's, unless others are given. `bars` adds their error bars, and `cases`
    is a folder for the solved cases. A condition that cannot be solved has its cause in the
    column "failure".
    """
    import pandas as pd

    options = {"goal": goal, "solver": solver, "workers": workers, "scheduler": scheduler}
    try:
        given = (
            Path(conditions)
            if isinstance(conditions, str | os.PathLike)
            else pd.DataFrame(conditions)
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The conditions make no table: {error}.") from None
    return runs.evaluate(Path(run), given, options, bars, Path(cases) if cases else None)


@writes.explained()
def refine(
    case: _Path,
    *,
    all: bool = False,
    field: str | None = None,
    set: str | None = None,
    box: str | None = None,
    direction: str | Sequence[str] | None = None,
    coarsen: bool = False,
    snap: bool = True,
    geometry: _Path | None = None,
    keep_height: str | Sequence[str] | None = None,
    out: _Path | None = None,
) -> Result:
    """Split or merge cells once, and map the fields. Nothing is solved.

    `field` is "NAME:LOW..HIGH", `set` a cell set or zone, and `box` "X0,Y0,Z0:X1,Y1,Z1".
    With a `direction`, "X,Y,Z" or "normal:PATCH", or several, cells are halved only that way.
    system/adaptDict is not read.
    """
    patches = [keep_height] if isinstance(keep_height, str) else keep_height or ()
    kept = tuple(name for name in patches if name != "none")
    surface = None if geometry is None else os.fspath(geometry)
    ways = (direction,) if isinstance(direction, str) else tuple(map(str, direction or ()))
    request = refining.Request(all, field, set, box, coarsen, snap, surface, kept, ways)
    return load(refining.run(Path(case), request, None if out is None else os.fspath(out)))


def transient(
    case: _Path,
    goal: _Goals = None,
    *,
    out: _Path | None = None,
    resume: bool | None = None,
    end_time: float | None = None,
    indicator: str | None = None,
    refinement: Request | None = None,
    max_cells: int | None = None,
    max_level: int | None = None,
    keep_height: str | Sequence[str] | None = None,
    geometry: _Path | None = None,
    np: int | None = None,
    launcher: str | None = None,
) -> Result:
    """Run an unsteady case with refinement inside its solver. `history` has a row for each step.

    `refinement(flow)` returns the level that each cell should have. It is called at the start and
    at each written time, and `flow` has `time`, `centres`, `level` and fields such as `flow["U"]`.
    """
    options = {key: value for key, value in locals().items() if key not in ("case", "refinement")}
    if refinement is not None and not callable(refinement):
        raise InputError("`refinement` must be a function of the flow that returns cells' levels.")
    from foamadapt.commands import transient as transient_run  # it needs pandas

    return load(transient_run.run(Path(case), options, refinement, report))


@writes.explained()
def tutorial(name: str, *, out: _Path | None = None, **options: Any) -> Result:
    """Run a tutorial, with options of `adapt` or `transient`. Its case is copied to `out`/input."""
    case = tutorials.source(name)
    unsteady = isinstance(case, Path) and tutorials.is_transient(case)
    command: Callable[..., Result] = transient if unsteady else adapt
    options = {key: value for key, value in options.items() if value is not None}
    for key in options.keys() - inspect.signature(command).parameters.keys():
        raise InputError(
            f"The tutorial '{name}' runs 'foamadapt {command.__name__}', which has no option "
            f"--{key.replace('_', '-')}. Leave it out."
        )
    path = Path(out or folder.numbered(Path(name), last=bool(options.get("resume"))))
    if not folder.RunFolder(path).record.exists():
        options = tutorials.options(name) | options
    tutorials.warn_of_edits(name, path / "input")
    found = command(case, out=path, **options)
    tutorials.copy_out(name, path / "input")
    return found


def load(run: _Path) -> Result:
    """Read a run folder."""
    return result.read(Path(run))


@writes.explained()
def report(run: _Path) -> Path:
    """Draw a run's report again, and return its path."""
    from foamadapt.reporting import page  # it is not needed until a run ends

    return page.write(Path(run))


def _run(command: str, arguments: Mapping[str, Any]) -> Result:
    options = dict(arguments)
    case, options["vary"] = options.pop("case"), as_texts(options.get("vary"))
    if not isinstance(case, Solver | str | os.PathLike):
        raise InputError("Give a case's folder, or a solver with the methods lines and solve.")
    return load(
        runs.run(command, case if isinstance(case, Solver) else Path(case), options, report)
    )
