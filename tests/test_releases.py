"""Forms that newer releases of OpenFOAM read and write."""

import flows
import pytest
from flows import DROP, replace_in

import foamadapt
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, solver, steps
from foamadapt.foam.install import find_openfoam
from foamadapt.mesh import staging


def append(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


@pytest.mark.parametrize("early", [False, True])
def test_a_change_belongs_to_its_step_whether_or_not_the_time_is_printed_first(early):
    found = []
    log = steps.Log(steps.Step(0, 10), found.append)
    for time, cells in ((1, 13), (2, 19)):
        change = f"adaptiveFvMesh: time {time} cells {cells} split {time} merged 0 level 1 "
        lines = [f"Time = {time}", f"{change}imbalance 0 cpuCriteria 0 cpuChange 0"]
        for line in (*lines[:: -1 if early else 1], "ExecutionTime = 1 s"):
            log(line)
    log("End")
    assert [(step.time, step.cells, step.split) for step in found] == [(1, 13, 1), (2, 19, 2)]


def test_coefficients_may_have_a_coordinate_system(tmp_path):
    given = "type forceCoeffs; patches (walls); rho rhoInf; rhoInf 1; magUInf 1; lRef 1; Aref 1;"
    forms = (
        "CofR (0.5 0.2 0); dragDir (0.8 0.6 0); liftDir (-0.6 0.8 0);",
        "coordinateSystem { origin (0.5 0.2 0); rotation { type axes; e1 (4 3 0); e3 (-3 4 0); } }",
        "origin (0.5 0.2 0); e1 (4 3 0); e3 (-3 4 0);",
    )
    found = []
    for i, form in enumerate(forms):
        case = flows.channel(tmp_path / f"case{i}")
        append(case / "system/controlDict", f"functions {{ own {{ {given} {form} }} }}")
        problem, mesh = flows.pose(case, tmp_path / f"scratch{i}", "drag", "lift", "pitch")
        forces = [goal.terms(mesh)[0].quantity for goal in problem.goals]
        found.append([x for f in forces for x in (*f.direction, *f.axis, *f.origin)])
    assert found[1] == found[2] == pytest.approx(found[0])
    assert found[0][:3] == pytest.approx([0.8, 0.6, 0])


def test_a_laminar_stress_model_has_no_adjoint(tmp_path):
    case = flows.channel(tmp_path / "case")
    append(case / "constant/turbulenceProperties", "laminar { model generalizedNewtonian; }")
    for command in (foamadapt.estimate, foamadapt.solve):
        with pytest.raises(foamadapt.InputError, match="laminar model generalizedNewtonian"):
            command(case, DROP, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("value", "varies"),
    [("{ type step; start 9; }", True), ("{ type cosine; }", True), ("constant 0;", False)],
)
def test_newer_functions_of_time_are_known(tmp_path, value, varies):
    case = flows.channel(
        tmp_path / "case", outlet_p=f"type uniformFixedValue; uniformValue {value}"
    )
    assert solver.varies_in_time(flows.open_case(case, tmp_path)[0]) == varies


def test_schemes_with_a_dictionary_inside_and_a_leftover_dynamic_mesh(tmp_path):
    source = flows.channel(tmp_path / "case")
    several = "divSchemes { div(phi,Y) Gauss multivariateSelection { O2 upwind; }; }"
    append(source / "system/fvSchemes", several)
    header = dictionary.header("dictionary", "dynamicMeshDict")
    (source / "constant/dynamicMeshDict").write_text(header + "dynamicFvMesh dynamicRefineFvMesh;")
    case, mesh = flows.open_case(source, tmp_path)
    assert cases.time_schemes(case.folder) == {"steadyState"}
    staging.stage(case, mesh, tmp_path / "staged")
    assert not (tmp_path / "staged/constant/dynamicMeshDict").exists()


def test_a_zone_keeps_its_groups(tmp_path):
    case = flows.channel(tmp_path / "case")
    zones = case / "constant/polyMesh/cellZones"
    body = "1 ( filter { type cellZone; cellLabels List<label> 2(3 4); } )"
    zones.write_text(dictionary.header("regIOobject", "cellZones") + body)
    replace_in(zones, "type cellZone;", "type cellZone; inGroups (porous);")
    finer = foamadapt.refine(case, all=True, out=tmp_path / "run").case
    has_groups = find_openfoam().version >= 2112
    assert ("porous" in (finer / "constant/polyMesh/cellZones").read_text()) == has_groups
