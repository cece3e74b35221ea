"""Compares foamadapt with OpenFOAM itself on every installed example.

    python -m benchmarks.differential OUT [PATTERN...] [--seconds S] [--cells N] [--again VERDICT]

The mesh, the starting fields and the settings must be those that the example's own Allrun leaves in
a real shell. After a few iterations, each goal must equal the stock function object that ran inside
the solver. Verdicts are kept in OUT, so a run that is stopped goes on where it was.
"""

import argparse
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks import by_shell, stock_objects
from foamadapt import goals
from foamadapt.commands import transient
from foamadapt.errors import FoamadaptError, InputError, SolverError
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import applications, process, solvable, solver, support, text, unsteady, written
from foamadapt.foam import case as cases
from foamadapt.foam import source as sources
from foamadapt.foam.child import Child
from foamadapt.foam.install import find_openfoam
from foamadapt.goals import native_goals
from foamadapt.mesh import forest, geometry, staging
from foamadapt.runs import result

ITERATIONS = 5
GOALS = 1e-7  # of the largest number in the function object's row
# In the solver, a condition such as freestream lags by an iteration. In the kernel it does not.
CONVERGING, CONVERGED_GOALS = 1500, 1e-5
ROUNDING = 2e-5  # a decomposed case has been written with six digits, and again when it was joined
CAUSES = {
    "a solver that is not steady and has a fixed mesh": "dynamic mesh|foamadapt works on",
    "a mesh that moves": "moves its mesh|overset",
    "several regions": "multi-region",
    "adjointOptimisationFoam": "own stopping rules",
    "no field U, which the default indicator needs": "classifier needs a field U",
    "the solver's twin with a dynamic mesh needs other entries": "DyMFoam failed",
    "m4 in the script": "'m4' is neither",
    "a run in stages": "run in stages",
    "code that this OpenFOAM cannot compile": "wmake|administrator rights|dynamicCode",
    "a mesher that is not installed": "has no program",
    "it needs another case to be run first": 'gives up there|Cannot find file "points"',
    "another line of the script": "cannot be followed",
    "no script makes its mesh": "has no mesh|with no mesh",
}

Pairs = list[tuple[str, float, tuple[float, float] | None]]  # a goal, our value, and the stock one


class VerdictError(Exception):
    """Ends the comparison of an example: a verdict, and its cause."""


def is_steady(example: Path) -> bool:
    """Refuse, with no mesh made, what neither the steady commands nor `transient` take."""
    cases.check(example)

    def content(name: str) -> bytes:
        return text.read(file) if (file := text.existing(example / name)) else b""

    name = text.entry(content("system/controlDict"), "application") or ""
    simple = b"SIMPLE" in content("system/fvSolution") and b"steadyState" in content(
        "system/fvSchemes"
    )
    if (name != "rhoCentralFoam" or b"localEuler" in content("system/fvSchemes")) and (
        name in applications.KNOWN or (simple and not applications.is_transient(name))
    ):
        return True
    if not unsteady.with_dynamic_mesh(name):
        raise InputError(f"{name} cannot take a dynamic mesh")
    motion = text.entry(content("constant/dynamicMeshDict"), "dynamicFvMesh")
    if motion not in (None, "staticFvMesh", *unsteady.REFINERS):
        raise InputError(f"The case moves its mesh with {motion}")
    return False


def opened(source: Path, folder: Path) -> cases.Case:
    cases.prepare(source, folder / "start", folder)
    return cases.load(folder / "start")


def compare_starts(ours: cases.Case, theirs: cases.Case) -> str:
    """Return "exactly" or "to rounding", or raise the difference."""

    def files(case: cases.Case, *parts: str) -> dict[str, bytes]:
        paths = [x for part in parts for x in (case.folder / part).glob("**/*") if x.is_file()]
        return {str(x.relative_to(case.folder)): x.read_bytes() for x in paths}

    settings = [files(case, "system", "constant") for case in (ours, theirs)]
    for name in re.findall(r"(?m)^(?:system|constant)/\w+$", "\n".join(settings[1])):
        same = settings[0].get(name) == settings[1][name]
        if not (same or name.endswith(("Dict", "Level", "Angle", "Decomposition"))):
            raise VerdictError("different", f"{name} differs")
    if repr(ours.control) != repr(theirs.control):
        raise VerdictError("different", "system/controlDict differs")
    if files(ours, "mesh", "0") == files(theirs, "mesh", "0"):
        return "exactly"
    layouts = [
        [(p.name, p.type, p.size) for p in case.mesh.patches if p.size]
        + sorted((name, "zone", len(x)) for name, x in case.mesh.cell_zones.items())
        + [("cells", "", case.mesh.n_cells), ("points", "", len(case.mesh.points))]
        for case in (ours, theirs)
    ]
    if layouts[0] != layouts[1]:
        raise VerdictError("different", f"the meshes differ: {set(layouts[0]) ^ set(layouts[1])}")
    (places, values), (others, wanted) = sampled(ours), sampled(theirs)
    gaps, order = KDTree(places).query(others)
    if (gap := gaps.max() / np.abs(theirs.mesh.points).max()) > ROUNDING:
        raise VerdictError("different", f"cells or faces lie {gap:.1e} of the mesh's size apart")
    for name in (set(wanted) | set(values)) - {"cellDist", "cellLevel"}:
        if name not in values or name not in wanted:
            raise VerdictError("different", f"only one start has the field {name}")
        error = np.abs(values[name][order] - wanted[name]).max()
        if error > ROUNDING * np.abs(wanted[name]).max():
            raise VerdictError("different", f"the starting {name} differs by {error:.3g}")
    return "to rounding"


def sampled(case: cases.Case) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the centres of cells and of boundary faces, and each field's values there.

    A face is placed a little towards its cell, which tells the two sides of a baffle apart.
    """
    mesh, shape = case.mesh, geometry.measure(case.mesh)
    faces = mesh.boundary_faces
    arms = shape.face_centres[faces] - shape.centres[mesh.owner[faces]]
    normals = geometry.frames(shape.face_areas[faces])[:, 2]
    gaps = np.vecdot(arms, normals)
    fields = {x: written.read(case.folder / "0" / x, mesh, normals, gaps) for x in case.fields}
    return np.vstack([shape.centres, shape.face_centres[faces] - arms / 4]), fields


def solve_steady(case: cases.Case, folder: Path, iterations: int) -> Pairs:
    """Return each goal as each of our two ways gives it, with its function object's value."""
    solvable.check(case.folder)
    support.check(case)
    mesh, twins, parsed = forest.plant(case.mesh, curved=False), [], []
    for twin in stock_objects.twins(case, case.is_compressible):
        try:
            goal = goals.parse(twin.goal, case, mesh)
            native_goals.check(case, [goal])
        except InputError:
            continue
        twins.append(twin)
        parsed.append(goal)
    run = folder / "solved"
    staging.stage(case, mesh, run)
    functions = native_goals.functions(case, parsed) + stock_objects.functions(twins, "writeTime")
    solver.run(case, run, folder / "log.solver", lambda *_: None, iterations, functions=functions)
    wanted = [stock_objects.read(run, i, twin) for i, twin in enumerate(twins)]
    output = native_goals.Output(case, mesh, run)
    ways = {"from the fields": [output.value(i, goal) for i, goal in enumerate(parsed)]}
    if case.application in applications.WITH_ADJOINT:
        try:
            with Problem(case, tuple(parsed), folder).load("solved", mesh) as equations:
                ways["by the kernel"] = equations.evaluate()[1].tolist()
        except InputError:  # it has no adjoint
            pass
    return [
        (f"{twin.goal} {way}", value, stock)
        for way, values in ways.items()
        for twin, value, stock in zip(twins, values, wanted, strict=True)
    ]


def solve_transient(case: cases.Case, source: Path, folder: Path) -> Pairs:
    unsteady.solver(case)
    mesh, twins = forest.plant(case.mesh, curved=False), []
    for twin in stock_objects.twins(case, case.is_compressible or "p_rgh" in case.fields):
        try:
            goals.parse(twin.goal, case, mesh)
        except InputError:
            continue
        twins.append(twin)
    end = sources.start_time(source) + ITERATIONS * unsteady.number(case, "deltaT")
    functions = stock_objects.functions(twins, "timeStep")
    with (source / "system" / "controlDict").open("a") as control:
        control.write(f"\n#inputMode merge\nendTime {end!r};\nfunctions\n{{\n{functions}}}\n")
    options = {"goal": [x.goal for x in twins], "end_time": end, "max_level": 0}
    try:
        run = transient.run(source, options | {"out": str(folder / "run")}, None, draw=str)
    except SolverError:
        try:
            process.run([case.application], source, folder / "log.solver")
        except SolverError as error:
            raise VerdictError("no reference", str(error).partition(". Log")[0]) from None
        raise
    last = result.read(run).history.iloc[-1]
    return [
        (twin.goal, float(last[twin.goal]), stock_objects.read(run / "case", i, twin))
        for i, twin in enumerate(twins)
    ]


def compare(name: str, out: Path, most_cells: int) -> dict[str, object]:
    example, folder = Path(str(find_openfoam().examples)) / name, out / "scratch"
    steady = is_steady(example)
    ours = opened(example, folder / "ours")
    if ours.mesh.n_cells > most_cells:
        raise VerdictError("too large", f"{ours.mesh.n_cells:,} cells")
    try:
        reference = by_shell.set_up(out / "project", name)
    except by_shell.ScriptFailedError as error:
        raise VerdictError("no reference", str(error)) from None
    start = compare_starts(ours, opened(reference, folder / "theirs"))
    kind = "steady" if steady else "transient"
    found = (
        solve_steady(ours, folder, ITERATIONS)
        if steady
        else solve_transient(ours, reference, folder)
    )
    wrong = misses(found, GOALS)
    if wrong and all("by the kernel" in miss for miss in wrong):
        found, kind = solve_steady(ours, folder, CONVERGING), "steady, once converged"
        wrong = misses(found, CONVERGED_GOALS)
    count = sum(stock is not None for *_, stock in found)
    if wrong or not count:
        raise VerdictError("different", "; ".join(wrong) or "no goal was compared")
    shutil.rmtree(reference)
    return {"verdict": "equal", "cause": kind, "start": start, "goals": count}


def misses(found: Pairs, tolerance: float) -> list[str]:
    return [
        f"{goal} is {value:.10g}, not {stock[0]:.10g}"
        for goal, value, stock in found
        if stock and not abs(value - stock[0]) <= tolerance * stock[1] + 1e-12
    ]


def judge(name: str, out: Path, most_cells: int) -> dict[str, object]:
    shutil.rmtree(out / "scratch", ignore_errors=True)
    try:
        return compare(name, out, most_cells)
    except VerdictError as error:
        return {"verdict": error.args[0], "cause": error.args[1]}
    except FoamadaptError as error:
        verdict = "refused" if isinstance(error, InputError) else "failed"
        return {"verdict": verdict, "cause": str(error)}


def measure(name: str, options: argparse.Namespace) -> dict[str, object]:
    """Judge an example in a process of its own, which the time limit can end."""
    kept = options.out / "verdicts" / f"{name.replace('/', '.')}.json"
    if kept.is_file() and json.loads(kept.read_text())["verdict"] not in options.again:
        return dict(json.loads(kept.read_text()))
    kept.parent.mkdir(exist_ok=True)
    try:
        is_steady(Path(str(find_openfoam().examples)) / name)
    except InputError:
        found = judge(name, options.out, options.cells)
    else:
        words = [sys.executable, "-m", __spec__.name, options.out, name, "--one"]
        try:
            with Child([*words, f"--cells={options.cells}"], stdout=subprocess.PIPE) as child:
                answer = child.communicate(timeout=options.seconds)[0]
            found = json.loads(answer) if answer else {"verdict": "failed", "cause": "a traceback"}
        except subprocess.TimeoutExpired:
            found = {"verdict": "too large", "cause": f"over {options.seconds} s"}
        print(name, *found.values(), sep="  ", flush=True)
    kept.write_text(json.dumps(found))
    return found


def kind_of(cause: str) -> str:
    return next((kind for kind, form in CAUSES.items() if re.search(form, cause)), cause)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=lambda name: Path(name).resolve())
    parser.add_argument("patterns", nargs="*", default=[""], help="parts of the examples' paths")
    parser.add_argument("--seconds", type=int, default=120, help="for each example")
    parser.add_argument("--cells", type=int, default=60_000)
    parser.add_argument("--again", action="append", default=[], help="a verdict to forget")
    parser.add_argument("--one", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.one:
        print(json.dumps(judge(options.patterns[0], options.out, options.cells)))
        return
    if (root := find_openfoam().examples) is None:
        sys.exit("OpenFOAM's examples are not installed.")
    by_shell.install(options.out / "project")
    names = {str(x.parents[1].relative_to(root)) for x in root.glob("**/system/controlDict*")}
    names = {x for x in names if text.existing(root / x / "system" / "controlDict")}
    chosen = sorted(name for name in names if any(part in name for part in options.patterns))
    found = {name: measure(name, options) for name in chosen}
    counts = Counter(row["verdict"] for row in found.values())
    for verdict in ("equal", "refused", "too large", "no reference", "failed", "different"):
        print(f"\n{verdict}: {counts[verdict]}")
        rows = {name: row for name, row in found.items() if row["verdict"] == verdict}
        if verdict in ("equal", "refused"):
            for cause, count in Counter(kind_of(x["cause"]) for x in rows.values()).most_common():
                print(f"  {count:3d}  {cause}")
        else:
            print("".join(f"  {name}: {row['cause']}\n" for name, row in rows.items()), end="")
    equal = [row for row in found.values() if row["verdict"] == "equal"]
    exact, total = sum(x["start"] == "exactly" for x in equal), sum(x["goals"] for x in equal)
    print(f"\n{exact} starts are equal byte for byte. {total} values of goals were compared.")
    sys.exit(bool(counts["different"]))


if __name__ == "__main__":
    main()
