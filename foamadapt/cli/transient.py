"""The command `transient`."""

from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import Case, Geometry, Json, KeepHeight, Launcher, Np, Out, option

EndTime = Annotated[str | None, option("Where an unsteady run ends. Default: its endTime.", "T")]


def transient(
    case: Case,
    goal: Annotated[
        list[str] | None,
        option(
            "A number to follow at each step: drag, lift, pitch, force:PATCHES:X,Y,Z, "
            "moment:PATCHES:X,Y,Z, pressure-drop:IN:OUT, flow-rate:PATCH, probe:FIELD:X,Y,Z, "
            "mean:FIELD[:PATCH] or integral:FIELD. May be repeated.",
            "G",
        ),
    ] = None,
    out: Out = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue from the last written time.")
    ] = False,
    json: Json = False,
    end_time: EndTime = None,
    indicator: Annotated[
        str | None,
        option(
            "classifier[:MODEL], interpolation:FIELD or field:FIELD. Default: by the kind of flow.",
            "NAME",
        ),
    ] = None,
    max_cells: Annotated[
        str | None,
        option("Default: four times the starting cells, or more for a free surface.", "N"),
    ] = None,
    max_level: Annotated[
        str | None, option("The most splits of one cell. Default: 2.", "N")
    ] = None,
    keep_height: KeepHeight = None,
    geometry: Geometry = None,
    np: Np = None,
    launcher: Launcher = None,
) -> None:
    """Run an unsteady case with refinement inside its solver."""
    terminal.run(foamadapt.transient, **locals())
