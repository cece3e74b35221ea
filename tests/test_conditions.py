"""Laws, tables, quadratures, and the cases that conditions give."""

import math
import re
import shutil

import flows
import numpy as np
import pytest
from flows import replace_in
from scipy import stats

from foamadapt import InputError, goals
from foamadapt.foam import case as cases
from foamadapt.foam import entries
from foamadapt.mesh import forest, lattice
from foamadapt.parametric import batch, variation
from foamadapt.sampling import conditions, quadrature, table


def drawn(texts, rule, count, seed=0, cycle=0):
    return quadrature.draw(conditions.parse(texts), rule, count, seed, cycle)


def test_gauss_points_are_legendres_and_fit_any_law():
    points, weights = drawn(["a=-1..1"], "gauss", 5)
    assert np.allclose([points[:, 0], 2 * weights], np.polynomial.legendre.leggauss(5))
    points, weights = drawn(["a=normal(3, 0.5)", "b=beta(2,5,loc=1,scale=2)"], "gauss", 10)
    assert len(points) == 9
    exact = stats.norm(3, 0.5).moment(4) * stats.beta(2, 5, 1, 2).moment(3)
    assert weights @ (points[:, 0] ** 4 * points[:, 1] ** 3) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize("rule", quadrature.RANDOM)
def test_random_points_are_new_in_each_cycle_and_their_margin_holds_the_mean(rule):
    law = conditions.parse(["a=0..2"])
    first, again, later = (quadrature.draw(law, rule, 8, 4, cycle)[0] for cycle in (0, 0, 1))
    assert (first == again).all()
    assert not np.isin(later, first).any()
    held = 0
    for seed in range(300):
        points, weights = quadrature.draw(law, rule, 20, seed, 0)
        values = np.exp(points[:, 0])
        margin = quadrature.margin(rule, points, weights, values, ())
        held += abs(weights @ values - (math.e**2 - 1) / 2) <= margin
    assert held >= 291


@pytest.mark.parametrize(("function", "exact"), [(np.exp, math.sinh(1)), (np.abs, 0.5)])
def test_the_margin_of_gauss_points_holds_the_mean_across_a_kink_too(function, exact):
    for count in range(3, 12):
        points, weights = drawn(["a=-1..1"], "gauss", count)
        values = function(points[:, 0])
        margin = quadrature.margin("gauss", points, weights, values, [0])
        assert abs(weights @ values - exact) <= margin + 1e-12 < 1


def test_a_mapping_may_hold_scipy_distributions():
    texts = conditions.as_texts({"a": stats.uniform(1, 2), "b": (0, 1), "c": stats.gamma(2, 1)})
    middle = conditions.parse(texts).at(np.full((1, 3), 0.5))[0]
    assert middle == pytest.approx([2, 0.5, stats.gamma(2, 1).median()])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a=3..3", "empty"),
        ("a=3.3..2.9", "empty"),
        ("a=3", "LOW..HIGH"),
        ("a=normal(3,0)", "empty one"),
        ("a=normal(3,-1)", "no distribution"),
        ("a=beta(2)", "a, b, loc, scale"),
        ("a=uniform(2,3)", "width"),
        ("a=gama(2)", "'gamma'"),
        ("nowhere.csv", "no such file"),
    ],
)
def test_a_bad_law_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        conditions.parse([text])


@pytest.mark.parametrize(
    "data",
    [
        b"0/U:speed,weight\n2.5,1\n1200,3\n",
        b"\xef\xbb\xbfsep=;\r\nMy runs;;\r\n;;\r\nCase;0/U:speed;Weight;\r\n1;2,5;25%;\r\n"
        b"2;1.200,0;75%;\r\n;;\r\n",
        'name\t0/U:speed\tweight\nlow\t2.5\t1\nhigh\t"1,200"\t3'.encode("utf-16"),
        b"# 0/U:speed  weight\n2.5e0  0.25\n+1200  .75\n",
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    found = table.read(tmp_path / "t.csv")
    assert (found.names, found.rows.tolist()) == (("0/U:speed",), [[2.5], [1200]])
    assert found.weights == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(
    ("rows", "speeds", "note"),
    [
        ("a,2,1 b,5,3 Total,7,4", [2, 5], "line 4 sums up"),
        ("a,2,1 b,5,3 TOTAL:,,4", [2, 5], "line 4 sums up"),
        ("a,2,1 Subtotal,2,1 b,5,3 ,Summe,4", [2, 5], "line 3 sums up"),
        ("a,2,1 b,5,3 Average,3.5,2 Min,2,1 Max,5,3 StdDev,2.12,", [2, 5], "line 4 sums up"),
        ("a,2,1 b,5,3 Mean,4.25,", [2, 5], "line 4 sums up"),
        ("min,2,1 mean,3.5,2 max,5,1", [2, 3.5, 5], None),
        ("low,2,1 mean,3.5,2 high,5,1", [2, 3.5, 5], None),
        ("a,2,1 b,5,3 max,9,1", [2, 5, 9], None),
        ("a,1,1 b,2,1 c,3,2", [1, 2, 3], None),
        ("#1,2,1 #2,5,3", [2, 5], None),
        ("#A,2,1 #B,5,3 #remark", [2, 5], None),
        ("base,2,1 #2,5,3", [2, 5], None),
        ("1,2,1 #2,4,1 3,5,3", [2, 5], "left out as comments: line 3"),
        ("a,2,1 #b,4,1 c,5,3", [2, 5], "left out as comments: line 3"),
    ],
)
def test_only_conditions_become_conditions(rows, speeds, note):
    found = table.parse("\n".join(["run,0/U:speed,weight", *rows.split()]), (), "t.csv")
    assert found.rows[:, 0].tolist() == speeds
    assert note in found.notes[0] if note else not found.notes


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("run,0/U:speed\na,2\nb,5\nMean,4.4", "line 4 .mean. may sum up"),
        ("run,0/U:speed\na,2\nb,5\n,7", "line 4 is the sum"),
        ("run,0/U:speed,weight\na,2,1\nb,5,1\nc,6,1\nYhteensä,13,3", "line 5 is the sum"),
        ("0/U:speed,weight\n2,1\n3,-1", "line 3 has the negative weight"),
        ("0/U:speed,weight\n2,0", "zero"),
        ("0/U:speed,wieght\n2,1", "'weight'"),
        ("0/U:speed,weight\n2,\n", "line 2"),
        ("0/U:speed,weight\nnan,1", "Give a number"),
        ('0/U:speed,weight\n"1,200",1', "decimal comma"),
        ("0/U:speed,weight\n2,5,1", "more cells"),
        ("0/U:speed\n2\n#DIV/0!", "line 3"),
        ("0/U:speed\n", "0 conditions"),
        ("2,1\n3,1", "names the columns"),
    ],
)
def test_a_bad_table_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        table.parse(text, (), "t.csv")


def test_a_start_lies_between_the_nearest_solutions():
    solved = np.array([[0.0], [0.5], [0.6], [1.0]])
    assert dict(batch.blend(np.array([0.52]), solved)) == pytest.approx({1: 0.8, 2: 0.2})
    assert batch.blend(np.array([1.2]), solved) == [(3, 1.0)]


@pytest.mark.parametrize("lines", [[[0, 1, 3]], [[0, 1, 3], [0, 1, 2, 3]], [[0, 1, 2]] * 3])
def test_a_lattice_is_closed_and_splits(lines):
    mesh = forest.plant(lattice.box(lines), curved=False)
    fine = mesh.refine()[0]
    assert (mesh.space.dimension, fine.n_cells) == (len(lines), mesh.n_cells << len(lines))
    assert fine.geometry.volumes.min() > 0
    assert fine.geometry.volumes.sum() == pytest.approx(math.prod(x[-1] for x in lines))


@pytest.fixture(scope="module")
def vary(tmp_path_factory):
    """The airfoil tutorial, with an include, a macro and an entry that nothing uses."""
    folder = tmp_path_factory.mktemp("varied")
    case = flows.tutorial("airfoil", folder / "case")
    (case / "0/include").mkdir()
    (case / "0/include/given").write_text("level 2; // of p\nspare 1;\n")
    replace_in(
        case / "0/p",
        "internalField uniform 0;",
        '#include "include/given"\ninternalField uniform #eval{ 3*$level };',
    )
    cases.prepare(case, folder / "start", folder, folder / "raw")
    space = forest.plant(cases.load(folder / "start").mesh, curved=False).space
    shutil.rmtree(case)
    return lambda *names: variation.locate(names, folder / "start", folder / "raw", space)


def numbers(case, file, *keys):
    entry = entries.scan(case, file)[keys]
    return [float(entry.items[i]) for i in entry.numbers]


def test_a_change_reaches_all_that_depends_on_it(vary, tmp_path):
    varied = vary("0/p:level", "0/U:internalField.y", "constant/transportProperties:nu")
    assert [target.own for target in varied.targets] == [2, 0.0697564737, 0.002]
    varied.apply([5, -0.25, 0.01], case := tmp_path / "case")
    far = ("boundaryField", "farfield", "freestreamValue")
    assert numbers(case, "0/p", *far) == [15]
    assert numbers(case, "0/U", *far) == [0.9975640503, -0.25, 0]
    assert numbers(case, "constant/transportProperties", "nu") == [0.01]

    vary("0/U:farfield/freestreamValue[0]").apply([2], case)
    assert numbers(case, "0/U", *far) == [2, 0.0697564737, 0]
    assert numbers(case, "0/U", "internalField")[0] == 0.9975640503


def test_drag_and_lift_follow_the_stream(vary, tmp_path):
    varied = vary("0/U:angle", "0/U:speed")
    assert [target.own for target in varied.targets] == pytest.approx([4, 1])
    varied.apply([30, 2], tmp_path / "case")
    (found,) = cases.load(tmp_path / "case").control["functions"].values()
    along, across = [math.sqrt(0.75), 0.5, 0], [-0.5, math.sqrt(0.75), 0]
    assert numbers(tmp_path / "case", "0/U", "internalField") == pytest.approx(2 * np.array(along))
    assert [*found["dragDir"], *found["liftDir"]] == pytest.approx(along + across)
    assert found["magUInf"] == pytest.approx(2)


FRAME = "origin (0.25 0 0); e1 (4 3 0); e3 (-3 4 0);"
TILTED = "CofR (0.25 0 0); dragDir (4 3 0); liftDir (-3 4 0);"


def varied_with(folder, references, *names, wall=None):
    """The airfoil tutorial in a stream of (0.8 0.6 0), with other entries for its coefficients."""
    case = flows.tutorial("airfoil", folder / "case")
    replace_in(case / "0/U", "0.9975640503 0.0697564737", "0.8 0.6")
    if wall:  # and the cells start at rest, so they do not tell which velocity is the stream
        replace_in(case / "0/U", "noSlip;", f"fixedValue; value uniform {wall};")
        with (case / "0/U").open("a") as field:
            field.write("internalField uniform (0 0 0);")
    control = case / "system/controlDict"
    control.write_text(re.sub(r"(?s)CofR.*pitchAxis[^;]*;", references, control.read_text()))
    cases.prepare(case, folder / "start", folder, folder / "raw")
    mesh = forest.plant(cases.load(folder / "start").mesh, curved=False)
    return variation.locate(names, folder / "start", folder / "raw", mesh.space), mesh


@pytest.mark.parametrize(
    "axes",
    [
        FRAME,
        "CofR (0.25 0 0); dragDir (1 0 0); liftDir (-3 4 0);",
        "origin (0.25 0 0); e1 (4 3 0); e2 (0 0 -1);",
        f"coordinateSystem {{ {FRAME} }}",
        "coordinateSystem { origin (0.25 0 0); "
        "rotation { type euler; angles (36.86989765 -90 0); } }",
    ],
)
def test_axes_in_any_form_turn_with_the_stream(tmp_path, axes):
    varied, mesh = varied_with(tmp_path, axes, "0/U:angle")
    (note,) = varied.apply([10], tmp_path / "turned")
    assert "follow the stream: dragDir, liftDir" in note
    case = cases.load(tmp_path / "turned")
    drag, lift, pitch = (
        vars(goals.parse(x, case, mesh).terms(mesh)[0].quantity) for x in ("drag", "lift", "pitch")
    )
    cos, sin = math.cos(math.radians(10)), math.sin(math.radians(10))
    assert [*drag["direction"], *lift["direction"]] == pytest.approx(
        [cos, sin, 0, -sin, cos, 0], abs=1e-8
    )
    assert [*pitch["origin"], *pitch["axis"]] == pytest.approx([0.25, 0, 0, 0, 0, -1], abs=1e-8)


@pytest.mark.parametrize(
    ("references", "name", "words"),
    [
        ("origin (0 0 0); e1 (1 0 0); e3 (0 1 0);", "0/U:angle", "keeps its axes"),
        (f"{TILTED} magUInf 3;", "0/U:speed", "keeps its magUInf of 3"),
        (f"{TILTED} pRef 2;", "0/p:internalField", "keeps its pRef of 2"),
        (TILTED, "0/U:angle", "force:airfoil:1,0,0 is fixed"),
    ],
)
def test_a_reference_that_cannot_follow_is_named(tmp_path, references, name, words):
    varied = varied_with(tmp_path, references, name)[0]
    notes = varied.check(np.ones(1), np.array([[1.0], [2.0]]), ["force:airfoil:1,0,0"])
    assert sum(words in note for note in notes) == 1


def test_references_cannot_follow_a_stream_that_is_not_uniform(tmp_path):
    varied = varied_with(tmp_path, TILTED, "0/U:airfoil/value.x", wall="(0.1 0 0)")[0]
    (note,) = varied.apply([0.2], tmp_path / "moved")
    assert "no one uniform stream" in note


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("0/U:sped", "Did you mean 'speed'"),
        ("0/V:speed", "no file 0/V"),
        ("../case/0/U:speed", "no file"),
        ("0/U:internalField", "internalField.x"),
        ("0/p:internalField.x", "no such component"),
        ("0/U:farfield/value.x", "only starts from its value"),
        ("0/U:airfoil/type", "not a number"),
        ("system/fvSolution:tolerance", "say which"),
        ("0/p:spare", "nothing that the solver reads"),
        ("system/blockMeshDict:vertices[0]", "mesh is the same"),
    ],
)
def test_an_entry_that_cannot_vary_is_refused(vary, name, words):
    with pytest.raises(InputError, match=words):
        vary(name).check(np.ones(1), np.array([[1.0], [2.0]]))
