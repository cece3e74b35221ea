"""Goals as OpenFOAM's own function objects give them, inside a running solver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from foamadapt.foam import dictionary, steps
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.goals import coefficients
from foamadapt.goals.goals import Goal
from foamadapt.mesh.forest import Mesh

PREFIX = "foamadapt"

_FIELD_OBJECTS = 'libs ("libfieldFunctionObjects.so"); writeFields no;'
_COLUMNS = {"drag": "Cd", "lift": "Cl", "pitch": "CmPitch"}
_OF_OUTPUT = (
    "enabled log libs functionObjectLibs timeStart timeEnd triggerStart triggerEnd controlMode "
    "executeControl executeInterval evaluateControl evaluateInterval writeControl writeInterval "
    "outputControl outputInterval writeToFile writeFields writePrecision binData coefficients"
)
_SMALL = 1e-15  # which forceCoeffs adds to its reference force
_AT_REST = 1e-4  # what a goal may still lack of its converged value, over its size


@dataclass(frozen=True)
class Term:
    """A function object's `entries`, its file, and weights for the columns from `column` on.

    With no `column`, they start after the time.
    """

    entries: str
    file: str
    weights: Sequence[float]
    column: str = ""

    def read(self, folder: Path) -> Floats:
        """Return rows of the time and the value."""
        files = sorted(folder.glob(f"*/{self.file}"))
        rows, first = steps.table(files[0]) if files else np.empty((0, 0)), 1
        if len(rows) and self.column:
            head = [x for x in files[0].read_text("latin-1").splitlines() if x.startswith("#")]
            first = head[-1].lstrip("#").split().index(self.column)
        if rows.shape[1] < first + len(self.weights):
            return np.empty((0, 2))
        return np.column_stack([rows[:, 0], rows[:, first:][:, : len(self.weights)] @ self.weights])


@dataclass(frozen=True)
class Monitor:
    """A goal, as the sum of its terms. `body` holds the patches that a load acts on.

    OpenFOAM interpolates a probe to a lower order, so in a steady run it reads one `cell`.
    """

    number: int
    name: str
    terms: Sequence[Term]
    note: str
    body: Sequence[int]
    cell: int | None = None
    prefix: str = f"{PREFIX}Goal"

    def functions(self, every: int = 1) -> str:
        """They run `every` so many steps; with 0, whenever the solver writes."""
        when = f"timeStep; writeInterval {every}" if every else "writeTime"
        each = f"writeControl {when}; executeControl {when.replace('writeI', 'executeI')}; log no;"
        return "".join(
            f"{self._object(i)} {{ {term.entries} {each} }}\n" for i, term in enumerate(self.terms)
        )

    def read(self, folder: Path) -> "pd.Series[float]":
        """Return the values by time, from the output of one run of the solver."""
        parts = [pd.Series(x[:, 1], x[:, 0]).groupby(level=0).last() for x in self._tables(folder)]
        return pd.concat(parts, axis=1).dropna().sum(axis=1).astype(float)

    def values(self, folder: Path) -> Floats:
        """Return them in their order. A steady solver's clock may hardly move."""
        tables = self._tables(folder)
        return np.asarray(sum(x[: min(map(len, tables)), 1] for x in tables))

    def _tables(self, folder: Path) -> list[Floats]:
        return [term.read(folder / self._object(i)) for i, term in enumerate(self.terms)]

    def _object(self, term: int) -> str:
        return f"{self.prefix}{self.number}_{term}"


@dataclass(frozen=True)
class Watch:
    """Keeps the monitors' values over a steady solve. A `patient` one waits for them to rest."""

    monitors: Mapping[int, Monitor]
    every: int
    patient: bool = False
    history: dict[int, list[float]] = field(default_factory=dict)

    @property
    def functions(self) -> str:
        return "".join(monitor.functions(self.every) for monitor in self._own())

    def collect(self, output: Path) -> None:
        for monitor in self._own():
            self.history.setdefault(monitor.number, []).extend(monitor.values(output).tolist())

    def _own(self) -> list[Monitor]:
        return [replace(monitor, prefix=f"{PREFIX}Watch") for monitor in self.monitors.values()]

    def drifting(self) -> str:
        """Name a goal that is still on its way to another value, if there is one."""
        moving = (i for i, values in self.history.items() if self.patient and _drifts(values))
        return next((self.monitors[i].name for i in moving), "")


def _drifts(values: Sequence[float]) -> bool:
    """Extrapolate the changes over the last two fifths, by Aitken's rule."""
    if (span := len(values) // 5) < 2:
        return False
    before, last = np.diff(values[-1 - 2 * span :: span])
    if abs(last) <= 0.9 * np.ptp(values[-1 - span :]):  # it swings, or it is noise
        return False
    rate = min(abs(last / before), 0.9) if before * last > 0 else 0.5
    size = max(abs(values[-1]), 0.01 * float(np.ptp(values)))
    return bool(abs(last) * rate / (1 - rate) > _AT_REST * size)


def of(goals: Sequence[Goal], case: Case, mesh: Mesh, steady: bool = True) -> dict[int, Monitor]:
    """Return the monitors of those goals that have one, by the goals' numbers.

    In a `steady` run, drag, lift and pitch come from the case's own forceCoeffs object.
    """
    found = {}
    for i, goal in enumerate(goals):
        is_load, settings = goal.entries["type"] == "load", coefficients.force_objects(case)
        cell = None
        if steady and settings and goal.name.strip() in _COLUMNS:
            terms = [_coefficient(goal, next(iter(settings.values())))]
        elif steady and goal.entries["type"] == "cells":
            cells, weights = goal.weights(mesh)
            cell = int(cells[weights.argmax()])
            terms = _terms(replace(goal, point=mesh.geometry.centres[cell]), mesh, "cell")
        else:
            terms = [_load(goal, case)] if is_load else _terms(goal, mesh)
        if terms:
            body = list(goal.entries["patches"]) if is_load else []
            found[i] = Monitor(i, goal.name, terms, goal.note, body, cell)
    return found


def _terms(goal: Goal, mesh: Mesh, interpolation: str = "cellPoint") -> list[Term]:
    entries, patches = goal.entries, mesh.poly.patches
    name, pick = entries.get("field", "phi"), np.eye(3)[entries.get("component", 0)]
    pick = pick[: entries.get("component", 0) + 1]

    def on_patch(label: int, operation: str, weight: float) -> Term:
        text = f"type surfaceFieldValue; {_FIELD_OBJECTS} regionType patch; "
        text += f"name {patches[label].name}; operation {operation}; fields ({name});"
        return Term(text, "surfaceFieldValue*.dat", (weight * pick).tolist())

    def mean(labels: Sequence[int], sign: int) -> list[Term]:
        areas = [
            np.linalg.norm(mesh.geometry.face_areas[patches[i].faces], axis=1).sum() for i in labels
        ]
        pairs = zip(labels, areas, strict=True)
        return [on_patch(i, "areaAverage", sign * area / sum(areas)) for i, area in pairs]

    match entries["type"]:
        case "flowRate":
            return [on_patch(i, "sum", 1) for i in entries["patches"]]
        case "patchMean":
            return mean(entries["patches"], 1) + mean(entries.get("minus", ()), -1)
        case "cells" if goal.point is not None:
            place = _vector(mesh.space.lift(mesh.space.flatten(goal.point)).tolist())
            text = f'type probes; libs ("libsampling.so"); fields ({name}); '
            text += f"probeLocations ({place}); interpolationScheme {interpolation};"
            return [Term(text, name, pick.tolist())]
        case "volume" if "width" not in entries:
            operation = "volAverage" if goal.per_volume else "volIntegrate"
            text = f"type volFieldValue; {_FIELD_OBJECTS} operation {operation}; fields ({name});"
            return [Term(text, "volFieldValue*.dat", pick.tolist())]
    return []


def _coefficient(goal: Goal, settings: Mapping[str, object]) -> Term:
    kept = {key: value for key, value in settings.items() if key not in _OF_OUTPUT.split()}
    weight = 1 + _SMALL * goal.entries["scale"] / goal.entries["rhoInf"]
    text = f'{dictionary.dumps(kept)} libs ("libforces.so");'
    return Term(text, "coefficient.dat", [weight], _COLUMNS[goal.name.strip()])


def _load(goal: Goal, case: Case) -> Term:
    entries, varies = goal.entries, coefficients.has_density(case)
    density = coefficients.reference_density(case, goal.name, entries)
    if entries.get("porosity"):  # a porous zone's force need not be in proportion to the density
        density = entries["rhoInf"]
    names = " ".join(case.mesh.patches[i].name for i in entries["patches"])
    text = (
        f'type forces; libs ("libforces.so"); patches ({names}); p {entries.get("p", "p")}; '
        f"rho {entries.get('rho', 'rho') if varies else 'rhoInf'}; rhoInf {density}; "
        f"pRef {entries.get('pRef', 0) * density}; porosity {entries.get('porosity', 0)}; "
        f"CofR {_vector(entries.get('origin', (0, 0, 0)))};"
    )
    file, key = ("force", "direction") if "direction" in entries else ("moment", "axis")
    return Term(text, f"{file}.dat", (entries.get("scale", 1) / density * entries[key]).tolist())


def _vector(values: Sequence[float]) -> str:
    return "(" + " ".join(repr(float(x)) for x in values) + ")"
