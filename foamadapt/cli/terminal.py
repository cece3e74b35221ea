"""What the user sees: progress on standard error, the summary on standard output."""

import logging
import os
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

import typer
from rich.console import Console
from rich.status import Status
from rich.text import Text

if TYPE_CHECKING:
    from foamadapt.runs.result import Result

_Found = TypeVar("_Found")
_BUDGET_EXIT = 3
_INTERRUPTED_EXIT = 130
_QUIET_SECONDS = 30  # in a log file, the longest time without a line


class _Progress(logging.Handler):
    """Prints INFO records, and shows DEBUG records beside a spinner."""

    def __init__(self, console: Console, status: Status) -> None:
        super().__init__()
        self._console, self._status, self._printed = console, status, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        overdue = time.monotonic() - self._printed > _QUIET_SECONDS
        if record.levelno < logging.INFO and (self._console.is_terminal or not overdue):
            self._status.update(Text(text))
            return
        indent = "  ... " if record.levelno < logging.INFO else ""
        self._console.print(Text(indent + text), soft_wrap=True)
        self._printed = time.monotonic()


@contextmanager
def progress() -> Iterator[None]:
    console, log = Console(stderr=True), logging.getLogger("foamadapt")
    with console.status("starting") as status:
        handler = _Progress(console, status)
        log.addHandler(handler)
        log.setLevel(logging.DEBUG)
        try:
            yield
        finally:
            log.removeHandler(handler)


def run(command: Callable[..., "Result"], json: bool, **options: Any) -> None:
    """Call a function of the API with a command's options, and show what it found."""
    if "case" in options and not json:
        from foamadapt.commands.options import gather

        json = gather(options["case"], {}).json
    result = call(command, options, "add --resume")
    summary(result, as_json=json)
    if result.status == "budget":
        raise typer.Exit(_BUDGET_EXIT)


def call(command: Callable[..., _Found], options: Mapping[str, Any], to_go_on: str) -> _Found:
    try:
        with progress():
            return command(**{key: value for key, value in options.items() if value is not False})
    except KeyboardInterrupt:
        error(f"Stopped. Finished work is kept: {to_go_on} to go on.")
        raise typer.Exit(_INTERRUPTED_EXIT) from None


def summary(result: "Result", *, as_json: bool) -> None:
    from foamadapt.analysis import messages
    from foamadapt.parametric import records
    from foamadapt.runs.result import GoalHistory, is_transient

    if as_json:
        sys.stdout.write((result.folder / "result.json").read_text())
        return
    unit = "mesh change" if (unsteady := is_transient(result)) else "cycle"
    cycles = f"{result.cycles:,} {unit}{'s' * (result.cycles != 1)}, " * bool(result.cycles)
    paragraphs = [
        f"{messages.headline(result)} ({result.cells:,} cells, {cycles}{result.seconds:.0f} s)"
    ]
    if result.range:
        paragraphs += records.sentences(result.range)
    for goal in result.goals:
        if isinstance(goal, GoalHistory):
            from foamadapt.unsteady import findings  # it needs pandas

            paragraphs.append(findings.sentence(goal))
        else:
            paragraphs.append(messages.finding(goal))
    paragraphs += [f"Note: {note}" for note in result.notes if note != result.message]
    text = "".join(f"\n{textwrap.fill(p, 100, break_on_hyphens=False)}\n" for p in paragraphs)
    text += f"\nCase:   {result.case}"
    if result.cycles or unsteady:
        text += f"\nReport: {result.folder / 'report.html'}"
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, errors="replace").decode(encoding))


def flush() -> None:
    """Raise a failed write of the output now. At exit Python would only warn, with a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def error(message: str) -> None:
    print(f"foamadapt: {message}", file=sys.stderr)
