"""system/adaptDict. OpenFOAM's own parser, and foamlib, would need quotes round 0.1% and goals."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from foamadapt.errors import InputError

MAX_BYTES = 100_000
MAX_INCLUDES = 20

Entries = dict[str, list[str]]

_TOKEN = re.compile(
    r'//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\n]*"?|[;(){}]|(?:(?!//|/\*)[^\s;(){}"])+', re.DOTALL
)


def read(path: Path) -> Entries:
    """Return the words of each entry. Comments, `#include` and `$name` work as in OpenFOAM."""
    entries: Entries = {}
    tokens = _tokens(path, [])
    for key in tokens:
        if key == ";":
            continue
        words: list[str] = []
        for token in tokens:
            if token == "{" and key == "FoamFile" and "}" in tokens:  # reads up to the brace
                break
            if token == ";" and words and key not in "(){}":
                entries[_unquote(key)] = words
                break
            if token in ";{}":
                raise InputError(f"{path}: the entry '{key}' should read '{key} VALUE;'.")
            if token.startswith("$"):
                if token[1:] not in entries:
                    raise InputError(f"{path}: {token} is used before it is set.")
                words += entries[token[1:]][: MAX_BYTES // 100 - len(words)]
                entries.setdefault(token, [])  # marks the entry as a variable
            elif token not in "()":
                words.append(_unquote(token))
        else:
            raise InputError(f"{path}: the entry '{key}' does not end. Add a semicolon.")
    return entries


def _tokens(path: Path, included: list[Path]) -> Iterator[str]:
    included.append(path)
    if len(included) > MAX_INCLUDES:
        raise InputError(f"{path}: over {MAX_INCLUDES} includes. Does a file include itself?")
    found = (t for t in _TOKEN.findall(_text(path)) if not t.startswith(("//", "/*")))
    for token in found:
        if token == "#include":
            yield from _tokens(path.parent / _unquote(next(found, "")), included)
        elif token.startswith('"') and (len(token) == 1 or not token.endswith('"')):
            raise InputError(f"{path}: the quotation that starts {token[:30]} is not closed.")
        else:
            yield token


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is over {MAX_BYTES // 1000} kB. It should hold only options.")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return "\n".join(text.replace("\x1a", "").replace("\ufeff", "").splitlines())


def _unquote(token: str) -> str:
    return token.strip('"')
