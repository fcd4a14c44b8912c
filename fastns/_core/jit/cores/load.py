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
# In a container the count can be another machine's. So each time that it misleads, it
# is ignored for twice as long as before, up to this.
_LONGEST_DISTRUST = 1_000_000_000
# The saving with which threads resume, since the first loop must wake their cores.
_ADVANCE = 6_000_000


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
    distrust = _BETWEEN_LOOKS  # how long the count was last ignored
    is_on_trial = False  # a pause has ended early, and the threads have yet to gain


def resume_if_free(threads: int) -> None:
    """End any pause if the system has a core for each of the threads."""
    pace = the_pace()
    now = time.monotonic_ns()
    is_paused = now < pace.resume_at
    if _Looks.is_on_trial and (is_paused or pace.saved > _ADVANCE):
        _Looks.is_on_trial = False
        if is_paused:
            _Looks.distrust = min(2 * _Looks.distrust, _LONGEST_DISTRUST)
            _Looks.next_look = now + _Looks.distrust
        else:
            _Looks.distrust, _Looks.next_look = _BETWEEN_LOOKS, 0
    if is_paused and now >= _Looks.next_look and sys.platform == "linux":
        _Looks.next_look = now + _BETWEEN_LOOKS
        others = runnable_threads() - 1
        if others + threads <= len(os.sched_getaffinity(0)):
            pace.resume_at, pace.saved = 0, _ADVANCE
            _Looks.is_on_trial = True
