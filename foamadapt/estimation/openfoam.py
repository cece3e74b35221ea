"""The nested meshes of OpenFOAM's own equations."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from foamadapt.estimation import contributions, hierarchy, indicator, levels, singular
from foamadapt.estimation.contributions import Flow, Weights
from foamadapt.estimation.detail import Detail
from foamadapt.estimation.estimates import Estimate
from foamadapt.estimation.hierarchy import Hierarchy, Reading
from foamadapt.estimation.levels import Level
from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.polymesh import Flags, Floats
from foamadapt.goals.quantities import FaceValue
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import Transfer, finer, splits_well
from foamadapt.physics import Physics, Role

# Peak bytes for each face of a mesh: one that is only smoothed, and one that has a Jacobian, for
# each unknown of a cell.
_SMOOTHED, _LINEARISED = 900, 1200
_AT_REST = 300_000_000
_LARGEST_FINE = 2_000_000  # cells of the mesh split twice; past this the default is "coarse"
_NEGLIGIBLE = 0.01  # of the change of a goal over the three meshes
_VISCOUS_Y_PLUS = 5.0
_CELLS_AT_A_POINT, _SINGULAR_FRACTION = 8, 0.2  # so few cells with so much of the error


def usual_adjoint(problem: Problem, mesh: Mesh) -> str:
    small = mesh.n_cells * 4**mesh.space.dimension <= _LARGEST_FINE
    return "fine" if small and not problem.physics.turbulence else "coarse"


def bytes_needed(problem: Problem, mesh: Mesh, adjoint: str | None = None) -> int:
    """Predict the peak of memory for an estimate on a mesh."""
    children, fine = 2**mesh.space.dimension, (adjoint or usual_adjoint(problem, mesh)) == "fine"
    faces = len(mesh.poly.owner) * (children if fine else 1)
    return _AT_REST + int(
        faces * max(children * _SMOOTHED, len(problem.physics.unknowns) * _LINEARISED)
    )


def estimate(problem: Problem, equations: Equations, adjoint: str | None = None) -> Estimate:
    """Estimate the error of a solved flow, whose kernel is closed early to make room."""
    chosen = adjoint or usual_adjoint(problem, equations.mesh)
    return hierarchy.estimate(Meshes(problem, equations), chosen, may_fall_back=not adjoint)


def check(problem: Problem, equations: Equations) -> Estimate:
    """The same from two meshes and the least smoothing, to bear out an earlier cycle's bar."""
    return hierarchy.estimate(Meshes(problem, equations, brief=True), "coarse")


@dataclass(frozen=True, eq=False)
class _Prolonged:
    """The flow as it was prolonged to the mesh split once: its residual, and the goals by cell."""

    transfer: Transfer
    residual: Floats
    parts: Floats


class Meshes(Hierarchy[Level]):
    def __init__(self, problem: Problem, equations: Equations, brief: bool = False) -> None:
        self._brief = brief
        self._problem, self._equations, self._mesh = problem, equations, equations.mesh
        self._fields, self._parts = equations.kernel.fields(), equations.evaluate_by_cell()[1]
        self.values, self._flux = self._parts.sum(1), equations.kernel.ask("flux")
        self._y_plus = equations.y_plus() if problem.case.turbulence_model else {}
        equations.close()
        self._flow = Flow.of(equations)
        self._diagonal, self._is_open = equations.diagonal(), True

    def count(self, adjoint: str) -> int:
        return 3 if adjoint == "fine" and splits_well(self._mesh) else 2

    def own(self, adjoint: str) -> Level:
        if not self._is_open:
            return self._reopened()
        with self._equations as equations:
            self._is_open = False
            if adjoint == "coarse":
                return replace(levels.as_it_is(equations), fields=self._fields)
            residual, values = equations.evaluate()
            self._residual, equations.spare_system = equations.in_cells(residual), None
        return Level(self._mesh, values, 0 * values, self._fields, np.zeros(0), np.zeros(0))

    def finer(self, below: Level, name: str, solve_adjoint: bool) -> Level:
        with self._split(below, name) as (equations, transfer):
            mesh, adjoints = transfer.fine, np.array([transfer.prolong(x) for x in below.adjoints])
            if name == "twice":
                found = Level(
                    mesh, *levels.relax(equations, adjoints, None), {}, np.zeros(0), np.zeros(0)
                )
            else:
                residual, parts = equations.evaluate_by_cell()
                self._start = _Prolonged(
                    transfer, equations.in_cells(residual).copy(), parts.copy()
                )
                if solve_adjoint:
                    found = self._solved(equations)
                else:
                    sums = np.full(len(adjoints), np.inf) if self._brief else self._sums(below)
                    found = levels.relaxed(equations, adjoints, below.values, sums)
                self._fine = Flow.of(equations), Weights.of(equations, transfer, found.adjoints)
        return found

    @contextmanager
    def _split(self, below: Level, name: str) -> Iterator[tuple[Equations, Transfer]]:
        """Yield the equations of the next finer mesh, at the prolonged flow."""
        mesh, transfer = finer(below.mesh)
        with self._problem.open(name, mesh, transfer.fields(below.fields)) as equations:
            yield equations, transfer
        self._problem.discard(name)

    def _solved(self, equations: Equations) -> Level:
        return levels.solved(equations)

    def _sums(self, own: Level) -> Floats:
        """Return the sum of each goal's indicator, as it is before any smoothing."""
        transfer, terms = self._start.transfer, (self._flux, self._diagonal)
        parts = (self._problem.physics, transfer, own.unknowns, self._start.residual)
        return np.array(
            [indicator.of_cells(*parts, transfer.prolong(x), *terms, x).sum() for x in own.adjoints]
        )

    def examine(self, levels: Sequence[Level]) -> tuple[list[Reading], Estimate]:
        mesh, physics, start = self._mesh, self._problem.physics, self._start
        own, once, transfer = levels[0], levels[1], start.transfer
        converged, adjoints = own.values, own.adjoints
        if not len(adjoints):
            adjoints = np.array([transfer.restrict(fine) for fine in once.adjoints])
            converged = converged - (adjoints * self._residual).sum((1, 2))
        by_patch, margins = self._inconsistency(levels)
        flow, readings, indicators = transfer.restrict(once.unknowns), [], []
        # The flow beside a wall function's cell converges slowly, as it does at a singular point.
        wall_function = any(mean > _VISCOUS_Y_PLUS for _, mean, _ in self._y_plus.values())
        skewness, reshaped = indicator.skewness(mesh), _reshaped(mesh, transfer)
        whole = contributions.of_cells(self._flow, *self._fine) if splits_well(mesh) else None
        # A planned grading lets large errors of both signs cancel, which the curvature understates.
        planned = mesh.grid and not mesh.grid.is_users
        cancelling = np.abs(whole).sum(1) if whole is not None and planned else 0 * self.values
        for i, goal in enumerate(self._problem.goals):
            parts = (physics, transfer, flow, start.residual, once.adjoints[i])
            raw = indicator.of_cells(*parts, self._flux, self._diagonal, adjoints[i])
            at_a_point = np.sort(raw)[-_CELLS_AT_A_POINT:].sum() > _SINGULAR_FRACTION * raw.sum()
            local, signed = indicator.smooth(mesh, raw), {k: x[i] for k, x in by_patch.items()}
            evidence = {
                "converged": converged[i],
                "noise": goal.scatter(once.mesh, once.fields),
                "iteration": abs(converged[i] - self.values[i]),
                "indicated": max(local.sum(), cancelling[i]),
                "skewed": local @ skewness,
                "singular": at_a_point or wall_function,
                "nested": splits_well(mesh),
                "reshaped": local[reshaped].sum() / max(local.sum(), 1e-300),
                "inconsistency": float(sum(signed.values())),
                "inconsistency_margin": margins[i],
                "field_change": once.change,
                "doubtful": own.damped or once.damped,
            }
            patch = max(signed, key=lambda name: abs(signed[name]), default="")
            place = f"near {singular.coordinates(mesh.geometry.centres[raw.argmax()], mesh)}"
            readings.append(Reading(evidence, patch, place if at_a_point else ""))
            # A wall value of p is its cell's: first order.
            on_faces = any(isinstance(term.quantity, FaceValue) for term in goal.terms(mesh))
            if on_faces and splits_well(mesh):
                local += np.abs(np.bincount(transfer.parent, start.parts[i]) - self._parts[i])
            indicators.append(local)
        fine = (start.residual, once.adjoints)
        found = pack(np.array(indicators), physics, transfer, flow, *fine)
        return readings, found if whole is None else self._with_contributions(found, once, whole)

    def _with_contributions(self, found: Estimate, once: Level, whole: Floats) -> Estimate:
        weights, own, directions = self._fine[1], self._flow, None
        if self._mesh.grid:
            directions = partial(
                contributions.by_direction,
                self._problem,
                own,
                (self._fields, once.fields),
                weights,
                whole,
            )
        if not self._problem.physics.turbulence:  # a model's equations have no terms on faces
            assert found.indicator is not None
            pairs = zip(found.indicator, whole, strict=True)
            errors = np.array([indicator.with_contributions(self._mesh, *pair) for pair in pairs])
            found = replace(found, indicator=errors)
        return replace(found, contributions=whole, by_direction=directions)

    def _reopened(self) -> Level:
        with self._problem.reopen("own", self._mesh, self._fields) as equations:
            found = replace(levels.as_it_is(equations), fields=self._fields)
        self._problem.discard("own")
        return found

    def _inconsistency(self, levels: Sequence[Level]) -> tuple[dict[str, Floats], Floats]:
        """Return the boundary inconsistency error by patch, and a bound on the rest of it."""
        own, once, none = levels[0], levels[1], 0 * self.values
        if own.inconsistency:  # one adjoint cannot tell whether it falls or grows with refinement
            return {}, 2 * np.abs(sum(own.inconsistency.values())) * splits_well(self._mesh)
        moves = np.abs(np.diff([level.values for level in levels], axis=0)).sum(0)
        if (
            len(levels) < 3
            or (np.abs(sum(once.inconsistency.values())) <= _NEGLIGIBLE * moves).all()
        ):
            return {}, none
        # For most goals this error falls with the cell size after all.
        coarser, by_patch, margins = self._reopened().inconsistency, {}, none
        for name, parts in once.inconsistency.items():
            limit = 2 * parts - coarser[name]
            by_patch[name] = np.where(limit * parts > 0, limit, 0)
            margins = margins + np.abs(parts - coarser[name]) / 2
        if self._problem.physics.has_flow:
            return by_patch, margins
        # A scalar's adjoint is bounded, so this error does fall, if slowly at a patch's edge.
        return {}, margins + np.abs(sum(by_patch.values())) / 2


def _reshaped(mesh: Mesh, transfer: Transfer) -> Flags:
    """Flag the cells whose children are of another kind. A tetrahedron's are skew hexahedra."""
    flags = np.bincount(transfer.parent, minlength=mesh.n_cells) != 2**mesh.space.dimension
    if mesh.space.dimension == 3:
        start = mesh.root.given
        flags |= np.bincount(np.append(start.owner, start.neighbour))[mesh.root_cell] < 6
    return np.asarray(flags)


def pack(
    errors: Floats,
    physics: Physics,
    transfer: Transfer,
    flow: Floats,
    residual: Floats,
    adjoints: Floats,
) -> Estimate:
    """`residual` and `adjoints` are on the finer mesh."""
    shown = as_shown(physics, np.array([transfer.restrict(one) for one in adjoints]))
    kind, order = "scalar", np.arange(flow.shape[1])
    if velocity := physics.columns(Role.VELOCITY):
        components, pressure = physics.components(velocity), physics.columns(Role.PRESSURE)
        along = [velocity[components.index(axis)] for axis in transfer.coarse.space.axes.argmax(1)]
        kind, first = "incompressible", along + pressure
        order = np.append(first, np.setdiff1d(order, first))
    parts = (array[..., order] for array in (flow, residual, adjoints))
    return Estimate((), errors, shown, Detail(kind, transfer, *parts))


def as_shown(physics: Physics, adjoints: Floats) -> Floats:
    """Return the adjoints with the columns that `Estimate.adjoint` has."""
    if not (velocity := physics.columns(Role.VELOCITY)):
        return adjoints
    shown, columns = np.zeros((*adjoints.shape[:2], 4)), velocity + physics.columns(Role.PRESSURE)
    shown[:, :, [*physics.components(velocity), 3]] = adjoints[:, :, columns]
    return shown
