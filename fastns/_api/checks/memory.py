"""Refuses work that cannot fit in memory, before the system kills the process."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Less than this is not worth the look.
_SURELY_FITS = 1 << 28


def _limit_files(root: Path) -> Iterator[Path]:
    """Those of this process's control group and of each one above it."""
    groups = {"": "/", "memory": "/"}
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            groups.update(dict.fromkeys(controllers.split(","), group))
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = PurePosixPath(groups[controller].lstrip("/"))
        for folder in (own, *own.parents):
            yield root / "sys/fs/cgroup" / controller / folder / name


def memory_size(root: Path = Path("/")) -> float:
    limits = [float("inf")]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _limit_files(root):
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def require_memory(size: int) -> None:
    if size > _SURELY_FITS and size > (limit := memory_size()):
        raise MemoryError(
            f"this problem needs {size / 2**30:,.1f} GiB for its scratch and answer, "
            f"but there are {limit / 2**30:,.1f} GiB of memory; split a stack into "
            "pieces, or use a solver that works in place, such as scipy.linalg with "
            "overwrite_a"
        )
