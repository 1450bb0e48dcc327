"""The memory and cores that this process may use, under Slurm and in containers too."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

MEMBERSHIPS, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The limit, the use, and the part of that which is only a cache of files; in versions 2 and 1.
MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _numbers(path: Path) -> list[int]:
    """No limit is written as "max" or −1, which gives no number."""
    return [int(word) for word in _words(path) if word.isdigit()]


def _groups(controller: str) -> Iterator[Path]:
    """This process's control group and all above it, whose limits bind too. A container sees only the root."""
    for line in _words(MEMBERSHIPS):
        if line.count(":") < 2:
            continue
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            yield from (CGROUPS / controllers / group for group in (own, *own.parents))


def free_memory() -> float:
    """In bytes."""
    free = float(psutil.virtual_memory().available)
    if hasattr(psutil, "RLIMIT_AS") and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        free = min(free, most - psutil.Process().memory_info().vms)  # as `ulimit -v` sets it
    for group in _groups("memory"):
        for limit_file, use_file, cache in MEMORY_FILES:
            if limit := _numbers(group / limit_file):
                statistics = _words(group / "memory.stat")
                cached = int(statistics[statistics.index(cache) + 1]) if cache in statistics else 0
                free = min(free, limit[0] - max(sum(_numbers(group / use_file)) - cached, 0))
    return max(free, 0.0)


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _groups("cpu"):
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        if len(quota := _numbers(group / "cpu.max") or version_1) == 2:
            count = min(count, math.ceil(quota[0] / quota[1]))
    return max(count, 1)
