"""A run's options, from the caller and from the case's system/adaptDict."""

import math
import os
import re
import shlex
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from foamadapt.adaptation.adaptors import ADAPTORS
from foamadapt.adaptation.marking import RULES
from foamadapt.errors import InputError, comma_hint, did_you_mean
from foamadapt.estimation import approximate
from foamadapt.estimation.features import KINDS
from foamadapt.flow.compressible.flow import FLUXES
from foamadapt.foam.text import existing
from foamadapt.learn import models
from foamadapt.runs import adaptdict
from foamadapt.runs.adaptdict import Entries
from foamadapt.runs.settings import Settings
from foamadapt.sampling import conditions, quadrature, table

OF_ONE_CALL = ("out", "resume", "json", "stated", "scheduler")  # a run does not store these

# For each option, the choices that may name a model, with that model's task.
_WITH_MODELS = {
    "indicator": {"classifier": "classifier"},
    "anisotropy": {"network": "anisotropy"},
    "adjoint": approximate.LEARNED,
}


def gather(case: Path, given: Mapping[str, Any], earlier: Mapping[str, Any] = {}) -> Settings:
    """Merge options. `given` wins over those of an `earlier` run, and they over the adaptDict."""
    return merge(case, words_in(case), given, earlier)


def merge(
    case: Path, entries: Entries, given: Mapping[str, Any], earlier: Mapping[str, Any] = {}
) -> Settings:
    """As `gather`, with the `entries` that `words_in` gave."""
    values = {name: _from_dictionary(case, name, words) for name, words in entries.items()}
    for name, value in {**earlier, **{k: v for k, v in given.items() if v is not None}}.items():
        if words := as_words(value):
            values[name] = _convert(name, words, f"--{name.replace('_', '-')}")
    for name in set(_WITH_MODELS) & values.keys():
        values[name] = _anchored(name, values[name], Path())
    for name in {"anisotropy", "growth"} & values.keys():
        if values.setdefault("method", "remesh") != "remesh" and given.get(name) is not None:
            raise InputError(f"--{name} is for --method remesh. Add that, or drop it.")
    if {"marking", "fraction"} & values.keys():
        values.setdefault("method", "refine")
    if "vary" in values:
        values["vary"] = _tables_at(values["vary"], Path())
    if values.get("goal") == ("none",) or (earlier.get("goal") == [] and not given.get("goal")):
        values.pop("goal", None)
    goals, tolerances = values.get("goal", ()), values.get("tol", ())
    if len(tolerances) == 1 and goals:
        values["tol"] = tolerances * len(goals)
    elif goals and tolerances and len(tolerances) != len(goals):
        raise InputError(
            f"There are {len(tolerances)} tolerances for {len(goals)} goals. "
            "Give one --tol for all, or one for each."
        )
    return Settings(**values, stated=tuple(values))


def words_in(case: Path) -> Entries:
    """Return the words of each option in a case's adaptDict, by the option's name here."""
    path = existing(case / "system" / "adaptDict")
    entries, options = adaptdict.read(path) if path else {}, {}
    for key, words in entries.items():
        name = re.sub("(?<=[a-z])(?=[A-Z])|-", "_", key).lower()
        name = {"goals": "goal", "tolerance": "tol"}.get(name, name)
        if name in _READERS:
            options[name] = words
        elif name != "description" and not key.startswith("$") and f"${key}" not in entries:
            hint = did_you_mean(key, map(key_of, _READERS))
            raise InputError(f"{path}: there is no option '{key}'.{hint}")
    return options


def as_words(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def key_of(name: str) -> str:
    """Spell an option as an adaptDict does."""
    return re.sub("_(.)", lambda found: found[1].upper(), name)


def _from_dictionary(case: Path, name: str, words: list[str]) -> Any:
    if name in ("geometry", "out"):
        words = [str(case / word) for word in words]
    value = _convert(name, words, f"{case / 'system' / 'adaptDict'}: {key_of(name)}")
    if name in _WITH_MODELS:
        return _anchored(name, value, case)
    return _tables_at(value, case) if name == "vary" else value


def _convert(name: str, words: list[Any], where: str) -> Any:
    values = []
    for word in words:
        try:
            values.append(_READERS[name](str(word).strip()))
        except ValueError as error:
            raise InputError(f"{where} {word}: {error}{comma_hint(str(word).strip())}") from None
    if name == "goal":
        if len(set(values)) < len(values):
            raise InputError(f"{where}: a goal is given twice. Give each once.")
        return tuple(values)
    if name in ("tol", "keep_height", "vary", "nominal"):
        return tuple(values)
    if len(values) > 1:
        raise InputError(f"{where} {' '.join(map(str, words))}: give one value. Is a ';' missing?")
    return values[0]


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _tolerance(text: str) -> str:
    number = text.removesuffix("%").strip()
    if "%" in number and re.search("[,; ]", number):
        raise ValueError("give each tolerance by itself, as in --tol 1% --tol 2%.")
    if not 0 < _number(number) < math.inf:
        raise ValueError("a tolerance must be a number above zero, such as 0.1% or 1e-4.")
    return number + "%" * text.endswith("%")


def _fraction(text: str) -> float:
    if not 0 < _number(text) <= 1:
        raise ValueError("give a fraction above 0 and at most 1, such as 0.3.")
    return float(text)


def _time(text: str) -> float:
    if not 0 < _number(text) < math.inf:
        raise ValueError("give a time above zero.")
    return float(text)


def _count(least: int, most: float = math.inf) -> Callable[[str], int]:
    def read(text: str) -> int:
        number = _number(text)
        if not (number >= least and number.is_integer()):
            raise ValueError(f"give a whole number, {least} or more.")
        if number > most:
            raise ValueError(f"give at most {most:,}.")
        return int(number)

    return read


def _choice(choices: Iterable[str]) -> Callable[[str], str]:
    def read(text: str) -> str:
        if text not in choices:
            raise ValueError(f"there is no such choice.{did_you_mean(text, choices)}")
        return text

    return read


def _indicator(text: str) -> str:
    kind, _, names = (part.strip() for part in text.partition(":"))
    if _choice(("adjoint", "classifier", *KINDS))(kind) not in KINDS and not names:
        return kind
    if kind == "classifier":
        return f"{kind}:{names}"
    if kind == "adjoint" or not names:
        raise ValueError(f"write adjoint, {', '.join(f'{k}:FIELD' for k in KINDS)} or classifier.")
    return f"{kind}:{names.replace(' ', '')}"


def _anisotropy(text: str) -> str:
    kind, _, detail = (part.strip() for part in text.partition(":"))
    if _choice(("hessian", "moess", "network"))(kind) == "moess" and detail not in ("", "record"):
        raise ValueError("write moess, or moess:record to keep data for training.")
    return f"{kind}:{detail.replace(' ', '') if kind == 'hessian' else detail}" if detail else kind


def _adjoint(text: str) -> str:
    kind, _, model = (part.strip() for part in text.partition(":"))
    _choice(("fine", "coarse", *approximate.LEARNED, *approximate.PLAIN, "all"))(kind)
    if model and kind not in approximate.LEARNED:
        raise ValueError(f"only {' and '.join(approximate.LEARNED)} take a model.")
    return f"{kind}:{model}" if model else kind


def _growth(text: str) -> float:
    if not 1 <= _number(text) <= 8:
        raise ValueError("give a factor from 1 to 8, such as 1.5.")
    return float(text)


def _anchored(option: str, text: str, start: Path) -> str:
    """Make a model's path absolute, so that a run can be resumed from another folder."""
    kind, _, name = text.partition(":")
    task = _WITH_MODELS[option].get(kind)
    if not task or not name or name in models.shipped(task):
        return text
    path = start / os.path.expanduser(name)
    return f"{kind}:{path.absolute()}" if os.path.exists(path) else text


def _tables_at(vary: tuple[str, ...], start: Path) -> tuple[str, ...]:
    paths = [start / os.path.expanduser(text) for text in vary]
    return tuple(
        str(path.absolute()) if conditions.is_table(text) and os.path.isfile(path) else text
        for text, path in zip(vary, paths, strict=True)
    )


def _finite(text: str) -> float:
    if not math.isfinite(_number(text)):
        raise ValueError("give a number.")
    return float(text)


def _aggregate(text: str) -> str:
    if text in ("mean", "nominal", "each"):
        return text
    fraction = _number(text.removesuffix("%")) * (1 if text.endswith("%") else 100)
    if not 50 <= fraction <= 100:
        raise ValueError("give mean, nominal, each, or a quantile from 50% to 100%.")
    return f"{fraction:g}%"


def _launcher(text: str) -> str:
    if not shlex.split(text):
        raise ValueError('give a command in quotes, such as "srun -n {np}".')
    return text


def _switch(text: str) -> bool:
    yes, no = ("yes", "true", "on"), ("no", "false", "off")
    return _choice(yes + no)(text.lower()) in yes


_READERS: dict[str, Callable[[str], Any]] = {
    "goal": str,
    "tol": _tolerance,
    "method": _choice(ADAPTORS),
    "until": _choice(("value", "bar")),
    "coarsen": _switch,
    "anisotropy": _anisotropy,
    "growth": _growth,
    "solver": _choice(("stock", "newton")),
    "flux": _choice(FLUXES),
    "order": lambda text: int(_choice(("1", "2"))(text)),
    "indicator": _indicator,
    "adjoint": _adjoint,
    "marking": _choice(RULES),
    "fraction": _fraction,
    "max_cells": _count(1),
    "max_cycles": _count(1),
    "max_level": _count(0),
    "keep_height": str,
    "geometry": str,
    "np": _count(1),
    "launcher": _launcher,
    "out": str,
    "resume": _switch,
    "json": _switch,
    "end_time": _time,
    "vary": str,
    "nominal": _finite,
    "samples": _count(0, table.MAX_ROWS),
    "quadrature": _choice(quadrature.RULES),
    "aggregate": _aggregate,
    "seed": _count(0, 2**53),
    "workers": _count(0, 1000),
    "scheduler": str,
}
