"""Does the default classifier refine the cascade better than a threshold on one feature?

    python -m benchmarks.cascade OUT

The feature and its threshold are picked on the step, the airfoil and the junction. All runs refine
inside pimpleFoam, by two levels at most, with a change in every tenth time step. The error is
the rms of the velocity's difference to a uniformly refined run, over the volume and the written
times. Runs that OUT already holds are not repeated, so empty it when a model changes.
"""

import argparse
import json
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.problems import training
from foamadapt.foam import build, dictionary, process
from foamadapt.foam.polymesh import Floats
from foamadapt.learn import classifier, snapshots
from foamadapt.learn.features import Flow

THRESHOLDS = {  # each is lowered until it takes more cells than are allowed
    "gradient": (0.1, 0.05, 0.02, 0.01),
    "vorticity": (0.1, 0.05, 0.02, 0.01),
    "Q": (1, 0.1, 0.01),
    "Delta": (0.75, 0.25, 0.05),
}
ALLOWED = 4  # times the starting cells, as `foamadapt transient` allows
LEVELS = 2
WRITES = 4
CURVED = {"cascade": "blade", "airfoil": "walls", "laminar-airfoil": "walls"}
SHARES = {"step": 0.6, "junction": 0.6, "airfoil": 0.4}  # of a training case's time

_CANDIDATES = 24
_EVERYWHERE = "criteria { all { type range; field p; min -1e30; max 1e30; } }"


def feature(name: str, threshold: float) -> str:
    return f"type feature; name {name}; threshold {threshold};"


def model(name: str) -> str:
    return f'type classifier; model "{classifier.load(name).weights}"; threshold 0;'


def adaptive(criterion: str, cells: int | None = None) -> str:
    budget = f"maxCells {cells};" if cells else ""
    return f"maxLevel {LEVELS}; interval 10; {budget} criteria {{ only {{ {criterion} }} }}"


def uniform(level: int) -> str:
    return f"maxLevel {level}; {_EVERYWHERE}"


def solve(name: str, entries: str, case: Path) -> list[Flow]:
    """Run a case with these entries in its dynamicMeshDict. Return the flows that it wrote."""
    if not (case / "done").exists():
        shutil.rmtree(case, ignore_errors=True)
        training.write(name, case)
        control = case / "system" / "controlDict"
        end = dictionary.read(control)["endTime"] * SHARES.get(name.removeprefix("laminar-"), 1)
        dictionary.edit(control, {("endTime",): end, ("writeInterval",): end / WRITES})
        if entries.endswith(_EVERYWHERE):  # it is done after the first few steps
            entries += f" endTime {end / 50};"
        (case / "constant" / "dynamicMeshDict").write_text(
            dictionary.header("dictionary", "dynamicMeshDict")
            + f'dynamicFvMeshLibs ("{build.dynamic_library()}"); dynamicFvMesh adaptiveFvMesh;\n'
            + (f"snap {{ patches ({CURVED[name]}); }}\n" if name in CURVED else "")
            + entries
        )
        process.run(["pimpleFoam"], case, case / "log")
        (case / "done").touch()
    times = snapshots.times(case).values()
    return [snapshots.read(case, time, case.parent / "scratch").flow for time in times]


def sample(flow: Flow, points: Floats) -> Floats:
    """Return the velocity at points, each reconstructed linearly in the cell that holds it."""
    poly, geometry = flow.mesh.poly, flow.mesh.geometry
    normals = geometry.face_areas / np.linalg.norm(geometry.face_areas, axis=1, keepdims=True)
    planes = np.column_stack([normals, -np.vecdot(normals, geometry.face_centres)])
    sides = [[] for _ in range(poly.n_cells)]
    for cells, sign in ((poly.owner, 1), (poly.neighbour, -1)):
        for cell, plane in zip(cells, sign * planes, strict=False):
            sides[cell].append(plane)
    most = max(map(len, sides))
    walls = np.array([own + own[:1] * (most - len(own)) for own in sides])
    lifted = np.column_stack([points, np.ones(len(points))])
    near = KDTree(geometry.centres).query(points, _CANDIDATES)[1]
    outside = [np.einsum("pfk,pk->pf", walls[cells], lifted).max(1) for cells in near.T]
    cells = near[np.arange(len(points)), np.argmin(outside, axis=0)]
    arms = points - geometry.centres[cells]
    return flow.velocity[cells] + np.einsum("pi,pij->pj", arms, flow.gradient[cells])


def error(flows: list[Flow], references: list[Flow]) -> float:
    """As a share of the references' rms speed."""
    missed = whole = 0.0
    for flow, reference in zip(flows, references, strict=True):
        geometry = reference.mesh.geometry
        miss = sample(flow, geometry.centres) - reference.velocity[: reference.mesh.n_cells]
        missed += geometry.volumes @ np.vecdot(miss, miss)
        whole += geometry.volumes @ reference.speed**2
    return float(np.sqrt(missed / whole))


@dataclass
class Trials:
    """Runs of one case, against its mesh split `depth` times."""

    name: str
    depth: int
    out: Path
    _references: list[Flow] | None = None

    def run(self, title: str, entries: str) -> dict[str, float]:
        """`cells` is the mean over the run's time, and `peak` the most."""
        case = self.out / self.name / re.sub(r"[^\w.]+", "-", title)
        record = case / "result.json"
        if not record.exists():
            self._references = self._references or solve(
                self.name, uniform(self.depth), case.with_name("reference")
            )
            found = {"error": error(solve(self.name, entries, case), self._references)}
            changes = re.findall(r"Mesh: time (\S+) cells (\d+)", (case / "log").read_text())
            times, cells = np.array(changes, float).T
            spans = np.diff([*times, max(snapshots.times(case))])
            found |= {"cells": np.average(cells, weights=spans), "peak": cells.max()}
            record.write_text(json.dumps(found))
        return dict(json.loads(record.read_text()))


def candidates(out: Path) -> Iterator[dict[str, object]]:
    """Cells and errors are geometric means over the cases, relative to the starting mesh."""
    cases = [Trials(name, LEVELS, out) for name in training.TAUGHT[:3]]
    start = pd.DataFrame(case.run("uniform 0", uniform(0)) for case in cases)
    for name, thresholds in THRESHOLDS.items():
        for value in thresholds:
            runs = (case.run(f"{name} {value}", adaptive(feature(name, value))) for case in cases)
            means = np.exp(np.log(pd.DataFrame(runs) / start).mean())
            yield {"feature": name, "threshold": value, **means[["cells", "error"]]}
            if means.cells > ALLOWED:
                break


def on_training_cases(out: Path, rivals: dict[str, str]) -> Iterator[dict[str, object]]:
    """The errors with three times the starting cells."""
    for name in training.TAUGHT[:5]:
        case = Trials(name, LEVELS, out)
        start = case.run("uniform 0", uniform(0))
        cells = 3 * int(start["peak"])
        runs = {key: case.run(f"{key} x3", adaptive(rival, cells)) for key, rival in rivals.items()}
        yield {"case": name, "start": start["error"]} | {k: r["error"] for k, r in runs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out

    tried = pd.DataFrame(candidates(out))
    best = tried[tried.cells <= ALLOWED].sort_values("error").iloc[0]
    print(tried.to_string(index=False, float_format="{:.3f}".format), end="\n\n", flush=True)

    cascade = Trials("cascade", LEVELS + 1, out)
    rows = {f"uniform {n}": cascade.run(f"uniform {n}", uniform(n)) for n in range(LEVELS + 1)}
    title = f"{best.feature} > {best.threshold}"
    rows[title] = cascade.run(title, adaptive(feature(best.feature, best.threshold)))
    rivals = {f"{name} classifier": model(name) for name in (classifier.DEFAULT, "features")}
    rivals[f"highest {best.feature}"] = feature(best.feature, 0)
    rivals["highest jump of U"] = "type jump; field U;"
    for cells in (int(rows[title]["cells"]), ALLOWED * int(rows["uniform 0"]["peak"])):
        for name, criterion in rivals.items():
            label = f"{name}, maxCells {cells}"
            rows[label] = cascade.run(label, adaptive(criterion, cells))
    formats = {"error": "{:.2%}".format, "cells": "{:,.0f}".format, "peak": "{:,.0f}".format}
    print(pd.DataFrame(rows).T.to_string(formatters=formats), end="\n\n", flush=True)

    pair = {key: rivals[key] for key in ("default classifier", f"highest {best.feature}")}
    taught = pd.DataFrame(on_training_cases(out, pair))
    print(taught.to_string(index=False, float_format="{:.2%}".format))


if __name__ == "__main__":
    main()
