"""The cores that this process may use."""

import ctypes
import math
import os
from pathlib import Path

from foamadapt.foam import cgroup


def cores() -> int:
    """Return $OMP_NUM_THREADS, or else all that it may run on."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() and int(asked) else allowed_cores()


def allowed_cores() -> int:
    """Return the cores that it may run on, or fewer if its job has a quota of their time."""
    affinity = getattr(os, "sched_getaffinity", None)
    count = len(affinity(0)) if affinity else os.cpu_count() or 1
    return math.ceil(min(count, cgroup.cpu_quota()))


def threaded_library(path: Path) -> ctypes.CDLL:
    # Idle threads soon sleep, or two runs on one machine would spin against each other.
    os.environ.setdefault("GOMP_SPINCOUNT", "5000")
    return ctypes.CDLL(str(path))
