"""The adjoint beyond plane laminar flow: turbulence, scalars, wedges, cyclics, MRF and 3D."""

from types import SimpleNamespace

import flows
import numpy as np
import pytest
from flows import DROP, replace_in
from test_parallel import LAUNCHER

import foamadapt
from benchmarks.problems import casefiles, solids
from foamadapt.flow import linear
from foamadapt.flow.openfoam import newton
from foamadapt.flow.openfoam.problem import Problem
from foamadapt.foam import process, solver
from foamadapt.mesh import staging

FIXED_P = {"outlet": "type fixedValue; value uniform 0;"}
PIPE = {
    "inlet": casefiles.fixed_velocity("1", "0"),
    "outlet": casefiles.ZERO_GRADIENT,
    "walls": casefiles.NO_SLIP,
}
TURBULENCE = {  # units, inlet value, wall condition
    "k": ("0 2 -2 0", 0.004, "kqRWallFunction"),
    "epsilon": ("0 2 -3 0", 0.0006, "epsilonWallFunction"),
    "omega": ("0 0 -1 0", 1.6, "omegaWallFunction"),
    "nuTilda": ("0 2 -1 0", 0.002, "fixedValue"),
}


def write(folder, name, text):
    flows.meshes.write_foam_file(folder / name, "dictionary", text)


def turbulent(folder, model, nu=2e-5):
    """A diffuser with wall functions."""
    mesh = flows.meshes.block([(0, 0), (6, -0.2), (6, 1.3), (0, 1)], flows.SIDES, (20, 12))
    casefiles.write_case(folder, mesh, nu, PIPE, FIXED_P, "linearUpwind grad(U)")
    replace_in(folder / "0/U", "uniform (0 0 0)", "uniform (1 0 0)")
    return with_model(folder, model, mesh)


def with_model(folder, model, mesh):
    write(
        folder,
        "constant/turbulenceProperties",
        f"simulationType RAS; RAS {{ RASModel {model}; turbulence on; }}",
    )
    wall = "nutUSpaldingWallFunction" if model == "SpalartAllmaras" else "nutkWallFunction"
    for name, (units, value, kind) in (TURBULENCE | {"nut": ("0 2 -1 0", 0, wall)}).items():
        kinds = {"inlet": "fixedValue", "outlet": "zeroGradient", "walls": kind}
        if name == "nut":
            kinds |= {"inlet": "calculated", "outlet": "calculated"}
        conditions = {
            patch: f"type {kind}; value uniform {value * (name != 'nuTilda' or patch != 'walls')};"
            for patch, kind in kinds.items()
        }
        casefiles.write_field(folder, mesh, name, units, f"uniform {value}", conditions)
    names = "(k|epsilon|omega|nuTilda)"
    with (folder / "system/fvSchemes").open("a") as file:
        file.write("wallDist { method meshWave; } divSchemes {")
        file.writelines(f"div(phi,{name}) bounded Gauss upwind;" for name in TURBULENCE)
        file.write("}")
    with (folder / "system/fvSolution").open("a") as file:
        file.write(
            f'solvers {{ "{names}" {{ solver PBiCGStab; preconditioner DILU; relTol 0.1; }}}}'
        )
        file.write(f'relaxationFactors {{ equations {{ "{names}" 0.8; }} }}')
    return folder


def duct(folder, nu=0.05):
    sides = ["inlet", "outlet", *["walls"] * 4]
    mesh = solids.Block(solids.box((0, 0, 0), (2, 1, 1)), sides, (8, 6, 6))
    casefiles.write_case(folder, mesh, nu, PIPE, FIXED_P)
    return folder


def swirling_pipe(folder, nu=0.05):
    mesh = solids.wedge(3, (0, 1), ["inlet", "outlet", "axis", "walls"], (12, 8))
    inlet = casefiles.fixed_velocity("1", "0", "pos().y()*(1 - pos().y())")
    casefiles.write_case(folder, mesh, nu, PIPE | {"inlet": inlet}, FIXED_P)
    return folder


def periodic(folder, nu=0.05, kind="cyclic"):
    """A channel that a force drives, with a lid whose speed varies along it."""
    pair = {"left": f"{kind}; neighbourPatch right", "right": f"{kind}; neighbourPatch left"}
    if kind == "cyclicAMI":
        shifts = {"left": 2, "right": -2}
        pair = {
            k: f"{v}; transform translational; separationVector ({shifts[k]} 0 0)"
            for k, v in pair.items()
        }
    sides = ["left", "right", "walls", "lid", "flat", "flat"]
    corners = solids.box((0, 0, -0.05), (2, 1, 0.05))
    mesh = solids.Block(corners, sides, (12, 8, 1), constraints=pair | {"flat": "empty"})
    lid = casefiles.fixed_velocity("sin(3.14159265*pos().x() + 1)", "0")
    casefiles.write_case(folder, mesh, nu, {"walls": casefiles.NO_SLIP, "lid": lid}, {})
    write(
        folder,
        "constant/fvOptions",
        "push { type vectorSemiImplicitSource; selectionMode all; volumeMode specific;"
        "injectionRateSuSp { U ((0.3 0 0) 0); } }",
    )
    return folder


def with_zone(folder, nu):
    flows.channel(folder)
    replace_in(folder / "constant/transportProperties", str(flows.NU), str(nu))
    cells = flows.meshes.foam_list([8 * i + j for i in range(4, 8) for j in range(2, 6)])
    zone = f"1 (middle {{ type cellZone; cellLabels List<label> {cells}; }})"
    flows.meshes.write_foam_file(folder / "constant/polyMesh/cellZones", "regIOobject", zone)


def porous(folder, nu=0.05):
    with_zone(folder, nu)
    write(
        folder,
        "constant/fvOptions",
        "plug { type explicitPorositySource; explicitPorositySourceCoeffs { type DarcyForchheimer;"
        "selectionMode cellZone; cellZone middle; d (100 30 30); f (2 1 1); coordinateSystem {"
        "origin (0 0 0); e1 (1 1 0); e2 (0 0 1); } } }",
    )
    return folder


def rotating(folder, nu=0.05):
    with_zone(folder, nu)
    write(
        folder,
        "constant/MRFProperties",
        "frame { cellZone middle; origin (1 0.5 0); axis (0 0 1); omega 2; }",
    )
    return folder


def heated(folder, nu=0.05, application="scalarTransportFoam"):
    mesh = flows.triangles()
    flows.channel(folder, mesh)
    replace_in(folder / "0/U", "internalField uniform (0 0 0)", "internalField uniform (1 0 0)")
    replace_in(folder / "system/controlDict", "simpleFoam", application)
    write(folder, "constant/transportProperties", f"DT {nu};")
    conditions = {
        "inlet": "type fixedValue; value uniform 300;",
        "outlet": casefiles.ZERO_GRADIENT,
        "walls": "type mixed; refValue uniform 350; refGradient uniform 0;"
        "valueFraction uniform 0.5; value uniform 300;",
    }
    casefiles.write_field(folder, mesh, "T", "0 0 0 1", "uniform 300", conditions)
    with (folder / "system/fvSchemes").open("a") as file:
        file.write("divSchemes { div(phi,T) Gauss linearUpwind grad(T); }")
    with (folder / "system/fvSolution").open("a") as file:
        file.write("solvers { T { solver smoothSolver; smoother symGaussSeidel; relTol 0.01; } }")
    return folder


def in_model(model):
    return lambda folder, nu: turbulent(folder, model, nu)


WALL_LOAD = "force:walls:1,0,0"
# How to make the case, its viscosity or diffusivity, its goals, and the sensitivity's tolerance.
CASES = {
    **{
        model: (in_model(model), 2e-5, [DROP, WALL_LOAD, "skin-friction:walls:3,-0.1,0"], 0.01)
        for model in ("SpalartAllmaras", "kOmegaSST", "kEpsilon")
    },
    "3D": (duct, 0.05, [DROP, "probe:Uz:0.4,0.5,0.3"], 1e-3),
    "wedge": (swirling_pipe, 0.05, [DROP, "mean:Uz"], 1e-3),
    "cyclic": (periodic, 0.05, ["mean:Ux", WALL_LOAD], 1e-3),
    "cyclicAMI": (lambda f, nu: periodic(f, nu, "cyclicAMI"), 0.05, ["mean:Ux"], 1e-3),
    "porosity": (porous, 0.05, [DROP], 1e-3),
    "MRF": (rotating, 0.05, [DROP, "force:walls:0,1,0"], 1e-3),
    "scalar": (heated, 0.05, ["wall-flux:T:walls", "mean:T:outlet"], 1e-3),
    "conduction": (lambda f, nu: heated(f, nu, "laplacianFoam"), 0.05, ["wall-flux:T:inlet"], 1e-3),
}


def stock_solution(problem, mesh):
    folder = problem.scratch / "solved"
    staging.stage(problem.case, mesh, folder)
    log = folder.with_name("log")
    assert solver.run(problem.case, folder, log, lambda *_: None, residual=1e-11).converged
    return problem.load("solved", mesh)


@pytest.mark.parametrize("name", CASES)
def test_the_adjoint_predicts_what_the_stock_solver_does_with_another_viscosity(tmp_path, name):
    make, nu, goals, tolerance = CASES[name]

    def pose(factor):
        case = make(tmp_path / f"case{factor}", nu * factor)
        return flows.pose(case, tmp_path / str(factor), *goals)

    with stock_solution(*pose(1)) as equations:
        assert newton.norm(equations.evaluate()[0], equations.scales()) < 1e-8
        state, system = equations.state, newton.linearise(equations)
        adjoints = np.array([system.adjoint(i, 1e-8) for i in range(len(goals))])
    predicted, solved = [], []
    for factor in (1.002, 0.998):
        with stock_solution(*pose(factor)) as equations:
            solved.append(equations.evaluate()[1])
            equations.state = state
            residual, values = equations.evaluate()
            predicted.append(values - adjoints @ residual)
    np.testing.assert_allclose(np.subtract(*predicted), np.subtract(*solved), rtol=tolerance)


def test_the_bar_holds_what_an_early_end_leaves_of_a_turbulent_goal(tmp_path):
    case = turbulent(tmp_path / "case", "kOmegaSST", 2e-5)
    with stock_solution(*flows.pose(case, tmp_path, DROP)) as equations:
        (converged,) = equations.evaluate()[1]
    goal = foamadapt.adapt(case, DROP, "20%", max_cycles=1, out=tmp_path / "run").goals[0]
    assert 1e-6 < abs(goal.value / converged - 1) < 0.02
    assert goal.terms["iteration"] == pytest.approx(abs(goal.value - converged), rel=0.2)


@pytest.mark.parametrize("name", ["kOmegaSST", "3D", "cyclic", "scalar"])
def test_multigrid_gives_the_adjoint_that_the_factors_give(tmp_path, monkeypatch, name):
    make, nu, goals, _ = CASES[name]
    problem, mesh = flows.pose(make(tmp_path / "case", nu), tmp_path, goals[0])
    with problem.solve(mesh, None, use_newton=False)[0] as equations:
        direct = newton.linearise(equations)
        monkeypatch.setattr(linear, "_LARGEST_COMPACT", {2: 0, 3: 0})
        monkeypatch.setattr(linear, "_LARGEST_EXACT", {2: 0, 3: 0})
        monkeypatch.setattr(linear, "_LARGEST_FALL_BACK", {2: 0, 3: 0})
        cycled = newton.linearise(equations)
    one, other = (s.adjoint(0, 1e-7) * s.scales.residual for s in (direct, cycled))
    assert np.linalg.norm(one - other) < 1e-4 * np.linalg.norm(one)
    assert isinstance(cycled._inverse, linear.Multigrid)
    assert cycled.iterations < 200
    cycled.damp(0.3)  # after a transposed solve
    damped = cycled.adjoint(0, 1e-7) * cycled.scales.residual
    assert np.linalg.norm(damped - one) > 0.1 * np.linalg.norm(one)
    cycled.damp(np.inf)
    assert np.linalg.norm(
        cycled.adjoint(0, 1e-7) * cycled.scales.residual - one
    ) < 1e-4 * np.linalg.norm(one)


@pytest.mark.parametrize("name", ["SpalartAllmaras", "kOmegaSST", "kEpsilon", "3D", "scalar"])
def test_a_coarse_adjoint_predicts_the_stock_solve_on_the_split_mesh(tmp_path, name):
    make, nu, goals, _ = CASES[name]
    case = make(tmp_path / "case", nu)
    options = {"method": "uniform", "max_cycles": 2, "adjoint": "coarse"}
    history = foamadapt.adapt(case, goals[0], 1e-12, out=tmp_path / "run", **options).history
    start, split = history.value
    assert history.refined_value[0] - start == pytest.approx(split - start, rel=0.15)


@pytest.mark.slow
def test_a_turbulent_snappy_mesh_is_refined_with_its_wall_cells_height_kept(tmp_path):
    case = flows.tutorial("sphere", tmp_path / "case")
    replace_in(case / "constant/transportProperties", "nu 0.05", "nu 1e-5")
    others = SimpleNamespace(constraints={"far": "slip", '"middle[YZ]"': "symmetryPlane"})
    with_model(case, "kEpsilon", others)
    for name in (*TURBULENCE, "nut"):
        replace_in(case / "0" / name, "walls", "sphere")
    result = foamadapt.adapt(case, max_cycles=2, max_cells=3500, out=tmp_path / "run")
    history = result.history
    assert history.cells[1] > 1.2 * history.cells[0]
    assert abs(history.value[1] - history.corrected[0]) < abs(history.value - history.corrected)[0]
    assert history["y_plus_mean:sphere"][1] == pytest.approx(history["y_plus_mean:sphere"][0], 0.2)
    assert "Mesh OK" in flows.foam(result.case, "checkMesh")


@pytest.mark.slow
def test_refinement_stops_short_of_spoiling_a_wall_function(tmp_path):
    case = turbulent(tmp_path / "case", "kOmegaSST")
    result = foamadapt.adapt(case, DROP, "0.2%", max_cycles=10, out=tmp_path / "run")
    history = result.history
    assert result.status == "budget"
    assert "walls whose cells keep their height" in result.message
    assert history.error_bar.iloc[-1] < history.error_bar[0] / 2
    assert history.corrected.iloc[-1] == pytest.approx(history.corrected[2], rel=0.01)


def test_a_run_ends_on_the_last_mesh_on_which_the_solver_settled(tmp_path, monkeypatch):
    case, options = turbulent(tmp_path / "case", "kEpsilon"), {"out": tmp_path / "run"}
    first = foamadapt.adapt(case, DROP, "0.01%", solver="stock", max_cycles=1, **options)
    solve = Problem.solve

    def from_afar(self, mesh, start, *how):
        return solve(self, mesh, start | {"U": 1.5 * start["U"]}, *how)

    monkeypatch.setattr(Problem, "solve", from_afar)
    monkeypatch.setattr("foamadapt.flow.openfoam.problem._TURBULENT_ITERATIONS", 2)
    result = foamadapt.adapt(case, max_cycles=3, resume=True, **options)
    assert (result.status, result.cycles, result.goals) == ("budget", 1, first.goals)
    assert "the solver does not converge" in result.message
    monkeypatch.undo()
    assert foamadapt.adapt(case, max_cycles=2, resume=True, **options).cycles == 2


def test_other_models_are_frozen_and_said_so(tmp_path):
    case = turbulent(tmp_path / "case", "realizableKE")
    result = foamadapt.estimate(case, DROP, out=tmp_path / "run")
    assert "realizableKE model is frozen" in " ".join(result.notes)
    assert 30 < result.history["y_plus_mean:walls"][0] < 300
    run = foamadapt.adapt(case, DROP, 1e-9, method="uniform", max_cycles=2, out=tmp_path / "split")
    start, split = run.history.value
    assert result.history.refined_value[0] - start == pytest.approx(split - start, rel=0.01)


def test_a_source_that_the_adjoint_cannot_represent_is_refused_by_name(tmp_path):
    case = periodic(tmp_path / "case")
    write(
        case,
        "constant/fvOptions",
        "push { type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0); }",
    )
    with pytest.raises(foamadapt.InputError, match=r"meanVelocityForce.*--indicator"):
        foamadapt.estimate(case, "mean:Ux", out=tmp_path / "run")


def test_skin_friction_is_that_of_poiseuille_flow_and_needs_a_point_on_the_wall(tmp_path):
    case = flows.channel(tmp_path / "case")
    goal = foamadapt.estimate(case, "skin-friction:walls:1.13,1,0", out=tmp_path / "run").goals[0]
    assert abs(goal.corrected - 6 * flows.NU) < goal.error_bar < abs(goal.value - 6 * flows.NU)
    with pytest.raises(foamadapt.InputError, match="not on that patch"):
        foamadapt.estimate(case, "skin-friction:walls:1,0.5,0", out=tmp_path / "other")


@pytest.mark.parametrize("name", ["kOmegaSST", "scalar"])
def test_two_ranks_make_the_same_jacobian(tmp_path, monkeypatch, name):
    make, nu, goals, _ = CASES[name]
    problem, mesh = flows.pose(make(tmp_path / "a cäse", nu), tmp_path / "a földer", *goals)
    with problem.solve(mesh, None, use_newton=False)[0] as equations:
        scales = equations.scales()
        alone = equations.differentiate(scales)
        monkeypatch.setattr("foamadapt.flow.openfoam.equations._LEAST_SHARED", 0)
        equations._ranks = process.Ranks(2, tuple(LAUNCHER.split()))
        shared = equations.differentiate(scales)
        equations._ranks = process.Ranks(2, ("env",))
        with pytest.raises(foamadapt.SolverError, match="Not all of 2 ranks"):
            equations.differentiate(scales)
    miss = abs(shared.jacobian - alone.jacobian) @ scales.state / scales.residual
    assert miss.max() < 1e-5
    np.testing.assert_allclose(
        shared.gradients, alone.gradients, atol=1e-6 * abs(alone.gradients).max()
    )


def test_solve_polishes_a_turbulent_flow(tmp_path):
    case = turbulent(tmp_path / "case", "SpalartAllmaras")
    history = foamadapt.solve(case, DROP, out=tmp_path / "run").history
    assert history.solver[0] == "simpleFoam and Newton"
    assert history.residual[0] < 1e-10
