"""Solvers with no adjoint, and indicators that look at fields."""

import flows
import numpy as np
import pytest
from flows import DROP, EXACT_DROP
from foamlib import FoamFieldFile

import foamadapt
from benchmarks.problems import buoyant, casefiles, meshes
from foamadapt.estimation import uncertainty
from foamadapt.estimation.estimates import Evidence
from foamadapt.foam import walls

GOALS = [
    DROP,
    "force:walls,inlet:1,0,0",
    "moment:walls:0,0,1",
    "flow-rate:outlet",
    "probe:Ux:1.1,0.3,0",
    "mean:Ux:outlet",
    "mean:p",
    "integral:Ux:1,0.5,0,0.3",
    "wall-flux:Ux:walls",
    "skin-friction:walls:1,0,0",
]


def test_goals_from_written_fields_are_the_kernel_s(tmp_path, small_channel, own_solver):
    kernel = foamadapt.solve(small_channel, GOALS, out=tmp_path / "kernel")
    stock = foamadapt.estimate(own_solver, GOALS, out=tmp_path / "stock")
    assert stock.history.solver[0] == "ownSolver"
    for ours, theirs in zip(stock.goals, kernel.goals, strict=True):
        assert ours.value == pytest.approx(theirs.value, rel=1e-4), ours.goal
    assert not any("non-orthogonal" in note for note in stock.notes)
    drop = stock.goals[0]
    assert abs(drop.corrected - EXACT_DROP) < drop.error_bar < abs(drop.value - EXACT_DROP)


def test_an_error_that_no_sequence_shows_is_named(tmp_path, own_solver):
    leaning = meshes.block([(0, 0), (2, 0.6), (2, 1.6), (0, 1)], flows.SIDES, (6, 8))
    case = flows.channel(tmp_path / "leaning", leaning)
    flows.replace_in(case / "system/controlDict", "simpleFoam", "ownSolver")
    result = foamadapt.adapt(case, DROP, "500%", out=tmp_path / "run", max_cycles=4)
    assert any(note.startswith("The cells at inlet are non-orthogonal") for note in result.notes)
    assert (result.status, "not confirmed" in result.message) == ("budget", True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indicator": "adjoint"}, "none for this ownSolver case"),
        ({"solver": "newton"}, "needs an adjoint"),
        ({"indicator": "field:u"}, "Did you mean 'U'"),
        ({"indicator": "interpolation"}, "interpolation:FIELD"),
        ({"goal": "wall-flux:Ux:inlet"}, "only on walls"),
        ({"keep_height": "wall"}, "Did you mean 'walls'"),
    ],
)
def test_what_cannot_be_done_is_refused(tmp_path, own_solver, options, message):
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.estimate(own_solver, **{"goal": DROP, "out": tmp_path / "run", **options})


@pytest.mark.report
def test_a_buoyant_solver_adapts_and_its_bar_holds(tmp_path):
    case = buoyant.heated_cavity(tmp_path / "case", 1e3, cells=5)
    exact = buoyant.NUSSELT[1e3] * buoyant.diffusivity(1e3) * meshes.DEPTH
    result = foamadapt.adapt(case, "wall-flux:T:hot", "0.01%", out=tmp_path / "run", max_cycles=2)
    rows = result.history
    assert rows.cells[1] > rows.cells[0]
    assert ((rows.corrected - exact).abs() < rows.error_bar).all()
    assert abs(rows.corrected[1] - exact) < abs(rows.value[1] - exact) / 3
    assert (result.case / "0/indicator").is_file()
    assert not (result.case / "0/adjointU").exists()


@pytest.mark.parametrize("adjoint", [True, False])
def test_a_field_says_where_to_refine_but_cannot_narrow_the_bar(tmp_path, own_solver, adjoint):
    """The marked corner has little to do with the pressure drop, whose value soon settles."""
    case, mesh = own_solver, flows.rectangle()
    if adjoint:
        flows.replace_in(case / "system/controlDict", "ownSolver", "simpleFoam")
    inside = f"nonuniform List<scalar> 96({'1 ' * 2}{'0 ' * 94})"
    conditions = dict.fromkeys(flows.SIDES, casefiles.ZERO_GRADIENT)
    casefiles.write_field(case, mesh, "marker", "0 0 0 0", inside, conditions)
    result = foamadapt.adapt(
        case, DROP, "1%", out=tmp_path / "run", indicator="field:marker", max_cycles=2
    )
    levels, marker = (
        FoamFieldFile(result.case / "0" / name).internal_field
        for name in ("refinementLevel", "marker")
    )
    assert levels[marker > 0.5].min() >= 1
    assert (levels == 0).sum() > 70
    goal = result.goals[0]
    assert result.status == "budget"
    assert abs(goal.corrected - EXACT_DROP) < goal.error_bar
    assert (result.case / "0/adjointU").exists() == adjoint


def nested(cells, first, second, levels, earlier):
    """Values whose error is first h + second h^2 in 2D, with h = 1 at 100 cells."""
    sizes = (100 / cells) ** 0.5 / 2.0 ** np.arange(levels)
    values = tuple(first * sizes + second * sizes**2)
    goal = uncertainty.conclude(values[0], Evidence("none", values, singular=levels == 3))
    return uncertainty.in_sequence(goal, list(earlier.values()), [*earlier, cells], 2)


def test_errors_that_cancel_in_one_split_do_not_close_the_bar():
    errors = (0.375, -1.0)  # on 1,600 cells one split changes nothing
    alone = nested(1600, *errors, 2, {})
    assert alone.refined_value == pytest.approx(alone.value)
    assert alone.too_coarse
    earlier = {100: nested(100, *errors, 3, {})}
    earlier[400] = nested(400, *errors, 2, earlier)
    last = nested(1600, *errors, 2, earlier)
    assert not last.too_coarse
    assert abs(last.corrected) < last.error_bar


@pytest.mark.parametrize(
    ("conditions", "kept"),
    [
        ({"walls": "nutkWallFunction"}, ["walls"]),
        ({"wall": "nutURoughWallFunction", '".*"': "calculated"}, ["walls"]),
        ({"walls": "nutLowReWallFunction", '"w.*"': "nutkWallFunction"}, []),
        ({'"w.*"': "nutUSpaldingWallFunction"}, []),
    ],
)
def test_walls_keep_their_height_if_their_function_needs_it(tmp_path, conditions, kept):
    source = flows.channel(tmp_path / "case")
    with (source / "constant/turbulenceProperties").open("a") as file:
        file.write("simulationType RAS; RAS { RASModel kOmegaSST; }")
    entries = {key: f"type {kind}; value uniform 0;" for key, kind in conditions.items()}
    casefiles.write_field(source, flows.rectangle(), "nut", "0 2 -1 0", "uniform 0", entries)
    assert walls.with_wall_function(flows.open_case(source, tmp_path)[0]) == kept
