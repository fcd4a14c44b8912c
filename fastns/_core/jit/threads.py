"""The one parallel loop of the package, and the rules for when it may run."""

import contextlib
import contextvars
import functools
import multiprocessing
import os
import re
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

import numba
import numpy as np
from numba import prange

from .compiler import inline
from .cores.clocks import thread_clock, wall_clock
from .cores.interrupts import is_main_thread, the_interrupts, wait_for_zero
from .cores.load import resume_if_free
from .cores.pacing import note_loop, the_pace
from .interpreter import from_python, raise_if_set
from .linker import address_of, kernel, run_at, run_or_flag
from .pointers import address_in, fetch_and_add
from .records import Record
from .slots import raise_lost_failure

T = TypeVar("T")

_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC
_OPENMP = re.compile(rb"/lib[gi]?omp")

from_python(raise_lost_failure)


# The offsets in a `Loop` of the sums that threads add to.
_WORK, _WAIT, _RUNNING, _FINISHED = 0, 8, 16, 24


class Loop(Record):
    """The task and the timings of one run of the parallel loop."""

    # Sums over the pieces. They come first, so that their addresses are known.
    work: int  # the time that they had a core
    wait: int  # the time that they were kept off one
    running: int  # pieces that have begun and not ended
    finished: int  # pieces that have ended without an exception
    task: int  # the address of the kernel
    state: int  # the address of its record
    one_each: bool  # no thread has a second piece
    is_watched: bool  # tell work from wait; if not, all is work, which is far cheaper


@kernel()
def run_timed_piece(loop: Loop, piece: int) -> int:
    """Run one piece of a loop, add its times to the loop's, and return 0."""
    is_watched = loop.is_watched
    start = wall_clock()
    own_start = thread_clock() if is_watched else 0
    running = address_in(loop) + _RUNNING
    cancels = address_in(the_interrupts())
    fetch_and_add(running, 1)
    finished = run_or_flag(loop.task, (loop.state, piece), cancels)
    work = elapsed = wall_clock() - start
    if is_watched:
        work = min(thread_clock() - own_start, elapsed)
        fetch_and_add(address_in(loop) + _WAIT, elapsed - work)
    fetch_and_add(address_in(loop) + _WORK, work)
    fetch_and_add(address_in(loop) + _FINISHED, finished)
    others = fetch_and_add(running, -1) - 1
    if others and loop.one_each and is_main_thread():
        run_or_flag(address_of(wait_for_zero), (running,), cancels)
    return 0


@kernel(parallel=True)
def run_in_parallel(task: int, state: int, pieces: int) -> int:
    """Call ``task(state, piece)`` for each piece, and return 0."""
    for piece in prange(pieces):
        run_at(task, (state, np.int64(piece)))
    return 0


@kernel()
def try_threads(task: int, state: int, pieces: int, one_each: bool) -> bool:
    """Run the pieces on threads and return True, or return False during a pause.

    `note_loop` starts a pause when threads lose time.
    """
    pace = the_pace()
    if wall_clock() < pace.resume_at:
        return False
    loop = Loop(0, 0, 0, 0, task, state, one_each, pace.watched > 0)
    # Both may first have to be loaded, which is no piece of the loop's time.
    timed, parallel = address_of(run_timed_piece), address_of(run_in_parallel)
    the_interrupts().is_cancelled = 0
    start = wall_clock()
    # An exception inside prange can vanish, so the pieces are counted.
    run_at(parallel, (timed, address_in(loop), pieces))
    if loop.finished != pieces or the_interrupts().is_cancelled:
        raise_if_set()
        raise_lost_failure()
    end = wall_clock()
    note_loop(pace, end, end - start, loop.work, loop.wait // pieces)
    return True


@inline
def run_pieces(task: int, state: int, pieces: int, threaded: bool) -> None:
    """Call ``task(state, piece)`` for each piece, on threads if ``threaded``.

    ``task`` is the address of a kernel that returns 1, and ``state`` that of the record
    which it takes.
    """
    if not (threaded and pieces > 1 and try_threads(task, state, pieces, False)):
        for piece in range(pieces):
            run_at(task, (state, piece))


@inline
def run_shares(task: int, state: int, threads: int) -> None:
    """Like `run_pieces` with a piece for each thread, but without threads run only one.

    So any one piece must be able to do all of the work.
    """
    if not (threads > 1 and try_threads(task, state, threads, True)):
        run_at(task, (state, np.int64(0)))


def _layer() -> str | None:
    """Return the name of Numba's threading layer, or None before it has one."""
    try:
        return numba.threading_layer()
    except ValueError:  # no thread has been started yet
        return None


@functools.cache
def start_pool() -> None:
    """Start Numba's threads, but leave multiprocessing's start method open if it was.

    Numba would otherwise fix that method.
    """
    was_open = multiprocessing.get_start_method(allow_none=True) is None
    numba.get_num_threads()
    if was_open:
        multiprocessing.set_start_method(None, force=True)


def _may_have_inherited_openmp() -> bool:
    """Whether this process is a fork that had OpenMP loaded before our import."""
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        return bool(flags & _FORKED_WITHOUT_EXEC) and bool(
            _OPENMP.search(Path("/proc/self/maps").read_bytes())
        )
    except (OSError, ValueError, IndexError):
        return multiprocessing.parent_process() is not None and _layer() == "omp"


class _Pool:
    """The state that says whether this process may enter Numba's thread pool."""

    lock = threading.Lock()
    # GNU OpenMP kills a forked child that uses its parent's pool, and hangs if
    # another library has started that pool.
    inherited = _may_have_inherited_openmp()

    @classmethod
    def after_fork(cls) -> None:
        cls.lock = threading.Lock()
        cls.inherited = True


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_Pool.after_fork)


_ONE_THREAD = contextvars.ContextVar("one_thread", default=False)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Keep the calls made by this thread out of the pool."""
    token = _ONE_THREAD.set(True)
    try:
        yield
    finally:
        _ONE_THREAD.reset(token)


def with_threads(call: Callable[[int], T]) -> T:
    """Return ``call(threads)``, with as many threads as are safe to use now."""
    lock = _Pool.lock
    if _Pool.inherited or _ONE_THREAD.get() or not lock.acquire(blocking=False):
        return call(1)
    try:
        start_pool()
        threads = numba.get_num_threads()
        # The workqueue layer aborts the process if two threads enter it, and the
        # lock cannot keep out another thread's own parallel code.
        if threading.active_count() > 1 and _layer() == "workqueue":
            threads = 1
        resume_if_free(threads)
        return call(threads)
    finally:
        lock.release()
