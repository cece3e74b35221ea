"""The unsteady flows that the shipped classifiers learn from, each turbulent and laminar."""

import re
import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from foamadapt.foam import dictionary, process

from . import meshes, solids
from .casefiles import NO_SLIP, ZERO_GRADIENT, Start, copy_tutorial, fixed_velocity, write_field

SNAPSHOTS = 20
_SETTINGS = "turbulent-step"
_LAMINAR = 400
_TURBULENT = 5000
_OUTFLOW = "type inletOutlet; inletValue uniform (0 0 0); value uniform (0 0 0);"


def _fixed(value: object) -> str:
    return f"type fixedValue; value uniform {value};"


def _set(folder: Path, nu: float, laminar: bool, end: float | None = None) -> None:
    dictionary.edit(folder / "constant" / "transportProperties", {("nu",): nu})
    if laminar:
        changes = {("simulationType",): "laminar"}
        dictionary.edit(folder / "constant" / "turbulenceProperties", changes)
        for name in ("nut", "nuTilda"):
            (folder / "0" / name).unlink()
    if end:
        times = {("endTime",): end, ("writeInterval",): end / SNAPSHOTS, ("deltaT",): 1e-3}
        dictionary.edit(folder / "system" / "controlDict", times)


def _write(
    folder: Path, mesh: Start, reynolds: float, end: float, velocity: dict[str, str]
) -> None:
    """Write a case of unit size and speed. The "walls" hold still unless `velocity` names them."""
    copy_tutorial(_SETTINGS, folder, mesh)
    velocity = {"walls": NO_SLIP, **velocity}
    nu, others = 1 / reynolds, dict.fromkeys(velocity, ZERO_GRADIENT)
    write_field(folder, mesh, "U", "0 1 -1 0", "uniform (0 0 0)", velocity)
    write_field(folder, mesh, "p", "0 2 -2 0", "uniform 0", {**others, "outlet": _fixed(0)})
    conditions = {**others, "inlet": _fixed(3 * nu), "walls": _fixed(0)}
    write_field(folder, mesh, "nuTilda", "0 2 -1 0", f"uniform {3 * nu}", conditions)
    conditions = dict.fromkeys(velocity, "type calculated; value uniform 0;")
    conditions["walls"] = "type nutUSpaldingWallFunction; value uniform 0;"
    write_field(folder, mesh, "nut", "0 2 -1 0", "uniform 0", conditions)
    _set(folder, nu, reynolds < _TURBULENT, end)


def step(folder: Path, reynolds: float = 20_000) -> None:
    copy_tutorial(_SETTINGS, folder)
    _set(folder, 15 * 0.02 / reynolds, reynolds < _TURBULENT)


def fine_step(folder: Path) -> None:
    step(folder)
    recipe = folder / "system" / "blockMeshDict"
    doubled = re.sub(r"\((\d+) (\d+) 1\) simple", _double, recipe.read_text())
    recipe.write_text(doubled)


def _double(cells: re.Match[str]) -> str:
    return f"({2 * int(cells[1])} {2 * int(cells[2])} 1) simple"


def airfoil(folder: Path, reynolds: float = 100_000) -> None:
    """A Joukowski section of unit chord, 13% thick with a rounded tail, at 20 degrees."""
    ring = meshes.annulus(1, 30, (36, 56))
    circle = -0.07 + 1.2 * (ring.points @ [1, 1j])
    plane = (circle + 1 / circle) / 4.07 * np.exp(-1j * np.radians(20))
    points = np.column_stack([plane.real, plane.imag])
    behind = {edge: points[list(edge), 0].mean() > 2 for edge in ring.patches["outer"]}
    patches = {
        "inlet": [edge for edge in behind if not behind[edge]],
        "outlet": [edge for edge in behind if behind[edge]],
        "walls": ring.patches["inner"],
    }
    velocity = {"inlet": _fixed("(1 0 0)"), "outlet": ZERO_GRADIENT}
    _write(folder, meshes.PlaneMesh(points, ring.cells, patches), reynolds, 6, velocity)


def junction(folder: Path, reynolds: float = 20_000, triangles: bool = False) -> None:
    """A channel of unit width that ends on the side of another."""
    if triangles:
        corners = [(-3, -0.5), (0, -0.5), (0, -5), (1, -5), (1, 5), (0, 5), (0, 0.5), (-3, 0.5)]
        sides = ["walls", "walls", "outlet", "walls", "outlet", "walls", "walls", "inlet"]
        mesh = meshes.triangles(meshes.Loop(corners, sides, 0.13))
    else:
        mesh = _square_junction(11)
    _write(folder, mesh, reynolds, 12, {"inlet": _fixed("(1 0 0)"), "outlet": _OUTFLOW})
    if triangles:
        limited = {("gradSchemes", "default"): ("cellLimited", "Gauss", "linear", 1)}
        dictionary.edit(folder / "system" / "fvSchemes", limited)


def _square_junction(across: int) -> meshes.PlaneMesh:
    box = [(-3, -5.5), (1, -5.5), (1, 5.5), (-3, 5.5)]
    grid = meshes.block(box, ["walls"] * 4, (4 * across, 11 * across))
    x, y = grid.points[grid.cells].mean(1).T
    used, cells = np.unique(np.array(grid.cells)[(x > 0) | (abs(y) < 0.5)], return_inverse=True)
    points, cells = grid.points[used], cells.reshape(-1, 4).tolist()
    edges = {(cell[i - 1], cell[i]) for cell in cells for i in range(4)}
    patches: dict[str, list[meshes.Edge]] = {"inlet": [], "outlet": [], "walls": []}
    for edge in sorted(e for e in edges if e[::-1] not in edges):
        x, y = points[list(edge)].mean(0)
        patches["inlet" if x < -2.999 else "outlet" if abs(y) > 5.499 else "walls"].append(edge)
    return meshes.PlaneMesh(points, cells, patches)


def jet(folder: Path) -> None:
    """In 3D, a round jet that rises from a wall into a stream."""
    sides = ["inlet", "outlet", "walls", "sides", "sides", "sides"]
    corners = solids.box((-2, 0, -1.4), (5, 3, 1.4))
    velocity = {
        "inlet": _fixed("(1 0 0)"),
        "outlet": _OUTFLOW,
        "walls": fixed_velocity("0", "2 * exp(-4 * (sqr(pos().x()) + sqr(pos().z())))"),
        "sides": "type slip;",
    }
    _write(folder, solids.Block(corners, sides, (26, 12, 11), (1, 3, 1)), 500, 8, velocity)


CASES: dict[str, Callable[[Path], None]] = {
    "step": step,
    "airfoil": airfoil,
    "junction": junction,
    "laminar-step": partial(step, reynolds=_LAMINAR),
    "laminar-airfoil": partial(airfoil, reynolds=_LAMINAR),
    "laminar-junction": partial(junction, reynolds=_LAMINAR / 2, triangles=True),
    "jet": jet,
    "fine-step": fine_step,
    "cascade": partial(copy_tutorial, "cascade"),
}
TAUGHT = tuple(CASES)[:7]
"""The cascade is only ever scored."""


def write(name: str, folder: Path) -> None:
    CASES[name](folder)
    if (folder / "system" / "blockMeshDict").exists():
        process.run(["blockMesh"], folder, folder / "log.blockMesh")


def solve(name: str, folder: Path) -> Path:
    """Write and run a case on its starting mesh, unless that has been done."""
    if not (folder / "done").exists():
        shutil.rmtree(folder, ignore_errors=True)
        write(name, folder)
        process.run(["pimpleFoam"], folder, folder / "log.pimpleFoam")
        (folder / "done").touch()
    return folder
