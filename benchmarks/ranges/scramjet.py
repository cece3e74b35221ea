"""The scramjet from Mach 2.9 to 3.3: mean, nominal and uniform meshes, at unseen Mach numbers.

    python -m benchmarks.ranges.scramjet OUT [--depth 4] [--checks 4] [--samples 10]

The error is the mean over the volume of |Ma - reference|, where the reference has every cell
split `depth` times. Solutions are kept in OUT, so a stopped benchmark goes on.
"""

import argparse
import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.problems.casefiles import copy_tutorial
from benchmarks.ranges import adapt, between, mesh_of, midpoints
from foamadapt.flow.compressible.problem import pose
from foamadapt.foam import case as cases
from foamadapt.mesh import forest
from foamadapt.mesh.transfer import Transfer

OPTIONS = {"vary": "0/U:speed=2.9..3.3", "indicator": "interpolation:Ma"}
_DEEP, _DEEPER = 110_000, 160_000  # cells


class Check:
    """One Mach number. Its case is written by hand, and owes nothing to `--vary`."""

    def __init__(self, out: Path, mach: float, depth: int) -> None:
        self.folder, self.depth = out / f"check-{mach:.4f}", depth
        if not (self.folder / "start").exists():
            copy_tutorial("scramjet", self.folder / "case")
            field = self.folder / "case/0/U"
            field.write_text(field.read_text().replace("speed 3;", f"speed {mach};"))
            cases.prepare(self.folder / "case", self.folder / "start", self.folder)
        case = cases.load(self.folder / "start")
        self.root = forest.plant(case.mesh)
        self.problem = pose(case, self.root, (), "roe", 2, None)

    def solve(self, mesh, start) -> dict:
        path = self.folder / f"{hashlib.sha256(mesh.history).hexdigest()[:12]}.npz"
        if not path.exists():
            flow, states, _ = self.problem.solve(mesh, start())
            with flow:
                np.savez(path, **flow.unpack(states))
        return dict(np.load(path))

    def solve_uniform(self, meshes, transfers) -> None:
        fields = self.solve(meshes[0], lambda: None)
        for mesh, transfer in zip(meshes[1:], transfers, strict=True):
            fields = self.solve(mesh, lambda t=transfer, f=fields: t.fields(f))
        self.reference, self.finest = fields, meshes[-1]

    def error(self, mesh) -> float:
        volumes = self.finest.geometry.volumes
        parent = np.repeat(np.arange(mesh.n_cells), 4 ** (self.depth - mesh.splits))
        assert np.allclose(np.bincount(parent, volumes), mesh.geometry.volumes)
        restrict = Transfer(mesh, self.finest, parent).restrict
        found = self.solve(mesh, lambda: {k: restrict(v) for k, v in self.reference.items()})
        return np.average(abs(found["Ma"][parent] - self.reference["Ma"])[:, 0], weights=volumes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    for name, default in (("depth", 4), ("checks", 4), ("samples", 10)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    out = given.out
    checks = [Check(out, mach, given.depth) for mach in midpoints(2.9, 3.3, given.checks)]
    uniform, transfers = [checks[0].root], []
    for _ in range(given.depth):
        mesh, parent = uniform[-1].refine()
        transfers.append(Transfer(uniform[-1], mesh, parent))
        uniform.append(mesh)
    for check in checks:
        check.solve_uniform(uniform, transfers)

    def curve(name: str, meshes) -> pd.DataFrame:
        rows = pd.DataFrame({"cells": [m.n_cells for m in meshes]})
        rows["depth"] = [m.splits.max() for m in meshes]
        errors = np.array([[check.error(mesh) for check in checks] for mesh in meshes])
        rows["error"], rows["worst"] = errors.mean(1), errors.max(1)
        print(name, rows.to_string(index=False), sep="\n", flush=True)
        return rows

    curves = {"uniform": curve("uniform", uniform[:-1])}
    copy_tutorial("scramjet", out / "case")
    for name, samples in (("mean", given.samples), ("nominal", 0)):
        options = OPTIONS | {"max_level": given.depth}
        if not (out / name / "deep").exists():
            result = adapt(out / "case", out / name, samples=samples, max_cells=_DEEP, **options)
            (out / name / "deep").write_text(str(result.cycles))
        cycles = int((out / name / "deep").read_text())
        # The mean mesh gets one more step, by the samples that it has; new ones would go unused.
        options |= {"max_cycles": cycles + 1} if samples else {}
        result = adapt(out / "case", out / name, samples=0, max_cells=_DEEPER, **options)
        numbers = (cycles - 3, cycles - 2, cycles - 1, -1)
        curves[name] = curve(name, [mesh_of(result, uniform[0], i) for i in numbers])

    mean, nominal, even = curves["mean"], curves["nominal"], curves["uniform"]
    most = min(mean.cells.max(), nominal.cells.max())
    for cells in (*mean.cells[1:-1], most):
        ratio = between(cells, mean.cells, mean.error) / between(
            cells, nominal.cells, nominal.error
        )
        print(f"At {cells:,} cells the mean mesh has {ratio:.2f} of the nominal one's error.")
    error, cells = even.error.iloc[-1], even.cells.iloc[-1]
    ratio = cells / between(error, mean.error, mean.cells)
    print(f"For an error of {error:.2g}, uniform refinement needs {ratio:.2f} times the cells.")


if __name__ == "__main__":
    main()
