"""The Jacobian of the cell unknowns, cut down to the cells that share a face."""

from typing import Any

import numpy as np
from scipy import sparse

from foamadapt.foam.polymesh import Floats, Labels
from foamadapt.physics import Physics, Role


def neighbours(starts: Labels, cells: Labels, n_cells: int) -> sparse.csr_matrix:
    """Return ones for each cell and its neighbours, from the cells of each face."""
    owners = np.repeat(cells[starts[:-1]], np.diff(starts))
    half = sparse.csr_matrix((np.ones(len(cells), np.float32), (owners, cells)), (n_cells,) * 2)
    pattern = sparse.csr_matrix(half + half.T + sparse.identity(n_cells, np.float32))
    pattern.sort_indices()
    pattern.data[:] = 1
    return pattern


def assemble(
    jacobian: sparse.csc_matrix,
    flow: sparse.csc_matrix | None,
    pattern: sparse.csr_matrix,
    physics: Physics,
) -> sparse.bsr_matrix:
    """Join the kernel's compact matrix of the `flow` with the other parts of the `jacobian`.

    Those have phi eliminated, and their far entries moved to the diagonal.
    """
    m, n_cells = len(physics.unknowns), pattern.shape[0]
    first = len(physics.columns(Role.VELOCITY, Role.PRESSURE))  # the kernel puts them first
    blocks = np.zeros((pattern.nnz, m, m))
    rows = np.repeat(np.arange(n_cells), np.diff(pattern.indptr))
    keys = rows * n_cells + pattern.indices
    diagonal = np.flatnonzero(rows == pattern.indices)

    def put(part: Any, i: int, j: int) -> None:
        entries = sparse.coo_matrix(part)
        wanted = entries.row.astype(np.int64) * n_cells + entries.col
        places = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        places = np.where(keys[places] == wanted, places, diagonal[entries.row])
        blocks[:, i, j] += np.bincount(places, entries.data, len(keys))

    n = m * n_cells
    by_faces = jacobian[:n, n:].tocsr() if first and first < m else None
    for j in range(m):
        if flow is not None and j < first:
            columns = flow[:, j::first].tocsr()
            for i in range(first):
                put(columns[i::first], i, j)
        if first < m:
            columns = jacobian[:, j:n:m].tocsr()
            for i in range(first if j < first else 0, m):
                put(columns[i:n:m], i, j)
                if by_faces is not None and j < first:
                    put(-by_faces[i::m] @ columns[n:], i, j)
    return sparse.bsr_matrix((blocks, pattern.indices, pattern.indptr), shape=(n, n))


def block_rows(matrix: sparse.bsr_matrix) -> Labels:
    return np.repeat(np.arange(len(matrix.indptr) - 1, dtype=np.int32), np.diff(matrix.indptr))


def mirror(matrix: sparse.bsr_matrix) -> Labels:
    """Return for each block (i, j) the place of block (j, i). The pattern must be symmetric."""
    return np.lexsort((block_rows(matrix), matrix.indices)).astype(np.int32)


def add_upwinding(matrix: sparse.bsr_matrix, unknowns: list[int], fraction: float) -> None:
    """Add a `fraction` of the diffusion that would leave no positive entry off the diagonal."""
    rows, other = block_rows(matrix), mirror(matrix)
    on_diagonal = rows == matrix.indices
    for i in unknowns:
        entries: Floats = matrix.data[:, i, i]
        # A row that only sets its own value has no neighbours to blend with.
        added = fraction * np.maximum(np.maximum(entries, entries[other]), 0) * (entries != 0)
        added[on_diagonal] = 0
        entries -= added
        entries[on_diagonal] += np.bincount(rows, added)
