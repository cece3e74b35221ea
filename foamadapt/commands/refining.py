"""`refine`: one change of a case's mesh, with its fields mapped and nothing solved."""

import shutil
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np

from foamadapt.commands import lifecycle, provenance, selecting
from foamadapt.errors import InputError
from foamadapt.foam import case as cases
from foamadapt.foam import (
    dictionary,
    memory,
    meshing,
    polymesh,
    preparing,
    references,
    text,
)
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Flags
from foamadapt.mesh import forest, quality, record
from foamadapt.mesh.airfoils import elements
from foamadapt.mesh.blocks.undoing import Undoing
from foamadapt.mesh.change import Change
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.surface import Surface
from foamadapt.runs import atomic, result

_HISTORY = Path("constant/polyMesh") / record.NAME
_BYTES_PER_CELL = 1200  # of the new mesh


@dataclass(frozen=True)
class Request:
    """A cell must meet each of `field`, `set` and `box` that is given."""

    all: bool = False
    field: str | None = None
    set: str | None = None
    box: str | None = None
    coarsen: bool = False
    snap: bool = True
    geometry: str | None = None
    keep_height: tuple[str, ...] = ()
    direction: tuple[str, ...] = ()

    @property
    def narrowed(self) -> bool:
        return any(x is not None for x in (self.field, self.set, self.box))


@dataclass(frozen=True, eq=False)
class _Start:
    mesh: Mesh
    curved: bool
    geometry: Path | None
    notes: tuple[str, ...] = ()


def run(source: Path, request: Request, out: str | None) -> Path:
    """Write the changed case to `case` in a run folder, and return that folder."""
    cases.check(source)
    _check(request)
    with (
        lifecycle.opened("refine", source, out, resume=False) as job,
        preparing.prepared(source, job.folder.start, job.folder.store) as (made, files),
    ):
        folder, path = job.folder, job.folder.path
        case = cases.load(folder.start)
        sections = files.get(Path(elements.FILE)) if request.snap else None
        start = _plant(case, request, files.get(_HISTORY), sections, folder.store)
        marks = _select(case, start.mesh, request)
        if request.direction:
            change, message, notes = _refine_along(start.mesh, marks, request)
        else:
            change, message, notes = (_coarsen if request.coarsen else _refine)(start.mesh, marks)
        with atomic.folder(path / "case") as target:
            notes += _write(case, change, made, files, target)
            if not change.new.is_users:
                record.write(change.new, start.curved, start.geometry, target / _HISTORY.parent)
        notes = [*preparing.notes(folder.start), *start.notes, *notes]
        summary = {"cells": change.new.n_cells, "cycles": 0, "goals": [], "notes": notes}
        job.provenance = provenance.of("refine", source, asdict(request))
        tables: dict[str, result.Table] = {result.HISTORY: []}
        job.publish(result.Ending("done", message), (summary, tables))
        shutil.rmtree(folder.store, ignore_errors=True)
    return path


def _check(request: Request) -> None:
    normals = [isinstance(selecting.parse_direction(text), str) for text in request.direction]
    if request.direction and request.coarsen:
        raise InputError("--coarsen undoes splits in every direction. Drop --direction.")
    if request.all and request.narrowed:
        raise InputError("--all leaves nothing for --field, --set or --box to choose. Drop one.")
    if not (request.all or request.narrowed or request.coarsen or (normals and all(normals))):
        raise InputError("Say which cells to refine: --all, --field, --set or --box.")
    if request.geometry and not request.snap:
        raise InputError("--geometry is what new points snap to, so drop it or --no-snap.")
    if request.field is not None:
        selecting.parse_range(request.field)
    if request.box is not None:
        selecting.parse_box(request.box)


def _plant(
    case: Case, request: Request, history: Path | None, sections: Path | None, scratch: Path
) -> _Start:
    notes: tuple[str, ...] = ()
    if history is not None:
        try:
            return _go_on(_Start(*record.read(history, case.mesh, scratch)), request, history)
        except record.StaleError as error:
            stale = f"{history} is stale: {error}."
            if request.coarsen:
                raise InputError(f"{stale} Coarsen the case as `refine` wrote it.") from None
            notes = (f"{stale} The mesh as it stands is the new starting mesh.",)
    elif request.coarsen:
        raise InputError(
            f"There is nothing to coarsen: the case has no {_HISTORY}. Only splits that "
            "`foamadapt refine` made can be undone, and never those of the starting mesh."
        )
    geometry = Path(request.geometry) if request.geometry else sections
    surface = Surface(geometry) if geometry else None
    mesh = forest.plant(case.mesh, surface, curved=request.snap, keep_height=request.keep_height)
    return _Start(mesh, request.snap, geometry, notes)


def _go_on(start: _Start, request: Request, history: Path) -> _Start:
    """A forest keeps the choices that it was planted with."""
    kept = start.mesh.root.keep_height
    given = Path(request.geometry) if request.geometry else None
    if request.keep_height and set(request.keep_height) != set(kept):
        earlier = f"--keep-height {' '.join(kept)}" if kept else "no --keep-height"
    elif start.curved and not request.snap and not request.coarsen:
        earlier = "snapping"
    elif given and not (start.geometry and text.read(given) == text.read(start.geometry)):
        earlier = "another --geometry" if start.geometry else "no --geometry"
    elif request.snap and not start.curved and not request.coarsen:
        return _Start(start.mesh, False, None, ("Snapping stays off, as it was before.",))
    else:
        return start
    raise InputError(
        f"This mesh was refined with {earlier}. Drop the option, or delete {history} to make "
        "the mesh as it stands the starting mesh."
    )


def _select(case: Case, mesh: Mesh, request: Request) -> Flags:
    marks = np.ones(mesh.n_cells, bool)
    if request.field is not None:
        marks &= selecting.by_field(case, request.field)
    if request.set is not None:
        marks &= selecting.by_set(case, request.set)
    if request.box is not None:
        marks &= selecting.by_box(mesh, request.box)
    if not marks.any():
        low, high = (",".join(f"{x:.4g}" for x in f(case.mesh.points, 0)) for f in (np.min, np.max))
        raise InputError(f"No cell is selected. Widen the choice: the mesh spans {low}:{high}.")
    return marks


def _check_memory(cells: int) -> None:
    if cells * _BYTES_PER_CELL > memory.available():
        raise InputError(
            f"About {cells:,} cells would need {cells * _BYTES_PER_CELL / 1e9:.1f} GB, and "
            f"{memory.available() / 1e9:.1f} GB are free. Refine fewer cells."
        )


def _refine(mesh: Mesh, marks: Flags) -> tuple[Change, str, list[str]]:
    _check_memory(mesh.n_cells + (2**mesh.space.dimension - 1) * int(marks.sum()))
    refined, parent = quality.refine(mesh, marks)
    split = np.bincount(parent) > 1
    notes = []
    if whole := int((marks & ~split).sum()):
        reasons = "would fail checkMesh" + " or lose a wall's height" * bool(mesh.root.keep_height)
        notes.append(f"{whole:,} of the chosen cells stay whole, as their children {reasons}.")
    message = f"Split {split.sum():,} of {mesh.n_cells:,} cells."
    return Change(mesh, refined, parent), message, notes


def _refine_along(mesh: Mesh, marks: Flags, request: Request) -> tuple[Change, str, list[str]]:
    chosen = marks if request.all or request.narrowed else None
    wanted = np.any([selecting.by_direction(mesh, text, chosen) for text in request.direction], 0)
    directions, marks = mesh.directions, wanted.any(1)
    sheets = directions.through(wanted)
    _check_memory(int((2 ** directions.of(sheets).sum(1)).sum()))
    refined, parent = quality.split_sheets(mesh, sheets)
    split = np.bincount(parent) > 1
    reasons = "are no hexahedra or prisms, or their layer cannot be split that way"
    reasons += " without failing checkMesh" + " or losing a wall's height" * bool(
        mesh.root.keep_height
    )
    if not split.any():
        raise InputError(
            f"--direction {' '.join(request.direction)} splits no cell: those chosen {reasons}. "
            "Try another direction, or none."
        )
    notes = []
    if whole := int((marks & ~split).sum()):
        notes.append(f"{whole:,} of the chosen cells stay whole: they {reasons}.")
    if more := int((split & ~marks).sum()):
        notes.append(f"{more:,} more cells are split, as a split runs through its whole layer.")
    return Change(mesh, refined, parent), f"Split {split.sum():,} of {mesh.n_cells:,} cells.", notes


def _coarsen(mesh: Mesh, marks: Flags) -> tuple[Change, str, list[str]]:
    change: Change
    if mesh.is_regraded and marks.all():
        change = Undoing(mesh)
        message = f"Took {mesh.n_cells:,} cells back to the {change.new.n_cells:,} of the start."
    else:
        change = Change(mesh, *quality.coarsen(mesh, marks))
        message = f"Merged {mesh.n_cells:,} cells into {change.new.n_cells:,}."
    notes = ["This is the starting mesh again."] if change.new.is_users else []
    if change.new.is_regraded:
        notes.append(
            "Only splits are undone. The grading that `adapt` gave this mesh is undone only as a "
            "whole, by --coarsen with no --field, --set or --box."
        )
    return change, message, notes


def _write(
    case: Case, change: Change, source: Path, files: dict[Path, Path], target: Path
) -> list[str]:
    """Write the case, which starts at the same time as before, and return notes on it."""
    case.write_settings(target)
    # The recipe of the starting mesh would only overwrite the new one.
    for recipe in meshing.RECIPES:
        (target / "system" / recipe).unlink(missing_ok=True)
    polymesh.write(change.with_zones(case.mesh), target / _HISTORY.parent)

    # A decomposed case has each of these once for each processor.
    initial = {
        Path(*place.parts[place.parts.index("0") :]): path
        for place, path in files.items()
        if place.parts[place.parts[0].startswith("processor")] == "0"
    }
    now = next((path.parent.name for place, path in initial.items() if len(place.parts) == 2), "0")
    now = "0" if now.startswith("0.or") or float(now) == 0 else now
    dictionary.edit(target / "system" / "controlDict", {("startTime",): float(now)})
    if moved := case.reference_cells(change.follow):
        dictionary.edit(target / "system" / "fvSolution", moved)

    (target / now).mkdir()
    for name, file in case.fields.items():
        (target / now / name).write_text(file.render(change.map_values), encoding="latin-1")
    others = {p: path for p, path in initial.items() if "/".join(p.parts[1:]) not in case.fields}
    notes = []
    if lost := _copy_uniform(source, others, target, now):
        notes.append(f"Left out, as only fields on cells are mapped: {', '.join(lost)}.")
    for other in sorted(target.glob("constant/*/polyMesh")):
        notes.append(f"The mesh of region {other.parent.name} is not refined: make it again.")
    return notes


def _copy_uniform(source: Path, files: dict[Path, Path], target: Path, now: str) -> list[str]:
    """Copy the fields on points, faces or regions that fit any mesh, and name the rest."""
    fitting, lost = {}, set()
    for place, path in files.items():
        data = text.read(path)
        if "lagrangian" in place.parts:
            lost.add("lagrangian")
        elif "Field" in text.header(data).get("class", ""):
            if b"nonuniform" in data:
                lost.add("/".join(place.parts[1:]))
            else:
                fitting[place] = path
    for place, data in references.Copy(source, fitting):
        copy = target.joinpath(now, *place.parts[1:]) if place in fitting else target / place
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(data)
    return sorted(lost)
