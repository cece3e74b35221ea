"""The user's case, copied and put in one plain form. The original is only read."""

import shutil
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from foamadapt.foam import (
    applications,
    dictionary,
    entries,
    fields,
    options,
    polymesh,
    process,
    query,
)
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.preparing import fingerprint, prepare
from foamadapt.foam.source import check

__all__ = ["Case", "check", "fingerprint", "is_steady", "load", "prepare", "time_schemes"]

_USUAL_SOLVER = "simpleFoam"
_MODEL_WINS = 2012  # the release from which the entry `model` wins over `RASModel`


@dataclass(frozen=True, eq=False)
class Case:
    """`folder` holds `system` and `constant` with all includes expanded, and no mesh."""

    folder: Path
    mesh: polymesh.PolyMesh
    fields: Mapping[str, fields.FieldFile]
    control: Mapping[str, Any]
    solution: Mapping[str, Any]
    turbulence_model: str | None
    ranks: process.Ranks = process.SERIAL
    stand_in: str | None = None  # the solver that fits, where controlDict names one that does not
    option_changes: Mapping[options.Keys, Any] = field(default_factory=dict)  # points, as zones

    @property
    def application(self) -> str:
        return self.stand_in or _named(self.control) or _USUAL_SOLVER

    @property
    def is_compressible(self) -> bool:
        return (self.folder / "constant" / "thermophysicalProperties").is_file()

    @property
    def turbulence_runs(self) -> bool:
        """Whether there is a turbulence model whose equations are solved."""
        switch = _model_settings(self.folder)[1].get("turbulence", True)
        where = "constant/turbulenceProperties: turbulence"
        return self.turbulence_model is not None and query.switch(switch, where)

    @property
    def dimension(self) -> int:
        """The number of directions in which cells are split. A wedge has 2."""
        sides = sum(p.size for p in self.mesh.patches if p.type in ("empty", "wedge"))
        return 3 - round(sides / (2 * self.mesh.n_cells))

    def write_settings(self, target: Path) -> None:
        """Write `system` and `constant`, in a form that means the same on a changed mesh."""
        for part in ("system", "constant"):
            shutil.copytree(self.folder / part, target / part)
        if self.option_changes and (path := options.file(target)):
            dictionary.edit(path, self.option_changes)

    def reference_cells(self, follow: Callable[[int], int]) -> dict[tuple[str, ...], Any]:
        """Return changes to fvSolution that keep entries such as pRefCell where they were."""
        return {
            (block, key): follow(cell)
            for block, found in self.solution.items()
            if isinstance(found, dict)
            for key, cell in found.items()
            if key.endswith("RefCell") and isinstance(cell, int) and 0 <= cell < self.mesh.n_cells
        }


def load(folder: Path) -> Case:
    """Open a prepared case, whatever its application and its mesh."""
    control = dictionary.read(folder / "system" / "controlDict")
    mesh = polymesh.read_prepared(folder / "mesh")
    files = {path.name: fields.read(path, mesh) for path in sorted(folder.glob("0/*"))}
    solution = _settings(folder / "system" / "fvSolution")
    stand_in = _stand_in(folder, _named(control), files) if "SIMPLE" in solution else None
    model = _turbulence_model(folder)
    zones, changes = options.point_zones(folder, mesh)
    mesh = replace(mesh, cell_zones={**mesh.cell_zones, **zones})
    return Case(
        folder, mesh, files, control, solution, model, stand_in=stand_in, option_changes=changes
    )


def is_steady(folder: Path) -> bool:
    return time_schemes(folder) <= {"steadyState", "none"}


def time_schemes(folder: Path) -> set[str]:
    """The rest of fvSchemes is not parsed: foamlib cannot read `multivariateSelection { }`."""
    if not (folder / "system" / "fvSchemes").is_file():
        return set()
    found = entries.scan(folder, "system/fvSchemes")
    return {entry.text for keys, entry in found.items() if keys[0] == "ddtSchemes"}


def _named(control: Mapping[str, Any]) -> str:
    return str(control.get("application", "")).strip('"')


def _stand_in(folder: Path, name: str, files: Collection[str]) -> str | None:
    constants = [path.name for path in folder.glob("constant/*")]
    if needs := applications.KNOWN.get(name):
        fits = needs.met_by(files, constants)
    else:
        fits = bool(name and not applications.is_transient(name) and find_openfoam().which(name))
    return None if fits or not is_steady(folder) else applications.fitting(files, constants)


def _settings(path: Path) -> dict[str, Any]:
    return dictionary.read(path) if path.is_file() else {}


def _model_settings(folder: Path) -> tuple[str, dict[str, Any]]:
    settings = _settings(folder / "constant" / "turbulenceProperties")
    kind = str(settings.get("simulationType", "laminar"))
    return kind, settings[kind] if isinstance(settings.get(kind), dict) else {}


def _turbulence_model(folder: Path) -> str | None:
    kind, settings = _model_settings(folder)
    names = [str(settings[key]) for key in (f"{kind}Model", "model") if key in settings] or [kind]
    name = names[-1] if len(names) > 1 and find_openfoam().version >= _MODEL_WINS else names[0]
    return None if kind == "laminar" or name == "laminar" else name.strip('"')
