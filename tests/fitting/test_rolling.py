import tracemalloc

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import fastns
from benchmarks.fixtures import normal
from fastns import Status

from ..support import DTYPES, exact_fit, relative_error


def exact_row(x, y, t, window, forgetting=1.0, ridge=0):
    rows = slice(t - window + 1, t + 1)
    return exact_fit(x[rows], y[rows], forgetting ** np.arange(window)[::-1], ridge)


@pytest.mark.parametrize(("forgetting", "ridge"), [(1.0, 0), (0.9, 0), (0.99, 0.25)])
@pytest.mark.parametrize(
    ("n", "window"),
    [
        (1, 1),
        (2, 5),
        (6, 63),
        (3, 64),
        (3, 65),
        (6, 100),
        (4, 300),
        (18, 70),
        (2, 1500),
    ],
)
@pytest.mark.parametrize("dtype", [float, complex])
def test_every_row_is_a_separate_fit(rng, n, window, forgetting, ridge, dtype):
    x, y = normal(rng, (1500, n), dtype), normal(rng, 1500, dtype)
    result = fastns.rolling_least_squares_ex(
        x, y, window, forgetting=forgetting, ridge=ridge
    )
    assert np.isnan(result.x[: window - 1]).all()
    assert np.array_equal(result.status != 0, np.arange(1500) < window - 1)
    roots = np.sqrt(forgetting ** np.arange(window)[::-1])
    windows = (
        sliding_window_view(np.column_stack([x, y]), window, axis=0).swapaxes(1, 2)
        * roots[:, None]
    )
    penalty = np.broadcast_to(
        np.sqrt(ridge) * np.eye(n, n + 1), (len(windows), n, n + 1)
    )
    windows = np.concatenate([windows, penalty], axis=1)
    expected = (np.linalg.pinv(windows[..., :n]) @ windows[..., n:])[..., 0]
    np.testing.assert_allclose(result.x[window - 1 :], expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("dtype", DTYPES)
def test_dtypes_and_layouts(rng, dtype):
    x, y = normal(rng, (80, 3), dtype), normal(rng, 80, dtype)
    fits = fastns.rolling_least_squares(x, y, 9)
    assert fits.dtype == dtype
    assert relative_error(fits[50], exact_row(x, y, 50, 9)) < 4 * np.finfo(dtype).eps
    other = fastns.rolling_least_squares(np.asfortranarray(x), np.repeat(y, 2)[::2], 9)
    np.testing.assert_array_equal(other, fits)


def test_row_ten_million_is_as_good_as_row_ten_in_bounded_memory(rng):
    x, y = rng.random((10_000_000, 2)), rng.random(10_000_000)
    fastns.rolling_least_squares(x[:99_999], y[:99_999], 10)
    tracemalloc.start()
    fits = fastns.rolling_least_squares(x, y, 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < fits.nbytes + 2**22
    assert not np.isnan(fits[9:]).any()
    for t in (9, 10, 5_000_003, 9_999_999):
        assert relative_error(fits[t], exact_row(x, y, t, 10)) < 1e-15


@pytest.mark.parametrize("value", [1e12, 1e200, np.nan, np.inf])
@pytest.mark.parametrize("in_y", [False, True])
def test_a_bad_value_reaches_only_its_windows(rng, value, in_y):
    x, y = normal(rng, (600, 3)), normal(rng, 600)
    clean = fastns.rolling_least_squares(x, y, 70)
    (y if in_y else x[:, 1])[200] = value
    result = fastns.rolling_least_squares_ex(x, y, 70)
    outside = np.r_[69:200, 270:600]
    np.testing.assert_allclose(result.x[outside], clean[outside], rtol=1e-13)
    if np.isfinite(value):
        np.testing.assert_allclose(result.x[230], exact_row(x, y, 230, 70), rtol=1e-11)
    elif not np.isfinite(value):
        assert np.all(result.status[200:270] == Status.NON_FINITE)
        assert np.isnan(result.x[200:270]).all()


@pytest.mark.parametrize(
    ("level", "step"), [(1e4, 0.01), (1.7e9, 1), (1.7e18, 1e9), (1e-200, 1e-203)]
)
def test_an_intercept_beside_a_large_level(rng, level, step):
    trend = level + step * np.cumsum(rng.uniform(0.5, 1.5, 300))
    x, y = np.column_stack([np.ones(300), trend, normal(rng, 300)]), normal(rng, 300)
    fits = fastns.rolling_least_squares(x, y, 40)
    for t in (39, 123, 299):
        np.testing.assert_allclose(fits[t], exact_row(x, y, t, 40), rtol=1e-11)


def test_singular_windows_are_flagged(rng):
    t = 1.7e9 + np.arange(200.0)
    y = normal(rng, 200)
    for columns in (
        [t, t + 1, t**0],
        [t**0, t**0],
        [y, 3 * y, t],
        [8e15 + t // 20, t**0],
    ):
        result = fastns.rolling_least_squares_ex(np.column_stack(columns), y, 30)
        assert np.all(result.status == Status.SINGULAR)
        assert np.isnan(result.x).all()
    dummy = np.column_stack([t**0, np.arange(200) == 100])
    assert np.array_equal(
        np.flatnonzero(fastns.rolling_least_squares_ex(dummy, y, 30).status == 0),
        np.arange(100, 130),
    )


def test_products_that_underflow_are_fitted_from_their_rows():
    x, y = np.ones((40, 1)), np.ones(40)
    x[-5:], y[-5:], y[9], y[20:25] = 1e-100, 1e-250, 1e-250, 0
    result = fastns.rolling_least_squares_ex(x, y, 3)
    assert np.flatnonzero(result.status).tolist() == [0, 1]
    np.testing.assert_allclose(result.x[37:, 0], 1e-150, rtol=1e-15)
    np.testing.assert_allclose(result.x[[10, 23], 0], [2 / 3, 0])


def test_edges_and_bad_arguments():
    x, y = np.ones((5, 2)), np.ones(5)
    assert np.isnan(fastns.rolling_least_squares(x, y, 10**12)).all()
    assert fastns.rolling_least_squares(x[:0], y[:0], 3).shape == (0, 2)
    for arguments in (
        {"window": 0},
        {"window": 1},
        {"window": 2.5},
        {"forgetting": 0},
        {"forgetting": 1.1},
        {"ridge": -1},
        {"y": y[1:]},
        {"x": x[None]},
    ):
        with pytest.raises(ValueError, match="must"):
            fastns.rolling_least_squares(**{"x": x, "y": y, "window": 3, **arguments})


@pytest.mark.parametrize("forgetting", [1.0, 0.97])
@pytest.mark.parametrize(("level", "step"), [(1.7e9, 1e-3), (1.7e18, 1e5), (1e14, 1)])
def test_a_window_that_least_squares_can_fit_is_fitted(rng, level, step, forgetting):
    t = level + step * np.arange(130)
    x, y = np.column_stack([t**0, t]), t - t[0]
    fits = fastns.rolling_least_squares(x, y, 100, forgetting=forgetting)
    np.testing.assert_allclose(fits[99:], np.tile([-t[0], 1], (31, 1)), rtol=1e-9)
    noisy = y + step * normal(rng, 130)
    fits = fastns.rolling_least_squares(x, noisy, 100, forgetting=forgetting)
    np.testing.assert_allclose(
        fits[120], exact_row(x, noisy, 120, 100, forgetting), rtol=1e-6
    )


@pytest.mark.parametrize("step", [1e9, 1e12, 1e15])
def test_a_small_coefficient_is_right_too(rng, step):
    t = 1.7e18 + step * np.arange(60)
    x = np.column_stack([t**0, t, 512 * rng.integers(-9, 9, 60)])
    fits = fastns.rolling_least_squares(x, x @ [1024, 1, 3], 40)
    np.testing.assert_allclose(fits[39:], np.tile([1024, 1, 3], (21, 1)), rtol=1e-9)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("policy", ["omit", "propagate"])
@pytest.mark.parametrize(
    ("window", "least"),
    [(7, 4), (64, 0), (150, 120), (150, None), (None, None), (999, 9)],
)
def test_early_windows_gaps_and_several_targets(rng, window, least, policy, dtype):
    x, y, weights = (
        normal(rng, (400, 3), dtype),
        normal(rng, (400, 2), dtype),
        rng.random(400),
    )
    x[300, 1], y[[5, 170], 0], weights[333] = np.nan, np.nan, np.nan
    result = fastns.rolling_least_squares_ex(
        x,
        y,
        window,
        weights=weights,
        nan_policy=policy,
        min_periods=least,
        forgetting=0.99,
    )
    needed = max(3, (window or 3) if least is None else least)
    for t, target in np.ndindex(400, 2):
        rows = np.arange(max(0, t + 1 - (window or 400)), t + 1)
        whole = rows[~np.isnan(x[rows].sum(axis=1) + y[rows, target] + weights[rows])]
        status, expected = Status.CONVERGED, np.full(3, np.nan)
        if len(whole if policy == "omit" else rows) < needed:
            status = Status.SINGULAR
        elif len(whole) < len(rows) and policy != "omit":
            status = Status.NON_FINITE
        else:
            roots = np.sqrt(weights[whole] * 0.99 ** (t - whole))
            expected = np.linalg.lstsq(
                x[whole] * roots[:, None], y[whole, target] * roots
            )[0]
        assert result.status[t, target] == status
        assert np.allclose(result.x[t, :, target], expected, 1e-10, 1e-12, True)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("window", [40, 150, None])
@pytest.mark.parametrize("k", [3, 19])
@pytest.mark.parametrize("level", [0, 1e12])
def test_targets_that_share_a_factor_are_fitted_as_alone(rng, level, k, window, dtype):
    t = level + np.arange(220)
    x = np.column_stack([t**0, t, normal(rng, 220, dtype)])
    y = normal(rng, (220, k), dtype) * np.geomspace(1e-30, 1e30, k)
    y[:, 1], y[170] = 0, np.nan
    options = {"nan_policy": "omit", "min_periods": 9}
    fits = fastns.rolling_least_squares_ex(x, y, window, **options)
    tables = fastns.rolling_regress(x, y, window, **options)
    assert not fits.status[8:].any()
    for j in range(k):
        alone = fastns.rolling_regress(x, y[:, j], window, **options)
        np.testing.assert_allclose(fits.x[..., j], alone.coefficients, rtol=1e-9)
        for name, expected in vars(alone).items():
            ours = getattr(tables, name)[..., j]
            np.testing.assert_allclose(ours, expected, rtol=1e-9)
    if dtype is float:
        exact = exact_row(x, y[:, -1], 160, window or 161)
        np.testing.assert_allclose(fits.x[160, :, -1], exact, rtol=1e-6)


def test_min_periods_is_checked():
    for least in (-1, 4):
        with pytest.raises(ValueError, match="min_periods must"):
            fastns.rolling_least_squares(
                np.ones((9, 1)), np.ones(9), 3, min_periods=least
            )


@pytest.mark.parametrize("trouble", ["spike", "time stamps", "dependence"])
def test_an_expanding_window_takes_linear_time(rng, trouble):
    """Fitted from its rows, each of these would take an hour."""
    length = 400_000
    x, y = normal(rng, (length, 3)), normal(rng, length)
    if trouble == "spike":
        x[50] *= 1e12
    elif trouble == "time stamps":
        x[:, 0], x[:, 1] = 1, 1.7e18 + 1024 * np.arange(length)
    else:
        x[:, 2] = x[:, 0] / 3
    result = fastns.rolling_least_squares_ex(x, y, None)
    if trouble == "dependence":
        assert np.all(result.status == Status.SINGULAR)
    else:
        assert not result.status[500:].any()
        np.testing.assert_allclose(result.x[600], exact_fit(x[:601], y[:601]), 1e-10)
        np.testing.assert_allclose(result.x[-1], fastns.least_squares(x, y), 1e-4)


@pytest.mark.parametrize("window", [None, 1100, 1456, 1460])
@pytest.mark.parametrize("size", [1, 1e70, 1e100])
def test_a_forgotten_column_is_fitted_or_singular(window, size):
    t = np.arange(3000)
    x, y = np.column_stack([t**0, size * (t < 3)]), np.zeros(3000)
    y[:3] = 1, 5, 2
    result = fastns.rolling_least_squares_ex(
        x, y, window, forgetting=0.6, min_periods=9
    )
    fitted = (result.status == 0) & (t < (window or 3000))
    assert fitted[8:1100].all()
    np.testing.assert_allclose(result.x[fitted, 1] * size, 5.36 / 1.96, 1e-10)


@pytest.mark.parametrize("trouble", ["column", "target", "zero fit"])
def test_forgetting_and_fits_of_zero_take_linear_time(rng, trouble):
    """Fitted from its rows, each of these would take many minutes."""
    t = np.arange(400_000)
    x, y = np.column_stack([t**0, normal(rng, len(t))]), normal(rng, len(t))
    if trouble == "zero fit":
        fits = fastns.rolling_least_squares(x[:, :1], (-1.0) ** t, 200_000)
        assert not fits[199_999:].any()
        return
    (x[:, 1] if trouble == "column" else y)[10:] = 0
    fits = fastns.rolling_least_squares(x, y, None, forgetting=0.998)
    if trouble == "column":
        weights = 0.998 ** np.arange(10)[::-1]
        rest = y[:10] - fits[300_000, 0]
        assert fits[300_000, 1] == pytest.approx(
            exact_fit(x[:10, 1:], rest, weights)[0], rel=1e-10
        )
    else:
        assert np.all(abs(fits[300_000:]) < 1e-250)


@pytest.mark.parametrize("integer", [np.int8, np.uint8, np.int16, np.int32, np.uint64])
def test_a_window_may_be_any_integer_of_numpys(integer):
    y = np.arange(40_000.0)
    x = np.ones((len(y), 1))
    means = fastns.rolling_least_squares(x, y, integer(101), min_periods=integer(101))
    assert np.isnan(means[:100]).all()
    np.testing.assert_allclose(means[100:, 0], y[50:-50])


def test_targets_that_share_the_updated_factor_are_each_their_own_fit(rng):
    """Some targets need that factor, for an exact fit or an ill-conditioned one."""
    x = rng.standard_normal((700, 3))
    x[:, 1] = x[:, 0] + 1e-11 * x[:, 1]
    y = np.column_stack([rng.standard_normal(700), 0 * x[:, 0], x[:, 2], x[:, 0] + 1])
    together = fastns.rolling_least_squares_ex(x, y, None)
    assert not together.status[100:].any()
    for j in range(4):
        alone = fastns.rolling_least_squares(x, y[:, j], None)
        sizes = np.nan_to_num(abs(alone)).max(axis=1, keepdims=True) + 1e-300
        np.testing.assert_allclose(together.x[..., j] / sizes, alone / sizes, 0, 2e-10)
    x[:, 1] = x[:, 0]
    assert (fastns.rolling_least_squares_ex(x, y, None).status == Status.SINGULAR).all()
