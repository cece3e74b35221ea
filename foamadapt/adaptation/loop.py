"""The one loop: solve, estimate, decide, change the mesh, map the fields."""

from contextlib import suppress
from dataclasses import dataclass

from foamadapt.adaptation.adaptors.base import Adaptor, Change
from foamadapt.adaptation.history import History
from foamadapt.adaptation.stopping import Criterion
from foamadapt.analysis.stage import Stage
from foamadapt.errors import SolverError
from foamadapt.runs.result import Ending


@dataclass(frozen=True)
class Loop:
    stage: Stage
    criterion: Criterion
    adaptor: Adaptor
    history: History

    def step(self) -> Ending | None:
        """Do one more cycle, or say why the run is over.

        A cycle starts from what the last one stored, so a resumed run is the same as a whole one.
        """
        if not self.history.cycles:
            return self._cycle(self.stage, Change(self.history.root))
        ending = self.criterion.ending(self.history.cycles) or self._adapt()
        if ending and self.criterion.may_coarsen(self.history.cycles) and self._coarsen():
            return None
        if ending and self.criterion.needs_solved_adjoint(self.history.cycles[-1]):
            return self._cycle(self.stage.with_solved_adjoint(), self.history.last_again())
        return ending and self.criterion.final(ending)

    def _adapt(self) -> Ending | None:
        request = self.history.request(self.criterion.excess(self.history.cycles))
        while True:
            try:
                change = self.adaptor.change(request)
                return change if isinstance(change, Ending) else self._cycle(self.stage, change)
            except SolverError as error:
                if self.history.is_full():
                    raise
                if ending := self.adaptor.recover(request, error):
                    return ending

    def _coarsen(self) -> bool:
        request = self.history.request(self.criterion.excess(self.history.cycles))
        with suppress(SolverError):
            if change := self.adaptor.coarsening(request):
                self._cycle(self.stage, change)
        return len(self.history.cycles) > len(request.cycles)

    def _cycle(self, stage: Stage, change: Change) -> Ending | None:
        with self.history.recording(change) as record:
            found = stage.run(change.mesh, change.start, self.history.cycles, change.map)
            if change.map:
                self.criterion.check_converged(self.history.cycles[-1], change.mesh, found)
            record(found)
        return None
