"""An error in a user's parallel loop reaches the caller."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

import fastns
from fastns import linalg

from ..support import run_script


@numba.njit
def inverse_trace(a):
    return np.trace(fastns.inv(a))


@numba.njit
def trace_or_minus_one(a):
    try:
        return inverse_trace(a)
    except Exception:
        return -1.0


def in_prange(function):
    @numba.njit(parallel=True, nogil=True)
    def loop(a):
        found = np.zeros(len(a))
        for i in numba.prange(len(a)):
            found[i] = function(a[i])
        return found

    return loop


@numba.njit(parallel=True)
def solve_all(a, b):
    x, total = np.zeros_like(b), 0.0
    for _ in range(2):
        for i in numba.prange(len(a)):
            for _ in numba.prange(2):
                x[i] = fastns.solve(a[i], b[i])
            total += x[i, 0]
    return total


traces = in_prange(inverse_trace)


def identities(singular=None):
    a = np.tile(np.eye(3), (64, 1, 1))
    if singular is not None:
        a[singular] = 1
    return a


@pytest.mark.parametrize("singular", [0, 20, 63, slice(None)])
def test_a_singular_item_raises_and_the_next_call_is_clean(singular):
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        solve_all(identities(singular), np.ones((64, 3)))
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        traces(identities(singular))
    assert solve_all(identities(), np.ones((64, 3))) == 128
    assert "numba_parfor_gufunc" in solve_all.inspect_llvm(solve_all.signatures[0])


def test_other_errors_arrive_too():
    with pytest.raises(ValueError, match="rows"):
        solve_all(identities(), np.ones((64, 2)))
    by_numpy = in_prange(numba.njit(lambda a: linalg.cholesky(a)[0, 0]))
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        by_numpy(identities(63))


def test_a_try_works_inside_the_loop_and_around_it():
    assert in_prange(trace_or_minus_one)(identities(63)).tolist() == [3] * 63 + [-1]

    @numba.njit
    def succeeds(a):
        try:
            traces(a)
        except Exception:
            return False
        return True

    assert [succeeds(identities(x)) for x in (63, None)] == [False, True]


def test_only_the_thread_that_failed_gets_the_error():
    traces(identities())

    def fails(singular):
        try:
            traces(identities(singular))
        except fastns.LinAlgError:
            return True
        return False

    # The workqueue layer takes one thread at a time.
    with ThreadPoolExecutor(1 if numba.threading_layer() == "workqueue" else 2) as pool:
        assert list(pool.map(fails, [63, None] * 100)) == [True, False] * 100


@pytest.mark.slow
def test_on_the_workqueue_layer():
    script = """
        import pytest
        from tests.jit.test_prange import fastns, identities, traces
        with pytest.raises(fastns.LinAlgError):
            traces(identities(0))
        print(traces(identities()).sum())
    """
    assert float(run_script(script, NUMBA_THREADING_LAYER="workqueue")) == 192


@pytest.mark.slow
@pytest.mark.parametrize("is_patched_first", [True, False])
def test_errors_and_ctrl_c_under_gevent(is_patched_first):
    pytest.importorskip("gevent")
    pytest.importorskip("fcntl", reason="Windows has no interval timer")
    script = f"""
        import signal, time
        from gevent import monkey, spawn
        if {is_patched_first}: monkey.patch_all()
        import numpy as np, fastns, pytest
        monkey.patch_all()

        def in_a_greenlet():
            with pytest.raises(ZeroDivisionError):
                fastns.newton_schulz(np.eye(3), steps=2, callback=lambda *_: 1 / 0)
            a = np.eye(100) + 0.001
            fastns.newton_schulz(a, steps=2)
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.setitimer(signal.ITIMER_REAL, 0.2)
            start = time.monotonic()
            with pytest.raises(KeyboardInterrupt):
                fastns.newton_schulz(a, order=50, steps=1_000_000)
            return time.monotonic() - start < 30

        print(spawn(in_a_greenlet).get())
    """
    assert run_script(script).strip() == "True"
