"""The cores and the memory that this process may use, in a container too."""

import math
import os
from pathlib import Path

import psutil

_CGROUP = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    """Return the number of cores that this process may use."""
    process = psutil.Process()
    allowed = process.cpu_affinity() if hasattr(process, "cpu_affinity") else None  # Not on macOS.
    cores = len(allowed) if allowed else os.cpu_count() or 1
    match _limits("cpu.max") or _limits("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"):
        case [quota, period]:
            return min(cores, math.ceil(quota / period))
    return cores


def free_memory() -> int:
    """Return the bytes of memory that are to be had."""
    return min(psutil.virtual_memory().available, total_memory())


def total_memory() -> int:
    """Return the bytes of memory that there are."""
    limits = _limits("memory.max") or _limits("memory/memory.limit_in_bytes")
    return min([psutil.virtual_memory().total, *limits])


def _limits(*names: str) -> list[int]:
    """Return the numbers in some files of a control group, or none if they set no limit."""
    try:
        numbers = [int(word) for name in names for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if all(number > 0 for number in numbers) else []
