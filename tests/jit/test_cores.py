"""Sharing the cores: pauses for threads that lose time, and Ctrl-C on many threads."""

import os
import sys
import time
import types

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import regression, systems
from fastns._core.jit import threads
from fastns._core.jit.cores import load
from fastns._core.jit.cores.pacing import note_loop, the_pace

from ..support import run_script
from .test_hosting import posix_only

MICROSECOND, MILLISECOND = 1000, 1_000_000


def simulate(loop_at, work, seconds=10):
    """The time of a call over one thread's, where ``loop_at(t)`` is a loop's time."""
    pace = types.SimpleNamespace(saved=0, pause=0, resume_at=0, watched=0)
    now = calls = 0
    while now < seconds * 1e9:
        calls += 1
        if now < pace.resume_at:
            now += work
        else:
            elapsed = loop_at(now)
            now += elapsed
            note_loop(pace, now, elapsed, work, 0)
    return now / (calls * work)


@pytest.mark.parametrize("work", [100 * MICROSECOND, 3 * MILLISECOND])
def test_threads_are_left_alone_while_they_lose_and_kept_while_they_gain(work):
    late = work + 8 * MILLISECOND
    assert simulate(lambda now: late, work) < 1.05
    assert simulate(lambda now: work // 2, work) == 0.5
    # After one second of busy cores they are soon in use again.
    assert simulate(lambda now: late if now < 1e9 else work // 2, work) < 0.54


def test_a_rare_stall_on_free_cores_starts_no_pause():
    pace = types.SimpleNamespace(saved=0, pause=0, resume_at=0, watched=0)
    for turn in range(1, 5000):
        elapsed = 50 * MICROSECOND if turn % 500 else 4 * MILLISECOND
        note_loop(pace, turn, elapsed, 100 * MICROSECOND, 0)
    assert pace.resume_at == 0


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_pause_ends_on_free_cores_unless_that_has_just_misled(monkeypatch):
    pace, cores = the_pace(), len(os.sched_getaffinity(0))
    assert load.runnable_threads() >= 1

    def resumes(runnable):
        monkeypatch.setattr(load, "runnable_threads", lambda: runnable)
        monkeypatch.setattr(pace, "resume_at", 2**62)
        time.sleep(0.002)
        load.resume_if_free(cores)
        return not pace.resume_at

    monkeypatch.setattr(load._Looks, "next_look", 0)
    monkeypatch.setattr(load._Looks, "is_on_trial", False)
    monkeypatch.setattr(load._Looks, "distrust", 500 * MILLISECOND)
    assert not resumes(2)
    assert resumes(1)
    pace.saved += MILLISECOND
    load.resume_if_free(cores)
    assert load._Looks.distrust == MILLISECOND, "a gain restores trust"
    assert resumes(1)
    load._Looks.distrust = 400 * MILLISECOND
    assert not resumes(1), "the threads gained nothing before this pause"
    assert load._Looks.distrust == 800 * MILLISECOND


def test_a_call_has_the_same_bits_during_a_pause(monkeypatch):
    monkeypatch.setattr(load, "runnable_threads", lambda: 1e9)
    (a, b), (one, vector), (x, y) = systems(6, 5000), systems(96), regression(50_000, 4)
    sides = np.random.default_rng(0).standard_normal((96, 300))

    def answers():
        return (
            fastns.solve(a, b),
            fastns.solve(one, sides),
            fastns.richardson(one, vector, order=3).x,
            fastns.composite_newton_schulz(one, rates=(2, 3, 9)).x,
            fastns.least_squares(x, y),
            fastns.rolling_least_squares(x, y, 50),
        )

    pace, found = the_pace(), []
    try:
        for resume_at, credit in ((0, 10 * MILLISECOND), (2**62, 0)):
            pace.resume_at, pace.saved = resume_at, credit
            found.append(answers())
        assert pace.saved == 0, "a loop ran during the pause"
    finally:
        pace.resume_at = 0
    for ours, theirs in zip(*found, strict=True):
        assert np.array_equal(ours, theirs, equal_nan=True)


def test_a_late_thread_starts_a_pause():
    """With a single core, the second thread must wait for the first one's."""
    if threads.with_threads(lambda count: count) < 2:
        pytest.skip("needs two threads")
    script = """
        import os, fastns
        from benchmarks.fixtures import systems
        from fastns._core.jit.cores.pacing import the_pace

        a, b = systems(6, 2000)
        fastns.solve(a, b)
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), [min(os.sched_getaffinity(0))])
        before = the_pace().resume_at
        for _ in range(200_000):
            fastns.solve(a, b)
            if the_pace().resume_at != before:
                print("paused")
                break
    """
    if not hasattr(threads.os, "sched_setaffinity"):
        pytest.skip("needs Linux")
    assert run_script(script).strip() == "paused"


@pytest.mark.slow
@posix_only
@pytest.mark.parametrize("layer", ["omp", "workqueue"])
def test_ctrl_c_reaches_calls_that_would_run_for_hours(layer):
    if layer == "omp":
        pytest.importorskip("numba.np.ufunc.omppool", exc_type=ImportError)
    script = f"""
        import signal, numpy as np, fastns
        from fastns._core.jit.cores.pacing import the_pace

        signal.signal(signal.SIGALRM, signal.default_int_handler)
        rng = np.random.default_rng(0)

        def interrupt(call):
            the_pace().resume_at = 0
            signal.setitimer(signal.ITIMER_REAL, 0.3)
            try:
                call()
            except KeyboardInterrupt:
                return
            raise SystemExit("it ended by itself")

        a = np.tile(np.eye(16) + 0.1, (3000, 1, 1))
        slow = dict(order=9999, scheme="horner")
        fastns.newton_schulz(a, steps=2)
        interrupt(lambda: fastns.newton_schulz(a, steps=20, **slow))
        if {layer == "omp"}:
            interrupt(lambda: fastns.newton_schulz(a[:64], steps=10**5, **slow))
            # The calling thread has nothing to do but wait for the other.
            for place in (0, 1):
                pair = np.tile(np.eye(40), (2, 1, 1))
                pair[place] = np.nan
                fastns.newton_schulz(pair, steps=2)
                interrupt(lambda: fastns.newton_schulz(pair, steps=10**5, **slow))
            # Here it is the record that is slow: each window is fitted from its rows.
            x, y = rng.standard_normal((2, 400_000, 12))
            x *= 1e-140
            fastns.rolling_least_squares(x[:5000], y[:5000], 50)
            interrupt(lambda: fastns.rolling_least_squares(x, y, 100_000))
        print(fastns.inv(a)[-1, 0, 0].round(6), fastns.newton_schulz(a).status.any())
    """
    printed = run_script(script, NUMBA_THREADING_LAYER=layer, NUMBA_NUM_THREADS="2")
    assert printed.split() == [str(round(1 - 0.1 / 2.6, 6)), "False"]
