"""The Python end of solvers/kernel: one case, held in the memory of a child process."""

import shutil
import signal
import struct
from collections.abc import Callable, Mapping, Sequence
from io import BufferedReader
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from foamadapt.errors import SolverError
from foamadapt.foam import build, launcher, process
from foamadapt.foam.polymesh import Floats

Fields = Mapping[str, Floats]
"""Values by field name, of shape (cells, components); `Kernel.fields` adds rows for faces."""

Message = str | NDArray[Any]


class Kernel:
    """Evaluates OpenFOAM's discretisation of a case. The state is laid out as in jacobian.H."""

    def __init__(
        self, case: Path, log: Path, application: str, turbulence: Sequence[str], cores: int
    ) -> None:
        self._case, self._log = case, log
        self._arguments = ["-physics", application, "-turbulence", f"({' '.join(turbulence)})"]
        self._fork = launcher.Fork([*self._arguments, "-cores", str(cores)], case, log)

    def close(self) -> None:
        self._fork.kill()

    def call(self, command: str, *arguments: Message) -> None:
        """Run a command that has no answer."""
        self._send(command, *arguments)
        self._receive(np.uint8)

    def ask(self, command: str, dtype: DTypeLike = np.float64, *arguments: Message) -> NDArray[Any]:
        """Run a command that answers with one array."""
        self._send(command, *arguments)
        answer = self._receive(dtype)
        self._receive(np.uint8)
        return answer

    def fields(self) -> dict[str, Floats]:
        """Return the solver's fields: rows for the cells, then for the non-empty boundary."""
        self._send("fields")
        found = {}
        while name := self._receive(np.uint8).tobytes().decode():
            components = self._receive(np.int32)[0]
            found[name] = self._receive(np.float64).reshape(-1, components)
        self._receive(np.uint8)
        return found

    def set_fields(self, fields: Fields) -> None:
        self.call(*_setting(fields))

    def differentiate(self, command: str, steps: Floats) -> tuple[sparse.csc_matrix, Floats]:
        """Return a Jacobian, and the goals' gradients with shape (goals, states)."""
        self._send(command, steps)
        return _derivatives(self._receive)

    def differentiate_on(
        self, ranks: process.Ranks, goals: Sequence[Message], steps: Floats
    ) -> tuple[sparse.csc_matrix, Floats]:
        """Share the Jacobian's residuals among ranks, each of which holds the whole mesh.

        `goals` is the command that sets them.
        """
        shares, log = self._case / "shares", self._log.with_name(f"{self._log.name}.ranks")
        commands = [*goals, *_setting(self.fields()), "set state", self.ask("state")]
        shutil.rmtree(shares, ignore_errors=True)
        shares.mkdir()
        try:
            with (shares / "commands").open("wb") as file:
                _write(file, [*commands, "jacobian", steps])
            arguments = [str(build.kernel()), *self._arguments, "-ranks", str(ranks.count)]
            process.run(arguments, self._case, log, ranks=ranks, whole=True)
            parts = (_read_share(shares / str(rank)) for rank in range(ranks.count))
            matrix, gradients = next(parts)
            for columns, entries in parts:
                matrix, gradients = sparse.csc_matrix(matrix + columns), gradients + entries
            return matrix, gradients
        except (FileNotFoundError, EOFError):
            raise SolverError(
                f"Not all of {ranks.count} ranks answered. The launcher must start {{np}} "
                f"processes that all see {self._case}. Log: {log}"
            ) from None
        finally:
            shutil.rmtree(shares)

    def _send(self, *messages: Message) -> None:
        # Gmsh undoes Python's ignoring of SIGPIPE, and a dead kernel would then end this process.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
        try:
            _write(self._fork.commands, messages)
        except BrokenPipeError:  # the answer's absence is reported
            signal.sigtimedwait([signal.SIGPIPE], 0)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def _receive(self, dtype: DTypeLike) -> NDArray[Any]:
        try:
            return _read(self._fork.answers, dtype)
        except EOFError:
            raise process.failure("OpenFOAM", self._log, self._fork.wait()) from None


def _setting(fields: Fields) -> list[Any]:
    return ["set fields", *(part for pair in fields.items() for part in pair), ""]


def _read_share(path: Path) -> tuple[sparse.csc_matrix, Floats]:
    with path.open("rb") as file:
        for _ in range(3):  # the commands before the Jacobian
            _read(file, np.uint8)
        return _derivatives(lambda dtype: _read(file, dtype))


def _derivatives(receive: Callable[[DTypeLike], NDArray[Any]]) -> tuple[sparse.csc_matrix, Floats]:
    pointers, rows, values, gradients, _ = map(
        receive, (np.int64, np.int32, float, float, np.uint8)
    )
    size = len(pointers) - 1
    matrix = sparse.csc_matrix((values, rows, pointers), shape=(size, size))
    return matrix, gradients.reshape(-1, size)


def _write(file: IO[bytes], messages: Sequence[Message]) -> None:
    for message in messages:
        data = message.encode() if isinstance(message, str) else message.tobytes()
        rest = memoryview(struct.pack("=Q", len(data)) + data)
        while rest:
            rest = rest[file.write(rest) :]


def _read(file: BufferedReader, dtype: DTypeLike) -> NDArray[Any]:
    def take(size: int) -> NDArray[np.uint8]:
        data = np.empty(size, np.uint8)
        if file.readinto(data.data) != size:
            raise EOFError
        return data

    return take(int(take(8).view(np.uint64)[0])).view(dtype)
