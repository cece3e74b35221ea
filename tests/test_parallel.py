"""The stock solver under MPI."""

import signal
import subprocess
import sys
import time
from dataclasses import replace

import flows
import numpy as np
import pytest
from flows import DROP
from foamlib import FoamFieldFile
from test_loop import processes_in

import foamadapt
from foamadapt.foam import process, solver
from foamadapt.mesh import staging

# Two ranks must start on a machine with one core too.
LAUNCHER = "mpirun --oversubscribe -np {np}"


def test_one_and_two_ranks_agree_before_newton_polishes(tmp_path):
    """The cavity is closed, so this also shows that the pressure's reference stays in place."""
    source = flows.tutorial("cavity", tmp_path / "case")
    flows.replace_in(source / "system/fvSolution", "pRefCell", "pRefCell 250; //")
    case, mesh = flows.open_case(source, tmp_path)
    found = []
    for count in (1, 2):
        folder, log = tmp_path / f"on {count} é", tmp_path / f"log.{count}"
        staging.stage(case, mesh, folder)
        shared = replace(case, ranks=process.Ranks(count, tuple(LAUNCHER.split())))
        assert solver.run(shared, folder, log, lambda *_: None, residual=1e-8).converged
        assert f"nProcs : {count}" in log.read_text()
        assert sorted(path.name for path in folder.iterdir()) == ["0", "constant", "system"]
        found.append(
            np.column_stack([FoamFieldFile(folder / "0" / n).internal_field for n in "Up"])
        )
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_run_on_two_ranks_gives_the_serial_result(tmp_path, small_channel):
    one, two = (
        foamadapt.adapt(small_channel, DROP, "4%", out=tmp_path / str(n), np=n, launcher=LAUNCHER)
        for n in (1, 2)
    )
    assert "nProcs : 2" in (two.folder / "cycles/001/log.simpleFoam").read_text()
    assert (two.cells, two.history.solver[1]) == (one.cells, "simpleFoam and Newton")
    assert two.goals[0].corrected == pytest.approx(one.goals[0].corrected, rel=1e-6)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_no_rank_outlives_the_run(tmp_path, stop):
    case, run = flows.channel(tmp_path / "case", flows.rectangle((120, 80))), tmp_path / "run"
    words = ["estimate", case, "--goal", DROP, "--out", run, "--np", "2", "--launcher", LAUNCHER]
    log = run / "cycles/scratch/log.simpleFoam"
    with subprocess.Popen([sys.executable, "-m", "foamadapt", *words]) as child:
        while not (log.exists() and b"Solving for" in log.read_bytes()):
            assert child.poll() is None
            time.sleep(0.02)
        assert len(processes_in(run)) == 3
        child.send_signal(stop)
    deadline = time.monotonic() + 20
    while processes_in(run):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert b"solution converged" not in log.read_bytes()


def test_a_launcher_is_words_and_never_meets_a_shell(tmp_path, small_channel):
    with pytest.raises(foamadapt.InputError, match=r"no program 'true;touch'.*--launcher"):
        foamadapt.solve(small_channel, out=tmp_path / "run", np=2, launcher="true;touch x")
    assert not (tmp_path / "run").exists()
