"""How many cells does each tutorial need, adapted and uniformly refined?

    python -m benchmarks.efficiency OUT [TUTORIAL...]

Three counts are compared:

- delivered: where each method's own bar ends the run;
- needed: the first mesh from which the true error stays within the tolerance;
- equal error: the same, with the crossing interpolated between meshes, so that uniform refinement
  is not charged for its steps of four.

Where no answer is published, the adapted run goes on to a quarter of the tolerance, and its
corrected value is taken as the truth. Uniform meshes past the budget take their values from the
last estimate's two finer levels, and are credited with converging as soon as they are good enough.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import foamadapt
from benchmarks.problems import PROBLEMS

BUDGET = 20_000
TUTORIALS = ("cylinder", "cavity", "step", "airfoil")


def crossing(values: pd.Series, truth: float, tolerance: float) -> tuple[int, float]:
    """Return the needed and the interpolated count, from values indexed by cells."""
    errors = (values - truth).abs()
    first = int(np.flatnonzero(errors > tolerance).max(initial=-1)) + 1
    if first == 0:
        return errors.index[0], errors.index[0]
    if first == len(errors):
        raise SystemExit(f"No mesh meets the tolerance:\n{errors / tolerance}")
    pair = errors.iloc[[first, first - 1]]
    between = np.interp(np.log(tolerance), np.log(pair.values), np.log(pair.index))
    return errors.index[first], float(np.exp(between))


def measure(name: str, out: Path) -> dict[str, float]:
    def run(method: str, **options: object) -> foamadapt.Result:
        folder = out / f"{name}-{method}"
        return foamadapt.tutorial(name, out=folder, method=method, solver="newton", **options)

    adapted = run("refine")
    (goal,) = adapted.goals
    further = run(
        "refine", tol=goal.tolerance / 4, resume=True, max_cells=max(BUDGET, adapted.cells)
    )
    published = next((p.truths for p in PROBLEMS if p.name == f"{name}-hex"), {})
    truth = published.get(goal.goal, further.goals[0].corrected)
    ours = crossing(further.history.set_index("cells").value, truth, goal.tolerance)

    uniform = run("uniform", max_cells=BUDGET)
    values, last = uniform.history.set_index("cells").value, uniform.history.iloc[-1]
    values[4 * last.cells], values[16 * last.cells] = last.refined_value, last.twice_refined_value
    theirs = crossing(values, truth, goal.tolerance)
    delivered = uniform.cells if uniform.status == "converged" else max(4 * last.cells, theirs[0])

    print(f"{name}: truth {truth:.8g}, adapted to ± {further.goals[0].error_bar:.2g}", flush=True)
    return {
        "delivered": adapted.cells,
        "delivered, uniform": delivered,
        "delivered ratio": delivered / adapted.cells,
        "error / tolerance": abs(goal.value - truth) / goal.tolerance,
        "needed": ours[0],
        "needed, uniform": theirs[0],
        "needed ratio": theirs[0] / ours[0],
        "equal-error ratio": theirs[1] / ours[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("tutorials", nargs="*", default=TUTORIALS)
    options = parser.parse_args()

    table = pd.DataFrame({name: measure(name, options.out) for name in options.tutorials}).T
    table.loc["geometric mean"] = np.exp(np.log(table.filter(like="ratio")).mean())
    print(table.round(2).to_string(na_rep=""))


if __name__ == "__main__":
    main()
