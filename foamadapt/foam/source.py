"""Which of the files in a user's folder make up the case: its mesh, its start and its settings."""

import re
from collections.abc import Iterable
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import text

_INITIAL = ("0", "0.orig", "0.org")
_SPARE_MESH = "polyMesh.orig"
_MESHES = ("polyMesh", _SPARE_MESH)
_SMALL_FILE = 1_000_000
_TIME = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")
_BACKUP = re.compile(
    r"^[.#]|[~#\s]|[._-](?:bak|backup|bkp|old|orig|org|save|sav|swp|swo|tmp|copy|rej)\d*$", re.I
)


def check(source: Path) -> None:
    """Refuse a folder that is no case, before anything is written."""
    if not source.is_dir():
        raise InputError(f"No case at {source}: there is no such folder.")
    if not text.existing(source / "system" / "controlDict"):
        raise InputError(
            f"No case at {source}: system/controlDict is missing. "
            "Give the folder that holds 0, constant and system."
        )
    parts = [source, *processors(source)[:1]]
    meshed = any(has_mesh(part) for part in parts)
    regions = not meshed and any(source.glob("constant/*/polyMesh"))
    if regions or text.existing(source / "constant" / "regionProperties"):
        raise InputError(
            f"{source} is a multi-region case, which is not supported. "
            "Make a case of the one region that matters."
        )
    if not meshed and not any(re.match("(?i)all|run|.*mesh", x.name) for x in source.iterdir()):
        check_recipe(source, source)


def check_recipe(case: Path, shown: Path) -> None:
    recipes = ("system/blockMeshDict", "constant/polyMesh/blockMeshDict", "system/airfoilDict")
    if not any(text.existing(case / recipe) for recipe in recipes):
        raise InputError(
            f"{shown} has no mesh in constant/polyMesh and no system/blockMeshDict. "
            "Make the starting mesh first."
        )


def is_meshed(case: Path) -> bool:
    """Tell whether a solver would find a mesh, whole or decomposed."""
    parts = [case, *processors(case)[:1]]
    return any(text.existing(part / "constant" / "polyMesh" / "faces") for part in parts)


def has_results(case: Path) -> bool:
    return len(set(_all_times(case))) > 1


def start_time(case: Path) -> float:
    return _start(case, _all_times(case))


def has_mesh(case: Path) -> bool:
    return any(text.existing(case / "constant" / name / "faces") for name in _MESHES)


def processors(case: Path) -> list[Path]:
    return sorted(p for p in case.glob("processor*") if re.fullmatch(r"processors?[\d_-]*", p.name))


def is_backup(name: str) -> bool:
    return _BACKUP.search(name) is not None


def files(source: Path, decomposed: bool = False, split_mesh: bool = False) -> dict[Path, Path]:
    """Return the original of each file in a copy that starts at time 0, with its mesh in constant.

    The copy has processor folders only if they hold a mesh or a start that the whole case lacks,
    or if the case is known to be set up `decomposed`. With `split_mesh` theirs is its only mesh.
    """
    parts, start = processors(source), start_time(source)
    if parts and has_mesh(parts[0]):
        addressing = parts[0] / "constant" / "polyMesh" / "faceProcAddressing"
        own_mesh = not has_mesh(source) or not text.existing(addressing)
        solved_there = start in _times(parts[0]) and start not in _times(source)
        parts = parts if own_mesh or solved_there or decomposed else []
    else:
        parts = []
    found = under(source / "system", Path("system")) | _state(source, start, Path())
    if parts and split_mesh:
        found = {place: x for place, x in found.items() if place.parent.name != "polyMesh"}
    for part in parts:
        found |= _state(part, start, Path(part.name))
    return {place: path for place, path in found.items() if not is_backup(place.name)}


def loose_files(source: Path) -> dict[Path, Path]:
    """Return what an include might name in a way that only OpenFOAM can work out."""
    found = {Path(p.name): p for p in source.iterdir() if p.is_file()}
    for name in ("include", *_INITIAL[1:]):
        found |= under(source / name, Path(name))
    return {place: path for place, path in found.items() if path.stat().st_size < _SMALL_FILE}


def starts_from_template(source: Path, found: dict[Path, Path]) -> bool:
    """Tell whether the fields are those that a case's script copies before it sets them up."""
    origins = [path for place, path in found.items() if place.parent == Path("0")]
    return any(re.search(r"\.ori?g\b", str(path.relative_to(source))) for path in origins)


def _all_times(case: Path) -> list[float]:
    return [time for part in (case, *processors(case)[:1]) for time in _times(part)]


def _times(case: Path) -> dict[float, Path]:
    folders = [case / name for name in reversed(_INITIAL)]
    named = sorted((p for p in case.iterdir() if _TIME.fullmatch(p.name)), reverse=True)
    times = [(0.0, p) for p in folders] + [(float(p.name), p) for p in named]
    return {time: path for time, path in times if path.is_dir() and _has_fields(path)}


def _has_fields(folder: Path) -> bool:
    by_products = ("cellLevel", "pointLevel", "nSurfaceLayers", "thickness", "meshPhi", "cellDist")
    return any(p.is_file() and not p.name.startswith((".", *by_products)) for p in folder.iterdir())


def _start(source: Path, times: Iterable[float]) -> float:
    """Return the time at which the solver would start, or the first if there is no such time."""
    known = sorted(times) or [0.0]
    control = text.read(text.existing(source / "system" / "controlDict") or source)
    rule, named = text.entry(control, "startFrom"), text.entry(control, "startTime") or ""
    if rule == "latestTime":
        return known[-1]
    if rule != "firstTime" and _TIME.fullmatch(named) and float(named) in known:
        return float(named)
    return known[0]


def _state(case: Path, start: float, place: Path) -> dict[Path, Path]:
    found = under(case / "constant", place / "constant")
    found = {own: path for own, path in found.items() if _SPARE_MESH not in own.parts}
    if place / "constant" / "polyMesh" / "faces" not in found:
        found |= under(case / "constant" / _SPARE_MESH, place / "constant" / "polyMesh")
    meshes = [p for p in case.glob("*/polyMesh") if _TIME.fullmatch(p.parent.name)]
    for mesh in sorted(meshes, key=lambda path: float(path.parent.name)):
        if float(mesh.parent.name) <= start:
            found |= under(mesh, place / "constant" / "polyMesh")
    times = _times(case)
    if folder := times.get(start) or times.get(0.0):
        fields = under(folder, Path())
        templates = {
            p.with_suffix(""): f for p, f in fields.items() if p.suffix in (".orig", ".org")
        }
        for name, path in (templates | fields).items():
            if name.parts[0] not in ("polyMesh", "uniform"):
                found[place / "0" / name] = path
    return found


def under(folder: Path, place: Path, depth: int = 8) -> dict[Path, Path]:
    """List files, through links to folders too; `depth` ends a loop of links."""
    found: dict[Path, Path] = {}
    if depth and folder.is_dir():
        for path in sorted(folder.iterdir(), reverse=True):  # a file wins over its gzipped form
            if path.is_file():
                found[place / path.name.removesuffix(".gz")] = path
            elif not folder.resolve().is_relative_to(path.resolve()):
                found |= under(path, place / path.name, depth - 1)
    return found
