"""The change of a goal with one split, as a signed contribution of each cell.

The adjoint-weighted residual of a cell is mostly flux error that its neighbour takes back, so it
says little of where an error is made. Green's identity gives the part that only passes through a
face, and moving that to the other side leaves each cell with what its own size causes:

    L = J - psi . R + sum over inner faces of (psi F + u G)

F is the flux, u the value on the face, and G the adjoint's diffusive flux. A cell contributes the
difference between the L of its children and its own. The faces' terms cancel in the sum over cells,
which is therefore the change of the corrected goal. Boundary data, curved walls, sources, the
goal's quadrature and level jumps all count, since J and R are the solver's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from foamadapt.flow.openfoam.equations import Equations
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam.kernel import Fields
from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.goals import Goal
from foamadapt.mesh.blocks.grid import Grid
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector
from foamadapt.mesh.transfer import Transfer

_SMOOTHING_STEPS = 3


@dataclass(frozen=True, eq=False)
class Flow:
    """`goals` is (goals, cells), `residual` (cells, unknowns), and the rest (faces, unknowns)."""

    mesh: Mesh
    goals: Floats
    residual: Floats
    fluxes: Floats
    values: Floats

    @staticmethod
    def of(equations: Equations) -> "Flow":
        residual, goals = equations.evaluate_by_cell()
        residual = equations.in_cells(residual)
        return Flow(equations.mesh, goals, residual, *equations.face_terms(0 * residual)[:2])


@dataclass(frozen=True, eq=False)
class Weights:
    """The adjoints on the finer mesh: in its cells, and their values and fluxes on its faces."""

    transfer: Transfer
    adjoints: Floats
    values: Floats
    fluxes: Floats
    probed: dict[int, Labels]  # the coarse cells round each goal that is taken at a point

    @staticmethod
    def of(equations: Equations, transfer: Transfer, adjoints: Floats) -> "Weights":
        values, fluxes = np.stack([equations.face_terms(one)[2:] for one in adjoints], 1)
        probed = {
            i: np.union1d(_read(goal, transfer.coarse), transfer.parent[_read(goal, transfer.fine)])
            for i, goal in enumerate(equations.goals)
            if goal.point is not None
        }
        return Weights(transfer, adjoints, values, fluxes, probed)

    def lagrangian(self, flow: Flow, inside: Labels, parent: Labels) -> Floats:
        """Return L (goals, coarse cells) of a flow on any mesh from the coarse to the fine one.

        Each fine cell is `inside` one of that mesh, and each of those has a coarse `parent`.
        """
        fine, own, n = self.transfer.fine, flow.mesh, flow.mesh.n_cells
        faces, keys, signs, areas = _between(own, np.arange(n, dtype=np.int32))
        known, group = np.unique(keys, return_inverse=True)
        collect = collector(group.astype(np.int32), len(known))
        flux = collect @ (signs * flow.fluxes[faces])
        value = collect @ (areas * flow.values[faces]) / (collect @ areas)

        faces, keys, signs, areas = _between(fine, inside)
        group = np.searchsorted(known, keys) % len(known)
        shared = (known[group] == keys)[:, None]
        collect = collector(group.astype(np.int32), len(known))
        signs, areas = signs * shared, areas * shared
        total, volumes = np.maximum(collect @ areas, 1e-300), fine.geometry.volumes[:, None]
        restrict, found = collector(inside, n), []
        for i, adjoint in enumerate(self.adjoints):
            passing = np.vecdot(collect @ (areas * self.values[i, faces]) / total, flux)
            passing += np.vecdot(collect @ (signs * self.fluxes[i, faces]), value)
            cells = np.bincount(known >> 32, passing, n)
            cells -= np.bincount(known & 0xFFFFFFFF, passing, n)[:n]
            mean = restrict @ (volumes * adjoint) / (restrict @ volumes)
            cells += flow.goals[i] - np.vecdot(mean, flow.residual)
            found.append(np.bincount(parent, cells, self.transfer.coarse.n_cells))
        # Each mesh weighs other cells for a probe, so only the sum over them means anything.
        for i, near in self.probed.items():
            found[i][near] = found[i][near].mean()
        return np.array(found)


def _read(goal: Goal, mesh: Mesh) -> Labels:
    """Return the cells that a goal reads, and their neighbours."""
    terms = goal.terms(mesh)
    cells = np.concatenate([mesh.poly.owner[x.places] if x.on_faces else x.places for x in terms])
    return np.union1d(cells, mesh.adjacency[cells].indices).astype(np.int32)


def _between(
    mesh: Mesh, group: Labels
) -> tuple[NDArray[np.intp], NDArray[np.int64], Floats, Floats]:
    """Return the faces between groups of cells, their pairs' keys, and columns of signs and areas.

    A face counts from the lower group to the higher. Beyond a cyclic lies a group for that patch.
    """
    poly, coupled = mesh.poly, [p.name for p in mesh.poly.patches if p.type.startswith("cyclic")]
    outer = poly.faces_of(coupled)
    faces = np.append(np.arange(poly.n_internal), outer).astype(np.intp)
    rows = np.append(faces[: poly.n_internal], np.searchsorted(poly.boundary_faces, outer))
    rows[poly.n_internal :] += poly.n_internal
    one = group[poly.owner[faces]].astype(np.int64)
    other = np.append(group[poly.neighbour], group.max() + 1 + poly.patch_of(outer))
    keys, wanted = np.minimum(one, other) << 32 | np.maximum(one, other), one != other
    areas = np.linalg.norm(mesh.geometry.face_areas[faces[wanted]], axis=1, keepdims=True)
    return rows[wanted], keys[wanted], np.where(one < other, 1.0, -1.0)[wanted, None], areas


def of_cells(coarse: Flow, fine: Flow, weights: Weights) -> Floats:
    """Return the contributions (goals, cells)."""
    parent, own = weights.transfer.parent, np.arange(coarse.mesh.n_cells, dtype=np.int32)
    children = np.arange(len(parent), dtype=np.int32)
    return weights.lagrangian(fine, children, parent) - weights.lagrangian(coarse, parent, own)


def by_direction(
    problem: Problem, coarse: Flow, fields: Sequence[Fields], weights: Weights, whole: Floats
) -> Floats:
    """Divide the `whole` contributions among the axes of each cell's block: (goals, cells, d).

    The meshes that are split in one direction only get the coarse `fields`, plus the detail of the
    fine ones. A direction in which the flow does not vary then gets next to nothing.
    """
    grid, fine = coarse.mesh.grid, weights.transfer.fine
    assert grid and fine.grid
    colours = np.array(grid.structure.colours)
    of_axes = grid.in_cells([np.array([colour]) for colour in colours])
    own = np.arange(coarse.mesh.n_cells, dtype=np.int32)
    start, parts = weights.lagrangian(coarse, weights.transfer.parent, own), 0 * of_axes
    fine_fields = {name: values[: fine.n_cells] for name, values in fields[1].items()}
    errors = {
        name: fields[0][name][: len(own)] - weights.transfer.restrict(values)
        for name, values in fine_fields.items()
        if name in ("U", "p", "T")
    }
    for colour in np.unique(colours):
        pairs = zip(colours == colour, fine.grid.nodes, grid.nodes, strict=True)
        split = Grid(grid.structure, [new if chosen else old for chosen, new, old in pairs])
        mesh, inside = split.mesh(), fine.grid.cells_in(split)
        restrict = Transfer(mesh, fine, inside).restrict
        means = {name: restrict(values) for name, values in fine_fields.items()}
        means |= {
            name: means[name] + split.interpolate(grid, x, False) for name, x in errors.items()
        }
        with problem.open("direction", mesh, means) as equations:
            equations.smooth(_SMOOTHING_STEPS)
            equations.close()
            change = weights.lagrangian(Flow.of(equations), inside, split.cells_in(grid)) - start
        parts = parts + change[..., None] * (of_axes == colour)
    problem.discard("direction")
    sizes = np.abs(parts) + 1e-300
    rest = (whole - parts.sum(2)) / sizes.sum(2)
    return np.asarray(parts + rest[..., None] * sizes)
