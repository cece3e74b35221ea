"""The airfoil from 0 to 8 degrees: a mean mesh for the drag, against one for the velocity.

    python -m benchmarks.ranges.airfoil OUT [--cells 6000] [--checks 4] [--samples 6]

The reference at each unseen angle is the corrected drag of the first mesh, whose bar is counted
against that mesh.
"""

import argparse
from pathlib import Path

import foamadapt
from benchmarks.problems.casefiles import copy_tutorial
from benchmarks.ranges import adapt, midpoints


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    for name, default in (("cells", 6000), ("checks", 4), ("samples", 6)):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    copy_tutorial("airfoil", case := given.out / "case")
    options = {"vary": "0/U:angle=0..8", "samples": given.samples, "solver": "newton"}
    field = adapt(
        case, given.out / "field", indicator="interpolation:U", max_cells=given.cells, **options
    )
    goal = adapt(case, given.out / "goal", goal="drag", max_cells=field.cells, **options)

    angles = {"angle": midpoints(0, 8, given.checks)}
    table = foamadapt.evaluate(goal.folder, angles, bars=True, workers=0)
    other = foamadapt.evaluate(field.folder, angles, "drag", workers=0).value
    table["goal mesh"], table["field mesh"] = table.value - table.corrected, other - table.corrected
    print(table[["0/U:angle", "corrected", "error_bar", "goal mesh", "field mesh"]].to_string())
    ours, theirs = (table[key].abs().mean() for key in ("goal mesh", "field mesh"))
    bar = table.error_bar.mean()
    print(f"Mean error: {ours:.2g} on {goal.cells:,} cells, and {theirs:.2g} on {field.cells:,}.")
    print(f"Ratio {ours / theirs:.3f}; by the bars at most {(ours + bar) / (theirs - bar):.3f}.")
    print(f"The run's own bound on the mean error: {goal.range['errors'][0]['mean']:.2g}")


if __name__ == "__main__":
    main()
