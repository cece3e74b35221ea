"""The command `tutorial`."""

from pathlib import Path
from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import (
    Adjoint,
    Aggregate,
    Anisotropy,
    Flux,
    Fraction,
    Goal,
    Growth,
    Indicator,
    Json,
    KeepHeight,
    Launcher,
    Marking,
    MaxCells,
    MaxCycles,
    MaxLevel,
    Method,
    Nominal,
    Np,
    Order,
    Quadrature,
    Resume,
    Samples,
    Scheduler,
    Seed,
    Solver,
    Tol,
    Vary,
    Workers,
    option,
)
from foamadapt.cli.transient import EndTime


def tutorial(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", show_default=False)] = None,
    goal: Goal = None,
    tol: Tol = None,
    out: Annotated[Path | None, option("The run folder. Default: NAME.", "DIR")] = None,
    resume: Resume = False,
    json: Json = False,
    method: Method = None,
    anisotropy: Anisotropy = None,
    growth: Growth = None,
    solver: Solver = None,
    flux: Flux = None,
    order: Order = None,
    indicator: Indicator = None,
    adjoint: Adjoint = None,
    keep_height: KeepHeight = None,
    marking: Marking = None,
    fraction: Fraction = None,
    max_cells: MaxCells = None,
    max_cycles: MaxCycles = None,
    max_level: MaxLevel = None,
    end_time: EndTime = None,
    np: Np = None,
    launcher: Launcher = None,
    vary: Vary = None,
    nominal: Nominal = None,
    samples: Samples = None,
    quadrature: Quadrature = None,
    aggregate: Aggregate = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """List the tutorials, or copy one out and run it."""
    if name is not None:
        terminal.run(foamadapt.tutorial, **locals())
        return
    from foamadapt.commands.tutorials import descriptions

    found = descriptions()
    for known, description in found.items():
        print(known.ljust(max(map(len, found)) + 1), description)
