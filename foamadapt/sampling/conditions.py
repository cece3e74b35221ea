"""What `--vary` asks for: the entries that vary, and the law of each."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, comma_hint, did_you_mean
from foamadapt.foam.entries import NUMBER
from foamadapt.foam.polymesh import Floats
from foamadapt.sampling import table
from foamadapt.sampling.table import Table

_TAIL = 1e-3
_FORMS = "LOW..HIGH, normal(MEAN,DEVIATION) or a SciPy distribution such as beta(2,5,loc=1,scale=2)"


@dataclass(frozen=True, eq=False)
class Law:
    """One entry, and its frozen SciPy distribution."""

    names: tuple[str]
    distribution: Any


@dataclass(frozen=True, eq=False)
class Conditions:
    """The laws are independent. A table's columns vary together."""

    laws: tuple[Law | Table, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for law in self.laws for name in law.names)

    @property
    def notes(self) -> list[str]:
        return [note for law in self.laws if isinstance(law, Table) for note in law.notes]

    def at(self, fractions: Floats) -> Floats:
        """Map points (n, laws) of the unit cube to conditions (n, names)."""
        fractions = fractions.clip(1e-12, 1 - 1e-12)
        return np.hstack([_at(law, u) for law, u in zip(self.laws, fractions.T, strict=True)])

    @cached_property
    def ends(self) -> Floats:
        """The low and the high end (2, names) of each entry, less its far tails."""
        tails = np.array([_TAIL, 1 - _TAIL])
        return np.hstack(
            [
                _at(law, tails) if isinstance(law, Law) else [law.rows.min(0), law.rows.max(0)]
                for law in self.laws
            ]
        )

    def nominal(self, own: Sequence[float]) -> Floats:
        """Return the case's `own` values where they are in range, and else middle ones."""
        slack = 2 * _TAIL * np.ptp(self.ends, axis=0)
        inside = (own >= self.ends[0] - slack) & (own <= self.ends[1] + slack)
        nominal, first = self.at(np.full((1, len(self.laws)), 0.5))[0], 0
        for law in self.laws:
            part = slice(first, first := first + len(law.names))
            if inside[part].all():
                nominal[part] = own[part]
        return np.asarray(nominal)


def is_table(text: str) -> bool:
    return "=" not in text or os.path.isfile(text)


def parse(texts: Sequence[str]) -> Conditions:
    laws: list[Law | Table] = []
    for text in texts:
        if not is_table(text):
            name, _, law = (part.strip() for part in text.partition("="))
            try:
                laws.append(Law((name,), _distribution(law)))
            except InputError as error:
                raise InputError(f"--vary {text}: {error}") from None
        elif os.path.isfile(text):
            found = table.read(Path(text))
            used = found.weights > 0
            laws.append(replace(found, rows=found.rows[used], weights=found.weights[used]))
        else:
            raise InputError(
                f"--vary {text}: there is no such file. Give a CSV table, or FILE:ENTRY=LOW..HIGH."
            )
    conditions = Conditions(tuple(laws))
    for name in conditions.names:
        if conditions.names.count(name) > 1:
            raise InputError(f"--vary {name}: that entry is varied twice. Give it once.")
    return conditions


def as_texts(vary: Any) -> Any:
    """Spell a mapping from entries to (low, high) or frozen distributions as `--vary` does."""
    if not isinstance(vary, Mapping):
        return vary
    texts = []
    for name, law in vary.items():
        if hasattr(law, "dist") and hasattr(law, "kwds"):
            keys = [*(law.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
            given = dict(zip(keys, law.args, strict=False)) | law.kwds
            law = f"{law.dist.name}({','.join(f'{k}={float(x)!r}' for k, x in given.items())})"
        elif isinstance(law, tuple | list):
            law = "..".join(map(str, law))
        texts.append(f"{name}={law}")
    return texts


def describe(names: Sequence[str], values: Sequence[float]) -> str:
    return ", ".join(f"{name} = {x:.6g}" for name, x in zip(names, values, strict=True))


def _at(law: Law | Table, fractions: Floats) -> Floats:
    if isinstance(law, Law):
        return np.asarray(law.distribution.ppf(fractions), float)[:, None]
    return law.rows[np.searchsorted(np.cumsum(law.weights)[:-1], fractions)]


def _distribution(text: str) -> Any:
    from scipy import stats  # it takes a while, and workers need none of it

    if "..." not in text and (ends := re.fullmatch(rf"({NUMBER})\s*\.\.\s*({NUMBER})", text)):
        low, high = float(ends[1]), float(ends[2])
        if not 0 < high - low < math.inf:
            raise InputError("the range is empty. Give LOW..HIGH, with LOW below HIGH.")
        return stats.uniform(low, high - low)
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    if not call:
        raise InputError(f"after the = give {_FORMS}.{comma_hint(text)}")
    kinds = stats.rv_continuous | stats.rv_discrete
    families = {name: one for name, one in vars(stats).items() if isinstance(one, kinds)}
    families["normal"] = stats.norm
    if call[1] not in families:
        raise InputError(f"SciPy has no such distribution.{did_you_mean(call[1], families)}")
    family, words = families[call[1]], [w.rpartition("=") for w in call[2].split(",") if w.strip()]
    if family is stats.uniform and not all(key for key, _, _ in words):
        raise InputError("SciPy's uniform takes a width, not an end. Write LOW..HIGH.")
    try:
        placed = [float(number) for key, _, number in words if not key]
        law = family(*placed, **{key.strip(): float(number) for key, _, number in words if key})
        with np.errstate(all="ignore"):
            ends_of_law = law.ppf([_TAIL, 1 - _TAIL])
    except (TypeError, ValueError, ArithmeticError):
        ends_of_law = np.zeros(2)
    if not 0 < ends_of_law[1] - ends_of_law[0] < math.inf:
        takes = ", ".join([family.shapes] * bool(family.shapes) + ["loc", "scale"])
        raise InputError(f"those numbers give no distribution, or an empty one. It takes {takes}.")
    return law
