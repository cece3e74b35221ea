"""The options of a resumed run: which of the earlier ones hold, and which may not change."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from foamadapt.commands import options as parsing
from foamadapt.errors import InputError
from foamadapt.runs.adaptdict import Entries
from foamadapt.runs.settings import Settings
from foamadapt.sampling import conditions

_OF_AN_ESTIMATE = ("solver", "indicator", "adjoint", "samples", "quadrature", "seed")


@dataclass(frozen=True)
class Origins:
    """Where options come from: the words in the adaptDict, and those that a caller has `given`.

    The latest word wins. `remembered` are the earlier callers' options that still hold, and
    `changes` says how the adaptDict differs from that of the last call.
    """

    words: Entries
    given: list[str]
    remembered: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, str] = field(default_factory=dict)

    @property
    def record(self) -> dict[str, Any]:
        return {"adaptDict": self.words, "given": self.given}

    @property
    def notes(self) -> list[str]:
        changes = "; ".join(self.changes.values())
        return [f"system/adaptDict has changed since the last call: {changes}."] * bool(changes)

    def refusal(self, path: Path, problem: str) -> InputError:
        words = [f"Cannot resume {path}: {problem}.", *self.notes]
        return InputError(" ".join([*words, "Start a new run with another --out."]))


def origins(
    case: Path, options: Mapping[str, Any], earlier: Mapping[str, Any] | None, start: Path
) -> Origins:
    """`earlier` is the provenance of the run to resume, and `start` its copy of the case."""
    words = _kept(parsing.words_in(case))
    given = [name for name, value in _kept(options).items() if parsing.as_words(value)]
    if not earlier:
        return Origins(words, sorted(given))
    then = earlier.get("origins") or _inferred(earlier, case, start)
    before, changes = then["adaptDict"], {}
    remembered = {name: x for name, x in earlier["settings"].items() if name in then["given"]}
    for name in (name for name in {**before, **words} if name not in given):
        if name in words and words[name] != before.get(name):
            changes[name] = f"{parsing.key_of(name)} is now {' '.join(words[name])}"
            if remembered.pop(name, None) is not None:
                changes[name] += f", in place of the earlier --{name.replace('_', '-')}"
        elif name not in words and name not in remembered:
            changes[name] = f"{parsing.key_of(name)} is gone"
    return Origins(words, sorted({*given, *remembered}), remembered, changes)


def _kept(options: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x for name, x in options.items() if name not in parsing.OF_ONE_CALL}


def _inferred(earlier: Mapping[str, Any], case: Path, start: Path) -> dict[str, Any]:
    """Release 0.1.0 recorded no origins. What its copy of the adaptDict does not say was given."""
    try:
        words = parsing.words_in(start)
        plain = parsing.merge(case, words, {"goal": earlier["settings"]["goal"] or None})
    except InputError:  # the copy lacks a file that it includes
        words, plain = {}, Settings()
    if "method" not in words and plain.method == "auto":
        plain = replace(plain, method="refine")  # that release's default
    stated = words.keys() if earlier["command"] == "transient" else earlier["settings"].keys()
    given = [
        name
        for name, value in earlier["settings"].items()
        if (value and name not in stated) or json.dumps(value) != json.dumps(getattr(plain, name))
    ]
    goals = earlier["settings"]["goal"]
    return {"adaptDict": _kept(words), "given": given + ["goal"] * (goals != words.get("goal", []))}


def conflict(has_cycles: bool, earlier: Mapping[str, Any], now: Mapping[str, Any]) -> str:
    """Say why a steady run cannot go on with another provenance, or return nothing."""
    before, after = earlier["settings"], now["settings"]

    def differs(name: str) -> bool:
        return json.dumps(before.get(name) or None) != json.dumps(after[name] or None)

    if earlier["command"] == "transient":
        return "it was made by 'foamadapt transient'"
    if differs("goal"):
        return f"its goals were {' '.join(before['goal']) or 'none'}"
    if differs("keep_height"):
        return "--keep-height has changed, and with it all its meshes"
    if differs("flux") or differs("order"):
        return "--flux or --order has changed"
    if after["method"] == "remesh" and _stretching(earlier) != _stretching(now):
        return "it was not remeshed with this --anisotropy"
    if _laws(before) != _laws(after):
        return f"it varied {' and '.join(before.get('vary', ())) or 'nothing'}"
    if differs("nominal"):
        return "--nominal has changed"
    if earlier["input_hash"] != now["input_hash"]:
        return "the case or its geometry has changed since"
    if (earlier["command"] == "solve") != (now["command"] == "solve"):
        return f"it was made by 'foamadapt {earlier['command']}'"
    # Once the one cycle of an estimate is done, another method can do nothing.
    for name in _OF_AN_ESTIMATE if has_cycles and now["command"] == "estimate" else ():
        if earlier["settings"].get(name) != now["settings"][name]:
            return f"its estimate is done, with another --{name}"
    return ""


def _stretching(provenance: Mapping[str, Any]) -> tuple[Any, ...]:
    options = provenance["settings"]
    return provenance["command"], options["method"], options.get("anisotropy") or "hessian"


def _laws(options: Mapping[str, Any]) -> list[str]:
    """A table may have moved with its case. Its content is in the hash of the input."""
    return [Path(x).name if conditions.is_table(x) else x for x in options.get("vary", ())]
