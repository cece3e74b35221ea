"""A resumed run loses nothing of the user's, and ignores nothing that they changed."""

import re
import shutil

import flows
import pytest
from flows import DROP, replace_in
from test_released import unpack

import foamadapt
from foamadapt import InputError


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    """Runs of two cycles and to time 0.02: those of release 0.1.0, and the same ones made now."""
    found = {age: unpack(tmp_path_factory.mktemp(age)) for age in ("released", "new")}
    new = found["new"]
    for name in ("steady", "transient"):
        shutil.rmtree(new / name)
    foamadapt.adapt(new / "channel", max_cycles=2, out=new / "steady")
    foamadapt.transient(new / "tank", end_time=0.02, max_level=1, out=new / "transient")
    return found


@pytest.fixture(params=["released", "new"])
def home(homes, request, tmp_path):
    return shutil.copytree(homes[request.param], tmp_path / "home")


def go_on(home, **options):
    return foamadapt.adapt(home / "channel", out=home / "steady", resume=True, **options)


def march_on(home, **options):
    return foamadapt.transient(home / "tank", out=home / "transient", resume=True, **options)


def write(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"// my {name}\n")


def contents(folder):
    return {p.relative_to(folder): x for p, x in flows.snapshot(folder).items() if p.name[0] != "."}


def noted(result, *words):
    return any(all(word in note for word in words) for note in result.notes)


def test_additions_stay_in_the_case_of_a_new_mesh(home):
    case, mine = home / "steady/case", ["notes.txt", "plots/a/p.py", "system/sampleDict", ".hidden"]
    write(case, *mine)
    (case / "elsewhere").symlink_to("../nowhere")
    assert (result := go_on(home, tol="0.5%", max_cycles=3, adjoint="coarse")).cycles == 3
    assert all((case / name).read_text() == f"// my {name}\n" for name in mine)
    assert (case / "elsewhere").is_symlink()
    assert re.search(rf"cells:\s+{result.cells}\n", flows.foam(case, "checkMesh"))


def test_edits_and_later_times_are_kept_with_their_mesh(home):
    case, kept = home / "steady/case", home / "steady/kept"
    replace_in(case / "constant/transportProperties", "0.02", "0.04")
    flows.foam(case, "simpleFoam")
    write(case, "notes.txt", "0/mine", "constant/fvOptions", "processor0/0/U")
    with (home / "steady/history.csv").open("a") as table:
        table.write("my sums\n")
    before = contents(case)

    same = go_on(home)
    assert contents(case) == before
    assert noted(same, "constant/transportProperties", "do not depend on them")
    assert "my sums" in (kept / "tables/history.csv").read_text()

    result = go_on(home, max_cycles=3, adjoint="coarse")
    assert contents(kept / "case") == before
    assert noted(result, "kept/case", "constant/transportProperties")
    assert sorted(p.name for p in case.glob("[!.]*")) == ["0", "constant", "notes.txt", "system"]
    assert not (case / "0/mine").exists() and not (case / "constant/fvOptions").exists()
    again = foamadapt.solve(case, DROP, out=home / "again")
    assert again.goals[0].value == pytest.approx(result.goals[0].value, rel=1e-6)


def test_an_untouched_case_is_not_kept_and_a_deleted_one_comes_back(homes, tmp_path):
    home = shutil.copytree(homes["new"], tmp_path / "home")
    before = contents(home / "steady/case")
    shutil.rmtree(home / "steady/case/0")
    go_on(home)
    assert contents(home / "steady/case") == before
    assert all("no Allrun" in note for note in go_on(home, max_cycles=3).notes)
    march_on(home, end_time=0.03)
    assert not list(home.glob("*/kept"))


def test_a_transient_run_keeps_the_users_own_times_and_controls(home):
    case, kept = home / "transient/case", home / "transient/kept"
    with (case / "system/controlDict").open("a") as control:
        control.write("\nendTime 0.06; writeInterval 0.02; // mine\n")
    with (case / "system/fvSolution").open("a") as solution:
        solution.write("\nPIMPLE { nCorrectors 4; }\n")
    write(case, "notes.txt", "postProcessing/lines/0.04/p.xy")
    own = shutil.copytree(case / "0.02", case / "0.04")
    before = contents(own)
    with pytest.raises(InputError, match=r"reached time 0\.02"):
        march_on(home, end_time=0.01)
    assert contents(own) == before

    result = march_on(home, end_time=0.04)
    assert result.history.time.iloc[-1] == 0.04
    assert contents(kept / "times/0.04") == before != contents(own)
    assert (kept / "times/postProcessing/lines/0.04/p.xy").is_file()
    assert "// mine" in (kept / "settings/system/controlDict").read_text()
    assert noted(result, "0.04", "kept/times") and noted(result, "controlDict", "kept/settings")
    assert "nCorrectors 4" in (case / "system/fvSolution").read_text()
    assert (case / "notes.txt").is_file()


def test_two_ranks_join_only_their_new_times(homes, tmp_path):
    options = {"out": tmp_path / "run", "resume": True, "np": 2, "max_level": 1}
    case = foamadapt.transient(homes["new"] / "tank", end_time=0.02, **options).case
    write(case, "0.02/p")
    foamadapt.transient(homes["new"] / "tank", end_time=0.04, **options)
    assert (case / "0.02/p").read_text() == "// my 0.02/p\n"
    assert (case / "0.04/alpha.water").is_file()


def test_a_changed_tolerance_in_adaptdict_counts(home):
    options = home / "channel/system/adaptDict"
    replace_in(options, "tol 1%", "tol 50%")
    result = go_on(home)
    assert (result.status, result.cycles) == ("converged", 2)
    assert noted(result, "tol is now 50%")
    replace_in(options, "tol 50%", "tol 1%")
    result = go_on(home)
    assert result.goals[0].tolerance == pytest.approx(0.0048, rel=0.01)
    assert "--max-cycles 2" in result.message


def test_the_latest_word_wins(home):
    options = home / "channel/system/adaptDict"
    assert go_on(home, tol="40%").status == go_on(home).status == "converged"
    replace_in(options, "tol 1%;", "tol 0.2%; maxCycles 1; maxLevel 1;")
    result = go_on(home)
    assert "--max-cycles 1" in result.message
    assert noted(result, "tol is now 0.2%, in place of the earlier --tol")
    assert "--max-level 1" in go_on(home, max_cycles=3, method="uniform").message
    replace_in(options, "maxLevel 1;", "")
    assert "--max-cells 100" in go_on(home, max_cells=100).message


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ('goals ("mean:p");', f"its goals were {DROP}.*goal is now mean:p"),
        ("keepHeight walls;", "--keep-height has changed"),
        ("anisotropy hessian;", "not remeshed"),
        ('vary "0/U:nu=1..2";', "it varied nothing"),
    ],
)
def test_a_change_that_the_cycles_cannot_follow_is_refused(home, entry, cause):
    with (home / "channel/system/adaptDict").open("a") as options:
        options.write(entry)
    before = flows.snapshot(home / "steady")
    with pytest.raises(InputError, match=cause):
        go_on(home)
    assert flows.snapshot(home / "steady") == before


def test_a_transient_run_follows_its_adaptdict(home):
    options = home / "tank/system/adaptDict"
    replace_in(options, "goals", "endTime 0.03; goals")
    history = march_on(home).history
    assert (history.time.iloc[-1], history.max_level.max()) == (0.03, 1)
    replace_in(options, "farWall", "nearWall")
    with pytest.raises(InputError, match="--goal has changed"):
        march_on(home)


def test_a_finished_estimate_refuses_another_method(homes, tmp_path):
    options = {"out": tmp_path / "run", "resume": True}
    first = foamadapt.estimate(homes["new"] / "channel", adjoint="coarse", **options)
    assert foamadapt.estimate(homes["new"] / "channel", **options).goals == first.goals
    with pytest.raises(InputError, match="another --adjoint"):
        foamadapt.estimate(homes["new"] / "channel", adjoint="fine", **options)


def test_a_tutorial_says_that_it_does_not_read_its_copy(tmp_path, caplog):
    options = {"out": tmp_path / "run", "max_cycles": 1, "samples": 2, "workers": 0, "resume": True}
    foamadapt.tutorial("burgers", **options)
    (tmp_path / "run/input/system/adaptDict").write_text("tol 50%;")
    foamadapt.tutorial("burgers", **options)
    assert (tmp_path / "run/input/system/adaptDict").read_text() == "tol 50%;"
    assert "the edit of system/adaptDict there has no effect" in caplog.text
