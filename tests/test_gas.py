"""The compressible solver: its derivatives, its order, and what it refuses."""

from dataclasses import replace

import flows
import numpy as np
import pytest
from flows import replace_in
from scipy.spatial import KDTree

import foamadapt
from benchmarks.problems import PROBLEMS, gases, solids
from foamadapt import goals
from foamadapt.flow.compressible.flow import Flow
from foamadapt.flow.compressible.problem import pose
from foamadapt.foam.install import find_openfoam
from foamadapt.mesh import quality
from foamadapt.mesh.surface import Surface


def problem(name):
    return next(p for p in PROBLEMS if p.name == f"gas-{name}")


def opened(source, scratch, *names, flux="roe", order=2):
    sections = source / "constant/sections.json"
    case, mesh = flows.open_case(source, scratch, Surface(sections) if sections.exists() else None)
    return pose(case, mesh, tuple(goals.parse(n, case, mesh) for n in names), flux, order, 1), mesh


def solved(gas, mesh):
    flow, states, how = gas.solve(mesh, None)
    with flow:
        assert how.residual <= 1e-10
        return gas.values(flow, states)


def turbulent(folder):
    foamadapt.airfoil("0012", mach=0.3, angle=3, reynolds=1e5, coarseness=2.5, out=folder)


def ramp_in_a_duct(folder):
    corners = solids.box((0, 0, 0), (1, 1, 0.5))
    corners[(corners[:, 0] == 1) & (corners[:, 1] == 0), 1] = np.tan(np.radians(12))
    sides = ["inlet", "outlet", "walls", "inlet", "sides", "sides"]
    mesh = solids.Block(corners, sides, (8, 8, 2), constraints={"sides": "symmetry"})
    gases.write_case(folder, mesh, 2.5, gases.RAMP)


@pytest.mark.parametrize(
    ("build", "goal", "flux"),
    [
        (problem("ramp-tri").build, "force:walls:1,0,0", "roe"),
        (problem("ramp-hex").build, "integral:T", "hllc"),
        (problem("nozzle-hex").build, "flow-rate:outlet", "roe"),
        (problem("cone-wedge").build, "mean:p:walls", "roe"),
        (problem("couette-tri").build, "wall-flux:T:walls", "roe"),
        (turbulent, "drag", "roe"),
    ],
)
def test_the_adjoint_gives_a_goals_response_to_a_source(tmp_path, build, goal, flux):
    build(tmp_path / "case")
    gas, mesh = opened(tmp_path / "case", tmp_path, goal, flux=flux)
    mesh = quality.refine(mesh, np.arange(mesh.n_cells) % 137 == 0)[0]
    flow, states, how = gas.solve(mesh, None)
    with flow:
        assert how.residual <= 1e-10
        adjoint = gas.adjoints(flow, states, 1e-8)[0]
        step = 1e-7 * np.abs(states).mean(0) * np.random.default_rng(0).random(states.shape)
        (plus, high), (minus, low) = (
            (flow.residual(q), gas.values(flow, q)[0]) for q in (states + step, states - step)
        )
    assert np.vdot(adjoint, plus - minus) == pytest.approx(high - low, rel=5e-3, abs=0)


@pytest.mark.parametrize(
    ("flux", "order", "least"), [("roe", 2, 1.8), ("hllc", 2, 1.8), ("roe", 1, 0.8)]
)
def test_a_smooth_flow_converges_at_the_schemes_order(tmp_path, flux, order, least):
    known, goal = problem("nozzle-hex"), "flow-rate:outlet"
    known.build(tmp_path / "case")
    gas, mesh = opened(tmp_path / "case", tmp_path, goal, flux=flux, order=order)
    once = mesh.refine()[0]
    coarse, fine = (solved(gas, m)[0] - known.truths[goal] for m in (once, once.refine()[0]))
    assert least < np.log2(coarse / fine) < order + 0.7


def test_a_linear_velocity_has_no_viscous_residual_on_thin_triangles_with_hanging_nodes(tmp_path):
    mesh = flows.triangles()
    mesh.points[:, 1] *= 0.01
    gases.write_couette(tmp_path / "case", mesh)
    gas, mesh = opened(tmp_path / "case", tmp_path)
    mesh = mesh.refine(np.arange(mesh.n_cells) % 5 == 0)[0]
    velocity = np.outer(mesh.geometry.centres @ [3.0, 500.0, 0], [1, 0.3, 0])
    fields = {"U": velocity, "p": np.array([[gases.P]]), "T": np.array([[gases.T]])}
    residuals = []
    for mu in (1.0, 100.0):
        with Flow(replace(gas.setup, gas=replace(gas.setup.gas, mu=mu)), mesh) as flow:
            residuals.append(flow.residual(flow.pack(fields))[:, 1:3])
            at_the_rim = np.isin(np.arange(mesh.n_cells), mesh.poly.owner[flow.boundary])
    viscous = np.abs(residuals[1] - residuals[0])
    assert viscous[~at_the_rim].max() < 1e-10 * viscous.max()


def test_the_drag_adjoint_has_the_symmetry_of_the_flow_and_is_smooth_at_the_wall(tmp_path):
    foamadapt.airfoil("0012", mach=0.5, out=tmp_path / "case")
    gas, mesh = opened(tmp_path / "case", tmp_path, "drag")
    flow, states, _ = gas.solve(mesh, None)
    with flow:
        adjoint = gas.adjoints(flow, states, 1e-8)[0]
    centres = mesh.geometry.centres
    gap, mirror = KDTree(centres).query(centres * [1, -1, 1])
    assert gap.max() < 1e-8
    assert np.abs(adjoint[mirror] * [1, 1, -1, 1] - adjoint).max() < 1e-4 * np.abs(adjoint).max()

    # The continuous adjoint's momentum, normal to the wall, is the drag direction's.
    faces = next(p.faces for p in mesh.poly.patches if p.name == "airfoil")
    normals = mesh.geometry.face_areas[faces, :2]
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    found = np.vecdot(adjoint[mesh.poly.owner[faces], 1:3], normals) * 0.7 * 0.5**2
    middle = np.abs(mesh.geometry.face_centres[faces, 0] - 0.5) < 0.4
    assert np.abs(found - normals[:, 0])[middle].max() < 0.03


def test_two_threads_give_the_numbers_of_one(tmp_path):
    problem("ramp-hex").build(tmp_path / "case")
    gas, mesh = opened(tmp_path / "case", tmp_path, "integral:T")
    mesh = mesh.refine()[0].refine()[0]
    assert solved(gas, mesh) == solved(replace(gas, setup=replace(gas.setup, threads=2)), mesh)


def test_a_ramp_in_3d_has_the_exact_force_in_its_bar(tmp_path):
    ramp_in_a_duct(tmp_path / "case")
    goal = foamadapt.estimate(tmp_path / "case", "force:walls:1,0,0", out=tmp_path / "run").goals[0]
    truth = 5 * problem("ramp-hex").truths[goal.goal]
    assert abs(goal.corrected - truth) <= goal.error_bar < 0.03 * truth


@pytest.mark.slow
@pytest.mark.report
def test_the_diamond_adapts_to_its_exact_drag_and_stock_tools_take_the_result(tmp_path):
    result = foamadapt.tutorial("diamond", tol="0.5%", out=tmp_path / "run")
    goal, truth = result.goals[0], gases.diamond_forces(2, 0)["drag"]
    assert result.status == "converged"
    assert abs(goal.corrected - truth) <= goal.error_bar
    assert abs(goal.value - truth) <= goal.tolerance
    assert (result.history.residual <= 1e-10).all()
    page = (result.folder / "report.html").read_text()
    assert "Newton solver (Euler, Roe, order 2)" in page
    assert "Kolmogorov-Smirnov" in page
    assert {"p", "U", "T", "rho", "Ma"} <= {path.name for path in (result.case / "0").iterdir()}
    replace_in(result.case / "system/controlDict", "20000", "20")
    flows.foam(result.case, "rhoCentralFoam")
    assert flows.logged(result.case, "coefficient", "Cd") == pytest.approx(truth, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "goal"), [("obliqueShock", "mean:p"), ("wedge15Ma5", "force:obstacle:1,0,0")]
)
def test_openfoams_examples_adapt_as_shipped(tmp_path, name, goal):
    case = find_openfoam().examples / "compressible/rhoCentralFoam" / name
    result = foamadapt.adapt(case, goal, 1e-9, out=tmp_path, max_cycles=2, adjoint="coarse")
    first, second = result.history.itertuples()
    assert second.cells > first.cells
    assert second.error_bar < first.error_bar
    assert abs(second.corrected - first.corrected) < first.error_bar


@pytest.mark.parametrize(
    ("file", "old", "new", "options", "message"),
    [
        (
            "0/p",
            "internalField uniform 1",
            "internalField uniform -1",
            {},
            "0/p.*absolute pressure",
        ),
        ("0/T", "value uniform 300", "value uniform -300", {}, "patch 'inlet'.*temperature"),
        ("0/p", "fixedValue", "fixedFluxPressure", {}, "does not support fixedFluxPressure"),
        ("0/p", "fixedValue", "zeroGradient", {}, "no pressure level"),
        ("constant/thermophysicalProperties", "perfectGas", "PengRobinsonGas", {}, "perfectGas"),
        ("constant/thermophysicalProperties", "hConst", "janaf", {}, "hConst or eConst"),
        ("0/p", "", "", {"solver": "stock"}, "steps through time"),
        ("0/p", "", "", {"flux": "ausm"}, "--flux ausm"),
    ],
)
def test_a_case_that_the_solver_cannot_take_is_refused(tmp_path, file, old, new, options, message):
    problem("ramp-hex").build(tmp_path / "case")
    replace_in(tmp_path / "case" / file, old, new)
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.estimate(tmp_path / "case", "mean:T", out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_flow_with_no_steady_state_gives_no_bar(tmp_path):
    """A supersonic stream meets a mass flow that it cannot take up."""
    inlet = {"U": "type flowRateInletVelocity; massFlowRate 1e9; value uniform (0 0 0);"}
    patches = {"inlet": inlet, "walls": {"U": gases.SLIP}, "outlet": gases.stream(-3)}
    gases.write_case(tmp_path / "case", flows.rectangle((6, 4)), 0.3, patches)
    with pytest.raises(foamadapt.SolverError, match="no steady flow"):
        foamadapt.estimate(tmp_path / "case", "mean:T", out=tmp_path / "run")
    assert foamadapt.load(tmp_path / "run").goals == ()
