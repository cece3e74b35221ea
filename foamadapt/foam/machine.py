"""The cores that this process may use."""

import ctypes
import os
from pathlib import Path


def cores() -> int:
    """Return $OMP_NUM_THREADS, or else all that it may run on."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else allowed_cores()


def allowed_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def threaded_library(path: Path) -> ctypes.CDLL:
    # Idle threads soon sleep, or two runs on one machine would spin against each other.
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")
    return ctypes.CDLL(str(path))
