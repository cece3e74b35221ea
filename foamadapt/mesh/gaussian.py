"""Integrals of a cell field with the weight exp(-r²/width²), whatever the size of the cells.

The weight's moments are integrated over each cell, so its total does not depend on the mesh. They
meet the field's value, gradient and Hessian there. A weight that lies in a few cells is a probe.
"""

from itertools import combinations, product

import numpy as np
from scipy import sparse
from scipy.special import roots_sh_jacobi

from foamadapt.foam.polymesh import Flags, Floats, Labels
from foamadapt.mesh import probe
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.geometry import following
from foamadapt.mesh.sampled import collector, products
from foamadapt.mesh.simplices import front_faces

# In widths:
_REACH = 5.0
_SMALL_CELL = 0.15  # from its centre to a face; a Taylor series of the weight will then do
_SMALL_SIMPLEX = 0.7  # its longest edge
_NARROW = 0.25  # of the weight, in one cell
_CHUNK = 100_000  # simplices

_Moments = tuple[Floats, Floats, Floats]
"""About each cell's centre: (cells,), (cells, d) and (cells, d, d)."""


def weights(mesh: Mesh, origin: Floats, width: float) -> tuple[Labels, Floats]:
    """Return cells, and their weights in the integral."""
    moments = total, first, second = _moments(mesh, origin, width)
    found = np.zeros(mesh.n_cells)
    if total.max() > _NARROW * total.sum():
        points = _stand_ins(mesh, origin, moments)
        for point in points:
            np.add.at(found, *probe.weights(mesh, point))
        found *= total.sum() / len(points)
    elif total.any():
        slopes = _gradient(mesh)
        found += total
        for i, slope in enumerate(slopes):
            curved = sum(other.T @ second[:, i, j] for j, other in enumerate(slopes))
            found += slope.T @ (first[:, i] + curved / 2)
    cells = np.flatnonzero(found).astype(np.int32)
    return cells, found[cells]


def scatter(mesh: Mesh, origin: Floats, width: float, values: Floats) -> float:
    """Return what cell-to-cell noise does to the integral. A wide weight averages it out."""
    moments = _moments(mesh, origin, width)
    if moments[0].max() <= _NARROW * moments[0].sum():
        return 0.0
    middle = _stand_ins(mesh, origin, moments).mean(0)
    return float(moments[0].sum()) * probe.scatter(mesh, middle, values)


def _stand_ins(mesh: Mesh, origin: Floats, moments: _Moments) -> Floats:
    """Return points (2d, 3) that have the weight's mean and covariance."""
    total, first, second = (part / moments[0].sum() for part in moments)
    arms = mesh.space.flatten(mesh.geometry.centres - origin)
    mean = total @ arms + first.sum(0)
    arms -= mean
    spread = second.sum(0) + arms.T @ first + first.T @ arms + (arms.T * total) @ arms
    sizes, axes = np.linalg.eigh(spread)
    steps = (axes * np.sqrt(len(mean) * sizes.clip(0))).T
    return mesh.space.lift(mesh.space.flatten(origin) + mean + np.concatenate([steps, -steps]))


def _moments(mesh: Mesh, origin: Floats, width: float) -> _Moments:
    poly, geometry, n = mesh.poly, mesh.geometry, mesh.n_cells
    cells = np.append(poly.owner, poly.neighbour)
    faces = np.append(np.arange(len(poly.owner)), np.arange(poly.n_internal))
    arms = geometry.face_centres[faces] - geometry.centres[cells]
    cones = np.abs(np.vecdot(arms, geometry.face_areas[faces]))
    arms = mesh.space.flatten(arms)
    # Exact for a tetrahedron, across a prism, and for a box.
    cones *= np.array([0.6, 0.5, 1 / 3])[np.bincount(cells).clip(4, 6) - 4][cells]
    inertia = products(collector(cells, n), arms * cones[:, None], arms)
    radius = np.zeros(n)
    np.maximum.at(radius, cells, np.linalg.norm(arms, axis=1) / width)

    offsets = mesh.space.flatten(geometry.centres - origin) / width
    near = np.linalg.norm(offsets, axis=1) < _REACH + 3 * radius
    large = near & (radius > _SMALL_CELL)
    weight = np.exp(-(offsets**2).sum(1)) * (near & ~large)
    first_order = np.vecdot(inertia, offsets[:, None])
    second_order = 2 * np.vecdot(offsets, first_order) - np.trace(inertia, axis1=1, axis2=2)
    moments = (
        weight * (geometry.volumes + second_order / width**2),
        -2 / width * weight[:, None] * first_order,
        weight[:, None, None] * inertia,
    )
    if large.any():
        _add_by_quadrature(mesh, origin, width, *_simplices(mesh, large), moments)
    return moments


def _simplices(mesh: Mesh, chosen: Flags) -> tuple[Labels, Floats]:
    """Cut cells into simplices. Return the cell of each, and its corners (n, d + 1, 3)."""
    poly, geometry, space = mesh.poly, mesh.geometry, mesh.space
    if space.dimension == 2:
        cells = np.flatnonzero(chosen).astype(np.int32)
        faces = front_faces(poly, geometry, space)[cells]
    else:
        sides = [np.flatnonzero(chosen[side]) for side in (poly.owner, poly.neighbour)]
        faces = np.concatenate(sides).astype(np.int32)
        cells = np.append(poly.owner[sides[0]], poly.neighbour[sides[1]])
    if space.dimension == 1:
        return cells, np.stack([geometry.centres[cells], geometry.face_centres[faces]], 1)
    offsets, labels = poly.face_points(faces)
    cells, faces = (np.repeat(x, np.diff(offsets)) for x in (cells, faces))
    corners = [geometry.face_centres[faces], *poly.points[[labels, following(offsets, labels)]]]
    return cells, np.stack([geometry.centres[cells]] * (space.dimension == 3) + corners, 1)


def _add_by_quadrature(
    mesh: Mesh, origin: Floats, width: float, cells: Labels, corners: Floats, moments: _Moments
) -> None:
    """Halve the simplices until a Gauss rule suits them, and drop those that are out of reach."""
    space, centres = mesh.space, mesh.geometry.centres

    def depth(points: Floats) -> Floats:
        if space.wedge:
            return np.asarray(np.abs(points @ space.normal - space.middle))
        return np.ones(points.shape[:-1])

    sizes = np.abs(np.linalg.det(space.flatten(corners[:, 1:] - corners[:, :1])))
    sizes *= (
        mesh.geometry.volumes[cells] / np.bincount(cells, sizes * depth(corners.mean(1)))[cells]
    )
    ends = np.array(list(combinations(range(space.dimension + 1), 2)))
    places, quadrature = _gauss_rule(space.dimension)
    waiting = [(cells, corners, sizes)]
    while waiting:
        cells, corners, sizes = waiting.pop()
        if len(cells) > _CHUNK:
            waiting += [(cells[i::2], corners[i::2], sizes[i::2]) for i in range(2)]
            continue
        local = space.flatten(corners - origin) / width
        edges = np.linalg.norm(local[:, ends[:, 0]] - local[:, ends[:, 1]], axis=2)
        near = (np.linalg.norm(local.mean(1), axis=1) < _REACH + edges.max(1)) & (sizes > 0)
        small = near & (edges.max(1) < _SMALL_SIMPLEX)
        if small.any():
            points, own = places @ corners[small], collector(cells[small], mesh.n_cells)
            weight = np.exp(-((places @ local[small]) ** 2).sum(2)) * depth(points)
            weight *= sizes[small, None] * quadrature
            arms = space.flatten(points - centres[cells[small], None])
            parts = (weight.sum(1), (weight[:, None] @ arms), (arms.mT * weight[:, None]) @ arms)
            for moment, part in zip(moments, parts, strict=True):
                moment += (own @ part.reshape(len(part), -1)).reshape(moment.shape)
        if (rest := near & ~small).any():
            a, b = ends[edges[rest].argmax(1)].T
            one, other, rows = corners[rest], corners[rest], np.arange(len(a))
            one[rows, a] = other[rows, b] = (one[rows, a] + one[rows, b]) / 2
            halves = np.concatenate([one, other])
            waiting.append((np.tile(cells[rest], 2), halves, np.tile(sizes[rest] / 2, 2)))


def _gauss_rule(dimension: int) -> tuple[Floats, Floats]:
    """Return Stroud's conical product rule of degree 5: barycentric points, and their weights."""
    rules = [zip(*roots_sh_jacobi(3, k, 1), strict=True) for k in range(dimension, 0, -1)]
    places, quadrature = [], []
    for nodes in product(*rules):
        steps, parts = np.array(nodes).T
        left = np.append(1, np.cumprod(1 - steps))
        places.append(np.append(steps, 1) * left)
        quadrature.append(parts.prod())
    return np.array(places), np.array(quadrature) / sum(quadrature)


def _gradient(mesh: Mesh) -> list[sparse.csr_matrix]:
    """Return for each direction the matrix of least-squares slopes."""
    n, (a, b) = mesh.n_cells, mesh.adjacency.nonzero()
    arms = mesh.space.flatten(mesh.geometry.centres[b] - mesh.geometry.centres[a])
    weighted = arms / np.vecdot(arms, arms)[:, None]
    normal = products(collector(a, n), weighted, arms) + 1e-9 * np.eye(arms.shape[1])
    parts = np.einsum("ide,ie->di", np.linalg.inv(normal)[a], weighted)
    places = (np.tile(a, 2), np.append(b, a))
    return [sparse.csr_matrix((np.append(x, -x), places), (n, n)) for x in parts]
