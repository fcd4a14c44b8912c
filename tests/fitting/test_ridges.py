"""A ridge for each column, against exact arithmetic."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastns
from benchmarks.fixtures import normal
from fastns import Status

from ..support import DTYPES, exact_fit


def exact(a, b, ridges):
    """The ridges are squares of powers of two, so that their roots are exact."""
    wide = np.promote_types(a.dtype, float)
    stacked = np.concatenate([a, np.diag(ridges**0.5)]).astype(wide)
    return exact_fit(stacked, np.concatenate([b, np.zeros((len(ridges), b.shape[1]))]))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("items", "m"), [(1, 9), (20, 9), (20, 3), (2, 400)])
@pytest.mark.parametrize("scale", [1.0, 2.0**-300])
def test_each_item_has_its_own_ridges(rng, items, m, scale, dtype):
    scale = scale if np.finfo(dtype).bits == 64 else 1.0
    a, b = normal(rng, (items, m, 4), dtype) * scale, normal(rng, (items, m, 2), dtype)
    ridges = 4.0 ** rng.integers(-5, 5, (items, 4)) * scale**2
    ridges[:, 0] = 0  # an intercept, say
    for given in (ridges, ridges[0]):
        x = fastns.least_squares(a, b, ridge=given)
        assert x.dtype == dtype
        for i in {0, items - 1}:
            expected = exact(a[i], b[i], np.broadcast_to(given, ridges.shape)[i])
            assert_allclose(
                x[i], expected, 0, 8 * np.finfo(dtype).eps * abs(expected).max()
            )


def test_a_path_of_ridges_many_targets_and_gaps(rng):
    a, b = normal(rng, (30, 3)), normal(rng, (30, 700))
    path = np.array([0, 0.25, 4])[:, None]
    expected = [fastns.least_squares(a, b, ridge=ridge) for ridge in path[:, 0]]
    assert_allclose(fastns.least_squares(a, b, ridge=path), expected, 1e-11)
    ridges = np.array([0, 4.0, 16])
    expected = exact(a, b[:, -3:], ridges)
    assert_allclose(fastns.least_squares(a, b, ridge=ridges)[:, -3:], expected, 1e-12)
    b[0] = np.nan
    x = fastns.least_squares(a, b[:, -40:], ridge=ridges, nan_policy="omit")
    assert_allclose(x[:, -3:], exact(a[1:], b[1:, -3:], ridges), 1e-12)


def test_dependent_columns_without_a_ridge_of_their_own(rng):
    a, b = normal(rng, (9, 3)), normal(rng, (9, 1))
    a[:, 1] = a[:, 0]
    for rows in (9, 1):
        result = fastns.least_squares_ex(a[:rows], b[:rows], ridge=[0, 0, 4])
        assert result.status == Status.SINGULAR
    x = fastns.least_squares(a, b, ridge=[0, 0, 4], min_norm=True)
    merged = exact(a[:, 1:], b, np.array([0, 4.0]))
    assert_allclose(x, [merged[0] / 2, merged[0] / 2, merged[1]], 1e-12)


@pytest.mark.parametrize("ridge", [[1, -1], [1, np.nan], [np.inf, 1], [1, 2, 3]])
def test_bad_ridges(ridge):
    with pytest.raises(ValueError, match="ridge must"):
        fastns.least_squares(np.eye(2), [1, 1], ridge=ridge)


@pytest.mark.slow
def test_inside_njit_and_with_dask(rng):
    da = pytest.importorskip("dask.array")
    a, b, ridges = normal(rng, (5, 9, 3)), normal(rng, (9, 1)), rng.random((5, 3))
    expected = fastns.least_squares(a, b, ridge=ridges)
    compiled = numba.njit(lambda a, b, d: fastns.least_squares(a, b, ridge=d))
    assert_allclose(compiled(a, b, ridges), expected, 1e-13)
    lazy = fastns.least_squares(a, b, ridge=da.from_array(ridges, 2))
    assert_allclose(lazy.compute(), expected, 1e-13)
