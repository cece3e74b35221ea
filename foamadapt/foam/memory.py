"""This process's memory: how much more it may take, and giving back what it has freed."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path

from foamadapt.foam import cgroup


def available() -> int:
    """Return the free bytes of the machine, or those of this job or container if they are fewer."""
    limits = [sys.maxsize, cgroup.free_memory()]
    with suppress(OSError, ValueError, IndexError):
        text = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    return int(min(limits))


def release() -> None:
    """Return freed memory to the system. glibc would keep it, out of the kernel process's reach."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
