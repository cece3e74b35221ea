"""What a second worker and warm starts gain, on the scramjet from Mach 2.9 to 3.3.

python -m benchmarks.ranges.speed workers OUT    (by the clock: it needs two idle cores)
python -m benchmarks.ranges.speed starts OUT     (by Newton steps and processor time)
    python -m benchmarks.ranges.speed memory OUT
"""

import argparse
import resource
import time
from collections import Counter
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.problems.casefiles import copy_tutorial
from benchmarks.ranges import adapt, processor_seconds
from benchmarks.ranges.scramjet import OPTIONS
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import CompressibleProblem


def workers(case: Path, out: Path) -> None:
    """Whole runs, with the start of their clusters, but with no report."""
    seconds, results = {}, {}
    for count in (1, 2):
        began = time.perf_counter()
        results[count] = adapt(
            case, out / str(count), workers=count, max_cycles=3, samples=31, **OPTIONS
        )
        seconds[count] = time.perf_counter() - began
        print(f"{count} worker(s): {seconds[count]:.1f} s", flush=True)
    one, two = (results[count].history for count in (1, 2))
    print(f"Two workers are {seconds[1] / seconds[2]:.2f} times as fast as one in the whole run,")
    print(f"and {one.seconds[1:].sum() / two.seconds[1:].sum():.2f} times once they have started.")
    print(
        "The same meshes and errors:",
        one[["cells", "mean_error"]].equals(two[["cells", "mean_error"]]),
    )


def starts(case: Path, out: Path) -> None:
    """Each sample of one run is solved twice: as the run starts it, and from the uniform flow."""
    steps, seconds, kind = Counter(), Counter(), [""]
    solve, linearise = CompressibleProblem.solve, Flow.linearise

    def counted(flow, *arguments, **options):
        steps[kind[0]] += flow.mesh.n_cells
        linearise(flow, *arguments, **options)

    def twice(problem, mesh, start):
        for kind[0], fields in (("cold", None), ("warm", start)):
            began = processor_seconds()
            found = solve(problem, mesh, fields)
            seconds[kind[0]] += processor_seconds() - began
            if kind[0] == "cold":
                found[0].close()
        return found

    with (
        mock.patch.object(CompressibleProblem, "solve", twice),
        mock.patch.object(Flow, "linearise", counted),
    ):
        result = adapt(case, out / "run", max_cycles=4, samples=20, **OPTIONS)
    print(f"On {result.history.cells.tolist()} cells, warm starts take")
    print(f"{steps['warm'] / steps['cold']:.2f} of the Newton steps (each times its cells), and")
    print(f"{seconds['warm'] / seconds['cold']:.2f} of the solver's processor time.")


class Front:
    """A solver that costs nothing, on a mesh large enough for memory to show."""

    def lines(self):
        return [np.linspace(0, 1, 201)] * 2

    def solve(self, grid, condition, start):
        return {"u": np.tanh(50 * (grid.centres - condition["place"]))}


def memory(case: Path, out: Path) -> None:
    """The peak of the process that holds the scheduler and gathers the samples."""
    options = {"vary": "place=0..1", "indicator": "interpolation:u", "aggregate": "95%"}
    for samples in (40, 400):
        adapt(Front(), out / str(samples), samples=samples, workers=1, max_cycles=1, **options)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        print(f"{samples} samples of 1.3 MB each: {peak / 1000:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["workers", "starts", "memory"])
    parser.add_argument("out", type=Path)
    given = parser.parse_args()
    given.out.mkdir(parents=True)
    copy_tutorial("scramjet", case := given.out / "case")
    {"workers": workers, "starts": starts, "memory": memory}[given.what](case, given.out)


if __name__ == "__main__":
    main()
