"""Ends a pause of the threads early, once Linux says that the cores are free again.

A pause is long, since a try on busy cores costs milliseconds. Asking costs far less, so
a short disturbance need not cost the whole pause. Times are in nanoseconds.
"""

import math
import os
import sys
import time

from .pacing import the_pace

_BETWEEN_LOOKS = 1_000_000
# In a container the count can be another machine's. It is ignored for so long after it
# has misled.
_DISTRUST = 2_000_000_000


def runnable_threads() -> float:
    """Return how many threads of the machine want a core now; infinity if unknown."""
    try:
        with open("/proc/loadavg", "rb", buffering=0) as file:
            return int(file.read(128).split()[3].partition(b"/")[0]) or math.inf
    except (OSError, ValueError, IndexError):
        return math.inf


class _Looks:
    """Only the call that holds the thread pool changes this."""

    next_look = 0


def resume_if_free(threads: int) -> bool:
    """End any pause if there is a core for each thread; return whether it did."""
    pace = the_pace()
    now = time.monotonic_ns()
    if not _Looks.next_look <= now < pace.resume_at:
        return False
    _Looks.next_look = now + _BETWEEN_LOOKS
    if sys.platform != "linux":
        return False
    others = runnable_threads() - 1
    if others + threads > len(os.sched_getaffinity(0)):
        return False
    pace.resume_at = 0
    return True


def judge_resumption() -> None:
    """After the call that ended a pause: if that began another, distrust the count."""
    if the_pace().resume_at:
        _Looks.next_look = time.monotonic_ns() + _DISTRUST
