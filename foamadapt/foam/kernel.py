"""The Python end of solvers/kernel: one case, held in the memory of a child process."""

import os
import struct
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse

from foamadapt.foam import build, process
from foamadapt.foam.polymesh import Floats

Fields = Mapping[str, Floats]
"""Values by field name, of shape (cells, components); `Kernel.fields` adds rows for faces."""


class Kernel:
    """Evaluates OpenFOAM's discretisation of a case. The state is laid out as in jacobian.H."""

    def __init__(self, case: Path, log: Path, application: str, turbulence: Sequence[str]) -> None:
        self._log = log
        program = build.kernel()
        with ExitStack() as stack, ExitStack() as their_ends:
            (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
            their_ends.callback(os.close, their_in)
            their_ends.callback(os.close, their_out)
            self._out = stack.enter_context(open(our_out, "wb", buffering=0))
            self._in = stack.enter_context(open(our_in, "rb"))
            arguments = [str(program), "-receive", str(their_in), "-send", str(their_out)]
            arguments += ["-physics", application, "-turbulence", f"({' '.join(turbulence)})"]
            self._child = process.start(arguments, case, log, pass_fds=(their_in, their_out))
            self._pipes = stack.pop_all()

    def close(self) -> None:
        self._pipes.close()
        self._child.kill()
        self._child.wait()

    def call(self, command: str, *arguments: str | NDArray[Any]) -> None:
        """Run a command that has no answer."""
        self._send(command, *arguments)
        self._receive(np.uint8)

    def ask(self, command: str, dtype: DTypeLike = np.float64) -> NDArray[Any]:
        """Run a command that answers with one array."""
        self._send(command)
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
        self.call("set fields", *(part for pair in fields.items() for part in pair), "")

    def differentiate(self, command: str, steps: Floats) -> tuple[sparse.csc_matrix, Floats]:
        """Return a Jacobian, and the goals' gradients with shape (goals, states)."""
        self._send(command, steps)
        pointers = self._receive(np.int64)
        rows, values, gradients = (
            self._receive(np.int32),
            self._receive(float),
            self._receive(float),
        )
        self._receive(np.uint8)
        size = len(pointers) - 1
        matrix = sparse.csc_matrix((values, rows, pointers), shape=(size, size))
        return matrix, gradients.reshape(-1, size)

    def _send(self, *messages: str | NDArray[Any]) -> None:
        with suppress(BrokenPipeError):  # the answer's absence is reported
            for message in messages:
                data = message.encode() if isinstance(message, str) else message.tobytes()
                rest = memoryview(struct.pack("=Q", len(data)) + data)
                while rest:
                    rest = rest[self._out.write(rest) :]

    def _receive(self, dtype: DTypeLike) -> NDArray[Any]:
        size = int(self._read(8).view(np.uint64)[0])
        return self._read(size).view(dtype)

    def _read(self, size: int) -> NDArray[np.uint8]:
        data = np.empty(size, np.uint8)
        if self._in.readinto(data.data) != size:
            raise process.failure("OpenFOAM", self._log, self._child.wait())
        return data
