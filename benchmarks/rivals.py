"""What an engineer does without foamadapt: a mesh study, or refinement where gradients are large.

Both use the case's own solver, each mesh starting from the last one's fields. They are charged for
splitting and mapping, and for the solver: one start on each mesh, and its iterations. They are not
charged for the first mesh, nor for the engineer's time.
"""

import math
import re
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import measuring
from foamadapt import goals
from foamadapt.estimation.features import step_error
from foamadapt.foam import solver, written
from foamadapt.foam.case import Case
from foamadapt.goals import native_goals
from foamadapt.mesh import quality, staging
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer

ROUND = 100  # iterations; the solver writes after so many
SETTLED, SMALL = 0.1, 0.01  # of the tolerance, and of the goal's change from the last mesh
SAFETY = 1.25
MARKED = 0.3  # of the cells
MOST_CELLS = 1_500_000


@dataclass(frozen=True)
class Outcome:
    """If a rival has not `ended`, it ran out of time on a mesh of `cells`."""

    seconds: float
    cells: int
    peak: int
    value: float
    ended: bool


class OutOfTimeError(Exception):
    pass


class Stock:
    """Solves on one mesh after another, and keeps the account."""

    def __init__(
        self, case: Case, root: Mesh, goal: str, tolerance: float, limit: float, out: Path
    ) -> None:
        self.case, self.mesh, self.tolerance, self.limit = case, root, tolerance, limit
        self.goal, self.folder = goals.parse(goal, case, root), out / "case"
        self.seconds, self.peak, self.fields = 0.0, 0, {}
        self.values: list[float] = []

    def outcome(self, ended: bool = True) -> Outcome:
        last = self.values[-1] if self.values else math.nan
        return Outcome(self.seconds, self.mesh.n_cells, self.peak, last, ended)

    def split(self, marks: np.ndarray | None = None) -> None:
        began = time.perf_counter()
        mesh, parent = self.mesh.refine() if marks is None else quality.refine(self.mesh, marks)
        if mesh.n_cells > MOST_CELLS:
            raise OutOfTimeError
        self.fields = Transfer(self.mesh, mesh, parent).fields(self.fields)
        self.mesh = mesh
        self.seconds += time.perf_counter() - began

    def solve(self) -> None:
        """Stop at residuals of 1e-6, or once the goal has settled over half the iterations.

        The first mesh's run also ends at the case's own endTime.
        """
        staging.stage(self.case, self.mesh, self.folder)
        for name, values in self.fields.items():
            if name in self.case.fields:
                written.set_cells(self.folder / "0" / name, values)
        samples, done = [], 0
        while not self._has_settled(samples, done):
            outcome = self._iterate(ROUND * (done // (2 * ROUND) + 1), first=not done)
            output, done = (
                native_goals.Output(self.case, self.mesh, self.folder),
                done + outcome.iterations,
            )
            samples.append(output.value(0, self.goal))
            if outcome.converged:
                break
        names = [*self.case.fields, *["rho"] * self.case.is_compressible]
        self.fields = {n: output.field(n) for n in names if (self.folder / "0" / n).exists()}
        self.values.append(samples[-1])
        account = f"{self.mesh.n_cells:,} cells, {done:,} iterations, {self.seconds:.1f} s so far"
        print(f"  {account}: {samples[-1]:.7g}", flush=True)

    def _has_settled(self, samples: Sequence[float], iterations: int) -> bool:
        if len(samples) < 3:
            return False
        control, spread = self.case.control, np.ptp(samples[-3:])
        if spread <= SETTLED * self.tolerance:
            return True
        if self.values:
            return bool(spread <= SMALL * abs(samples[-1] - self.values[-1]))
        return iterations * float(control["deltaT"]) >= float(control["endTime"])

    def _iterate(self, iterations: int, first: bool) -> solver.Outcome:
        shutil.rmtree(self.folder / "postProcessing", ignore_errors=True)
        log, before = self.folder.with_name("log"), self.seconds

        def charge(step: int = 0, residual: float = 0) -> None:
            if step % 10 == 0:
                clock = [float(x) for x in re.findall(r"ExecutionTime = (\S+) s", log.read_text())]
                self.seconds = before + clock[-1] - (0 if first else clock[0])
                if self.seconds > self.limit:
                    raise OutOfTimeError

        functions = native_goals.functions(self.case, [self.goal])
        try:
            with measuring.children() as usage:
                outcome = solver.run(
                    self.case, self.folder, log, charge, iterations, functions=functions
                )
        finally:
            self.peak = max(self.peak, usage.peak)
        charge()
        return outcome


def convergence_index(values: Sequence[float]) -> float:
    """Roache's index of the last of three meshes, each with cells of half the size.

    The order is the observed one, kept between a half and two.
    """
    first, second = (abs(b - a) for a, b in pairwise(values[-3:]))
    order = np.clip(math.log2(first / second), 0.5, 2) if first and second else 2
    return SAFETY * second / (2**order - 1)


def mesh_study(stock: Stock) -> Outcome:
    """Split every cell until the index of the last three meshes meets the tolerance."""
    try:
        stock.solve()
        while len(stock.values) < 3 or convergence_index(stock.values) > stock.tolerance:
            stock.split()
            stock.solve()
    except OutOfTimeError:
        return stock.outcome(ended=False)
    return stock.outcome()


def by_gradient(stock: Stock, answer: float) -> Outcome:
    """Split the cells across which the velocity, or a gas's density, changes most.

    This cannot tell when to stop, so it is told: at the first of two meshes in a row whose values
    are within the tolerance of the `answer`.
    """
    good = None
    try:
        while True:
            stock.solve()
            if abs(stock.values[-1] - answer) > stock.tolerance:
                good = None
            elif good:
                return good
            else:
                good = stock.outcome()
            field = stock.fields["rho" if stock.case.is_compressible else "U"]
            jumps = stock.mesh.local_mean(step_error(stock.mesh, field))
            stock.split(jumps >= np.quantile(jumps, 1 - MARKED))
    except OutOfTimeError:
        return good or stock.outcome(ended=False)
