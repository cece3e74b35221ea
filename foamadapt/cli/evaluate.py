"""The command `evaluate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import Goal, Scheduler, Workers, option
from foamadapt.errors import SolverError


def evaluate(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a run with --vary.")],
    conditions: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A CSV file, with a column for each entry.")
    ],
    goal: Goal = None,
    bars: Annotated[bool, typer.Option("--bars", help="Find each goal's error bar too.")] = False,
    cases: Annotated[Path | None, option("Keep the solved cases in this folder.", "DIR")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Solve your own conditions on a run's mesh, and print a CSV table."""
    table = terminal.call(foamadapt.evaluate, locals(), "run the same command again")
    table.to_csv(sys.stdout, index=False)
    if failed := table.failure.astype(bool).sum():
        raise SolverError(f"{failed} of {len(table)} conditions failed. The table says why.")
