"""The limits of a machine or a job, and messages that name their true cause."""

import errno
import math
import os
import resource
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from flows import DROP, command
from test_released import unpack

import foamadapt
from foamadapt.adaptation.adaptors import base
from foamadapt.analysis.single import Analysis
from foamadapt.commands.options import gather
from foamadapt.foam import cgroup, machine, memory, writes
from foamadapt.foam.install import find_openfoam

V2 = ("0::/slurm/job 7/step", "36 27 0:32 / {} rw shared:9 - cgroup2 cgroup2 rw")
V1 = (
    "4:memory:/slurm/job\n3:cpu,cpuacct:/slurm/job\n2:cpuset:/other\n0::/",
    "1 2 0:3 / {0}/memory rw - cgroup cgroup rw,memory\n"
    "1 2 0:4 / {0}/cpu rw - cgroup cgroup rw,cpu,cpuacct",
)
CONTAINER = ("4:memory:/docker/1a", "1 2 0:3 /docker/1a {} ro - cgroup cgroup rw,memory")


@pytest.mark.parametrize(
    ("layout", "files", "free", "cores"),
    [
        (V2, {"slurm/job 7/step/memory.max": "max", "cpu.max": "max 100000"}, math.inf, math.inf),
        (
            V2,
            {
                "slurm/job 7/step/memory.max": 9000,
                "slurm/job 7/step/memory.current": 1000,
                "slurm/job 7/memory.max": 8000,
                "slurm/job 7/memory.current": 5000,
                "slurm/job 7/memory.stat": "anon 9\nactive_file 500\ninactive_file 1500",
                "slurm/job 7/cpu.max": "50000 100000",
                "slurm/job 8/memory.max": 10,
            },
            5000,
            0.5,
        ),
        (V2, {"slurm/memory.high": 700, "slurm/memory.current": 900}, 0, math.inf),
        (
            V1,
            {
                "memory/memory.limit_in_bytes": 2**63 - 4096,
                "memory/slurm/job/memory.limit_in_bytes": 4000,
                "memory/slurm/job/memory.usage_in_bytes": 3000,
                "memory/slurm/job/memory.stat": "inactive_file 1\ntotal_inactive_file 1000",
                "cpu/slurm/job/cpu.cfs_quota_us": -1,
                "cpu/slurm/job/cpu.cfs_period_us": 100000,
                "cpu/slurm/cpu.cfs_quota_us": 100000,
                "cpu/slurm/cpu.cfs_period_us": 100000,
            },
            2000,
            1,
        ),
        (CONTAINER, {"memory.limit_in_bytes": 600, "memory.usage_in_bytes": 100}, 500, math.inf),
    ],
)
def test_the_tightest_control_group_counts(tmp_path, monkeypatch, layout, files, free, cores):
    root = tmp_path / "sys fs"
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{content}\n")
    (tmp_path / "cgroup").write_text(layout[0])
    (tmp_path / "mountinfo").write_text(layout[1].format(str(root).replace(" ", r"\040")))
    monkeypatch.setattr(cgroup, "SELF", tmp_path)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert (cgroup.free_memory(), cgroup.cpu_quota()) == (free, cores)
    assert memory.available() == free or (free == math.inf and memory.available() > 1e6)
    assert machine.cores() == (1 if cores <= 1 else len(os.sched_getaffinity(0)))


@pytest.mark.parametrize("precision", ["SP", "SPDP"])
def test_a_single_precision_openfoam_is_refused(tmp_path, monkeypatch, precision):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/controlDict").touch()
    lines = ["WM_PROJECT_VERSION=v2306", f"WM_OPTIONS=linux64Gcc{precision}Int32Opt"]
    (tmp_path / "etc/bashrc").write_text("".join(f"export {line}\n" for line in lines))
    monkeypatch.setenv("WM_PROJECT_DIR", str(tmp_path))
    monkeypatch.setenv("PATH", f"{tmp_path}:/bin")
    monkeypatch.delenv("WM_OPTIONS", raising=False)
    with pytest.raises(foamadapt.InputError, match=rf"single-precision.*OPTION={precision}\)"):
        find_openfoam.__wrapped__()


@pytest.mark.parametrize("limit", [500, 30_000])
def test_a_limit_on_size_names_the_file_and_costs_nothing(tmp_path, small_channel, limit):
    run = tmp_path / "run"
    words = ["adapt", small_channel, "--goal", DROP, "--tol", "1e-9", "--max-cycles", "2"]
    cap = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (limit, limit))
    done = command(*words, "--out", run, preexec_fn=cap)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith(f"foamadapt: {run}/")
    assert "File too large. Raise the limit" in done.stderr
    assert foamadapt.adapt(small_channel, DROP, 1e-9, max_cycles=2, out=run, resume=True).cells > 96


@pytest.mark.parametrize(
    "write",
    [
        lambda path: path.write_text("x"),
        lambda path: path.write_bytes(bytes(100_000)),
        lambda path: np.savez(path, a=np.zeros(10_000)),
        lambda path: np.savetxt(path, np.zeros(10_000)),
    ],
)
def test_each_way_of_writing_names_its_file(tmp_path, write):
    (path := tmp_path / "a.npz").symlink_to("/dev/full")
    with pytest.raises(OSError, match=f"^{path}: No space.*make room") as info, writes.explained():
        write(path)
    assert isinstance(info.value, foamadapt.FoamadaptError)
    assert info.value.errno == errno.ENOSPC


def test_output_that_cannot_be_written_is_an_error():
    with open("/dev/full", "w") as full:
        words = [sys.executable, "-m", "foamadapt", "--version"]
        done = subprocess.run(words, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "Standard output: No space left" in done.stderr


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"tol": "0,5%"}, r"decimal comma: 0\.5%"),
        ({"tol": "1,5e-3"}, r"decimal comma: 1\.5e-3"),
        ({"tol": "1%,2%"}, "--tol 1% --tol 2%"),
        ({"fraction": "0,3"}, r"decimal comma: 0\.3"),
        ({"max_cells": "100,000"}, r"no thousands separator \(100000\)"),
        ({"vary": "0/U:speed=0,5..1,5"}, r"decimal comma: 0\.5\.\.1\.5"),
    ],
)
def test_a_comma_in_a_number_is_named(tmp_path, small_channel, options, hint):
    with pytest.raises(foamadapt.InputError, match=hint):
        foamadapt.adapt(small_channel, DROP, **{"tol": "1%", "out": tmp_path / "run", **options})


def test_a_comma_is_named_in_adaptdict_and_in_other_commands(tmp_path):
    (tmp_path / "system").mkdir()
    (tmp_path / "system/adaptDict").write_text("tol 0,5%;")
    with pytest.raises(foamadapt.InputError, match=r"adaptDict: tol 0,5%.*decimal comma"):
        gather(tmp_path, {})
    assert "decimal comma: 0.8" in command("airfoil", "0012", "--mach", "0,8").stderr


@pytest.mark.parametrize(
    ("goal", "tol", "hint", "cycles_before"),
    [
        (DROP, "1", "write 1%", 0),
        (DROP, "0.2", "write 0.2%", 1),
        ("force:walls:0,1,0", "1%", "give an absolute tolerance", 1),
        (DROP, "1%", None, 0),
        ("force:walls:0,1,0", "1e-4", None, 0),
    ],
)
def test_a_doubtful_tolerance_gets_a_hint(
    tmp_path, small_channel, caplog, goal, tol, hint, cycles_before
):
    caplog.set_level("INFO", "foamadapt")
    result = foamadapt.adapt(small_channel, goal, tol, max_cycles=1, out=tmp_path / "run")
    hints = [note for note in result.notes if "--tol" in note]
    assert [hint in note for note in hints] == [True] * bool(hint)
    lines = [line for line in caplog.messages if line.startswith("Cycle") or "--tol" in line]
    assert not hint or (lines.index(hints[0]), lines.count(hints[0])) == (cycles_before, 1)


@pytest.mark.parametrize("method", ["refine", "remesh"])
def test_an_indicator_that_is_zero_is_named(tmp_path, method):
    case = unpack(tmp_path) / "channel"
    result = foamadapt.adapt(case, "flow-rate:inlet", 1e-9, method=method, out=tmp_path / "run")
    assert (result.status, result.cycles) == ("budget", 1)
    assert "zero in every cell" in result.message


def test_an_indicator_that_is_no_number_is_a_failure(tmp_path, small_channel, monkeypatch):
    monkeypatch.setattr(Analysis, "fractions", lambda _, mesh, found: np.full(mesh.n_cells, np.nan))
    with pytest.raises(foamadapt.SolverError, match="not finite"):
        foamadapt.adapt(small_channel, DROP, 1e-9, indicator="field:p", out=tmp_path / "run")


def test_each_budget_is_named_only_when_it_ends_the_run(tmp_path, small_channel, monkeypatch):
    def message(**options):
        out = tmp_path / "run"
        return foamadapt.adapt(small_channel, DROP, 1e-9, out=out, resume=True, **options).message

    assert "--max-cycles" in message(max_cycles=2, max_level=1)
    cells = foamadapt.load(tmp_path / "run").cells
    assert "--max-cells" in message(max_cycles=9, max_cells=cells, max_level=2)
    assert "--max-level" in message(method="uniform", max_cells=10_000, max_level=1)
    monkeypatch.setattr(base, "memory", type("Little", (), {"available": lambda: 1000}))
    assert "memory" in message(method="refine", max_level=5)
