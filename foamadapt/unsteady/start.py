"""The copy in which the solver runs, up to its first time step."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import build, dictionary, meshing, origin, polymesh, process, steps
from foamadapt.foam import case as cases
from foamadapt.foam import source as sources
from foamadapt.foam.case import Case
from foamadapt.mesh import facets, staging
from foamadapt.mesh.forest import Mesh

_SET_FIELD = re.compile(r"\bvol\w+FieldValue\s+([^\s;]+)")
_BY_LABEL = re.compile(r"\b(?:label|cell|face|point|nearest|field|region|nbr|shape)To(?:Cell|Face)")
_SETS_FIELDS = "sets-fields"


def time_of(source: Path, prepared: Path) -> float:
    """Return the time from which the user's solver would start."""
    record = origin.read(prepared)
    return record.time if record else sources.start_time(source)


def prepare(source: Path, folder: Path, logs: Path) -> None:
    """Put the case in plain form, and find out whether setFields can draw its start again.

    If the case has no script, fields that are still uniform get what setFieldsDict asks.
    """
    shutil.rmtree(folder, ignore_errors=True)
    cases.prepare(source, folder, logs)
    recipe, record = folder / "system" / "setFieldsDict", origin.read(folder)
    assert record
    is_asked = record.programs is None or "setFields" in record.programs
    if record.time or not (recipe.is_file() and is_asked):
        return
    case, text = cases.load(folder), recipe.read_text("latin-1")
    names = [name for name in _SET_FIELD.findall(text) if name in case.fields]
    if not names:
        return
    trial, plain = logs / "set", logs / "set-plain"
    for scratch in (trial, plain):
        shutil.rmtree(scratch, ignore_errors=True)
    shutil.copytree(folder, trial, ignore=shutil.ignore_patterns("mesh"))
    polymesh.write(case.mesh, trial / "constant" / "polyMesh")
    try:
        meshing.set_fields(trial, logs)
    except SolverError as error:
        if record.programs is None:
            raise InputError(f"system/setFieldsDict cannot be applied. {error}") from None
        shutil.rmtree(trial)
        return  # it needs what only the script's own run had
    cases.prepare(trial, plain, logs)
    pairs = [(case.fields[name].cells, cases.load(plain).fields[name].cells) for name in names]
    uniform = all(old is None or not np.ptp(old, axis=0).any() for old, _ in pairs)
    if unset := uniform and record.programs is None:
        note = "The case has no Allrun and its fields are uniform, so setFields was run."
        notes = [x for x in record.notes if not x.endswith("for them: setFields.")]
        origin.write(folder, replace(record, notes=[*notes, note]))
        shutil.copytree(plain / "0", folder / "0", dirs_exist_ok=True)
    same = unset or all(
        old is new or (old is not None and new is not None and np.allclose(old, new, 1e-5, 0))
        for old, new in pairs
    )
    if same and not _BY_LABEL.search(text):
        (folder / _SETS_FIELDS).touch()
    for scratch in (trial, plain):
        shutil.rmtree(scratch)


def write(case: Case, mesh: Mesh, time: float, folder: Path) -> None:
    staging.deliver(case, mesh, case.folder / "0", folder)
    (folder / "0").rename(folder / f"{time:.10g}")
    dictionary.edit(folder / "system" / "controlDict", {("startTime",): time})


def write_surface(geometry: Path, path: Path) -> None:
    """Write the user's surface as an OBJ file that OpenFOAM is sure to read."""
    corners = facets.read(geometry).corners.reshape(-1, 3)
    path.parent.mkdir(exist_ok=True)
    with path.open("w") as file:
        np.savetxt(file, corners, "v %.17g %.17g %.17g")
        np.savetxt(file, np.arange(len(corners)).reshape(-1, 3) + 1, "f %d %d %d")


def refine(case: Case, folder: Path, logs: Path, cells: int) -> int:
    """Change the start by one level, and return its cells. setFields draws it again on them."""
    try:
        step = change_once(folder, logs / "log.refineStart", cells)
    except SolverError as error:
        cause = re.sub(r"^postProcess failed: | Log: .*", "", str(error))
        cause = cause.replace(f"{folder.resolve()}/", "")
        raise InputError(f"The start cannot be refined: {cause}") from None
    if step.split and (case.folder / _SETS_FIELDS).exists():
        meshing.set_fields(folder, logs)
    return step.cells


def change_once(folder: Path, log: Path, cells: int) -> steps.Step:
    """Apply dynamicMeshDict to the latest time, in place and with no solve."""
    recipe = folder / "system" / "refineStartDict"
    recipe.write_text(
        dictionary.header("dictionary", recipe.name)
        + f'functions {{ start {{ type refineStart; libs ("{build.dynamic_library()}"); }} }}'
    )
    lines = steps.Log(steps.Step(0, cells), lambda _: None)
    process.run(
        ["postProcess", "-latestTime", "-dict", f"system/{recipe.name}"], folder, log, lines
    )
    recipe.unlink()
    return lines.step
