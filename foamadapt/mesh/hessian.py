"""Second derivatives of cell values, by a quadratic fit to the cells round each."""

from itertools import combinations_with_replacement

import numpy as np

from foamadapt.foam.polymesh import Floats
from foamadapt.mesh import metrics, walls
from foamadapt.mesh.forest import Mesh
from foamadapt.mesh.sampled import collector, products, widen

_LEAST_CELLS = {1: 2, 2: 11, 3: 24}


def recover(mesh: Mesh, values: Floats) -> Floats:
    return fit(mesh, values)[1]


def fit(mesh: Mesh, values: Floats) -> tuple[Floats, Floats]:
    """Return the gradients (cells, k, d) and the Hessians (cells, k, d, d) of values (cells, k).

    They are exact for quadratics, at boundaries and on stretched cells too. In the thin cells along
    a wall the height is the distance from the wall, so there a curved wall counts as flat.
    """
    n, d = mesh.n_cells, mesh.space.dimension
    near = widen(mesh.adjacency, _LEAST_CELLS[d]).tocoo()
    own, other = near.row.astype(np.int32), near.col
    centres = mesh.space.flatten(mesh.geometry.centres)
    arms = walls.layers(mesh).straighten(centres[other] - centres[own], own, other)

    # In the cell's own metric, a stretched cell is like a square one.
    widths = mesh.geometry.volumes[:, None, None] / mesh.space.thickness
    scale = metrics.root(mesh.fans.metric) if d > 1 else 1 / widths
    arms = np.einsum("id,ide->ie", arms, scale[own])
    pairs = list(combinations_with_replacement(range(d), 2))
    basis = np.column_stack([arms, *(arms[:, i] * arms[:, j] / (1 + (i == j)) for i, j in pairs)])
    weighted, collect = basis / (0.5 + np.vecdot(arms, arms)[:, None]) ** 2, collector(own, n)
    normal = products(collect, weighted, basis) + 1e-10 * np.eye(basis.shape[1])
    weights = np.einsum("iab,ib->ia", np.linalg.inv(normal)[own], weighted)
    terms = products(collect, weights, values[other] - values[own]).transpose(0, 2, 1)
    local = np.empty((n, values.shape[1], d, d))
    for term, (i, j) in enumerate(pairs, d):
        local[:, :, i, j] = local[:, :, j, i] = terms[..., term]
    return terms[..., :d] @ scale, scale[:, None] @ local @ scale[:, None]
