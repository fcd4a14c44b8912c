"""Lets Ctrl-C into a long kernel, on one thread or on many.

Only the main thread can run Python's signal handlers. If one of them raises during a
parallel loop, the loop is cancelled, and the pool's threads fail at their next look.
"""

import ctypes
import os
import threading
import time

from ..compiler import inline
from ..interpreter import check_signals, from_python
from ..linker import kernel
from ..pointers import peek_word
from ..records import Record, shared
from ..slots import c_function
from .clocks import wall_clock

# In nanoseconds. Each look may mean a wait for another thread to let go of the GIL.
_BETWEEN_LOOKS = 100_000_000
# A wait for the other threads spins for so long, and then sleeps in short naps.
_LONGEST_SPIN, _LONGEST_NAP = 1_000_000, 20_000_000

_thread_number = c_function(
    ctypes.pythonapi["PyThread_get_thread_ident"], ctypes.c_ulong
)
_python_state = c_function(ctypes.pythonapi["PyGILState_GetThisThreadState"])


class Lookout(Record):
    """What the threads know of signals."""

    is_cancelled: int  # a part of the running loop has failed; at the record's address
    main_thread: int
    next_look: int


the_lookout = shared(Lookout)
the_lookout().main_thread = threading.main_thread().ident


def _after_fork() -> None:
    the_lookout().main_thread = threading.get_ident()
    the_lookout().is_cancelled = 0


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@inline
def is_main_thread() -> bool:
    """Whether this is the thread on which Python runs signal handlers."""
    return _thread_number(()) == the_lookout().main_thread


@kernel()
def serve_signals() -> None:
    """Raise what a signal's handler raises. It mostly costs only a look at the clock.

    Call it only for a caller in Python, where the exception can arrive.
    """
    lookout = the_lookout()
    if is_main_thread():
        now = wall_clock()
        if now > lookout.next_look:
            lookout.next_look = now + _BETWEEN_LOOKS
            check_signals()
    elif lookout.is_cancelled and not _python_state(()):
        # Python does not know this thread, so it is the pool's. Its exception is lost.
        raise InterruptedError


@from_python
def nap(nanoseconds: int) -> int:
    """Sleep, unless a signal comes."""
    time.sleep(nanoseconds / 1e9)
    return 0


@kernel()
def wait_for_zero(counter: int) -> int:
    """Wait for the word at this address to be 0, or the loop to be cancelled.

    At the end of a parallel loop itself, the main thread would wait deaf to signals.
    """
    start = wall_clock()
    while peek_word(counter) and not the_lookout().is_cancelled:
        waited = wall_clock() - start
        if waited > _LONGEST_SPIN:
            nap(min(waited // 16, _LONGEST_NAP))
    return 0
