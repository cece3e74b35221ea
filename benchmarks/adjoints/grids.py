"""Hunter's super-resolution on uniform grids, trained on truly coarse adjoints.

    python -m benchmarks.adjoints.grids OUT cavity | burgers

The cavity is learnt at Re 250 and 900, and tried at Re 500 too. Unsteady Burgers is learnt on four
meshes, and tried on another.
"""

import argparse
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.adjoints import images, lines
from benchmarks.adjoints.cases import GAUSSIAN, cavity, made, pairs
from foamadapt.analysis.estimators import overlap
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

SIZES, TAUGHT, FACTORS = (16, 24, 32), (250, 900), (2, 4)


@dataclass(frozen=True)
class Cavity:
    """Images. The adjoints have one for each of the two parts of the goal."""

    reynolds: int
    flow: Floats
    coarse: Floats
    linear: Floats
    fine: Floats
    residual: Floats
    carried: Floats  # the goals of the carried flow, less their coarse values

    def example(self, mix: Floats, conditioned: bool) -> tuple[Floats, Floats, Floats]:
        """Return the inputs, the answer and its unit, for a mix of the two goals."""
        coarse, linear, fine = (
            np.tensordot(mix, x, 1) for x in (self.coarse, self.linear, self.fine)
        )
        size, n = np.sqrt((coarse**2).mean((0, 1))), len(coarse)
        size[:2] = size[:2].mean()
        label = np.full((n, n, 2), [16 / n, conditioned * np.log(self.reynolds / 500)])
        inputs = np.concatenate([4 * self.flow[..., :2], coarse / size, label], -1)
        return inputs, (fine - linear) / (size * 4 / n), size * 4 / n


def pixels(mesh: Mesh) -> Labels:
    n = round(mesh.n_cells**0.5)
    return np.argsort((mesh.geometry.centres[:, :2] * n).astype(int) @ [n, 1]).reshape(n, n)


def solve_cavity(out: Path, reynolds: int, cells: int, factor: int) -> Cavity:
    kept = out / f"{reynolds}-{cells}-{factor}.npz"
    if not kept.exists():
        for pair in pairs(made(out / f"{reynolds}-{cells}", cavity(reynolds, cells), GAUSSIAN), 1):
            mesh, parent = pair.mesh.refine()
            if factor == 4:
                mesh, middle = mesh.refine()
                parent = parent[middle]
            pair.finer = lambda m=mesh, p=parent, own=pair.mesh: (m, Transfer(own, m, p))
            own, fine = pixels(pair.mesh), pixels(mesh)
            adjoints = pair.prolong(pair.adjoints)[:, fine], pair.fine_adjoints()[:, fine]
            rest = pair.prolonged.residual[fine], pair.prolonged.values - pair.values
            np.savez(kept, pair.flow[own], pair.adjoints[:, own], *adjoints, *rest)
    return Cavity(reynolds, *np.load(kept).values())


def judge(
    guess: Floats,
    linear: Floats,
    fine: Floats,
    residual: Floats,
    carried: float,
    parts: list[slice],
) -> dict[str, float]:
    """The error over linear prolongation's, and the estimate over the fine adjoint's."""
    errors = [
        np.linalg.norm((guess - fine)[..., p]) / np.linalg.norm((linear - fine)[..., p])
        for p in parts
    ]
    estimate = (carried - np.vdot(guess, residual)) / (carried - np.vdot(fine, residual))
    return {"error": float(np.mean(errors)), "estimate": estimate}


def on_cavity(out: Path, steps: int) -> list[dict[str, object]]:
    rows, random = [], np.random.default_rng(0)
    for factor, gan in product(FACTORS, (False, True)):
        solved = {key: solve_cavity(out, *key, factor) for key in product((*TAUGHT, 500), SIZES)}

        def batches(solved: dict = solved, gan: bool = gan) -> tuple[Floats, ...]:
            n = random.choice(SIZES)
            found = [solved[re, n].example(random.normal(size=2), gan)[:2] for re in TAUGHT]
            return tuple(map(np.array, zip(*found, strict=True)))

        network = images.train(batches, factor, steps, gan)
        for reynolds in (250, 500, 900):
            case = solved[reynolds, SIZES[-1]]
            inputs, _, unit = case.example(np.ones(2), gan)
            linear, fine, n = case.linear.sum(0), case.fine.sum(0), SIZES[-1]
            guess = linear + network(inputs[None])[0] * unit
            row = judge(
                guess, linear, fine, case.residual, case.carried.sum(), [slice(2), slice(2, 3)]
            )
            shares = [
                (x * case.residual).reshape(n, factor, n, -1).sum((1, 3)) for x in (guess, fine)
            ]
            row["overlap"] = overlap(*(np.abs(x).ravel() for x in shares))
            rows.append(
                {"network": "GAN" if gan else "CNN", "factor": factor, "Re": reynolds, **row}
            )
    return rows


def solve_burgers(cells: int, factor: int) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return inputs, prolonged and fine adjoints and residuals, with a row for each time step."""
    line = lines.unsteady(cells)
    value, checkpoints = lines.forwards(line)
    u, coarse, _, _ = map(np.array, zip(*lines.backwards(line, checkpoints, 1), strict=True))
    _, fine, residual, shares = map(
        np.array, zip(*lines.backwards(line, checkpoints, factor), strict=True)
    )
    unit = lines.STEP / lines.AVERAGED
    inputs = np.stack(np.broadcast_arrays(line.x, u, coarse / unit, 16 / cells), -1)
    linear = lines.prolong(coarse, factor)
    return (
        inputs,
        *(x[..., None] for x in (linear / unit, fine / unit, residual * unit)),
        shares.sum() - value,
    )


def on_burgers(steps: int) -> list[dict[str, object]]:
    rows, random = [], np.random.default_rng(0)
    for factor in FACTORS:
        taught = [solve_burgers(cells, factor) for cells in (12, 16, 32, 48)]

        def batches(taught: list = taught) -> tuple[Floats, Floats]:
            inputs, linear, fine, *_ = taught[random.integers(len(taught))]
            times = random.integers(len(inputs), size=32)
            return inputs[times], (fine - linear)[times] * inputs.shape[1]

        inputs, linear, *rest = solve_burgers(24, factor)
        guess = linear + images.train(batches, factor, steps, False)(inputs) / 24
        rows.append({"network": "CNN", "factor": factor, **judge(guess, linear, *rest, [slice(1)])})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("what", choices=["cavity", "burgers"])
    parser.add_argument("--steps", type=int, default=3000)
    options = parser.parse_args()
    rows = (
        on_cavity(options.out, options.steps)
        if options.what == "cavity"
        else on_burgers(options.steps)
    )
    print(pd.DataFrame(rows).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
