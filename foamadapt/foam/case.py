"""The user's case, copied and put in one plain form. The original is only read."""

import gzip
import hashlib
import os
import shutil
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import build, dictionary, fields, meshing, polymesh, process

SOLVER = "simpleFoam"
_INITIAL = ("0", "0.orig", "0.org")
_SMALL_FILE = 1_000_000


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

    @property
    def application(self) -> str:
        return str(self.control.get("application", SOLVER)).strip('"')

    @property
    def dimension(self) -> int:
        """The number of directions in which cells are split. A wedge has 2."""
        sides = sum(p.size for p in self.mesh.patches if p.type in ("empty", "wedge"))
        return 3 - round(sides / (2 * self.mesh.n_cells))


def check(source: Path) -> None:
    """Refuse a folder that is no case, before anything is written."""
    if not source.is_dir():
        raise InputError(f"No case at {source}: there is no such folder.")
    if not _exists(source / "system" / "controlDict"):
        raise InputError(
            f"No case at {source}: system/controlDict is missing. "
            "Give the folder that holds 0, constant and system."
        )
    if not _has_mesh(source) and not _has_block_mesh(source):
        raise InputError(
            f"{source} has no mesh in constant/polyMesh and no system/blockMeshDict. "
            "Make the starting mesh first."
        )
    if not _time_folders(source) and not any((source / name).is_dir() for name in _INITIAL):
        raise InputError(f"{source} has no initial fields: add a folder 0 with U and p.")


def fingerprint(source: Path) -> str:
    """Return a hash of the case's folders. foamadapt's own options are left out."""
    digest = hashlib.sha256()
    for relative, path in sorted(_input_files(source).items()):
        if len(relative.parts) > 1 and relative.name != "adaptDict" and os.access(path, os.R_OK):
            with path.open("rb") as file:
                digest.update(os.fsencode(relative) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def prepare(source: Path, folder: Path, logs: Path) -> None:
    """Copy a case to `folder` in plain form, and mesh it if it has no mesh."""
    raw, plain = folder.with_suffix(".raw"), folder.with_suffix(".part")
    for scratch in (raw, plain):
        shutil.rmtree(scratch, ignore_errors=True)
    _copy_input(source, raw)
    try:
        if not _has_mesh(raw):
            meshing.make(raw, logs)
        for part in ("system", "constant"):
            shutil.copytree(raw / part, plain / part, ignore=shutil.ignore_patterns("polyMesh"))
        process.run([build.kernel(), "-prepare", f"../{plain.name}"], raw, logs / "log.prepare")
    except SolverError as error:
        cause = str(error).replace(str(raw.resolve()), str(source))
        cause = cause.removeprefix("foamadaptKernel failed: ")
        raise InputError(f"OpenFOAM cannot read {source}: {cause}") from None
    finally:
        shutil.rmtree(raw)
    plain.rename(folder)


def load(folder: Path) -> Case:
    """Open a prepared case, whatever its application and its mesh."""
    control = dictionary.read(folder / "system" / "controlDict")
    mesh = polymesh.read_prepared(folder / "mesh")
    files = {path.name: fields.read(path, mesh) for path in sorted(folder.glob("0/*"))}
    solution = _settings(folder / "system" / "fvSolution")
    return Case(folder, mesh, files, control, solution, _turbulence_model(folder))


def _settings(path: Path) -> dict[str, Any]:
    return dictionary.read(path) if path.is_file() else {}


def _turbulence_model(folder: Path) -> str | None:
    settings = _settings(folder / "constant" / "turbulenceProperties")
    kind = settings.get("simulationType", "laminar")
    model = settings.get(kind, {})
    name = str(model.get(f"{kind}Model", model.get("model", kind)))
    return None if kind == "laminar" or name == "laminar" else name


def _exists(path: Path) -> bool:
    return path.is_file() or path.with_name(path.name + ".gz").is_file()


def _has_mesh(case: Path) -> bool:
    return _exists(case / "constant" / "polyMesh" / "faces")


def _has_block_mesh(case: Path) -> bool:
    return any(_exists(case / part / "blockMeshDict") for part in ("system", "constant/polyMesh"))


def _time_folders(case: Path) -> list[Path]:
    def is_time(name: str) -> bool:
        try:
            return float(name) >= 0
        except ValueError:
            return False

    return [path for path in case.iterdir() if path.is_dir() and is_time(path.name)]


def _input_files(source: Path) -> dict[Path, Path]:
    """List what OpenFOAM may read: settings, the first and last times, and small loose files."""
    times = sorted(_time_folders(source), key=lambda path: float(path.name))
    folders = {path.name: path for path in times[:1] + times[-1:]}
    if not times:
        folders["0"] = next(source / name for name in _INITIAL if (source / name).is_dir())
    for name in ("system", "constant", "include", *_INITIAL):
        folders.setdefault(name, source / name)

    files = {Path(p.name): p for p in source.iterdir() if p.is_file()}
    files = {name: p for name, p in files.items() if p.stat().st_size < _SMALL_FILE}
    for name, folder in folders.items():
        files |= {name / p.relative_to(folder): p for p in _files_under(folder)}
    return files


def _copy_input(source: Path, target: Path) -> None:
    for relative, path in _input_files(source).items():
        copy = target / relative
        copy.parent.mkdir(parents=True, exist_ok=True)
        try:
            if path.suffix == ".gz" and not path.with_suffix("").exists():
                with gzip.open(path) as packed, copy.with_suffix("").open("wb") as unpacked:
                    shutil.copyfileobj(packed, unpacked)
            else:
                shutil.copyfile(path, copy)
        except (PermissionError, gzip.BadGzipFile, EOFError) as error:
            raise InputError(f"Cannot read {path}: {error}") from None


def _files_under(folder: Path, depth: int = 8) -> list[Path]:
    """List files, through links to folders too; `depth` ends a loop of links."""
    if depth == 0 or not folder.is_dir():
        return []
    nested = [p for child in folder.iterdir() for p in _files_under(child, depth - 1)]
    return [p for p in folder.iterdir() if p.is_file()] + nested
