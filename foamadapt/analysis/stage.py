"""What the loop asks of the solve and the estimate of one cycle."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Protocol

from foamadapt.analysis.backends import Findings
from foamadapt.analysis.cycle import Cycle
from foamadapt.analysis.single import Analysis
from foamadapt.foam.kernel import Fields
from foamadapt.mesh.forest import Mesh

Map = Callable[[Fields], Fields]
"""Takes any fields of one mesh to the next."""


class Stage(Protocol):
    """That of one condition is an `Analysis`, and that of a range a `parametric.sweep.Sweep`."""

    @property
    def single(self) -> Analysis | None:
        """That of the case's own condition. A solver in Python has none."""

    def run(
        self, mesh: Mesh, start: Fields | None, earlier: Sequence[Cycle], map: Map | None
    ) -> Findings:
        """Leave the solved fields in `solved/0` of the run's scratch folder, and the logs in it."""

    def with_solved_adjoint(self) -> "Stage": ...

    def deliver(self, mesh: Mesh, solved: Path, folder: Path) -> None:
        """Write a case with the fields in `solved`."""

    def progress(self, done: Cycle) -> str: ...
