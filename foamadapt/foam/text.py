"""OpenFOAM files as editors and other releases leave them, made readable to this one."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from foamadapt.errors import InputError

HEAD = 16_384  # bytes in which a file's header must end
COMMENT = rb"//[^\n]*|/\*(?s:.*?)(?:\*/|\Z)"

_MOST_UNPACKED = 256_000_000
_MOST_PACKING = 200  # beyond that size
_HEADER = re.compile(rb"FoamFile\s*\{([^}]*)\}")
_POINTER = re.compile(rb"(?:\xef\xbb\xbf)?version https://(?:git-lfs|hawser)\.github\.com/spec/")
_WIDE = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing(path: Path) -> Path | None:
    """Return the file, or its gzipped form."""
    return next((p for p in (path, Path(f"{path}.gz")) if os.path.isfile(p)), None)


def read(path: Path, pointers: bool = False) -> bytes:
    """Return a file's bytes, unpacked if it is gzipped. Git LFS `pointers` are refused."""
    try:
        with path.open("rb") as raw:
            pointer = is_pointer(raw.read(100))
        if pointer and not pointers:
            raise InputError(
                f"{path} is a Git LFS pointer, and not the file itself. Run 'git lfs pull'."
            )
        if path.suffix != ".gz" or pointer:
            return path.read_bytes()
        limit = max(_MOST_UNPACKED, _MOST_PACKING * path.stat().st_size)
        pieces, size = [], 0
        with gzip.open(path) as file:
            while size <= limit and (piece := file.read(1 << 24)):
                pieces.append(piece)
                size += len(piece)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {error}. Restore the file.") from None
    if size > limit:
        raise InputError(
            f"{path} unpacks to over {limit // 10**6} MB. If that is right, gunzip it."
        )
    return b"".join(pieces)


def is_pointer(data: bytes) -> bool:
    """Tell whether these are the few lines that Git LFS leaves in place of a file."""
    return _POINTER.match(data) is not None


def header(data: bytes) -> dict[str, str]:
    """Return the entries of the FoamFile block; none if there is no such block."""
    found = _HEADER.search(re.sub(COMMENT + b"|\xc2\xa0", b" ", _narrow(data[:HEAD])))
    return (
        dict(re.findall(r'(\w+)\s+"?([^;"]*?)"?\s*;', found[1].decode("latin-1"))) if found else {}
    )


def entry(data: bytes, key: str) -> str | None:
    """Return the last one-word value of a key, with a `$name` looked up in the same text."""
    text = re.sub(COMMENT, b" ", plain(data)).decode("latin-1")
    for _ in range(5):
        found = re.findall(rf'(?<![\w$]){re.escape(key)}\s+"?([^\s;"]+)"?\s*;', text)
        if not found or not found[-1].startswith("$"):
            return str(found[-1]) if found else None
        key = found[-1].strip("${}:")
    return None


def plain(data: bytes) -> bytes:
    """Return a dictionary or a list with Unix line ends and no byte-order mark."""
    entries = header(data)
    if entries.get("format") != "binary":
        data = _narrow(data).replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\0")
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not data.isascii():  # a no-break space, as in text pasted from a web page
            data = re.sub(rb'("[^"\n]*")|\xc2\xa0', lambda found: found[1] or b" ", data)
    if entries and "version" not in entries:  # later releases do without it
        data = re.sub(rb"FoamFile\s*\{", b"FoamFile { version 2.0;", data, count=1)
    return data


def _narrow(data: bytes) -> bytes:
    encoding = next((name for mark, name in _WIDE if data.startswith(mark)), None)
    return data.decode(encoding, errors="replace").encode() if encoding else data
