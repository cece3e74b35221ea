"""Flexible GMRES with a preconditioner in single precision."""

import numpy as np
import pytest
from scipy import sparse

from foamadapt.flow.krylov import gmres
from foamadapt.flow.multigrid import Factors


def laplacian(level):
    """A closed box, whose level is held only by a weak entry in one cell."""
    line = sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(40, 40)).tolil()
    line[0, 0] = line[-1, -1] = 1
    matrix = sparse.kronsum(1.3 * line, 0.7 * line).tolil()
    matrix[0, 0] += level
    return matrix.tocsr()


@pytest.mark.parametrize("level", [1, 1e-3])
def test_a_nearly_singular_mode_does_not_spoil_the_answer(level):
    matrix, right = laplacian(level), np.random.default_rng(0).random(1600)
    factors, target = Factors(matrix), 1e-6 * np.linalg.norm(right)
    found = gmres(matrix.dot, lambda y: factors.solve(y.astype("f4"), False), right, target, 40)
    assert np.linalg.norm(right - matrix @ found) <= 1.01 * target


def test_each_step_lowers_the_residual_and_nothing_gives_nothing():
    matrix, right = laplacian(1), np.random.default_rng(0).normal(size=1600)
    answers = [gmres(matrix.dot, np.float32, right, 0, steps) for steps in range(1, 8)]
    assert (np.diff([np.linalg.norm(right - matrix @ x) for x in answers]) < 0).all()
    assert not gmres(matrix.dot, np.float32, 0 * right, 0, 5).any()
