"""The mesh study that foamadapt is measured against."""

from itertools import islice

import numpy as np
import pytest

from benchmarks import mesh_study, uniform
from benchmarks.problems import blocks
from benchmarks.problems.unseen import UNSEEN
from benchmarks.uniform import Solve

TASKS = {task.name: task for task in UNSEEN}


def family(error, factors=(1, 2, 4, 8)):
    """Plane meshes whose answer is 1, and whose seconds are their cells."""
    return [Solve(1 / f, 100 * f**2, 1 + error(1 / f), 100 * f**2, 1) for f in factors]


@pytest.mark.parametrize("order", [0.7, 1, 2])
@pytest.mark.parametrize("factors", [(1, 2, 4), (1, 1.5, 2), (1.5, 2, 3)])
def test_extrapolation_is_exact_for_a_power(order, factors):
    solves = family(lambda h: 0.3 * h**order, factors)
    assert uniform.extrapolated(solves) == pytest.approx(1)
    assert uniform.mesh_band(solves) == pytest.approx(1.25 * (solves[-1].value - 1))


def test_cells_for_an_error_between_and_past_the_meshes():
    solves = family(lambda h: h**2)
    assert uniform.cells_for(1 / 9, solves, 1) == pytest.approx(900)
    assert uniform.cells_for(1 / 400, solves, 1) == pytest.approx(40_000)
    assert uniform.cells_for(2, solves, 1) == pytest.approx(100)


def test_a_mesh_at_a_change_of_sign_gets_no_credit():
    solves = family(lambda h: h * (h - 0.5))
    assert uniform.cells_for(0.05, solves, 1) > solves[2].cells


def test_iterations_stop_neither_at_a_turning_point_nor_in_a_slow_drift():
    n = np.arange(60)
    assert uniform.has_converged(0.7**n, 1e-3)
    assert not uniform.has_converged(1e-5 * (n - 55) ** 2, 1e-3)
    assert not uniform.has_converged(2e-5 * n, 1e-3)


def test_iterations_stop_at_a_steady_oscillation():
    assert uniform.has_converged(0.01 * (-1) ** np.arange(60), 1e-3)


def test_the_number_is_known_before_the_mesh_is_good_enough():
    task = mesh_study.Task("", print, "", 2, 1, "")
    run = {"s": 100, "clock s": 100, "met": True, "value": 1.01}
    delivered = run | {"cells": 500, "bars": [[1.1, 0.2], [1.1, 0.05]], "checkMesh": True}
    row = mesh_study.compare(task, family(lambda h: h**2), {"mesh": delivered, "number": run})
    expected = {"mesh": 85, "number": 21, "equal error": 20, "tolerance": 10, "held": 1}
    assert {key: row[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize("task", UNSEEN, ids=TASKS)
def test_the_factor_scales_each_count(task, tmp_path):
    start, finer = (blocks.counts(task.build(tmp_path / "case", factor)) for factor in (1, 1.5))
    assert finer == [1.5 * n for n in start]


def test_a_study_extrapolates_to_the_exact_answer(tmp_path):
    task = TASKS["bearing"]
    solves = list(islice(uniform.study(task, tmp_path, 60), 3))
    assert [solve.cells for solve in solves] == [384, 1536, 6144]
    assert abs(uniform.extrapolated(solves) - task.answer) < 0.25 * task.tolerance
