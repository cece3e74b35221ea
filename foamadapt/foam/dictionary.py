"""OpenFOAM dictionaries, through foamlib."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from foamlib import FoamFile

from foamadapt.errors import InputError


def read(path: Path) -> dict[str, Any]:
    """Read a dictionary without expanding anything. Strings keep their quotes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            content: Any = FoamFile.loads(_escape(path.read_bytes()))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a dictionary that can be read: {error}") from None
    return dict(_restored(content or {}))


def functions(control: Mapping[str, Any], kind: str) -> dict[str, dict[str, Any]]:
    """Return a controlDict's function objects of one type."""
    objects = control.get("functions")
    return {
        name: entry
        for name, entry in (objects.items() if isinstance(objects, dict) else ())
        if isinstance(entry, dict) and entry.get("type") == kind
    }


def dumps(entries: Mapping[str, Any]) -> str:
    """Return entries as text, with no header."""
    content: Any = dict(entries)
    return FoamFile.dumps(content, ensure_header=False).decode()


def header(kind: str, name: str, *, binary: bool = False, note: str = "") -> str:
    """Return the `FoamFile` block that starts a file."""
    lines = ["version 2.0", f"format {'binary' if binary else 'ascii'}", f"class {kind}"]
    if binary:
        lines.append('arch "LSB;label=32;scalar=64"')
    if note:
        lines.append(f'note "{note}"')
    return "FoamFile\n{\n" + "".join(f"    {x};\n" for x in [*lines, f"object {name}"]) + "}\n\n"


def edit(path: Path, changes: Mapping[tuple[str, ...], Any]) -> None:
    """Set entries by their keys, or remove those set to None. The rest of the text stays."""
    path.write_bytes(_escape(path.read_bytes()))
    file: Any = FoamFile(path)
    with warnings.catch_warnings(action="ignore"), file:
        for keys, value in changes.items():
            if value is not None:
                file[keys] = value
            elif keys in file:
                del file[keys]
    path.write_bytes(_unescape(path.read_bytes()))


def _escape(data: bytes) -> bytes:
    """Spell in ASCII the bytes that OpenFOAM allows in words and strings, and foamlib does not."""
    return re.sub(rb"[\x80-\xff]", lambda found: b"_byte%x_" % found[0][0], data)


def _unescape(data: bytes) -> bytes:
    return re.sub(rb"_byte([89a-f][\da-f])_", lambda found: bytes([int(found[1], 16)]), data)


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {_restored(key): _restored(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_restored, value))
    return os.fsdecode(_unescape(value.encode())) if isinstance(value, str) else value
