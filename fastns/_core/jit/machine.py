"""The memory and cores that this process may use, within its cgroup's limits."""

import contextlib
import ctypes
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Up to so many bytes, it is not worth reading the limits.
SURELY_FITS = 1 << 28


def _folders(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's cgroup and of each one above it."""
    groups = {"": "/", controller: "/"}
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for version in ("", controller):
        own = PurePosixPath(groups[version].lstrip("/"))
        yield from (root / "sys/fs/cgroup" / version / x for x in (own, *own.parents))


def _numbers(*paths: Path) -> list[int]:
    """Return the integers in these files, or [] if one is missing or sets no limit."""
    with contextlib.suppress(OSError, ValueError):
        numbers = [int(word) for path in paths for word in path.read_text().split()]
        return numbers if min(numbers) > 0 else []
    return []


def _physical_memory() -> float:
    """Return the machine's bytes of memory; infinity if unknown."""
    if sys.platform == "win32":
        # A MEMORYSTATUSEX: its length in the first word, and the total in the second.
        words = (ctypes.c_uint64 * 8)(64)
        is_known = ctypes.windll.kernel32.GlobalMemoryStatusEx(words)
        return words[1] if is_known else math.inf
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        return math.inf


def memory_size(root: Path = Path("/")) -> float:
    """Return the bytes of memory that this process may use; infinity if unknown."""
    limits = [_physical_memory()]
    for x in _folders(root, "memory"):
        limits += _numbers(x / "memory.max") + _numbers(x / "memory.limit_in_bytes")
    return min(limits)


def core_count(root: Path = Path("/")) -> int:
    """Return how many cores this process may use, by its affinity and its quota."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    for x in _folders(root, "cpu"):
        older = x / "cpu.cfs_quota_us", x / "cpu.cfs_period_us"
        if quota := _numbers(x / "cpu.max") or _numbers(*older):
            cores = min(cores, math.ceil(quota[0] / quota[1]))
    return cores


def require_memory(size: int) -> None:
    """Raise MemoryError if ``size`` bytes are more than this process may ever use."""
    if size > SURELY_FITS and size > (limit := memory_size()):
        raise MemoryError(
            f"this problem needs {size / 2**30:,.1f} GiB for its scratch and answer, "
            f"but there are {limit / 2**30:,.1f} GiB of memory; split a stack into "
            "pieces, or use a solver that works in place, such as scipy.linalg with "
            "overwrite_a"
        )
