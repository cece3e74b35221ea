"""Checks `foamadapt refine` on the meshes of Debian's openfoam-examples, and times it.

    python -m benchmarks.refinement FOLDER [NAME...]
    python -m benchmarks.refinement FOLDER --speed

Each mesh is split everywhere, and also twice at random and then merged in part; both are coarsened
back. FOLDER keeps the meshed examples. The exit code is 1 if any check fails.
"""

import argparse
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import examples
from foamadapt.commands import refining
from foamadapt.commands.refining import Request
from foamadapt.errors import FoamadaptError
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, polymesh, process
from foamadapt.foam.fields import Values
from foamadapt.mesh import forest, quality
from foamadapt.mesh.geometry import measure

TOLERANCE = 1e-12
SHARE = 0.04  # of the cells, in each random refinement
ARRAYS = ("points", "offsets", "vertices", "owner", "neighbour")


def failed_checks(case: Path) -> set[str]:
    """Return the first words of each failure that `checkMesh -allTopology` reports."""
    log = case / "log.checkMesh"
    process.run(["checkMesh", "-constant", "-allTopology"], case, log)
    text = log.read_text()
    found = {" ".join(re.findall("[A-Za-z]+", line)[:3]) for line in re.findall(r"\*{3}.*", text)}
    return found if found or "Mesh OK" in text else {"a check with no name"}


def features(case: Path, poly: polymesh.PolyMesh) -> list[str]:
    """Name the kinds of cell besides hexahedra, of special patch, and of zone in a checked case."""
    log = (case / "log.checkMesh").read_text()
    shapes = re.findall(r"^ +(prisms|pyramids|tetrahedra|polyhedra): +[1-9]", log, re.MULTILINE)
    types = {p.type for p in poly.patches if p.size} - {"patch", "wall", "empty"}
    zones = {"cell": poly.cell_zones, "face": poly.face_zones, "point": poly.point_zones}
    dimension = re.findall(r"Mesh has (\d) geometric", log)[0]
    return [f"{dimension}D", *shapes, *sorted(types), *(f"{k} zones" for k in zones if zones[k])]


def load(case: Path) -> cases.Case:
    with tempfile.TemporaryDirectory() as scratch:
        cases.prepare(case, Path(scratch, "start"), Path(scratch))
        return cases.load(Path(scratch, "start"))


def integrals(case: cases.Case) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the volume and each nonuniform field's integral, each with that of its size."""
    volumes = measure(case.mesh).volumes[:, None]
    found = {"volume": (volumes.sum(0), volumes.sum(0))}
    for name, file in case.fields.items():
        for piece in file.pieces:
            if isinstance(piece, Values) and piece.patch is None:
                parts = np.ascontiguousarray((volumes * piece.data).T)
                found[name] = parts.sum(1), np.abs(parts).sum() + 1e-300
    return found


def add_tracer(case: Path, poly: polymesh.PolyMesh, random: np.random.Generator) -> None:
    """Most examples start from uniform fields, which would hide a fault."""
    values = "\n".join(map(repr, random.random(poly.n_cells).tolist()))
    (case / "0").mkdir(exist_ok=True)
    (case / "0" / "tracer").write_text(
        dictionary.header("volScalarField", "tracer")
        + f"dimensions [0 0 0 0 0 0 0];\ninternalField nonuniform List<scalar> {poly.n_cells}\n"
        + f'({values});\nboundaryField {{ ".*" {{ type zeroGradient; }} }}\n'
    )


def add_set(case: Path, marks: np.ndarray) -> None:
    cells = np.flatnonzero(marks).tolist()
    folder = case / "constant" / "polyMesh" / "sets"
    folder.mkdir(exist_ok=True)
    body = f"{len(cells)}({' '.join(map(str, cells))})"
    (folder / "chosen").write_text(dictionary.header("cellSet", "chosen") + body)


def same_mesh(one: polymesh.PolyMesh, other: polymesh.PolyMesh) -> bool:
    def zones(poly):
        faces = {name: sorted(zip(*zone, strict=True)) for name, zone in poly.face_zones.items()}
        rest = (poly.cell_zones, poly.point_zones)
        return faces, [{name: sorted(found) for name, found in kind.items()} for kind in rest]

    return (
        all(np.array_equal(getattr(one, name), getattr(other, name)) for name in ARRAYS)
        and [(p.name, p.size) for p in one.patches] == [(p.name, p.size) for p in other.patches]
        and zones(one) == zones(other)
    )


def check(source: Path, scratch: Path, seed: int = 0, snap: bool = False) -> dict:
    """Refine and coarsen a copy of a meshed case. `faults` lists what went wrong."""
    random = np.random.default_rng(seed)
    first = Path(shutil.copytree(source, scratch / "first"))
    add_tracer(first, load(first).mesh, random)
    start = load(first)
    expected, allowed = integrals(start), failed_checks(first)
    found = {"cells": start.mesh.n_cells, "drift": 0.0, "faults": []}
    found["holds"] = ", ".join(features(first, start.mesh))

    def step(name: str, case: Path, **options) -> tuple[Path, cases.Case]:
        made = refining.run(case, Request(snap=snap, **options), str(scratch / name)) / "case"
        opened = load(made)
        now = integrals(opened)
        drift = max(np.max(np.abs(now[k][0] - old) / size) for k, (old, size) in expected.items())
        found["drift"] = max(found["drift"], drift)
        faults = failed_checks(made) - allowed
        if drift > TOLERANCE and not snap:
            faults.add("integrals drift")
        if options == {"coarsen": True} and not same_mesh(opened.mesh, start.mesh):
            faults.add("not the first mesh")
        found["faults"] += [f"{name}: {fault}" for fault in sorted(faults)]
        found[name] = opened.mesh.n_cells
        return made, opened

    made, _ = step("all", first, all=True)
    note = re.search(r"([\d,]+) of the chosen", (made.parent / "result.json").read_text())
    found["whole"] = int(note[1].replace(",", "")) if note else 0
    step("all back", made, coarsen=True)
    made, opened = first, start
    for name, share in (("once", SHARE), ("twice", SHARE), ("merged", 0.9)):
        n = opened.mesh.n_cells
        add_set(made, random.permutation(n) < max(share * n, 1))
        made, opened = step(name, made, set="chosen", coarsen=name == "merged")
    step("back", made, coarsen=True)
    return found


def speed(folder: Path) -> None:
    """Time the split of 50 x 50 x 50 hexahedra, from files to files, in processor seconds."""
    case = folder / "cube"
    shutil.copytree(examples.EXAMPLES / "DNS/dnsFoam/boxTurb16/system", case / "system")
    dictionary.edit(case / "system" / "controlDict", {("writeFormat",): "binary"})
    (case / "system" / "blockMeshDict").write_text(
        dictionary.header("dictionary", "blockMeshDict")
        + "vertices ((0 0 0) (1 0 0) (1 1 0) (0 1 0) (0 0 1) (1 0 1) (1 1 1) (0 1 1));"
        "blocks (hex (0 1 2 3 4 5 6 7) (50 50 50) simpleGrading (1 1 1));"
        "edges (); boundary (); defaultPatch { name walls; type wall; }"
    )
    process.run(["blockMesh"], case, folder / "log")
    add_set(case, np.ones(50**3, bool))
    poly = load(case).mesh

    def stock(out: Path) -> None:
        copy = Path(shutil.copytree(case, out))
        process.run(["refineHexMesh", "chosen", "-overwrite"], copy, folder / "log")

    def engine(out: Path) -> None:
        polymesh.write(forest.plant(poly, curved=False).refine()[0].poly, out)

    def checked(out: Path) -> None:
        mesh = forest.plant(poly, curved=False)
        polymesh.write(quality.refine(mesh, np.ones(mesh.n_cells, bool))[0].poly, out)

    def command(out: Path) -> None:
        words = [sys.executable, "-m", "foamadapt", "refine", case, "--all", "--out", out]
        subprocess.run(words, check=True, capture_output=True)

    def clock() -> float:
        return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    best = dict.fromkeys((stock, engine, checked, command), np.inf)
    for way in 3 * list(best):
        began = clock()
        way(folder / "out")
        best[way] = min(best[way], clock() - began)
        shutil.rmtree(folder / "out")
    for way, seconds in best.items():
        print(f"{way.__name__:8} {seconds:5.2f} s  {seconds / best[stock]:.2f} x refineHexMesh")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=list(examples.RECIPES))
    parser.add_argument("--speed", action="store_true")
    parser.add_argument("--snap", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    if arguments.speed:
        with tempfile.TemporaryDirectory() as scratch:
            return speed(Path(scratch))
    print("| Mesh | Holds | Cells | `--all` | Left whole | Random | Drift | Faults |")
    print("|---" * 8 + "|")
    failed = False
    for name in arguments.names:
        try:
            with tempfile.TemporaryDirectory() as scratch:
                case = examples.make(name, arguments.folder)
                found = check(case, Path(scratch), arguments.seed, arguments.snap)
        except FoamadaptError as error:
            failed = True
            print(f"| {name} | | | | | | | {error} |", flush=True)
            continue
        failed |= bool(found["faults"])
        counts = " | ".join(f"{found[key]:,}" for key in ("cells", "all", "whole", "twice"))
        faults = "; ".join(found["faults"]) or "none"
        print(
            f"| {name} | {found['holds']} | {counts} | {found['drift']:.0e} | {faults} |",
            flush=True,
        )
    sys.exit(failed)


if __name__ == "__main__":
    main()
