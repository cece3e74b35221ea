"""A case is set up as its own scripts do it."""

import codecs
import gzip
import os
import shutil
import subprocess
from pathlib import Path

import flows
import numpy as np
import pytest
from flows import DROP, foam, replace_in
from hypothesis import given, settings
from hypothesis import strategies as st

import foamadapt
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, preparing
from foamadapt.foam.allrun import syntax
from foamadapt.foam.install import find_openfoam
from foamadapt.runs import stored

CASES = Path(__file__).parent / "cases"
SCALE = 'transformPoints -scale "(2 1 1)"'
HEAD = '#!/bin/sh\ncd "${0%/*}" || exit\n. ${WM_PROJECT_DIR:?}/bin/tools/RunFunctions\n'
LOGGED = f"{HEAD}runApplication blockMesh\nrunApplication {SCALE}\nrunApplication simpleFoam"
POINTER = "version https://git-lfs.github.com/spec/v1\noid sha256:4d7a2146\nsize 12345\n"
FOREIGN = "python3 inlet.py"


def copy(name, folder, script=None, **files):
    case = shutil.copytree(CASES / name, folder / "our cases" / name)
    for file, content in ({"Allrun": script} | files).items():
        if content is not None:
            (case / file).write_text(content + "\n")
    return case


def channel(folder, script=None, **files):
    """Its blockMeshDict makes it 4 long."""
    return copy("scaled-by-allrun", folder, script, **files)


def set_up(case):
    """Return the prepared case and its notes. Nothing round the user's case may change."""
    before, run = flows.snapshot(case.parent), case.parents[1] / "run"
    shutil.rmtree(run, ignore_errors=True)
    try:
        cases.check(case)
        cases.prepare(case, run / "start", run)
    finally:
        assert flows.snapshot(case.parent) == before
    return cases.load(run / "start"), " ".join(preparing.notes(run / "start"))


def length(case):
    return round(float(np.ptp(set_up(case)[0].mesh.points[:, 0])), 6)


def by_hand(case, *commands, logs=False):
    for words in commands:
        output = foam(case, *words)
        (case.parent / f"log.{case.name}.{words[0]}").unlink()
        if logs:
            (case / f"log.{words[0]}").write_text(output)


def inlet_varies(prepared):
    return "nonuniform" in (prepared.folder / "0/U").read_text().partition("left")[2]


BLOCK, SCALED = ["blockMesh"], ["transformPoints", "-scale", "(2 1 1)"]


@pytest.mark.parametrize(
    ("name", "goal", "value", "step"),
    [
        ("scaled-by-allrun", DROP, pytest.approx(11.392, abs=1e-3), "transformPoints"),
        ("inlet-by-allrun", "flow-rate:right", pytest.approx(0.201, abs=1e-4), "setExprBoundary"),
        ("leftover-dictionary", "mean:Ux", pytest.approx(1, abs=1e-3), "blockMesh."),
    ],
)
def test_the_value_is_that_of_the_authors_run(tmp_path, name, goal, value, step):
    result = foamadapt.estimate(CASES / name, goal, out=tmp_path / "run")
    assert result.goals[0].value == value
    assert step in result.notes[0]


LANGUAGE = r"""
a="one  two"; b='$a' ; empty=
echo $a "$a" $b \$a "x${empty}y" ${none:-d e} ${a:+set} ${#a} ~/x > out
f=dir/name.tar.gz
echo ${f%/*} ${f##*/} ${f%%.*} ${f#*.} ${f/a/A} ${f//a/} >> out
echo $((2 + 3 * (4 - 1))) $((-7 / 2)) `echo in  ticks` "$(echo "nested $(basename $f)")" >> out
for i in {1..3} x{a,b} $(seq 2) system/f*; do
    if [ "$i" = 2 ]; then continue
    elif [[ $i == x* && -d system ]]; then echo -n x; else echo $i; fi
done >> out
for ((n = 0; n < 2; n++)); do echo n$n >> out; done
n=3; while [ $n -gt 0 ]; do n=$((n - 1)); [ $n -eq 1 ] && break; echo $n >> out; done
say() { local a=$1; shift; echo "$a: $# $*"; return 3; }
say first "b c" d >> out || echo "status $? $a" >> out
case $f in *.stl | *.obj) echo surface ;; *.gz) echo packed ;; *) echo other ;; esac >> out
list=(p "q r"); list+=(s); for x in "${list[@]}"; do echo "<$x>"; done >> out
(cd system && a=inner && ls | head -n 1) >> out; echo $a ${list[1]} >> out
cat >> out <<END
$a "quoted" \$kept $(echo 6 / 4 | bc -l | cut -c 1-4)
END
cat <<-'END' | sed -e 's/a/A/' \
    -e /^x/d | tee -a out > /dev/null
	$a
	x
	END
printf '%s\n' 1 2 | while read -r line; do echo "read $line"; done >> out
! grep -q nothing out && test ! -f none -a -n "$a" && echo absent >> out  # a comment's quote
awk "BEGIN { print 3 * $n }" >> out
mkdir -p d/e && touch d/e/f && \cp -r d g && mv g/e/f g/h && ln -s h g/i && rm -r d
find g -name '[hi]' | sort | xargs -I {} echo found {} >> out
cp out constant/out
blockMesh > /dev/null
"""


def test_the_language_is_that_of_bash(tmp_path):
    case = channel(tmp_path, LANGUAGE)
    ours = (set_up(case)[0].folder / "constant/out").read_text()
    subprocess.run(["bash", "Allrun"], cwd=case, capture_output=True, check=False)
    assert ours == (case / "out").read_text()
    assert "found g/i" in ours


SIGNS = [*"$(){}[]\"'`\\|&;<>#=\nx", "if", "then", "fi", "for", "in", "do", "done", "case", "esac"]


@settings(max_examples=500)
@given(st.lists(st.sampled_from([*SIGNS, *(f"{sign} " for sign in SIGNS)])).map("".join))
def test_any_text_is_parsed_or_refused_by_its_line(text):
    try:
        assert all(isinstance(node, syntax.Block) for node in syntax.parse(text, "Allrun"))
    except syntax.ParseError as error:
        assert 1 <= error.site.line <= text.count("\n") + 1


@pytest.mark.parametrize(
    "script",
    [
        f"#!/bin/bash\nsource /opt/openfoam/etc/bashrc\nmodule load openfoam\nset -euo pipefail\n"
        f"exec > >(tee all.log) 2>&1\ncd $(dirname $(readlink -f $0))\n./Allclean\n"
        f"time blockMesh 2>&1 | tee log.blockMesh\n{SCALE} &> log.scale || exit 1\ncheckMesh\n"
        "touch case.foam\nnohup simpleFoam > log &\nwait\npython3 plot.py <(ls)\nx=${a^^}",
        f"{HEAD}runApplication blockMesh\nrunApplication {SCALE}\nrunApplication {SCALE}\n"
        f"runApplication $(getApplication)\n{SCALE}\nfoamToVTK",
        f"{HEAD}runApplication blockMesh\nfor s in 4 0.5; do\n"
        'runApplication -s $s transformPoints -scale "($s 1 1)"; done\nsimpleFoam; simpleFoam',
        f"blockMesh\ndecomposePar\nmpirun --map-by core -np 64 {SCALE} -parallel\n"
        "mpirun -np 64 simpleFoam -parallel\nreconstructPar",
        f"{HEAD}blockMesh\n{SCALE}\ndecomposePar\nrunParallel {SCALE}\nrunApplication simpleFoam",
        f"blockMesh\ndecomposePar\nrunParallel {SCALE}\nreconstructParMesh -constant\n"
        "rm -r processor*\nsimpleFoam",
        "foamDictionary system/blockMeshDict -entry scale -set $((4 / 2))\nblockMesh",
        f"sh ./Allmesh\n{FOREIGN}  # foamadapt: skip\nsimpleFoam",
        f"cloneCase . ../mesh\n(cd ../mesh && blockMesh)\n{SCALE} -case ../mesh\n"
        "ln -s ../../mesh/constant/polyMesh constant/polyMesh\nsimpleFoam",
        f"{SCALE}\nsimpleFoam",
    ],
    ids=range(10),
)
def test_scripts_as_people_write_them(tmp_path, script):
    clean = f"{HEAD}. $WM_PROJECT_DIR/bin/tools/CleanFunctions\ncleanCase\nrm log.*"
    case = channel(tmp_path, script, Allclean=clean)
    if "Allmesh" in script:
        (case / "Allmesh").write_text(f"blockMesh\n{SCALE}\nexit 0\n{FOREIGN}")
    assert length(case) == 8


@pytest.mark.parametrize("name", ["allrun", "Allrun.sh", "run.sh", "Allrun.pre", "Allrun.gz"])
def test_a_script_of_another_name_from_windows(tmp_path, name):
    case = channel(tmp_path)
    (case / "Allrun").unlink()
    for path in (case / "system").iterdir():
        path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"\r\n"))
    data = codecs.BOM_UTF8 + b"#!/bin/sh\r\n# d\xe9bit\r\nblockMesh\r\n"
    data += b"transformPoints \\\r\n -scale '(2 1 1)'\r\n"
    (case / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    assert length(case) == 8


def test_the_script_chooses_files_variables_and_solver(tmp_path):
    script = """export NU=0.25
        rm -rf 0; cp -r ../shared/0_orig 0
        gunzip system/blockMeshDict.gz
        blockMesh; potentialFoam -writephi; renumberMesh -overwrite
        sed -i '/outlet/,/}/s/patch/wall/' constant/polyMesh/boundary
        porousSimpleFoam"""
    case = channel(tmp_path, script)
    shutil.copytree(case / "0", case.parent / "shared/0_orig")
    (case.parent / "shared/level").write_text("level 7;")
    replace_in(case.parent / "shared/0_orig/p", "internalField uniform 0;", "")
    with (case.parent / "shared/0_orig/p").open("a") as file:
        file.write('#include "../../shared/level"\ninternalField uniform $level;')
    with (case / "system/fvSolution").open("a") as file:
        file.write("solvers { Phi { solver PCG; preconditioner DIC; } } potentialFlow { }")
    replace_in(case / "constant/transportProperties", "nu 0.1", "nu $NU")
    subprocess.run(["gzip", case / "system/blockMeshDict"], check=True)
    prepared, notes = set_up(case)
    assert dictionary.read(prepared.folder / "0/p")["internalField"] == 7
    assert dictionary.read(prepared.folder / "constant/transportProperties")["nu"] == 0.25
    assert prepared.fields["U"].cells is not None
    assert {patch.name: patch.type for patch in prepared.mesh.patches}["outlet"] == "wall"
    assert prepared.control["application"] == "porousSimpleFoam"
    assert "porousSimpleFoam, so that stands in" in notes


def test_nothing_outside_the_copy_is_touched(tmp_path):
    case = channel(tmp_path)
    other = case.parent / "other"
    other.mkdir()
    (other / "file").write_text("a\n")
    (case / "link").symlink_to(other)
    shutil.copytree(other, case / "postProcessing")
    (case / "Allrun").write_text(
        f"""cd "{case}"; blockMesh -case "{case}"
        sed -i s/a/b/ "{other}/file"; cp ../other/file constant/edited
        echo c > link/file; ln -s "{other}" own; echo d >> own/file; touch ../new
        surfaceMeshExtract "{other}/walls.stl"; mv ../other/walls.stl constant
        find "{case}/postProcessing" -type f -delete
        rm -rf ../other "{case}/system/decomposeParDict"; [ -d ../other ] || {SCALE}"""
    )
    prepared, _ = set_up(case)
    assert (prepared.folder / "constant/edited").read_text() == "b\n"
    assert (prepared.folder / "constant/walls.stl").is_file()
    assert np.ptp(prepared.mesh.points[:, 0]) == 8


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (f"blockMesh\n{FOREIGN}\nsimpleFoam", f"Allrun, line 2: `{FOREIGN}` cannot be followed"),
        ("\n./Allmesh", "Allmesh, line 1: `m4 a > b` cannot"),
        ("blockMesh\n./inlet.py", "line 2.*neither a utility"),
        ("blockMesh\n./Allrun.pre", "line 2.*no such file"),
        ("blockMesh\ntopoSet || true", r"line 2.*topoSet failed.*system/topoSetDict"),
        ("blockMesh\ncp ../U 0", "line 2.*No such file"),
        ("blockMesh\necho 'open\nsimpleFoam", "line 2.*not closed"),
        ("[ $# -gt 0 ] || exit 1\nblockMesh", "line 1: `exit 1`.*gives up"),
        ("blockMesh\nawk 'BEGIN { system(\"ls\") }'", "line 2.*beyond the case"),
        ("blockMesh\nsed -i 'w copy' 0/U", "line 2.*sandbox"),
        ("blockMesh\nrm -rf ..", "line 2.*removes the case"),
        (f"blockMesh\ntouch {'../' * 40}x", "line 2.*leads out"),
        ("while :; do :; done", "over 10,000 steps"),
        ("./Allrun", "nest over"),
        ("(" * 50, "line 1"),
        ("a=x; while :; do a=$a$a; done", "grows past"),
        ("blockMesh\nfoamRun", "line 2.*openfoam.org"),
        ("blockMesh\nsimpleFoam -region a", "line 2.*-region"),
        ("blockMesh\nsimpleFoam\ncp a system/fvSchemes\nsimpleFoam", "line 4.*line 3.*in stages"),
        ("blockMesh\nsimpleFoam\n[ -d 9 ] && pimpleFoam", "line 3.*in stages"),
        ("blockMesh\nfor n in 1 2; do\nsed -i s/1/$n/ 0/U\nsimpleFoam; done", "line 4.*stages"),
        ("blockMesh\nsimpleFoam\n./inlet.py\n$(getApplication)", "line 4.*in stages"),
    ],
    ids=range(22),
)
def test_a_line_that_cannot_be_followed_is_named(tmp_path, lines, message):
    case = channel(tmp_path, lines, **{"inlet.py": "#!/usr/bin/env python3"})
    if "Allmesh" in lines:
        (case / "Allmesh").write_text("m4 a > b")
    with pytest.raises(foamadapt.InputError, match=message) as caught:
        foamadapt.estimate(case, DROP, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    assert f"{tmp_path}/run" not in str(caught.value)


@pytest.mark.parametrize(
    ("script", "done", "logs", "expected", "note"),
    [
        (None, [BLOCK, SCALED], False, 8, "not run: blockMesh, transformPoints"),
        (LOGGED, [BLOCK, SCALED], True, 8, "not run: blockMesh, transformPoints"),
        (LOGGED, [BLOCK], True, 8, "afresh"),
        (None, [BLOCK], False, 8, "afresh"),
        (f"./Allclean\n{LOGGED}", [BLOCK, SCALED, SCALED], False, 16, "not run"),
        (f"{FOREIGN}\n{LOGGED}", [BLOCK, SCALED], False, 8, "not run: python3"),
        (f"{SCALE}\nsimpleFoam", [BLOCK], False, 8, "copy of the case: transformPoints"),
        (f"{SCALE}\nsimpleFoam", [BLOCK, SCALED, ["simpleFoam"]], False, 8, "as it stands"),
        (f"runApplication {SCALE}", [BLOCK], False, 8, "copy of the case: transformPoints"),
        (f"runApplication {SCALE}", [BLOCK, SCALED], True, 8, "not run: transformPoints"),
        ("simpleFoam\ncp a b\nsimpleFoam", [BLOCK, ["simpleFoam"]], False, 4, "in stages"),
    ],
    ids=range(11),
)
def test_a_mesh_that_is_there_gets_each_step_once(tmp_path, script, done, logs, expected, note):
    case = channel(tmp_path, script, Allclean="cleanCase")
    replace_in(case / "system/controlDict", "writeInterval 3000", "writeInterval 1; endTime 1")
    by_hand(case, *done, logs=logs)
    prepared, notes = set_up(case)
    assert np.ptp(prepared.mesh.points[:, 0]) == expected
    assert note in notes


@pytest.mark.parametrize(("script", "message"), [(SCALE, "nothing tells"), (FOREIGN, "neither")])
def test_a_mesh_does_not_excuse_a_step_that_may_be_left(tmp_path, script, message):
    case = channel(tmp_path, script)
    by_hand(case, BLOCK)
    with pytest.raises(foamadapt.InputError, match=message):
        set_up(case)


@pytest.mark.parametrize("script", [None, f"{SCALE}\nsimpleFoam"])
def test_a_delivered_mesh_is_kept_when_it_is_copied_back(tmp_path, script):
    case = channel(tmp_path, script)
    refined = foamadapt.refine(case, all=True, out=tmp_path / "refined")
    assert "transformPoints" in " ".join(refined.notes)
    shutil.copytree(refined.case / "constant/polyMesh", case / "constant/polyMesh")
    prepared, _ = set_up(case)
    assert (prepared.mesh.n_cells, np.ptp(prepared.mesh.points[:, 0])) == (1280, 8)


def test_fields_are_set_up_on_the_users_own_mesh(tmp_path):
    case = copy("inlet-by-allrun", tmp_path)
    by_hand(case, BLOCK, ["refineMesh", "-overwrite"])
    shutil.rmtree(case / "0", ignore_errors=True)
    prepared, _ = set_up(case)
    assert prepared.mesh.n_cells == 1600
    assert inlet_varies(prepared)


def test_a_set_up_that_only_the_processors_hold_is_used(tmp_path):
    script = f"{HEAD}blockMesh\ndecomposePar\nrestore0Dir -processor\n"
    script += "runParallel setExprBoundaryFields\nrunParallel simpleFoam"
    case = copy("inlet-by-allrun", tmp_path, script)
    assert inlet_varies(set_up(case)[0])
    shutil.copy(CASES / "scaled-by-allrun/system/decomposeParDict", case / "system")
    replace_in(case / "system/decomposeParDict", "constraints", "unused")
    shutil.copytree(case / "0.orig", case / "0")
    by_hand(case, BLOCK, ["setExprBoundaryFields"], ["decomposePar"])
    shutil.copy(case / "0.orig/U", case / "0")
    (case / "log.simpleFoam").touch()
    prepared, notes = set_up(case)
    assert inlet_varies(prepared)
    assert "as it stands" in notes


def test_a_missing_log_shows_a_step_after_snappy_hex_mesh_to_be_left(tmp_path):
    script = LOGGED.replace("blockMesh\n", "blockMesh\nrunApplication snappyHexMesh -overwrite\n")
    case = channel(tmp_path, script)
    by_hand(case, BLOCK, SCALED, logs=True)
    (case / "log.snappyHexMesh").touch()
    assert length(case) == 8
    (case / "log.transformPoints").unlink()
    assert length(case) == 16


def test_a_guess_is_owned_up_to(tmp_path):
    case = copy("inlet-by-allrun", tmp_path)
    (case / "Allrun").unlink()
    (case.parent / "Allrun").write_text("cd inlet-by-allrun")
    _, notes = set_up(case)
    assert "dictionaries: blockMesh. Not run, as no Allrun asks for them: setExpr" in notes
    assert f"{case.parent}/Allrun names this case" in notes


@pytest.mark.parametrize("sets", [True, False])
def test_transient_draws_only_the_start_that_the_script_sets(tmp_path, sets):
    case = copy("org-mover", tmp_path, f"blockMesh\n{'setFields' * sets}\ninterFoam")
    (case / "constant/dynamicMeshDict").unlink()
    result = foamadapt.transient(case, "mean:alpha.water", out=tmp_path / "run", end_time=0.005)
    area = np.prod(np.ptp(set_up_points(tmp_path / "run"), axis=0)[:2])
    assert result.goals[0].value * area == pytest.approx(np.pi * 0.2**2 * sets, rel=0.02)
    assert ("setFields" in result.notes[0]) == sets


def set_up_points(run):
    return cases.load(run / "cycles/start").mesh.points


def test_a_resumed_run_keeps_its_notes_and_notices_its_scripts(tmp_path):
    case = channel(tmp_path, "./Allmesh\ncp ../inlet 0/U\nsimpleFoam", Allmesh="blockMesh")
    shutil.copy(case / "0/U", case.parent / "inlet")
    options = {"out": tmp_path / "run", "resume": True}
    first = foamadapt.adapt(case, DROP, "5%", **options)
    (case / "log.simpleFoam").touch()
    assert foamadapt.adapt(case, DROP, "5%", **options).notes == first.notes != ()
    for path in (case / "Allmesh", case.parent / "inlet"):
        kept = path.read_text()
        path.write_text(kept + "\n\n")
        with pytest.raises(foamadapt.InputError, match="has changed"):
            foamadapt.adapt(case, DROP, "5%", **options)
        path.write_text(kept)


def test_a_run_that_read_no_script_resumes_with_a_warning(tmp_path):
    case, run = channel(tmp_path), tmp_path / "run"
    (case / "Allrun").rename(tmp_path / "Allrun")
    first = foamadapt.adapt(case, DROP, "5%", out=run)
    (tmp_path / "Allrun").rename(case / "Allrun")
    with pytest.raises(foamadapt.InputError, match="has changed"):
        foamadapt.adapt(case, DROP, "5%", out=run, resume=True)
    # Release 0.1.0 left no record of the set-up.
    (run / "cycles/start/set-up.json").unlink()
    record = stored.read(run / "cycles/run.json")
    stored.write(run / "cycles/run.json", record | {"files": {}})
    for _ in range(2):
        again = foamadapt.adapt(case, DROP, "5%", out=run, resume=True)
        assert again.goals == first.goals
        assert "may lack some of: blockMesh, transformPoints" in again.notes[0]


def test_a_value_that_a_step_wrote_out_cannot_vary(tmp_path):
    case = copy("inlet-by-allrun", tmp_path)
    (case / "0.orig/speed").write_text("speed 1;")
    replace_in(case / "0.orig/U", "dimensions", '#include "speed"\ndimensions')
    with (case / "0.orig/p").open("a") as file:
        file.write('#include "speed"\ninternalField uniform $speed;')
    with pytest.raises(foamadapt.InputError, match=r"line 4.*cannot vary"):
        foamadapt.adapt(case, "mean:p", "1%", vary="0/p:speed=1..2", out=tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("constant/polyMesh/points", "simpleFoam"),
        ("constant/polyMesh/faces.gz", ""),
        ("constant/triSurface/wing.stl", None),
        ("system/blockMeshDict", None),
        ("0/U", None),
        ("wing.msh", "fluentMeshToFoam wing.msh"),
    ],
)
def test_a_git_lfs_pointer_is_refused_by_that_name(tmp_path, name, script):
    case = channel(tmp_path, script)
    if "polyMesh" in name:
        by_hand(case, BLOCK)
        (case / name.removesuffix(".gz")).unlink()
    (case / name).parent.mkdir(exist_ok=True)
    (case / name).write_text(POINTER)
    with pytest.raises(foamadapt.InputError, match=f"^{case / name} is a Git LFS pointer"):
        foamadapt.estimate(case, DROP, out=tmp_path / "run")


def test_a_git_lfs_pointer_is_no_geometry(tmp_path):
    (surface := tmp_path / "wall.stl").write_text(POINTER)
    with pytest.raises(foamadapt.InputError, match=r"wall\.stl: it is a Git LFS pointer"):
        foamadapt.refine(channel(tmp_path), all=True, geometry=surface, out=tmp_path / "run")


@pytest.mark.parametrize(
    ("name", "entry"),
    [
        ("constant/fvModels", "porous { type explicitPorositySource; }"),
        ("system/fvConstraints", "limit { type limitPressure; }"),
        ("constant/dynamicMeshDict", "topoChanger { type refiner; }"),
        ("constant/dynamicMeshDict", "mover { type motionSolver; }"),
    ],
)
def test_what_only_openfoam_org_reads_is_refused(tmp_path, name, entry):
    steady, unsteady = channel(tmp_path), copy("org-mover", tmp_path)
    for case, run in ((steady, foamadapt.solve), (unsteady, foamadapt.transient)):
        (case / name).write_text(dictionary.header("dictionary", os.path.basename(name)) + entry)
        with pytest.raises(foamadapt.InputError, match=f"^{name}.*openfoam.org") as caught:
            run(case, out=tmp_path / "run")
        assert entry.split()[0] in str(caught.value)


def test_a_patch_that_is_coupled_to_another_region_is_refused(tmp_path):
    case = find_openfoam().examples / "heatTransfer/buoyantSimpleFoam/circuitBoardCooling"
    with pytest.raises(foamadapt.InputError, match="couples a patch to the region"):
        foamadapt.estimate(case, "mean:T", out=tmp_path / "run")
