"""Time and memory of other processes."""

import os
import re
import resource
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path


class OutOfTimeError(Exception):
    pass


@dataclass
class Usage:
    """`peak` is the most bytes that the processes held at once.

    `seconds` are by the clock. `processor` seconds are those of the processes that have ended.
    """

    seconds: float = 0
    peak: int = 0
    processor: float = 0


def resident_bytes(pid: int) -> int:
    """The resident memory of a process and all its descendants."""
    with suppress(OSError, TypeError):
        status = Path(f"/proc/{pid}/status").read_text()
        return 1024 * int(re.search(r"VmRSS:\s+(\d+)", status)[1]) + _below(pid)
    return 0


def _below(pid: int) -> int:
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(resident_bytes(int(child)) for child in children)


def _processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


@contextmanager
def children() -> Iterator[Usage]:
    """Watch all that this process starts."""
    usage, done = Usage(), threading.Event()

    def watch() -> None:
        while not done.wait(0.05):
            usage.peak = max(usage.peak, _below(os.getpid()))

    watcher, began = threading.Thread(target=watch), time.perf_counter()
    spent = _processor_seconds()
    watcher.start()
    try:
        yield usage
    finally:
        usage.seconds = time.perf_counter() - began
        usage.processor = _processor_seconds() - spent
        done.set()
        watcher.join()


def keep_to_one_core() -> None:
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    os.environ["OMP_NUM_THREADS"] = "1"


def command(name: str, case: Path | str, run: Path, *options: object) -> Usage:
    """Run a command of foamadapt as a user would."""
    words = [sys.executable, "-m", "foamadapt", name, case, "--out", run, *options]
    with children() as usage:
        ended = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    if ended.returncode not in (0, 3):  # a budget leaves results
        raise SystemExit(ended.stderr)
    return usage
