"""The elements of an airfoil: as a user names them, and as a case stores them."""

import json
import math
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError
from foamadapt.mesh import facets
from foamadapt.mesh.airfoils import coordinates, naca, plane, section
from foamadapt.mesh.airfoils.plane import Points
from foamadapt.mesh.airfoils.section import Section

FILE = "constant/sections.json"
FORMAT = 1
MAX_ELEMENTS = 10
MAX_OFFSET = 100
SLACK = 0.01  # chords by which a section may miss the unit chord, as an extended NACA one does

_MAX_BYTES = 5_000_000
_FORMS = "Give NACA digits such as 2412, diamond[:THICKNESS] or a coordinate file, then any @X,Y."


@dataclass(frozen=True, eq=False)
class Element:
    """`shape` holds `naca` digits, or clockwise `points` and the labels of their `corners`."""

    patch: str
    shape: dict[str, Any]
    offset: complex

    @property
    def name(self) -> str:
        if "naca" in self.shape:
            return f"NACA {self.shape['naca']}"
        return (
            "Diamond" if len(self.shape["points"]) == len(self.shape["corners"]) == 4 else "Airfoil"
        )

    @property
    def ends(self) -> tuple[complex, complex]:
        """The leading and the trailing edge."""
        nose, tail = 0j, 1 + 0j
        if "naca" not in self.shape:
            nose, tail = _ends(plane.joined(np.array(self.shape["points"], float)))
        return nose + self.offset, tail + self.offset

    @cached_property
    def section(self) -> Section:
        if "naca" in self.shape:
            return naca.section(self.shape["naca"]).moved(self.offset)
        loop = plane.joined(np.array(self.shape["points"], float))
        return section.through(loop, self.shape["corners"]).moved(self.offset)


def own_chord(words: Sequence[str]) -> tuple[float, str]:
    """Return the length of a single file's section and a note, or else 1 and no note."""
    with suppress(InputError):  # `parse` names it
        if len(words) == 1 and os.path.isfile(name := _offset(words[0])[0]):
            nose, tail = _ends(coordinates.read(Path(name))[0])
            if abs((length := abs(tail - nose)) - 1) > SLACK:
                return length, (
                    f"The chord in {name} is {length:.6g}, so it is scaled to 1, to which Aref, "
                    "lRef and the Reynolds number refer. Give --chord for another reference."
                )
    return 1.0, ""


def parse(words: Sequence[str], chord: float) -> list[Element]:
    """Read words such as `0012` and `flap.dat@0.1,-0.02`. Files are divided by `chord`."""
    if not 1 <= len(words) <= MAX_ELEMENTS:
        raise InputError(f"There are {len(words)} sections, but 1 to {MAX_ELEMENTS} are needed.")
    found = []
    for number, word in enumerate(words, 1):
        try:
            name, offset = _offset(word)
            patch = f"airfoil{number}" if len(words) > 1 else "airfoil"
            found.append(Element(patch, _shape(name, chord), offset))
            if len(met := plane.crossings([found[-1].section.loop])):
                raise InputError(
                    f"the curve crosses itself at {place(met[0] - offset)}. "
                    "Give a file with more points there."
                )
        except InputError as error:
            raise InputError(f"Section {word}: {error}") from None
    for (i, one), (j, other) in permutations(enumerate(e.section.loop for e in found), 2):
        if plane.holds(one, other[0]) or (i < j and len(plane.crossings([one, other]))):
            raise InputError(
                f"Sections {i + 1} and {j + 1} ({words[i]} and {words[j]}) overlap. "
                "Move one with an offset, as in 0012@1.5,0.5."
            )
    return found


def dumps(elements: Sequence[Element]) -> str:
    rows = [
        json.dumps({"patch": e.patch, "offset": [e.offset.real, e.offset.imag], **e.shape})
        for e in elements
    ]
    return f'{{"format": {FORMAT}, "sections": [\n' + ",\n".join(rows) + "\n]}\n"


def load(path: Path) -> list[Element]:
    text = facets.decoded(facets.unpacked(path, _MAX_BYTES, "Give fewer points."))
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT:
            raise InputError("it was written by another version of foamadapt. Make the case again.")
        found = [
            Element(row.pop("patch"), row, complex(*row.pop("offset")))
            for row in stored["sections"][: MAX_ELEMENTS + 1]
        ]
        sound = 1 <= len(found) <= MAX_ELEMENTS and all(
            re.fullmatch(r"[A-Za-z]\w*", e.patch) and np.isfinite(e.section.loop).all()
            for e in found
        )
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError, OverflowError):
        sound = False
    if not sound:
        raise InputError("it is no list of sections as `foamadapt airfoil` writes it.")
    return found


def _offset(word: str) -> tuple[str, complex]:
    if "@" not in word or os.path.isfile(word):
        return word, 0j
    name, _, text = word.rpartition("@")
    try:
        x, y = map(float, text.strip("() ").split(","))
    except ValueError:
        raise InputError("there is no such file, and an offset reads @X,Y.") from None
    if not math.hypot(x, y) <= MAX_OFFSET:
        raise InputError(f"an offset is in chords, and at most {MAX_OFFSET}.")
    return name, complex(x, y)


def _shape(name: str, chord: float) -> dict[str, Any]:
    if not os.path.isfile(name):
        if digits := re.fullmatch(r"(?:naca[-_ ]?)?(\d+)", name.strip(), re.I):
            return {"naca": digits[1]}
        if diamond := re.fullmatch(r"diamond(?::([^/]*))?", name.strip(), re.I):
            return _diamond(diamond[1] or "0.1")
        raise InputError(f"there is no such file. {_FORMS}")
    loop, corners = coordinates.read(Path(name))
    length = np.abs(loop - loop[0]).max()
    if not 0.02 <= length / chord <= 2.5:
        raise InputError(
            f"it is {length:.6g} long, but the reference chord is {chord:g}. "
            "Give the chord in the file's units with --chord."
        )
    return {"corners": corners, "points": (plane.pairs(loop) / chord + 0.0).tolist()}


def _ends(loop: Points) -> tuple[complex, complex]:
    """The loop starts on the trailing edge. If that is blunt, it ends on its other corner."""
    base = loop[-1] - loop[0]
    tail = loop[0] + base / 2 * (abs(base.imag) > 2 * abs(base.real))
    return complex(loop[np.abs(loop - tail).argmax()]), complex(tail)


def _diamond(text: str) -> dict[str, Any]:
    try:
        half = float(text.removesuffix("%")) / (200 if text.endswith("%") else 2)
    except ValueError:
        half = math.nan
    if not 0.005 <= half <= 0.5:
        raise InputError("a diamond's thickness is 0.01 to 1 chord, as in diamond:0.1.")
    return {"corners": [0, 1, 2, 3], "points": [[1, 0], [0.5, -half], [0, 0], [0.5, half]]}


def place(point: complex) -> str:
    return f"({point.real:.4g}, {point.imag:.4g})"
