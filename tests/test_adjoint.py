"""The residual, the goals and the adjoint, against stock OpenFOAM and finite differences."""

import flows
import numpy as np
import pytest
from flows import DROP, replace_in

from foamadapt.flow.openfoam import newton
from foamadapt.foam import solver
from foamadapt.mesh import staging
from foamadapt.mesh.transfer import Transfer

LINEAR = "bounded Gauss linear;"


def plain_simple(folder):
    flows.tutorial("cylinder", folder)
    replace_in(folder / "system/fvSolution", "consistent               yes", "consistent no")
    replace_in(folder / "system/fvSolution", "U 0.9;\n    }", "U 0.7; } fields { p 0.3; }")
    replace_in(folder / "system/fvSchemes", LINEAR, "Gauss upwind;")
    return folder


def limited(folder):
    flows.tutorial("step", folder)
    replace_in(folder / "system/fvSchemes", LINEAR, "bounded Gauss limitedLinearV 1;")
    replace_in(
        folder / "system/fvSchemes", "{ default Gauss linear; }", "{ default leastSquares; }"
    )
    return folder


def shear_thinning(folder):
    flows.channel(folder, flows.triangles())
    model = "CrossPowerLaw; CrossPowerLawCoeffs { nu0 0.1; nuInf 0.02; m 0.3; n 1; }"
    replace_in(folder / "constant/transportProperties", "Newtonian;", model)
    return folder


def porous(folder):
    flows.channel(folder)
    source = (
        "drag { type vectorSemiImplicitSource; selectionMode all; volumeMode specific;"
        "injectionRateSuSp { U ((0.3 0.2 0) -2); } }"
    )
    flows.meshes.write_foam_file(folder / "constant/fvOptions", "dictionary", source)
    return folder


CASES = {
    "cylinder": (lambda folder: flows.tutorial("cylinder", folder), "drag"),
    "closed cavity": (lambda folder: flows.tutorial("cavity", folder), "probe:p:0.3,0.4,0"),
    "free stream": (lambda folder: flows.tutorial("airfoil", folder), "lift"),
    "plain SIMPLE, upwind": (plain_simple, "pitch"),
    "limiter": (limited, DROP),
    "shear-thinning triangles": (shear_thinning, "wall-flux:Ux:walls"),
    "fvOptions": (porous, "integral:p"),
    "no fixed pressure": (lambda folder: flows.channel(folder, outlet_p=None), DROP),
}


def stock_solution(problem, mesh, residual=solver.RESIDUAL):
    folder = problem.scratch / "solved"
    staging.stage(problem.case, mesh, folder)
    log = folder.with_name("log")
    assert solver.run(problem.case, folder, log, lambda *_: None, residual=residual).converged
    return problem.load("solved", mesh)


@pytest.mark.parametrize("name", CASES)
def test_the_residual_vanishes_at_simplefoams_solution(tmp_path, name):
    make, goal = CASES[name]
    problem, mesh = flows.pose(make(tmp_path / "case"), tmp_path, goal)
    with stock_solution(problem, mesh, 1e-10) as equations:
        scales = equations.scales()
        assert newton.norm(equations.evaluate()[0], scales) < 1e-9
        equations.state = 1.001 * equations.state
        assert newton.norm(equations.evaluate()[0], scales) > 1e-6


@pytest.mark.parametrize("name", [name for name in CASES if name != "no fixed pressure"])
def test_the_jacobian_matches_a_difference_in_a_random_direction(tmp_path, name):
    make, goal = CASES[name]
    problem, mesh = flows.pose(make(tmp_path / "case"), tmp_path, goal)
    with stock_solution(problem, mesh) as equations:
        scales, state = equations.scales(), equations.state
        derivatives = equations.differentiate(scales)
        direction = 1e-8 * scales.state * np.random.default_rng(0).normal(size=len(state))
        before = equations.evaluate()
        equations.state = state + direction
        change, goal_change = (a - b for a, b in zip(equations.evaluate(), before, strict=True))
    miss = np.abs(derivatives.jacobian @ direction - change) / scales.residual
    miss /= newton.norm(change, scales)
    # A limiter or a free-stream condition switches at a few faces, where no derivative exists.
    most, worst = {"limiter": (1e-3, 0.04), "free stream": (5e-5, 1e-3)}.get(name, (1e-5, 1e-5))
    assert np.quantile(miss, 0.99) < most
    assert miss.max() < worst
    assert derivatives.gradients @ direction == pytest.approx(goal_change, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "nu", "goals"),
    [
        ("cylinder", "1e-3", ["drag", "lift", "pitch", DROP, "mean:Ux", "wall-flux:Ux:walls"]),
        ("cavity", "1e-3", ["probe:Ux:0.5,0.17,0", "mean:p:lid", "integral:Uy:0.3,0.5,0,0.1"]),
    ],
)
def test_sensitivity_to_viscosity_matches_a_finite_difference(tmp_path, name, nu, goals):
    def with_viscosity(factor):
        case = flows.tutorial(name, tmp_path / f"case{factor}")
        replace_in(case / "constant/transportProperties", nu, str(float(nu) * factor))
        return flows.pose(case, tmp_path / str(factor), *goals)

    problem, mesh = with_viscosity(1)
    equations, _ = problem.solve(mesh, None, use_newton=True)
    with equations:
        state, system = equations.state, newton.linearise(equations)
        adjoints = np.array([system.adjoint(i, 1e-9) for i in range(len(goals))])

    predicted, solved = [], []
    for factor in (1.0003, 0.9997):
        problem, mesh = with_viscosity(factor)
        with problem.open("other", mesh) as equations:
            equations.state = state
            residual, values = equations.evaluate()
            predicted.append(values - adjoints @ residual)
            newton.solve(equations, 1e-14)
            solved.append(equations.evaluate()[1])
    np.testing.assert_allclose(np.subtract(*predicted), np.subtract(*solved), rtol=1e-5)


@pytest.mark.parametrize(("name", "goal"), [("cylinder", "drag"), ("step", DROP)])
def test_the_weighted_residual_predicts_the_change_on_the_split_mesh(tmp_path, name, goal):
    problem, mesh = flows.pose(flows.tutorial(name, tmp_path / "case"), tmp_path, goal)
    with problem.solve(mesh, None, use_newton=True)[0] as coarse:
        value, fields = coarse.evaluate()[1], coarse.kernel.fields()
    fine_mesh, parent = mesh.refine()
    with problem.open("fine", fine_mesh, Transfer(mesh, fine_mesh, parent).fields(fields)) as fine:
        residual, carried = fine.evaluate()
        predicted = carried - newton.linearise(fine).adjoint(0, 1e-6) @ residual
        newton.solve(fine)
        assert predicted - value == pytest.approx(fine.evaluate()[1] - value, rel=0.1)


def test_goals_match_openfoams_function_objects(tmp_path):
    case = flows.tutorial("cylinder", tmp_path / "case")
    replace_in(case / "system/controlDict", "(1 0 0)", "(0.8 0.6 0)")
    replace_in(case / "system/controlDict", "(0 1 0)", "(-0.6 0.8 0)")
    forces = "forces { type forces; libs (forces); patches (cylinder walls); CofR (0 0 0);"
    forces += "rho rhoInf; rhoInf 1; }"
    replace_in(case / "system/controlDict", "functions\n{", "functions\n{" + forces)
    loads = ["force:cylinder,walls:2,0,0", "moment:cyl.*,wall:0,0,1"]
    problem, mesh = flows.pose(case, tmp_path, "drag", "lift", "pitch", *loads)
    with problem.solve(mesh, None, use_newton=True)[0] as equations:
        ours = equations.evaluate()[1]
    flows.foam(case, "blockMesh")
    flows.foam(case, "simpleFoam")
    theirs = [flows.logged(case, "coefficient", key) for key in ("Cd", "Cl", "CmPitch")]
    theirs += [flows.logged(case, "force", "total_x"), flows.logged(case, "moment", "total_z")]
    np.testing.assert_allclose(ours, theirs, rtol=1e-4)


def test_goals_match_poiseuille_flow(tmp_path):
    depth, length, nu = flows.meshes.DEPTH, flows.LENGTH, flows.NU
    exact = {
        "flow-rate:outlet": depth,
        "mean:Ux": 1,
        "mean:Ux:outlet": 1,
        "integral:p": flows.EXACT_DROP / 2 * length * depth,
        "integral:Ux:1,0.5,0,0.1": (1.5 - 3 * 0.1**2) * np.pi * 0.1**2 * depth,
        "probe:Ux:1.3,0.25,0": 1.125,
        "wall-flux:Ux:walls": -12 * nu * length * depth,
        DROP: flows.EXACT_DROP,
    }
    case = flows.channel(tmp_path / "case", flows.rectangle((60, 40)))
    problem, mesh = flows.pose(case, tmp_path, *exact)
    with problem.solve(mesh, None, use_newton=True)[0] as equations:
        np.testing.assert_allclose(equations.evaluate()[1], list(exact.values()), rtol=0.01)
