"""A case and its goals, ready to be solved or evaluated on any mesh of its forest."""

import logging
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from foamadapt.adjoint import newton, physics, work
from foamadapt.adjoint.equations import Equations
from foamadapt.adjoint.goals import Goal
from foamadapt.adjoint.physics import Physics
from foamadapt.errors import SolverError
from foamadapt.foam import solver
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.mesh import staging
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import measure, space_of

status = logging.getLogger("foamadapt.status")

_TRIAL_ITERATIONS = 20
_COLD_CFL = 10.0
_POLISHING_STEPS = 10
_TURBULENT_ITERATIONS = 5000
_SAME_FLOW = 0.02  # of the largest speed


@dataclass(frozen=True)
class Solved:
    """How a flow was solved, in words; its scaled residual; and what the user should know."""

    by: str
    residual: float
    notes: tuple[str, ...] = ()
    y_plus: Mapping[str, tuple[float, float, float]] = field(default_factory=dict)  # min, mean, max


@dataclass(frozen=True, eq=False)
class Problem:
    """Cases are staged under `scratch`, each in a folder with a log of the same name."""

    case: Case
    goals: tuple[Goal, ...]
    scratch: Path

    @cached_property
    def physics(self) -> Physics:
        return physics.of(self.case, space_of(self.case.mesh, measure(self.case.mesh)))

    @property
    def notes(self) -> list[str]:
        """What the adjoint cannot represent, and what that means for the bar."""
        return physics.omissions(self.case)

    def open(self, name: str, mesh: Mesh, fields: Fields | None = None) -> Equations:
        """Stage the case, and load it with the given cell values or else the user's."""
        staging.stage(self.case, mesh, self.scratch / name)
        equations = self.load(name, mesh)
        try:
            if fields is not None:
                equations.start_from(fields)
        except BaseException:
            equations.kernel.close()
            raise
        return equations

    def solve(self, mesh: Mesh, start: Fields | None, use_newton: bool) -> tuple[Equations, Solved]:
        """Solve the flow, and leave its fields in the folder `solved`."""
        folder = self.scratch / "solved"
        alone = use_newton and self.case.turbulence_model is None  # Newton needs no stock solution
        outcome: solver.Outcome | None
        if start is None:
            staging.stage(self.case, mesh, folder)
            try:
                outcome = self._run_stock(mesh, _TRIAL_ITERATIONS if alone else None)
            except SolverError as error:
                raise SolverError(
                    f"Stock {self.case.application} cannot run this case, so nothing was adapted. "
                    f"Mend the case until it runs by itself. {error}"
                ) from None
        else:
            with self.open("solved", mesh, start) as equations:
                equations.kernel.call("write")
            outcome = None if alone else self._try_stock(mesh)

        equations = self.load("solved", mesh)
        try:
            solved = self._finish(equations, outcome, use_newton, cold=start is None)
            equations.kernel.call("write")
        except BaseException:
            equations.kernel.close()
            raise
        return equations, solved

    @property
    def solved_fields(self) -> Path:
        return self.scratch / "solved" / "0"

    def discard(self, name: str) -> None:
        shutil.rmtree(self.scratch / name, ignore_errors=True)

    def load(self, name: str, mesh: Mesh) -> Equations:
        log = self.scratch / f"log.{name}"
        return Equations(self.scratch / name, mesh, self.physics, self.goals, log, self.case.ranks)

    def _run_stock(self, mesh: Mesh, iterations: int | None = None) -> solver.Outcome:
        if iterations is None and self.case.turbulence_model:
            iterations = _TURBULENT_ITERATIONS
        log = self.scratch / f"log.{self.case.application}"
        outcome = solver.run(
            self.case, self.scratch / "solved", log, _report(self.case.application), iterations
        )
        work.spend(outcome.iterations, mesh.n_cells)
        return outcome

    def _try_stock(self, mesh: Mesh) -> solver.Outcome | None:
        """Run from a warm start. If a laminar run fails, the start is still there for Newton."""
        if self.case.turbulence_model:
            return self._run_stock(mesh)
        with suppress(SolverError):
            return self._run_stock(mesh)
        return None

    def _finish(
        self, equations: Equations, outcome: solver.Outcome | None, use_newton: bool, cold: bool
    ) -> Solved:
        name = self.case.application

        def solved(by: str, *notes: str) -> Solved:
            residual = newton.norm(equations.evaluate()[0], equations.scales())
            return Solved(
                by, residual, notes, equations.y_plus() if self.case.turbulence_model else {}
            )

        def run_newton(cfl: float) -> None:
            newton.solve(equations, cfl=cfl, report=_report("Newton"))

        if self.case.turbulence_model:
            assert outcome is not None
            stalled = f"{name} stalled at a residual of {outcome.residual:.1e}."
            polished = use_newton and self.physics.turbulence and _polish(equations, wholly=False)
            return solved(
                name + " and Newton" * bool(polished), *[stalled] * (not outcome.converged)
            )

        if use_newton:
            if not cold:
                equations.smooth(3)
            run_newton(_COLD_CFL if cold else np.inf)
            return solved("Newton")
        if outcome is None or not outcome.converged:
            how = (
                "failed" if outcome is None else f"stalled at a residual of {outcome.residual:.1e}"
            )
            try:
                run_newton(_COLD_CFL)
            except SolverError as error:
                raise SolverError(f"{name} {how}. {error}") from None
            return solved(
                "Newton",
                f"{name} {how}, so Newton's method solved the same equations. "
                f"{name} may drift away from this solution, and the real flow may be unsteady.",
            )

        if _polish(equations, wholly=True):
            return solved(f"{name} and Newton")
        return solved(
            name,
            f"Newton's method does not confirm {name}'s solution. The case may use something "
            "that the adjoint cannot represent, such as an fvOption that clips the velocity.",
        )


def _polish(equations: Equations, wholly: bool) -> bool:
    """Remove iteration error by a few Newton steps. Undo them if they lead to another flow.

    Unless they must converge `wholly`, it is enough that they lower the residual.
    """
    before, scales = equations.state, equations.scales()
    size = newton.norm(equations.evaluate()[0], scales)
    try:
        newton.solve(equations, report=_report("Newton"), most_steps=_POLISHING_STEPS)
        better = True
    except SolverError:
        better = not wholly and newton.norm(equations.evaluate()[0], scales) < size
    change = equations.in_cells((equations.state - before) / scales.state)
    if better and np.abs(change[:, equations.physics.diffusing]).max() < _SAME_FLOW:
        return True
    equations.state = before
    return False


def _report(name: str) -> Callable[[int, float], None]:
    return lambda step, residual: status.debug(f"{name}, step {step}, residual {residual:.1e}")
