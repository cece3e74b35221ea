"""The refinement that suits a case, as the entries of its dynamicMeshDict."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import unsteady, walls
from foamadapt.foam.case import Case
from foamadapt.foam.entries import scan
from foamadapt.goals.monitors import Monitor
from foamadapt.learn import classifier
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.settings import Settings

REQUESTS = "constant/wantedLevels"
WEIGHTS = "constant/classifierWeights"
SURFACE = "constant/triSurface/trueBoundary.obj"

_LEVELS = 2
_MOST_LEVELS = 12
_HAS_SHOCKS = re.compile(r"(?i)central|sonic")
_KINDS = {"interpolation": "interpolation", "field": "value"}
_CURVED = 1e-6  # a face's sag over its size
_SHOCK = 0.01  # the least jump between two cells, over the range of the field
_SMOOTHING = 4
_SMOOTH_PACE = {"interval": 15, "bufferLayers": 1, "hysteresis": 0.5}


@dataclass(frozen=True)
class Plan:
    """`shown` is the field that the animation draws. `basis` says in words what is refined."""

    entries: dict[str, Any]
    shown: str
    basis: str
    surface: Path | None
    weights: Path | None
    # Not if that takes a field that only the solver makes, or loses sets that decomposePar needs.
    refines_start: bool

    @property
    def levels(self) -> int:
        return int(self.entries["maxLevel"])


def make(
    case: Case, mesh: Mesh, settings: Settings, monitors: Sequence[Monitor], has_requests: bool
) -> Plan:
    """The options win over the case's own dynamicMeshDict, and that over the defaults."""
    own = _own_entries(unsteady.mesh_settings(case))
    levels = settings.max_level if "max_level" in settings.stated else own.get("maxLevel", _LEVELS)
    if not isinstance(levels, int) or not 0 <= levels <= _MOST_LEVELS:
        raise InputError(
            f"--max-level {levels}: each level halves the time step. Give {_MOST_LEVELS} at most."
        )
    phases, shocks = unsteady.phases(case), bool(_HAS_SHOCKS.search(case.application))
    kind, _, name = (settings.indicator or "").partition(":")
    criteria: dict[str, Any] = {}
    basis, weights = "", None
    if kind and kind != "classifier":
        criteria, basis = _of_fields(kind, name, case), f"--indicator {settings.indicator}"
    elif kind or not (has_requests or "criteria" in own or phases or shocks):
        if "U" not in case.fields:
            raise InputError(
                "The classifier needs a field U. Give --indicator interpolation:FIELD."
            )
        model = classifier.load(name)
        criteria["flow"] = {"type": "classifier", "model": f'"<case>/{WEIGHTS}"', "threshold": 0}
        criteria["flow"]["smoothing"] = _SMOOTHING
        basis, weights = str(model), model.weights
    elif has_requests:
        pass
    elif "criteria" in own:
        criteria, basis = own["criteria"], "the criteria in the case's dynamicMeshDict"
    elif phases:
        criteria = {x: {"type": "range", "field": x, "min": 0.01, "max": 0.99} for x in phases}
        basis = f"the free surface of {', '.join(phases)}"
    else:
        criteria = {x: {"type": "jump", "field": x, "threshold": _SHOCK} for x in ("p", "T")}
        basis = "the jumps of p and T"
    if has_requests:
        criteria["python"] = {"type": "written", "file": f'"{REQUESTS}"'}
        basis = " and ".join(filter(None, [basis, "the levels that Python asks for"]))

    entries: dict[str, Any] = {"dynamicFvMesh": "adaptiveFvMesh"}
    entries |= _pace(case, sharp=bool(phases) or shocks)
    entries["maxCells"] = mesh.n_cells << min(mesh.space.dimension, 2)
    if phases or has_requests:  # these ask for no more than they need
        entries["maxCells"] = max(entries["maxCells"], settings.most_cells(mesh.space.dimension, 0))
    if kept := walls.with_wall_function(case):
        entries["keepHeight"] = kept
    if curved := _curved_patches(mesh):
        entries["snap"] = {"patches": curved}
    # A face that changes there alters the flow rate or the domain, which jolts the pressure.
    if not (phases or shocks) and (jolting := [*curved, *unsteady.profile_patches(case)]):
        entries["keepFine"] = list(dict.fromkeys(jolting))
    if monitors and all(monitor.body for monitor in monitors):
        entries["focus"] = _box(mesh, {i for monitor in monitors for i in monitor.body})
    entries |= own | {"maxLevel": levels, "criteria": criteria}
    if settings.max_cells:
        entries["maxCells"] = settings.max_cells
    if settings.keep_height:
        entries["keepHeight"] = [name for name in settings.keep_height if name != "none"]
    surface = Path(settings.geometry) if settings.geometry and curved else None
    if surface and surface.suffix == ".json":  # an airfoil's points are close enough for a spline
        surface = None
    if surface:
        entries["snap"] = {"patches": curved, "surface": f'"{SURFACE}"'}
    if isinstance(entries["maxCells"], int) and entries["maxCells"] < mesh.n_cells:
        raise InputError(
            f"--max-cells {entries['maxCells']}: the starting mesh has {mesh.n_cells:,} cells, "
            "and is never coarsened. Give more."
        )
    shown = phases[0] if phases else "p" if shocks or "U" not in case.fields else "U"
    named = {str(x.get("field")) for x in criteria.values() if isinstance(x, dict) and "field" in x}
    stored = all(name in case.fields or name[:-1] == "U" for name in named)
    return Plan(entries, shown, basis, surface, weights, stored and not _decomposes_by_sets(case))


def _decomposes_by_sets(case: Case) -> bool:
    path = case.folder / "system" / "decomposeParDict"
    if case.ranks.count == 1 or not path.is_file():
        return False
    given = scan(case.folder, "system/decomposeParDict")
    return any("singleProcessorFaceSets" in (keys[-1], x.text) for keys, x in given.items())


def _own_entries(given: dict[str, Any]) -> dict[str, Any]:
    if given.get("dynamicFvMesh") != "dynamicRefineFvMesh":
        return {key: value for key, value in given.items() if key != "dynamicFvMeshLibs"}
    names = {"maxRefinement": "maxLevel", "maxCells": "maxCells", "refineInterval": "interval"}
    entries = {ours: given[theirs] for theirs, ours in names.items() if theirs in given}
    names = {"field": "field", "lowerRefineLevel": "min", "upperRefineLevel": "max"}
    if names.keys() <= given.keys():
        limits = {ours: given[theirs] for theirs, ours in names.items()}
        entries["criteria"] = {"range": {"type": "range", **limits}}
    return entries


def _pace(case: Case, sharp: bool) -> dict[str, float]:
    """Between two changes, a front must not outrun the fine cells round it."""
    if not sharp:
        return _SMOOTH_PACE
    courant = 1.0
    if unsteady.adjusts_step(case):
        courant = unsteady.number(case, "maxCo", 1)
        courant = min(courant, unsteady.number(case, "maxAlphaCo", courant))
    return {"interval": max(int(2 / courant), 1), "bufferLayers": 2}


def _of_fields(kind: str, names: str, case: Case) -> dict[str, Any]:
    if kind not in _KINDS:
        raise InputError(
            f"--indicator {kind} is for steady cases. Use classifier, interpolation:FIELD "
            "or field:FIELD, or leave the option out."
        )
    known = [*case.fields, *(["Ux", "Uy", "Uz"] * ("U" in case.fields))]
    known += ["p"] * ("p_rgh" in known)
    known += ["rho"] * (case.folder / "constant" / "thermophysicalProperties").is_file()
    for name in names.split(","):
        if name not in known:
            raise InputError(
                f"--indicator {kind}:{names}: the case has no field '{name}'."
                + did_you_mean(name, known)
            )
    return {name: {"type": _KINDS[kind], "field": name} for name in names.split(",")}


def _box(mesh: Mesh, patches: set[int]) -> tuple[list[float], ...]:
    """Return the lowest and the highest corner of the box round some patches."""
    poly = mesh.poly
    spans = [(poly.patches[i].start, poly.patches[i].size) for i in patches]
    labels = [poly.vertices[poly.offsets[f] : poly.offsets[f + size]] for f, size in spans]
    points = poly.points[np.concatenate(labels)]
    return points.min(0).tolist(), points.max(0).tolist()


def _curved_patches(mesh: Mesh) -> list[str]:
    shape = mesh.root.shape
    if shape is None:
        return []
    sizes = np.sqrt(np.linalg.norm(mesh.geometry.face_areas[shape.faces], axis=1))
    faces = shape.faces[shape.sag > _CURVED * sizes]
    return [
        patch.name
        for patch in mesh.poly.patches
        if patch.type in ("wall", "patch", "mappedWall")
        and ((faces >= patch.start) & (faces < patch.start + patch.size)).any()
    ]
