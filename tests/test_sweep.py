"""Runs over a range of conditions."""

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import distributed
import flows
import numpy as np
import pandas as pd
import psutil
import pytest
from flows import DROP, LENGTH, command
from foamlib import FoamFile

import foamadapt
from foamadapt import InputError, SolverError
from foamadapt.analysis import cycle
from foamadapt.commands import steady, tutorials
from foamadapt.commands.options import gather
from foamadapt.parametric.burgers import Burgers

NU = "constant/transportProperties:nu"
SHOCKS = {"vary": "shock=0.4..0.6", "indicator": "interpolation:u", "workers": 0}


def quiet(source, out, **options):
    """Adapt without drawing the report."""
    return foamadapt.load(steady.run("adapt", source, {"out": out, **options}, str))


def last_mesh(result):
    return cycle.load_arrays(result.folder / f"cycles/{result.cycles - 1:03d}")["history"].tolist()


@dataclass(frozen=True)
class Watched(Burgers):
    """Writes a line for each solve. It fails above `limit`, and kills one process in cycle 1."""

    diary: Path | None = None
    limit: float = 1.0
    needs_cold: bool = False
    fuse: Path | None = None

    def solve(self, grid, condition, start):
        if self.fuse and len(grid.volumes) > self.cells and condition["shock"] > 0.55:
            try:
                self.fuse.unlink()
            except FileNotFoundError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGKILL)
        if condition["shock"] > self.limit or (self.needs_cold and start):
            raise ArithmeticError("it diverged")
        if self.diary:
            with self.diary.open("a") as diary:
                print(len(grid.volumes), condition["shock"], os.getpid(), file=diary)
        return super().solve(grid, condition, start)


@pytest.mark.report
def test_the_burgers_tutorial_refines_where_shocks_can_be(tmp_path):
    result = foamadapt.tutorial("burgers", tol="0.5%", fraction=0.3, out=tmp_path / "run")
    (error,) = result.range["errors"]
    assert result.status == "converged"
    assert error["mean"] + error["margin"] <= error["tolerance"]
    arrays = cycle.load_arrays(result.folder / f"cycles/{result.cycles - 1:03d}")
    x = arrays["corners"][arrays["offsets"][:-1], 0]
    levels = arrays["level"][arrays["shown"]]
    assert levels[abs(x - 0.5) < 0.08].min() > levels[abs(x - 0.5) > 0.2].max()
    assert result.range["cost"]["own_cells"] < result.cells / 2
    assert (result.folder / "input/burgers.py").is_file()
    assert "Map of the 95% quantile" in (result.folder / "report.html").read_text()

    listed = foamadapt.evaluate(result.folder, {"shock": [0.45, 0.75]}, solver=Burgers())
    assert listed.interpolation_error[1] > 5 * listed.interpolation_error[0]


def test_a_seed_repeats_a_run_and_so_does_resuming(tmp_path):
    options = SHOCKS | {"samples": 4, "max_cycles": 6}
    whole, other = (quiet(Burgers(), tmp_path / f"{s}", seed=s, **options) for s in (1, 2))
    quiet(Burgers(), tmp_path / "part", seed=1, **options | {"max_cycles": 3})
    resumed = quiet(Burgers(), tmp_path / "part", resume=True, max_cycles=6)
    assert last_mesh(resumed) == last_mesh(whole) != last_mesh(other)
    assert (whole.status, len(list(whole.folder.glob("cycles/samples/*")))) == ("done", 1)
    with pytest.raises(InputError, match="it varied shock"):
        quiet(Burgers(), tmp_path / "part", resume=True, vary="shock=0.1..0.2")


def test_the_baselines_and_the_quantile(tmp_path):
    def error(name, **options):
        result = quiet(Burgers(), tmp_path / name, max_cells=200, **SHOCKS | options)
        return result.range["errors"][0]

    mean = error("mean")["mean"]
    assert 2 * mean < error("nominal", aggregate="nominal")["mean"]
    assert 2 * mean < error("uniform", method="uniform")["mean"]

    law = {"vary": "shock=normal(0.5,0.03)", "samples": 60, "tol": 0.006, "max_cycles": 30}
    worst = quiet(Burgers(), tmp_path / "worst", aggregate="98%", **SHOCKS | law)
    assert worst.status == "converged"
    assert np.sort(worst.conditions.interpolation_error[1:])[-2] <= 0.006

    own = quiet(Burgers(), tmp_path / "each", aggregate="each", samples=3, tol=0.002, **SHOCKS)
    rows = pd.read_csv(own.folder / "each.csv")
    assert (own.status, rows.shock.nunique()) == ("converged", 3)
    assert (rows.interpolation_error <= 0.002).all()
    assert (rows.cells < 100).all()


def test_a_failed_sample_is_tried_again_and_then_reported(tmp_path):
    options = SHOCKS | {"samples": 8, "quadrature": "sobol", "max_cycles": 3}
    assert not quiet(Watched(needs_cold=True), tmp_path / "cold", **options).range["failed"]
    with pytest.raises(SolverError, match=r"2 of 8 conditions failed, such as shock = 0.5.*diverg"):
        quiet(Watched(limit=0.55), tmp_path / "run", tol="50%", **options)
    result = foamadapt.load(tmp_path / "run")
    assert result.status == "failed"
    assert (result.conditions.failure.notna() == (result.conditions.shock > 0.55)).all()
    assert sum("failed from every start" in note for note in result.notes) == 2


def test_a_killed_worker_loses_nothing_and_the_mesh_is_the_same(tmp_path):
    options = SHOCKS | {"samples": 8, "max_cycles": 4}
    (fuse := tmp_path / "fuse").touch()
    solver = Watched(diary=tmp_path / "diary", fuse=fuse)
    here = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with distributed.LocalCluster(**here) as cluster, distributed.Client(cluster) as client:
        words = [sys.executable, "-m", "foamadapt.parametric.worker", cluster.scheduler_address]
        workers = [subprocess.Popen(words, env=env, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, 120)
            result = quiet(solver, tmp_path / "run", scheduler=cluster.scheduler_address, **options)
            assert sorted(str(w.poll()) for w in workers) == ["-9", "None"]
            again = quiet(solver, tmp_path / "again", scheduler=client, **options)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    diary = np.loadtxt(solver.diary)
    assert (len(diary), set(diary[:, 2])) == (2 * 4 * 9, {w.pid for w in workers})
    assert not result.range["failed"]
    alone = quiet(Burgers(), tmp_path / "alone", **options)
    assert last_mesh(result) == last_mesh(again) == last_mesh(alone)


def test_a_killed_run_keeps_its_solves_and_leaves_no_worker(tmp_path, small_channel):
    out, options = tmp_path / "run", ["--vary", f"{NU}=0.03..0.07", "--samples", "5"]
    words = [sys.executable, "-m", "foamadapt", "adapt", small_channel, *options, "--out", out]
    with subprocess.Popen([*words, "--workers", "1"], stderr=subprocess.DEVNULL) as running:
        while len(list(out.glob("cycles/samples/*/0*"))) < 2:
            assert running.poll() is None
            time.sleep(0.02)
        family = psutil.Process(running.pid).children()
        sockets = [c for p in (*family, psutil.Process(running.pid)) for c in p.net_connections()]
        running.kill()
    assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}
    for _ in range(200):
        time.sleep(0.05 * any(map(is_alive, family)))
    assert not any(map(is_alive, family))
    done = {p: p.stat().st_mtime_ns for p in out.glob("cycles/samples/*/0*/sample.json")}
    result = quiet(small_channel, out, resume=True, workers=0, max_cycles=1)
    assert 2 <= len(done) < 6 == len(result.conditions)
    assert done == {p: p.stat().st_mtime_ns for p in done}


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_bars_of_a_goal_and_of_its_mean_hold_over_a_table(tmp_path, small_channel):
    (listed := tmp_path / "nu.csv").write_text(f"{NU};weight\n0,04;1\n0,08;3\n")
    before = flows.snapshot(small_channel)
    options = {"vary": listed, "workers": 0, "solver": "newton", "out": tmp_path / "run"}
    result = foamadapt.adapt(small_channel, DROP, "3%", **options)
    rows, (mean,) = result.conditions, result.range["means"]
    exact = 12 * LENGTH * rows[NU]
    assert (result.status, result.cycles > 1) == ("converged", True)
    assert rows[NU].tolist() == [0.05, 0.04, 0.08]
    assert ((rows.corrected - exact).abs() <= rows.error_bar).all()
    assert abs(mean["corrected"] - rows.weight @ exact) <= mean["error_bar"] == mean["mesh_bar"]
    assert rows.weight @ (rows.value - exact).abs() <= 0.03 * rows.weight @ exact
    assert flows.snapshot(small_channel) == before
    assert "Mesh OK" in flows.foam(result.case, "checkMesh")

    listed.write_text("nu\n0.06\n")
    done = command("evaluate", result.folder, listed, "--bars", "--cases", tmp_path / "kept")
    (row,) = pd.read_csv(StringIO(done.stdout)).itertuples()
    assert abs(row.corrected - 12 * LENGTH * 0.06) <= row.error_bar
    assert FoamFile(tmp_path / "kept/0000/constant/transportProperties")["nu"] == 0.06


def test_all_samples_get_a_bar_before_a_run_converges(tmp_path, small_channel):
    options = {"vary": f"{NU}=0.06..0.08", "indicator": "interpolation:U", "adjoint": "coarse"}
    options |= {"goal": DROP, "samples": 6, "workers": 0, "solver": "newton", "max_cycles": 1}
    far, near = (quiet(small_channel, tmp_path / t, tol=t, **options) for t in ("0.1%", "50%"))
    assert (far.status, far.conditions.error_bar.count()) == ("budget", 5)
    assert (near.status, near.conditions.error_bar.count()) == ("converged", 7)
    assert near.range["nominal"] == {NU: pytest.approx(0.07)}
    for (mean,) in (far.range["means"], near.range["means"]):
        assert abs(mean["corrected"] - 12 * LENGTH * 0.07) <= mean["error_bar"]


def test_the_scramjet_tutorial_takes_a_range_of_mach_numbers(tmp_path):
    case = flows.tutorial("scramjet", tmp_path / "case")
    options = "--vary 0/U:speed=2.9..3.3 --samples 3 --indicator interpolation:Ma --goal none"
    done = command(
        "adapt", case, *options.split(), "--workers=0", "--max-cycles=2", "--json", cwd=tmp_path
    )
    assert done.returncode == 3, done.stderr
    found = json.loads(done.stdout)["range"]
    assert (found["nominal"], found["errors"][0]["of"]) == ({"0/U:speed": 3}, "interpolation:Ma")
    history = pd.read_csv(tmp_path / "case-run/history.csv")
    assert history.mean_error[1] < 0.9 * history.mean_error[0]
    assert (tmp_path / "case-run/case/0/meanError").is_file()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": "0/U:nothing=1..2"}, "no entry 'nothing'"),
        ({"vary": f"{NU}=2..1"}, "empty"),
        ({"vary": [f"{NU}=1..2"] * 2}, "twice"),
        ({"vary": f"{NU}=1..2", "indicator": "adjoint"}, "--goal"),
        ({"vary": f"{NU}=1..2", "aggregate": "5%"}, "quantile"),
        ({"vary": f"{NU}=1..2", "nominal": [1, 2]}, "one --nominal"),
        ({"vary": f"{NU}=1..2", "scheduler": "nonsense://x"}, "no Dask scheduler"),
        ({"goal": DROP, "tol": 1, "samples": 5}, "Add --vary"),
    ],
)
def test_bad_input_is_refused_before_any_solve(tmp_path, small_channel, options, words):
    with pytest.raises(InputError, match=words):
        foamadapt.adapt(small_channel, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(("name", "goals"), [("scramjet", ()), ("airfoil", ("drag",))])
def test_a_tutorial_of_a_range_has_its_own_goals(name, goals):
    name += "-range"
    assert gather(tutorials.source(name), tutorials.options(name)).goal == goals
