"""What every operation gets from the boundary: out, stacks in ``@njit``, and Dask."""

import functools
import gc
import weakref

import dask
import dask.array as da
import numba
import numpy as np
import pytest

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status

from ..api.test_embedded import assert_same

FUNCTIONS = ("polar_factor", "sqrtm", "invsqrtm", "pinv")


@pytest.mark.parametrize("name", [*FUNCTIONS, "least_squares"])
@pytest.mark.parametrize("stack", [(), (20,), (3, 7)])
def test_out_may_be_strided_or_an_input(rng, name, stack):
    a = conditioned(rng, 4, 10, stack=stack)
    given = (a, a @ a) if name == "least_squares" else (a,)
    expected = getattr(fastns, name)(*given)
    for out in (np.empty_like(a), np.empty((*stack, 4, 8))[..., ::2]):
        assert getattr(fastns, name)(*given, out=out) is out
        assert np.array_equal(out, expected)
    with pytest.raises(ValueError, match="shape"):
        getattr(fastns, name)(*given, out=a[..., 1:])
    assert getattr(fastns, f"{name}_ex")(*given, out=a).x is a
    assert np.array_equal(a, expected)


def every_family(a, b, weights):
    start = fastns.splitting(a)
    return (
        fastns.polar_factor(a[:, 1:]),
        fastns.sqrtm_ex(a),
        fastns.invsqrtm(a),
        fastns.pinv(a[:, 1:]),
        fastns.least_squares_ex(a[:, :, :2], b, weights=weights),
        fastns.expand(a, start, 5),
        fastns.newton_schulz(a, start, order=1 + len(a) % 3, steps=4),
        fastns.double_newton_schulz(a),
        fastns.composite_newton_schulz(a, rates=(2, 3)),
        fastns.richardson(a, b[0, :, 0]),
    )


@pytest.mark.slow
def test_stacks_inside_njit_give_pythons_answers(rng):
    compiled = numba.njit(every_family)
    for items in (0, 1, 20):
        a, b = conditioned(rng, 4, 100, stack=(items,)), normal(rng, (1, 4, 2))
        given = a, b, rng.random((items, 4))
        assert_same(compiled(*given), every_family(*given))
    a[7] = -a[7]
    with pytest.raises(fastns.LinAlgError, match="NOT_POSITIVE_DEFINITE"):
        compiled(*given)
    with pytest.raises(ValueError, match="negative"):
        compiled(-a[7:8], b, -given[2][:1])


@pytest.mark.slow
def test_out_and_a_long_history_inside_njit(rng):
    @numba.njit
    def run(a, slow):
        fastns.pinv(a, out=a), fastns.least_squares(a, a[::-1], out=a)
        return a, fastns.composite_newton_schulz(slow, rates=[1], order=1, rtol=1e-3)

    a, slow = normal(rng, (20, 3, 3)), conditioned(rng, 2, 50, stack=(9,))
    answers = run(a.copy(), slow)
    assert_same(answers, run.py_func(a, slow))
    assert answers[1].history.shape[1] > 100


def test_dask_arrays_give_numpys_answers_lazily(rng):
    a, b = conditioned(rng, 4, 100, stack=(20,)), normal(rng, (1, 4, 2))
    weights = rng.random((20, 4))
    lazy = every_family(da.from_array(a, (8, 2, 4)), b, da.from_array(weights, 5))
    for found, expected in zip(lazy, every_family(a, b, weights), strict=True):
        x = getattr(found, "x", found)
        assert isinstance(x, da.Array)
        np.testing.assert_allclose(x, getattr(expected, "x", expected), atol=1e-11)
    run = fastns.Run(*dask.compute(*lazy[-1]))
    assert run.history.shape == lazy[-1].history.shape == (20, 101)
    assert np.array_equal(
        np.isnan(run.history), np.arange(101) > run.iterations[:, None]
    )
    assert np.array_equal(run.history[np.arange(20), run.iterations], run.residual)
    assert (run.status == Status.CONVERGED).all()
    assert (run.products > run.iterations).all()
    a[13, 0, 0] = np.inf
    with pytest.raises(fastns.LinAlgError, match="NON_FINITE at index 13 "):
        fastns.splitting(da.from_array(a, (8, 4, 4))).compute()


def test_a_callback_is_not_kept_alive():
    def callback(k, x, residual):
        pass

    fastns.newton_schulz(np.eye(2), callback=callback)
    alive = weakref.ref(callback)
    del callback
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("shape", [(2, 2), (1, 2, 2), (3, 2, 2), (3, 0, 0)])
@pytest.mark.parametrize("stop", [{}, {"maxiter": 9000}, {"steps": 5}, {"order": 1}])
def test_a_lazy_history_is_nan_after_the_last_step(monkeypatch, shape, stop):
    a = da.from_array(2 * np.broadcast_to(np.eye(shape[-1]), shape))
    lazy = fastns.newton_schulz(a, **stop)
    # So that memory which is never written shows.
    monkeypatch.setattr(np, "empty", lambda shape, dtype=float: np.ones(shape, dtype))
    history, steps = dask.compute(lazy.history, lazy.iterations)
    assert history.shape == lazy.history.shape
    assert np.array_equal(
        np.isnan(history), np.arange(history.shape[-1]) > np.expand_dims(steps, -1)
    )


def test_keywords_are_read_once_and_at_the_call():
    a = np.array([[4.0, 1], [1, 3]])
    composite = functools.partial(fastns.composite_newton_schulz, order=4, steps=1)
    expected = composite(a, rates=(1, 2), scheme=(1, 2)).x
    assert np.array_equal(composite(a, rates=iter([1, 2]), scheme=[1, 2]).x, expected)
    rates, scheme = [1, 2], [1, 2]
    lazy = composite(da.from_array(a), rates=rates, scheme=scheme)
    rates[0] = scheme[0] = 3
    assert np.array_equal(lazy.x.compute(), expected)


def test_empty_matrices_in_bundles_and_in_chunks():
    for _ in range(3):
        fastns.least_squares_ex(np.full((5, 1), np.nan), np.ones((5, 700)))
        result = fastns.least_squares_ex(np.ones((5, 0)), np.ones((5, 700)))
        assert (result.x.shape, *result[1:4]) == ((0, 700), Status.CONVERGED, 0, 0.0)
    a, b = da.zeros((10, 0, 4), chunks=(5, 0, 2)), da.ones((4, 2, 0), chunks=(2, 1, -1))
    assert fastns.pinv(a).compute().shape == (10, 4, 0)
    assert fastns.solve(np.eye(2), b).compute().shape == b.shape


def test_njit_refuses_the_guesses_and_outputs_that_python_does():
    solve = numba.njit(lambda a, b, x0, out: fastns.solve(a, b, x0=x0, out=out))
    a, b, room = np.eye(2)[None], np.ones((3, 2, 1)), np.zeros((3, 4, 1))
    assert np.array_equal(solve(a, b, b[:1], room[:, ::-2]), b)
    for call in (solve, solve.py_func):
        for x0 in (b, b[:0]):
            with pytest.raises(ValueError, match="x0 must"):
                call(a, b[:1], x0, room[:1, ::-2])
        for strides in ((0, 8, 8), (8, 8, 8), (16, 0, 8)):
            with pytest.raises(ValueError, match="share memory"):
                call(a, b, b, np.lib.stride_tricks.as_strided(room, b.shape, strides))
