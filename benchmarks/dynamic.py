"""Refinement inside a solver: Debian's examples, speed against the stock refiner, memory, ranks.

Seconds are the processor's.
"""

import argparse
import re
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
from foamlib import FoamFieldFile

import foamadapt
from benchmarks.shedding import foam
from foamadapt.foam import build, dictionary, process, steps, text
from foamadapt.foam.resources import resource
from foamadapt.unsteady import start

EXAMPLES = Path("/usr/share/doc/openfoam-examples/examples")
SURFACE = "criteria { water { type range; field alpha.water; min 0.001; max 0.999; } }"
OTHERS = {  # and the time at which each is stopped
    "incompressible/pimpleFoam/RAS/TJunction": 0.08,
    "incompressible/pimpleFoam/RAS/pitzDaily": 0.001,
    "incompressible/pimpleFoam/laminar/planarContraction": 0.002,
    "compressible/rhoPimpleFoam/RAS/cavity": 0.2,
    "compressible/rhoPimpleFoam/RAS/TJunctionAverage": 0.05,
    "compressible/rhoCentralFoam/shockTube": 0.0005,
    "compressible/rhoCentralFoam/obliqueShock": 0.3,
    "compressible/rhoCentralFoam/wedge15Ma5": 0.005,
    "compressible/rhoCentralFoam/LadenburgJet60psi": 3e-7,
    "compressible/sonicFoam/RAS/prism": 1e-5,
    "multiphase/interFoam/laminar/capillaryRise": 0.0005,
    "multiphase/interFoam/laminar/waves/stokesI": 0.2,
    "multiphase/interFoam/RAS/damBreak/damBreak": 0.08,
    "multiphase/interFoam/RAS/weirOverflow": 0.3,
    "multiphase/interIsoFoam/damBreak": 0.05,
    "multiphase/compressibleInterFoam/laminar/depthCharge2D": 0.002,
    "multiphase/multiphaseInterFoam/laminar/damBreak4phase": 0.05,
}


def add(path: Path, entries: str) -> None:
    path.write_text(f"{path.read_text()}\n{entries}\n")


def adaptive(case: Path, entries: str) -> None:
    (case / "constant/dynamicMeshDict").write_text(
        dictionary.header("dictionary", "dynamicMeshDict")
        + f'dynamicFvMeshLibs ("{build.dynamic_library()}");'
        + f"dynamicFvMesh adaptiveFvMesh; {entries}"
    )


def last(case: Path, name: str) -> np.ndarray:
    return np.asarray(FoamFieldFile(max(steps.times(case).items())[1] / name).internal_field)


def integral(case: Path, name: str) -> float:
    foam(case, "postProcess", "-func", "writeCellVolumes", "-latestTime")
    values = last(case, name) * last(case, "V")
    (max(steps.times(case).items())[1] / "V").unlink()
    return float(values.astype(np.longdouble).sum())


def lost_in_a_change(case: Path, name: str, scratch: Path) -> str:
    """Merge the finest cells of the last time and split the coarsest, with no solve between."""
    shutil.copytree(case, scratch)
    before = integral(scratch, name)
    adaptive(scratch, "maxLevel 1; criteria { all { type range; field Ux; min -1e9; } }")
    step = start.change_once(scratch, scratch / "log.change", 0)
    lost = abs(integral(scratch, name) / before - 1)
    return f"{step.split} splits and {step.merged} merges change the integral by {lost:.1e}"


def example(out: Path, path: str, name: str) -> None:
    began = time.perf_counter()
    result = foamadapt.transient(EXAMPLES / path, out=out / "run")
    print(
        f"{result.message} {result.cycles} changes, {time.perf_counter() - began:.0f} s,", end=" "
    )
    print(f"{result.history.cells.mean():.0f} cells on average")
    log = next(result.folder.glob("cycles/leg-*/log.*")).read_text()
    if bounds := re.findall(rf"Min\({name}\) = (\S+)\s+Max\({name}\) = (\S+)", log):
        low, high = np.array(bounds, float).T
        print(f"{name} over all steps: from {low.min():.1e} to 1 + {high.max() - 1:.1e}")
    foam(result.case, "checkMesh")
    log = (result.case / "log.checkMesh").read_text()
    print(f"checkMesh: {log.count('Mesh OK')} pass, {log.count('Failed')} fail")
    print(f"{name}: {lost_in_a_change(result.case, name, out / 'changed')}")


def dam_break(out: Path) -> None:
    example(out, "multiphase/interFoam/laminar/damBreak/damBreak", "alpha.water")


def forward_step(out: Path) -> None:
    example(out, "compressible/rhoCentralFoam/forwardStep", "rho")


def others(out: Path) -> None:
    """The first steps of more examples, unedited, with one level."""
    for path, end in OTHERS.items():
        run = out / path.replace("/", "-")
        try:
            found = foamadapt.transient(EXAMPLES / path, out=run, end_time=end, max_level=1)
            outcome = f"{len(found.history)} steps, {found.cycles} changes, {found.cells} cells"
        except foamadapt.FoamadaptError as error:
            outcome = str(error)
        print(f"{path}: {outcome}")


def obstacle(out: Path, end: float = 0.06) -> None:
    """The example as its Allrun makes it, and again with only dynamicMeshDict replaced."""
    source, stock = EXAMPLES / "multiphase/interFoam/laminar/damBreakWithObstacle", out / "stock"
    for path in (path for path in source.rglob("*") if path.is_file()):
        place = stock / str(path.relative_to(source)).removesuffix(".gz").replace("0.orig", "0")
        place.parent.mkdir(parents=True, exist_ok=True)
        place.write_bytes(text.read(path))
    for words in ("blockMesh", "topoSet", "subsetMesh -overwrite c0 -patch walls", "setFields"):
        foam(stock, *words.split())
    add(stock / "system/controlDict", f"endTime {end};")
    ours = shutil.copytree(stock, out / "ours")
    adaptive(ours, f"maxLevel 2; maxCells 200000; interval 1; bufferLayers 1; {SURFACE}")
    for case in (stock, ours):
        began = time.perf_counter()
        foam(case, "interFoam")
        spent, log = time.perf_counter() - began, (case / "log.interFoam").read_text()
        count, cells = log.count("\nTime = "), len(last(case, "alpha.water"))
        print(f"{case.name}: {spent:.1f} s, {count} steps, {cells} cells at the end")


def memory(out: Path, changes: int = 2000) -> None:
    case = shutil.copytree(resource("cases") / "dam-break", out / "case")
    recipe = case / "system/blockMeshDict"
    recipe.write_text(recipe.read_text().replace("(48 30 1)", "(16 10 1)"))
    add(case / "system/controlDict", "endTime 100; writeInterval 1;")
    foam(case, "blockMesh"), foam(case, "setFields")
    adaptive(case, SURFACE)
    count = 0
    with process.start(["interFoam"], case, out / "log", stdout=subprocess.PIPE) as child:
        for line in child.stdout:
            if line.startswith(b"adaptiveFvMesh") and b"unchanged" not in line:
                if (count := count + 1) % (changes // 8) == 0:
                    status = Path(f"/proc/{child.pid}/status").read_text()
                    resident = int(re.search(r"VmRSS:\s+(\d+)", status)[1]) / 1000
                    print(f"{count} changes, {int(line.split()[4])} cells: {resident:.1f} MB")
                if count == changes:
                    child.kill()
                    break


def same(out: Path) -> None:
    """The shedding tutorial's first moments, with all linear solvers at a tolerance of 1e-10."""
    case = shutil.copytree(resource("cases") / "shedding", out / "case")
    tight = "{ solver PCG; preconditioner DIC; tolerance 1e-10; relTol 0; }"
    solvers = "".join(f"{name} {tight}" for name in ("p", "pFinal"))
    add(
        case / "system/fvSolution",
        f'solvers {{ {solvers} "U.*" {{ tolerance 1e-10; relTol 0; }} }}',
    )
    add(case / "system/controlDict", "writeInterval 0.15;")
    options = {"max_cells": 4500, "end_time": 0.3}
    plain = foamadapt.transient(case, out=out / "plain", **options).history
    foamadapt.transient(case, out=out / "restarted", **options | {"end_time": 0.15})
    for name, more in (("restarted", {"resume": True}), ("two-ranks", {"np": 2})):
        history = foamadapt.transient(case, out=out / name, **options | more).history
        gap = np.abs(history.drag / plain.drag - 1).max()
        print(f"{name}: same cells {history.cells.equals(plain.cells)}, drag differs by {gap:.1e}")
    log = (out / "two-ranks/cycles/leg-0000/log.pimpleFoam").read_text()
    most = max(map(float, re.findall(r"imbalance (\S+)", log)))
    print(f"{log.count('Moved cells')} moves between ranks, which differ by {most:.1%} at most")


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (dam_break, forward_step, others, obstacle, memory, same)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    build.kernel(), build.dynamic_library(), build.core_library()
    for name in options.only:
        print(f"== {name}")
        (options.out / name).mkdir(parents=True)
        PARTS[name](options.out / name)


if __name__ == "__main__":
    main()
