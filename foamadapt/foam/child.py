"""Child processes that cannot outlive this one."""

import os
import resource
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import TracebackType
from typing import Any

Arguments = Sequence[str | os.PathLike[str]]

# The pipe closes when its writer ends in any way, SIGKILL included, unless a fork of it lives on.
_GUARD = """
import os, select, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
while os.getppid() == int(sys.argv[2]) and not select.select([0], [], [], 1)[0]:
    pass
if grace := float(sys.argv[1]):
    os.killpg(0, signal.SIGTERM)
    time.sleep(grace)
os.killpg(0, signal.SIGKILL)
"""
_GRACE_SECONDS = 5


class Child(subprocess.Popen[Any]):
    """A `Popen` that ends, with all that it started, when this process does.

    The child joins the process group of a small guard, which waits on a pipe from this process and
    kills the group when the pipe closes. Waiting for the child, or leaving its `with` block by an
    exception, closes the pipe too. There is no `preexec_fn`: it would make Python copy this process
    for each child, and lose a Ctrl-C that came just then.

    A child that is ended `gently` first gets SIGTERM and a few seconds, which an MPI launcher needs
    to end its ranks. `memory` caps the bytes that the child may allocate.
    """

    def __init__(
        self, args: Arguments, gently: bool = False, memory: int | None = None, **popen_kwargs: Any
    ) -> None:
        self._grace = _GRACE_SECONDS * gently
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", "-c", _GUARD, str(self._grace), str(os.getpid())],
            cwd="/",
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        popen_kwargs.setdefault("stdin", subprocess.DEVNULL)
        try:
            super().__init__(args, process_group=self._guard.pid, **popen_kwargs)
        except BaseException:
            self._end_group()
            raise
        if memory:
            _cap(self.pid, memory)

    def poll(self) -> int | None:
        returncode = super().poll()
        if returncode is not None:
            self._end_group()
        return returncode

    def wait(self, timeout: float | None = None) -> int:
        returncode = super().wait(timeout)
        self._end_group()
        return returncode

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if error is None:
                super().__exit__(None, None, None)
            elif self._grace:
                self.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self.communicate(timeout=self._grace)
        finally:
            self._end_group()
            super().__exit__(None, None, None)

    def _end_group(self) -> None:
        if self._guard.returncode is None:
            # Signal the group from here: a forked copy of this process may hold the pipe open.
            os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()


def _cap(pid: int, memory: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
    if soft == resource.RLIM_INFINITY or memory < soft:
        with suppress(ProcessLookupError):
            resource.prlimit(pid, resource.RLIMIT_DATA, (memory, hard))


def call(args: Arguments, cwd: Path, log: Path, env: Mapping[str, str] | None = None) -> int:
    """Run a tool to its end, append the command and its output to `log`, and return its code."""
    environment = {**(os.environ if env is None else env), "PWD": str(cwd), "LC_ALL": "C"}
    with log.open("a") as output:
        print("$", *args, file=output, flush=True)
        with Child(args, cwd=cwd, env=environment, stdout=output, stderr=output) as child:
            return child.wait()
