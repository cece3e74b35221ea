"""A staged case under OpenFOAM's MPI: `decompose` it, run with `case.ranks`, then `reconstruct`."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
from foamlib import FoamFile

from foamadapt.foam import dictionary, process, text
from foamadapt.foam.case import Case
from foamadapt.foam.polymesh import Floats

_CYCLIC = ("cyclic", "cyclicSlip")
_REPLACED = "coeffs hierarchicalCoeffs distributed roots regions weightField"


def decompose(case: Case, folder: Path, log: Path) -> None:
    """Share the mesh and the starting fields in `folder` among the case's ranks.

    The cuts are planes that give each rank as many cells, since some builds have no scotch. The
    case's own constraints hold. A cyclic stays on one rank, or it would lose its jump, and its
    faces would be missing from sums over the patch.
    """
    own = case.folder / "system" / "decomposeParDict"
    start = own.read_bytes() if own.is_file() else b""
    start = start if text.header(start) else dictionary.header("dictionary", own.name).encode()
    slices = " ".join(map(str, _slices(case)))
    entries = f"\n#inputMode merge\n#remove ({_REPLACED})\nnumberOfSubdomains {case.ranks.count};\n"
    entries += f"method hierarchical;\ncoeffs {{ n ({slices}); }}\n"
    if cyclics := " ".join(p.name for p in case.mesh.patches if p.type in _CYCLIC and p.size):
        entries += f"constraints {{ cyclics {{ type preservePatches; patches ({cyclics}); }} }}\n"
    (folder / "system" / own.name).write_bytes(start + entries.encode())
    process.run(["decomposePar", "-force"], folder, log)

    # In parallel, pRefCell would count the first rank's cells.
    solution = folder / "system" / "fvSolution"
    cell = dictionary.read(solution).get("SIMPLE", {}).get("pRefCell")
    if isinstance(cell, int) and (point := _point_in(cell, folder)) is not None:
        dictionary.edit(solution, {("SIMPLE", "pRefCell"): None, ("SIMPLE", "pRefPoint"): point})


def reconstruct(folder: Path, log: Path) -> None:
    """Gather the ranks' last time into a time folder of the whole case."""
    process.run(["reconstructPar", "-latestTime", "-withZero", "-noSets"], folder, log)


def discard(folder: Path) -> None:
    for part in folder.glob("processor*"):
        shutil.rmtree(part, ignore_errors=True)


def _slices(case: Case) -> list[int]:
    """Give each prime factor of the rank count to the direction that has the most cells left."""
    mesh = case.mesh
    inner = mesh.offsets[: mesh.n_internal]
    a, b, c = (mesh.points[mesh.vertices[inner + i]] for i in range(3))
    facing = np.bincount(np.abs(np.cross(b - a, c - a)).argmax(1), minlength=3)
    length = np.where(facing > 0.05 * facing.max(), np.ptp(mesh.points, axis=0), 0)
    slices, left, factor = [1, 1, 1], case.ranks.count, 2
    while left > 1:
        if left % factor:
            factor += 1
        else:
            slices[int(np.argmax(length / slices))] *= factor
            left //= factor
    return slices


def _point_in(cell: int, folder: Path) -> Floats | None:
    def read(name: str) -> Any:
        return FoamFile(folder / "constant" / "polyMesh" / name)[None]

    faces = np.concatenate([np.flatnonzero(read(side) == cell) for side in ("owner", "neighbour")])
    if not len(faces):
        return None
    offsets, vertices = read("faces")
    corners = np.concatenate([vertices[offsets[face] : offsets[face + 1]] for face in faces])
    return np.asarray(read("points")[np.unique(corners)].mean(0))
