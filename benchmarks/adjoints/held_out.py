"""The shipped networks against the fine adjoint, on cases that they were not trained on.

    python -m benchmarks.adjoints.held_out OUT superres [--model FOLDER]
    python -m benchmarks.adjoints.held_out OUT dual --data FOLDER
    python -m benchmarks.adjoints.held_out OUT consistency

FOLDER holds rae2822_selig.dat. Run `dual` on a quiet machine.
"""

import argparse
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import foamadapt
from benchmarks.adjoints.cases import GAUSSIAN, airfoil, cavity, known, made, pairs, tutorial
from foamadapt.analysis.estimators import overlap
from foamadapt.estimation import approximate, learned
from foamadapt.estimation.two_level import TwoLevel
from foamadapt.flow.compressible import newton
from foamadapt.flow.compressible.goals import Tangent
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import dual, dual_training, superres

UNSEEN = {
    "Reynolds number": (cavity(500, 32), GAUSSIAN),
    "goal": (tutorial("cylinder"), ["probe:Ux:0.5,0.2,0", "pressure-drop:inlet:outlet"]),
    "geometry": (tutorial("airfoil"), ["drag", "lift"]),
    "all three": (known("jeffery-hamel-tri")[0], ["probe:p:1.4,0.09,0", "wall-flux:Ux:walls"]),
    "scalar": (tutorial("heated-pipe"), ["probe:T:1.2,0.7,0"]),
    "gas": (airfoil("4412", mach=0.7, angle=1), ["drag", "lift"]),
}


def scores(
    pair: TwoLevel, adjoints: Floats, fine: Floats, change: Floats
) -> list[dict[str, float]]:
    """For each goal: the error over linear prolongation's, the overlaps, and the estimate's share.

    The error is the mean over the vector and each scalar of their root mean squares' ratios. That
    of the `detail` leaves out each parent's mean. `thesis` is the overlap of Hunter's (3.16).
    """
    scene, linear, transfer = pair.scene(), pair.prolong(pair.adjoints), pair.prolonged.transfer
    m, scalars = len(scene.basis), superres.SCALARS[scene.physics]
    groups = [list(range(m - scalars))] * (m > scalars) + [[i] for i in range(m - scalars, m)]

    def ratio(own: Floats, plain: Floats) -> float:
        one, two = (x @ scene.basis.T for x in (own, plain))
        return float(
            np.mean([np.linalg.norm(one[:, g]) / np.linalg.norm(two[:, g]) for g in groups])
        )

    def weighted(adjoint: Floats) -> Floats:
        return np.abs(np.bincount(transfer.parent, np.vecdot(adjoint, pair.prolonged.residual)))

    rows, indicators = [], (pair.indicator(adjoints), pair.indicator(fine))
    steadied = pair.steadied(adjoints)
    for i, value in enumerate(pair.values):
        errors = adjoints[i] - fine[i], linear[i] - fine[i]
        details = (x - transfer.restrict(x)[transfer.parent] for x in errors)
        rows.append(
            {
                "cells": pair.mesh.n_cells,
                "error": ratio(*errors),
                "detail": ratio(*details),
                "overlap": overlap(indicators[0][i], indicators[1][i]),
                "thesis": overlap(weighted(adjoints[i]), weighted(fine[i])),
                "estimate": (pair.corrected(adjoints)[i] - value) / change[i],
                "steadied": (steadied[i] - value) / change[i],
            }
        )
    return rows


def super_resolved(out: Path, model: str, only: str) -> None:
    rows = []
    for name, (build, goals) in UNSEEN.items():
        if only not in name or (model and name in ("scalar", "gas") and not only):
            continue
        for pair in pairs(made(out / name.replace(" ", "-"), build, goals), 3):
            network = superres.load(model, pair.scene().physics, 2)
            fine, ways = pair.fine_adjoints(), {"linear": pair.prolong(pair.adjoints)}
            ways["quadratic"] = approximate.quadratic(pair).adjoints
            ways["superres"], outside = learned.SuperResolved(network).adjoints(pair)
            for way, adjoints in ways.items():
                found = scores(pair, adjoints, fine, pair.corrected(fine) - pair.values)
                for goal, row, weak in zip(
                    goals, found, learned.weak_residuals(pair, adjoints), strict=True
                ):
                    rows.append(
                        {"held out": name, "goal": goal, "way": way, **row, "residual": weak}
                    )
            if outside:
                print(name, "is out of range:", outside)
    table = pd.DataFrame(rows)
    print(table[table.way == "superres"].to_string(float_format="{:.3g}".format))
    table["within 2"] = table.estimate.between(0.5, 2)
    table["steadied within 2"] = table.steadied.between(0.5, 2)
    columns = ["error", "detail", "overlap", "thesis", "within 2", "steadied within 2"]
    print(table.groupby(["held out", "way"], sort=False)[columns].mean().round(2).to_string())


def fastest(work: Callable[[], object], before: Callable[[], object] = lambda: None) -> float:
    seconds = []
    for _ in range(3):
        before()
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def predicted(out: Path, data: Path, model: str, max_cells: int) -> None:
    """Errors are against the last corrected value, from three meshes, of the solved run."""
    for name, build in {
        "0.76": airfoil("0012", mach=0.76, angle=1.05),
        "0.82": airfoil("0012", mach=0.82, angle=-1.65),
        "rae": airfoil(data / "rae2822_selig.dat", mach=0.729, angle=2.31),
        "three": tutorial("three-airfoils"),
    }.items():
        case, runs = made(out / name, build), []
        for way in ("primal-residual", f"network:{model}"):
            options = {"adjoint": way, "max_cells": max_cells, "fraction": 0.6, "resume": True}
            runs.append(foamadapt.adapt(case, tol=1e-12, out=out / f"{name}-{way[:7]}", **options))
            print(name, way, *(note for note in runs[-1].notes if "trusted" in note))
        truth, bar = runs[0].goals[0].corrected, runs[0].goals[0].error_bar
        print(f"{name}: the drag is {truth:.6f} ± {bar:.1g}")
        for result in runs:
            history = result.history
            print(
                *(
                    f"{n:,}: {x - truth:.2g}"
                    for n, x in zip(history.cells, history.value, strict=True)
                )
            )
        for pair in pairs(case, 4):
            network = learned.Predicted(dual.load(model, pair.problem, pair.mesh))
            adjoints, fine = network.adjoints(pair)[0], pair.fine_adjoints()
            solving = fastest(pair.fine_adjoints, lambda p=pair: p.disturbed(0 * p.start))
            guessing = fastest(lambda p=pair, n=network: n.adjoints(p))
            checking = fastest(lambda p=pair, a=adjoints: learned.weak_residuals(p, a))
            print(
                f"{pair.mesh.n_cells:,} cells: {solving / guessing:.1f} times faster,",
                f"{solving / (guessing + checking):.1f} with the check;",
                f"residual {learned.weak_residuals(pair, adjoints)[0]:.2f},",
                f"overlap {overlap(pair.indicator(adjoints)[0], pair.indicator(fine)[0]):.0%}",
                flush=True,
            )


def consistency(out: Path) -> None:
    """Wang and Hu's section 3.3. The inconsistent drag sums p, and not the wall's flux."""
    case, data = (
        made(out / "subsonic", airfoil("0012", mach=0.5)),
        {"consistent": [], "inconsistent": []},
    )
    for pair in pairs(case, 2, method="uniform"):
        ((frame, seen),), fine = learned.seen_by_dual(pair), pair.fine_adjoints()[0]
        flow, (tangent,) = pair.fine, pair.problem.tangents(pair.fine, pair.start)
        areas = flow.mesh.geometry.face_areas[flow.boundary] @ flow.axes.T
        on_states = np.zeros_like(tangent.on_states)
        on_states[:, 0] = np.vecdot(tangent.on_fluxes[:, 1:3], areas)
        other = Tangent(0, tangent.on_cells, 0 * tangent.on_fluxes, on_states)
        for name, adjoint in zip(
            data, (fine, newton.adjoint(flow, other.gradient(flow), 1e-6)), strict=True
        ):
            data[name].append(
                dual_training.rows(frame, seen, pair.prolonged.transfer.restrict(adjoint))
            )
    mesh, places = pair.mesh, frame.places(pair.mesh)
    wall = mesh.poly.owner[
        mesh.poly.faces_of([p.name for p in mesh.poly.patches if p.type == "wall"])
    ]
    wall = wall[(places[wall, 0] > 0.05) & (places[wall, 0] < 0.95)]
    twin = KDTree(places).query(places[wall] * [1, -1])[1]
    for name, parts in data.items():
        rows = np.vstack(parts)
        floors = 0.3 * np.sqrt((rows[:, -4:] ** 2).mean(0))
        network = dual_training.fit(rows, floors, 150, 0, out / f"{name}.npz")
        guess = np.asarray(network(parts[-1][:, :-4].astype(np.float32)))
        for source, found in (("data", parts[-1][:, -4:]), ("network", guess)):
            size = np.linalg.norm(found[wall])
            rough = np.column_stack([mesh.local_mean(x) - x for x in found.T])[wall]
            uneven = found[wall] - found[twin] * [1, 1, -1, 1]
            print(
                f"{name} {source}: roughness {np.linalg.norm(rough) / size:.3f},",
                f"asymmetry {np.linalg.norm(uneven) / size:.3f}",
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("what", choices=["superres", "dual", "consistency"])
    parser.add_argument("--model", default="")
    parser.add_argument("--only", default="")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--max-cells", type=int, default=10_000)
    options = parser.parse_args()
    match options.what:
        case "superres":
            super_resolved(options.out, options.model, options.only)
        case "dual":
            data = options.data or parser.error("dual needs --data")
            predicted(options.out, data, options.model, options.max_cells)
        case _:
            consistency(options.out)


if __name__ == "__main__":
    main()
