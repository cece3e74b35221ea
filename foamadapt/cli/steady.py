"""The commands for steady cases, and `refine`."""

from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import (
    Adjoint,
    Aggregate,
    Anisotropy,
    Case,
    Coarsen,
    Flux,
    Fraction,
    Geometry,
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
    Out,
    Quadrature,
    Resume,
    Samples,
    Scheduler,
    Seed,
    Solver,
    Tol,
    Until,
    Vary,
    Workers,
    option,
)


def adapt(
    case: Case,
    goal: Goal = None,
    tol: Tol = None,
    out: Out = None,
    resume: Resume = False,
    json: Json = False,
    method: Method = None,
    until: Until = None,
    coarsen: Coarsen = False,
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
    geometry: Geometry = None,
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
    """Refine the mesh until the goals meet the tolerance."""
    terminal.run(foamadapt.adapt, **locals())


def estimate(
    case: Case,
    goal: Goal = None,
    out: Out = None,
    resume: Resume = False,
    json: Json = False,
    solver: Solver = None,
    flux: Flux = None,
    order: Order = None,
    indicator: Indicator = None,
    adjoint: Adjoint = None,
    keep_height: KeepHeight = None,
    geometry: Geometry = None,
    np: Np = None,
    launcher: Launcher = None,
    vary: Vary = None,
    nominal: Nominal = None,
    samples: Samples = None,
    quadrature: Quadrature = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the goals' error on the mesh as it stands."""
    terminal.run(foamadapt.estimate, **locals())


def solve(
    case: Case,
    goal: Goal = None,
    out: Out = None,
    json: Json = False,
    flux: Flux = None,
    order: Order = None,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """Solve a steady case by Newton's method."""
    terminal.run(foamadapt.solve, **locals())


def refine(
    case: Case,
    all: Annotated[bool, typer.Option("--all", help="Every cell.")] = False,
    field: Annotated[
        str | None, option("Cells in this range; an end may be left out.", "NAME:LOW..HIGH")
    ] = None,
    set: Annotated[str | None, option("Cells in this cell set or cell zone.", "NAME")] = None,
    box: Annotated[str | None, option("Cells in this box.", "X0,Y0,Z0:X1,Y1,Z1")] = None,
    direction: Annotated[
        list[str] | None, option("Split only this way. May be repeated.", "X,Y,Z|normal:PATCH")
    ] = None,
    coarsen: Annotated[bool, typer.Option("--coarsen", help="Undo earlier splits.")] = False,
    snap: Annotated[bool, typer.Option(help="Put new points on the curved boundary.")] = True,
    geometry: Geometry = None,
    keep_height: Annotated[
        list[str] | None, option("Split its cells only parallel to it. May be repeated.", "PATCH")
    ] = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Change the mesh once, with no solve."""
    options = {key: value for key, value in locals().items() if key != "json"}
    with terminal.progress():
        result = foamadapt.refine(**options)
    terminal.summary(result, as_json=json)
