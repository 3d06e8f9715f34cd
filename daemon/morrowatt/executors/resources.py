"""How many workers this machine, or this container's share of it, can carry."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

WORKER_BYTES = 500 * 2**20
SERVICE_BYTES = 250 * 2**20


def affordable_workers(root: Path = Path("/")) -> int:
    cores: float = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    memory: float = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    for group in _control_groups(root):
        # Version 2's files, then version 1's.
        cpu = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if cpu:
            cores = min(cores, math.ceil(cpu[0] / cpu[1]))
        for name in "memory.max", "memory.high", "memory.limit_in_bytes":
            memory = min([memory, *_numbers(group, name)])
    return max(1, int(min(cores, (memory - SERVICE_BYTES) // WORKER_BYTES)))


def _control_groups(root: Path) -> Iterator[Path]:
    """This process's groups and all above them, since any of those may set the limit."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own = Path(path.lstrip("/"))
            yield from (root / "sys/fs/cgroup" / controllers / part for part in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Empty where there is no such file, or it sets no limit."""
    try:
        numbers = [int(word) for name in names for word in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
    return numbers if numbers and min(numbers) > 0 else []
