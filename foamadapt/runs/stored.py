"""The run folder's records. Each has a format and a checksum, and may hold those of other files."""

import json
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from foamadapt.errors import InputError
from foamadapt.foam.checksum import of_values, sealed
from foamadapt.runs import atomic

FORMAT = 2

_MOST_BYTES = 200_000_000
_BLOCK = 1 << 20


def write(path: Path, record: Mapping[str, Any], version: int = FORMAT) -> None:
    atomic.write_text(path, sealed({"format": version, **record}))


def read(path: Path) -> dict[str, Any]:
    """Return the record that `write` was given."""
    try:
        if not path.is_file() or path.stat().st_size > _MOST_BYTES:
            raise damaged(path)
        record = json.loads(path.read_bytes())
        if type(version := record["format"]) is int and version > FORMAT:
            raise InputError(f"{path} has format {version}, not {FORMAT}. Upgrade foamadapt.")
        if record.pop("checksum") != of_values(record):
            raise damaged(path)
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path) from None
    del record["format"]
    return dict(record)


def checksum(path: Path) -> int:
    """Of a file or a folder. A table's line ends and hidden files do not count."""
    try:
        if path.is_dir():
            parts = sorted(path.glob("[!.]*"))
            return of_values([(part.name, checksum(part)) for part in parts])
        if not path.is_file():
            raise damaged(path)
        if path.suffix == ".csv":
            return of_values(path.read_text("utf-8-sig").strip().splitlines())
        if path.suffix == ".npz":  # reading an array checks it against the archive's list
            with zipfile.ZipFile(path) as archive:
                return of_values([(x.filename, x.CRC, x.file_size) for x in archive.infolist()])
        return crc(path)
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        raise damaged(path) from None


def crc(path: Path) -> int:
    """Of a file's bytes."""
    total = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            total = zlib.crc32(block, total)
    return total


def checksums(folder: Path, *names: str) -> dict[str, int]:
    """Return a record's entry "files", for those of the `names` that are there."""
    return {name: checksum(folder / name) for name in names if (folder / name).exists()}


def checked(record: Path, name: str) -> Path:
    """Return a file or a folder beside a record, if it is as that knows it."""
    path = record.with_name(name)
    if (known := read(record).get("files", {}).get(name)) is not None and known != checksum(path):
        raise damaged(path)
    return path


def arrays(path: Path) -> dict[str, NDArray[Any]]:
    try:
        with path.open("rb") as file, np.load(file) as archive:
            return dict(archive)
    except Exception:  # a damaged archive or header fails in many ways that share no class
        raise damaged(path) from None


def damaged(path: Path) -> InputError:
    return InputError(f"{path} is missing or damaged, or was edited. Restore it, or run anew.")
