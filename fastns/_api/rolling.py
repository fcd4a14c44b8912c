"""`rolling_least_squares`, and its form that returns a status."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.least_squares import Answers
from .._fitting.windows.rolling import Rolling, fit_windows, rolling_bytes
from .._fitting.windows.sums import Series
from .._jit.linker import entry_point, kernel
from .._matrix.views import FLOAT64, Object, data_of, parts_of, view_of_object
from .._results import Result
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import Array
from .checks.foreign import with_gaps
from .checks.memory import require_memory
from .checks.options import checked_nan_policy, checked_ridge, integer, optional, real
from .stacking.slabs import (
    NO_FIELDS,
    Fields,
    new_fields,
    on_threads,
    report_in,
    slab_length,
)


class Record(NamedTuple):
    """Checked arguments."""

    x: Array
    y: Array  # (T, k)
    weights: Any
    window: int  # at most T
    forgetting: float
    ridge: float
    omits: bool
    min_periods: int
    is_vector: bool


@kernel(python=True)
def roll_slab(
    x: Object,
    y: Object,
    weights: Object,
    window: int,
    forgetting: float,
    ridge: float,
    omits: bool,
    min_periods: int,
    kind: int,
    out: Object,
    tables: Object,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    first: int,
    count: int,
    threads: int,
    scratch: Object,
) -> int:
    """Without scratch, only return the bytes that it would take."""
    answers = Answers(view_of_object(out, kind), view_of_object(tables, FLOAT64))
    series = Series(
        view_of_object(x, kind),
        view_of_object(y, kind),
        view_of_object(weights, FLOAT64),
        window,
        forgetting,
        omits,
        parts_of(answers.x) if answers.tables.address else 0,
    )
    if not data_of(scratch):
        return stack_bytes(rolling_bytes(series), threads)
    rolling = Rolling(series, ridge, min_periods, answers, threads == 1)
    report = report_in(status, iterations, residual, method)
    fit_windows(rolling, first, count, report, threads, data_of(scratch))
    return 0


def _lengths(window: Any, min_periods: Any, n: int, ridge: float) -> tuple[float, int]:
    window = optional(integer, window, "window")
    least = optional(integer, min_periods, "min_periods")
    if window is not None and window < (1 if ridge else n):
        raise ValueError(
            f"window must be at least the {n} columns of x, or with ridge "
            f"> 0 at least 1, not {window}"
        )
    if least is not None and not 0 <= least <= (window or least):
        raise ValueError(
            f"min_periods must be 0 or more and at most the window, {window}, "
            f"not {least}"
        )
    return window or np.inf, (window or n) if least is None else least


def read_record(
    x: Any,
    y: Any,
    window: Any,
    forgetting: Any,
    ridge: Any,
    weights: Any,
    nan_policy: Any,
    min_periods: Any,
) -> Record:
    if omits := checked_nan_policy(nan_policy):
        x, y, weights = map(with_gaps, (x, y, weights), ("x", "y", "weights"))
    x, y = arrays.as_array(x, "x"), arrays.as_array(y, "y")
    if x.ndim != 2 or y.ndim > 2 or y.shape[:1] != x.shape[:1] or not x.shape[1]:
        raise ValueError(
            "x must have shape (T, n) with n >= 1 and y shape (T,) or (T, k), not "
            f"{x.shape} and {y.shape}; for one regressor pass x[:, None]"
        )
    length, n = x.shape
    weights, stack = arrays.as_weights(weights, length, ())
    if stack:
        raise ValueError(f"weights must have shape ({length},), not {(*stack, length)}")
    forgetting, ridge = (
        real(forgetting, "forgetting"),
        checked_ridge(real(ridge, "ridge")),
    )
    if not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, not {forgetting}")
    window, min_periods = _lengths(window, min_periods, n, ridge)
    dtype = arrays.working_dtype(x, y)
    return Record(
        arrays.converted(x, dtype),
        arrays.converted(y[:, None] if y.ndim == 1 else y, dtype),
        weights,
        min(window, length),
        forgetting,
        ridge,
        omits,
        min(min_periods, length + 1),
        y.ndim == 1,
    )


def roll(record: Record, tables: Any = None, fields: Fields = NO_FIELDS) -> Array:
    """The coefficients, as (T, n, k)."""
    (length, n), k, dtype = record.x.shape, record.y.shape[1], record.x.dtype
    require_memory(length * n * k * dtype.itemsize)
    out = np.empty((length, n, k), dtype)
    if not out.size:
        return out
    blocks, order = k * -(-length // record.window), n * (1 + (dtype.kind == "c")) + 1
    work = record.window * (order * order * (order + 30) + 500)
    step = slab_length(work, True)

    def run(threads: int) -> None:
        call = entry_point(roll_slab)
        request = *record[:-1], arrays.KINDS[dtype], out, tables, *fields
        size = call(*request, 0, 0, threads, None)
        require_memory(size)
        scratch = np.empty(size, np.uint8)
        for first in range(0, blocks, step):
            call(*request, first, min(step, blocks - first), threads, scratch)

    on_threads(blocks, blocks * work, run)
    return out


def rolling_least_squares(
    x: ArrayLike,
    y: ArrayLike,
    window: int | None,
    *,
    forgetting: float = 1.0,
    ridge: float = 0.0,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_periods: int | None = None,
) -> Array:
    """Fit ``y ≈ x @ c`` in a moving window, in time that does not grow with it.

    Parameters
    ----------
    x : (T, n) array_like
    y : (T,) or (T, k) array_like
    window : int or None
        Row t of the answer fits rows ``t − window + 1`` to t, or with None rows 0 to t.
    forgetting : float
        The squared error of row ``t − j`` has the weight ``forgetting**j``.
    ridge : float
        Adds ``ridge·‖c‖²`` to each window's weighted sum of squares.
    weights, nan_policy
        As for `least_squares`, with one weight for each of the T rows.
    min_periods : int, optional
        A window is fitted once it has so many usable rows: by default `window`, or n
        if that is None.

    Returns
    -------
    (T, n) or (T, n, k) ndarray
        NaN while the window has too few rows, holds a non-finite value or is singular.

    Examples
    --------
    >>> import fastns
    >>> fastns.rolling_least_squares([[1], [1], [1], [1]], [1, 3, 5, 9], 2).ravel()
    array([nan,  2.,  4.,  7.])
    """
    record = read_record(
        x, y, window, forgetting, ridge, weights, nan_policy, min_periods
    )
    return roll(record)[(..., 0) if record.is_vector else ...]


def rolling_least_squares_ex(
    x: ArrayLike,
    y: ArrayLike,
    window: int | None,
    *,
    forgetting: float = 1.0,
    ridge: float = 0.0,
    weights: ArrayLike | None = None,
    nan_policy: str = "propagate",
    min_periods: int | None = None,
) -> Result:
    """Like `rolling_least_squares`, with a status for each row and target.

    Returns
    -------
    Result
        A window with too few rows is ``SINGULAR``.

    Examples
    --------
    >>> import fastns
    >>> y = [1, 3, float("nan")]
    >>> result = fastns.rolling_least_squares_ex([[1], [1], [1]], y, 2)
    >>> [fastns.Status(status).name for status in result.status]
    ['SINGULAR', 'CONVERGED', 'NON_FINITE']
    """
    record = read_record(
        x, y, window, forgetting, ridge, weights, nan_policy, min_periods
    )
    fields = new_fields(record.y.shape)
    whole = roll(record, None, fields), *fields
    return Result(*(part[..., 0] if record.is_vector else part for part in whole))
