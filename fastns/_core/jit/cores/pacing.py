"""Decides whether threads are paying, from what the last parallel loops gained or lost.

A loop ends when its last thread has had a core. If BLAS's workers are spinning on the
cores, or other processes have them, that takes a scheduler's time slice of some
milliseconds. So after such a loss the pieces run on the calling thread for a while.
They are the same pieces either way, with the same bits. Times are in nanoseconds.
"""

from ..compiler import inline
from ..records import Record, shared

# Gains up to this are kept against later losses, since even free cores stall at times.
_MOST_SAVED = 10_000_000
# A smaller debt starts no pause, since just waking a sleeping thread can lose as much.
_MOST_DEBT = 1_000_000
# A pause is so many times the loss, and doubles while the cores stay busy. At the
# longest, trying again costs a few percent, and free cores are soon in use again.
_PAUSE_FACTOR, _LONGEST_PAUSE = 24, 250_000_000
# After a loop long enough to hide a stall, so many loops tell work from waiting.
_LONG_LOOP, _WATCHED_LOOPS = 500_000, 200
# A thread that was kept off its core will keep another off as it spins after
# the loop. That loss is not measured, so a wait is multiplied by this.
_WAIT_WEIGHT = 4


class Pace(Record):
    """What threads have lately gained or lost, and when they may run again.

    Only the call that holds the thread pool changes it.
    """

    saved: int  # what threads have lately saved, less what they have lost
    pause: int  # the length of the last pause, or 0 once threads have paid again
    resume_at: int  # the time at which the pause ends
    watched: int  # loops still to be timed by each thread's own, dearer clock


the_pace = shared(Pace)


@inline
def note_loop(pace: Pace, end: int, elapsed: int, work: int, wait: int) -> None:
    """Add a parallel loop's gain or loss to the pace, and start a pause if in debt.

    ``work`` is the time that one thread would have taken, and ``wait`` how long the
    average piece was kept off its core.
    """
    pace.watched = _WATCHED_LOOPS if elapsed > _LONG_LOOP else max(pace.watched - 1, 0)
    gain = work - elapsed - _WAIT_WEIGHT * wait
    pace.saved = min(pace.saved + gain, _MOST_SAVED)
    if pace.saved == _MOST_SAVED:
        pace.pause = 0
    elif pace.saved < -_MOST_DEBT:
        wanted = max(-pace.saved * _PAUSE_FACTOR, 2 * pace.pause)
        pace.pause = min(wanted, _LONGEST_PAUSE)
        pace.resume_at = end + pace.pause
        pace.saved = 0
