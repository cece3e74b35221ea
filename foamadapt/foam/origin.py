"""How a prepared case came from the user's: the record of its set-up, and its files' true names."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import source as sources

FORMAT = 1

_NAME = "set-up.json"


@dataclass(frozen=True)
class Record:
    """`programs` are those of the case's script, or None if it has no script.

    `environment` has the variables that the script exports. `baked` names the included files whose
    values a step wrote out, and that step.
    """

    notes: list[str]
    time: float
    programs: list[str] | None = None
    environment: dict[str, str] = field(default_factory=dict)
    baked: dict[str, str] = field(default_factory=dict)


def write(prepared: Path, record: Record) -> None:
    (prepared / _NAME).write_text(json.dumps({"format": FORMAT, **asdict(record)}, indent=1))


def read(prepared: Path) -> Record | None:
    """Return None for a case that release 0.1.0 prepared, which read no script."""
    if not (path := prepared / _NAME).is_file():
        return None
    entries = json.loads(path.read_bytes())
    if (version := entries.pop("format")) > FORMAT:
        raise InputError(f"{path} has format {version}, not {FORMAT}. Upgrade foamadapt.")
    return Record(**entries)


@contextmanager
def named(source: object, scratch: Path) -> Iterator[None]:
    """Let a refusal name the user's file, in place of a copy or a log that `scratch` will lose."""
    is_new = not any(scratch.glob("cycles/run.json"))
    try:
        yield
    except InputError as error:
        if not (isinstance(source, Path) and is_new) or any(scratch.glob("cycles/run.json")):
            raise
        raise InputError(renamed(str(error), source, scratch)) from None


def renamed(message: str, source: Path, scratch: Path) -> str:
    files: dict[Path, Path] = {}
    with suppress(InputError, OSError):
        files = sources.files(source)
    spellings = "|".join(
        re.escape(str(x)) for x in (scratch.resolve(), scratch.absolute(), scratch)
    )
    home = rf"(?<![\w/.-])(?:{spellings})/"
    message = re.sub(rf" ?Log: {home}\S*", "", message)

    def original(found: re.Match[str]) -> str:
        place = Path(found[1])
        return str(files.get(place, source / place))

    copy = rf"{home}(?:[\w.-]+/){{0,4}}?((?:system|constant|0)/[\w./+-]*\w)"
    return re.sub(copy, original, message)
