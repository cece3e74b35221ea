"""system/adaptDict. OpenFOAM's own parser, and foamlib, would need quotes round 0.1% and goals."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam.text import existing
from foamadapt.runs import arithmetic

MAX_BYTES = 100_000
MAX_INCLUDES = 20

Entries = dict[str, list[str]]

_VARIABLE = r"\$\{\w+\}"
_TOKEN = re.compile(
    rf'#eval\s*(?:\{{(?:{_VARIABLE}|[^{{}}])*\}}|"[^"]*")|{_VARIABLE}|'
    r'//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"\n]*"?|[;(){}]|(?:(?!//|/\*)[^\s;(){}"])+',
    re.DOTALL,
)
_IN_CASE = re.compile(r"^(?:<case>|\$FOAM_CASE|\$\{FOAM_CASE\})/|^<(system|constant)>")


def read(path: Path) -> Entries:
    """Return the words of each entry. Comments, includes, `$name` and `#eval` work."""
    entries: Entries = {}
    tokens = _tokens(path, [])

    def look_up(token: str) -> list[str]:
        name = token.strip("${}")
        if name not in entries:
            raise InputError(f"{path}: {token} is used before it is set.")
        entries.setdefault(f"${name}", [])  # marks the entry as a variable
        return entries[name]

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
                words += look_up(token)[: MAX_BYTES // 100 - len(words)]
            elif token.startswith("#eval"):
                formula = token[5:].strip()[1:-1][: arithmetic.MAX_LENGTH + 1]
                formula = re.sub(rf"{_VARIABLE}|\$\w+", lambda m: " ".join(look_up(m[0])), formula)
                if (number := arithmetic.evaluate(formula)) is None:
                    raise InputError(
                        f"{path}: cannot work out the #eval of '{key}'. Use numbers, $names, "
                        f"+ - * / and {', '.join(arithmetic.FUNCTIONS)}."
                    )
                words.append(repr(number))
            elif token not in "()":
                words.append(_unquote(token))
        else:
            raise InputError(f"{path}: the entry '{key}' does not end. Add a semicolon.")
    return entries


def _tokens(path: Path, included: list[Path]) -> Iterator[str]:
    included.append(path)
    if len(included) > MAX_INCLUDES:
        raise InputError(f"{path}: over {MAX_INCLUDES} includes. Does a file include itself?")
    found = (
        t
        for t in _TOKEN.findall(text_of(path, MAX_BYTES, "options"))
        if not t.startswith(("//", "/*"))
    )
    for token in found:
        if token in ("#include", "#sinclude", "#includeIfPresent"):
            name = _unquote(next(found, ""))
            short = _IN_CASE.sub(r"\1", name)
            target = (path.parent if short == name else included[0].parents[1]) / short
            if token == "#include" or existing(target):
                yield from _tokens(existing(target) or target, included)
        elif token.startswith('"') and (len(token) == 1 or not token.endswith('"')):
            raise InputError(f"{path}: the quotation that starts {token[:30]} is not closed.")
        else:
            yield token


def text_of(path: Path, most: int, contents: str) -> str:
    """Read a file that a person typed, in any usual encoding and of at `most` so many bytes."""
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            data = file.read(most + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', 0) or error}.") from None
    if len(data) > most:
        raise InputError(f"{path} is over {most // 1000} kB. It should hold only {contents}.")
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
