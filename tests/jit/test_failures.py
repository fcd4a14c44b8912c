"""Exceptions that pass through kernels: they can be caught, and leak nothing."""

import threading

import numba
import numpy as np
import pytest

import fastns
from fastns import Method, Status, linalg

from ..support import run_script


def or_identity(call):
    call = numba.njit(call)

    @numba.njit
    def attempt(a):
        try:
            return call(a)
        except Exception:
            return np.eye(3)

    return attempt


@pytest.mark.parametrize(
    "call",
    [
        lambda a: linalg.cholesky(a),
        lambda a: linalg.inv(a),
        lambda a: linalg.solve(a, a),
        lambda a: fastns.expand(a, a, 0),
        lambda a: fastns.newton_schulz(a, order=6, scheme=(3, 3)).x,
    ],
)
def test_a_try_in_compiled_code_catches_what_python_raises(call):
    assert np.array_equal(or_identity(call)(np.zeros((3, 3))), np.eye(3))


def test_a_try_around_the_call_itself():
    @numba.njit
    def jitter_needed(a):
        jitter = 2.0**-10
        while True:
            try:
                return jitter, linalg.cholesky(a + jitter * np.eye(2))
            except Exception:
                jitter *= 2

    jitter, factor = jitter_needed(-np.eye(2))
    assert (jitter, factor.tolist()) == (2, [[1, 0], [0, 1]])


def test_each_thread_gets_its_own_exception():
    calls = {
        "Singular": numba.njit(lambda a: linalg.inv(a), nogil=True),
        "not positive definite": numba.njit(lambda a: linalg.cholesky(a), nogil=True),
    }
    caught = []

    def fail(message):
        for _ in range(200):
            with pytest.raises(np.linalg.LinAlgError, match=message):
                calls[message](np.zeros((2, 2)))
            caught.append(message)

    threads = [threading.Thread(target=fail, args=(x,)) for x in (*calls, *calls)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(caught) == 800


def test_a_callbacks_own_exception_arrives():
    error = KeyError("mine")

    def callback(*_):
        raise error

    with pytest.raises(KeyError) as raised:
        fastns.newton_schulz(np.eye(2), callback=callback)
    assert raised.value is error
    assert raised.traceback[-1].name == "callback"


def test_a_try_in_compiled_code_does_not_swallow_ctrl_c():
    script = """
        import time, numba, numpy as np
        from fastns import linalg

        def interrupted(a):
            raise KeyboardInterrupt("the cause")

        @numba.njit
        def attempt(a):
            try:
                return linalg.inv(a)[0, 0]
            except Exception:
                return 0.0

        attempt(np.zeros((2, 2)))
        linalg.NUMPY.inv = interrupted
        try:
            attempt(np.zeros((2, 2)))
            time.sleep(0.01)
        except KeyboardInterrupt as error:
            print(error)
    """
    assert run_script(script).strip() == "the cause"


@pytest.mark.slow
def test_a_failure_leaks_no_allocation():
    script = """
        import contextlib, numba, numpy as np, fastns
        from numba.core.runtime import rtsys
        from fastns import linalg

        stack, one = np.tile(np.eye(3), (20_000, 1, 1)), np.zeros((3, 3))
        stack[-1] = 0
        whole = one.astype(int)

        def refuse(*_):
            raise ValueError

        @numba.njit
        def caught(a, stack, whole):
            tracker, count = fastns.Tracker(np.eye(3)), 0
            for i in range(8):
                try:
                    if i == 0: linalg.cholesky(a)
                    if i == 1: linalg.inv(stack)
                    if i == 2: linalg.inv(whole)
                    if i == 3: fastns.inv(a)
                    if i == 4: fastns.solve(whole, a, "gen")
                    if i == 5: fastns.solve(whole, a[:2])
                    if i == 6: tracker.inv(a)
                    if i == 7: fastns.expand(whole, a, 0)
                except Exception:
                    count += 1
            return count

        def fail():
            for call in (
                lambda: linalg.inv(stack),
                lambda: linalg.cholesky(stack),
                lambda: fastns.newton_schulz(np.eye(30), callback=refuse),
                lambda: fastns.composite_newton_schulz(stack[:9], rates=refuse),
                lambda: fastns.polar_factor(stack[:, :2], proper=True),
            ):
                with contextlib.suppress(ValueError):
                    call()
                    raise SystemExit("no failure")
            assert caught(one, stack, whole) == 8
            statistics = rtsys.get_allocation_stats()
            return statistics.alloc - statistics.free

        print(fail() - fail())
    """
    assert run_script(script, NUMBA_NRT_STATS="1").strip() == "0"


def test_the_codes_of_a_stack_compare_with_members():
    @numba.njit
    def compare(a):
        result = fastns.inv_ex(a)
        status, wanted = result.status, Status.SINGULAR
        return (
            status != Status.CONVERGED,
            wanted == status,
            (status > Status.CONVERGED) & (status < Status.NON_FINITE),
            np.equal(result.method, Method.FACTORIZATION),
            np.where(status == wanted, 1, 0) > 0,
        )

    a = np.eye(2) * np.array([1, 0, np.nan])[:, None, None]
    assert np.array_equal(compare(a), compare.py_func(a))
    assert compare(a)[1].tolist() == [False, True, False]


def test_a_status_is_true_if_it_is_a_failure():
    has_failed = numba.njit(lambda a: 1 if fastns.inv_ex(a).status else 0)
    assert [has_failed(np.eye(2) * x) for x in (1, 0)] == [0, 1]
