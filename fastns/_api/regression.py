"""`regress` and `rolling_regress`: fits with their statistics."""

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.statistics import ENTRIES, OBSERVATIONS, R_SQUARED, STATUS, VARIANCE
from .._results import Fit
from .checks import arrays
from .checks.arrays import Array
from .checks.foreign import with_gaps
from .checks.memory import require_memory
from .checks.options import checked_nan_policy, packed_options
from .fitting import Fits
from .rolling import read_record, roll
from .stacking.slabs import STATUSES
from .stacking.stacks import Operands, answer_stack


def _refuse_dask(*values: Any) -> None:
    dask = sys.modules.get("dask.array")
    if dask and any(isinstance(value, dask.Array) for value in values):
        raise TypeError(
            "regress and rolling_regress take no Dask arrays; call .compute() first, "
            "or use least_squares"
        )


def _fit_from(x: Array, tables: Array, is_vector: bool) -> Fit:
    """From arrays whose last axes are the columns or entries, and the targets."""
    n, real = x.shape[-2], x.real.dtype
    of_targets = (..., 0) if is_vector else ...
    with np.errstate(over="ignore"):
        errors = tables[..., :n, :].astype(real, copy=False)[of_targets]
        variance, r_squared, observations, status = (
            tables[..., n + entry, :].astype(dtype)[of_targets]
            for entry, dtype in (
                (VARIANCE, real),
                (R_SQUARED, real),
                (OBSERVATIONS, np.int64),
                (STATUS, np.int8),
            )
        )
    if status.ndim:
        return Fit(x[of_targets], errors, variance, r_squared, observations, status)
    counted = int(observations), STATUSES[status]
    return Fit(x[of_targets], errors, variance[()], r_squared[()], *counted)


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
    x : (..., m, n) array_like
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
    omits = checked_nan_policy(nan_policy)
    if omits:
        x, y, weights = map(with_gaps, (x, y, weights), ("x", "y", "weights"))
    a, given = arrays.as_array(x, "x"), arrays.as_array(y, "y")
    if a.ndim < 2 or not a.shape[-1]:
        raise ValueError(
            f"x must have shape (..., m, n) with n >= 1, not {a.shape}; for one "
            "regressor pass x[:, None]"
        )
    b = arrays.as_columns(given, a, ("x", "y"))
    weights, stack = arrays.as_weights(weights, a.shape[-2], arrays.stack_shape(a, b))
    n, k = a.shape[-1], b.shape[-1]
    require_memory(16 * math.prod(stack) * (n + ENTRIES) * k)
    answer = np.empty((*stack, n, k), arrays.working_dtype(a, b))
    tables = np.empty((*stack, n + ENTRIES, k))
    a, b = arrays.over_stack(a, stack), arrays.over_stack(b, stack)
    options = packed_options("pos", "auto", None, None, False, None)
    family = Fits(options, 0.0, omits, False, True)
    answer_stack(family, Operands(a, b, answer, None, weights, tables), False)
    return _fit_from(answer, tables, given.ndim == 1)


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
    record = read_record(x, y, window, 1.0, 0.0, weights, nan_policy, min_periods)
    (length, n), k = record.x.shape, record.y.shape[1]
    require_memory(16 * length * (n + ENTRIES) * k)
    tables = np.empty((length, n + ENTRIES, k))
    coefficients = roll(record, tables)
    failed = tables[:, n + STATUS, None] != 0
    np.copyto(tables[:, : n + OBSERVATIONS], np.nan, where=failed)
    return _fit_from(coefficients, tables, record.is_vector)
