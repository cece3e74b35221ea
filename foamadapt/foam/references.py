"""The files that a case's files name: includes and tables. A copy of the case needs them too."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import text
from foamadapt.foam.install import find_openfoam

MAX_DEPTH = 20
MAX_INCLUDES = 10_000  # that one file reads in all

_GATHERED = Path("constant/referenced")
_REFERENCE = rb'(#s?include(?:IfPresent)?\s*|\bfile(?:Name)?\s+)"([^"\n\0]{1,1000})"'
_STOCK_FUNCTION = re.compile(
    text.COMMENT + rb'|#includeEtc\s*"([^"\n]+)"|#includeFunc\s+"?([\w.]+)(?:\s*\([^\n]*\))?"?;?'
)

log = logging.getLogger("foamadapt")


class Copy:
    """Yields the place and the content of each file in a copy that stands by itself.

    `files` gives the original of each place. What they name elsewhere is gathered under `constant`.
    """

    def __init__(self, case: Path, files: Mapping[Path, Path], pointers: bool = False) -> None:
        self._read = partial(text.read, pointers=pointers)
        self._case, self._files = case, files
        self._places = {path.absolute(): place for place, path in files.items()}
        self._tables: set[Path] = set()
        self._counts: dict[Path, int] = {}

    def __iter__(self) -> Iterator[tuple[Path, bytes]]:
        for place, path in sorted(self._files.items()):
            if place.name != "adaptDict" and text.header(data := self._read(path)):
                yield from self._follow(place, path, data, ())
        for place, path in sorted(
            {**{v: k for k, v in self._places.items()}, **self._files}.items()
        ):
            if place not in self._counts:
                data = self._read(path)
                yield place, text.plain(data) if place in self._tables else data

    def _follow(
        self, place: Path, path: Path, data: bytes, chain: tuple[Path, ...]
    ) -> Iterator[tuple[Path, bytes]]:
        if place in self._counts:
            return
        chain = (*chain, path.resolve())
        included: list[tuple[Path, Path]] = []

        def redirect(found: re.Match[bytes]) -> bytes:
            is_include = (found[1] or b"").startswith(b"#")
            base = path.parent if is_include else self._case
            target = found[1] and self._resolve(os.fsdecode(found[2]), base)
            if not target:
                return found[0]
            there = self._place(target, is_include)
            if is_include:
                included.append((there, target))
            elif there.suffix.lower() in (".csv", ".dat", ".txt", ""):
                self._tables.add(there)
            return b'%s"<case>/%s"' % (found[1], os.fsencode(there))

        data = text.plain(data)
        if "polyMesh" not in place.parts and (b"include" in data or b"file" in data):
            binary = text.header(data).get("format") == "binary"
            data = re.sub(
                _REFERENCE if binary else text.COMMENT + b"|" + _REFERENCE, redirect, data
            )
        for there, target in included:
            if target.resolve() in chain or len(chain) > MAX_DEPTH:
                names = " -> ".join(p.name for p in (*chain, target))
                raise InputError(
                    f"{path}: the includes form a loop, or nest over {MAX_DEPTH} deep: {names}. "
                    "Remove one of them."
                )
            yield from self._follow(there, target, self._read(target), chain)
        self._counts[place] = sum(1 + self._counts[there] for there, _ in included)
        if self._counts[place] > MAX_INCLUDES:
            raise InputError(f"{path} makes over {MAX_INCLUDES:,} includes in all. Use fewer.")
        yield place, data

    def _resolve(self, name: str, base: Path) -> Path | None:
        name = re.sub(r"^<(system|constant)>", r"<case>/\1", name)
        if start := re.match(r"(?:<case>|\$FOAM_CASE|\$\{FOAM_CASE\})/*", name):
            name, base = name[start.end() :], self._case
        return text.existing(base / os.path.expanduser(os.path.expandvars(name)))

    def _place(self, target: Path, is_include: bool) -> Path:
        """A table must lie in `system` or `constant`, which go with the case to every mesh."""
        for key in (target.absolute(), target.resolve()):
            known = self._places.get(key)
            if known and known.parts[0] in ("system", "constant", "0")[: 2 + is_include]:
                return known
        name = re.sub(r"[^\w.]", "_", target.name.removesuffix(".gz"), flags=re.ASCII)
        place = _GATHERED / f"{len(self._places)}-{name}"
        self._places[target.resolve()] = place
        return place


def drop_unknown_functions(case: Path) -> None:
    """Take out of a copy's controlDict the stock function objects that this release lacks."""
    etc = find_openfoam().root / "etc"

    def keep(found: re.Match[bytes]) -> bytes:
        name = os.fsdecode(found[1] or found[2] or b"")
        if found[1]:
            known = text.existing(etc / name) or "postProcessing" not in name
        else:
            stock = (etc / "caseDicts" / "postProcessing").rglob("*")
            known = (
                not name or (case / "system" / name).is_file() or name in (p.name for p in stock)
            )
        if not known:
            log.warning("This OpenFOAM has no function object '%s', so it is left out.", name)
        return found[0] if known else b""

    control = case / "system" / "controlDict"
    control.write_bytes(_STOCK_FUNCTION.sub(keep, control.read_bytes()))
