"""Weights, gaps and deficient designs in `least_squares`."""

import dask.array as da
import numba
import numpy as np
import pytest
from astropy.utils.masked import Masked

import fastns
from benchmarks.fixtures import conditioned, normal
from fastns import Status
from fastns._core.jit.threads import one_thread

from ..support import DTYPES, EPS, METHODS, exact_fit, relative_error


def with_gaps(rng, array, share=0.1):
    return np.where(rng.random(array.shape) < share, np.nan, array)


def complete_rows(a, b, weights=None):
    weights = np.ones(len(b)) if weights is None else weights
    kept = ~(np.isnan(a).any(axis=1) | np.isnan(b) | np.isnan(weights))
    return a[kept], b[kept], weights[kept]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("items", [2, 19])
def test_weights_and_gaps_against_exact_arithmetic(rng, items, dtype, method):
    a = with_gaps(rng, normal(rng, (items, 21, 3), dtype), 0.03)
    b = with_gaps(rng, normal(rng, (items, 21, 2), dtype))
    weights = with_gaps(rng, rng.integers(0, 5, (items, 21)) / 3, 0.05)
    x = fastns.least_squares(a, b, weights=weights, nan_policy="omit", method=method)
    assert x.dtype == dtype
    for item, target in ((0, 0), (0, 1), (-1, 1)):
        expected = exact_fit(*complete_rows(a[item], b[item, :, target], weights[item]))
        assert relative_error(x[item, :, target], expected) < 4 * np.finfo(dtype).eps


@pytest.mark.parametrize("scale", [1e-320, 1e-200, 1, 1e200, 1e307])
def test_weights_of_any_size(rng, scale):
    a, b = normal(rng, (9, 12, 2)) * [1e-100, 1e100], normal(rng, (9, 12, 1))
    weights = rng.integers(0, 9, 12) * scale
    a[:, 0], weights[0] = 1e300, 0
    x = fastns.least_squares(a, b, weights=weights)
    np.testing.assert_allclose(x[3], exact_fit(a[3], b[3], weights), rtol=4 * EPS)


def test_weights_broadcast_like_a_stack(rng):
    a, b, weights = normal(rng, (15, 3)), normal(rng, (40, 15, 1)), rng.random((40, 15))
    for target, given in ((b[0, :, 0], weights), (b, weights), (b, weights[0])):
        roots = np.sqrt(given)[..., None]
        expected = np.linalg.pinv(a * roots) @ (target.reshape(-1, 15, 1) * roots)
        x = fastns.least_squares(a, target, weights=given)
        np.testing.assert_allclose(x.reshape(40, 3, 1), expected, atol=1e-13)


@pytest.mark.parametrize(
    ("m", "n", "k"), [(9000, 3, 40), (50_001, 2, 35), (3001, 70, 2), (50, 4, 1100)]
)
@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("condition", [10, 1e7])
def test_long_designs_and_many_targets(rng, m, n, k, dtype, condition):
    a = normal(rng, (m, n), dtype) @ conditioned(rng, n, condition, "gen", dtype)
    b, weights = normal(rng, (m, k), dtype), rng.random(m)
    roots = np.sqrt(weights)[:, None]
    expected = np.linalg.lstsq(a * roots, b * roots)[0]
    tolerance = 1e3 * condition * EPS
    x = fastns.least_squares(a, b, weights=weights)
    assert relative_error(x, expected) < tolerance
    b[-1, -1] = np.nan
    result = fastns.least_squares_ex(a, b, weights=weights)
    assert result.status == Status.NON_FINITE
    assert np.isnan(result.x).all()
    x = fastns.least_squares(a, b, weights=weights, nan_policy="omit")
    expected[:, -1] = np.linalg.lstsq((a * roots)[:-1], (b * roots)[:-1, -1])[0]
    assert relative_error(x, expected) < tolerance


@pytest.mark.parametrize("k", [3, 50])
def test_a_target_without_rows_spares_the_others(rng, k):
    a, b = normal(rng, (12, 3)), normal(rng, (12, k))
    b[2:, 1] = np.nan
    result = fastns.least_squares_ex(a, b, nan_policy="omit")
    assert result.status == Status.SINGULAR
    np.testing.assert_allclose(result.x, np.linalg.pinv(a) @ b, atol=1e-13)
    with pytest.raises(fastns.LinAlgError, match="SINGULAR"):
        fastns.least_squares(a, b, nan_policy="omit")


def test_infinity_is_no_gap_and_a_zero_weight_hides_nothing():
    a, weights = np.ones((3, 1)), [1, 1, 0]
    for b, policy in (([1, 2, np.inf], "omit"), ([1, 2, np.nan], "propagate")):
        result = fastns.least_squares_ex(a, b, weights=weights, nan_policy=policy)
        assert result.status == Status.NON_FINITE
    assert fastns.least_squares_ex(a, a, weights=[0, 0, 0]).status == Status.SINGULAR


@pytest.mark.parametrize("kind", [np.ma.array, Masked])
def test_masked_entries_are_gaps(kind):
    a, b = np.ones((3, 1)), kind([1, 3, -9999], mask=[False, False, True])
    assert fastns.least_squares(a, b, nan_policy="omit") == 2
    assert fastns.regress(a, b, nan_policy="omit").observations == 2
    assert fastns.rolling_least_squares(a, b, None, nan_policy="omit")[-1] == 2
    with pytest.raises(TypeError, match="omit"):
        fastns.least_squares(a, b)


def test_dask(rng):
    a, b, weights = normal(rng, (9, 8, 2)), normal(rng, (9, 8, 1)), rng.random((9, 8))
    masked = np.ma.masked_greater(b, 1.5)
    lazy = fastns.least_squares(
        da.from_array(a, (4, 3, 2)),
        da.from_array(masked, 5),
        weights=da.from_array(weights, 2),
        nan_policy="omit",
    )
    expected = fastns.least_squares(a, b, weights=weights * (b[..., 0] <= 1.5))
    np.testing.assert_allclose(lazy.compute(), expected)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("m", "n", "rank"), [(3, 7, 3), (20, 5, 3), (9, 4, 4), (4, 4, 0)]
)
def test_the_shortest_solution(rng, m, n, rank, dtype):
    left, right = (
        np.round(4 * normal(rng, (9, *s), dtype)) for s in ((m, rank), (rank, n))
    )
    a, b, weights = left @ right, normal(rng, (9, m, 2), dtype), 1 + rng.random(m)
    roots = np.sqrt(weights)[:, None]
    expected = np.linalg.pinv(a * roots, 1e-12) @ (b * roots)
    x = fastns.least_squares(a, b, weights=weights, min_norm=True)
    np.testing.assert_allclose(x, expected, atol=100 * np.finfo(dtype).eps)


def test_the_cutoff_of_the_shortest_solution(rng):
    a, b = normal(rng, (30, 3)) * [1, 1e-2, 1e-18], normal(rng, 30)
    for rcond in (1e-1, 1e-5):
        x = fastns.least_squares(a, b, min_norm=True, rcond=rcond)
        np.testing.assert_allclose(x, np.linalg.lstsq(a, b, rcond)[0], atol=1e-12)
    # By default a column in small units is no loss of rank.
    x = fastns.least_squares(a, b, min_norm=True)
    np.testing.assert_allclose(x, exact_fit(a, b), rtol=4 * EPS)
    assert fastns.least_squares(a[:0], b[:0], min_norm=True).tolist() == [0, 0, 0]
    result = fastns.least_squares_ex(a[:2], [1, np.nan], min_norm=True)
    assert result.status == Status.NON_FINITE


@pytest.mark.parametrize(
    ("a", "b", "weight"), [(1, 1e-200, 1e-300), (1e200, 1e200, 1e300), (1e-300, 0, 1)]
)
def test_the_shortest_solution_at_any_scale(a, b, weight):
    x = fastns.least_squares([[a, a]], [b], weights=[weight], min_norm=True)
    np.testing.assert_allclose(x, [b / a / 2] * 2, 1e-15)
    assert fastns.least_squares([[a, a]], np.ones((1, 0)), min_norm=True).shape == (
        2,
        0,
    )


def test_the_keywords_inside_njit(rng):
    @numba.njit
    def fit(a, b, weights):
        return fastns.least_squares(
            a, b, weights=weights, nan_policy="omit", min_norm=True
        )

    a, b, weights = np.ones((3, 2)), np.array([1, 4, np.nan]), np.array([2, 1, 1])
    np.testing.assert_allclose(fit(a, b, weights), [1, 1])
    for wrong, message in ((-weights, "negative"), (weights[:2], "each row")):
        with pytest.raises(ValueError, match=message):
            fit(a, b, wrong)


@pytest.mark.parametrize(
    "call",
    [
        fastns.least_squares,
        fastns.regress,
        lambda x, y, **options: fastns.rolling_least_squares(x, y, 3, **options),
        lambda x, y, **options: fastns.rolling_regress(x, y, 3, **options),
    ],
)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [1, np.nan, -1, 1]}, "negative"),
        ({"weights": np.ones(3)}, "one entry for each row"),
        ({"weights": np.ones((4, 1))}, "one entry for each row"),
        ({"weights": 2}, "one entry for each row"),
        ({"weights": np.ones(4, complex)}, "real"),
        ({"nan_policy": "drop"}, "nan_policy"),
    ],
)
def test_bad_options(call, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(np.ones((4, 1)), np.ones(4), **options)


def test_a_qr_factor_in_several_pieces(rng):
    a = normal(rng, (300_001, 8)) @ conditioned(rng, 8, 1e8, "gen")
    b = normal(rng, len(a))
    assert relative_error(fastns.least_squares(a, b), np.linalg.lstsq(a, b)[0]) < 1e-5


def test_threads_do_not_move_a_digit_of_a_long_fit(rng):
    a, b = normal(rng, (100_000, 4)) + 100, with_gaps(rng, normal(rng, 100_000))
    fit = fastns.regress(a, b, nan_policy="omit")
    with one_thread():
        alone = fastns.regress(a, b, nan_policy="omit")
    assert fit.observations == np.isfinite(b).sum()
    assert np.array_equal(fit.coefficients, alone.coefficients)
    assert np.array_equal(fit.standard_errors, alone.standard_errors)
