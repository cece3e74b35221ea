"""The bounds to which rhoSimpleFoam clips its fields.

They keep it alive on its way, and Newton's method needs none. But one that the solution reaches
changes the answer.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from foamadapt.flow.compressible.properties import UnsupportedError
from foamadapt.foam import dictionary, options, query
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats

_LIMITERS = {"limitTemperature": "T", "limitVelocity": "U", "limitPressure": "p"}


@dataclass(frozen=True)
class Limit:
    """`entry` says in words where it is set."""

    entry: str
    field: str
    bound: float
    upper: bool


def read(case: Case, pressures: Floats, densities: Floats) -> list[Limit]:
    """Refuse other options, and MRF zones. `pressures` and `densities` are where p is fixed."""
    _refuse_rotation(case)
    file, found = "fvOptions", []
    for (*_, name), option in options.active(case.folder).items():
        if (kind := str(option.get("type"))) not in _LIMITERS:
            raise UnsupportedError(f"fvOptions: the compressible solver has no {kind}.")
        given = option.get(f"{kind}Coeffs", option)
        for key in sorted({"min", "max", "Tmin", "Tmax"} & given.keys()):
            entry = f"{key} of {kind} '{name}' in {file}"
            found.append(Limit(entry, _LIMITERS[kind], _number(given, key, file), "max" in key))
    if case.application != "rhoSimpleFoam":  # no other applies them
        return []
    return found + list(_of_pressure(case.solution.get("SIMPLE", {}), pressures, densities))


def passed(limits: Sequence[Limit], fields: Mapping[str, Floats]) -> Iterator[str]:
    """Say which limits some `fields` (rows, components) are beyond."""
    for limit in limits:
        sizes = np.linalg.norm(fields[limit.field], axis=1)
        reached = sizes.max() if limit.upper else sizes.min()
        if (reached - limit.bound) * (1 if limit.upper else -1) > 1e-6 * reached:
            yield (
                f"{limit.field} reaches {reached:.6g}, and the {limit.entry} clips it at "
                f"{limit.bound:.6g}. The compressible solver clips nothing, so its answer differs."
            )


def _refuse_rotation(case: Case) -> None:
    file = "constant/MRFProperties"
    zones = dictionary.read(case.folder / file) if (case.folder / file).is_file() else {}
    for name, zone in zones.items():
        if isinstance(zone, dict) and query.switch(zone.get("active", True), f"{file}: {name}"):
            raise UnsupportedError(f"{file}: the compressible solver has no MRF zones.")


def _of_pressure(
    simple: Mapping[str, Any], pressures: Floats, densities: Floats
) -> Iterator[Limit]:
    file = "system/fvSolution"
    for end, pick in (("Min", np.min), ("Max", np.max)):
        for key in (f"p{end}", f"p{end}Factor", f"rho{end}"):
            if key in simple:
                bound = _number(simple, key, file)
                if key.startswith("rho"):
                    bound = float(pick([bound / pick(densities), 1]))
                bound *= 1 if key == f"p{end}" else float(pick(pressures))
                yield Limit(f"{key} in {file}", "p", bound, end == "Max")
                break


def _number(entries: Mapping[str, Any], key: str, file: str) -> float:
    """A name and dimensions may stand before it."""
    entry = entries[key][-1] if isinstance(entries[key], tuple) else entries[key]
    try:
        return float(getattr(entry, "value", entry))
    except (TypeError, ValueError):
        raise UnsupportedError(f"{file}: {key} is {entries[key]}. Give a number.") from None
