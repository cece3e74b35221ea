"""The flows that a case has written, and their error against a once-refined run."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foamadapt.errors import InputError
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, process, solvable, solver, source, text, walls, written
from foamadapt.foam.allrun import survey
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats
from foamadapt.learn.features import Flow
from foamadapt.mesh import forest, staging
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

STEPS = 30
"""The case's time steps over which the two meshes may drift apart."""

_STILL = ("staticFvMesh", "dynamicRefineFvMesh", "adaptiveFvMesh")
_TIME = re.compile(r"\d+\.?\d*(?:e[-+]?\d+)?")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A written time as a prepared case. `step` is the time step that the solver had reached."""

    case: Case
    flow: Flow
    time: float
    step: float


def times(case: Path) -> dict[float, str]:
    """Return the names of the times that hold a velocity. The start counts only if it is alone."""
    cases.check(case)
    folders = [p for part in (*source.processors(case)[:1], case) for p in part.iterdir()]
    names = [p.name for p in folders if _TIME.fullmatch(p.name) and text.existing(p / "U")]
    found = {float(name): name for name in sorted(names, key=float)}
    return {time: name for time, name in found.items() if time > 0} or found


def read(case: Path, name: str, scratch: Path) -> Snapshot:
    """Read one time, with the mesh that it had. `scratch` is emptied first."""
    shutil.rmtree(scratch, ignore_errors=True)
    view = scratch / "view"
    _link(case.resolve(), name, view)
    try:
        cases.prepare(view, scratch / "start", scratch)
    except InputError as error:
        raise InputError(f"At time {name}: {str(error).replace(str(view), str(case))}") from None
    prepared = cases.load(scratch / "start")
    kept = walls.with_wall_function(prepared)
    mesh = forest.plant(prepared.mesh, curved=False, keep_height=kept)
    try:
        flow = flow_in(prepared.folder / "0", mesh)
    except KeyError:
        raise InputError(f"{case / name / 'U'} lacks the condition of a patch. Add it.") from None
    clocks = [text.existing(p / name / "uniform" / "time") for p in (view, view / "processor0")]
    steps = [text.entry(text.read(clock), "deltaT") for clock in clocks if clock]
    step = next((float(s) for s in steps if s and _TIME.fullmatch(s)), None)
    return Snapshot(prepared, flow, float(name), step or float(prepared.control.get("deltaT", 1)))


def flow_in(folder: Path, mesh: Mesh) -> Flow:
    """Read the velocity that a solver wrote in a time's folder."""
    faces, geometry = mesh.poly.boundary_faces, mesh.geometry
    areas = geometry.face_areas[faces]
    normals = areas / np.maximum(np.linalg.norm(areas, axis=1, keepdims=True), 1e-300)
    arms = geometry.face_centres[faces] - geometry.centres[mesh.poly.owner[faces]]
    velocity = written.read(folder / "U", mesh.poly, normals, np.vecdot(arms, normals))
    return Flow(mesh, velocity)


def with_error(snapshot: Snapshot, scratch: Path) -> tuple[Flow, Floats]:
    """Run on with the mesh and with its split twin. Return the flow, and each cell's rms error.

    A steady case runs until it converges. An unsteady one runs only `STEPS`, since over a long
    time the difference would show where errors drift to, and not where they are made.
    """
    case, mesh = snapshot.case, snapshot.flow.mesh
    _check(case)
    fine, parent = mesh.refine()
    transfer = Transfer(mesh, fine, parent)
    for name, each in (("own", mesh), ("split", fine)):
        staging.stage(case, each, scratch / name)
    known = {name: file.cells for name, file in case.fields.items() if file.cells is not None}
    for name, start in transfer.fields(known).items():
        if name != "U":  # a slope must not carry a phase fraction or a temperature out of bounds
            start = start.clip(known[name].min(0), known[name].max(0))
        written.set_cells(scratch / "split" / "0" / name, start)
    flow = flow_in(_run(snapshot, scratch / "own"), mesh)
    better = flow_in(_run(snapshot, scratch / "split"), fine).velocity[: fine.n_cells]
    difference = transfer.prolong(flow.velocity[: mesh.n_cells]) - better
    return flow, np.sqrt(transfer.restrict(np.vecdot(difference, difference)))


def _check(case: Case) -> None:
    solvable.check(case.folder)
    if case.application in solver.SCALAR_SOLVERS:
        raise InputError(
            f"--labels error measures the error of a velocity, and {case.application} solves for "
            "none. Train on the case that made the flow."
        )
    path = case.folder / "constant" / "dynamicMeshDict"
    kind = dictionary.read(path).get("dynamicFvMesh", _STILL[0]) if path.exists() else _STILL[0]
    if kind not in _STILL:
        raise InputError(
            f"--labels error cannot run on with a mesh that moves ({kind} in "
            "constant/dynamicMeshDict). Use --labels vorticity, which runs no solver."
        )


def _run(snapshot: Snapshot, folder: Path) -> Path:
    """Return the folder of the last fields."""
    case, log = snapshot.case, folder / "log"
    if (motion := folder / "constant" / "dynamicMeshDict").exists():
        still = "dynamicFvMesh staticFvMesh;\n"
        motion.write_text(dictionary.header("dictionary", motion.name) + still)
    if cases.is_steady(case.folder):
        solver.run(case, folder, log, lambda *_: None)
        return folder / "0"
    for old in folder.glob("0/*_0"):
        old.unlink()
    # Both take half steps, so that the error of time is the same in both.
    start, end = f"{snapshot.time:.12g}", snapshot.time + STEPS * snapshot.step
    (folder / "0").rename(folder / start)
    with (folder / "system" / "controlDict").open("a") as control:
        control.write(
            f"\nstartFrom startTime; startTime {start}; stopAt endTime; endTime {end!r};\n"
            f"deltaT {snapshot.step / 2!r}; adjustTimeStep no;\n"
            f"writeControl timeStep; writeInterval {2 * STEPS};\n"
        )
    process.run([case.application], folder, log)
    return max(folder.glob("[0-9]*"), key=lambda path: float(path.name))


def _link(case: Path, name: str, view: Path) -> None:
    """Make a view of a case in which `name` is the only time with fields."""
    view.mkdir(parents=True)
    scripts = survey.scripts(case)
    for path in case.iterdir():
        if path in source.processors(case):
            _link(path, name, view / path.name)
        elif float(name) and path in scripts:  # they made the start, and not this time
            continue
        elif path.name == name or not (_TIME.fullmatch(path.name) or path.name.startswith("0.or")):
            (view / path.name).symlink_to(path)
        elif (path / "polyMesh").is_dir():
            (view / path.name).mkdir()
            (view / path.name / "polyMesh").symlink_to(path / "polyMesh")
