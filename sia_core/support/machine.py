"""The cores and memory that this process may use. A container or a batch job gets only a share."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from math import ceil
from pathlib import Path

import psutil

from ..errors import InputError

_MEMBERSHIP, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# The limit, the use, and the part of that use which is file cache, in cgroups v2 and v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ("active_file", "inactive_file")),
    (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
)


def _control_groups(controller: str) -> Iterator[Path]:
    """The folders of our control group and of those above it, each of which may set a limit."""
    with suppress(OSError):
        for entry in _MEMBERSHIP.read_text().splitlines():
            _, controllers, name = entry.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (_GROUPS / controllers / part for part in (group, *group.parents))


def _memory_limits() -> Iterator[tuple[int, int]]:
    """Each limit of a control group, and how much of it is free."""
    for group in _control_groups("memory"):
        for limit_file, use_file, cache_names in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # no such controller, or a limit of "max"
                limit, used = (int((group / name).read_text()) for name in (limit_file, use_file))
                with suppress(OSError):
                    rows = map(str.split, (group / "memory.stat").read_text().splitlines())
                    used -= sum(int(size) for name, size in rows if name in cache_names)
                yield limit, max(limit - used, 0)


def address_space() -> float:
    """The bytes that this process may yet map, under `ulimit -v` or `ulimit -d`."""
    used, room = psutil.Process().memory_info(), [float("inf")]
    for kind, size in (
        (resource.RLIMIT_AS, used.vms),
        (resource.RLIMIT_DATA, getattr(used, "data", 0)),
    ):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            room.append(max(limit - size, 0))
    return min(room)


def total_memory() -> int:
    """In bytes."""
    return min([psutil.virtual_memory().total, *(limit for limit, _ in _memory_limits())])


def available_memory() -> float:
    """In bytes."""
    in_groups = (free for _, free in _memory_limits())
    return min([address_space(), psutil.virtual_memory().available, *in_groups])


def cores() -> int:
    counts = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    for group in _control_groups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):
                quota, period = " ".join((group / name).read_text() for name in names).split()
                counts.append(ceil(int(quota) / int(period)))
    return min((count for count in counts if count and count > 0), default=1)


def require_memory(nx: int, layers: int, size: float) -> None:
    """Refuse a flowline's mesh of `size` bytes if the machine does not have them."""
    available = available_memory()
    if size > available:
        raise InputError(
            f"A mesh of nx = {nx:,} by ny = {layers:,} needs about {size / 1e9:,.1f} GB of memory "
            f"and {available / 1e9:.1f} GB is free. Lower nx or ny."
        )
