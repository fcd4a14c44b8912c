"""The paper's methods on stacks, against single runs and the error models."""

import tracemalloc
from functools import partial

import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, harmonic_systems, normal
from fastns import Status, models

from ..support import DTYPES, inverse_ratio, solve_ratio

composite = fastns.composite_newton_schulz
METHODS = {
    "plain": lambda a, b, **kw: fastns.newton_schulz(a, **kw),
    "double": lambda a, b, **kw: fastns.double_newton_schulz(a, **kw),
    "composite": lambda a, b, **kw: composite(a, rates=(2, 5), **kw),
    "changing": lambda a, b, **kw: composite(a, rates=lambda k: (min(k, 3), 2), **kw),
    "recursive": fastns.richardson,
    "other q": partial(fastns.richardson, q=2),
    "direct": partial(fastns.richardson, recursive=False),
}


def varied(rng, n, dtype, items=37):
    a = conditioned(rng, n, 10 ** rng.uniform(0, 3, items), "pos", dtype, (items,))
    return a * rng.uniform(0.1, 10, (items, 1, 1)).astype("f"), normal(
        rng, (items, n, 2), dtype
    )


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 3, 6, 19])
@pytest.mark.parametrize(
    "stop", [{"steps": 2}, {"rtol": 1e-3}, {"maxiter": 3, "rtol": 1e-3}]
)
def test_each_item_is_its_own_run(rng, name, dtype, n, stop):
    a, b = varied(rng, n, dtype)
    run, eps = METHODS[name](a, b, order=3, **stop), np.finfo(dtype).eps
    assert run.x.dtype == dtype
    assert run.history.shape == (len(a), run.iterations.max() + 1)
    for i, k in enumerate(run.iterations):
        one = METHODS[name](a[i], b[i], order=3, **stop)
        assert (k, run.products[i]) == (one.iterations, one.products)
        assert run.status[i] == one.status
        assert abs(run.x[i] - one.x).max() <= max(2 * eps, 1e-12) * abs(one.x).max()
        np.testing.assert_allclose(
            run.history[i, : k + 1], one.history, 1e-6, 1e4 * eps
        )
        assert run.residual[i] == run.history[i, k]
        assert np.isnan(run.history[i, k + 1 :]).all()


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [5, 19])
def test_working_precision_and_bad_neighbours(rng, name, dtype, n):
    a, b = varied(rng, n, dtype)
    good = METHODS[name](a, b)
    assert not good.status.any()
    is_solve = good.x.shape == b.shape
    assert (solve_ratio(a, b, good.x) if is_solve else inverse_ratio(a, good.x)) < 30

    bad = [0, 5, 17, 36]
    a[0], a[5, 1, 2], a[17], a[36] = 0, np.nan, -a[17], 1
    run = METHODS[name](a, b)
    assert run.status[bad[:3]].tolist() == [
        Status.SINGULAR,
        Status.NON_FINITE,
        Status.DIVERGED,
    ]
    assert run.status[36] in (Status.SINGULAR, Status.DIVERGED)
    assert np.isnan(run.x[[0, 5]]).all()
    for ours, theirs in zip(run[:5], good[:5], strict=True):
        assert np.array_equal(np.delete(ours, bad, 0), np.delete(theirs, bad, 0))


def test_the_error_models(rng):
    a = conditioned(rng, 6, 1e4, stack=(40,))
    s_inv, truth = fastns.splitting(a), normal(rng, (40, 6, 1))
    start, settings = fastns.expand(a, s_inv, 2), {"order": 3, "steps": 2}
    power = partial(np.linalg.matrix_power, np.eye(6) - s_inv @ a)
    for name, extra in (
        ("newton_schulz", {}),
        ("double_newton_schulz", {}),
        ("composite_newton_schulz", {"rates": (4, 9)}),
    ):
        x = getattr(fastns, name)(a, start, **settings, **extra).x
        expected = power(models.exponent(name, 2, 3, 2, **extra))
        assert abs(np.eye(6) - x @ a - expected).max() < 1e-11
    x = fastns.richardson(a, a @ truth, start, **settings).x
    expected = power(models.richardson_exponent(2, 3, 2) + 2 * 3) @ truth
    assert abs(truth - x - expected).max() < 1e-10


@pytest.mark.parametrize("dtype", [float, np.complex64])
def test_broadcasting_and_layouts(rng, dtype):
    a = conditioned(rng, 3, 10, "pos", dtype, (5, 7)).transpose(1, 0, 3, 2)[::-1]
    b, check = (
        normal(rng, (4, 1, 5, 3, 2), dtype),
        partial(np.testing.assert_allclose, atol=1e-4),
    )
    run = fastns.richardson(a, b)
    check(run.x, np.linalg.solve(a, b))
    assert (
        {field.shape for field in run[1:5]} == {run.history.shape[:-1]} == {(4, 7, 5)}
    )
    vector = b[0, 0, 0, :, 0]
    check(fastns.richardson(a, vector).x, np.linalg.solve(a, vector[:, None])[..., 0])
    check(fastns.richardson(a[0, 0], b).x, np.linalg.solve(a[0, 0], b))
    check(fastns.newton_schulz(a, np.eye(3)).x, np.linalg.inv(a))
    check(
        composite(a[0, 0], rates=[3], s_inv=fastns.splitting(a)).x[6, 4],
        np.linalg.inv(a[0, 0]),
    )
    for kind in ("norm", "jacobi"):
        assert np.array_equal(
            fastns.splitting(a, kind)[2, 3], fastns.splitting(a[2, 3], kind)
        )
    assert fastns.newton_schulz(a[:0]).history.shape == (0, 5, 1)
    assert fastns.expand(a[:0], fastns.splitting(a[:0]), 3).shape == (0, 5, 3, 3)


def test_refusals():
    a = np.eye(2) * np.ones((9, 1, 1))
    with pytest.raises(ValueError, match="single matrix"):
        fastns.newton_schulz(a, callback=print)
    with pytest.raises(ValueError, match="broadcast"):
        fastns.newton_schulz(a, a[:4])
    with pytest.raises(ValueError, match="one matrix"):
        fastns.plot.convergence(fastns.newton_schulz(a), "newton_schulz")
    a[7, 0, 1] = np.inf
    for call in (fastns.splitting, lambda a: fastns.expand(a, np.eye(2), 2)):
        with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 7"):
            call(a)


def test_a_long_run_has_its_whole_history():
    a = np.ones((100, 1, 1))
    a[70] = 1e-3
    run = composite(a, rates=[1], order=1, s_inv=[[1.0]], rtol=1e-6, maxiter=10**6)
    steps = np.arange(run.iterations[70] + 1)
    assert steps[-1] == int(np.log(1e-6) / np.log(0.999))
    np.testing.assert_allclose(run.history[70], 0.999 ** (steps + 1), 1e-6)
    assert np.isnan(run.history[:70, 1:]).all()


@pytest.mark.parametrize("stop", [{"steps": 4}, {"maxiter": 4}])
def test_a_history_ends_in_nan_where_each_item_is_a_slab(monkeypatch, stop):
    a = np.stack([2 * np.eye(200)] * 3)
    a[1, 0, 0] = np.nan
    # So that memory which is never written shows.
    monkeypatch.setattr(np, "empty", lambda shape, dtype=float: np.ones(shape, dtype))
    run = fastns.newton_schulz(a, **stop)
    assert run.iterations.tolist() == [4, 0, 4]
    assert np.isnan(run.history[1]).all()
    assert np.isfinite(run.history[::2]).all()


def test_scratch_does_not_grow_with_the_stack():
    a, b = harmonic_systems(60_000)
    fastns.richardson(a[:6000], b[:6000], order=3)
    tracemalloc.start()
    run = fastns.richardson(a, b, order=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert not run.status.any()
    assert peak - sum(field.nbytes for field in run) < run.history.nbytes + 3e6


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [3, 8, 19])
def test_a_free_run_stops_once_it_has_working_precision(rng, name, dtype, n):
    a, b = varied(rng, n, dtype)
    run, last = METHODS[name](a, b, order=3), 0
    for k in range(run.iterations.max()):
        x = METHODS[name](a, b, order=3, steps=k).x
        is_solve = x.shape == b.shape
        for i in np.flatnonzero(run.iterations > k):
            ratio = (
                solve_ratio(a[i], b[i], x[i]) if is_solve else inverse_ratio(a[i], x[i])
            )
            last += ratio < 1 / (1 if is_solve else n)
    assert last <= 1
    alone = [
        METHODS[name](*item, order=3).iterations for item in zip(a, b, strict=True)
    ]
    assert abs(alone - run.iterations).max() <= 1


def test_a_graded_matrix_keeps_its_small_digits():
    a = np.diag([1, 1e-10]) + np.zeros((9, 1, 1))
    np.testing.assert_allclose(fastns.richardson(a, [1, 1]).x, [[1, 1e10]] * 9, 1e-15)
    np.testing.assert_allclose(fastns.newton_schulz(a).x, np.linalg.inv(a), 1e-15)


@pytest.mark.sweep
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", range(1, 18))
def test_the_kernel_of_each_order(rng, n, dtype):
    a, x = normal(rng, (2, 19, n, n), dtype) / n
    y = np.eye(n) - x @ a
    expected = sum(np.linalg.matrix_power(y, j) for j in range(19)) @ x
    assert abs(fastns.expand(a, x, 19) - expected).max() < 1e-12 * abs(expected).max()
    a, b = conditioned(rng, n, 10, "pos", dtype, (19,)), normal(rng, (19, n, 3), dtype)
    assert solve_ratio(a, b, fastns.richardson(a, b, q=3).x) < 30


@pytest.mark.parametrize("items", [3, 40])
@pytest.mark.parametrize(("dtype", "order"), [("f", 100), ("d", 1000), ("D", 1000)])
def test_an_expansion_that_overflows_raises(items, dtype, order):
    x = np.eye(2, dtype=dtype)
    a = np.stack([x] * items)
    assert not fastns.expand(a, 0 * x, order).any()
    a[2] *= 10
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 2 "):
        fastns.expand(a, x, order)
