"""Kernels that are forks of one launcher behave as processes of their own would."""

import shutil
import signal
import subprocess
import sys
import time

import psutil
import pytest

import foamadapt
from foamadapt.errors import SolverError
from foamadapt.foam import dictionary, launcher
from foamadapt.foam.kernel import Kernel


@pytest.fixture(scope="module")
def solved(tmp_path_factory, small_channel):
    out = tmp_path_factory.mktemp("launcher") / "run"
    return foamadapt.solve(small_channel, "pressure-drop:inlet:outlet", out=out).case


@pytest.fixture
def case(solved, tmp_path):
    return shutil.copytree(solved, tmp_path / "a case")


def load(case, name="log"):
    kernel = Kernel(case, case / name, "simpleFoam", [], 1)
    try:
        kernel.ask("state")
    except SolverError:
        kernel.close()
        raise
    return kernel


def kernels(parent=None):
    family = psutil.Process(parent).children(recursive=True)
    return [one for one in family if one.name() == "foamadaptKernel"]


@pytest.fixture
def new():
    """Lists the kernel processes of this test, with the launchers first."""
    before = kernels()
    yield lambda: [one for one in kernels() if one not in before]
    assert set(kernels()) <= set(before)


def test_meshes_share_a_launcher_and_nothing_outlives_the_block(case, new):
    with launcher.shared():
        load(case).close()
        (first,) = new()
        one, other = load(case, "one"), load(case, "other")
        assert first in new() and len(new()) == 4
        assert (one.ask("state") == other.ask("state")).all()
        one.close()
        assert len(new()) == 3
    assert len(new()) == 2
    other.close()
    other.close()
    assert not new()
    assert all((case / log).read_text().count("Exec  ") == 1 for log in ("log", "one", "other"))


def test_a_fatal_error_is_reported_and_spares_the_next_case(case, solved, tmp_path, new):
    good = shutil.copytree(solved, tmp_path / "good")
    (case / "0" / "p").unlink()
    with launcher.shared():
        load(good).close()
        with pytest.raises(SolverError, match=r"OpenFOAM failed: cannot find file.*a case/log"):
            load(case)
        load(good).close()
        assert len(new()) == 1


@pytest.mark.parametrize("victim", [0, 1], ids=["launcher", "fork"])
def test_a_killed_kernel_says_so(case, new, victim, request):
    before = signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as Gmsh leaves it
    request.addfinalizer(lambda: signal.signal(signal.SIGPIPE, before))
    with launcher.shared():
        kernel = load(case)
        family = new()
        family[victim].kill()
        wait_for_end(family[1:])
        with pytest.raises(SolverError, match=r"killed \(SIGKILL\), perhaps for lack of memory"):
            kernel.ask("state")
        kernel.close()
        load(case).close()


def test_a_launcher_that_died_at_rest_is_replaced(case, new):
    with launcher.shared():
        load(case).close()
        (first,) = new()
        first.kill()
        wait_for_end([first])
        load(case).close()


def test_a_case_s_libraries_do_not_reach_the_next(case, solved, tmp_path, new):
    plain, library = shutil.copytree(solved, tmp_path / "plain"), "libfieldFunctionObjects.so"
    dictionary.edit(case / "system" / "controlDict", {("libs",): [f'"{library}"']})
    with launcher.shared():
        for folder in (case, plain):
            kernel = load(folder)
            assert any(library in part.path for part in new()[1].memory_maps()) == (folder == case)
            kernel.close()


def test_a_killed_parent_leaves_no_launcher_or_fork(case):
    script = (
        "import sys, pathlib; from foamadapt.foam.kernel import Kernel\n"
        "case = pathlib.Path(sys.argv[1])\n"
        "kernel = Kernel(case, case / 'log', 'simpleFoam', [], 1)\n"
        "print(len(kernel.ask('state')), flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, case], **pipes) as parent:
        assert parent.stdout.readline()
        family = kernels(parent.pid)
        parent.kill()
    assert len(family) == 2
    wait_for_end(family)


def test_a_command_waits_for_its_kernels(small_channel, tmp_path):
    before = psutil.Process().children(recursive=True)
    foamadapt.estimate(small_channel, "pressure-drop:inlet:outlet", out=tmp_path / "run")
    assert set(psutil.Process().children(recursive=True)) <= set(before)


def wait_for_end(processes):
    deadline = time.monotonic() + 60
    for one in processes:
        try:
            while one.status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline, "timed out"
                time.sleep(0.02)
        except psutil.NoSuchProcess:
            continue
