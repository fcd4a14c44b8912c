"""`regress` and `rolling_regress`: fits with their statistics."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundary.checks.arrays import Array
from .._boundary.declaring.failures import STATUSES
from .._boundary.declaring.operation import Answer, Operation
from .._boundary.running.apply import apply
from .._boundary.running.dask import holds_dask
from .._fitting.statistics import ENTRIES, OBSERVATIONS, R_SQUARED, STATUS, VARIANCE
from .._results import Fit
from .fitting import fit_call, fit_cost, fit_options
from .rolling import RECORD, roll


class _Regression(Operation):
    """An operation whose result is a `Fit`, from coefficients and their statistics."""

    def result(self, answers: Any, fields: Any) -> Any:
        x, tables = answers
        if not x.shape[np.ndim(fields[0])]:
            raise ValueError("x must have at least one column")
        return _fit_from(x, tables, np.ndim(fields[0]))


_REGRESS = _Regression(
    RECORD,
    (Answer("nk"), Answer("hk", float)),
    lambda nan_policy: fit_options("auto", None, 0.0, nan_policy, False),
    fit_call,
    fit_cost,
    room=lambda options, n, limit: n + ENTRIES,
)


def _refuse_dask(*values: Any) -> None:
    if holds_dask(*values):
        raise TypeError(
            "regress and rolling_regress take no Dask arrays; call .compute() first, "
            "or use least_squares"
        )


def _fit_from(x: Array, tables: Array, axis: int) -> Fit:
    """Return the `Fit` of coefficients x and the tables of their statistics.

    Along ``axis``, x has n coefficients, and a table their errors and then `ENTRIES`.
    """
    n = x.shape[axis]
    real = x.real.dtype
    before = (slice(None),) * axis
    with np.errstate(over="ignore"):
        errors = tables[(*before, slice(n))].astype(real, copy=False)
        variance, r_squared, observations, status = (
            tables[(*before, n + entry, ...)].astype(dtype)
            for entry, dtype in (
                (VARIANCE, real),
                (R_SQUARED, real),
                (OBSERVATIONS, np.int64),
                (STATUS, np.int8),
            )
        )
    if status.ndim:
        return Fit(x, errors, variance, r_squared, observations, status)
    return Fit(
        x, errors, variance[()], r_squared[()], int(observations), STATUSES[status]
    )


def regress(
    x: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
) -> Fit:
    """Least squares with standard errors and R², for one design or a stack.

    It never raises for a numerical failure: read the status.

    Parameters
    ----------
    x : (m,) or (..., m, n) array_like
        No intercept is added; give it a column of ones.
    y : (m,) or (..., m, k) array_like
    weights, nan_policy
        As for `least_squares`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import fastns
    >>> fit = fastns.regress([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 3, 2, 5])
    >>> fit.coefficients, fit.standard_errors.round(3), round(float(fit.r_squared), 3)
    (array([1.1, 1.1]), array([0.972, 0.52 ]), 0.691)
    """
    _refuse_dask(x, y, weights)
    return apply(_REGRESS, (x, y, None, weights), (nan_policy,), False)


def rolling_regress(
    x: ArrayLike,
    y: ArrayLike,
    window: int | None,
    *,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_periods: int | None = None,
) -> Fit:
    """`regress` in a moving or an expanding window.

    Parameters
    ----------
    x, y, window, weights, nan_policy, min_periods
        As for `rolling_least_squares`.

    Returns
    -------
    Fit
        Each field has the T rows as its first axis.

    Examples
    --------
    >>> import fastns
    >>> fit = fastns.rolling_regress([[1], [1], [1], [1]], [1, 3, 5, 9], 2)
    >>> fit.coefficients.ravel(), fit.standard_errors.ravel()
    (array([nan,  2.,  4.,  7.]), array([nan,  1.,  1.,  2.]))
    """
    _refuse_dask(x, y, weights)
    keywords = window, 1.0, 0.0, nan_policy, min_periods
    (coefficients, tables), _ = roll((x, y, None, weights), keywords, has_tables=True)
    n = coefficients.shape[1]
    np.copyto(
        tables[:, : n + OBSERVATIONS], np.nan, where=tables[:, n + STATUS, None] != 0
    )
    return _fit_from(coefficients, tables, 1)
