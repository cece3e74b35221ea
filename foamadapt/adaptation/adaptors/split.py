"""Splitting cells: those that a marking rule chooses, or all."""

import numpy as np

from foamadapt.adaptation import directions, marking
from foamadapt.adaptation.adaptors.base import Adaptor, Request
from foamadapt.analysis import cycle, messages
from foamadapt.analysis.stage import Map
from foamadapt.foam.polymesh import Labels
from foamadapt.mesh import quality
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer
from foamadapt.runs.result import Ending

_LEAST_FREE = 0.02  # of the error, in cells that may still be split
_MOST_HELD = 2 / 3  # of the error, in cells that cannot be split


class Split(Adaptor):
    """If the chosen cells twice fail to give their predicted gain, all are split."""

    def next_mesh(self, request: Request, most_cells: int) -> tuple[Mesh, Map] | Ending | None:
        mesh, errors, settings = request.mesh, request.errors.sum(0), self.settings
        held = quality.at_their_finest(mesh)
        if errors[held].sum() > _MOST_HELD * errors.sum():
            return Ending("budget", messages.AT_THE_WALLS)
        free = (mesh.depth < settings.max_level) & ~held
        if errors[free].sum() < _LEAST_FREE * errors.sum():
            return Ending("budget", messages.budget("--max-level", settings.max_level))
        now = marking.Situation(errors, request.cycles[-1].number, settings.fraction)
        if (
            request.is_off_course
            and free.all()
            and mesh.n_cells << mesh.space.dimension <= most_cells
        ):
            chosen: tuple[Mesh, Labels] | None = quality.refine(mesh, free)
        else:
            chosen = self._by_sheets(request, now, most_cells)
        chosen = chosen or marking.refine(mesh, now, settings.marking, most_cells, free, held)
        if chosen is None:
            return None
        if not settings.vary:
            request.predicted[:] = _predicted(request, chosen[1])
        return chosen[0], Transfer(mesh, *chosen).fields

    def _by_sheets(
        self, request: Request, now: marking.Situation, most_cells: int
    ) -> tuple[Mesh, Labels] | None:
        mesh, arrays, settings = request.mesh, request.arrays, self.settings
        fields = cycle.fields_in(arrays)
        # The directions come from one solution of a second-order scheme, with no level jump in it.
        if (
            not self.single
            or settings.indicator not in (None, "adjoint")
            or "adjoint" not in arrays
            or "rho" in fields
            or settings.vary
            or mesh.root.keep_height
            or (mesh.level > mesh.root.level[mesh.root_cell]).any()
            or not len(mesh.directions.ends)
        ):
            return None
        parts = directions.fractions(mesh, fields, arrays["adjoint"])
        return directions.refine(mesh, now, settings.marking, parts, most_cells, settings.max_level)


def _predicted(request: Request, parent: Labels) -> list[float]:
    """Return each goal's error once the cells with several children are split."""
    split = np.bincount(parent, minlength=request.mesh.n_cells) > 1
    pairs = zip(request.cycles[-1].estimates, request.arrays["indicator"], strict=False)
    return [
        (1 - marking.GAIN * parts[split].sum() / max(parts.sum(), 1e-300)) * goal.bound
        for goal, parts in pairs
    ]


class Uniform(Adaptor):
    uses_indicator = False

    def next_mesh(self, request: Request, most_cells: int) -> tuple[Mesh, Map] | Ending | None:
        mesh = request.mesh
        if mesh.depth.max() >= self.settings.max_level:
            return Ending("budget", messages.budget("--max-level", self.settings.max_level))
        # Cells that keep their height have fewer children.
        if mesh.n_cells << (mesh.space.dimension - bool(mesh.root.keep_height)) > most_cells:
            return None
        fine, parent = mesh.refine()
        return fine, Transfer(mesh, fine, parent).fields
