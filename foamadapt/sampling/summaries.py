"""The rows of a spreadsheet that sum up the others, and so are no conditions."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam.polymesh import Floats

Rows = list[tuple[int, list[str]]]  # each with its line

_TOTAL = re.compile(
    r"(grand|sub|overall)?[ -]?(total[es]?|totaal|totalt|sum(s|m[ae])?|som(me|ma|a)?|suma|σ|∑"  # noqa: RUF001
    r"|gesamt(summe|ergebnis)?|insgesamt|zwischensumme|итого|всего|合计|总计|合計)"
    r"( (g[eé]n[eé]ral|weights?|of .*|all))?"
)
_STATISTICS: dict[str, Callable[[Floats, Floats], Sequence[Floats]]] = {
    r"(weighted )?(mean|average|avg|mittel(wert)?|durchschnitt|moyenne|media|promedio|ø|平均値?)"
    r"( values?)?": lambda x, w: (x.mean(0), w @ x / w.sum()),
    r"std|st ?d? ?dev|sd|standard deviation": lambda x, _: (x.std(0), x.std(0, ddof=1)),
    r"count|anzahl": lambda x, _: (np.full(x.shape[1], float(len(x))),),
    r"median": lambda x, _: (np.median(x, axis=0),),
    r"min(imum)?": lambda x, _: (x.min(0),),
    r"max(imum)?": lambda x, _: (x.max(0),),
}
_NAMES_OF_CONDITIONS = ("median", "min", "max")
_ROUNDING = 0.02
_LEAST_SUMMED = 3  # with fewer rows, 1, 2, 3 would be a sum


def without_totals(rows: Rows, used: Sequence[int]) -> tuple[Rows, list[int]]:
    """Return the other rows, and the lines that are labelled as totals."""
    totals = [line for line, row in rows if any(map(_TOTAL.fullmatch, _labels(row, used)))]
    return _without(rows, totals), totals


def without_statistics(
    rows: Rows, used: Sequence[int], weight: int | None, value: Callable[[str], float]
) -> tuple[Rows, list[int]]:
    """Return the other rows, and the lines that hold a statistic of those.

    `used` are the columns of numbers, and `weight` is one of them. "min", "mean" and "max" may
    name conditions too, so such a row must stand outside the others, and agree with them.
    """
    values = np.array(
        [[value(row[i]) if i < len(row) else np.nan for i in used] for _, row in rows]
    )
    kinds = [
        next((k for k in _STATISTICS for x in _labels(row, used) if re.fullmatch(k, x)), None)
        for _, row in rows
    ]
    plain = [i for i, kind in enumerate(kinds) if kind is None]
    if len(plain) < 2 or np.isnan(data := values[plain]).any():
        return rows, []
    weights = np.ones(len(data)) if weight is None else np.abs(data[:, weight]) + 1e-300
    entries, found = [i for i in range(len(used)) if i != weight], []
    for i, ((line, row), kind) in enumerate(zip(rows, kinds, strict=True)):
        if kind is None or plain[0] < i < plain[-1]:
            continue
        own = values[i, entries]
        close = (
            np.isclose(own, x, _ROUNDING, 0) for x in _STATISTICS[kind](data[:, entries], weights)
        )
        if any((agrees | np.isnan(own)).all() for agrees in close):
            found.append(line)
        elif i > plain[-1] and not kind.startswith(_NAMES_OF_CONDITIONS):
            raise InputError(
                f"line {line} ({' '.join(_labels(row, used))}) may sum up the rows above it. "
                "Remove it, or if it is a condition, give it another label."
            )
    _check_last([rows[i] for i in plain], data, used)
    return _without(rows, found), found


def _check_last(rows: Rows, values: Floats, used: Sequence[int]) -> None:
    """A total may have a label that we do not know, or none."""
    (line, last), above = rows[-1], values[:-1]
    unlabelled = not _labels(last, used) and all(_labels(row, used) for _, row in rows[:-1])
    telling = unlabelled or (len(above) >= _LEAST_SUMMED and np.count_nonzero(values[-1]) > 1)
    if telling and len(above) > 1 and np.allclose(values[-1], above.sum(0), 1e-6, 0):
        raise InputError(
            f"line {line} is the sum of the rows above it. Remove it, or if it is a condition, "
            "move it up."
        )


def _labels(row: Sequence[str], used: Sequence[int]) -> list[str]:
    """Return a row's cells of words, in a plain form. One may stand in place of a number."""
    cells = (cell for i, cell in enumerate(row) if i not in used or not re.search(r"\d", cell))
    words = (re.sub(r"\(.*\)|[\s*_#:=.]+", " ", cell).strip().lower() for cell in cells)
    return [word for word in words if word]


def _without(rows: Rows, lines: Sequence[int]) -> Rows:
    gone = set(lines)
    return [(line, row) for line, row in rows if line not in gone]
