"""The solve and the estimate of one cycle: by the adjoint if the solver has one, else by meshes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from foamadapt.adjoint.problem import Problem, Solved
from foamadapt.errors import InputError, SolverError, did_you_mean
from foamadapt.estimation import estimator, history, stock, stock_goals
from foamadapt.estimation.estimator import GoalEstimate
from foamadapt.estimation.features import Indicator
from foamadapt.foam.applications import KNOWN, WITH_ADJOINT
from foamadapt.foam.kernel import Fields
from foamadapt.foam.solver import SCALAR_SOLVERS
from foamadapt.learn import classifier
from foamadapt.learn.classifier import Classifier
from foamadapt.learn.features import Flow
from foamadapt.mesh.forest import Mesh
from foamadapt.study.cycle import Cycle
from foamadapt.study.settings import Settings


@dataclass(eq=False)
class Findings:
    """`arrays` has the "indicator" (goals, cells), and the "adjoint" if there is one."""

    solved: Solved
    fields: Fields
    values: tuple[float, ...]
    solving_seconds: float
    estimates: tuple[GoalEstimate, ...] = ()
    notes: tuple[str, ...] = ()
    arrays: dict[str, Any] = field(default_factory=dict)


class Analysis:
    """Refuses options that do not fit the case's solver. `notes` hold for the whole run."""

    def __init__(self, command: str, problem: Problem, settings: Settings) -> None:
        self.problem, self._command, self._settings = problem, command, settings
        self._has_adjoint = problem.case.application in WITH_ADJOINT
        self.notes: list[str] = []
        try:
            if self._has_adjoint and command != "solve":
                self.notes = problem.notes
        except InputError:  # the case has something that the adjoint cannot represent
            if settings.indicator in (None, "adjoint"):
                raise
            self._has_adjoint = False
        self.indicator = self._choose_indicator()
        if self._has_adjoint:
            return
        name = problem.case.application
        for asked, option in (
            (command == "solve", "'foamadapt solve'"),
            (settings.solver == "newton", "--solver newton"),
            (settings.adjoint, f"--adjoint {settings.adjoint}"),
            (settings.indicator == "adjoint", "--indicator adjoint"),
        ):
            if asked:
                raise InputError(
                    f"{option} needs an adjoint, and there is none for this {name} case. Run "
                    "'estimate' or 'adapt' with an indicator such as --indicator interpolation:U."
                )
        stock_goals.check(problem.case, problem.goals)
        assert self.indicator is not None
        self.notes = [
            f"There is no adjoint for this case. The bar comes from {name}'s solutions on finer "
            f"meshes. The indicator is {self.indicator}, which knows nothing of the goals."
        ]

    def bytes_needed(self, mesh: Mesh, least: bool = False) -> int:
        """Predict the peak of memory, or the `least` that the options leave room for."""
        if not self._has_adjoint:
            return stock.bytes_needed(mesh)
        adjoint = self._settings.adjoint or ("coarse" if least else None)
        return estimator.bytes_needed(self.problem, mesh, adjoint)

    def is_enough(self, cycles: int) -> bool:
        """Tell whether so many cycles can show convergence."""
        return not self._has_adjoint or history.is_enough(self.problem.case, cycles)

    def is_blind(self, last: Cycle) -> bool:
        """Tell whether the mesh has an error that only an adjoint could measure."""
        return not self._has_adjoint and any(goal.lasting_patch for goal in last.estimates)

    def run(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        """Leave the solved fields in `problem.solved_fields`."""
        found = (self._by_adjoint if self._has_adjoint else self._by_meshes)(mesh, start, earlier)
        if isinstance(self.indicator, Classifier) and found.estimates:
            verdict = self.indicator.judge(Flow(mesh, found.fields[self._velocity()]))
            found.notes += verdict.notes
            shares = verdict.shares
        elif isinstance(self.indicator, Indicator) and found.estimates:
            fields = found.fields
            if not set(self.indicator.fields) <= set(fields):
                fields = {**stock.given_fields(self.problem.case, mesh), **fields}
            shares = self.indicator.shares(mesh, fields)
        else:
            return found
        found.arrays["indicator"] = np.outer([g.bound or 1 for g in found.estimates], shares)
        return found

    def _by_adjoint(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        problem, began = self.problem, time.perf_counter()
        use_newton = self._command == "solve" or self._settings.solver == "newton"
        equations, solved = problem.solve(mesh, start, use_newton)
        with equations:
            fields, values = equations.kernel.fields(), tuple(equations.evaluate()[1].tolist())
            found = Findings(solved, fields, values, time.perf_counter() - began)
            if self._command != "solve":
                judged = estimator.estimate(problem, equations, self._settings.adjoint)
                found.arrays = {"indicator": judged.indicator, "adjoint": judged.adjoint}
                past = [done.estimates for done in earlier]
                found.estimates = history.reconcile(problem.case, judged.goals, past)
        return found

    def _by_meshes(self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle]) -> Findings:
        began = time.perf_counter()
        try:
            own = stock.solve(self.problem, mesh, start)
        except SolverError as error:
            if earlier:
                raise
            raise SolverError(
                f"Stock {self.problem.case.application} cannot run this case, so nothing was "
                f"adapted. Mend the case until it runs by itself. {error}"
            ) from None
        seconds, past = time.perf_counter() - began, [(c.cells, c.estimates) for c in earlier]
        judged = stock.estimate(self.problem, own, past, alone=self._command == "estimate")
        return Findings(own.solved, own.fields, tuple(own.values.tolist()), seconds, *judged)

    def _choose_indicator(self) -> Indicator | Classifier | None:
        text, known = self._settings.indicator or "adjoint", self.problem.case.fields
        if text == "adjoint":
            needs = KNOWN.get(self.problem.case.application)
            solved = needs.fields if needs else known
            usual = [name for name in ("U", "Urel", "T") if name in solved] or list(known)
            return None if self._has_adjoint else Indicator("interpolation", tuple(usual))
        kind, _, names = text.partition(":")
        if kind == "classifier":
            self._velocity()
            return classifier.load(names)
        for name in names.split(","):
            if name not in known:
                hint = did_you_mean(name, known)
                raise InputError(f"--indicator {text}: the case has no field '{name}'.{hint}")
        return Indicator(kind, tuple(names.split(",")))

    def _velocity(self) -> str:
        case = self.problem.case
        names = [name for name in ("Urel", "U") if name in case.fields]
        if not names or case.application in SCALAR_SOLVERS:
            raise InputError(
                f"--indicator classifier judges a velocity, and {case.application} solves for "
                "none. Use another indicator, such as interpolation:T."
            )
        return names[0]
