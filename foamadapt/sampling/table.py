"""A table of conditions, as people and spreadsheets save one."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.entries import NUMBER
from foamadapt.foam.polymesh import Floats
from foamadapt.runs import adaptdict
from foamadapt.sampling import summaries
from foamadapt.sampling.summaries import Rows

MAX_ROWS = 10_000
_MAX_BYTES = 5_000_000
_MOST_NOTES = 10
_WEIGHT = re.compile(r"(weights?|probability)(\s*[(\[]?%[)\]]?)?", re.IGNORECASE)
_LABEL = re.compile(r"|#|id|no\.?|index|name|label|case|run|condition|notes?|comments?", re.I)
_ENTRY = re.compile(r"[^\s:,;]+:[^\s,;]+")
_COMMENT = re.compile(r"#(?![^\sa-z\d.+-][^\sa-z]*$)|```")  # but #N/A is a cell
_NUMERIC = re.compile(r"[-+\d.,eE %]+")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` is (conditions, names). The `weights` add up to one."""

    names: tuple[str, ...]
    rows: Floats
    weights: Floats
    notes: tuple[str, ...] = ()  # of rows that were left out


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
        found = _table(delimiter, [names.get(cell.lower(), cell) for cell in header], rows, known)
        return replace(found, notes=tuple(f"{path}: {note}" for note in found.notes))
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
    return best[1], best[2], [(n, row) for n, row in best[3] if any(row) and row != best[2]]


def _is_entry(cell: str) -> bool:
    return _ENTRY.fullmatch(cell) is not None and re.search("[A-Za-z].*:[^/]", cell) is not None


def _table(delimiter: str, header: list[str], rows: Rows, known: Collection[str]) -> Table:
    used = [i for i, x in enumerate(header) if _WEIGHT.fullmatch(x) or x in known or _is_entry(x)]
    rows, notes = _without_comments(rows, used)
    rows, totals = summaries.without_totals(rows, used)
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
        elif any(_NUMERIC.fullmatch(cell) for _, cell in cells) and not (
            _LABEL.fullmatch(name) and (name or not i)
        ):
            raise InputError(
                f"the column '{name}' has numbers, but is neither FILE:ENTRY nor weight. Rename "
                f"or remove it.{did_you_mean(name, ['weight', *known])}"
            )
    mark = _decimal_mark(delimiter, [cell for cells in columns.values() for cell in cells])

    def value(cell: str) -> float:
        with suppress(InputError):
            return _number("", 0, cell, mark)
        return math.nan

    weight = list(columns).index("weight") if "weight" in columns else None
    rows, statistics = summaries.without_statistics(rows, used, weight, value)
    lines = {line for line, _ in rows}
    numbers = {
        name: [_number(name, line, cell, mark) for line, cell in cells if line in lines]
        for name, cells in columns.items()
    }
    weights = np.array(numbers.pop("weight", [1.0] * len(rows)))
    if weights.min() < 0:
        line = rows[int(np.argmin(weights))][0]
        raise InputError(f"line {line} has the negative weight {weights.min():g}. Give 0 or more.")
    if not weights.any():
        raise InputError("all the weights are zero. Give at least one that is above zero.")
    weights /= weights.max()
    notes += [f"line {n} sums up other rows, so it is no condition." for n in totals + statistics]
    points = np.array(list(numbers.values())).T
    return Table(tuple(numbers), points, weights / weights.sum(), tuple(notes[:_MOST_NOTES]))


def _without_comments(rows: Rows, used: list[int]) -> tuple[Rows, list[str]]:
    """A # may start a comment, a row that is switched off, or a label such as #1."""
    full = {
        line: row[0]
        for line, row in rows
        if all(i < len(row) and _NUMERIC.fullmatch(row[i].lstrip("# ")) for i in used)
    }
    plain = [label for label in full.values() if not label.startswith("#")]
    labelled = 0 not in used and not any(label.isdecimal() for label in plain)
    kept = {n for n, x in full.items() if labelled and (not plain or re.match(r"# ?\d", x))}
    comments = {line for line, row in rows if _COMMENT.match(row[0]) and line not in kept}
    off = [str(line) for line in full if line in comments]
    note = f"rows that start with # are left out as comments: line {', '.join(off[:20])}."
    return [(line, row) for line, row in rows if line not in comments], [note] * bool(off)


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
    text, fraction = cell.removesuffix("%").strip().lstrip("'"), cell.endswith("%")
    groups = rf"[-+]?[1-9]\d{{0,2}}(?:[ '{'.,'[mark == '.']}]\d{{3}})+(?:[{mark}]\d*)?"
    if re.fullmatch(groups, text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif mark == "," and "." in text:
        text = ""
    text = text.replace(mark, ".")
    if not re.fullmatch(NUMBER, text) or not math.isfinite(float(text)):
        raise InputError(f"line {line}: {name} is '{cell}'. Give a number.")
    return float(text) / (100 if fraction else 1)
