"""Regrading the blocks of a mesh: new counts and spacings, and no hanging nodes."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from foamadapt.adaptation import grading
from foamadapt.adaptation.adaptors.base import Request
from foamadapt.adaptation.adaptors.split import Split
from foamadapt.adaptation.forecast import Aim, Forecast
from foamadapt.adaptation.grading import Family
from foamadapt.adaptation.limits import Limits
from foamadapt.analysis import messages
from foamadapt.analysis.stage import Map
from foamadapt.errors import SolverError
from foamadapt.foam.kernel import Fields
from foamadapt.mesh import quality
from foamadapt.mesh.blocks.grid import Grid
from foamadapt.mesh.forest import Mesh
from foamadapt.runs.result import Ending

_CHEAP = 8000  # cells of a mesh split once, whose estimate costs less than one more cycle
_MOST_FINER, _MOST_FINER_BLIND = 4.0, 3.0  # in each direction in one cycle; with no adjoint
_PILOT, _LARGER = 1.2, 1.5  # a pilot split once over the last mesh, and over the mesh before it
_QUICKER = 1.5  # times the cells, for which a known bar is taken over to save time
_CLEARLY = 1.05  # times the cells, for which the first family is still preferred
_WORTH_IT = 0.9  # the next error over this one, or when coarsening the same of the cells
_UNSURE = 0.2  # of its bar: how far a corrected value is usually from the answer, at most
_FACTORS = np.geomspace(1.25, 8, 40)  # on the counts of the starting mesh

log = logging.getLogger("foamadapt")


class Regrade(Split):
    """A mesh that is not made of blocks is split."""

    def next_mesh(self, request: Request, most_cells: int) -> tuple[Mesh, Map] | Ending | None:
        if not (forecast := self._forecast(request)):
            return super().next_mesh(request, most_cells)
        if earlier := self._met_before(request, forecast.last):
            return earlier
        old, families = forecast.last, self._families(request, forecast)
        d, now = request.mesh.space.dimension, forecast.errors_and_bars(old)[0].max()
        finer = _MOST_FINER if "adjoint" in request.arrays else _MOST_FINER_BLIND
        most = min(most_cells, int(finer**d * old.n_cells))
        aim, most = self._aim(forecast, families[0], most)
        most = min(most, max(forecast.plainly_enough, 2**d * old.n_cells))
        for grid in _ranked(forecast, families, aim, most):
            if uniform := self._uniform(request, forecast, aim, grid.n_cells):
                return uniform
            gains = forecast.errors_and_bars(grid)[0].max() < _WORTH_IT * now
            if gains and (found := self._made(request, forecast, grid)):
                return found
        if old.levels.max() > self.settings.max_level - 0.5 and 2**d * old.n_cells <= most_cells:
            return Ending("budget", messages.budget("--max-level", self.settings.max_level))
        halved = old.split()
        return self._made(request, forecast, halved) if halved.n_cells <= most_cells else None

    def cheaper_mesh(self, request: Request) -> tuple[Mesh, Map] | None:
        if not (forecast := self._forecast(request)):
            return None
        aim = forecast.after_a_pilot or forecast.in_one_cycle
        aim = forecast.for_the_bar if self.settings.until == "bar" else aim
        most = int(_WORTH_IT * request.mesh.n_cells)
        for grid in _ranked(forecast, self._families(request, forecast), aim, most):
            if forecast.shortfall(grid, aim) <= 1 and (
                found := self._made(request, forecast, grid)
            ):
                return found
        return None

    def recover(self, request: Request, error: SolverError) -> Ending | None:
        """A solver that fails on a new grading gets one more try, on an old one refined evenly."""
        if request.failures or not request.mesh.grid:
            return super().recover(request, error)
        request.failures.append(str(error))
        log.info(f"{error} Trying again with even refinement.")
        return None

    def notes(self, request: Request) -> list[str]:
        failed = [
            f"This mesh is refined evenly, as a graded one failed. {x}" for x in request.failures
        ]
        return [*super().notes(request), *failed]

    def _forecast(self, request: Request) -> Forecast | None:
        grid, arrays, d = request.mesh.grid, request.arrays, request.mesh.space.dimension
        if not (self.single and grid and arrays.keys() & {"by_direction", "contribution"}):
            return None
        if (parts := arrays.get("by_direction")) is None:  # even refinement needs no directions
            evidence = request.cycles[-1].estimates[0].evidence
            left = 0.25 if evidence and evidence.coarser else 1  # they are then of the split before
            parts = np.repeat(left / d * arrays["contribution"][..., None], d, 2)
        goals = enumerate(request.cycles[-1].estimates)
        tolerances = np.maximum([self.settings.tolerance(i, g.corrected) for i, g in goals], 1e-300)
        split_twice = self.single.backend.most_split_twice(d)
        return Forecast(grid, parts, request.cycles, tolerances, request.excess, split_twice)

    def _families(self, request: Request, forecast: Forecast) -> list[Family]:
        even_past = np.inf if forecast.split_twice is None else forecast.split_twice
        limits = Limits(forecast.last, self.settings.max_level, self.settings.coarsen, even_past)
        found = grading.families(
            limits, forecast.density(limits.places), forecast.signs(limits.places)
        )
        cautious = request.failures or request.is_off_course or forecast.is_near_miss
        cautious = cautious or "by_direction" not in request.arrays
        return [family for family in found if family.even or not cautious]

    def _met_before(self, request: Request, last: Grid) -> tuple[Mesh, Map] | None:
        """A coarsened mesh that falls short gives way to the one before it."""
        if not self.settings.coarsen or len(request.cycles) < 2 or request.failures:
            return None
        before = request.cycles[-2]
        met = all(self.settings.is_met(i, goal) for i, goal in enumerate(before.estimates))
        if not met or before.cells <= request.mesh.n_cells:
            return None
        mesh = request.mesh_of(before)
        return (mesh, partial(_mapped, mesh.grid, last)) if mesh.grid else None

    def _aim(self, forecast: Forecast, family: Family, most: int) -> tuple[Aim, int]:
        """A bar from three meshes costs many solves, so a small pilot mesh gives it if it can."""
        if self.settings.until == "bar":
            return forecast.for_the_bar, most
        if not forecast.split_twice:
            return forecast.in_one_cycle, most
        children = 2**forecast.dimension
        direct = _plan(forecast, family, forecast.in_one_cycle, children * most)
        if not direct or direct.n_cells * children < _CHEAP:
            return forecast.in_one_cycle, most
        if aim := forecast.after_a_pilot:
            last = _plan(forecast, family, aim, children * most)
            if forecast.is_near_miss or (last and last.n_cells < _QUICKER * direct.n_cells):
                return aim, most
        room = int(min(_PILOT * direct.n_cells / children, forecast.split_twice, most))
        if room > _LARGER * forecast.last.n_cells:
            return forecast.of_a_pilot, room
        pilot = _plan(forecast, family, forecast.of_a_pilot, most)
        if pilot and pilot.n_cells < min(direct.n_cells / 2, forecast.split_twice):
            return forecast.of_a_pilot, pilot.n_cells
        return forecast.in_one_cycle, most

    def _uniform(
        self, request: Request, forecast: Forecast, aim: Aim, most: int
    ) -> tuple[Mesh, Map] | None:
        """Errors may cancel on the starting mesh's own grading. If so few cells do, take those."""
        structure, tried = forecast.last.structure, {done.cells for done in request.cycles}
        start = Grid(structure, structure.nodes)
        last = np.array([goal.error_bar for goal in request.cycles[-1].estimates])
        unsure = 0 if np.isfinite(aim.error).all() else _UNSURE * last / forecast.tolerances
        for factor in _FACTORS if np.isinf(aim.bar).all() else ():
            errors, grid = forecast.uniform_errors(1 / factor), start.scaled(factor)
            if np.isfinite(aim.both).all() and grid.n_cells > (forecast.split_twice or 0):
                grid = start.scaled(factor, multiple=2)
            if errors is None or grid.n_cells > most or factor > 2**self.settings.max_level:
                break
            errors = errors + unsure
            both = errors + forecast.bar(grid, 0 * errors, errors, errors)
            if ((errors <= aim.error) & (both <= aim.both)).all() and grid.n_cells > max(tried):
                found = self._made(request, forecast, grid)
                request.predicted[:] = errors * forecast.tolerances
                return found
        return None

    def _made(self, request: Request, forecast: Forecast, grid: Grid) -> tuple[Mesh, Map] | None:
        if not quality.is_as_good(mesh := grid.mesh(), self.root):
            return None
        request.predicted[:] = forecast.bounds(grid)
        return mesh, partial(_mapped, grid, forecast.last)


def _plan(forecast: Forecast, family: Family, aim: Aim, most: int) -> Grid | None:
    return family.coarsest(lambda grid: forecast.shortfall(grid, aim) <= 1, most)


def _ranked(forecast: Forecast, families: Sequence[Family], aim: Aim, most: int) -> Iterator[Grid]:
    """Yield each family's plan, by the cells that it would take to meet the aim."""
    plans = [grid for family in families if (grid := _plan(forecast, family, aim, most))]
    power = forecast.dimension / 2
    costs = np.array([x.n_cells * max(forecast.shortfall(x, aim), 1) ** power for x in plans])
    costs[:1] /= _CLEARLY
    return (plans[i] for i in np.argsort(costs, kind="stable"))


def _mapped(new: Grid, old: Grid, fields: Fields) -> Fields:
    """Only U and p are extrapolated, so that positive fields stay positive."""
    return {name: new.interpolate(old, x, name not in ("U", "p")) for name, x in fields.items()}
