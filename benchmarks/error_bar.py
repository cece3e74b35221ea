"""Does the bar hold the known answers of the validation set, and how wide is it?

    python -m benchmarks.error_bar OUT [--adjoint coarse]

Each problem is adapted to 0.1% with the default options, within a budget of cells. Some are run
again as a solver with no adjoint. A second call goes on where the first was stopped.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import known_answers
from benchmarks.known_answers import Run
from benchmarks.problems.validation import VALIDATION

NO_ADJOINT = ("annulus-wedge", "brinkman-hex", "suction-hex", "suction-tri", "creeping-rod-hex")


def plan(adjoint: str | None) -> Iterator[Run]:
    for p in VALIDATION:
        options = {"tol": "0.1%", "max_cells": 2000 if "3d" in p.name else 4000}
        yield Run(p, adjoint or "default", options | {"adjoint": adjoint})
        if p.name in NO_ADJOINT and not adjoint:
            yield Run(p, "none", options | {"max_cells": 2000})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--adjoint", help="in place of the default")
    options = parser.parse_args()
    cycles = pd.DataFrame(
        labels | known_answers.outcome(goal, labels["truth"])
        for labels, goal in known_answers.perform(options.out, plan(options.adjoint))
    )
    cycles.to_csv(options.out / f"{options.adjoint or 'default'}.csv", index=False)
    known_answers.report(cycles)


if __name__ == "__main__":
    main()
