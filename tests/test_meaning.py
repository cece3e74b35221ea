"""A case means what it means to OpenFOAM. The right values are those of the stock v1912 solvers."""

import shutil
from pathlib import Path

import flows
import numpy as np
import pytest
from flows import DROP, replace_in

import foamadapt
from foamadapt import goals
from foamadapt.foam import dictionary, query
from foamadapt.foam.polymesh import Patch
from foamadapt.goals import monitors

WALL_FORCE = "force:walls:1,0,0"
PATCHES = [
    Patch(name, "patch", 0, 1, {"inGroups": groups})
    for name, groups in [("wall", ["wall"]), ("heater", ["wall"]), ("wall2", ["wall", "hot"])]
]


@pytest.fixture
def case(tmp_path):
    return lambda name: shutil.copytree(Path(__file__).parent / "cases" / name, tmp_path / name)


def add(path, text):
    path.write_text(f"{path.read_text()}\n{text}\n")


def write(path, text):
    path.write_text(dictionary.header("dictionary", path.name) + text)


@pytest.mark.parametrize(
    ("name", "goal", "options", "right"),
    [
        ("patch-named-wall", "drag", {}, 5.5455),
        ("porous-drag", "drag", {}, 10.915),
        ("jump-channel", "mean:Ux", {"np": 2}, 0.41992),
        ("reynolds-stress", WALL_FORCE, {}, 0.0017016),
        ("one-cell-channel", WALL_FORCE, {"indicator": "interpolation:U"}, 0.23814),
        ("turbulence-zero", WALL_FORCE, {}, 0.0014870),
    ],
)
def test_the_value_is_the_stock_solver_s(tmp_path, case, name, goal, options, right):
    result = foamadapt.estimate(case(name), goal, out=tmp_path / "run", **options)
    assert result.goals[0].value == pytest.approx(right, rel=1e-4)
    assert not any("stalled" in note or "not confirm" in note for note in result.notes)


def test_a_jump_stays_whole_with_no_constraint_from_the_user(tmp_path, case):
    source = case("jump-channel")
    (source / "system/decomposeParDict").unlink()
    result = foamadapt.estimate(source, ["mean:Ux", "flow-rate:b"], out=tmp_path / "run", np=2)
    assert result.goals[0].value == pytest.approx(0.41992, rel=1e-4)
    assert result.history.solver[0] == "simpleFoam and Newton"


def test_the_user_s_constraints_reach_decomposePar(tmp_path):
    source = flows.channel(tmp_path / "case")
    text = "numberOfSubdomains 9; method scotch; constraints { a { type noSuchConstraint; } }"
    write(source / "system/decomposeParDict", text)
    with pytest.raises(foamadapt.SolverError, match="noSuchConstraint"):
        foamadapt.estimate(source, DROP, out=tmp_path / "run", np=2)


@pytest.mark.parametrize(
    ("key", "selected"),
    [("wall", [0]), ("wall.*", [0, 2]), ("hot", [2]), ("h.t", [2]), ("wall[[:digit:]]", [2])],
)
def test_groups_count_only_if_no_name_matches(key, selected):
    assert query.patch_set(PATCHES, key) == selected


@pytest.mark.parametrize(
    ("keys", "taken"),
    [
        (['"heat.*"', '"wall.*"'], ['"wall.*"', '"heat.*"', '"wall.*"']),
        (['".*"', '"wall[[:digit:]]"'], ['".*"', '".*"', '"wall[[:digit:]]"']),
        (["hot", '".*"'], ['".*"', '".*"', "hot"]),
        (["wall", "hot"], ["wall", "", "hot"]),  # a patch hides the group of its name
        (['"ho.*"', "heater"], ["", "heater", ""]),
    ],
)
def test_conditions_go_by_name_then_group_then_pattern(keys, taken):
    assert list(query.condition_keys(PATCHES, keys).values()) == taken


def test_a_goal_takes_posix_classes_and_counted_repeats(tmp_path, small_channel):
    problem, mesh = flows.pose(small_channel, tmp_path, "flow-rate:inlet,outlet")
    for text in ("[[:alpha:]]{2,3}let", r"\w+let"):
        found = goals.parse(f"flow-rate:{text}", problem.case, mesh)
        assert found.patches == problem.goals[0].patches


@pytest.mark.parametrize(
    ("word", "on"), [(0, False), (1, True), ("1", True), ("n", False), ("none", False)]
)
def test_switches(word, on):
    assert query.switch(word, "here") is on


def test_a_word_that_is_no_switch_is_named():
    with pytest.raises(foamadapt.InputError, match="file: entry is 'maybe'"):
        query.switch("maybe", "file: entry")


def test_coefficients_are_those_of_the_first_enabled_object_in_its_own_frame(tmp_path, case):
    source = case("patch-named-wall")
    common = 'type forceCoeffs; libs ("libforces.so"); patches (wall); rho rhoInf; rhoInf 3;'
    frame = "origin (0 0 0); rotation { type axisAngle; axis (0 0 1); angle 60; }"
    add(
        source / "system/controlDict",
        f"""#remove functions
        functions {{
            unused {{ {common} enabled 0; magUInf 1; lRef 1; Aref 1; CofR (0 0 0);
                dragDir (1 0 0); liftDir (0 1 0); }}
            turned {{ {common} magUInf 0.2; lRef 0.1; Aref 0.01; coordinateSystem {{ {frame} }} }}
        }}""",
    )
    result = foamadapt.estimate(source, ["drag", "force:wall:0.5,0.8660254,0"], out=tmp_path / "a")
    drag, force = (goal.value for goal in result.goals)
    assert drag == pytest.approx(force / (0.5 * 0.2**2 * 0.01), rel=1e-6)
    assert drag == pytest.approx(5.5455 / 2, rel=0.01)


def test_stray_words_mean_what_they_mean_to_openfoam(tmp_path, case):
    result = foamadapt.transient(case("stray-words"), end_time=0.08, out=tmp_path / "run")
    assert result.status == "done"
    path = result.case / "system/fvSolution"
    assert "when fast" in path.read_text()
    assert "nOuterCorrectors" not in dictionary.read(path)["PIMPLE"]
    assert dictionary.read(path)["PIMPLE"]["nCorrectors"] == 2


@pytest.mark.parametrize(
    "entry", ["on or not", "a 1 , 2", "x Gauss multivariateSelection { a upwind ; }", "1st try"]
)
def test_an_entry_that_foamlib_cannot_parse_is_kept(tmp_path, entry):
    path = tmp_path / "file"
    write(path, f"a {{ b 1; {entry}; // note;\n c {{ d (1 2); }} }}")
    dictionary.edit(path, {("a", "b"): 2})
    found = dictionary.read(path)["a"]
    assert (found["b"], found["c"], entry in path.read_text()) == (2, {"d": [1, 2]}, True)
    assert entry in dictionary.dumps(found)


def test_a_function_object_that_changes_the_solution_is_refused(tmp_path, case):
    source = case("scheme-switch")
    with pytest.raises(foamadapt.InputError, match=r"'sw' \(timeActivatedFileUpdate\) changes"):
        foamadapt.estimate(source, "drag", out=tmp_path / "a")
    shutil.copy(source / "system/fvSchemes.second", source / "system/fvSchemes")
    add(source / "system/controlDict", "functions { sw { enabled no; } mine { type home; } }")
    result = foamadapt.estimate(source, "drag", out=tmp_path / "b")
    assert result.goals[0].value == pytest.approx(5.5455, rel=1e-4)
    assert any("'mine' (home) is not run" in note for note in result.notes)


def test_an_option_that_is_switched_off_or_never_read_does_not_count(tmp_path):
    source = flows.channel(tmp_path / "case")
    force = "m { type meanVelocityForce; selectionMode all; fields (U); Ubar (1 0 0); %s }"
    write(source / "constant/fvOptions", force % "active no;")
    write(source / "system/fvOptions", force % "")
    result = foamadapt.estimate(source, DROP, out=tmp_path / "run")
    assert abs(result.goals[0].corrected - flows.EXACT_DROP) < result.goals[0].error_bar


def test_a_source_at_a_point_keeps_its_strength(tmp_path, case):
    source = case("point-source")
    result = foamadapt.adapt(source, "mean:T", "0.3%", out=tmp_path / "run")
    assert result.status == "converged"
    assert result.cycles > 1
    assert np.ptp(result.history.value) < 0.03 * result.goals[0].value

    mesh = flows.open_case(source, tmp_path)[1]
    fine = mesh.refine()[0].refine()[0]
    zone = fine.poly.cell_zones["cellsOf_s"]
    assert fine.geometry.volumes[zone].sum() == pytest.approx(mesh.geometry.volumes[0])
    refined = foamadapt.refine(source, all=True, out=tmp_path / "refined")
    for delivered in (result.case, refined.case):
        assert "cellsOf_s" in (delivered / "constant/fvOptions").read_text()
        assert "cellsOf_s" in (delivered / "constant/polyMesh/cellZones").read_text()


def test_old_turbulence_files_are_named(tmp_path):
    source = flows.channel(tmp_path / "case")
    (source / "constant/turbulenceProperties").rename(source / "constant/RASProperties")
    with pytest.raises(foamadapt.InputError, match="has constant/RASProperties"):
        foamadapt.estimate(source, DROP, out=tmp_path / "run")


def test_the_guard_stops_a_goal_that_misses_part_of_the_case(tmp_path, case):
    problem, mesh = flows.pose(case("porous-drag"), tmp_path, "drag")
    problem.goals[0].settings["porosity"] = 0
    with pytest.raises(foamadapt.SolverError, match=r"drag is 5\.49\d+ by .* gives 10\.91\d+"):
        problem.solve(mesh, None, use_newton=False)


@pytest.mark.parametrize("goal", ["mean:Ux", "probe:Ux:1,0.5,0"])
def test_the_guard_stops_equations_that_miss_part_of_the_case(tmp_path, goal):
    """Newton's method knows nothing of a limit that acts after each iteration."""
    source = flows.channel(tmp_path / "case")
    write(source / "constant/fvOptions", "l { type limitVelocity; selectionMode all; max 1.2; }")
    with pytest.raises(foamadapt.SolverError, match="function object gives"):
        foamadapt.solve(source, goal, out=tmp_path / "run")


def test_the_guard_lets_goals_pass_that_are_zero(tmp_path, small_channel):
    zeros = ["mean:Uy", "flow-rate:walls", "force:walls:0,1,0", "mean:p:outlet", "probe:Uy:1,0.5,0"]
    for solver in ("stock", "newton"):
        result = foamadapt.estimate(small_channel, zeros, out=tmp_path / solver, solver=solver)
        assert max(abs(goal.value) for goal in result.goals) < 1e-5


@pytest.mark.parametrize(
    ("values", "drifts"),
    [
        (1 + 0.5 ** np.arange(40), False),
        (1 + 0.01 * 0.99 ** np.arange(40), True),
        (1 + 0.01 * np.sin(np.arange(40)), False),
        (0.5 ** np.arange(40), False),
    ],
)
def test_a_goal_that_still_creeps_has_not_converged(values, drifts):
    monitor = monitors.Monitor(0, "drag", (), "", ())
    watch = monitors.Watch({0: monitor}, 10, True, {0: list(values)})
    assert watch.drifting() == "drag" * drifts


@pytest.mark.parametrize("level", [1e5, 1e7])
def test_newton_takes_any_level_of_pressure(tmp_path, small_channel, level):
    source = flows.channel(tmp_path / "case")
    replace_in(source / "0/p", "uniform 0", f"uniform {level}")
    high, low = (
        foamadapt.estimate(one, DROP, out=tmp_path / name, solver="newton").goals[0]
        for name, one in (("high", source), ("low", small_channel))
    )
    assert (high.value, high.corrected) == pytest.approx((low.value, low.corrected), rel=1e-5)


def test_a_pattern_of_a_condition_matches_names_and_not_groups(tmp_path, case):
    result = foamadapt.estimate(case("heater-pattern"), "wall-flux:T:heater", out=tmp_path / "run")
    assert result.goals[0].value == pytest.approx(160, rel=0.01)
