"""The commands and their options. Numerical libraries are imported only when one runs."""

import signal
import sys
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.errors import FoamadaptError

_BUDGET_EXIT = 3
_INTERRUPTED_EXIT = 130

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)


def _option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Case = Annotated[Path, typer.Argument(metavar="CASE", help="An OpenFOAM case. It is only read.")]
Goal = Annotated[
    list[str] | None,
    _option(
        "drag, lift, pitch, force:PATCHES:X,Y,Z, moment:PATCHES:X,Y,Z, pressure-drop:IN:OUT, "
        "flow-rate:PATCH, probe:FIELD:X,Y,Z, mean:FIELD[:PATCH], integral:FIELD, "
        "wall-flux:FIELD:PATCH or skin-friction:PATCH:X,Y,Z. May be repeated.",
        "G",
    ),
]
Tol = Annotated[
    list[str] | None, _option("Relative with %, else absolute. One, or one for each goal.", "T")
]
Out = Annotated[Path | None, _option("The run folder, new or empty. Default: CASE-run.", "DIR")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from the last finished cycle.")]
Json = Annotated[bool, typer.Option("--json", help="Print only result.json on standard output.")]
Method = Annotated[str | None, _option("refine (default) or uniform.", "NAME")]
Solver = Annotated[str | None, _option("stock (default) or newton.", "NAME")]
Indicator = Annotated[
    str | None,
    _option(
        "adjoint (default, if the solver has one), interpolation:FIELD or field:FIELD.", "NAME"
    ),
]
Adjoint = Annotated[
    str | None, _option("fine, or coarse to save memory. Default: fine if it fits.", "NAME")
]
KeepHeight = Annotated[
    list[str] | None,
    _option(
        "Split the cells on this patch only parallel to it. May be repeated. Default: the walls "
        "with a high-Reynolds wall function; 'none' turns that off.",
        "PATCH",
    ),
]
Marking = Annotated[
    str | None, _option("bulk (default), fixed-fraction, threshold, decreasing-threshold.", "RULE")
]
Fraction = Annotated[
    str | None, _option("The share of the error (bulk) or of the cells (fixed-fraction).", "F")
]
MaxCells = Annotated[
    str | None, _option("Default: 100000, or 1000000 in 3D; more for a large case.", "N")
]
MaxCycles = Annotated[str | None, _option("Default: 20.", "N")]
MaxLevel = Annotated[str | None, _option("The most splits of one cell. Default: 10.", "N")]
Np = Annotated[str | None, _option("MPI ranks for the solver. Default: 1.", "N")]
Launcher = Annotated[str | None, _option('What starts them. Default: "mpirun -np {np}".', "WORDS")]
Geometry = Annotated[Path | None, _option("The true boundary, as STL or OBJ.", "FILE")]


@app.callback(invoke_without_command=True)
def _program(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Find the mesh error of an OpenFOAM result, and build the mesh that meets a tolerance.

    Exit codes: 0 done, 1 a solver failed, 2 bad input, 3 a budget ended the run first.
    """
    if version:
        print("foamadapt", metadata.version("foamadapt"))
        raise typer.Exit


@app.command()
def adapt(
    case: Case,
    goal: Goal = None,
    tol: Tol = None,
    out: Out = None,
    resume: Resume = False,
    json: Json = False,
    method: Method = None,
    solver: Solver = None,
    indicator: Indicator = None,
    adjoint: Adjoint = None,
    keep_height: KeepHeight = None,
    marking: Marking = None,
    fraction: Fraction = None,
    max_cells: MaxCells = None,
    max_cycles: MaxCycles = None,
    max_level: MaxLevel = None,
    geometry: Geometry = None,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """Refine the mesh until the goals meet the tolerance."""
    _run(foamadapt.adapt, **locals())


@app.command()
def estimate(
    case: Case,
    goal: Goal = None,
    out: Out = None,
    resume: Resume = False,
    json: Json = False,
    solver: Solver = None,
    indicator: Indicator = None,
    adjoint: Adjoint = None,
    keep_height: KeepHeight = None,
    geometry: Geometry = None,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """Find the goals' error on the mesh as it stands."""
    _run(foamadapt.estimate, **locals())


@app.command()
def solve(
    case: Case,
    goal: Goal = None,
    out: Out = None,
    json: Json = False,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """Solve a steady case by Newton's method."""
    _run(foamadapt.solve, **locals())


@app.command()
def refine(
    case: Case,
    all: Annotated[bool, typer.Option("--all", help="Every cell.")] = False,
    field: Annotated[
        str | None, _option("Cells in this range; an end may be left out.", "NAME:LOW..HIGH")
    ] = None,
    set: Annotated[str | None, _option("Cells in this cell set or cell zone.", "NAME")] = None,
    box: Annotated[str | None, _option("Cells in this box.", "X0,Y0,Z0:X1,Y1,Z1")] = None,
    coarsen: Annotated[bool, typer.Option("--coarsen", help="Undo earlier splits.")] = False,
    snap: Annotated[bool, typer.Option(help="Put new points on the curved boundary.")] = True,
    geometry: Geometry = None,
    keep_height: Annotated[
        list[str] | None, _option("Split its cells only parallel to it. May be repeated.", "PATCH")
    ] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Change the mesh once, with no solve."""
    options = {key: value for key, value in locals().items() if key != "json"}
    with terminal.progress():
        result = foamadapt.refine(**options)
    terminal.summary(result, as_json=json)


@app.command()
def tutorial(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    goal: Goal = None,
    tol: Tol = None,
    out: Annotated[Path | None, _option("The run folder. Default: NAME.", "DIR")] = None,
    resume: Resume = False,
    json: Json = False,
    method: Method = None,
    solver: Solver = None,
    indicator: Indicator = None,
    adjoint: Adjoint = None,
    keep_height: KeepHeight = None,
    marking: Marking = None,
    fraction: Fraction = None,
    max_cells: MaxCells = None,
    max_cycles: MaxCycles = None,
    max_level: MaxLevel = None,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """List the tutorials, or copy one out and run it."""
    if name is not None:
        _run(foamadapt.tutorial, **locals())
        return
    from foamadapt.study.tutorials import descriptions

    found = descriptions()
    for known, description in found.items():
        print(known.ljust(max(map(len, found)) + 1), description)


@app.command()
def report(run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]) -> None:
    """Draw a run's report again."""
    print(foamadapt.report(run))


@app.command()
def doctor() -> None:
    """Find OpenFOAM, build the C++, and say what is missing."""
    from foamadapt.cli.doctor import doctor

    with terminal.progress():
        raise typer.Exit(doctor())


def _run(command: Callable[..., "foamadapt.Result"], json: bool, **options: Any) -> None:
    if "case" in options and not json:
        from foamadapt.study.settings import gather

        json = gather(options["case"], {}).json
    try:
        with terminal.progress():
            result = command(**{key: value for key, value in options.items() if value is not False})
    except KeyboardInterrupt:
        terminal.error("Stopped. Finished cycles are kept: add --resume to go on.")
        raise typer.Exit(_INTERRUPTED_EXIT) from None
    terminal.summary(result, as_json=json)
    if result.status == "budget":
        raise typer.Exit(_BUDGET_EXIT)


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app(prog_name="foamadapt")
    except FoamadaptError as error:
        terminal.error(str(error))
        sys.exit(error.exit_code)
    except OSError as error:
        terminal.error(f"{error}. Finished cycles are kept: mend this, then add --resume.")
        sys.exit(1)
    except MemoryError:
        terminal.error("Out of memory. Finished cycles are kept: lower --max-cells, add --resume.")
        sys.exit(1)
