"""This process's memory: how much more it may take, and giving back what it has freed."""

import ctypes
import sys
from contextlib import suppress
from pathlib import Path


def available() -> int:
    """Return the free bytes of the machine, or the limit of this container if that is less."""
    limits = [sys.maxsize]
    with suppress(OSError, ValueError, IndexError):
        text = Path("/proc/meminfo").read_text()
        limits.append(1024 * int(text.split("MemAvailable:")[1].split()[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limits)


def release() -> None:
    """Return freed memory to the system. glibc would keep it, out of the kernel process's reach."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
