"""Interpolation of cell values to a point."""

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh

_DEGREE = 3
_LEAST_CELLS = 28


def contains(mesh: Mesh, point: Floats) -> bool:
    """Tell whether a point is in a 2D mesh, or on its true boundary."""
    assert mesh.root.shape is not None
    outline, plane = mesh.root.shape.outline, mesh.plane
    if abs(point @ plane.normal - plane.middle) > plane.thickness * (0.5 + 1e-6):
        return False
    flat = plane.flatten(point)
    a, b = outline.start - flat, outline.end - flat
    winding = np.arctan2(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0], (a * b).sum(1)).sum()
    t = np.clip(-(a * outline.tangents).sum(1) / outline.lengths, 0, 1)
    distance = np.hypot(*(a + t[:, None] * (b - a)).T)
    sag = np.hypot(*mesh.root.shape.offset(np.arange(len(t), dtype=np.int32), t).T)
    return bool(winding > np.pi or (distance <= 1.1 * sag + 1e-4 * outline.lengths).any())


def weights(mesh: Mesh, point: Floats) -> tuple[Labels, Floats]:
    """Return cells and their weights, from a cubic fitted by least squares.

    Its own error is of higher order than the solution's. With a linear fit it would depend on
    where the point falls in its cell, which changes erratically from one mesh to the next.
    """
    cells, basis, emphasis = _fit(mesh, point)
    return cells, np.linalg.pinv(basis)[0] * emphasis


def scatter(mesh: Mesh, point: Floats, values: Floats) -> float:
    """Return the standard error of the fit: what cell-to-cell noise does to the probe."""
    cells, basis, emphasis = _fit(mesh, point)
    inverse, data = np.linalg.pinv(basis), emphasis * values[cells]
    misfit = np.linalg.norm(data - basis @ (inverse @ data)) / np.linalg.norm(emphasis)
    return float(misfit * np.linalg.norm(inverse[0] * emphasis))


def _fit(mesh: Mesh, point: Floats) -> tuple[Labels, Floats, Floats]:
    """Return the cells round a point, the weighted powers at their centres, and the weights."""
    offsets = mesh.plane.flatten(mesh.geometry.centres - point)
    cells = np.array([np.argmin((offsets**2).sum(1))], np.int32)
    for _ in range(2):  # the second pass starts from the nearest cell in the stretched measure
        cells = _grow(mesh, cells)
        spread = np.cov(offsets[cells].T)
        spread += 1e-12 * np.trace(spread) * np.eye(2)
        local = offsets[cells] @ np.linalg.inv(np.linalg.cholesky(spread)).T
        found, cells = cells, cells[[np.argmin((local**2).sum(1))]]
    x, y = local.T
    emphasis = np.exp(-0.5 * (x**2 + y**2))
    for degree in range(_DEGREE, -1, -1):
        powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
        basis = np.stack([x**i * y**j for i, j in powers], 1) * emphasis[:, None]
        if np.linalg.matrix_rank(basis, rtol=1e-6) == len(powers):
            break
    return found, basis, emphasis


def _grow(mesh: Mesh, cells: Labels) -> Labels:
    while len(cells) < _LEAST_CELLS:
        more = np.union1d(cells, mesh.adjacency[cells].indices).astype(np.int32)
        if len(more) == len(cells):
            break
        cells = more
    return cells
