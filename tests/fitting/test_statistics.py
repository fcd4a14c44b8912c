import dataclasses
import pickle
import re

import numpy as np
import pytest
from statsmodels.regression.linear_model import WLS
from statsmodels.regression.rolling import RollingWLS

import fastns
from benchmarks.fixtures import normal
from fastns import Status

from ..support import data_file, exact_fit, exact_statistics
from .test_real_data import with_gaps


def last_window(x, y, **options):
    fit = fastns.rolling_regress(x, y, None, **options)
    return fastns.Fit(*(field[-1] for field in dataclasses.astuple(fit)))


def in_a_stack(x, y, **options):
    fit = fastns.regress(np.stack([x] * 9), y, **options)
    return fastns.Fit(*(field[4] for field in dataclasses.astuple(fit)))


each_route = pytest.mark.parametrize("call", [fastns.regress, in_a_stack, last_window])


def assert_agrees(fit, index, other, observations):
    for name, expected in (
        ("coefficients", other.params),
        ("standard_errors", other.bse),
        ("residual_variance", other.mse_resid),
        ("r_squared", other.rsquared),
        ("observations", observations),
    ):
        found = np.asarray(getattr(fit, name))[index]
        np.testing.assert_allclose(found, expected, 1e-9, 1e-12, err_msg=name)


def design_with(rng, rows, constant):
    x, groups = normal(rng, (rows, 4)) + 1, np.arange(rows) % 2
    if constant == "column":
        x[:, 2] = -2.5
    elif constant == "dummies":
        x[:, 0], x[:, 1] = groups, 1 - groups
    return x


@each_route
@pytest.mark.parametrize("constant", ["column", "dummies", "none"])
def test_agreement_with_statsmodels(rng, call, constant):
    x, weights = design_with(rng, 60, constant), rng.random(60)
    y, x[7, 3], weights[9] = with_gaps(rng, normal(rng, (60, 3)) + 5), np.nan, 0
    fit = call(x, y, weights=weights, nan_policy="omit")
    assert fit.status.tolist() == [0, 0, 0]
    for target in range(3):
        other = WLS(y[:, target], x, weights, missing="drop").fit()
        assert_agrees(fit, (..., target), other, other.nobs)


@pytest.mark.parametrize("constant", ["column", "none"])
@pytest.mark.parametrize("window", [12, 64, 150])
def test_agreement_with_rolling_statsmodels(rng, window, constant):
    x, weights = design_with(rng, 500, constant), 0.1 + rng.random(500)
    y = with_gaps(rng, normal(rng, 500) + 5)
    fit = fastns.rolling_regress(
        x, y, window, weights=weights, nan_policy="omit", min_periods=6
    )
    other = RollingWLS(y, x, window, weights=weights, min_nobs=6, expanding=True).fit()
    fitted = np.isfinite(other.params[:, 0])
    assert np.array_equal(fit.status == 0, fitted)
    assert_agrees(fit, ..., other, np.where(fitted, other.nobs, fit.observations))


@each_route
@pytest.mark.parametrize(
    ("name", "digits"), [("Norris", 12), ("NoInt1", 12), ("Longley", 12), ("Filip", 7)]
)
def test_certified_statistics(call, name, digits):
    path = data_file(f"nist/{name}.dat")
    text, data = path.read_text(), np.loadtxt(path, skiprows=60)
    powers, _, errors = np.array(
        re.findall(r"(?m)^ +B(\d+) +(\S+) +(\S+)", text), float
    ).T
    y, x = data[:, 0], data[:, 1:]
    fit = call(np.column_stack([y**0, x]) if x.shape[1] > 1 else x**powers, y)
    certified = [
        float(re.search(rf"{label} +(\S*\d)", text)[1])
        for label in ("Deviation", "R-Squared")
    ]
    found = [*fit.standard_errors, np.sqrt(fit.residual_variance), fit.r_squared]
    np.testing.assert_allclose(found, [*errors, *certified], 10.0**-digits)


@each_route
@pytest.mark.parametrize(
    ("level", "step"), [(0, 1), (2e3, 1), (1.7e9, 1), (1.7e9, 0.01), (1e-150, 1e-152)]
)
def test_ill_conditioned_designs_keep_ten_digits(rng, call, level, step):
    t, weights = level + step * np.arange(40), rng.random(40)
    x, y = np.column_stack([t**0, t, normal(rng, 40)]), normal(rng, 40)
    fit = call(x, y, weights=weights)
    errors, variance = exact_statistics(x, y, weights)
    np.testing.assert_allclose(fit.coefficients, exact_fit(x, y, weights), 1e-10)
    np.testing.assert_allclose(fit.standard_errors, errors, 1e-10)
    assert fit.residual_variance == pytest.approx(variance, rel=1e-10)


@each_route
@pytest.mark.parametrize("noise", [0, 1e-15, 1e-12, 1e-8])
def test_a_nearly_perfect_fit(rng, call, noise):
    x = design_with(rng, 30, "column")
    y = x @ [1, 2, 3, 4] + noise * normal(rng, 30)
    fit, variance = call(x, y), exact_statistics(x, y)[1]
    assert fit.residual_variance >= 0
    assert fit.residual_variance == pytest.approx(variance, rel=1e-10, abs=1e-27)
    assert 1 - 1e-15 < fit.r_squared <= 1
    assert fastns.rolling_regress(x, y, 6).residual_variance[5:].min() >= 0


@pytest.mark.sweep
@each_route
@pytest.mark.parametrize("dtype", ["f", "F", "D"])
def test_other_dtypes(rng, call, dtype):
    x, y, weights = (
        normal(rng, (25, 3), dtype),
        normal(rng, 25, dtype) + 2,
        rng.random(25),
    )
    x[:, 1] = 1
    fit, roots = call(x, y, weights=weights), np.sqrt(weights)
    inverse = np.linalg.pinv(x * roots[:, None])
    misfit = weights @ abs(y - x @ inverse @ (y * roots)) ** 2
    centred = weights @ abs(y - np.average(y, weights=weights)) ** 2
    expected = [
        *np.sqrt(misfit / 22) * np.linalg.norm(inverse, axis=1),
        1 - misfit / centred,
    ]
    assert fit.coefficients.dtype == dtype
    assert fit.standard_errors.dtype == fit.r_squared.dtype == dtype.lower()
    found = [*fit.standard_errors, fit.r_squared]
    np.testing.assert_allclose(found, expected, 1e3 * np.finfo(dtype).eps)


@each_route
def test_failures_are_statuses_of_their_own_target(rng, call):
    x, y = design_with(rng, 9, "column"), normal(rng, (9, 5))
    y[3:, 1], y[4:, 2], y[0, 3], y[:, 4] = np.nan, np.nan, np.inf, 0.1
    fit = call(x, y, nan_policy="omit")
    assert fit.status.tolist() == [0, Status.SINGULAR, 0, Status.NON_FINITE, 0]
    assert fit.observations.tolist() == [9, 3, 4, 9, 9]
    assert np.isnan(fit.coefficients).all(axis=0).tolist() == [0, 1, 0, 1, 0]
    assert np.isnan(fit.standard_errors).all(axis=0).tolist() == [0, 1, 1, 1, 0]
    assert np.isnan(fit.r_squared).tolist() == [0, 1, 0, 1, 1]
    assert call(x, y).status.tolist() == [0, 5, 5, 5, 0]
    assert call(x[:, [0, 0]], y[:, 0]).status == Status.SINGULAR


def test_long_designs_and_many_targets(rng):
    x, y = design_with(rng, 7000, "column"), normal(rng, (7000, 700))
    x[:, 1] += 1e3
    fit, other = fastns.regress(x, y), WLS(y[:, -1], x).fit()
    assert_agrees(fit, (..., -1), other, 7000)


def test_a_fit_is_frozen_and_can_be_stored():
    fit = pickle.loads(pickle.dumps(fastns.regress([[1], [1]], [1, 3])))
    assert [*fit.coefficients, *fit.standard_errors] == pytest.approx([2, 1])
    assert fit.status is Status.CONVERGED
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.status = Status.SINGULAR


@pytest.mark.parametrize("level", [2e3, 1e6])
def test_a_constant_that_is_a_difference_of_columns(rng, level):
    t, y = level + np.arange(200.0), 5 + normal(rng, 200)
    x = np.column_stack([t, t + 1])
    expected = [
        np.corrcoef(t[i : i + 20], y[i : i + 20])[0, 1] ** 2 for i in range(181)
    ]
    np.testing.assert_allclose(
        fastns.rolling_regress(x, y, 20).r_squared[19:], expected, atol=1e-10
    )
    assert fastns.regress(x[:20], y[:20]).r_squared == pytest.approx(expected[0])
