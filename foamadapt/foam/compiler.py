"""Driving the C++ compiler: objects in parallel, and only those whose inputs have changed."""

import os
import posixpath
import re
import shlex
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam.cache import digest
from foamadapt.foam.child import Child, call
from foamadapt.foam.machine import allowed_cores

_MOST_JOBS = 4  # a file that includes OpenFOAM takes up to 1 GB to compile
_INCLUDE = re.compile(rb'^\s*#\s*include\s*["<]([^">]+)[">]', re.MULTILINE)


@dataclass(frozen=True)
class Compiler:
    """A C++ compiler: its command, and the first line of its --version."""

    command: tuple[str, ...]
    version: str


def find_compiler() -> Compiler:
    """Return $CXX, or else the first of g++, clang++ and c++ that is installed."""
    chosen = shlex.split(os.environ.get("CXX", ""))
    for command in [chosen] if chosen else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            answer = subprocess.run(
                [*command, "--version"], capture_output=True, text=True, check=False
            )
            return Compiler(tuple(command), answer.stdout.partition("\n")[0])
    if chosen:
        raise InputError(f"CXX={chosen[0]}: no such program. Unset CXX, or name a C++ compiler.")
    raise InputError(
        "No C++ compiler was found. On Debian or Ubuntu run 'sudo apt-get install g++'."
    )


def job_count() -> int:
    """Return how many files to compile at once."""
    return min(allowed_cores(), _MOST_JOBS)


@dataclass(frozen=True)
class Compilation:
    """One build of `files`, which are written out in `folder`. `store` keeps the objects."""

    compiler: Compiler
    files: Mapping[str, bytes]
    folder: Path
    store: Path
    log: Path

    def compile(self, sources: Sequence[str], flags: Sequence[str]) -> list[Path]:
        """Return an object file for each source, compiling those that the store lacks."""
        self.store.mkdir(exist_ok=True)
        objects = {}
        for source in sources:
            if source not in self.files:
                raise InputError(f"The C++ source {source} is missing. Install foamadapt again.")
            key = digest(self.compiler, flags, source, sorted(self._inputs(source).items()))
            objects[source] = self.store / f"{Path(source).stem}-{key}.o"
        self._compile_all({s: o for s, o in objects.items() if not o.is_file()}, flags)
        return list(objects.values())

    def link(self, objects: Sequence[Path], flags: Sequence[str], target: Path) -> None:
        """Link `objects` into `target`."""
        if call([*self.compiler.command, *objects, *flags, "-o", target], self.folder, self.log):
            raise build_failure(self.log)

    def archive(self, objects: Sequence[Path], target: Path) -> None:
        """Make `target` a static library of `objects`, with the compiler's own archiver."""
        ask = [*self.compiler.command, "-print-prog-name=ar"]
        archiver = subprocess.run(ask, capture_output=True, text=True, check=False).stdout.strip()
        if call([archiver or "ar", "rcsD", target, *objects], self.folder, self.log):
            raise build_failure(self.log)

    def _inputs(self, source: str) -> dict[str, bytes]:
        """Return `source` and each of our files that it may include, directly or not."""
        found: dict[str, bytes] = {}
        waiting = [source]
        while waiting:
            name = waiting.pop()
            if name not in found:
                found[name] = self.files[name]
                included = {posixpath.basename(n.decode()) for n in _INCLUDE.findall(found[name])}
                waiting += [n for n in self.files if posixpath.basename(n) in included]
        return found

    def _compile_all(self, objects: Mapping[str, Path], flags: Sequence[str]) -> None:
        """Carry on past a failure, so that the log has every error and good objects are kept."""
        waiting, failed = list(objects), False
        running: dict[Child, Path] = {}
        with self.log.open("a") as output, ExitStack() as children:
            while waiting or running:
                while waiting and len(running) < job_count():
                    source = waiting.pop(0)
                    target = objects[source]
                    args = [*self.compiler.command, *flags, "-c", source, "-o", target.name]
                    print("$", *args, file=output, flush=True)
                    child = Child(args, cwd=self.folder, stdout=output, stderr=output)
                    running[children.enter_context(child)] = target
                time.sleep(0.05)
                for child in [child for child in running if child.poll() is not None]:
                    target = running.pop(child)
                    if child.returncode == 0:
                        (self.folder / target.name).replace(target)
                    else:
                        failed = True
        if failed:
            raise build_failure(self.log)


def build_failure(log: Path) -> InputError:
    """Return the error for a failed build, with the first complaint in its log."""
    lines = [line for line in log.read_text(errors="replace").splitlines() if line[:2] != "$ "]
    complaint = re.compile(r"error[: ]|undefined reference|cannot find|not found|\*\*\*")
    first = next((line.strip()[:300] for line in lines if complaint.search(line)), "no message")
    return InputError(
        f"Building foamadapt's C++ failed: {first}\n"
        f"It needs a C++17 compiler that suits this OpenFOAM. Log: {log}"
    )
