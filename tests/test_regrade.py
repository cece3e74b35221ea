"""Signed contributions, and the gradings that `adapt` plans from them."""

import shutil
from dataclasses import replace
from pathlib import Path

import flows
import numpy as np
import pytest
from flows import DROP, EXACT_DROP

import foamadapt
from benchmarks.problems import PROBLEMS, buoyant, scalars, solids
from foamadapt.adaptation.adaptors import regrade
from foamadapt.adaptation.adaptors.base import Request
from foamadapt.analysis import cycle
from foamadapt.analysis.single import Analysis
from foamadapt.commands.steady import revisit
from foamadapt.errors import InputError, SolverError
from foamadapt.estimation import sheets, uncertainty
from foamadapt.estimation.estimates import GoalEstimate
from foamadapt.mesh import forest, probe
from foamadapt.mesh.blocks.grid import Grid, middles

KNOWN = {problem.name: problem for problem in PROBLEMS}
ROD, ROD_FORCE, ROD_ANSWER = Path(__file__).parent / "cases/creeping-rod", "force:rod:1,0,0", 0.6618


def built(name, folder):
    KNOWN[name].build(folder / "case")
    return folder / "case", KNOWN[name].truths


def last_cycle(result, scratch):
    """Return the mesh and the arrays."""
    *_, (_, mesh, _) = revisit(result.folder, scratch / "revisit")
    return mesh, cycle.load_arrays(result.folder / f"cycles/{result.cycles - 1:03d}")


def holds_throughout(result, answer):
    return (abs(result.history.corrected - answer) <= result.history.error_bar).all()


@pytest.mark.parametrize(
    ("name", "adjoint"),
    [
        ("kovasznay-cyclic-hex", "fine"),
        ("couette-hex", "coarse"),
        ("poiseuille-tri", "coarse"),
        ("graetz-wedge", "fine"),
        ("tube-wall-3d-hex", "coarse"),
    ],
)
def test_the_contributions_add_up_to_the_change(tmp_path, name, adjoint):
    case, truths = built(name, tmp_path)
    result = foamadapt.estimate(case, list(truths), out=tmp_path / "run", adjoint=adjoint)
    mesh, arrays = last_cycle(result, tmp_path)
    assert (mesh.grid is None) == name.endswith("tri")
    for goal, parts in zip(result.goals, arrays["contribution"], strict=True):
        coarse, fine = goal.evidence["values"][:2]
        assert parts.sum() == pytest.approx(fine - coarse, rel=1e-3)
    assert (result.case / "0/contribution_2").is_file()


@pytest.fixture(scope="module")
def driven(tmp_path_factory):
    """Poiseuille flow from a difference of pressure. Each cell errs by its height cubed."""
    folder = tmp_path_factory.mktemp("driven")
    mesh = flows.rectangle((5, 12))
    mesh.points[:, 1] += 0.06 * np.sin(2 * np.pi * mesh.points[:, 1])
    ends = {"inlet": "type zeroGradient;", "outlet": "type zeroGradient;"}
    pressure = {
        end: f"type fixedValue; value uniform {p};" for end, p in zip(ends, "10", strict=True)
    }
    flows.casefiles.write_case(
        folder / "case", mesh, 0.5, ends | {"walls": "type noSlip;"}, pressure
    )
    result = foamadapt.estimate(folder / "case", "flow-rate:outlet", out=folder / "run")
    return result, *last_cycle(result, folder)


def test_a_contribution_is_where_the_error_is_made(driven):
    """The weighted residual would put it all on the walls, or where the spacing changes."""
    _, mesh, arrays = driven
    heights = mesh.geometry.volumes / (flows.LENGTH / 5 * flows.meshes.DEPTH)
    # With u'' = -1, a row of cells adds h^3 / 6 to the flow, and its halves a quarter of that.
    exact = -0.75 * flows.meshes.DEPTH * heights**3 / 6 / 5
    by_row = np.unique(mesh.geometry.centres[:, 1].round(9), return_inverse=True)[1]
    found = np.bincount(by_row, arrays["contribution"][0])
    assert found == pytest.approx(np.bincount(by_row, exact), rel=0.25)
    along, across = sorted(abs(x).sum() for x in mesh.grid.by_sheet(arrays["by_direction"][0]))
    assert along < 0.03 * across


def test_the_error_of_another_grading_is_predicted(driven):
    result, mesh, arrays = driven
    (goal,), grid = result.goals, mesh.grid
    model = sheets.fit(
        grid, arrays["by_direction"], np.array([goal.corrected - goal.value]), True, True
    )
    even = [np.linspace(0, x[-1], 21 if len(x) == 13 else len(x)) for x in grid.nodes]
    assert model.predict(even).signed[0] == pytest.approx(-flows.meshes.DEPTH / 6 / 20**2, rel=0.1)


def test_a_singular_end_is_followed_below_the_first_sheet():
    nodes, order = np.linspace(0, 1, 21), 1.3
    errors = middles(nodes)[None] ** (order - 3) * np.diff(nodes) ** 3
    band = sheets.Band(nodes, errors, errors)
    finer = band.errors(np.linspace(0, 1, 161))[0]
    assert finer[0, 0] == pytest.approx(errors[0, 0] / 8**order, rel=0.2)


@pytest.fixture(scope="module")
def rod(tmp_path_factory):
    return foamadapt.adapt(ROD, ROD_FORCE, "0.5%", out=tmp_path_factory.mktemp("rod") / "run")


def test_the_creeping_rod_takes_few_cells(rod):
    assert rod.status == "converged"
    assert rod.cells <= 3000
    assert rod.goals[0].value == pytest.approx(ROD_ANSWER, rel=0.005)
    assert holds_throughout(rod, ROD_ANSWER)
    assert rod.history.predicted_error[1:].notna().all()
    report = flows.foam(rod.case, "checkMesh")
    assert "Mesh OK" in report
    assert f"hexahedra:     {rod.cells}\n" in report


def test_a_resumed_run_makes_the_same_meshes(rod, tmp_path):
    options = {"out": tmp_path / "run", "resume": True}
    foamadapt.estimate(ROD, ROD_FORCE, **options)
    foamadapt.adapt(ROD, ROD_FORCE, "0.5%", max_cycles=2, **options)
    again = foamadapt.adapt(ROD, ROD_FORCE, "0.5%", max_cycles=20, **options)
    assert list(again.history.cells) == list(rod.history.cells)
    assert again.goals[0].value == pytest.approx(rod.goals[0].value, rel=1e-5)


@pytest.mark.parametrize("method", [None, "refine"])
def test_a_finished_run_goes_on_to_a_tighter_tolerance(rod, tmp_path, method):
    run = shutil.copytree(rod.folder, tmp_path / "run")
    options = {"method": method, "max_cycles": rod.cycles + 1, "adjoint": "coarse"}
    more = foamadapt.adapt(ROD, ROD_FORCE, "0.1%", out=run, resume=True, **options)
    assert more.cells > rod.cells
    assert abs(more.goals[0].corrected - ROD_ANSWER) < more.goals[0].error_bar + 5e-5  # its digits
    assert more.goals[0].value == pytest.approx(ROD_ANSWER, rel=0.0025)


def test_splitting_sees_the_inlet_too(tmp_path):
    """Its four faces let 0.78% too much flow in, which no curvature shows."""
    options = {"method": "refine", "max_cells": 3600, "solver": "newton", "out": tmp_path / "run"}
    result = foamadapt.adapt(ROD, ROD_FORCE, "0.1%", **options)
    assert result.goals[0].value == pytest.approx(ROD_ANSWER, rel=0.003)


def test_the_bar_alone_takes_a_smaller_mesh(rod, tmp_path):
    result = foamadapt.adapt(ROD, ROD_FORCE, "0.5%", until="bar", out=tmp_path / "run")
    (goal,) = result.goals
    assert result.status == "converged"
    assert "corrected value meets" in result.message
    assert result.cells < 0.7 * rod.cells
    assert abs(goal.corrected - ROD_ANSWER) < goal.error_bar <= goal.tolerance


def test_a_duct_is_not_refined_along_its_length(tmp_path):
    case, truths = built("duct-3d-hex", tmp_path)
    result = foamadapt.adapt(case, "flow-rate:outlet", "1.2%", out=tmp_path / "run")
    grid = last_cycle(result, tmp_path)[0].grid
    assert result.status == "converged"
    assert result.cells <= 2400
    assert min(len(nodes) for nodes in grid.nodes) == 4 + 1
    assert result.goals[0].value == pytest.approx(truths["flow-rate:outlet"], rel=0.012)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    case, truths = built("conduction-3d-hex", folder := tmp_path_factory.mktemp("large"))
    return foamadapt.adapt(case, goal := "wall-flux:T:walls", "0.1%", out=folder / "run"), truths[
        goal
    ]


def test_a_large_mesh_has_a_coarser_third_mesh(large, tmp_path):
    result, answer = large
    (goal,), (mesh, arrays) = result.goals, last_cycle(result, tmp_path)
    coarser, own, finer = goal.evidence["values"]
    assert result.status == "converged" and goal.evidence["coarser"]
    assert own == pytest.approx(goal.value, rel=1e-7)
    assert result.history.refined_value.iloc[-1] == pytest.approx(finer)
    assert goal.order == pytest.approx(2, abs=0.3)
    assert holds_throughout(result, answer)
    assert arrays["contribution"].sum() == pytest.approx(own - coarser, rel=1e-3)
    assert arrays["adjoint"].shape == (1, mesh.n_cells, 1)


def test_a_large_starting_mesh_is_split_twice_only_if_it_may_be_enough(tmp_path):
    case = flows.channel(tmp_path / "case", flows.rectangle((100, 40)))
    far = foamadapt.adapt(case, DROP, "0.05%", max_cycles=1, out=tmp_path / "far").goals[0]
    assert far.evidence["adjoint"] == "coarse"
    tolerance = abs(far.value - far.corrected) + 0.8 * far.error_bar
    near = foamadapt.adapt(case, DROP, tolerance, out=tmp_path / "near")
    assert (near.status, near.cycles, near.goals[0].evidence["adjoint"]) == ("converged", 1, "fine")


def test_uniform_refinement_is_taken_where_its_errors_cancel(tmp_path):
    """Between turning cylinders, the wall cells' error offsets that of the other rings."""
    case, truths = built("couette-hex", tmp_path)
    result = foamadapt.adapt(case, goal := "moment:inner:0,0,1", "0.1%", out=tmp_path / "run")
    around, across = sorted(
        (len(x) - 1 for x in last_cycle(result, tmp_path)[0].grid.nodes), reverse=True
    )
    assert result.status == "converged"
    assert around / across == pytest.approx(56 / 10, rel=0.05)
    assert result.goals[0].value == pytest.approx(truths[goal], rel=0.001)
    assert result.cells < 3600


def test_a_solver_with_no_adjoint_is_regraded_and_never_split_twice(tmp_path):
    case = buoyant.heated_cavity(tmp_path / "case", 1e3, 8)
    ((goal, answer),) = next(buoyant.cavities()).truths.items()
    result = foamadapt.adapt(case, goal, "0.5%", out=tmp_path / "run")
    assert result.status == "converged"
    assert result.goals[0].evidence["coarser"]
    assert result.goals[0].evidence["values"][1] == result.goals[0].value
    assert holds_throughout(result, answer)
    assert result.cells < 800


def test_coarsening_goes_below_the_starting_mesh(tmp_path):
    case = flows.channel(tmp_path / "case", flows.rectangle((40, 32)))
    assert foamadapt.adapt(case, DROP, "4%", out=tmp_path / "kept").cells == 40 * 32
    result = foamadapt.adapt(case, DROP, "4%", coarsen=True, out=tmp_path / "run")
    assert result.status == "converged"
    assert result.cells < 40 * 32 / 4
    assert result.goals[0].value == pytest.approx(EXACT_DROP, rel=0.04)
    assert "Mesh OK" in flows.foam(result.case, "checkMesh")
    again = foamadapt.adapt(case, DROP, "4%", out=tmp_path / "run", resume=True)
    assert (again.cycles, again.cells) == (result.cycles, result.cells)


def test_a_coarsened_mesh_that_falls_short_is_taken_back(tmp_path, monkeypatch):
    def far_too_coarse(self, request):
        old = request.mesh.grid
        grid = Grid(old.structure, [x[::4] for x in old.nodes])
        return self._made(request, self._forecast(request), grid)

    monkeypatch.setattr(regrade.Regrade, "cheaper_mesh", far_too_coarse)
    case = flows.channel(tmp_path / "case", flows.rectangle((24, 16)))
    result = foamadapt.adapt(case, DROP, "4%", coarsen=True, out=tmp_path / "run")
    assert (result.status, list(result.history.cells)) == ("converged", [384, 24, 384])


@pytest.mark.report
def test_a_mesh_that_cannot_be_coarsened_says_where_it_could_be(tmp_path):
    case, _ = built("plume-tri", tmp_path)
    goal = "probe:T:0.2,0.31,0"  # nothing downstream of it matters
    result = foamadapt.adapt(case, goal, "5%", coarsen=True, out=tmp_path / "run")
    mesh, arrays = last_cycle(result, tmp_path)
    x = mesh.geometry.centres[:, 0]
    assert result.cycles == 1
    assert any("finer than the goals need" in note for note in result.notes)
    assert np.median(arrays["surplus"][x > 1.5]) > 3 * np.median(arrays["surplus"][x < 0.3])
    assert (result.case / "0/sizeToSpare").is_file()
    assert "Map of the size to spare" in (result.folder / "report.html").read_text()


def test_a_grading_that_the_solver_fails_on_gives_way_to_even_refinement(
    small_channel, tmp_path, monkeypatch
):
    run, failed = Analysis.run, []

    def fail_once(self, mesh, start, *rest):
        if start and not failed:
            failed.append(mesh)
            raise SolverError("It diverged.")
        return run(self, mesh, start, *rest)

    monkeypatch.setattr(Analysis, "run", fail_once)
    result = foamadapt.adapt(small_channel, DROP, "1%", max_cycles=2, out=tmp_path / "run")
    volumes = [mesh.geometry.volumes for mesh in (*failed, last_cycle(result, tmp_path)[0])]
    assert np.ptp(volumes[0]) > volumes[0].min()
    assert np.ptp(volumes[1]) < 0.01 * volumes[1].min()
    assert any("refined evenly" in note for note in result.notes)


def test_the_limits_of_cells_and_levels_hold(small_channel, tmp_path):
    few = foamadapt.adapt(small_channel, DROP, "0.01%", max_cells=500, out=tmp_path / "few")
    assert few.status == "budget" and "--max-cells 500" in few.message
    assert 400 < few.cells <= 500
    low = foamadapt.adapt(small_channel, DROP, "0.01%", max_level=1, out=tmp_path / "low")
    assert low.status == "budget" and "--max-level 1" in low.message
    assert last_cycle(low, tmp_path)[0].grid.levels.max() < 1.1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"method": "regrade"}, "not all its cells are hexahedra. Use --method refine"),
        ({"until": "bars"}, "Did you mean 'bar'"),
        ({"until": "bar", "vary": "constant/transportProperties:nu=0.04..0.06"}, "--until bar"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, options, cause):
    case = flows.channel(tmp_path / "case", flows.triangles())
    with pytest.raises(InputError, match=cause):
        foamadapt.adapt(case, DROP, "1%", out=tmp_path / "run", **options)


def estimate_of(error, bar=0.0):
    return GoalEstimate(1 + error, 1.0, {"first order": bar}, 0, 1, 1, False)


@pytest.mark.parametrize(("errors", "off"), [((8, 7.5, 7.2), True), ((8, 7.5, 4), False)])
def test_two_missed_gains_change_the_course(rod, errors, off):
    first = cycle.load(rod.folder / "cycles/000")
    cycles = [replace(first, estimates=(estimate_of(x),), predicted=(3.0,)) for x in errors]
    assert Request(None, {}, cycles, [5.0], 0, None).is_off_course == off


def test_an_earlier_bar_is_measured_again_when_the_value_drifts():
    known = estimate_of(0.08, 0.001)
    assert uncertainty.is_on_course(known, known, 1.04, 0.01)
    assert not uncertainty.is_on_course(known, known, 1.09, 0.01)


def test_a_probe_between_two_layers_of_cells_has_modest_weights(tmp_path):
    tube = solids.quarter_tube((0.3, 1), 1.5, ("inner", "outer", *["sides"] * 4), (12, 7, 2))
    scalars.write_case(tmp_path / "case", tube, 1, dict.fromkeys(tube.sides, "0.0"))
    _, mesh = flows.open_case(tmp_path / "case", tmp_path)
    points = mesh.poly.points.copy()
    points[:, 2] += 1e-4 * np.sin(40 * points[:, 0]) * points[:, 2]
    mesh = forest.plant(replace(mesh.poly, points=points))
    cells, weights = probe.weights(mesh, point := np.array([0.3, 0.4, 0.8]))
    assert np.abs(weights).sum() < 100
    assert weights @ mesh.geometry.centres[cells] == pytest.approx(point)
