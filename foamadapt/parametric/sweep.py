"""The solve and the estimate of one cycle, over a range of conditions."""

import hashlib
import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from foamadapt.analysis.backends import Findings
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.ensemble import Ensemble, Sample, weights_of
from foamadapt.analysis.single import Analysis
from foamadapt.analysis.stage import Map
from foamadapt.errors import SolverError
from foamadapt.estimation import uncertainty
from foamadapt.flow.status import Solved
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.forest import Mesh
from foamadapt.parametric import cost, records, stopping, store
from foamadapt.parametric.batch import FIRST, Batch, Known
from foamadapt.parametric.models import CaseModel, Model, Task
from foamadapt.parametric.pool import Pool
from foamadapt.runs.folder import RunFolder
from foamadapt.runs.settings import Settings
from foamadapt.sampling import quadrature
from foamadapt.sampling.conditions import Conditions, Law, describe


@dataclass(frozen=True, eq=False)
class Sweep:
    """Stands in the loop where an `Analysis` does. `single` is the case's, if it is OpenFOAM's."""

    command: str
    settings: Settings
    conditions: Conditions
    nominal: tuple[float, ...]
    model: Model
    single: Analysis | None
    pool: Pool
    folder: RunFolder

    @property
    def scratch(self) -> Path:
        return self.folder.scratch

    @property
    def is_guided(self) -> bool:
        return self.single is not None and self.single.is_guided

    def with_solved_adjoint(self) -> "Sweep":
        assert isinstance(self.model, CaseModel)
        own = replace(self.model.settings, adjoint=None)
        model = replace(self.model, settings=own)
        return replace(self, settings=replace(self.settings, adjoint=None), model=model)

    def progress(self, done: Cycle) -> str:
        return records.progress(done, self.settings)

    def deliver(self, mesh: Mesh, solved: Path, folder: Path) -> None:
        self.model.deliver(mesh, self.nominal, solved, folder)

    def batch(self, mesh: Mesh) -> Batch:
        spans = np.ptp(self.conditions.ends, axis=0)
        spans[spans == 0] = 1
        need = self.single.bytes_needed(mesh) if self.single else 0
        return Batch(self.pool, self.model, mesh, spans, need)

    def run(
        self,
        mesh: Mesh,
        start: Fields | None,
        earlier: Sequence[Cycle],
        map: Map | None = None,
    ) -> Findings:
        """Return the findings of the nominal condition, with the indicator of all of them."""
        began, settings = time.perf_counter(), self.settings
        rule, points, weights = self.draw(len(earlier))
        points, weights = np.vstack([self.nominal, points]), np.append(0, weights)
        # A bar costs several solves, and is not needed of every sample while the error is large.
        few = rule in quadrature.RANDOM and not self.is_guided and self.command == "adapt"
        few &= self.single is not None and bool(settings.goal)
        home = self._home(mesh, points, earlier, few)
        logs = self.folder.failures.absolute()
        tasks = [
            Task(tuple(x), home / f"{i:04d}", logs / f"{len(earlier):03d}-{i:04d}")
            for i, x in enumerate(points.tolist())
        ]
        tasks = [replace(task, estimated=i < FIRST or not few) for i, task in enumerate(tasks)]
        tasks[0] = replace(
            tasks[0], kept=True, earlier=tuple(replace(c, ensemble=None) for c in earlier)
        )
        last = earlier[-1].ensemble if earlier else None
        known = last and map and replace(solutions(self.folder, last), map=map)
        samples = self.batch(mesh).run(tasks, known or None)

        ensemble = self._ensemble(rule, home, samples, weights)
        if few and (not ensemble.estimated or stopping.may_be_met(ensemble, settings)):
            rest = [i for i, s in enumerate(samples) if not s.failure and not s.estimates]
            own = Known(points[rest], [tasks[i].folder for i in rest])
            again = [replace(tasks[i], estimated=True, folder=home / f"{i:04d}-bar") for i in rest]
            for i, estimated in zip(
                rest, self.batch(mesh).run(again, own) if rest else (), strict=True
            ):
                seconds = (samples[i].seconds[0], sum(estimated.seconds))
                samples[i] = replace(estimated, seconds=seconds)
            ensemble = self._ensemble(rule, home, samples, weights)
        found = self._gather(mesh, ensemble, home)
        solving, estimating = np.sum([s.seconds for s in samples], axis=0)
        found.solving_seconds = (time.perf_counter() - began) * solving / (solving + estimating)
        return found

    def draw(self, number: int) -> tuple[str, Floats, Floats]:
        """Return the rule, the conditions and the weights of a cycle."""
        settings = self.settings
        if settings.samples == 0 or settings.aggregate == "each":
            return "nominal", np.zeros((0, len(self.nominal))), np.zeros(0)
        rule = quadrature.choose(self.conditions, settings.quadrature, settings.samples)
        return rule, *quadrature.draw(
            self.conditions, rule, settings.samples, settings.seed, number
        )

    def tidy(self, cycles: Sequence[Cycle]) -> None:
        """Keep the solutions of the last finished cycle, and those of the one in progress."""
        kept = cycles[-1].ensemble.store if cycles and cycles[-1].ensemble else ""
        for path in self.folder.samples.glob("[0-9]*"):
            if path.name != kept and int(path.name[:3]) < len(cycles):
                shutil.rmtree(path, ignore_errors=True)

    def _home(self, mesh: Mesh, points: Floats, earlier: Sequence[Cycle], few: bool) -> Path:
        """The name tells a resumed run whether the samples that it finds are the ones it wants."""
        settings = self.settings
        asked = (settings.indicator, settings.adjoint, settings.solver, settings.method, few)
        digest = hashlib.sha256(repr(asked).encode() + points.tobytes())
        digest.update(mesh.poly.points.tobytes())
        home = self.folder.samples.absolute() / f"{len(earlier):03d}-{digest.hexdigest()[:12]}"
        home.mkdir(parents=True, exist_ok=True)
        return home

    def _ensemble(self, rule: str, home: Path, samples: list[Sample], weights: Floats) -> Ensemble:
        names = self.conditions.names
        lost = samples[:1] if samples[0].failure else samples[1:]
        if lost and all(s.failure for s in lost):
            which = (
                "The nominal condition" if samples[0].failure else "Every sample failed. The first"
            )
            raise SolverError(
                f"{which}, {describe(names, lost[0].condition)}, failed: {lost[0].failure}"
            )
        weighed = [
            self.in_view_of(samples, replace(s, weight=float(w)))
            for s, w in zip(samples, weights, strict=True)
        ]
        laws = [law for law in self.conditions.laws if isinstance(law, Law) and rule == "gauss"]
        axes = tuple(names.index(law.names[0]) for law in laws)
        ends = self.conditions.ends.tolist()
        return Ensemble(names, ends, rule, axes, self.model.measured[0], home.name, tuple(weighed))

    def in_view_of(self, others: Sequence[Sample], sample: Sample) -> Sample:
        """Widen its bars by what the `others` on the same mesh show. The nominal comes first."""
        goals = []
        for i, goal in enumerate(sample.estimates):
            assert self.single is not None
            backend, of_two = self.single.backend, goal.twice_refined_value is None
            needs_history = backend.least_cycles > 1 or (of_two and not backend.has_adjoint)
            found = [s.estimates[i] for s in others if s.estimates]
            goals.append(
                uncertainty.among_conditions(goal, found, found[0] if needs_history else None)
            )
        return replace(sample, estimates=tuple(goals))

    def _gather(self, mesh: Mesh, ensemble: Ensemble, home: Path) -> Findings:
        folders = [home / f"{i:04d}" for i in range(len(ensemble.samples))]
        solved = [i for i, s in enumerate(ensemble.samples) if i and not s.failure] or [0]
        weights, fraction = weights_of(ensemble.solved), stopping.quantile_level(self.settings)
        # The error of a goal falls with the square of the cell size, but for shocks.
        order = self.single.backend.order if self.single and self.is_guided else 1
        power = mesh.space.dimension / (mesh.space.dimension + order)
        means, highs, sums = [], [], np.zeros(len(solved))
        for part in store.errors_in_parts([folders[i] for i in solved], mesh.n_cells):
            means.append(np.tensordot(weights, part, 1))
            highs.append(quadrature.quantile(part, weights, fraction))
            sums += (part[:, 0] ** power).sum(1)
        mean, high, own = np.hstack(means), np.hstack(highs), store.errors(folders[0])
        ensemble = replace(
            ensemble, own_share=cost.own_share(sums, (mean[0] ** power).sum(), power)
        )

        indicator = {"mean": mean, "nominal": own, "each": own}.get(self.settings.aggregate, high)
        indicator = np.array(np.broadcast_to(indicator, (len(ensemble.errors()), mesh.n_cells)))
        for i in stopping.held_back_by_nominal(ensemble, self.settings):
            indicator[i] += own[min(i, len(own) - 1)]
        fields, arrays = store.arrays(folders[0])
        arrays |= {"indicator": indicator, "mean_error": mean, "high_error": high}
        if (
            self.single
            and self.single.stretching
            and self.settings.aggregate not in ("nominal", "each")
        ):
            arrays |= store.stretching([folders[i] for i in solved], weights)
        if not self.is_guided:
            arrays["volume_share"] = mesh.geometry.volumes / mesh.geometry.volumes.sum()

        shutil.copytree(folders[0] / "0", self.scratch / "solved" / "0")
        for log in folders[0].glob("log.*"):
            shutil.copy(log, self.scratch)
        how = store.solved(folders[0])
        nominal = ensemble.nominal
        solution = Solved(how["by"], how["residual"], (), how["y_plus"])
        notes = (*nominal.notes, *stopping.remarks(ensemble, self.command == "adapt"))
        return Findings(
            solution, fields, nominal.values, 0, nominal.estimates, notes, arrays, ensemble
        )


def solutions(folder: RunFolder, ensemble: Ensemble) -> Known:
    solved = [(i, s) for i, s in enumerate(ensemble.samples) if not s.failure]
    home = folder.samples.absolute() / ensemble.store
    return Known(np.array([s.condition for _, s in solved]), [home / f"{i:04d}" for i, _ in solved])
