"""The normal and curvature of a 3D boundary at its points, by least squares."""

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.mesh.geometry import frames
from foamadapt.mesh.sampled import collector, products
from foamadapt.mesh.sheets import Sheets, unit

_POWERS = [(i, degree - i) for degree in (1, 2, 3) for i in range(degree, -1, -1)]
_RIDGE = np.array([(1e-13, 1e-8, 1e-4)[sum(powers) - 1] for powers in _POWERS])
_PASSES = 4
_NOISY = (0.3, 0.5)  # over these shares of unexplained slope, the curvature fades to nothing
_BATCH = 5_000


def fit(sheets: Sheets, points: Floats) -> tuple[Floats, Floats]:
    """Return the outward normal (fans, 3) and the Hessian (fans, 3, 3) of the height along it.

    Where the points do not lie on a smooth surface, the Hessian is zero.
    """
    normals = sheets.fan_normals.copy()
    n = len(normals)
    hessians, misfit = np.zeros((n, 3, 3)), np.zeros(n)
    places = points[sheets.fan_points]
    ends = np.unique(np.sort([sheets.fan, sheets.fan[sheets.after]], axis=0), axis=1)
    edges = sparse.csr_matrix(collector(ends[0], n) + collector(ends[1], n))
    ring = sparse.csr_matrix(sheets.incidence @ sheets.incidence.T)
    # A fan at the rim of its sheet sees only one way, and must see further.
    at_rim = edges @ np.ones(ends.shape[1]) > sheets.incidence @ np.ones(len(sheets.faces))
    near = sparse.csr_matrix(ring + sparse.diags(1.0 * at_rim) @ ring @ ring)
    curved = np.flatnonzero(~sheets.all_round(sheets.flat))
    for first in range(0, len(curved), _BATCH):
        fans = curved[first : first + _BATCH]
        own, edge = (near[fans] @ edges).nonzero()
        facing = np.vecdot(sheets.fan_normals[fans[own]], sheets.fan_normals[ends[:, edge]])
        normals[fans], hessians[fans], misfit[fans] = _cubics(
            own.astype(np.int32),
            places[ends[:, edge]] - places[fans[own]],
            np.maximum(facing.min(0), 0.03) ** 2,
            normals[fans],
        )
    # Rough points fit a cubic now and then by chance. Their neighbours tell.
    trust = np.interp(np.maximum(misfit, ring @ misfit / (ring @ np.ones(n))), _NOISY, (1, 0))
    normals = unit(sheets.fan_normals + trust[:, None] * (normals - sheets.fan_normals))
    return normals, trust[:, None, None] * hessians


def _cubics(
    own: Labels, arms: Floats, emphasis: Floats, normals: Floats
) -> tuple[Floats, Floats, Floats]:
    """Fit z - k z^2 / 2 by a cubic, along the edges whose ends are at `arms` (2, edges, 3).

    With k the curvature that matters more, that is exact for cylinders and spheres. Slopes are
    fitted, since a small error of height would tilt a thin face. Also return the misfit.
    """
    n = len(normals)
    collect, count = collector(own, n), np.bincount(own, minlength=n)
    emphasis = emphasis / np.maximum(((arms[1] - arms[0]) ** 2).sum(1), 1e-300)
    greater = np.zeros(n)
    for _ in range(_PASSES):
        frame = frames(normals)
        local = np.einsum("ijk,eik->eij", frame[own], arms)
        # Measure in the stencil's own spread, so that stretched faces are like square ones.
        flat, z = local[..., :2], local[..., 2]
        moments = sum(products(collect, end, end) for end in flat) / (2 * count[:, None, None])
        spread, axes = np.linalg.eigh(moments)
        scale = axes / np.sqrt(np.maximum(spread, 1e-15 * spread[:, 1:] + 1e-300))[:, None, :]
        u, v = np.einsum("eid,idf->fei", flat, scale[own])
        us, vs = ([np.ones_like(x), x, x * x, x * x * x] for x in (u, v))
        basis = np.column_stack([np.subtract(*(us[i] * vs[j])) for i, j in _POWERS])
        rise = np.subtract(*(z - greater[own] * z * z / 2))
        distance = 0.1 + (u * u + v * v).mean(0)
        weighted = basis * (emphasis / distance**3)[:, None]
        matrix = products(collect, weighted, basis)
        diagonal = np.einsum("ijj->ij", matrix)
        diagonal += _RIDGE * (diagonal + 1e-3 * diagonal[:, :2].min(1, keepdims=True)) + 1e-100
        found = np.linalg.solve(matrix, products(collect, weighted, rise[:, None]))[..., 0]

        chart = frame[:, :2].mT @ scale
        whitened = found[:, [[2, 3], [3, 4]]] * [[2, 1], [1, 2]]
        hessians = chart @ whitened @ chart.mT
        normals = unit(normals - np.einsum("ijk,ik->ij", chart, found[:, :2]))
        principal, directions = np.linalg.eigh(scale @ whitened @ scale.mT)
        extents = np.einsum("idj,ide,iej->ij", directions, moments, directions)
        greater = principal[np.arange(n), np.argmax(np.abs(principal) * extents, axis=1)]
    left, whole = (
        collect @ (emphasis * part**2 / distance)
        for part in (rise - np.vecdot(basis, found[own]), rise)
    )
    misfit = np.sqrt(left / np.maximum(whole, 1e-300))
    # A few faces between sharp edges could have any shape.
    return normals, hessians, np.where(count > 8, np.fmin(misfit, 1), 1)
