"""The stopping criterion: how far each goal is from its tolerance, and when a run is over."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foamadapt.adaptation.adaptors.base import UnconvergedError
from foamadapt.analysis import messages
from foamadapt.analysis.backends import Findings
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.single import Analysis
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import stopping as of_ranges
from foamadapt.runs.result import Ending
from foamadapt.runs.settings import Settings

_MOVES_LEFT = 1.5  # the error of a goal over its last change, roughly
_MET = Ending("converged", "The mesh meets the tolerance.")
_BAR_MET = Ending("converged", "The corrected value meets the tolerance; the mesh's own may not.")
_ONE_CYCLE = {"solve": Ending("done", "Solved."), "estimate": Ending("done", "Estimated.")}


@dataclass(frozen=True)
class Criterion:
    command: str
    settings: Settings
    single: Analysis | None

    def ending(self, cycles: Sequence[Cycle]) -> Ending | None:
        if self.command in _ONE_CYCLE:
            return _ONE_CYCLE[self.command]
        last, settings = cycles[-1], self.settings
        if last.is_approximate and max(self.excess(cycles)) <= 1:
            return self._met
        goals = list(zip(settings.goal, last.estimates, self.tolerances(last), strict=False))
        short = [
            (name, g, tol) for name, g, tol in goals if settings.error_of(g) > tol or g.too_coarse
        ]
        met = not short and (not last.ensemble or of_ranges.is_met(last.ensemble, settings))
        least = self.single.backend.least_cycles if self.single and settings.goal else 1
        if met and len(cycles) >= least:
            if self.single and self.single.is_blind(last):
                return Ending("budget", messages.UNCONFIRMED)
            return (
                Ending(*of_ranges.ending(last.ensemble, settings)) if last.ensemble else self._met
            )
        for i, (name, goal, _) in enumerate(goals):
            # A second mesh may show that what looked like a jump is a steep profile.
            if goal.no_limit and any(done.estimates[i].no_limit for done in cycles[-2:-1]):
                return Ending("budget", messages.singularity(name, goal))
        # Thinner cells on the boundary may lessen this error, and a grading can make those.
        untried = len(cycles) == 1 and self.single is not None and self.single.regrades
        stuck = all(g.floor > tol and g.bound < 1.3 * g.floor for _, g, tol in short)
        if short and stuck and not untried:
            return Ending("budget", messages.inconsistency_error(*short[0][:2]))
        if len(cycles) >= settings.max_cycles:
            return Ending("budget", messages.budget("--max-cycles", settings.max_cycles))
        return None

    @property
    def _met(self) -> Ending:
        return _BAR_MET if self.settings.until == "bar" else _MET

    def may_coarsen(self, cycles: Sequence[Cycle]) -> bool:
        """Coarsening goes on until a mesh falls short. That takes one more cycle to undo."""
        if not self.settings.coarsen or self.command != "adapt" or cycles[-1].ensemble:
            return False
        met = [self.ending(cycles[: i + 1]) is self._met for i in range(len(cycles))]
        return met[-1] and met == sorted(met) and len(cycles) + 2 <= self.settings.max_cycles

    def needs_solved_adjoint(self, last: Cycle) -> bool:
        """No adaptation ends on the bar of an approximate adjoint."""
        return last.is_approximate and self.command not in _ONE_CYCLE

    def final(self, ending: Ending) -> Ending:
        if ending.status != "budget" or self.settings.tol:
            return ending
        cause = ending.message.replace(" before the tolerance was met", "")
        return Ending("done", f"No tolerance was given. {cause}")

    def tolerances(self, last: Cycle) -> list[float]:
        if last.ensemble:
            return of_ranges.tolerances(last.ensemble, self.settings)
        return [self.settings.tolerance(i, g.corrected) for i, g in enumerate(last.estimates)]

    def excess(self, cycles: Sequence[Cycle]) -> list[float]:
        """Return each error in tolerances.

        After an approximate adjoint it is what a solved one may find. A network may never find the
        error small, so a goal that has stopped moving counts too.
        """
        last = cycles[-1]
        if last.ensemble:
            return of_ranges.excess(last.ensemble, self.settings)
        errors = np.array([self.settings.error_of(goal) for goal in last.estimates])
        if last.is_approximate:
            errors = np.abs([goal.corrected - goal.value for goal in last.estimates])
            for before in cycles[-2:-1]:
                moves = np.abs(np.subtract(last.values, before.values))
                errors = np.minimum(errors, _MOVES_LEFT * moves)
        return list(errors / np.maximum(self.tolerances(last), 1e-30))

    def check_converged(self, last: Cycle, mesh: Mesh, found: Findings) -> None:
        """Refuse a finer mesh that gives a worse answer, as its solver no longer converges."""
        goals = (self.settings.goal, found.estimates, last.estimates, self.tolerances(last))
        for name, now, then, tolerance in () if found.ensemble else zip(*goals, strict=True):
            if now.iteration_error > max(then.bound, tolerance):
                raise UnconvergedError(messages.unconverged(name, now, mesh.n_cells))
