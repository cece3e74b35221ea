"""The program and its commands. Numerical libraries are imported only when one runs."""

import errno
import gc
import signal
import sys
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

import foamadapt
from foamadapt.cli import airfoil, evaluate, steady, terminal, train, transient, tutorial
from foamadapt.errors import FoamadaptError
from foamadapt.foam import writes

_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # the default spends a quarter of the imports on garbage

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _program(
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Find the mesh error of an OpenFOAM result, and build the mesh that meets a tolerance.

    Exit codes: 0 done, 1 a solver failed, 2 bad input, 3 the tolerance was not met.
    """
    if version:
        print("foamadapt", metadata.version("foamadapt"))
        raise typer.Exit


app.command()(steady.adapt)
app.command()(steady.estimate)
app.command()(evaluate.evaluate)
app.command()(steady.solve)
app.command()(steady.refine)
app.command()(airfoil.airfoil)
app.command()(train.train)
app.command()(transient.transient)
app.command()(tutorial.tutorial)


@app.command()
def report(run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]) -> None:
    """Draw a run's report again."""
    print(foamadapt.report(run))


@app.command()
def doctor(
    all: Annotated[
        bool, typer.Option("--all", help="Also build each form of the compressible solver.")
    ] = False,
) -> None:
    """Find OpenFOAM, build the C++, and say what is missing."""
    from foamadapt.cli.doctor import doctor

    with terminal.progress():
        raise typer.Exit(doctor(all))


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        try:
            app(prog_name="foamadapt")
        finally:
            terminal.flush()
    except FoamadaptError as error:
        terminal.error(str(error))
        sys.exit(error.exit_code)
    except OSError as error:
        if error.errno in (*writes.NO_ROOM, errno.EFBIG):  # each command names its own files
            error.filename = writes.file_of(error) or "Standard output"
        terminal.error(str(writes.explain(error) if writes.file_of(error) else error))
        sys.exit(1)
    except MemoryError:
        terminal.error("Out of memory. Finished work is kept: lower --max-cells, add --resume.")
        sys.exit(1)
    finally:
        gc.freeze()  # or Python searches the libraries' objects for garbage as it exits
