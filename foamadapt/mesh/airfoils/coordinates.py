"""Reading Selig and Lednicer files as they come."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import facets
from foamadapt.mesh.airfoils import plane
from foamadapt.mesh.airfoils.plane import Points

MAX_BYTES = 1_000_000
MAX_POINTS = 5_000

_NUMBER = re.compile(r"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|nan|inf)")
_SAME = 1e-7  # of the section's size
_CLOSED = 1e-4  # of the section's size; a narrower trailing edge is open by rounding only
_SHARP = np.radians(120)  # a turn that is always a corner
_BASE = np.radians(40)  # so is this at each end of an open trailing edge
_GENTLE = np.radians(4)  # never a corner
_KINK, _NOSE_KINK = 4, 10  # in between, a corner turns this many times as much as its neighbours


def read(path: Path) -> tuple[Points, list[int]]:
    """Return a clockwise loop from the trailing edge, and the labels of its corners."""
    loop = _loop(_rows(facets.decoded(facets.unpacked(path, MAX_BYTES, "Give fewer points."))))
    if plane.area(loop) > 0:
        loop = loop[::-1]
    _check(loop)
    rear = np.flatnonzero(loop.real >= loop.real.max() - 0.02 * np.ptp(loop.real))
    corners = _corners(loop)
    sharp = np.intersect1d(rear, corners)
    # The last corner on the way round the trailing edge, else the rearmost point.
    ends = sharp if len(sharp) else rear[[loop.real[rear].argmax()]]
    first = ends[loop.imag[ends].argmin()]
    return np.roll(loop, -first), sorted({0, *((corners - first) % len(loop)).tolist()})


def _check(loop: Points) -> None:
    if not 3 <= len(loop) <= MAX_POINTS:
        raise InputError(f"it has {len(loop):,} distinct points, but needs 3 to {MAX_POINTS:,}.")
    if len(found := plane.crossings([loop])):
        raise InputError(
            f"the outline crosses itself at ({found[0].real:.4g}, {found[0].imag:.4g}). "
            "Mend the points there, and give each element a file of its own."
        )
    if abs(plane.area(loop)) < 1e-5 * np.ptp(loop.real) ** 2 or not np.ptp(loop.real):
        raise InputError("its points enclose no area. Give both sides of the section.")


def _rows(text: str) -> Points:
    """Lines of words may stand before the numbers, after them, and over each side."""
    rows: list[list[float]] = []
    for number, line in enumerate(text.lower().replace("\u2212", "-").splitlines(), 1):
        words = _words(re.split("[#!%]", line)[0])
        numeric = [len(word) < 40 and _NUMBER.fullmatch(word) is not None for word in words]
        values = [float(w.replace("d", "e")) for w in words] if all(numeric) else []
        if len(values) == 2 or (len(values) == 3 and values[2] == 0):
            if all(abs(value) < 1e9 for value in values):
                rows.append(values[:2])
                continue
        elif not rows and len(values) == 4 and min(values[1] - values[0], -values[2]) > 1:
            continue  # the domain of an ISES file
        elif not any("." in word for word, real in zip(words, numeric, strict=True) if real):
            if not rows or not any(numeric[:1]):
                continue
        elif not rows and not values and (len(words) > 2 or not numeric[0]):
            continue
        shown = "".join(c if c.isprintable() else " " for c in line.strip()[:60])
        raise InputError(f"line {number:,} is '{shown}', but a point is two numbers, x and y.")
    if not rows:
        raise InputError("it holds no points. Give a text file with x and y on each line.")
    return plane.joined(np.array(rows))


def _words(line: str) -> list[str]:
    line = re.sub(r"""["'()\[\]|]""", " ", line).strip()
    words = re.split(r"[\s;]+", line.strip("; \t"))
    if len(words) > 1 and "." not in line and not any(w[:1] == "," or w[-1:] == "," for w in words):
        return [word.replace(",", ".") for word in words]  # decimal commas
    return re.sub(r"(?<=\d)-(?=[\d.])|[,;]", lambda m: " " + m[0].strip(",;"), line).split()


def _loop(rows: Points) -> Points:
    upper, lower = rows[0].real, rows[0].imag
    if min(upper, lower) >= 2 and upper % 1 == lower % 1 == 0 and len(rows) > 1:
        if upper + lower == len(rows) - 1:
            rows = np.r_[rows[int(upper) : 0 : -1], rows[int(upper) + 1 :]]
        elif upper > 1.5 * rows[1:].real.max():
            raise InputError(
                f"it announces {upper:.0f} + {lower:.0f} points, but holds {len(rows) - 1}. "
                "Mend the counts, or copy the file again."
            )
    steps, size = np.diff(rows.real), np.ptp(rows.real)
    if len(rows) > 5:
        jump = int(np.abs(steps).argmax())
        onwards = -np.sign(steps[jump]) * np.delete(steps, jump) >= -0.01 * size
        if abs(steps[jump]) > 0.9 * size and onwards.all() and 0 < jump < len(steps) - 1:
            rows = np.r_[rows[jump::-1], rows[jump + 1 :]]  # two sides that run the same way
    if abs(rows[0] - rows[-1]) < _CLOSED * size and rows[0].real > rows.real.max() - _CLOSED * size:
        rows[[0, -1]] = (rows[0] + rows[-1]) / 2
    loop = rows[np.abs(plane.edges(rows)) > _SAME * size]
    if len(loop) > 8:
        lengths = np.abs(plane.edges(loop))
        gap = abs(rows[-1] - rows[0])
        if gap > 0.1 * size and gap > 1.5 * np.sort(lengths)[-2]:
            raise InputError(
                f"its ends are {gap / size:.0%} of its length apart. Is the file cut short? "
                "If not, repeat the first point at the end."
            )
    return np.asarray(loop)


def _corners(loop: Points) -> NDArray[np.intp]:
    turn, lengths = np.abs(plane.turns(loop)), np.abs(plane.edges(loop))
    rear = loop.real > loop.real.max() - 0.02 * np.ptp(loop.real)
    sharp = (turn > _SHARP) | ((turn > _BASE) & rear)
    nose = np.abs(loop - loop[loop.real.argmax()]).argmax()
    gentle = np.where(sharp, 0, turn)
    curvature = gentle / (lengths + np.roll(lengths, 1))

    def beside(values: Floats) -> Floats:
        return np.asarray(np.maximum(np.roll(values, 1), np.roll(values, -1)))

    ratio = np.where(np.arange(len(loop)) == nose, _NOSE_KINK, _KINK)
    kink = (gentle > ratio * beside(gentle)) & (curvature > ratio / 2 * beside(curvature))
    return np.flatnonzero(sharp | (kink & (turn > _GENTLE)))
