"""Goals at every time step, from OpenFOAM's function objects."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from foamadapt.adjoint import coefficients, goals
from foamadapt.errors import InputError
from foamadapt.foam import steps
from foamadapt.foam.case import Case
from foamadapt.mesh.forest import Mesh

PREFIX = "foamadapt"

_FIELD_OBJECTS = 'libs ("libfieldFunctionObjects.so"); writeFields no;'


@dataclass(frozen=True)
class Term:
    """A function object's `entries`, its file, and a weight for each column after the time."""

    entries: str
    file: str
    weights: Sequence[float]


@dataclass(frozen=True)
class Gauge:
    """A goal, as the sum of its terms. `body` holds the patches that a load acts on."""

    number: int
    name: str
    terms: Sequence[Term]
    note: str
    body: Sequence[int]

    def functions(self) -> str:
        each = "writeControl timeStep; writeInterval 1; log no;"
        return "".join(
            f"{self._object(i)} {{ {term.entries} {each} }}\n" for i, term in enumerate(self.terms)
        )

    def read(self, folder: Path) -> "pd.Series[float]":
        """Return the values by time, from the output of one run of the solver."""
        parts = []
        for i, term in enumerate(self.terms):
            files = sorted(folder.glob(f"{self._object(i)}/*/{term.file}"))
            rows = steps.table(files[0]) if files else np.empty((0, 0))
            if not len(rows):
                return pd.Series(np.empty(0), np.empty(0))
            values = rows[:, 1 : len(term.weights) + 1] @ term.weights
            parts.append(pd.Series(values, rows[:, 0]).groupby(level=0).last())
        return pd.concat(parts, axis=1).dropna().sum(axis=1).astype(float)

    def _object(self, term: int) -> str:
        return f"{PREFIX}Goal{self.number}_{term}"


def parse(names: Sequence[str], case: Case, mesh: Mesh) -> list[Gauge]:
    """With no names, a case that has a forceCoeffs object gets its drag and lift."""
    if not names and _coefficients(case):
        try:
            for name in (names := ("drag", "lift")):
                coefficients.coefficient(name, case, mesh)
        except InputError:
            names = ()
    parsed = [goals.parse(name, case, mesh) for name in names]
    return [
        Gauge(i, goal.name, _terms(goal, case, mesh), goal.note, _body(goal))
        for i, goal in enumerate(parsed)
    ]


def _body(goal: goals.Goal) -> list[int]:
    return list(goal.entries["patches"]) if goal.entries["type"] == "load" else []


def _terms(goal: goals.Goal, case: Case, mesh: Mesh) -> list[Term]:
    entries, patches = goal.entries, case.mesh.patches
    field, pick = entries.get("field", "phi"), np.eye(3)[entries.get("component", 0)]
    pick = pick[: entries.get("component", 0) + 1]

    def on_patch(label: int, operation: str, weight: float) -> Term:
        text = f"type surfaceFieldValue; {_FIELD_OBJECTS} regionType patch; "
        text += f"name {patches[label].name}; operation {operation}; fields ({field});"
        return Term(text, "surfaceFieldValue*.dat", (weight * pick).tolist())

    def mean(labels: Sequence[int], sign: int) -> list[Term]:
        areas = [
            np.linalg.norm(mesh.geometry.face_areas[patches[i].faces], axis=1).sum() for i in labels
        ]
        pairs = zip(labels, areas, strict=True)
        return [on_patch(i, "areaAverage", sign * area / sum(areas)) for i, area in pairs]

    match entries["type"]:
        case "load":
            return [_load(goal, case)]
        case "flowRate":
            return [on_patch(i, "sum", 1) for i in entries["patches"]]
        case "patchMean":
            return mean(entries["patches"], 1) + mean(entries.get("minus", ()), -1)
        case "cells" if goal.point is not None:
            place = _vector(mesh.space.lift(mesh.space.flatten(goal.point)).tolist())
            text = f'type probes; libs ("libsampling.so"); fields ({field}); '
            text += f"probeLocations ({place}); interpolationScheme cellPoint;"
            return [Term(text, field, pick.tolist())]
        case "volume" if "width" not in entries:
            operation = "volAverage" if goal.per_volume else "volIntegrate"
            text = f"type volFieldValue; {_FIELD_OBJECTS} operation {operation}; fields ({field});"
            return [Term(text, "volFieldValue*.dat", pick.tolist())]
    raise InputError(
        f"--goal {goal.name}: a transient run cannot follow this goal. Use a force, a moment, "
        "their coefficients, pressure-drop, flow-rate, probe, mean or an integral with no weight."
    )


def _load(goal: goals.Goal, case: Case) -> Term:
    entries = goal.entries
    is_gas = (case.folder / "constant" / "thermophysicalProperties").is_file()
    has_density = is_gas or "p_rgh" in case.fields
    # A coefficient's entries are per unit density.
    density = 1.0
    if has_density and "scale" in entries:
        if "rhoInf" not in _coefficients(case):
            raise InputError(
                f"--goal {goal.name}: the density varies, so the case needs a forceCoeffs "
                "function object with rhoInf in system/controlDict. Add one, or ask for a force."
            )
        density = float(str(_coefficients(case)["rhoInf"]))
    names = " ".join(case.mesh.patches[i].name for i in entries["patches"])
    origin = _vector(entries.get("origin", (0, 0, 0)))
    text = (
        f'type forces; libs ("libforces.so"); patches ({names}); '
        f"rho {'rho' if has_density else 'rhoInf'}; rhoInf 1; "
        f"pRef {entries.get('pRef', 0) * density}; CofR {origin};"
    )
    file, key = ("force", "direction") if "direction" in entries else ("moment", "axis")
    return Term(text, f"{file}.dat", (entries.get("scale", 1) / density * entries[key]).tolist())


def _coefficients(case: Case) -> dict[str, object]:
    functions = case.control.get("functions")
    objects = functions.values() if isinstance(functions, dict) else ()
    return next((x for x in objects if isinstance(x, dict) and x.get("type") == "forceCoeffs"), {})


def _vector(values: Sequence[float]) -> str:
    return "(" + " ".join(repr(float(x)) for x in values) + ")"
