"""Records in which something stops moving, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastns
from benchmarks.fixtures import normal
from fastns import Status

from ..support import eliminate, fractions


def troubled(rng, trouble, length):
    t = np.arange(length)
    x, y = normal(rng, (length, 3)), normal(rng, length)
    x[:, 0] = 1
    if "ill" in trouble:
        x[:, 2] += 1e5
    if "stuck" in trouble:
        x[20:, 1] = x[19, 1]
    if "idle" in trouble:
        x[20:, 1] = 0
    if "zero" in trouble:
        y[20:] = 0
    if "decays" in trouble:
        y *= 0.5**t
    return x, y


def exact_rows(x, y, window, forgetting, ridge, rows):
    z, decay = fractions(np.column_stack([x, y])), Fraction(forgetting)
    sums, penalty = 0, fractions(ridge * np.eye(x.shape[1]))
    for t in range(max(rows) + 1):
        sums = decay * sums + np.outer(z[t], z[t])
        if window and t >= window:
            sums -= decay**window * np.outer(z[t - window], z[t - window])
        if t in rows:
            yield t, eliminate(sums[:-1, :-1] + penalty, sums[:-1, -1])


TROUBLES = ["stuck", "stuck zero", "ill idle", "ill zero", "idle zero", "ill decays"]


@pytest.mark.parametrize("ridge", [0, 2.0**-60, 0.25])
@pytest.mark.parametrize(
    ("window", "forgetting"), [(None, 0.875), (None, 0.5), (150, 0.5)]
)
@pytest.mark.parametrize("trouble", TROUBLES)
def test_a_row_has_its_digits_or_is_nan(rng, trouble, window, forgetting, ridge):
    x, y = troubled(rng, trouble, 640)
    options = {"forgetting": forgetting, "ridge": ridge, "min_periods": 5}
    result = fastns.rolling_least_squares_ex(x, y, window, **options)
    plain = fastns.rolling_least_squares(x, y, window, **options)
    assert np.array_equal(np.isnan(plain).any(axis=1), result.status != 0)
    assert not result.status[4 : 60 if "stuck" in trouble or window else None].any()
    fitted = np.flatnonzero(result.status == Status.CONVERGED)
    rows = {*fitted[::40], *fitted[-12:]}
    for t, exact in exact_rows(x, y, window, forgetting, ridge, rows):
        assert_allclose(plain[t], exact, 1e-10, 3e-16 * abs(exact).max())


def test_a_step_that_is_small_by_luck_settles_no_row():
    for seed in range(12):
        x, y = troubled(np.random.default_rng(seed), "stuck", 640)
        result = fastns.rolling_least_squares_ex(x, y, None, forgetting=0.875)
        last = np.flatnonzero(result.status == Status.CONVERGED)[-3:]
        assert last[0] > 300
        for t, exact in exact_rows(x, y, None, 0.875, 0, set(last)):
            assert_allclose(result.x[t], exact, 1e-10, 3e-16 * abs(exact).max())


@pytest.mark.parametrize("ridge", [0, 1e-20, 1e-3])
@pytest.mark.parametrize("trouble", TROUBLES)
def test_the_cost_is_linear(rng, trouble, ridge):
    """Fitted from its rows, each of these would take many minutes."""
    x, y = troubled(rng, trouble, 150_000)
    result = fastns.rolling_least_squares_ex(x, y, None, forgetting=0.999, ridge=ridge)
    assert not result.iterations[512:].any()
    assert not result.status[3:20_000].any()


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("change", [1e-5, 1e-9, 1e-11])
def test_r_squared_of_a_target_that_barely_varies(change, dtype):
    x = np.c_[np.ones(4), np.arange(4)]
    y = (37.1 + np.array([0, 0, 0, change])) * (1 + 1j if dtype is complex else 1)
    assert_allclose(fastns.regress(x, y).r_squared, 0.6, 1e-10)
    assert_allclose(
        fastns.regress([x] * 20, y, weights=[0.1] * 4).r_squared, 0.6, 1e-10
    )
    for window in (4, None):
        assert_allclose(fastns.rolling_regress(x, y, window).r_squared[3], 0.6, 1e-10)


def test_r_squared_of_a_constant_target_is_nan(rng):
    x, y = np.c_[np.ones(100_000), normal(rng, 100_000)], np.full(100_000, 0.1)
    weights = rng.random(len(y))
    assert np.isnan(fastns.regress(x, y, weights=weights).r_squared)
    for window in (50, None):
        assert np.isnan(fastns.rolling_regress(x, y, window).r_squared).all()
