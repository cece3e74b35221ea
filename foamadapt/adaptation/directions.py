"""Which sheets to split, where one or two directions hold nearly all of the error."""

from collections.abc import Mapping

import numpy as np

from foamadapt.adaptation import marking
from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh import quality
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.transfer import second_differences

_IDLE = 0.1  # of the error: a direction with no more than this needs no splitting
_LEAST_SAVING = 1.3  # sheets must add this many times fewer cells for the same gain
_NEARLY = 0.1  # of the chosen sheets' error in a cell: one with as much is split with them


def fractions(mesh: Mesh, fields: Mapping[str, Floats], adjoints: Floats) -> Floats:
    """Return each direction's part (cells, 3) of a cell's error. `adjoints` is (goals, cells, k).

    A second-order scheme errs by the flow's second difference along a direction, which is weighed
    here by the adjoint's second derivative along it. The mean of the latter over the directions is
    added, since convection and the goal's quadrature err even where the adjoint is straight.
    """
    n, axes = mesh.n_cells, mesh.directions.axes
    cells = np.concatenate([mesh.poly.owner[: mesh.poly.n_internal], mesh.poly.neighbour])
    normals = np.tile(mesh.geometry.face_areas[: mesh.poly.n_internal], (2, 1))
    slots = 3 * cells + mesh.directions.nearest(cells, normals)
    counts = np.bincount(slots, minlength=3 * n).reshape(n, 3)

    def curvature(values: Floats) -> Floats:
        sums = np.bincount(slots, np.tile(second_differences(mesh, values), 2), 3 * n)
        means = sums.reshape(n, 3) / np.maximum(counts, 1)
        return np.asarray(means / max(np.ptp(values, axis=0).max(), 1e-300))

    # The pressure on a wall is its cell's, and would bend every slope there.
    flow = sum(curvature(v[:n] if name == "p" else v) for name, v in fields.items() if _varies(v))
    lengths = np.maximum(np.vecdot(axes, axes), 1e-300)
    weight = np.sum([curvature(adjoint) for adjoint in adjoints], 0) / lengths
    parts = flow * (_normalised(weight) + 1 / mesh.space.dimension)
    # Nothing shows how the flow varies across a single cell.
    unseen = (counts == 0) & (mesh.directions.sheet >= 0) & ~_repeated(mesh)
    return _normalised(np.where(unseen, parts.max(1, keepdims=True), parts))


def refine(
    mesh: Mesh, now: marking.Situation, rule: str, parts: Floats, max_cells: int, max_level: int
) -> tuple[Mesh, Labels] | None:
    """Return the next mesh and each cell's parent, or None if isotropic splits do about as well."""
    directions, errors = mesh.directions, now.errors
    shares = errors[:, None] * parts
    if _weakest(mesh, shares).sum() > _IDLE * errors.sum():
        return None
    usable = ~directions.ends & ~directions.through(directions.splits >= max_level)
    inside = directions.of(usable)
    gains = np.bincount(directions.sheet[inside], shares[inside], len(usable))
    density = gains / np.maximum(np.bincount(directions.sheet[inside], minlength=len(usable)), 1)

    order = np.argsort(-density)

    def holding(error: float) -> Flags:
        """Flag the fewest sheets that hold an error, less what the idle directions may have."""
        enough = np.cumsum(gains[order]) >= (1 - _IDLE) * error
        return np.asarray(usable & enough.any() & (density >= density[order[enough.argmax()]]))

    sheets = least = holding(errors[errors >= min(marking.RULES[rule](now), errors.max())].sum())
    if not least.any():
        return None
    if rule == "bulk" and not now.fraction:  # with no level jumps, there is no need for small steps
        sheets = least | holding(min(now.needed * errors.sum(), gains.sum()))
    as_good = 1 + np.searchsorted(np.cumsum(np.sort(errors)[::-1]), gains[sheets].sum())
    isotropic = (2**mesh.space.dimension - 1) * as_good
    if _LEAST_SAVING * (_cells_after(mesh, sheets) - mesh.n_cells) > isotropic:
        return None
    # A step in the spacing adds an error of its own, so a few more sheets are worth their cells.
    smooth = sheets | (usable & (density >= _NEARLY * density[sheets].mean()))
    for chosen in (smooth, sheets, least):
        if _cells_after(mesh, chosen) <= max_cells:
            refined, parent = quality.split_sheets(mesh, chosen)
            return (refined, parent) if refined.n_cells == _cells_after(mesh, chosen) else None
    return None


def _varies(values: Floats) -> bool:
    """Rounding and iteration leave noise on a uniform field."""
    return bool(np.ptp(values, axis=0).max() > 1e-6 * np.abs(values).max())


def _normalised(parts: Floats) -> Floats:
    return np.asarray(parts / np.maximum(parts.sum(1, keepdims=True), 1e-300))


def _repeated(mesh: Mesh) -> Flags:
    """Flag (cells, 3) the second direction of each triangle, whose part goes to the first."""
    sheet = mesh.directions.sheet
    return np.asarray((sheet == sheet[:, 1:2]) & [False, False, True])


def _weakest(mesh: Mesh, shares: Floats) -> Floats:
    """Return the error in each cell's weakest direction, or all of it if there is no choice."""
    choices = (mesh.directions.sheet >= 0) & ~_repeated(mesh)
    least = np.where(choices, shares, np.inf).min(1)
    return np.asarray(np.where(choices.sum(1) > 1, least, shares.sum(1)))


def _cells_after(mesh: Mesh, sheets: Flags) -> int:
    return int((2 ** mesh.directions.of(sheets).sum(1)).sum())
