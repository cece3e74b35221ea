"""Small cases and meshes for the tests."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
from scipy.spatial import Delaunay

from benchmarks.problems import casefiles, meshes
from foamadapt import goals
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import case as cases
from foamadapt.foam import process
from foamadapt.foam.resources import resource
from foamadapt.mesh import forest

DROP = "pressure-drop:inlet:outlet"
NU, LENGTH = 0.05, 2.0
EXACT_DROP = 12 * NU * LENGTH
CORNERS = [(0, 0), (LENGTH, 0), (LENGTH, 1), (0, 1)]
SIDES = ["walls", "outlet", "walls", "inlet"]


def rectangle(shape=(12, 8)):
    return meshes.block(CORNERS, SIDES, shape)


def triangles(shape=(12, 8)):
    """The rectangle, with its inner points shaken and joined into triangles."""
    grid = rectangle(shape)
    inner = np.setdiff1d(np.arange(len(grid.points)), np.concatenate(list(grid.patches.values())))
    points = grid.points.copy()
    points[inner] += np.random.default_rng(1).uniform(-0.25, 0.25, (len(inner), 2)) / shape[1]
    return meshes.PlaneMesh(points, Delaunay(points).simplices.tolist(), grid.patches)


def polygons(shape=(12, 8)):
    """The rectangle, with pairs of cells merged into hexagons that are laid like bricks."""
    grid = rectangle(shape)
    index = np.arange(len(grid.points)).reshape(shape[0] + 1, -1)
    cells = []
    for j in range(shape[1]):
        cuts = sorted({0, shape[0], *range(j % 2, shape[0], 2)})
        for a, b in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            cells.append([*index[a : b + 1, j].tolist(), *index[a : b + 1, j + 1][::-1].tolist()])
    points = grid.points.copy()
    i, j = np.meshgrid(np.arange(shape[0] + 1), np.arange(1, shape[1]), indexing="ij")
    points[index[i, j], 1] += 0.15 / shape[1] * (-1.0) ** (i + j)
    return meshes.PlaneMesh(points, cells, grid.patches)


def channel(folder, mesh=None, *, outlet_p="type fixedValue; value uniform 0;", **options):
    """Plane Poiseuille flow, with its inlet profile as a list of face values."""
    mesh = mesh or rectangle()
    values = [f"({6 * y * (1 - y)} 0 0)" for _, y in mesh.face_centres("inlet").tolist()]
    velocity = {
        "inlet": f"type fixedValue; value nonuniform List<vector> {meshes.foam_list(values)};",
        "outlet": "type zeroGradient;",
        "walls": "type noSlip;",
    }
    casefiles.write_case(
        folder, mesh, NU, velocity, {"outlet": outlet_p} if outlet_p else {}, **options
    )
    return folder


def tutorial(name, folder):
    return shutil.copytree(resource("cases") / name, folder)


def replace_in(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def open_case(source, scratch, surface=None):
    cases.prepare(source, scratch / "start", scratch)
    case = cases.load(scratch / "start")
    return case, forest.plant(case.mesh, surface)


def pose(source, scratch, *names):
    case, mesh = open_case(source, scratch)
    parsed = tuple(goals.parse(name, case, mesh) for name in names)
    return Problem(case, parsed, scratch / "work"), mesh


def foam(case, *arguments):
    """Run one of OpenFOAM's programs in a case, and return its output."""
    log = case.parent / f"log.{case.name}.{arguments[0]}"
    process.run(list(arguments), case, log)
    return log.read_text()


def command(*arguments, **options):
    words = [sys.executable, "-m", "foamadapt", *map(os.fspath, arguments)]
    return subprocess.run(words, capture_output=True, text=True, check=False, **options)


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def logged(case, table, column):
    """Return the last value that a forces or forceCoeffs function object wrote."""
    lines = next(case.glob(f"postProcessing/*/*/{table}.dat")).read_text().splitlines()
    header = [line for line in lines if line.startswith("#")][-1]
    header = re.sub(r"\(([fr])\)", r"_\1", header)  # such as Cd(f)
    names, values = (re.sub("[#()]", " ", line).split() for line in (header, lines[-1]))
    return float(values[names.index(column)])
