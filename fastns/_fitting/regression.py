"""`regress` and `rolling_regress`: fits with their statistics."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.boundary.checks.arrays import Array
from .._core.boundary.declaring.failures import STATUSES
from .._core.boundary.declaring.operation import Answer, Operation
from .._core.boundary.running.apply import apply, plan_for, read_inputs
from .._core.boundary.running.dask import holds_dask, with_known_chunks
from .._core.jit.threads import one_thread
from .._results import Fit
from .api import fit_call, fit_cost, fit_options
from .chunked.long_fits import fit_in_tree
from .chunked.moving_fits import in_overlapping_chunks
from .statistics import ENTRIES, OBSERVATIONS, R_SQUARED, STATUS, VARIANCE
from .windows.api import RECORD, roll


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
    across_chunks=fit_in_tree,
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
    if status.ndim or holds_dask(status):
        return Fit(x, errors, variance, r_squared, observations, status)
    return Fit(
        x, errors, variance[()], r_squared[()], int(observations), STATUSES[status]
    )


def _roll_with_tables(keywords: Any, x: Any, y: Any, weights: Any) -> Any:
    """Return each window's coefficients, and the table of its statistics."""
    (coefficients, tables), _ = roll((x, y, None, weights), keywords, has_tables=True)
    n = coefficients.shape[1]
    np.copyto(
        tables[:, : n + OBSERVATIONS], np.nan, where=tables[:, n + STATUS, None] != 0
    )
    return coefficients, tables


def _roll_block(keywords: Any, *blocks: Any) -> Any:
    with one_thread():  # Dask runs a task on every core already
        return _roll_with_tables(keywords, *blocks)


def _roll_lazily(keywords: Any, *given: Any) -> Any:
    """Return what `_roll_with_tables` would, as Dask arrays."""
    if keywords[0] is None:
        raise TypeError(
            "an expanding window takes no Dask arrays, since a fit needs all earlier "
            "rows; pass a window, or call .compute() first"
        )
    x, y, _, weights = read_inputs(
        _REGRESS, (*given[:2], None, given[2]), keywords[3:4]
    )
    arrays = with_known_chunks((x, y, weights))
    plan_for(_REGRESS, (*arrays[:2], None, arrays[2]), keywords[3:4])
    # A record without rows has the keywords checked, and gives the answers' forms.
    nothing = [z if z is None else np.empty((0, *z.shape[1:]), z.dtype) for z in arrays]
    empties = _roll_with_tables(keywords, *nothing)
    forms = [((len(arrays[0]), *z.shape[1:]), z.dtype) for z in empties]
    fit = functools.partial(_roll_block, keywords)
    return in_overlapping_chunks(fit, arrays, int(keywords[0]), forms)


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
        With a Dask array among the inputs, its fields are lazy.

    Examples
    --------
    >>> import fastns
    >>> fit = fastns.regress([[1, 0], [1, 1], [1, 2], [1, 3]], [1, 3, 2, 5])
    >>> fit.coefficients, fit.standard_errors.round(3), round(float(fit.r_squared), 3)
    (array([1.1, 1.1]), array([0.972, 0.52 ]), 0.691)
    """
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
        Each field has the T rows as its first axis. With a Dask array among the inputs
        they are lazy, and the window must not be None.

    Examples
    --------
    >>> import fastns
    >>> fit = fastns.rolling_regress([[1], [1], [1], [1]], [1, 3, 5, 9], 2)
    >>> fit.coefficients.ravel(), fit.standard_errors.ravel()
    (array([nan,  2.,  4.,  7.]), array([nan,  1.,  1.,  2.]))
    """
    keywords = window, 1.0, 0.0, nan_policy, min_periods
    roll_all = _roll_lazily if holds_dask(x, y, weights) else _roll_with_tables
    coefficients, tables = roll_all(keywords, x, y, weights)
    return _fit_from(coefficients, tables, 1)
