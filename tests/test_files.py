"""Cases as people keep them, and cases that are broken."""

import codecs
import gzip
import re
import shutil
import subprocess
import sys

import flows
import numpy as np
import pytest
from flows import DROP, foam, replace_in

import foamadapt
from foamadapt.foam import case as cases
from foamadapt.foam import dictionary, support
from foamadapt.foam.fields import Values


def opened(source):
    cases.check(source)
    cases.prepare(source, source.parent / "start", source.parent)
    return cases.load(source.parent / "start")


def append(path, text):
    path.write_text(path.read_text() + text)


def substitute(path, pattern, new):
    text, count = re.subn(pattern, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


def inlet(case):
    lists = [piece for piece in case.fields["U"].pieces if isinstance(piece, Values)]
    return next(piece.data for piece in lists if piece.patch and piece.patch.name == "inlet")


def every_file(case):
    return [path for path in case.rglob("*") if path.is_file()]


def decompose(case, *options):
    (case / "system/decomposeParDict").write_text(
        dictionary.header("dictionary", "decomposeParDict")
        + "numberOfSubdomains 2; method simple; coeffs { n (2 1 1); }"
    )
    append(case / "system/controlDict", "writePrecision 16;")
    foam(case, "decomposePar", *options)


def binary_and_gzipped(case):
    append(case / "system/controlDict", "writeFormat binary; writeCompression off;")
    foam(case, "foamFormatConvert")
    assert b"binary" in (case / "constant/polyMesh/faces").read_bytes()
    for path in every_file(case):
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()


def from_windows(case):
    for path in every_file(case):
        content = path.read_bytes().replace(b"\n", b"\r\n")
        path.write_bytes(codecs.BOM_UTF8 + b"// d\xe9bit\r\n" + content)
    viscosity = case / "constant/transportProperties"
    viscosity.write_bytes(viscosity.read_bytes()[3:].decode("latin-1").encode("utf-16"))


def with_accents_in_values(case):
    for name in ("system/controlDict", "system/fvSolution", "0/U"):
        path = case / name
        path.write_bytes(path.read_bytes() + b'note "d\xe9bit"; d\xc3\xa9bit\xc2\xa0 1;')


def with_backups(case):
    for name in ("U~", "U.bak", "U (copy)", "#U#", ".U.swp", "p.orig", "p_old"):
        (case / "0" / name).write_text((case / "0/U").read_text()[:-40])
    (case / "system/fvSchemes.old").write_text('FoamFile { } #include "fvSchemes.old"')
    (case / "0/p.gz").write_bytes(b"stale")
    shutil.copy(case / "0/p", case / "0/yPlus")
    substitute(case / "0/yPlus", "uniform 0", "nonuniform List<scalar> 2(1 2)")


def list_with_no_type(case):
    replace_in(case / "0/U", "List<vector>", "")


def only_templates(case):
    (case / "0/U").rename(case / "0/U.orig")
    (case / "0").rename(case / "0.org")


def mesh_as_a_template(case):
    (case / "constant/polyMesh").rename(case / "constant/polyMesh.orig")


def long_time_name(case):
    (case / "0").rename(case / "0.00000000")
    append(case / "system/controlDict", "timeFormat fixed; timePrecision 8; deltaT 0.001;")


def starts_in_the_middle(case):
    for name in ("20", "300"):
        shutil.copytree(case / "0", case / name)
    for name in ("0", "300"):
        (case / name / "U").unlink()
    append(case / "system/controlDict", "from 20; startFrom startTime; startTime $from;")


def mesh_in_a_time_folder(case):
    shutil.copytree(case / "constant/polyMesh", case / "0/polyMesh")
    (case / "constant/polyMesh/points").write_text("stale")


def includes_from_outside(case):
    (case.parent / "our settings").mkdir()
    (case.parent / "our settings/fluid").write_text('#include "base"\nnu #eval{ $half * 2 };')
    (case.parent / "our settings/base").write_bytes(codecs.BOM_UTF8 + b"half 0.025;")
    include = '// #include "transportProperties"\n#include "../../our settings/fluid"'
    substitute(case / "constant/transportProperties", r"nu 0.05;", include)


def from_a_newer_release(case):
    for path in every_file(case):
        path.write_text(re.sub(r"version\s+2.0;", "", path.read_text()))
    functions = """functions {
        #includeFunc graphFunctionObject(func=residuals)
        old { #includeEtc "caseDicts/postProcessing/not/yet.cfg" }
        new { type notYetWritten; libs (fieldFunctionObjects); }
    }
    application"""
    substitute(case / "system/controlDict", "application", functions)


def wrong_application(case):
    replace_in(case / "system/controlDict", "simpleFoam", "icoFoam")


def meshed_in_parallel(case):
    decompose(case)
    for path in (case / "0", case / "constant/polyMesh"):
        shutil.rmtree(path)
    for path in case.glob("processor*/constant/polyMesh/*ProcAddressing"):
        path.unlink()


def solved_in_parallel(case, *options):
    decompose(case, *options)
    for part in case.glob("processor*"):
        (part / "0").rename(part / "40")
    (case / "0/U").unlink()
    append(case / "system/controlDict", "startFrom latestTime;")


def collated(case):
    solved_in_parallel(case, "-fileHandler", "collated")


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return opened(flows.channel(tmp_path_factory.mktemp("clean") / "case"))


@pytest.mark.parametrize(
    "change",
    [
        binary_and_gzipped,
        from_windows,
        with_accents_in_values,
        with_backups,
        list_with_no_type,
        only_templates,
        mesh_as_a_template,
        long_time_name,
        starts_in_the_middle,
        mesh_in_a_time_folder,
        includes_from_outside,
        from_a_newer_release,
        wrong_application,
        meshed_in_parallel,
        solved_in_parallel,
        collated,
    ],
)
def test_a_case_reads_the_same_however_it_is_kept(tmp_path, clean, change):
    source = flows.channel(tmp_path / "étude 1" / "case")
    change(source)
    before = flows.snapshot(source)
    case = opened(source)
    assert flows.snapshot(source) == before
    assert (case.application, sorted(case.fields)) == ("simpleFoam", ["U", "p"])
    assert ("icoFoam" in "".join(support.check(case))) == (change is wrong_application)
    assert case.mesh.n_cells == clean.mesh.n_cells
    np.testing.assert_allclose(*(np.sort(c.mesh.points, axis=0) for c in (case, clean)), atol=1e-12)
    np.testing.assert_allclose(inlet(case), inlet(clean), atol=1e-12)
    assert dictionary.read(case.folder / "constant/transportProperties")["nu"] == flows.NU


def test_the_solver_runs_a_delivered_case_of_odd_habits(tmp_path):
    source = flows.channel(tmp_path / "case", flows.rectangle((6, 4)))
    for change in (long_time_name, from_a_newer_release, wrong_application):
        change(source)
    append(source / "system/controlDict", "endTime 0.002;")
    result = foamadapt.solve(source, DROP, out=tmp_path / "run")
    assert "Time = 0.001" in foam(result.case, "simpleFoam")


def test_bracket_bytes_in_a_binary_zone_are_data(tmp_path):
    source = flows.channel(tmp_path / "case")
    cells = np.array([ord(sign) for sign in '\n\r"#();/*'], np.int32)
    (source / "constant/polyMesh/cellZones").write_bytes(
        dictionary.header("regIOobject", "cellZones", binary=True).encode()
        + b"1 ( filter { type cellZone; cellLabels List<label> 9(%s); } )" % cells.tobytes()
    )
    assert opened(source).mesh.cell_zones["filter"].tolist() == cells.tolist()


def test_tables_and_sampling_survive_a_change_of_mesh(tmp_path):
    source = flows.channel(tmp_path / "case")
    (source / "outlet.csv").write_bytes(codecs.BOM_UTF8 + b"0,3\r\n1e9,3\r\n")
    table = """type uniformFixedValue; uniformValue { type csvFile; file "$FOAM_CASE/outlet.csv";
        nHeaderLine 0; refColumn 0; componentColumns (1); separator ","; mergeSeparators no; }"""
    replace_in(source / "0/p", "type fixedValue; value uniform 0;", table)
    probes = (
        'at { type probes; libs ("libsampling.so"); fields (p); probeLocations ((1.99 .51 0)); }'
    )
    append(source / "system/controlDict", f"functions {{ {probes} }} endTime 2;")
    for path in (source, *source.rglob("*")):
        path.chmod(0o555)
    result = foamadapt.adapt(source, DROP, "0.1%", out=tmp_path / "run", max_cycles=2)
    assert result.cells > 96
    assert abs(result.goals[0].corrected - flows.EXACT_DROP) < result.goals[0].error_bar
    assert all(path.stat().st_mode & 0o200 for path in result.case.rglob("*"))
    foam(result.case, "simpleFoam")
    sampled = next(result.case.glob("postProcessing/at/*/p")).read_text().split()[-1]
    assert float(sampled) == pytest.approx(3, abs=0.06)


def cut(name):
    return lambda case: (case / name).write_bytes((case / name).read_bytes()[:-200])


def edit(name, pattern, new):
    return lambda case: substitute(case / name, pattern, new)


def in_binary(damage):
    def both(case):
        append(case / "system/controlDict", "writeFormat binary;")
        foam(case, "foamFormatConvert")
        damage(case)

    return both


def include_loop(case):
    (case / "system/a").write_text('#include "../constant/b"')
    (case / "constant/b").write_text('#include "<system>/a"')
    append(case / "system/fvSolution", '#include "a"')


def include_bomb(case):
    for i in range(10):
        (case / f"system/i{i}").write_text(f'#include "i{i + 1}"\n' * 10 * (i < 9))
    append(case / "system/fvSolution", '#include "i0"')


def cut_gzip(case):
    (case / "0/U.gz").write_bytes(gzip.compress((case / "0/U").read_bytes())[:-20])
    (case / "0/U").unlink()


def lost_processor(case):
    solved_in_parallel(case)
    shutil.rmtree(case / "processor1")


MESH = "constant/polyMesh/"
FIRST = r"(\}[^(]*\(\s*)\d+"


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (cut(MESH + "points"), "polyMesh/points"),
        (cut(MESH + "faces"), "polyMesh/faces"),
        (in_binary(cut(MESH + "owner")), "polyMesh/owner"),
        (lambda case: (case / MESH / "neighbour").unlink(), "neighbour is missing"),
        (lambda case: (case / MESH / "points").write_text(""), "points has no FoamFile header"),
        (edit(MESH + "points", r"\d+(\s*\(\s*\()", r"2000000000\1"), "claims 2,000,000,000"),
        (edit(MESH + "faces", r"4\(\d+", "4(99999"), "names point 99999|label is out of range"),
        (edit(MESH + "faces", r"4\(", "2000000000("), "polyMesh.*huge size"),
        (edit(MESH + "faces", r"4\((\d+) (\d+)", r"4(\2 \1"), "leave 2 cells open"),
        (edit(MESH + "owner", FIRST, r"\g<1>2000000000"), "names cell 2000000000|out of range"),
        (edit(MESH + "neighbour", FIRST, r"\g<1>50"), "cells open"),
        (edit(MESH + "boundary", r"nFaces\s+\d+", "nFaces 3"), "boundary starts"),
        (edit(MESH + "boundary", "inlet", "Einlaß"), "'Einlaß' has letters outside ASCII"),
        (edit(MESH + "boundary", r"type\s+patch", "type overset"), "Overset"),
        (edit("0/p", "uniform 0", "nonuniform List<scalar> 2(1 2)"), "p has 2 values for 96 cells"),
        (edit("0/U", r"8\s*\(\s*\([^)]*\)", "7("), "7 values for the 8 faces of patch 'inlet'"),
        (edit("0/p", "uniform 0", "nonuniform List<scalar> 2000000000(1)"), "0/p.*huge size"),
        (edit("0/p", "uniform 0", "nonuniform List<scalar> 2000000000{1}"), "0/p.*huge size"),
        (cut("0/U"), "0/U"),
        (cut_gzip, "Cannot read .*U.gz"),
        (include_loop, "loop.*fvSolution -> a -> b -> a"),
        (include_bomb, "over 10,000 includes"),
        (lambda case: (case / "constant/regionProperties").touch(), "multi-region"),
        (lost_processor, "all its processor folders"),
    ],
)
def test_a_broken_case_is_refused_by_name(tmp_path, damage, message):
    source = flows.channel(tmp_path / "case")
    damage(source)
    with pytest.raises(foamadapt.InputError, match=message):
        foamadapt.estimate(source, DROP, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


FILL_THE_DISK = """
import shutil, subprocess, sys
from pathlib import Path
import foamadapt
from foamadapt.commands import steady

case, disk, kept, goal = sys.argv[1:]
subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", disk], check=True)
for size in (20, 120, 350, 9000):
    subprocess.run(["mount", "-o", f"remount,size={size}k", disk], check=True)
    try:
        options = {"goal": goal, "tol": "1e-9", "max_cycles": 2, "out": disk, "resume": True}
        steady.run("adapt", Path(case), options, lambda _: None)
        break
    except foamadapt.FoamadaptError as error:
        print(len(list(Path(disk).glob("cycles/[0-9]*"))), error)
shutil.copytree(disk, kept)
"""


def test_a_full_disk_loses_no_finished_cycle(tmp_path):
    private = ["unshare", "--map-root-user", "--mount"]
    if not shutil.which("unshare") or subprocess.run([*private, "true"], check=False).returncode:
        pytest.skip("a small disk needs a private mount namespace")
    (tmp_path / "disk").mkdir()
    case = flows.channel(tmp_path / "case", flows.rectangle((6, 4)))
    arguments = [case, tmp_path / "disk", tmp_path / "kept", DROP]
    lines = subprocess.check_output(
        [*private, sys.executable, "-c", FILL_THE_DISK, *arguments], text=True
    ).splitlines()
    finished = [int(line.split()[0]) for line in lines]
    assert all("is full" in line for line in lines)
    assert finished == sorted(finished)
    assert finished[0] == 0 < finished[-1]
    whole = foamadapt.adapt(case, DROP, 1e-9, max_cycles=2, out=tmp_path / "whole")
    assert foamadapt.load(tmp_path / "kept").goals == whole.goals
