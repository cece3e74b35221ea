"""The cases that these benchmarks share, and their solved flows."""

import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from math import cos, radians, sin
from pathlib import Path

import numpy as np

import foamadapt
from benchmarks.problems import PROBLEMS, casefiles, meshes
from foamadapt.commands import steady
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.foam import dictionary
from foamadapt.mesh.airfoils.extrusion import FAR_FIELD, SIDES

Build = Callable[[Path], object]

GAUSSIAN = ("integral:Ux:0.5,0.5,0,0.1", "integral:Uy:0.5,0.5,0,0.1")
"""Hunter's goal is the sum of these."""

SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def cavity(reynolds: float, cells: int) -> Build:
    """The lid's speed rises smoothly over a twentieth of its length at each end."""
    ramp = "min(min(pos().x(), 1 - pos().x())/0.05, 1.0)"
    lid = casefiles.fixed_velocity(f"sqr({ramp})*(3 - 2*{ramp})", "0")
    mesh = meshes.block(SQUARE, ["walls", "walls", "lid", "walls"], (cells, cells))
    velocity = {"lid": lid, "walls": casefiles.NO_SLIP}
    return lambda folder: casefiles.write_case(folder, mesh, 1 / reynolds, velocity, {})


def tutorial(name: str) -> Build:
    return partial(shutil.copytree, casefiles.TUTORIALS / name)


def known(name: str) -> tuple[Build, Sequence[str]]:
    problem = next(p for p in PROBLEMS if p.name == name)
    return problem.build, list(problem.truths)


def airfoil(*sections: object, **options: object) -> Build:
    return lambda folder: foamadapt.airfoil(*sections, out=folder, **options)


def section(name: str, reynolds: float, angle: float, triangles: bool = False) -> Build:
    """Incompressible flow on a mesh of `foamadapt airfoil`, with the tutorial's settings."""

    def build(folder: Path) -> None:
        options = {"far_field": 8, "coarseness": 1.6, "triangles": triangles}
        meshed = folder.with_name(f"{folder.name}-mesh")
        foamadapt.airfoil(name, reynolds=reynolds, out=meshed, **options)
        casefiles.copy_tutorial("airfoil", folder)
        shutil.move(meshed / "constant" / "polyMesh", folder / "constant")
        (folder / "system" / "blockMeshDict").unlink()
        dictionary.edit(folder / "constant" / "transportProperties", {("nu",): 1 / reynolds})
        for file in (folder / "0").iterdir():
            text = file.read_text().replace("farfield", FAR_FIELD).replace("frontAndBack", SIDES)
            stream = f"{cos(radians(angle))} {sin(radians(angle))}"
            file.write_text(text.replace("0.9975640503 0.0697564737", stream))

    return build


def obstacle(seed: int) -> Build:
    """A polygon in a channel, on triangles."""
    random = np.random.default_rng(seed)
    turns = (np.arange(n := random.integers(3, 6)) + random.uniform(0, 0.6, n)) / n
    corners = 0.7 + 0.5j + np.exp(2j * np.pi * turns) * random.uniform(0.1, 0.2, n)
    body = meshes.Loop([(z.real, z.imag) for z in corners], ["inner"] * n, 0.04)
    sides = ["walls", "outlet", "walls", "inlet"]
    channel = meshes.Loop([(0, 0), (2, 0), (2, 1), (0, 1)], sides, 0.1)
    return lambda folder: _channel(folder, meshes.triangles(channel, body), 0.006 * (1 + seed))


def duct(seed: int, triangles: bool) -> Build:
    """A bent channel, of a shape that the seed gives."""
    rise, width, nu = np.random.default_rng(seed).uniform([-0.5, 0.5, 0.005], [0.5, 1, 0.03])
    corners = [(0, 0), (2, rise), (2, rise + width), (0, 1)]
    sides = ["walls", "outlet", "walls", "inlet"]

    def build(folder: Path) -> None:
        loop = meshes.Loop(corners, sides, 0.09)
        mesh = meshes.triangles(loop) if triangles else meshes.block(corners, sides, (24, 18))
        _channel(folder, mesh, nu)

    return build


def _channel(folder: Path, mesh: meshes.PlaneMesh, nu: float) -> None:
    velocity = dict.fromkeys(mesh.patches, casefiles.NO_SLIP)
    velocity["inlet"] = casefiles.fixed_velocity("4*pos().y()*(1 - pos().y())", "0")
    velocity["outlet"] = casefiles.ZERO_GRADIENT
    casefiles.write_case(folder, mesh, nu, velocity, {"outlet": casefiles.fixed_pressure("0.0")})


def made(folder: Path, build: Build, goals: Sequence[str] = ()) -> Path:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        build(folder)
        if goals:
            path = folder / "system" / "adaptDict"
            text = re.sub(r"(?m)^goals? .*\n", "", path.read_text()) if path.exists() else ""
            path.write_text(text + "goals (" + " ".join(f'"{goal}"' for goal in goals) + ");\n")
    return folder


def pairs(case: Path, cycles: int, **options: object) -> Iterator[TwoLevel]:
    """Adapt a case with the coarse adjoint, and yield the flow on each mesh."""
    out = case.with_name(f"{case.name}-run")
    usual = {"adjoint": "coarse", "solver": "newton", "method": "refine"}
    options = usual | {"max_cycles": cycles, **options}
    if not (out / "report.html").exists():
        foamadapt.adapt(case, tol=1e-12, out=out, resume=True, **options)
    for analysis, mesh, fields in steady.revisit(out, case.with_name(f"{case.name}-scratch")):
        with analysis.backend.reopen(mesh, fields) as pair:
            yield pair
