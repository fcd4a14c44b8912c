"""Refuses work that cannot fit in memory, before the system kills the process."""

import contextlib
import os
from pathlib import Path

# Less than this is not worth the look.
_SURELY_FITS = 1 << 28
_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def _memory_size() -> float:
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(size: int) -> None:
    if size > _SURELY_FITS and size > (limit := _memory_size()):
        raise MemoryError(
            f"this problem needs {size / 2**30:,.1f} GiB for its scratch and "
            "answer, but "
            f"there are {limit / 2**30:,.1f} GiB of memory; split a stack into pieces, "
            "or use a solver that works in place, such as scipy.linalg with overwrite_a"
        )
