"""`refine`, from a case to a case."""

import json
import shutil

import blocks
import flows
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import foamadapt
from benchmarks import refinement
from foamadapt.commands import refining
from foamadapt.errors import InputError
from foamadapt.foam.fields import Values
from foamadapt.mesh import record
from foamadapt.mesh.geometry import measure

HISTORY = f"constant/polyMesh/{record.NAME}"


def refine(case, out, **options):
    return refining.run(case, refining.Request(**options), str(out)) / "case"


def notes(case):
    return " ".join(json.loads((case.parent / "result.json").read_text())["notes"])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshed")
    return {make.__name__: make(folder / make.__name__) for make in (blocks.zoned, blocks.snappy)}


@pytest.fixture(scope="module")
def refined(small_channel, tmp_path_factory):
    return refine(small_channel, tmp_path_factory.mktemp("refined") / "run", box="0,0,9:1,0.6,9")


@pytest.mark.parametrize("name", ["zoned", "snappy"])
@settings(max_examples=1)
@given(seed=st.integers(0, 10**6))
def test_checks_and_integrals_hold_and_the_first_mesh_comes_back(
    made, tmp_path_factory, name, seed
):
    found = refinement.check(made[name], tmp_path_factory.mktemp(name), seed)
    assert found["faults"] == []
    assert found["cells"] < found["once"] < found["twice"] < found["all"]


def test_boundary_values_keep_their_flux_and_the_solver_runs(small_channel, refined, tmp_path):
    def inflow(case):
        opened = refinement.load(case)
        values = next(p for p in opened.fields["U"].pieces if isinstance(p, Values))
        return len(values.data), (
            measure(opened.mesh).face_areas[values.patch.faces] * values.data
        ).sum()

    (few, before), (many, after) = inflow(small_channel), inflow(refined)
    assert many > few and after == pytest.approx(before, rel=1e-13)
    assert "converged" in flows.foam(shutil.copytree(refined, tmp_path / "copy"), "simpleFoam")


def test_cells_are_chosen_by_field_and_zone_and_the_case_keeps_its_time(made, tmp_path):
    case = shutil.copytree(made["zoned"], tmp_path / "case")
    values = " ".join(f"(0 {i} 0)" for i in range(64))
    rest = 'dimensions [0 0 0 0 0 0 0]; boundaryField { ".*" { type slip; } }'
    blocks.write(
        case / "0.5/U",
        f"internalField nonuniform List<vector> 64({values}); {rest}",
        "volVectorField",
    )
    blocks.write(case / "0.5/motion", f"internalField uniform 0; {rest}", "pointScalarField")
    flows.replace_in(case / "system/controlDict", "startFrom startTime", "startFrom latestTime")
    before = flows.snapshot(case)

    out = refine(case, tmp_path / "run", field="Uy:..22", set="core")
    opened = refinement.load(out)
    assert opened.mesh.n_cells == 64 + 2 * 7
    assert {path.name for path in out.glob("0.5/*")} == {"U", "motion"}
    assert flows.snapshot(case) == before

    again = refinement.load(refine(out, tmp_path / "again", box="0,0,0:1,1,0.25"))
    speeds = again.fields["U"].pieces[1].data[:, 1]
    assert speeds[again.solution["PISO"]["pRefCell"]] == 21


@pytest.mark.parametrize("damage", ["renumber", "move", "truncate", "version"])
def test_a_stale_history_is_noticed(refined, tmp_path, damage):
    case = shutil.copytree(refined, tmp_path / "case")
    if damage == "renumber":
        flows.foam(case, "renumberMesh", "-overwrite")
    elif damage == "move":
        flows.foam(case, "transformPoints", "-scale", "(1.01 1 1)")
    elif damage == "truncate":
        (case / HISTORY).write_bytes((case / HISTORY).read_bytes()[:500])
    else:
        np.savez(case / HISTORY, format=record.FORMAT + 1)
    cause = {"truncate": "damaged", "version": "another format"}.get(damage, "stale")
    with pytest.raises(InputError, match=cause):
        refine(case, tmp_path / "run", coarsen=True)
    if damage == "renumber":
        out = refine(case, tmp_path / "run", all=True)
        assert "stale" in notes(out)
        assert refinement.load(out).mesh.n_cells == 4 * refinement.load(case).mesh.n_cells


def test_a_snapped_mesh_coarsens_back_after_openfoam_rewrites_it(tmp_path):
    case = flows.tutorial("cylinder", tmp_path / "cylinder")
    start, out = refinement.load(case).mesh, refine(case, tmp_path / "run", all=True)
    assert measure(refinement.load(out).mesh).volumes.sum() < 0.99999 * measure(start).volumes.sum()
    flows.foam(out, "foamFormatConvert", "-constant")
    back = refine(out, tmp_path / "back", coarsen=True)
    assert refinement.same_mesh(refinement.load(back).mesh, start)
    assert not (back / HISTORY).exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "Say which cells"),
        ({"all": True, "set": "a"}, "Drop one"),
        ({"field": "p"}, "NAME:LOW..HIGH"),
        ({"field": "P:0..1"}, "Did you mean 'p'"),
        ({"field": "p:5.."}, "runs from 0 to 0"),
        ({"box": "0,0:1,1"}, "two opposite corners"),
        ({"box": "7,7,7:8,8,8"}, "the mesh spans"),
        ({"set": "a"}, "topoSet"),
        ({"coarsen": True}, "nothing to coarsen"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_nothing(small_channel, tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        refine(small_channel, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_a_forest_keeps_the_choices_that_it_began_with(refined, tmp_path):
    with pytest.raises(InputError, match="refined with no --keep-height"):
        refine(refined, tmp_path / "run", all=True, keep_height=("walls",))


@pytest.fixture(scope="module")
def regraded(tmp_path_factory):
    """The cylinder tutorial, and what `adapt` delivers of it."""
    folder = tmp_path_factory.mktemp("regraded")
    case = flows.tutorial("cylinder", folder / "cylinder")
    flows.replace_in(case / "system/fvSolution", "SIMPLE\n{", "SIMPLE\n{ pRefCell 77;")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("foamadapt.api.report", lambda run: None)
        foamadapt.adapt(case, method="regrade", max_cycles=2, max_cells=3000, out=folder / "run")
    return case, folder / "run/case"


def test_a_regraded_case_splits_onto_its_wall_and_goes_back_to_the_start(regraded, tmp_path):
    start, delivered = map(refinement.load, regraded)
    assert delivered.mesh.n_cells != start.mesh.n_cells
    once = refine(regraded[1], tmp_path / "once", all=True)
    poly = refinement.load(once).mesh
    wall = poly.points[poly.face_points(poly.faces_of(["cylinder"]))[1], :2]
    assert np.linalg.norm(wall - 0.2, axis=1) == pytest.approx(0.05, rel=1e-5)

    twice = refine(regraded[1], tmp_path / "twice", box="0.1,0.1,-9:0.3,0.3,9")
    partly = refine(twice, tmp_path / "partly", coarsen=True, box="0,0,-9:1,1,9")
    assert refinement.same_mesh(refinement.load(partly).mesh, delivered.mesh)
    assert "undone only as a whole" in notes(partly)

    for case in (once, partly):
        back = refine(case, tmp_path / f"{case.parent.name} back", coarsen=True)
        opened = refinement.load(back)
        assert refinement.same_mesh(opened.mesh, start.mesh)
        assert opened.solution["SIMPLE"]["pRefCell"] == 77
        assert "starting mesh again" in notes(back) and not (back / HISTORY).exists()
    before, after = (refinement.integrals(x)["U"][0][0] for x in (delivered, opened))
    assert after == pytest.approx(before, rel=2e-3)
    assert "converged" in flows.foam(back, "simpleFoam")


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("grading", lambda x: x[::-1], "damaged"),
        ("grading", lambda x: 1.1 * x, "stale"),
        ("grading", lambda x: np.delete(x, 1), "stale"),
        ("next_sheet", lambda x: x + 7, "stale"),
        ("next_sheet", lambda x: "none", "damaged"),
    ],
)
def test_a_grading_that_is_not_the_meshs_is_noticed(regraded, tmp_path, name, change, cause):
    case = shutil.copytree(regraded[1], tmp_path / "case")
    with np.load(case / HISTORY) as file:
        arrays = dict(file)
    np.savez(case / HISTORY, **arrays | {name: change(arrays[name])})
    with pytest.raises(InputError, match=cause):
        refine(case, tmp_path / "run", coarsen=True)
