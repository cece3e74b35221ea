"""The limits that a container or a batch system sets through Linux's control groups, v1 or v2."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

SELF = Path("/proc/self")

_LIMITS = ("memory.max", "memory.high", "memory.limit_in_bytes")


def free_memory() -> float:
    """Return the bytes left under the tightest limit. Cached files count as free."""
    free = [math.inf]
    for group in _groups("memory"):
        stat = dict(re.findall(r"(\w+) (\d+)", _read(group / "memory.stat")))
        # In v1 the totals include the groups below, and a limit above may show only here.
        total = "total_" * ("total_inactive_file" in stat)
        cached = sum(int(stat.get(f"{total}{kind}_file", 0)) for kind in ("active", "inactive"))
        used = _read(group / "memory.current") or _read(group / "memory.usage_in_bytes") or "0"
        limits = [stat.get("hierarchical_memory_limit", ""), *(_read(group / x) for x in _LIMITS)]
        free += [int(limit) - max(int(used) - cached, 0) for limit in limits if limit.isdecimal()]
    return max(min(free), 0)


def cpu_quota() -> float:
    """Return how many cores' time the tightest quota allows."""
    cores = [math.inf]
    for group in _groups("cpu"):
        old = [_read(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")]
        quota, period, *_ = *_read(group / "cpu.max").split(), *old
        if quota.isdecimal() and period.isdecimal():
            cores.append(int(quota) / int(period))
    return min(cores)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of those above it, as far as they show."""
    rows = re.findall(r"^\d+:([^:]*):(/.*)", _read(SELF / "cgroup"), re.MULTILINE)
    own = {name: PurePosixPath(path) for names, path in rows for name in names.split(",")}
    mounts = r"^(?:\S+ ){3}(\S+) (\S+) .*- cgroup(2?) \S+ (\S+)"
    for root, place, unified, options in re.findall(mounts, _read(SELF / "mountinfo"), re.M):
        if unified or controller in options.split(","):
            group, inside = own.get("" if unified else controller), PurePosixPath()
            if group and group.is_relative_to(_unescaped(root)) and ".." not in group.parts:
                inside = group.relative_to(_unescaped(root))
            yield from (Path(_unescaped(place), part) for part in (inside, *inside.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda found: chr(int(found[1], 8)), path)


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="surrogateescape").strip()
    return ""
