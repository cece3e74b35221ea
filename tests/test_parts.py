"""A new goal, backend or adaptor is one file, and one line in a table."""

import importlib
import pkgutil
from pathlib import Path

import flows
import numpy as np
import pytest
from toys.adaptor import AllButTheBest
from toys.backend import Poisson
from toys.goal import Difference

import foamadapt
from benchmarks.problems import casefiles
from foamadapt import goals
from foamadapt.adaptation.adaptors import ADAPTORS
from foamadapt.analysis import backends

ODD = np.arange(1, 99, 2)
# Of T over a rectangle of 2 by 1, from the series for a duct's flow rate.
MEAN = (1 - 96 / np.pi**5 * (np.tanh(np.pi * ODD) / ODD**5).sum()) / 12


@pytest.fixture(autouse=True)
def toys(monkeypatch):
    monkeypatch.setattr(backends, "BACKENDS", [Poisson, *backends.BACKENDS])
    monkeypatch.setitem(ADAPTORS, "toy", AllButTheBest)


@pytest.fixture
def toy_case(tmp_path):
    case = flows.channel(tmp_path / "case")
    flows.replace_in(case / "system/controlDict", "simpleFoam", "toyFoam")
    for name in "Up":
        (case / "0" / name).unlink()
    conditions = dict.fromkeys(flows.SIDES, "type fixedValue; value uniform 0;")
    casefiles.write_field(case, flows.rectangle(), "T", "0 0 0 1", "uniform 0", conditions)
    return case


def test_a_toy_backend_is_adapted_by_a_toy_adaptor(tmp_path, toy_case):
    result = foamadapt.adapt(toy_case, "mean:T", "2%", method="toy", out=tmp_path / "run")
    (goal,), cells = result.goals, result.history.cells
    assert (result.status, result.history.solver[0]) == ("converged", "toyFoam")
    assert 3.8 * cells[0] < cells[1] < 4 * cells[0]
    assert abs(goal.value - MEAN) < 0.02 * MEAN < abs(result.history.value[0] - MEAN)
    assert abs(goal.corrected - MEAN) < goal.error_bar
    assert "nonuniform" in (result.case / "0/T").read_text()


def test_a_toy_adaptor_serves_the_adjoint_and_keeps_to_the_budget(tmp_path, small_channel):
    options = {"method": "toy", "max_cells": 500, "out": tmp_path / "run"}
    result = foamadapt.adapt(small_channel, flows.DROP, "0.01%", **options)
    assert (result.status, result.cycles) == ("budget", 2)
    assert "--max-cells 500" in result.message


def test_every_benchmark_can_be_imported():
    """They use internal names, and nothing else runs them after a rename."""
    modules = pkgutil.walk_packages([str(Path(casefiles.__file__).parents[1])], "benchmarks.")
    names = [module.name for module in modules if not module.name.endswith("__main__")]
    assert len([importlib.import_module(name) for name in names]) > 30


def test_the_three_toys_work_together(tmp_path, toy_case, monkeypatch):
    monkeypatch.setitem(goals.KINDS, "difference", Difference)
    goal = "difference:T:1,0.5,0:1,0.25,0"
    result = foamadapt.adapt(toy_case, goal, "0.5%", method="toy", out=tmp_path / "run")
    signs, y = (-1) ** (ODD // 2), 0.25  # from the middle
    waves = signs * (1 - np.cos(np.pi * ODD * y)) / ODD**3 / np.cosh(np.pi * ODD)
    exact, (found,) = y**2 / 2 - 4 / np.pi**3 * waves.sum(), result.goals
    assert result.status == "converged"
    assert abs(found.corrected - exact) < found.error_bar < 0.005 * exact
