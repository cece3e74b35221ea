"""Second derivatives of cell values, by a quadratic fit to the cells round each."""

from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics, walls
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector, products, widen

_LEAST_CELLS = {2: 11, 3: 24}


def recover(mesh: Mesh, values: Floats) -> Floats:
    """Return the Hessians (cells, k, d, d) of values (cells, k).

    They are exact for quadratics, at boundaries and on stretched cells too. In the thin cells along
    a wall the height is the distance from the wall, so there a curved wall counts as flat.
    """
    n, d = mesh.n_cells, mesh.space.dimension
    near = widen(mesh.adjacency, _LEAST_CELLS[d]).tocoo()
    own, other = near.row.astype(np.int32), near.col
    centres = mesh.space.flatten(mesh.geometry.centres)
    arms = walls.layers(mesh).straighten(centres[other] - centres[own], own, other)

    # In the cell's own metric, a stretched cell is like a square one.
    scale = metrics.root(mesh.fans.metric)
    arms = np.einsum("id,ide->ie", arms, scale[own])
    pairs = list(combinations_with_replacement(range(d), 2))
    basis = np.column_stack([arms, *(arms[:, i] * arms[:, j] / (1 + (i == j)) for i, j in pairs)])
    weighted, collect = basis / (0.5 + np.vecdot(arms, arms)[:, None]) ** 2, collector(own, n)
    normal = products(collect, weighted, basis) + 1e-10 * np.eye(basis.shape[1])
    weights = np.einsum("iab,ib->ia", np.linalg.inv(normal)[:, d:][own], weighted)
    local, rise = np.empty((n, values.shape[1], d, d)), values[other] - values[own]
    for (i, j), weight in zip(pairs, weights.T, strict=True):
        local[:, :, i, j] = local[:, :, j, i] = collect @ (sparse.diags(weight) @ rise)
    return np.asarray(scale[:, None] @ local @ scale[:, None])
