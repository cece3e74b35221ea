"""A table of conditions, as people and spreadsheets save one."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.entries import NUMBER
from foamadapt.foam.polymesh import Floats
from foamadapt.study import adaptdict

MAX_ROWS = 10_000
_MAX_BYTES = 5_000_000
_WEIGHT = re.compile(r"(weights?|probability)(\s*[(\[]?%[)\]]?)?", re.IGNORECASE)
_LABEL = re.compile(r"|#|id|no\.?|index|name|label|case|run|condition|notes?|comments?", re.I)
_ENTRY = re.compile(r"[^\s:,;]+:[^\s,;]+")
_COMMENT = re.compile(r"#(?![^\sa-z\d.+-][^\sa-z]*$)|```")  # but #N/A is a cell
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")

Rows = list[tuple[int, list[str]]]  # each with its line


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` is (conditions, names). The `weights` add up to one."""

    names: tuple[str, ...]
    rows: Floats
    weights: Floats


def short(name: str) -> str:
    return name.partition(":")[2] or name


def read(path: Path, known: Collection[str] = ()) -> Table:
    return parse(adaptdict.text_of(path, _MAX_BYTES, "conditions"), known, str(path))


def parse(text: str, known: Collection[str], path: str) -> Table:
    """Columns are named FILE:ENTRY, or by a `known` name or its entry. One may be `weight`."""
    text = unicodedata.normalize("NFKC", text)
    text = text.replace("\u2212", "-").replace("\u200b", "")
    if "\0" in text:
        raise InputError(f"{path} is not text. Save the sheet as CSV.")
    shorts = [short(name) for name in known]
    names = {short(n).lower(): n for n in known if shorts.count(short(n)) == 1}
    names |= {name.lower(): name for name in known}
    try:
        delimiter, header, rows = _split(text, names)
        return _table(delimiter, [names.get(cell.lower(), cell) for cell in header], rows, known)
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from None


def _split(text: str, names: Collection[str]) -> tuple[str, list[str], Rows]:
    """Return the delimiter, the header and the rows below it. Titles may stand above."""
    best: tuple[int, str, list[str], Rows] | None = None
    for delimiter in ";\t,| ":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
        for i, (_, cells) in enumerate(rows):
            cells = [cell.lstrip("# ") for cell in cells if cell != "#" or delimiter != " "]
            count = sum(_is_entry(cell) or cell.lower() in names for cell in cells)
            score = 2 * (count + any(map(_WEIGHT.fullmatch, cells))) + (len(cells) > 1)
            score -= 2 * (delimiter == " ")
            if count and (best is None or score > best[0]):
                best = score, delimiter, cells, rows[i + 1 :]
    if best is None:
        raise InputError(
            "no line names the columns. Start with a line such as: 0/U:speed,weight"
            + f" ({', '.join(names)} will do too)" * bool(names)
        )
    below = [(n, row) for n, row in best[3] if any(row) and not _COMMENT.match(row[0])]
    return best[1], best[2], [(n, row) for n, row in below if row != best[2]]


def _is_entry(cell: str) -> bool:
    return _ENTRY.fullmatch(cell) is not None and re.search("[A-Za-z].*:[^/]", cell) is not None


def _table(delimiter: str, header: list[str], rows: Rows, known: Collection[str]) -> Table:
    if not 0 < len(rows) <= MAX_ROWS:
        raise InputError(f"it has {len(rows):,} conditions. Give from 1 to {MAX_ROWS:,}.")
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"line {line} has more cells than the header. If its numbers have decimal commas, "
                "save it with semicolons between the cells."
            )
    columns: dict[str, list[tuple[int, str]]] = {}
    for i, name in enumerate(header):
        cells = [(line, row[i] if i < len(row) else "") for line, row in rows]
        name = "weight" if _WEIGHT.fullmatch(name) else name
        if name in columns:
            raise InputError(f"the column {name} is there twice. Give it once.")
        if name == "weight" or name in known or _is_entry(name):
            columns[name] = cells
        elif any(re.fullmatch(r"[-+\d.,eE %]+", cell) for _, cell in cells) and not (
            _LABEL.fullmatch(name) and (name or not i)
        ):
            raise InputError(
                f"the column '{name}' has numbers, but is neither FILE:ENTRY nor weight. Rename "
                f"or remove it.{did_you_mean(name, ['weight', *known])}"
            )
    mark = _decimal_mark(delimiter, [cell for cells in columns.values() for cell in cells])
    numbers = {name: [_number(name, *cell, mark) for cell in columns[name]] for name in columns}
    weights = np.array(numbers.pop("weight", [1.0] * len(rows)))
    if weights.min() < 0:
        line = rows[int(np.argmin(weights))][0]
        raise InputError(f"line {line} has the negative weight {weights.min():g}. Give 0 or more.")
    if not weights.any():
        raise InputError("all the weights are zero. Give at least one that is above zero.")
    weights /= weights.max()
    return Table(tuple(numbers), np.array(list(numbers.values())).T, weights / weights.sum())


def _decimal_mark(delimiter: str, cells: list[tuple[int, str]]) -> str:
    """1,500 may be a thousand times 1.500, so the other cells must tell."""
    marks = set()
    for _, cell in cells:
        if (found := re.findall("[.,]", cell)) and not _GROUPED.fullmatch(cell):
            marks.add(found[-1] if found.count(found[-1]) == 1 else ".,"[found[-1] == "."])
    if len(marks) == 1:
        return marks.pop()
    doubtful = [(line, cell) for line, cell in cells if "," in cell]
    if doubtful and (marks or delimiter != ";"):
        line, cell = doubtful[0]
        raise InputError(
            f"line {line}: '{cell}' may have a decimal comma or a thousands separator. "
            "Write every number with a decimal point, and no separators."
        )
    return "," if doubtful else "."


def _number(name: str, line: int, cell: str, mark: str) -> float:
    text, share = cell.removesuffix("%").strip().lstrip("'"), cell.endswith("%")
    groups = rf"[-+]?[1-9]\d{{0,2}}(?:[ '{'.,'[mark == '.']}]\d{{3}})+(?:[{mark}]\d*)?"
    if re.fullmatch(groups, text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif mark == "," and "." in text:
        text = ""
    text = text.replace(mark, ".")
    if not re.fullmatch(NUMBER, text) or not math.isfinite(float(text)):
        raise InputError(f"line {line}: {name} is '{cell}'. Give a number.")
    return float(text) / (100 if share else 1)
