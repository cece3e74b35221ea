"""The compressible solver has the equations of the case's solver, and drops none of its entries."""

import shutil
from pathlib import Path

import flows
import numpy as np
import pytest
import vessels
from blocks import write
from flows import replace_in
from test_gas import opened, solved
from vessels import add

import foamadapt
from benchmarks.problems import gases, meshes, solids
from foamadapt.flow.compressible.properties import UnsupportedError

HEAT = "wall-flux:T:heater"
THERMO, MODEL = "constant/thermophysicalProperties", "constant/turbulenceProperties"
INLET = "inlet {type fixedValue; value uniform (100 0 0);}"
MASS = "inlet {type flowRateInletVelocity; massFlowRate 0.005; value uniform (100 0 0); %s}"
SPALART = "simulationType RAS; RAS { RASModel SpalartAllmaras; turbulence on; %s }"


@pytest.fixture
def heated(tmp_path):
    return shutil.copytree(Path(__file__).with_name("cases") / "heated-gas", tmp_path / "case")


def turbulent(case, entries="", nut="calculated"):
    write(case / MODEL, SPALART % entries)
    wall = "wall { type %s; value uniform 0; }"
    inlet = "inlet { type fixedValue; value uniform 0.002; }"
    vessels.field(case, "nuTilda", "0 2 -1 0", 0.002, more=inlet + wall % "fixedValue")
    vessels.field(case, "nut", "0 2 -1 0", 0, "calculated", wall % nut)
    vessels.field(case, "alphat", "1 -1 -1 0", 0, "calculated")


def test_the_heat_flux_is_that_of_rhosimplefoam(heated, tmp_path):
    """With this inlet it gives 0.6246, 0.6949 and 0.7102 W on the mesh, split once and twice."""
    y = (np.arange(12) + 0.5) / 12
    profile = gases.fixed(np.outer(600 * y * (1 - y), [1, 0, 0]))
    add(heated / "0/U", f"boundaryField {{ inlet {{ {profile} }} }}")
    goal = foamadapt.estimate(heated, HEAT, out=tmp_path / "run").goals[0]
    assert abs(goal.corrected - 0.714) < goal.error_bar < 0.03


def test_the_bar_allows_for_the_corners_of_a_uniform_inlet(heated, tmp_path):
    """rhoSimpleFoam gives 2.41, 2.74 and 2.83 W on the mesh, split once and twice."""
    result = foamadapt.estimate(heated, HEAT, out=tmp_path / "run")
    goal = result.goals[0]
    assert goal.value == pytest.approx(2.41, rel=0.04)
    assert abs(goal.corrected - 2.87) < goal.error_bar < 0.4 * goal.corrected
    assert any("'inlet' meets a wall" in note for note in result.notes)


def test_a_moving_wall_heats_only_the_gas_of_rhocentralfoam(tmp_path):
    gases.write_couette(
        case := tmp_path / "case", meshes.block(flows.CORNERS, gases.COUETTE_SIDES, (12, 8))
    )
    add(case / "0/T", f"boundaryField {{ inlet {{ {gases.fixed(gases.T)} }} }}")
    heats = []
    for name in ("rhoCentralFoam", "rhoSimpleFoam"):
        add(case / "system/controlDict", f"application {name};")
        (scratch := tmp_path / name).mkdir()
        heats.append(solved(*opened(case, scratch, "wall-flux:T:lid"))[0])
    assert heats[0] < -0.1 * gases.COUETTE_MU * gases.COUETTE_SPEED**2 * meshes.DEPTH
    assert abs(heats[1]) < 0.02 * abs(heats[0])


@pytest.mark.parametrize(
    ("file", "old", "new", "named"),
    [
        ("0/U", INLET, MASS % "extrapolateProfile 1;", "extrapolateProfile"),
        ("0/U", INLET, MASS % "rho none;", "rho none"),
        ("0/U", INLET, MASS % "swirl { type constant; value 1; }", "with 'swirl'"),
        ("0/U", "fixedValue;", "surfaceNormalFixedValue; refValue uniform -9; ramp 0.5;", "ramp"),
        (
            "0/U",
            "zeroGradient",
            "pressureInletOutletVelocity; tangentialVelocity uniform (0 1 0)",
            "tangentialV",
        ),
        ("0/U", "noSlip", "partialSlip; valueFraction uniform 0.5", "partialSlip"),
        (THERMO, "Pr 0.7;", "Pr 0.7; bulk 3;", "transport has the entry bulk"),
        (MODEL, "laminar;", "laminar; laminar { laminarModel Maxwell; }", "Maxwell"),
        ("constant/fvOptions", "", "a { type viscousDissipation; }", "viscousDissipation"),
        ("constant/MRFProperties", "", "a { cellZone all; }", "MRF"),
        ("system/controlDict", "rhoSimple", "rhoCentral", "take for the internal energy"),
    ],
)
def test_an_entry_that_is_not_modelled_is_refused(heated, tmp_path, file, old, new, named):
    replace_in(heated / file, old, new) if old else write(heated / file, new)
    with pytest.raises(UnsupportedError, match=named):
        opened(heated, tmp_path)


@pytest.mark.parametrize(
    ("entries", "nut", "named"),
    [
        ("ft2 true;", "calculated", "ft2 is on"),
        ("SpalartAllmarasCoeffs { Cs 0.1; }", "calculated", "Cs is 0.1"),
        ("curvature on;", "calculated", "entry curvature"),
        ("turbulence 0;", "calculated", "'turbulence on'"),
        ("", "nutkRoughWallFunction", "nutkRoughWallFunction"),
    ],
)
def test_another_spalart_allmaras_is_refused(heated, tmp_path, entries, nut, named):
    turbulent(heated, entries, nut)
    with pytest.raises(UnsupportedError, match=named):
        opened(heated, tmp_path)


def test_a_jump_and_a_gamma_of_another_gas_are_refused(tmp_path):
    next(gases.nozzle()).build(case := tmp_path / "nozzle")
    replace_in(case / "0/T", "gamma 1.4", "gamma 1.3")
    with pytest.raises(UnsupportedError, match=r"gamma 1\.3 in a gas whose gamma is 1\.4"):
        opened(case, tmp_path)

    halves = {"left": "cyclic; neighbourPatch right", "right": "cyclic; neighbourPatch left"}
    sides = ["inlet", "outlet", "left", "right", "walls", "walls"]
    block = solids.Block(solids.box((0, 0, 0), (1, 1, 1)), sides, (3, 3, 3), constraints=halves)
    gases.write_case(case := tmp_path / "fan", block, 2.5, gases.RAMP)
    jump = "type fixedJump; patchType cyclic; jump uniform 9; value uniform 1e5;"
    add(case / "0/p", f"boundaryField {{ left {{ {jump} }} right {{ {jump} }} }}")
    (tmp_path / "again").mkdir()
    with pytest.raises(UnsupportedError, match="fixedJump on a cyclic"):
        opened(case, tmp_path / "again")


def test_entries_that_are_switched_off_change_nothing(heated, tmp_path):
    turbulent(heated, "ft2 no; Ct3 1.2; kEpsilonCoeffs { Cmu 0.09; }")
    replace_in(heated / "0/U", INLET, MASS % "extrapolateProfile 0; rhoInlet 1; rho rho;")
    write(heated / "constant/fvOptions", "a { type viscousDissipation; active 0; }")
    write(heated / "system/fvOptions", "unread { type viscousDissipation; }")
    write(heated / "constant/MRFProperties", "a { cellZone all; active no; }")
    gas, mesh = opened(heated, tmp_path, "flow-rate:outlet")
    assert not list(gas.misgivings())
    assert solved(gas, mesh) == pytest.approx(0.005, rel=0.02)


def test_what_is_refused_goes_to_the_cases_own_solver(heated, tmp_path):
    limit = "cold { type limitTemperature; selectionMode all; min 200; max 299; }"
    write(heated / "constant/fvOptions", limit)
    replace_in(heated / "system/blockMeshDict", "(30 12 1)", "(8 4 1)")
    result = foamadapt.estimate(heated, "mean:T", out=tmp_path / "run")
    assert any("limitTemperature" in n and "rhoSimpleFoam solves" in n for n in result.notes)
    assert result.goals[0].value <= 299


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        (
            "system/fvSolution",
            "SIMPLE { pMaxFactor 1.01; }",
            "pMaxFactor in system/fvSolution clips",
        ),
        ("constant/fvOptions", "a { type limitVelocity; selectionMode all; max 120; }", "at 120"),
        (
            "0/U",
            "boundaryField { inlet { type inletOutlet; inletValue uniform (9 0 0); } }",
            "enters through patch 'inlet'",
        ),
    ],
)
def test_a_limit_or_a_backflow_that_the_solution_meets_is_named(
    heated, tmp_path, file, text, named
):
    add(heated / file, text) if (heated / file).exists() else write(heated / file, text)
    if file == "0/U":
        add(heated / "0/p", "boundaryField { inlet { type fixedValue; value uniform 1.02e5; } }")
    result = foamadapt.solve(heated, HEAT, out=tmp_path / "run")
    assert any(named in note for note in result.notes)
