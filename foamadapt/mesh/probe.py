"""Interpolation of cell values to a point."""

from itertools import product

import numpy as np

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import following

_DEGREE = 3
_MOST_GAIN = 100  # the sum of the weights' sizes
_LEAST_CELLS = {1: 7, 2: 28, 3: 80}  # by dimension


def contains(mesh: Mesh, point: Floats) -> bool:
    """Tell whether a point is in a starting mesh, or on its true boundary."""
    space, poly, geometry = mesh.space, mesh.poly, mesh.geometry
    if (np.abs(space.across @ (point - space.origin)) > space.extent * (0.5 + 1e-6)).any():
        return False
    point = space.lift(space.flatten(point))
    faces = np.arange(poly.n_internal, len(poly.owner), dtype=np.int32)
    offsets, labels = poly.face_points(faces)
    face = np.repeat(faces, np.diff(offsets))
    corners = geometry.face_centres[face], *poly.points[[labels, following(offsets, labels)]]
    a, b, c = (corner - point for corner in corners)

    # The solid angles of the boundary's triangles add up to a full sphere from inside.
    x, y, z = np.linalg.norm([a, b, c], axis=2)
    normals = np.cross(b - a, c - a)
    volume = np.vecdot(a, normals)
    below = x * y * z + np.vecdot(a, b) * z + np.vecdot(b, c) * x + np.vecdot(c, a) * y
    if np.arctan2(volume, below).sum() > 1.5 * np.pi:
        return True
    area = np.maximum(np.vecdot(normals, normals), 1e-300)
    barycentric = [np.vecdot(np.cross(p, q), normals) / area for p, q in ((a, b), (b, c), (c, a))]
    reach = 1e-4 * np.linalg.norm(c - b, axis=1) + 1.1 * _sag(mesh)[face]
    over = (np.min(barycentric, axis=0) > -1e-2) & (area > 1e-300)
    return bool((over & (np.abs(volume) <= reach * np.sqrt(area))).any())


def _sag(mesh: Mesh) -> Floats:
    """Return for each face the most by which the true boundary lies off it."""
    sag = np.zeros(len(mesh.poly.owner))
    if mesh.root.shape is not None:
        sag[mesh.root.shape.faces] = mesh.root.shape.sag
    return sag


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
    offsets = mesh.space.flatten(mesh.geometry.centres - point)
    cells = np.array([np.argmin((offsets**2).sum(1))], np.int32)
    for _ in range(2):  # the second pass starts from the nearest cell in the stretched measure
        cells = _grow(mesh, cells)
        spread, axes = np.linalg.eigh(np.atleast_2d(np.cov(offsets[cells].T, bias=True)))
        used = spread > 1e-13 * spread.sum()  # a mesh may be one cell thick, and yet 3D
        local = offsets[cells] @ (axes[:, used] / np.sqrt(spread[used]))
        found, cells = cells, cells[[np.argmin((local**2).sum(1))]]
    # Two slightly bent layers of cells seem to tell powers apart, but only with huge weights.
    for degree in range(_DEGREE, 0, -1):
        basis, emphasis = weighted_powers(local, degree)
        if np.abs(np.linalg.pinv(basis)[0] * emphasis).sum() < _MOST_GAIN:
            break
    return found, basis, emphasis


def weighted_powers(local: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return the weighted basis of a fit to points (n, d) of unit spread, and the weights."""
    emphasis = np.exp(-0.5 * (local**2).sum(1))
    basis = emphasis[:, None]
    for powers in sorted(product(range(degree + 1), repeat=local.shape[1]), key=sum)[1:]:
        more = np.column_stack([basis, (local**powers).prod(1) * emphasis])
        # Few points in one direction cannot tell all its powers apart.
        if sum(powers) <= degree and np.linalg.matrix_rank(more, rtol=1e-6) == more.shape[1]:
            basis = more
    return basis, emphasis


def _grow(mesh: Mesh, cells: Labels) -> Labels:
    while len(cells) < _LEAST_CELLS[mesh.space.dimension]:
        more = np.union1d(cells, mesh.adjacency[cells].indices).astype(np.int32)
        if len(more) == len(cells):
            break
        cells = more
    return cells
