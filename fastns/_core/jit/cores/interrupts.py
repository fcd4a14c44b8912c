"""Lets Ctrl-C into a long kernel, on one thread or on many.

Only the main thread can run Python's signal handlers. If one of them raises during a
parallel loop, the loop is cancelled, and the pool's threads fail at their next check.
"""

import ctypes
import os
from typing import Any

from ..compiler import inline
from ..failures.held import thread_number
from ..interpreter import check_signals
from ..linker import kernel
from ..pointers import peek_word
from ..records import Record, shared
from ..slots import c_function
from .clocks import nap, wall_clock

# Nanoseconds between checks for signals, each of which may have to wait for the GIL.
_BETWEEN_LOOKS = 100_000_000
# A wait for the other threads spins for so long, and then sleeps in short naps.
_LONGEST_SPIN, _LONGEST_NAP = 1_000_000, 20_000_000

_thread_number = c_function(
    ctypes.pythonapi["PyThread_get_thread_ident"], ctypes.c_ulong
)
_python_state = c_function(ctypes.pythonapi["PyGILState_GetThisThreadState"])


class Interrupts(Record):
    """The state that threads share to serve signals and to cancel a loop."""

    # First, so that its address is the record's.
    is_cancelled: int  # a piece of the running loop has failed
    main_thread: int
    next_look: int  # when the main thread next checks for signals


the_interrupts = shared(Interrupts)


@ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)
def _note_main_thread(_: Any) -> int:
    the_interrupts().main_thread = thread_number()
    return 0


def _after_fork() -> None:
    _note_main_thread(None)
    the_interrupts().is_cancelled = 0


# Python runs a pending call on the main thread, whichever imports us.
ctypes.pythonapi["Py_AddPendingCall"](_note_main_thread, None)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@inline
def is_main_thread() -> bool:
    """Whether this is the thread on which Python runs signal handlers."""
    return _thread_number(()) == the_interrupts().main_thread


@kernel()
def serve_signals() -> None:
    """Run pending signal handlers, or on a pool thread raise if the loop is cancelled.

    It mostly costs only a look at the clock. Call it only for a caller in Python, where
    the exception can arrive.
    """
    interrupts = the_interrupts()
    if is_main_thread():
        now = wall_clock()
        if now > interrupts.next_look:
            interrupts.next_look = now + _BETWEEN_LOOKS
            check_signals()
    elif interrupts.is_cancelled and not _python_state(()):
        # Python does not know this thread, so it is the pool's. Its exception is lost.
        raise InterruptedError


@kernel()
def wait_for_zero(counter: int) -> int:
    """Wait until the word at this address is 0 or the loop is cancelled; return 0.

    The main thread waits here for the others, since at the end of the parallel loop
    itself it could not serve signals.
    """
    start = wall_clock()
    while peek_word(counter) and not the_interrupts().is_cancelled:
        waited = wall_clock() - start
        if waited > _LONGEST_SPIN:
            nap(min(waited // 16, _LONGEST_NAP))
            check_signals()
    return 0
