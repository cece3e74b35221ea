"""The user's case, copied and put in one plain form. The original is only read."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foamadapt.foam import applications, dictionary, entries, fields, polymesh, process
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.preparing import fingerprint, prepare
from foamadapt.foam.source import check

__all__ = ["Case", "check", "fingerprint", "is_steady", "load", "prepare", "time_schemes"]

_USUAL_SOLVER = "simpleFoam"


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

    @property
    def application(self) -> str:
        return self.stand_in or _named(self.control) or _USUAL_SOLVER

    @property
    def is_compressible(self) -> bool:
        return (self.folder / "constant" / "thermophysicalProperties").is_file()

    @property
    def dimension(self) -> int:
        """The number of directions in which cells are split. A wedge has 2."""
        sides = sum(p.size for p in self.mesh.patches if p.type in ("empty", "wedge"))
        return 3 - round(sides / (2 * self.mesh.n_cells))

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
    return Case(folder, mesh, files, control, solution, model, stand_in=stand_in)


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


def _turbulence_model(folder: Path) -> str | None:
    settings = _settings(folder / "constant" / "turbulenceProperties")
    kind = settings.get("simulationType", "laminar")
    model = settings.get(kind, {})
    name = str(model.get(f"{kind}Model", model.get("model", kind)))
    return None if kind == "laminar" or name == "laminar" else name
