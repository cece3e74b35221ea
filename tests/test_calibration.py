"""The error bar can be audited: from result.json, from docs/method.md and from its calibration."""

import json
import re
from dataclasses import asdict, fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from flows import DROP

import foamadapt
from benchmarks import calibrate
from benchmarks.problems.validation import VALIDATION
from foamadapt.estimation import calibration, uncertainty
from foamadapt.estimation.estimates import Evidence

STORED = json.loads(calibration.FILE.read_text())
PAGE = (Path(__file__).parents[1] / "docs/method.md").read_text()


def by_hand(e, k):
    """The formulas of docs/method.md, for a smooth flow on hexahedra."""
    if len(e["values"]) == 3:
        powers = np.vander([1, 1 / 2, 1 / 4], increasing=True)
        limit, a, b = np.linalg.solve(powers, e["values"])
        terms = {"first order": abs(a) / 4, "second order": k["second_order_safety"] * abs(b) / 16}
        terms["noise"] = 8 / 3 * e["noise"]
    else:
        d, c = e["values"][1] - e["values"][0], k["two_mesh_correction"]
        limit, safety = e["values"][0] + c * d, "singular" if e["singular"] else "two_mesh"
        terms = {"unknown order": k[f"{safety}_safety"] * abs(d), "noise": c * e["noise"]}
        terms["cancellation"] = k["hidden"] * e["indicated"] + k["hidden_by_skewness"] * e["skewed"]
    if e["field_change"] > 0.03:
        terms["asymptotic range"] = (k["unresolved_safety"] - 1) * sum(terms.values())
    terms["iteration"] = e["iteration"]
    terms["boundary inconsistency"] = (
        k["inconsistency_doubt"] * abs(e["inconsistency"]) + e["inconsistency_margin"]
    )
    return limit + e["inconsistency"], {name: size for name, size in terms.items() if size}


@pytest.mark.parametrize(("adjoint", "meshes"), [("fine", 3), ("coarse", 2)])
def test_a_bar_follows_from_result_json_alone(tmp_path, small_channel, adjoint, meshes):
    goals = [DROP, "probe:Ux:1.3,0.25,0"]
    foamadapt.estimate(small_channel, goals, adjoint=adjoint, out=tmp_path)
    for goal in json.loads((tmp_path / "result.json").read_text())["goals"]:
        values = goal["evidence"]["values"]
        corrected, terms = by_hand(goal["evidence"], STORED["constants"])
        assert len(values) == meshes
        assert goal["corrected"] == pytest.approx(corrected, rel=1e-12)
        assert goal["terms"] == pytest.approx(terms, rel=1e-8)
        assert goal["error_bar"] == pytest.approx(sum(terms.values()), rel=1e-8)
        if meshes == 3:
            assert goal["order"] == pytest.approx(np.log2(np.divide(*np.diff(values))))
        else:
            assert goal["order"] is None


def test_the_worked_example_is_what_the_code_gives():
    goal = json.loads(re.search(r"```json\n(.*?)```", PAGE, re.S)[1])
    found = uncertainty.conclude(goal["value"], Evidence(**goal["evidence"]))
    assert found.terms == pytest.approx(goal["terms"], rel=1e-3)
    assert found.corrected == pytest.approx(goal["corrected"], rel=1e-6)


def test_the_method_page_has_every_term_key_and_constant():
    source = Path(uncertainty.__file__).read_text()
    terms = re.findall(r'(?:terms\[|adding\(|\{|, )"([a-z ]+)"[\]:,]', source)
    assert {"first order", "second order", "drift", "earlier cycle", "shocks"} <= set(terms)
    for name in (*terms, *(field.name for field in fields(Evidence))):
        assert f"| `{name}` |" in PAGE
    for name, value in STORED["constants"].items():
        assert f"| `{name}` | {value:g} |" in PAGE


def test_the_constants_are_what_the_fit_gives():
    table = pd.read_csv(calibrate.TABLE)
    assert calibrate.fit(table) == STORED
    assert STORED["basis"].keys() == asdict(calibration.FITTED).keys()
    assert set(table.problem).isdisjoint(problem.name for problem in VALIDATION)


def test_the_fit_widens_a_bar_that_misses():
    """A miss of 0.2, with its margin, is 3.52 times the second-order term of 1/16."""
    found = Evidence("fine", (1.0, 1 / 4, 1 / 16))
    off = Evidence("fine", tuple(value + 0.2 for value in found.values))
    for evidence, value, set_by in ((found, 2.0, "floor"), (off, 3.6, "data")):
        samples = [calibrate.Sample(("", ""), 1, 1.0, evidence, False)] * calibrate.FEW
        fitted, basis = calibrate.safety(samples, calibrate.PRIOR, "second_order_safety")
        assert (fitted, basis["set_by"]) == (value, set_by)


@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize(("singular", "lowest"), [(False, 0.8), (True, 0.6)])
def test_a_bar_from_two_meshes_holds_a_single_term_of_the_usual_orders(nested, singular, lowest):
    for order in np.linspace(lowest, 4, 20):
        found = Evidence("coarse", (1, 2**-order), singular=singular, nested=nested)
        goal = uncertainty.conclude(1, found)
        assert abs(goal.corrected) <= goal.error_bar
