"""The system's clocks and its sleep, in nanoseconds. None needs the GIL."""

import ctypes
import sys
import time

from ..compiler import inline
from ..pointers import address_in, on_stack, peek_word
from ..slots import c_function

_two_words = on_stack(16)


if sys.platform == "win32":
    _query_counter = c_function(ctypes.windll.kernel32.QueryPerformanceCounter)
    _query_frequency = c_function(ctypes.windll.kernel32.QueryPerformanceFrequency)

    @inline
    def wall_clock() -> int:
        """Return the time since some fixed moment."""
        room = address_in(_two_words())
        _query_counter((room,))
        _query_frequency((room + 8,))
        return int(peek_word(room) * (1e9 / peek_word(room + 8)))

    _sleep, _SLEEP_UNIT = c_function(ctypes.windll.kernel32.Sleep), 1_000_000

    # Windows counts a thread's own time only in steps of 15 ms.
    thread_clock = wall_clock

else:
    _get_time = c_function(ctypes.CDLL(None).clock_gettime)
    _sleep, _SLEEP_UNIT = c_function(ctypes.CDLL(None).usleep), 1000
    _MONOTONIC, _OF_THREAD = time.CLOCK_MONOTONIC, time.CLOCK_THREAD_CPUTIME_ID

    @inline
    def _read(clock: int) -> int:
        room = address_in(_two_words())
        _get_time((clock, room))
        return peek_word(room) * 1_000_000_000 + peek_word(room + 8)

    @inline
    def wall_clock() -> int:
        """Return the time since some fixed moment."""
        return _read(_MONOTONIC)

    @inline
    def thread_clock() -> int:
        """Return how long this thread has had a core. A call can take 1 µs."""
        return _read(_OF_THREAD)


@inline
def nap(nanoseconds: int) -> None:
    """Sleep. Python's own sleep would let gevent swap out a stack that threads read."""
    _sleep((-(-nanoseconds // _SLEEP_UNIT),))
