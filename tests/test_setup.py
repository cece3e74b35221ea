"""Finding OpenFOAM, building against it, and running its programs."""

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from foamadapt.cli.doctor import doctor
from foamadapt.errors import InputError, SolverError, did_you_mean
from foamadapt.foam.build import core_library, kernel
from foamadapt.foam.install import find_openfoam
from foamadapt.foam.process import run, start
from foamadapt.foam.resources import resource

HEADER = "FoamFile { version 2.0; format ascii; class dictionary; object controlDict; }\n"


def wait_until(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def alive(pid: int) -> bool:
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.fixture
def fresh_search() -> Iterator[None]:
    find_openfoam.cache_clear()
    yield
    find_openfoam.cache_clear()


@pytest.fixture
def sources(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A small library, and an empty cache with an awkward name."""
    monkeypatch.setenv("FOAMADAPT_CACHE", str(tmp_path / "a user's $cache"))
    folder = tmp_path / "core"
    folder.mkdir()
    (folder / "value.hpp").write_text("constexpr int value = 1;\n")
    (folder / "outer.hpp").write_text('#include "value.hpp"\n')
    (folder / "a.cpp").write_text('#include "outer.hpp"\nextern "C" int a() { return value; }\n')
    (folder / "b.cpp").write_text('extern "C" int b() { return 0; }\n')
    return folder


@pytest.fixture
def case(tmp_path: Path) -> Path:
    """An example case, in a folder whose name OpenFOAM cannot take as it is."""
    examples = find_openfoam().examples
    if examples is None:
        pytest.skip("OpenFOAM's examples are not installed")
    return shutil.copytree(examples / "incompressible/simpleFoam/pitzDaily", tmp_path / "Jo's case")


def test_did_you_mean() -> None:
    assert did_you_mean("WING", ["inlet", "wings"]) == " Did you mean 'wings'?"
    assert did_you_mean("x", ["inlet", "wings"]) == " Choose from: inlet, wings."
    assert did_you_mean("x", map(str, range(20))).endswith("7 and 12 more.")
    assert did_you_mean("x", []) == ""


def test_resources_are_found() -> None:
    assert (resource("solvers") / "kernel/Make/files").is_file()
    assert (resource("cases") / "cylinder").is_dir()


@pytest.mark.usefixtures("fresh_search")
@pytest.mark.parametrize(
    ("release", "message"), [(None, "Unset WM_PROJECT_DIR"), ("11", "fork"), ("v1806", "too old")]
)
def test_an_unusable_openfoam_is_refused(
    release: str | None, message: str, tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    if release:
        (tmp_path / "etc").mkdir()
        (tmp_path / "etc/controlDict").touch()
        (tmp_path / "etc/bashrc").write_text(f"export WM_PROJECT_VERSION={release}\n")
    monkeypatch.setenv("WM_PROJECT_DIR", str(tmp_path))
    with pytest.raises(InputError, match=message):
        find_openfoam()


def test_an_edit_recompiles_only_what_includes_it(sources: Path) -> None:
    first = core_library(sources)
    assert core_library(sources) == first
    (sources / "value.hpp").write_text("constexpr int value = 2;\n")
    second = core_library(sources)
    assert [ctypes.CDLL(str(library)).a() for library in (first, second)] == [1, 2]
    log = second.parent.with_suffix(".log").read_text()
    assert "a.cpp" in log
    assert "b.cpp" not in log


def test_simultaneous_builds_compile_once(sources: Path) -> None:
    with ThreadPoolExecutor(3) as pool:
        (library,) = set(pool.map(core_library, [sources] * 3))
    assert library.parent.with_suffix(".log").read_text().count("-c a.cpp") == 1


def test_a_failed_build_names_the_error_and_caches_nothing(sources: Path) -> None:
    (sources / "b.cpp").write_text("int b() { return nonsense; }\n")
    for _ in range(2):
        with pytest.raises(InputError, match=r"b\.cpp:1.*nonsense") as caught:
            core_library(sources)
    assert Path(str(caught.value).rpartition("Log: ")[2]).is_file()


def test_an_unusable_cache_is_named(sources: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setenv("FOAMADAPT_CACHE", str(sources / "a.cpp"))
    with pytest.raises(InputError, match="Set FOAMADAPT_CACHE"):
        core_library(sources)


def test_doctor_builds_both_parts(capsys: pytest.CaptureFixture[str]) -> None:
    assert doctor() == 0
    assert str(kernel()) in capsys.readouterr().out
    assert os.access(kernel(), os.X_OK)


def test_doctor_says_what_is_missing(
    capsys: pytest.CaptureFixture[str], monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert doctor() == 2
    assert "Unset CXX" in capsys.readouterr().out


def test_output_reaches_the_log_and_the_callback(tmp_path: Path) -> None:
    lines: list[str] = []
    run(["simpleFoam", "-help"], tmp_path, tmp_path / "log", lines.append)
    assert any("simpleFoam" in line for line in lines)
    assert (tmp_path / "log").read_text().splitlines() == lines


@pytest.mark.parametrize(
    ("control_dict", "cause"),
    [(None, "cannot find file.*controlDict"), (HEADER, "Entry 'deltaT' not found")],
)
def test_a_fatal_error_is_quoted(control_dict: str | None, cause: str, tmp_path: Path) -> None:
    if control_dict:
        (tmp_path / "system").mkdir()
        (tmp_path / "system/controlDict").write_text(control_dict)
    with pytest.raises(SolverError, match=f"^simpleFoam failed: {cause}") as caught:
        run(["simpleFoam"], tmp_path, tmp_path / "log")
    assert str(caught.value).endswith(str(tmp_path / "log"))
    assert "\n" not in str(caught.value)


def test_a_floating_point_exception_is_explained(case: Path, tmp_path: Path) -> None:
    velocity = case / "0/U"
    velocity.write_text(velocity.read_text().replace("(10 0 0)", "(1e200 0 0)"))
    run(["blockMesh"], case, tmp_path / "log")
    with pytest.raises(SolverError, match="floating point exception"):
        run(["simpleFoam", "-noFunctionObjects"], case, tmp_path / "log")


def test_paths_may_hold_spaces_and_quotes(case: Path) -> None:
    (case / "mesher").symlink_to(str(find_openfoam().which("blockMesh")))
    run([case / "mesher"], case, case / "log")
    assert (case / "constant/polyMesh/owner").is_file()


def test_a_missing_program_is_bad_input(tmp_path: Path) -> None:
    with pytest.raises(InputError, match="no program 'noSuchFoam'"):
        run(["noSuchFoam"], tmp_path, tmp_path / "log")


def test_an_exception_ends_the_child(tmp_path: Path) -> None:
    def stop(line: str) -> None:
        raise LookupError(line)

    script = "import os, time; print(os.getpid(), flush=True); time.sleep(600)"
    with pytest.raises(LookupError) as caught:
        run([sys.executable, "-c", script], tmp_path, tmp_path / "log", stop)
    assert not alive(int(str(caught.value)))


def test_a_child_outlives_the_thread_that_started_it(tmp_path: Path) -> None:
    with ThreadPoolExecutor(1) as pool:
        child = pool.submit(start, ["sleep", "0.3"], tmp_path, tmp_path / "log").result()
    assert child.wait() == 0


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_killed_parent_leaves_no_child_or_grandchild(number: int, tmp_path: Path) -> None:
    child = (
        "import os, subprocess; grandchild = subprocess.Popen(['sleep', '600']);"
        "print(os.getpid(), grandchild.pid, os.getpgrp(), flush=True); grandchild.wait()"
    )
    parent = (
        "import signal, sys; from pathlib import Path; from foamadapt.foam.process import run;"
        "signal.signal(signal.SIGINT, signal.default_int_handler);"
        "run([sys.executable, '-c', sys.argv[1]], Path(), Path('log'))"
    )
    log = tmp_path / "log"
    with subprocess.Popen([sys.executable, "-c", parent, child], cwd=tmp_path) as process:
        try:
            wait_until(lambda: log.is_file() and log.read_text().endswith("\n"))
            pids = [int(word) for word in log.read_text().split()]
            assert all(map(alive, pids))
        finally:
            process.send_signal(number)
    wait_until(lambda: not any(map(alive, pids)))
