"""OpenFOAM dictionaries, through foamlib."""

import os
import pickle
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from foamlib import FoamFile

from foamadapt.errors import InputError

_TOKEN = re.compile(
    rb'//[^\n]*|/\*.*?\*/|#\{.*?#\}|"(?:\\.|[^"\\])*"|[;{}]|(?:(?!//|/\*|#\{)[^\s;{}"])+', re.S
)
_NO_KEYS = ("on", "off", "yes", "no", "true", "false")  # to foamlib, which will not write them
_HIDDEN = r"_entry([\da-f]+)_"
_MOST_KEPT, _LARGEST_KEPT = 256, 50_000  # texts, and the bytes of each

_texts: dict[bytes, bytes] = {}


def read(path: Path) -> dict[str, Any]:
    """Read a dictionary without expanding anything. Strings keep their quotes.

    An entry that OpenFOAM allows and foamlib does not, such as stray words, is a key with no value.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            data = _escape(path.read_bytes())
            try:
                content: Any = FoamFile.loads(data)
            except ValueError:
                content = FoamFile.loads(_hide_strays(data))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not a dictionary that can be read: {error}") from None
    return dict(_restored(content or {}))


def dumps(entries: Mapping[str, Any]) -> str:
    """Return entries as text, with no header."""

    def make() -> bytes:
        return _unescape(FoamFile.dumps(_escaped(dict(entries)), ensure_header=False))

    return os.fsdecode(_remembered(make, dict(entries)))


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
    data = _escape(path.read_bytes())

    def make() -> bytes:
        with warnings.catch_warnings(action="ignore"):
            try:
                _edit(path, data, changes)
            except ValueError:
                _edit(path, _hide_strays(data), changes)
        return _unescape(path.read_bytes())

    path.write_bytes(_remembered(make, path.name, data, dict(changes)))


def _remembered(make: Callable[[], bytes], *inputs: object) -> bytes:
    """Each mesh is staged with the same few texts, and foamlib is slow to make them."""
    key = pickle.dumps(inputs)  # unlike equality, this tells 0 from False
    if (text := _texts.get(key)) is None:
        text = make()
        if len(_texts) >= _MOST_KEPT:
            _texts.clear()
        if len(text) <= _LARGEST_KEPT:
            _texts[key] = text
    return text


def _edit(path: Path, data: bytes, changes: Mapping[tuple[str, ...], Any]) -> None:
    path.write_bytes(data)
    file: Any = FoamFile(path)
    with file:
        for keys, value in changes.items():
            if value is not None:
                file[_escaped(keys)] = _escaped(value)
            elif _escaped(keys) in file:
                del file[_escaped(keys)]


def _hide_strays(data: bytes) -> bytes:
    """Spell as one word each entry that foamlib cannot parse."""
    pieces, done, start, words, depth = [], 0, 0, 0, 0
    for token in (t for t in _TOKEN.finditer(data) if t[0][:2] not in (b"//", b"/*")):
        if token[0] == b";" and not depth:
            if words and not _parses(entry := data[start : token.start()]):
                pieces += [data[done:start], _hidden(entry).encode()]
                done = token.start()
            words = 0
        elif token[0] in b"{}" and words <= 1:  # a sub-dictionary opens or closes
            words = 0
        else:
            start, words = start if words else token.start(), words + 1
            depth += (token[0] == b"{") - (token[0] == b"}")
    return b"".join([*pieces, data[done:]])


def _parses(entry: bytes) -> bool:
    try:
        return isinstance(FoamFile.loads(entry + b";"), dict)
    except ValueError:
        return False


def _hidden(entry: bytes) -> str:
    return f"_entry{entry.hex()}_"


def _escape(data: bytes) -> bytes:
    """Spell in ASCII the bytes that OpenFOAM allows in words and strings, and foamlib does not."""
    return re.sub(rb"[\x80-\xff]", lambda found: b"_byte%x_" % found[0][0], data)


def _unescape(data: bytes) -> bytes:
    data = re.sub(_HIDDEN.encode(), lambda found: bytes.fromhex(found[1].decode()), data)
    return re.sub(rb"_byte([89a-f][\da-f])_", lambda found: bytes([int(found[1], 16)]), data)


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {
            _hidden(os.fsencode(k)) if entry is None or k in _NO_KEYS else _escaped(k): _escaped(
                entry
            )
            for k, entry in value.items()
        }
    if type(value) in (list, tuple):
        return type(value)(map(_escaped, value))
    return _escape(os.fsencode(value)).decode() if isinstance(value, str) else value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {_restored(key): _restored(entry) for key, entry in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_restored, value))
    return os.fsdecode(_unescape(value.encode())) if isinstance(value, str) else value
