"""Saad's flexible GMRES, which SciPy lacks.

Plain GMRES preconditions its answer once more at the end. In single precision that rounds anew, and
spoils an answer that is large in a nearly singular mode, such as a closed domain's pressure level.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import solve_triangular

from foamadapt.flow.multigrid import Singles
from foamadapt.foam.polymesh import Floats


def gmres(
    apply: Callable[[Floats], Floats],
    precondition: Callable[[Floats], Singles],
    right: Floats,
    target: float,
    most_steps: int,
) -> Floats:
    """Return x with |right - apply(x)| <= `target`, or else the best within `most_steps`."""
    basis = np.empty((most_steps + 1, len(right)))
    directions = np.empty((most_steps, len(right)), np.float32)
    # The Hessenberg matrix is `triangle` once it has been multiplied by `rotation`.
    triangle, rotation = np.zeros((most_steps, most_steps)), np.eye(most_steps + 1)
    size, count = np.linalg.norm(right), 0
    basis[0] = right / (size or 1)
    while count < most_steps and size * abs(rotation[count, 0]) > target:
        k, known = count, basis[: count + 1]
        directions[k] = precondition(basis[k])
        vector, column = apply(directions[k].astype(float)), np.zeros(k + 1)
        for _ in range(2):  # a second pass of Gram-Schmidt only where the first cancelled much
            column += (parts := known @ vector)
            vector -= parts @ known
            if (length := np.linalg.norm(vector)) > 0.01 * np.linalg.norm(parts):
                break
        column = rotation[: k + 1, : k + 1] @ column
        if not 0 < (diagonal := np.hypot(column[k], length)) < np.inf:
            break
        turn = np.array([[column[k], length], [-length, column[k]]]) / diagonal
        rotation[k : k + 2] = turn @ rotation[k : k + 2]
        triangle[:k, k], triangle[k, k] = column[:k], diagonal
        basis[k + 1], count = vector / (length or 1), k + 1
    solution = np.zeros_like(right)
    if count:
        weights = solve_triangular(triangle[:count, :count], size * rotation[:count, 0])
        for weight, direction in zip(weights, directions, strict=False):
            solution += weight * direction.astype(float)
    return solution
