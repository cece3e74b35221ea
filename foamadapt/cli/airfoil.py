"""The `airfoil` command."""

from pathlib import Path
from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import terminal
from foamadapt.cli.options import number, option

_SECTIONS = (
    "NACA digits (2412, 23012), diamond[:THICKNESS] or a Selig or Lednicer file. "
    "Add @X,Y to move it. Forces are those on the first."
)


def airfoil(
    sections: Annotated[list[str], typer.Argument(metavar="SECTION...", help=_SECTIONS)],
    mach: Annotated[float, number("Default: 0.5.", "M")] = 0.5,
    angle: Annotated[float, number("Of attack. Default: 0.", "DEGREES")] = 0.0,
    reynolds: Annotated[float | None, number("On the chord. Default: inviscid.", "RE")] = None,
    turbulence: Annotated[
        str | None, option("laminar, or spalart-allmaras (default from Re 1e5).", "NAME")
    ] = None,
    y_plus: Annotated[float | None, number("Of turbulent wall cells. Default: 1.", "Y")] = None,
    far_field: Annotated[float, number("Its radius. Default: 150.", "CHORDS")] = 150.0,
    coarseness: Annotated[float, number("Scales the cells' size. Default: 1.", "F")] = 1.0,
    triangles: Annotated[bool, typer.Option("--triangles", help="Not quadrilaterals.")] = False,
    chord: Annotated[
        float | None, number("In the files' units. Default: a single file's own, else 1.", "LENGTH")
    ] = None,
    out: Annotated[Path | None, option("The case, new or empty. Default: airfoil.", "DIR")] = None,
) -> None:
    """Make a case of the compressible flow past an airfoil."""
    options = {key: value for key, value in locals().items() if key != "sections"}
    with terminal.progress():
        case = foamadapt.airfoil(*sections, **options)
    print(case)
