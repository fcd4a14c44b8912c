"""Long stacks of small matrices, whose whole run is one traced kernel."""

import numba
import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status
from fastns._paper.traced import stage

from ..support import (
    DTYPES,
    inverse_ratio,
    relative_error,
    run_script,
    solve_ratio,
)
from .test_methods import true_residual
from .test_stacks import METHODS, varied

ITEMS = stage.LEAST_ITEMS + 3
STOPS = [{"steps": 0}, {"steps": 2}, {"rtol": 1e-3}, {"maxiter": 3, "rtol": 1e-3}]
NAMES = [name for name in METHODS if name != "changing"]
# Each method meets each dtype, and between them every order.
CASES = [
    (name, dtype, 1 + (i + j) % (stage.COMPLEX_SIZE if j > 1 else stage.REAL_SIZE))
    for i, name in enumerate(NAMES)
    for j, dtype in enumerate(DTYPES)
]


@pytest.fixture
def traced_kernels(monkeypatch):
    """What each call found: a kernel, or None."""
    found, find = [], stage._kernel_for
    monkeypatch.setattr(
        stage, "_kernel_for", lambda *key: found.append(find(*key)) or found[-1]
    )
    return found


def assert_as_interpreted(method, *arrays, **options):
    """Half of the stack is too short to be traced."""
    run, half = method(*arrays, **options), slice(-ITEMS // 2, None)
    other = method(*(y[half] for y in arrays), **options)
    eps = np.finfo(run.x.dtype).eps
    for name in ("status", "iterations", "products"):
        assert np.array_equal(getattr(run, name)[half], getattr(other, name))
    sizes = np.nan_to_num(abs(other.x)).max(axis=(1, 2), keepdims=True, initial=1e-300)
    np.testing.assert_allclose(run.x[half] / sizes, other.x / sizes, 0, 2 * eps + 1e-12)
    history = run.history[half, : other.history.shape[1]]
    np.testing.assert_allclose(history, other.history, 1e-6, 1e4 * eps)
    last = run.history[np.arange(ITEMS), run.iterations]
    assert np.array_equal(run.residual, last, equal_nan=True)


@pytest.mark.sweep
@pytest.mark.parametrize(("name", "dtype", "n"), CASES)
def test_a_traced_run_is_the_interpreted_one(rng, traced_kernels, name, dtype, n):
    a, b = varied(rng, n, dtype, ITEMS)
    for stop in STOPS:
        assert_as_interpreted(METHODS[name], a, b, order=3, **stop)
    run = METHODS[name](a, b, order=3)
    assert not run.status.any()
    is_solve = name in ("recursive", "other q", "direct")
    assert (solve_ratio(a, b, run.x) if is_solve else inverse_ratio(a, run.x)) < 30
    for i in (0, 100, ITEMS - 1):
        if is_solve:
            true = true_residual(b[i].T, run.x[i].T, a[i].T) / np.linalg.norm(b[i])
        else:
            true = true_residual(np.eye(n), run.x[i], a[i])
        assert run.residual[i] == pytest.approx(true, rel=1e-4, abs=1e-29)
    assert len(traced_kernels) == len(STOPS) + 1
    assert all(traced_kernels)


@pytest.mark.parametrize("name", ["plain", "composite", "recursive"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_bad_and_extreme_items_end_as_they_do_alone(rng, name, dtype):
    a, b = varied(rng, 3, dtype, ITEMS)
    good, known = METHODS[name](a, b), np.finfo(dtype)
    bad = np.arange(ITEMS - 40, ITEMS, 4)
    a[bad[0]], a[bad[1], 1, 2], a[bad[2], 0, 0] = 0, np.nan, np.inf
    a[bad[3]] *= -1
    a[bad[4]] = np.diag([1, 1, 0])
    a[bad[5:9]] = np.eye(3) + 0.25
    a[bad[5]] *= known.tiny * 8
    a[bad[6]] *= known.max / 8
    a[bad[7]] *= known.tiny / 64
    a[bad[8]] *= known.max**0.75
    b[bad[8]] *= known.tiny**0.75
    b[bad[9], 0, 0] = np.nan
    for stop in ({}, {"steps": 3}):
        run = METHODS[name](a, b, **stop)
        for i in bad:
            one = METHODS[name](a[i], b[i], **stop)
            assert run.status[i] == one.status, i
            assert np.isnan(run.x[i]).all() == np.isnan(one.x).all()
            assert np.isnan(run.history[i, run.iterations[i] + 1 :]).all()
    run = METHODS[name](a, b)
    for ours, theirs in zip(run[:5], good[:5], strict=True):
        assert np.array_equal(np.delete(ours, bad, 0), np.delete(theirs, bad, 0))


@pytest.mark.parametrize("dtype", [float, complex])
def test_starts_that_do_not_commute_in_any_layout(rng, dtype):
    a = conditioned(rng, 3, 10, "gen", dtype, (2 * ITEMS,))[::-2].mT
    noise = 0.05 * normal(rng, (2, ITEMS, 3, 3), dtype)
    g0, s_inv = np.linalg.inv(a) + noise
    b = normal(rng, (ITEMS, 2, 3), dtype).mT * [1e100, 1e-80]
    assert_as_interpreted(fastns.newton_schulz, a, g0, order=5, steps=1)
    assert_as_interpreted(fastns.richardson, a, b, g0, q=1, steps=1)
    for has_start in (False, True):
        assert_as_interpreted(
            lambda a, s_inv, *g0: fastns.composite_newton_schulz(
                a, *g0, s_inv=s_inv, rates=(2, 3), steps=1
            ),
            *(a, s_inv, g0)[: 2 + has_start],
        )
    y = np.eye(3) - a[0].conj().T @ a
    expected = sum(np.linalg.matrix_power(y, j) for j in range(19)) @ a[0].conj().T
    assert relative_error(fastns.expand(a, a[0].conj().T, 19), expected) < 1e-12


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("rtol", [1e-5, 1e-13, 1e-300])
def test_an_rtol_is_met_by_the_array_returned(rng, dtype, rtol):
    a, _ = varied(rng, 3, dtype, ITEMS)
    run = fastns.newton_schulz(a, rtol=rtol)
    assert set(run.status) <= {Status.CONVERGED, Status.MAX_ITERATIONS}
    for i in np.flatnonzero(run.status == Status.CONVERGED):
        assert true_residual(np.eye(3), run.x[i], a[i]) <= 1.001 * rtol
    assert run.iterations.max() < 40


def test_long_runs_have_their_whole_history():
    a = np.ones((9000, 1, 1))
    a[70] = 1e-2
    run = fastns.composite_newton_schulz(
        a, rates=[1], order=1, s_inv=[[1.0]], rtol=1e-6
    )
    steps = np.arange(int(np.log(1e-6) / np.log(0.99)) + 1)
    np.testing.assert_allclose(run.history[70], 0.99 ** (steps + 1), 1e-6)
    assert np.isnan(np.delete(run.history, 70, 0)[:, 1:]).all()
    assert not fastns.newton_schulz(a, order=1).iterations.any()


def test_long_plans_and_changing_rates_are_interpreted(rng, traced_kernels):
    a, b = varied(rng, 3, float, ITEMS)
    assert not fastns.newton_schulz(a, order=1000, scheme="horner").status.any()
    assert not METHODS["changing"](a, b).status.any()
    assert traced_kernels == [None]


def test_an_expansion_that_overflows_raises():
    a = np.tile(np.eye(2), (ITEMS, 1, 1))
    assert not fastns.expand(a, 0 * a, 1000).any()
    a[200] *= 10
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 200 "):
        fastns.expand(a, np.eye(2), 1000)


def test_inside_compiled_code(rng, traced_kernels):
    a, _ = varied(rng, 3, float, ITEMS)
    compiled = numba.njit(lambda a: fastns.newton_schulz(a))
    for ours, theirs in zip(compiled(a), compiled.py_func(a), strict=True):
        assert np.array_equal(ours, theirs, equal_nan=True)
    assert len(traced_kernels) == 2


def test_another_process_finds_each_kernel_on_disk(traced_kernels):
    a = np.tile([[2.0, 1], [1, 1]], (ITEMS, 1, 1))
    for order in (6, 7):
        fastns.newton_schulz(a, order=order, steps=1)
    assert all(kernel.is_cached for kernel in traced_kernels)
    printed = run_script(f"""
        import numpy as np, fastns
        from fastns._paper.traced import registers
        registers.Registers.run = None  # so that tracing would fail
        for order in (7, 6):
            a = np.full(({ITEMS}, 2, 2), [[0.5, 0], [0, 0.5]])
            print(fastns.newton_schulz(a, np.eye(2), order=order, steps=1).x[0, 0, 0])
    """)
    assert printed.split() == [str(2 - 2**-6), str(2 - 2**-5)]
