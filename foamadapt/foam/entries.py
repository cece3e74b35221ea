"""Finding a number in a dictionary as the user wrote it, and changing nothing but that number.

Macros must still reach whatever depends on it, so the text is edited before OpenFOAM expands it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

Keys = tuple[str, ...]

_MOST_DEPTH = 20  # of includes
_COMMENT = r"//[^\n]*|/\*.*?(?:\*/|\Z)"
_WHOLE = r'#eval\s*\{(?:\$\{[^}]*\}|[^}])*\}|#(?:eval|calc)\s*"[^"]*"|\$\{[^}]*\}'
_TOKEN = re.compile(
    rf'{_COMMENT}|{_WHOLE}|#\{{.*?#\}}|"(?:\\.|[^"\\])*"|nonuniform\s[^;]*|[;{{}}]'
    r'|(?:(?!//|/\*|\$\{|#eval|#calc)[^\s;{}"])+',
    re.DOTALL,
)
_ITEM = re.compile(rf"{_COMMENT}|({_WHOLE}|\[[^\]]*\]|[()]|[^\s()\[]+)", re.DOTALL)
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"


@dataclass(frozen=True)
class Entry:
    """The value of an entry: its `text`, which begins at `start` in a `file`."""

    file: Path
    start: int
    text: str

    @property
    def items(self) -> list[str]:
        """Words, numbers, macros and brackets. A set of dimensions is one item."""
        return [item for item in _ITEM.findall(self.text) if item]

    @property
    def numbers(self) -> list[int]:
        """The places of the numbers among the items."""
        if self.text.startswith("nonuniform"):
            return []
        return [i for i, item in enumerate(self.items) if re.fullmatch(NUMBER, item)]

    def rewrite(self, items: list[str]) -> None:
        whole = self.file.read_bytes().decode("latin-1")
        whole = whole[: self.start] + " ".join(items) + whole[self.start + len(self.text) :]
        self.file.write_bytes(whole.encode("latin-1"))


def scan(case: Path, name: str) -> dict[Keys, Entry]:
    """Return the entries of a file, with those of the case's files that it includes."""
    return {k: entry for k, entry in _entries(case, case / name, (), 0) if k[0] != "FoamFile"}


def _entries(case: Path, file: Path, keys: Keys, depth: int) -> Iterator[tuple[Keys, Entry]]:
    text = file.read_bytes().decode("latin-1")
    tokens = (t for t in _TOKEN.finditer(text) if not t[0].startswith(("//", "/*")))
    skipped = 0
    for key in tokens:
        if key.start() < skipped or key[0] == ";":
            continue
        if key[0] == "}":
            keys = keys[:-1]
        elif re.fullmatch("#s?include(IfPresent)?", key[0]):
            name = next(tokens, key)[0].strip('"').encode("latin-1").decode(errors="replace")
            target = case / name[7:] if name.startswith("<case>/") else file.parent / name
            inside = target.resolve().is_relative_to(case.resolve())
            if inside and target.is_file() and depth < _MOST_DEPTH:
                yield from _entries(case, target, keys, depth + 1)
        elif key[0].startswith("#"):
            skipped = (text + "\n").index("\n", key.end())
        elif (first := next(tokens, key))[0] == "{":
            keys = (*keys, key[0].strip('"'))
        elif first[0] != ";":
            end, nested = first.end(), 0
            for token in tokens:
                if token[0] == ";" and nested <= 0:
                    break
                end, nested = token.end(), nested + (token[0] == "{") - (token[0] == "}")
            yield (*keys, key[0].strip('"')), Entry(file, first.start(), text[first.start() : end])
