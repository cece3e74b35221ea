"""Kernel processes, as forks of one that has loaded OpenFOAM (solvers/kernel/launcher.C)."""

import os
import signal
import socket
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from foamadapt.foam import build, process


class _Launcher:
    """Has one fork at a time. If it cannot start, `log` says why."""

    def __init__(self, case: Path, log: Path) -> None:
        self.program = build.kernel()
        self.socket, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, ExitStack() as stack:
            stack.enter_context(self.socket)
            for end in (self.socket, theirs):
                end.setblocking(True)  # whatever the caller's default timeout
            words = [str(self.program), "-launcher", str(theirs.fileno())]
            self.child = process.start(words, case, log, pass_fds=(theirs.fileno(),))
            stack.pop_all()

    def end(self) -> int:
        """End it and all that it started, and return its code."""
        self.child.kill()
        self.socket.close()
        return self.child.wait()


_idle: ContextVar[list[_Launcher] | None] = ContextVar("idle", default=None)


@contextmanager
def shared() -> Iterator[None]:
    """Let this thread's kernels share launchers. Outside such a block each starts its own."""
    idle: list[_Launcher] = []
    token = _idle.set(idle)
    try:
        yield
    finally:
        _idle.reset(token)
        for launcher in idle:
            launcher.end()


def _take(case: Path, log: Path) -> _Launcher:
    while idle := _idle.get():
        if (launcher := idle.pop()).child.poll() is None:
            log.parent.mkdir(parents=True, exist_ok=True)
            log.write_bytes(b"")
            return launcher
        launcher.end()
    return _Launcher(case, log)


class Fork:
    """The kernel, run on `case`. Its output replaces `log`, and it cannot outlive this process."""

    def __init__(self, arguments: Sequence[str], case: Path, log: Path) -> None:
        case = case.resolve()
        self._code: int | None = None
        self._launcher = _take(case, log)
        words = [
            str(case),
            process.name_for_openfoam(case),
            self._launcher.program.name,
            *arguments,
        ]
        request = b"".join(os.fsencode(word) + b"\0" for word in words)
        with ExitStack() as stack, ExitStack() as their_ends:
            stack.callback(self._launcher.end)
            (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
            their_ends.callback(os.close, their_in)
            their_ends.callback(os.close, their_out)
            self.commands = stack.enter_context(open(our_out, "wb", buffering=0))
            self.answers = stack.enter_context(open(our_in, "rb"))
            output = their_ends.enter_context(log.open("ab")).fileno()
            with suppress(ConnectionError):  # `wait` gives the launcher's code
                socket.send_fds(self._launcher.socket, [request], [output, their_in, their_out])
            stack.pop_all()

    def wait(self) -> int:
        """Return its exit code, or minus the signal that ended it."""
        return self._reap(0)

    def kill(self) -> None:
        self._reap(signal.SIGKILL)

    def _reap(self, number: int) -> int:
        if self._code is not None:
            return self._code
        try:
            self.commands.close()
            self.answers.close()
            with suppress(ConnectionError):
                self._launcher.socket.send(bytes([number]))
                if status := self._launcher.socket.recv(4):
                    self._code = os.waitstatus_to_exitcode(int.from_bytes(status, sys.byteorder))
        finally:
            if self._code is None:
                self._code = self._launcher.end()
            elif (idle := _idle.get()) is None:
                self._launcher.end()
            else:
                idle.append(self._launcher)
        return self._code
