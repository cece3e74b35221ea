"""A case and its goals, ready to be solved or evaluated on any mesh of its forest."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from foamadapt import physics
from foamadapt.errors import SolverError
from foamadapt.flow import work
from foamadapt.flow.openfoam import guard, newton
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.status import Solved, status
from foamadapt.flow.stopping import GoalsAtRest, NewtonIsQuicker, Tolerance
from foamadapt.foam import solver
from foamadapt.foam.case import Case
from foamadapt.foam.kernel import Fields
from foamadapt.goals import Goal, monitors
from foamadapt.goals.monitors import Watch
from foamadapt.mesh import staging
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import measure, space_of
from foamadapt.physics import Physics

_TRIAL_ITERATIONS, _WARM_ITERATIONS = 20, 1
_GUARD_ITERATIONS, _NEVER = 5, 1e-12  # a residual that does not end them
_WATCH_EVERY = 10
_COLD_CFL = 10.0
_POLISHING_STEPS = 10
_TURBULENT_ITERATIONS = 5000
_SAME_FLOW, _NEAR_FLOW = 0.02, 0.1  # of the largest speed, from a converged or a converging solve


@dataclass(frozen=True, eq=False)
class Problem:
    """Cases are staged under `scratch`, each in a folder with a log of the same name.

    The goals' `tolerance` says how far they need be converged. With `may_hand_over`, Newton's
    method ends a laminar solve that the case's own solver has brought near to convergence.
    """

    case: Case
    goals: tuple[Goal, ...]
    scratch: Path
    tolerance: Tolerance | None = None
    may_hand_over: bool = False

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
        with _kept(self.load(name, mesh)) as equations:
            if fields is not None:
                equations.start_from(fields)
        return equations

    def reopen(self, name: str, mesh: Mesh, fields: Fields) -> Equations:
        """The same for a flow that was solved on this mesh."""
        return self.open(name, mesh, {key: value[: mesh.n_cells] for key, value in fields.items()})

    @property
    def both_solvers(self) -> str:
        """`Solved.by`, where the case's own solver and Newton's method agree."""
        return f"{self.case.application} and Newton"

    def solve(
        self, mesh: Mesh, start: Fields | None, use_newton: bool, newton_first: bool = False
    ) -> tuple[Equations, Solved]:
        """Solve the flow, and leave its fields in the folder `solved`.

        With `newton_first`, the case's own solver only confirms a solution from the `start`.
        """
        laminar = self.case.turbulence_model is None
        outcome: solver.Outcome | None
        watch = self.watch(mesh, patient=not laminar) if start is None or not laminar else None
        if start is None:
            outcome = self._start_native(mesh, laminar and use_newton, watch)
            if laminar and outcome.early:
                if found := self._taken_over(mesh):
                    return found
                watch = self.watch(mesh, patient=False)
                outcome = self._run_native(mesh, watch=watch)
        else:
            with _kept(self.open("solved", mesh, start)) as equations:
                equations.kernel.call("write")
                if laminar and use_newton:
                    _converge_warm(equations)
                    return equations, self._written(equations, "Newton")
                if newton_first and self._is_confirmed(equations):
                    return equations, self._written(equations, self.both_solvers)
            equations.kernel.close()
            del equations
            outcome = self._try_native(mesh, watch)
        with _kept(self.load("solved", mesh)) as equations:
            solved = self._written(equations, *self._finish(equations, outcome, use_newton))
            if start is None and watch and outcome:
                self._guard(equations, watch, outcome, solved)
            return equations, solved

    def watch(self, mesh: Mesh, patient: bool, every: int = _WATCH_EVERY) -> Watch:
        return Watch(monitors.of(self.goals, self.case, mesh), every, patient)

    @property
    def solved_fields(self) -> Path:
        return self.scratch / "solved" / "0"

    def discard(self, name: str) -> None:
        shutil.rmtree(self.scratch / name, ignore_errors=True)

    def load(self, name: str, mesh: Mesh) -> Equations:
        log = self.scratch / f"log.{name}"
        return Equations(self.scratch / name, mesh, self.physics, self.goals, log, self.case.ranks)

    def _run_native(
        self,
        mesh: Mesh,
        iterations: int | None = None,
        watch: Watch | None = None,
        enough: solver.Enough | None = None,
        whole: bool = False,
    ) -> solver.Outcome:
        if iterations is None and self.case.turbulence_model:
            iterations = _TURBULENT_ITERATIONS
        name = self.case.application
        folder, log = self.scratch / "solved", self.scratch / f"log.{name}"
        outcome = solver.run(
            self.case,
            folder,
            log,
            _report(name),
            iterations,
            watch=watch,
            enough=enough,
            whole=whole,
        )
        work.spend(outcome.iterations, mesh.n_cells)
        return outcome

    def _enough(self, mesh: Mesh, watch: Watch | None) -> solver.Enough | None:
        """A turbulent solve may end with its goals, if an adjoint will measure all that is left."""
        if not self.case.turbulence_model:
            return NewtonIsQuicker(mesh.n_cells) if self.may_hand_over else None
        if not watch or not 0 < len(watch.monitors) == len(self.goals) or self.physics.frozen:
            return None
        output = self.scratch / "solved" / "postProcessing"
        return GoalsAtRest(lambda now: watch.at(output, now.iteration), self.tolerance, True)

    def _taken_over(self, mesh: Mesh) -> tuple[Equations, Solved] | None:
        """End a solve by Newton's method, if the case's own solver then rests at the solution."""
        watch, kept = self.watch(mesh, patient=False, every=1), self.scratch / "handed"
        with _kept(self.load("solved", mesh)) as equations:
            if _polish(equations, wholly=True, most_change=_NEAR_FLOW):
                shutil.copytree(self.solved_fields, kept, dirs_exist_ok=True)
                equations.kernel.call("write")
                try:
                    outcome = self._run_native(mesh, _GUARD_ITERATIONS, watch, whole=True)
                except SolverError:
                    outcome = None
                if outcome and outcome.converged:
                    self.discard("handed")
                    solved = self._written(equations, self.both_solvers)
                    self._guard(equations, watch, outcome, solved)
                    return equations, solved
                shutil.rmtree(self.solved_fields)
                kept.rename(self.solved_fields)
        equations.kernel.close()
        return None

    def _try_native(self, mesh: Mesh, watch: Watch | None) -> solver.Outcome | None:
        """Run from a warm start. If a laminar run fails, the start is still there for Newton."""
        if self.case.turbulence_model:
            return self._run_native(mesh, watch=watch, enough=self._enough(mesh, watch))
        with suppress(SolverError):
            return self._run_native(mesh)
        return None

    def _guard(
        self, equations: Equations, watch: Watch, outcome: solver.Outcome, solved: Solved
    ) -> None:
        """Where Newton's method took over, only a few iterations from its solution can tell."""
        name, folder = self.case.application, self.scratch / "guard"

        def go_on() -> Watch:
            shutil.copytree(self.scratch / "solved", folder)
            again = Watch(watch.monitors, every=1)
            run = partial(solver.run, self.case, folder, self.scratch / "log.guard", _report(name))
            run(_GUARD_ITERATIONS, residual=_NEVER, watch=again)
            if outcome.converged:
                run(watch=again)
            self.discard("guard")
            return again

        if solved.by == "Newton":
            watch.history.clear()
        guard.check(equations, watch, go_on, name)

    @property
    def _has_flow(self) -> bool:
        """Whether the user's start looks like a solution from another mesh."""
        return self.case.fields[self.physics.primary[0]].cells is not None

    def _start_native(self, mesh: Mesh, briefly: bool, watch: Watch | None) -> solver.Outcome:
        staging.stage(self.case, mesh, self.scratch / "solved")
        trial = _WARM_ITERATIONS if self._has_flow else _TRIAL_ITERATIONS
        try:
            if briefly:
                return self._run_native(mesh, trial, watch)
            return self._run_native(mesh, watch=watch, enough=self._enough(mesh, watch))
        except SolverError as error:
            raise cannot_run(self.case, error) from None

    def _is_confirmed(self, equations: Equations) -> bool:
        """Solve by Newton's method, and tell whether the case's own solver rests there."""
        try:
            _converge_warm(equations, _POLISHING_STEPS)
            equations.kernel.call("write")
            return self._run_native(equations.mesh, _TRIAL_ITERATIONS).converged
        except SolverError:
            return False

    def _written(self, equations: Equations, by: str, *notes: str) -> Solved:
        residual = newton.norm(equations.evaluate()[0], equations.scales())
        y_plus = equations.y_plus() if self.case.turbulence_model else {}
        equations.kernel.call("write")
        return Solved(by, residual, notes, y_plus)

    def _finish(
        self, equations: Equations, outcome: solver.Outcome | None, use_newton: bool
    ) -> list[str]:
        """Go on from the native solver's fields. Return what solved them, and then any notes."""
        name = self.case.application
        if self.case.turbulence_model:
            assert outcome is not None
            stalled = [f"{name} {outcome.shortfall}."] * (not (outcome.converged or outcome.early))
            polished = use_newton and self.physics.turbulence and _polish(equations, wholly=False)
            return [self.both_solvers if polished else name, *stalled]

        if use_newton:
            if self._has_flow:
                before = equations.state
                with suppress(SolverError):
                    _converge_warm(equations, _POLISHING_STEPS)
                    return ["Newton"]
                equations.state = before
            _converge_cold(equations)
            return ["Newton"]
        if outcome is None or not outcome.converged:
            how = "failed" if outcome is None else outcome.shortfall
            try:
                _converge_cold(equations)
            except SolverError as error:
                raise SolverError(f"{name} {how}. {error}") from None
            return [
                "Newton",
                f"{name} {how}, so Newton's method solved the same equations. "
                f"{name} may drift away from this solution, and the real flow may be unsteady.",
            ]

        if _polish(equations, wholly=True):
            return [self.both_solvers]
        return [
            name,
            f"Newton's method does not confirm {name}'s solution. The case may use something "
            "that the adjoint cannot represent, such as an fvOption that clips the velocity.",
        ]


def cannot_run(case: Case, error: SolverError) -> SolverError:
    return SolverError(
        f"{case.application} cannot run this case, so nothing was adapted. Mend the case until it "
        f"runs by itself. {error}"
    )


@contextmanager
def _kept(equations: Equations) -> Iterator[Equations]:
    """Close the kernel only if the block fails."""
    with ExitStack() as stack:
        yield stack.enter_context(equations)
        stack.pop_all()


def _converge_warm(equations: Equations, most_steps: int = newton.MOST_STEPS) -> None:
    equations.smooth(10 if equations.physics.turbulence else 3)
    equations.spare_system = newton.solve(equations, most_steps=most_steps)


def _converge_cold(equations: Equations) -> None:
    newton.solve(equations, cfl=_COLD_CFL)


def _polish(equations: Equations, wholly: bool, most_change: float = _SAME_FLOW) -> bool:
    """Remove iteration error by a few Newton steps. Undo them if they lead to another flow.

    Unless they must converge `wholly`, it is enough that they lower the residual.
    """
    before, scales = equations.state, equations.scales()
    size = newton.norm(equations.evaluate()[0], scales)
    try:
        system = newton.solve(equations, most_steps=_POLISHING_STEPS)
        better = True
    except SolverError:
        system, better = None, not wholly and newton.norm(equations.evaluate()[0], scales) < size
    change = equations.in_cells((equations.state - before) / scales.state)
    if better and np.abs(change[:, equations.physics.primary[1]]).max() < most_change:
        equations.spare_system = system
        return True
    equations.state = before
    return False


def _report(name: str) -> Callable[[int, float], None]:
    def report(step: int, residual: float) -> None:
        if step % _WATCH_EVERY == 0:  # a spinner takes as long as a small mesh's iteration
            status.debug(f"{name}, step {step}, residual {residual:.1e}")

    return report
