"""The public names inside a caller's ``@njit`` code."""

import copy

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status

from ..support import (
    DTYPES,
    assert_inverted,
    assert_solved,
    inverse_ratio,
    run_script,
    solve_ratio,
)


def assert_same(compiled, interpreted):
    for x, y in zip(compiled, interpreted, strict=True):
        if isinstance(y, tuple):
            assert type(x) is type(y)
            assert_same(x, y)
        else:
            assert isinstance(x, type(y))
            np.testing.assert_array_equal(x, y, strict=isinstance(y, np.ndarray))


@numba.njit
def everyday(a, b):
    return fastns.solve(a, b), fastns.inv_ex(a), fastns.least_squares(a[:, :2], b)


@pytest.mark.sweep
@pytest.mark.parametrize("form", [np.float32, np.complex128, np.int64, "F", "strided"])
def test_any_dtype_and_layout_gives_pythons_answers(rng, form):
    a, b = 9 * normal(rng, (5, 5)), 9 * normal(rng, 5)
    if form == "F":
        a, b = np.asfortranarray(a), np.column_stack([b, -b])
        a.flags.writeable = False
    elif form == "strided":
        a, b = a[::-1], b[::-1]
    else:
        a, b = a.astype(form), b.astype(form)
    assert_same(everyday(a, b), everyday.py_func(a, b))


@pytest.mark.slow
def test_keywords_and_failures(rng):
    @numba.njit
    def run(a, b, method):
        out = b.copy()
        fastns.solve(a, out, out=out, accurate=True, assume_a="pos")
        return (
            out,
            fastns.solve_ex(a, b, method=method, x0=out, rtol=1e-9, maxiter=50),
            fastns.inv(a, assume_a="gen", x0=np.eye(len(a))),
            fastns.least_squares_ex(a, b, ridge=2, method="newton_schulz"),
            fastns.inv_ex(0 * a),
            fastns.solve_ex(a, b, rcond=0.5),
            fastns.least_squares_ex(a, b, rcond=0),
        )

    a, b = conditioned(rng, 4, 100), normal(rng, (4, 70))
    assert_same(run(a, b, "factorization"), run.py_func(a, b, "factorization"))
    with pytest.raises(ValueError, match="method must be"):
        run(a, b, "lu")
    with pytest.raises(fastns.LinAlgError, match="NOT_POSITIVE_DEFINITE"):
        run(-a, b, "auto")
    with pytest.raises(ValueError, match="rows"):
        run(a, b[1:], "auto")
    with pytest.raises(ValueError, match="square"):
        run(a[1:], b[1:], "auto")


@pytest.mark.slow
def test_the_papers_methods(rng):
    @numba.njit
    def run(a, b, g0, order):
        return (
            fastns.expand(a, g0, 9),
            fastns.newton_schulz(a, order=order, scheme=(2, 2)),
            fastns.double_newton_schulz(a, g0, steps=2, scheme="horner"),
            fastns.composite_newton_schulz(a, rates=(2, 7), s_inv=g0, rtol=1e-6),
            fastns.richardson(a, b, order=3, q=2, recursive=False, maxiter=3),
        )

    a, b = conditioned(rng, 5, 100), normal(rng, 5)
    g0 = fastns.splitting(a)
    assert_same(run(a, b, g0, 6), run.py_func(a, b, g0, 6))
    for order, message in ((0, "from 1 to"), (9, "one more")):
        with pytest.raises(ValueError, match=message):
            run(a, b, g0, order)


@pytest.mark.slow
def test_trackers_pass_in_and_out(rng):
    @numba.njit
    def make(a):
        return fastns.Tracker(a)

    @numba.njit
    def use(tracker, a, b):
        return (
            tracker.solve(a, b),
            tracker.solve_ex(a, b),
            tracker.inv(a),
            tracker.inv_ex(a),
        )

    a, b = conditioned(rng, 6, 100), normal(rng, 6)
    compiled, interpreted = make(a), fastns.Tracker(a)
    for step in range(1, 20):
        assert_same(
            use(compiled, a * 1.001**step, b),
            use.py_func(interpreted, a * 1.001**step, b),
        )
    assert_solved(a, b, copy.copy(compiled).solve_ex(a, b))
    with pytest.raises(ValueError, match="shape"):
        use(compiled, np.eye(7), np.ones(7))


@numba.njit
def hot(a, b, x, inverse, work):
    return fastns.solve_into(a, b, x, work), fastns.inv_into(a, inverse, work)


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("call", [hot, hot.py_func], ids=["compiled", "python"])
def test_into_keeps_the_promise(rng, call, dtype):
    eps = np.finfo(dtype).eps
    for n in (*range(1, 18), 40):
        work = copy.deepcopy(fastns.workspace(np.empty((n, n), dtype)))
        x, inverse = np.empty(n, dtype), np.empty((n, n), dtype)
        for kind in ("pos", "indefinite", "gen"):
            for condition in (1, 100, eps**-0.5, 0.01 / eps):
                a, b = (
                    conditioned(rng, n, condition, kind, dtype),
                    normal(rng, n, dtype),
                )
                solved, inverted = call(a, b, x, inverse, work)
                assert_solved(a, b, fastns.Result(x, solved, 0, 0, 0))
                assert_inverted(a, fastns.Result(inverse, inverted, 0, 0, 0))
        for a, status in (
            (n * np.eye(n) - 1, Status.SINGULAR),
            (np.eye(n) * np.nan, Status.NON_FINITE),
        ):
            assert call(a.astype(dtype), 0 * b, x, inverse, work) == (status, status)
            assert np.isnan(x).all()
            assert np.isnan(inverse).all()


@pytest.mark.slow
def test_into_in_place_and_misuse(rng):
    a, b = conditioned(rng, 3, 10, "gen"), normal(rng, (3, 10))
    work, x, inverse = fastns.workspace(a), b.copy(), a.copy()
    assert hot(inverse, x, x, inverse, work) == (0, 0)
    assert solve_ratio(a, b, x) < 30
    assert inverse_ratio(a, inverse) < 30
    with pytest.raises(ValueError, match="overlap"):
        fastns.solve_into(a, x, x[:, ::-1], work)
    with pytest.raises(ValueError, match="shapes"):
        hot(a, b, x[1:], inverse, work)
    with pytest.raises(ValueError, match="smaller"):
        fastns.inv_into(np.eye(40), np.empty((40, 40)), work)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda a: fastns.inv(a[0]), "a must be a 2-D or 3-D array"),
        (lambda a: fastns.inv(a.reshape(1, 1, 2, 2)), "loop over a stack"),
        (lambda a: fastns.solve(a, 1.0), "b must be a 1-D or 2-D or 3-D array"),
        (lambda a: fastns.inv(a, method=3), "method must be a string"),
        (
            lambda a: fastns.inv(a, out=a.astype(np.float32)),
            "writable array of float64",
        ),
        (lambda a: fastns.inv_into(a, a, a), "work must come from"),
        (lambda a: fastns.newton_schulz(a, order=2.5), "order must be an integer"),
    ],
)
def test_typing_errors_are_readable(body, message):
    with pytest.raises(TypingError, match=message):
        numba.njit(body)(np.eye(2))


@pytest.mark.sweep
def test_warm_calls_allocate_nothing_and_load_nothing():
    script = """
        import numba, numpy as np, fastns
        from scipy.linalg import hilbert
        from numba.core.runtime import rtsys
        from fastns._core.jit.linker import KERNELS

        @numba.njit
        def loop(a, b, x, inverse, work, count):
            for _ in range(count):
                fastns.solve_into(a, b, x, work)
                fastns.inv_into(a, inverse, work)

        def allocations(a, count):
            arguments = a, a[0].copy(), a[0].copy(), a.copy(), fastns.workspace(a)
            loop(*arguments, 0)
            before = rtsys.get_allocation_stats().alloc
            loop(*arguments, count)
            return rtsys.get_allocation_stats().alloc - before

        loaded = lambda: sum(f.is_loaded for forms in KERNELS.values() for f in forms)
        boxing = allocations(np.eye(2), 0)
        allocations(np.eye(2), 1)
        assert boxing > 0  # the counters are on
        late = 0
        for n in (3, 9, 15, 16, 20, 32, 60, 250):
            for dtype in "dfD" if n > 3 else "d":
                fastns.workspace(np.eye(n, dtype=dtype))
                kernels, ones = loaded(), np.ones((n, n))
                growing = np.eye(n) - np.tri(n, k=-1)
                growing[:, -1] = 1
                usual = np.eye(n) + 1, hilbert(n), np.tri(n), growing, growing.T
                for a in (*usual, ones, ones * np.nan):
                    assert allocations(a.astype(dtype), 3) == boxing
                late += loaded() - kernels
        print(late)
    """
    assert run_script(script, NUMBA_NRT_STATS="1").strip() == "0"


@pytest.mark.slow
def test_inside_a_cached_fastmath_prange_that_compiles_first(tmp_path):
    script = tmp_path / "caller.py"
    script.write_text(
        """
import sys, numba, numpy as np, scipy.linalg, fastns
from fastns._core.jit.cache import KernelCache
from tests.support import EPS, exact_solve, relative_error

def compile_those_that_fastmath_would_break(cache, *arguments):
    parts = {"accurate", "doubled", "scaling", "lone", "start", "small_stacks"}
    is_fresh = cache._py_func.__module__.split(".")[-1] in parts
    return None if is_fresh and sys.argv[1:] else load(cache, *arguments)

load = KernelCache.load_overload
KernelCache.load_overload = compile_those_that_fastmath_would_break
KernelCache.save_overload = lambda *arguments: None

@numba.njit(parallel=True, fastmath=True, cache=True)
def solve_all(a, b):
    x, status = np.empty((len(a), len(b))), np.empty((len(a), 4), np.int64)
    for i in numba.prange(len(a)):
        work = fastns.workspace(a[i])
        status[i, 0] = fastns.solve_into(a[i], b, x[i], work).value
        status[i, 1] = fastns.Tracker(a[0]).solve_ex(a[i], b).status.value
        status[i, 2] = fastns.richardson(a[i], b).status.value
        result = fastns.solve_ex(a[i], b, accurate=True)
        x[i], status[i, 3] = result.x, result.status.value
    return x, status

a = np.stack([scipy.linalg.hilbert(8)] * 6)
a[2, 3, 4], a[5] = np.nan, 0
x, status = solve_all(a, np.ones(8))
assert (status.T == [0, 0, 5, 0, 0, 3]).all(), status
assert relative_error(x[[0, 1, 3, 4]], exact_solve(a[0], np.ones(8))) <= 4 * EPS
print(sum(solve_all.stats.cache_hits.values()))
"""
    )
    for arguments, hits in ((["afresh"], "0"), ([], "1")):
        printed = run_script(script, *arguments, NUMBA_THREADING_LAYER="workqueue")
        assert printed.strip() == hits


@numba.njit(fastmath=True)
def stacked(a, b):
    return fastns.solve(a, b), fastns.solve_ex(a, b, rcond=1e-12), fastns.inv_ex(a)


@pytest.mark.parametrize(
    ("a_stack", "b_shape"),
    [
        ((37,), (37, 4, 2)),
        ((37,), (1, 4, 2)),
        ((1,), (37, 4, 1)),
        ((0,), (0, 4, 1)),
        ((37,), (4,)),
        ((), (37, 4, 1)),
    ],
)
def test_stacks_give_pythons_answers(rng, a_stack, b_shape):
    a, b = conditioned(rng, 4, 100, "gen", stack=a_stack), normal(rng, b_shape)
    assert_same(stacked(a, b), stacked.py_func(a, b))


def test_stacks_with_bad_items_wrong_shapes_and_in_place(rng):
    @numba.njit
    def in_place(a, b):
        return fastns.solve_ex(a, b, out=b), fastns.inv_ex(a, out=a)

    a, b = conditioned(rng, 3, 100, "gen", stack=(40,)), normal(rng, (40, 3, 1))
    a[5], b[7] = 1, np.nan
    assert_same(in_place(a.copy(), b.copy()), in_place.py_func(a.copy(), b.copy()))
    assert np.flatnonzero(in_place(a[:1].copy(), b.copy())[0].status).tolist() == [7]
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        stacked(a[:6], b[:6])
    for wrong, message in (
        ((a, b[1:]), "broadcast"),
        ((a, b[:, 1:].copy()), "rows"),
        ((a[..., 1:].copy(), b), "square"),
    ):
        with pytest.raises(ValueError, match=message):
            stacked(*wrong)
