"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from foamadapt.errors import comma_hint


def option(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


def number(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False, parser=_number)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise typer.BadParameter(f"'{text}' is no number.{comma_hint(text)}") from None


Case = Annotated[Path, typer.Argument(metavar="CASE", help="An OpenFOAM case. It is only read.")]
Goal = Annotated[
    list[str] | None,
    option(
        "drag, lift, pitch, force:PATCHES:X,Y,Z, moment:PATCHES:X,Y,Z, pressure-drop:IN:OUT, "
        "flow-rate:PATCH, probe:FIELD:X,Y,Z, mean:FIELD[:PATCH], integral:FIELD, "
        "wall-flux:FIELD:PATCH or skin-friction:PATCH:X,Y,Z. May be repeated.",
        "G",
    ),
]
Tol = Annotated[
    list[str] | None, option("Relative with %, else absolute. One, or one for each goal.", "T")
]
Out = Annotated[Path | None, option("The run folder, new or empty. Default: CASE-run.", "DIR")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue from the last finished cycle.")]
Json = Annotated[bool, typer.Option("--json", help="Print only result.json on standard output.")]
Method = Annotated[
    str | None,
    option(
        "auto (default), regrade, refine, remesh or uniform. auto regrades a mesh of blocks, and "
        "splits the cells of any other.",
        "NAME",
    ),
]
Until = Annotated[
    str | None,
    option(
        "What must meet the tolerance: the mesh's own value (default), or only the bar of the "
        "corrected value, which is quicker.",
        "value|bar",
    ),
]
Coarsen = Annotated[
    bool, typer.Option("--coarsen", help="Go below the starting mesh where the goals allow.")
]
Anisotropy = Annotated[
    str | None, option("For remesh: hessian[:FIELD] (default), moess or network[:MODEL].", "NAME")
]
Growth = Annotated[
    str | None, option("For remesh: the cell count's largest growth. Default: 1.5.", "F")
]
Solver = Annotated[
    str | None,
    option(
        "stock (the case's solver) or newton. Default: both, but newton for compressible flow.",
        "NAME",
    ),
]
Flux = Annotated[str | None, option("Of the compressible solver: roe (default) or hllc.", "NAME")]
Order = Annotated[str | None, option("Of the compressible solver: 1, or 2 (default).", "N")]
Indicator = Annotated[
    str | None,
    option(
        "adjoint (default, if the solver has one), interpolation:FIELD, field:FIELD or "
        "classifier[:MODEL].",
        "NAME",
    ),
]
Adjoint = Annotated[
    str | None,
    option(
        "fine (three meshes) or coarse (two, and less memory); an approximate adjoint such as "
        "superres[:MODEL], network[:MODEL] or quadratic; or all, to compare them. Default: fine or "
        "coarse, by the case's size and physics.",
        "NAME",
    ),
]
KeepHeight = Annotated[
    list[str] | None,
    option(
        "Split the cells on this patch only parallel to it. May be repeated. Default: the walls "
        "with a high-Reynolds wall function; 'none' turns that off.",
        "PATCH",
    ),
]
Marking = Annotated[
    str | None, option("bulk (default), fixed-fraction, threshold, decreasing-threshold.", "RULE")
]
Fraction = Annotated[
    str | None, option("The fraction of the error (bulk) or of the cells (fixed-fraction).", "F")
]
MaxCells = Annotated[
    str | None, option("Default: 100000, or 1000000 in 3D; more for a large case.", "N")
]
MaxCycles = Annotated[str | None, option("Default: 20.", "N")]
MaxLevel = Annotated[str | None, option("The most splits of one cell. Default: 10.", "N")]
Np = Annotated[
    str | None,
    option("MPI ranks (default: 1), or the compressible solver's threads (default: all).", "N"),
]
Launcher = Annotated[
    str | None, option('What starts the ranks. Default: "mpirun -np {np}".', "WORDS")
]
Vary = Annotated[
    list[str] | None,
    option(
        "Make one mesh for a range of conditions. LOW..HIGH may also be normal(MEAN,DEVIATION) "
        "or any SciPy distribution, and the whole may be a CSV table. May be repeated.",
        "FILE:ENTRY=LOW..HIGH",
    ),
]
Nominal = Annotated[
    list[str] | None,
    option("The delivered case's value of each varied entry. Default: the case's own.", "X"),
]
Samples = Annotated[str | None, option("Conditions in each cycle. Default: 20.", "N")]
Quadrature = Annotated[str | None, option("monte-carlo (default), sobol or gauss.", "NAME")]
Aggregate = Annotated[
    str | None,
    option(
        "Refine for the mean error (default), a quantile such as 95%, the nominal condition, or "
        "each condition by itself.",
        "mean|Q%|nominal|each",
    ),
]
Seed = Annotated[str | None, option("Of the random conditions. Default: 0.", "N")]
Workers = Annotated[
    str | None, option("Local Dask workers; 0 for none. Default: one for each core.", "N")
]
Scheduler = Annotated[
    str | None, option("A Dask scheduler, or its file, in place of local workers.", "ADDRESS")
]
Geometry = Annotated[Path | None, option("The true boundary, as STL or OBJ.", "FILE")]
