"""`rolling_least_squares`, and its form that returns a status."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._fitting.rolling import Request, fit_windows, rolling_bytes
from .._jit.linker import entry_point, kernel
from .._jit.target import WIDTH
from .._matrix.products.product import BLAS_SIZE
from .._matrix.views import Object, data_of, view_of_object
from .._results import Method, Result, Status
from .._stacks.split import stack_bytes
from .checks import arrays
from .checks.arrays import Array
from .checks.memory import require_memory
from .checks.options import checked_ridge, integer, real
from .stacking.slabs import (
    NO_FIELDS,
    Fields,
    new_fields,
    on_threads,
    report_in,
    slab_length,
)

_SAMPLED_ROWS = 256


@kernel(python=True)
def roll_slab(
    kind: int,
    x: Object,
    y: Object,
    out: Object,
    scales: Object,
    window: int,
    forgetting: float,
    ridge: float,
    first_block: int,
    blocks: int,
    status: Object,
    iterations: Object,
    residual: Object,
    method: Object,
    threads: int,
    scratch: Object,
) -> None:
    views = view_of_object(x, kind), view_of_object(y, kind), view_of_object(out, kind)
    request = Request(*views, data_of(scales), window, forgetting, ridge, first_block)
    report = report_in(status, iterations, residual, method)
    fit_windows(request, blocks, report, threads, data_of(scratch))


def _typical_scale(column: Array, least: float) -> float:
    """A power of two that brings the median size near 1, whatever the spikes."""
    for sample in (column[:: -(-len(column) // _SAMPLED_ROWS)], column):
        sizes = np.abs(sample[np.isfinite(sample) & (sample != 0)])
        if sizes.size:
            least = max(
                least, float(np.partition(sizes, sizes.size // 2)[sizes.size // 2])
            )
            break
    return float(np.ldexp(1.0, np.clip(-np.frexp(least)[1], -1022, 1022)))


def _roll(
    x: Any, y: Any, window: Any, forgetting: Any, ridge: Any, reports: bool
) -> Any:
    x, y = arrays.as_array(x, "x"), arrays.as_array(y, "y")
    if x.ndim != 2 or y.shape != x.shape[:1] or not x.shape[1]:
        raise ValueError(
            f"x must have shape (T, n) with n >= 1 and y shape (T,), not {x.shape} "
            f"and {y.shape}; for one regressor pass x[:, None]"
        )
    window, forgetting = integer(window, "window"), real(forgetting, "forgetting")
    ridge = checked_ridge(real(ridge, "ridge"))
    if not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, not {forgetting}")
    if window < (1 if ridge else x.shape[1]):
        raise ValueError(
            f"window must be at least the {x.shape[1]} columns of x, or with ridge "
            f"> 0 at least 1, not {window}"
        )
    dtype = arrays.working_dtype(x, y)
    x, y, out = (
        arrays.converted(x, dtype),
        arrays.converted(y, dtype),
        np.empty(x.shape, dtype),
    )
    fields = new_fields(y.shape) if reports else NO_FIELDS
    out[: window - 1] = np.nan
    if reports:
        early = fields.part(slice(window - 1))
        early.status[:], early.residual[:] = Status.SINGULAR, np.nan
        early.method[:] = Method.FACTORIZATION
    if window <= len(x):
        _fit_windows(x, y, out, fields, window, forgetting, ridge)
    return Result(out, *fields) if reports else out


def _fit_windows(
    x: Array,
    y: Array,
    out: Array,
    fields: Fields,
    window: int,
    forgetting: float,
    ridge: float,
) -> None:
    kind = arrays.KINDS[out.dtype]
    parts = 1 + (out.dtype.kind == "c")
    n, blocks = x.shape[1] * parts, len(x) // window
    scales = np.zeros((2, n + WIDTH))
    scales[0, :n] = np.repeat(
        [_typical_scale(column, ridge**0.5) for column in x.T], parts
    )
    scales[1, 0] = _typical_scale(y, 0.0)
    size, work = (
        entry_point(rolling_bytes)(n, parts, window),
        window * (n * n * (n + 60) + 1000),
    )
    length = slab_length(work, True)

    def run(threads: int) -> None:
        require_memory(stack_bytes(size, threads))
        scratch = np.empty(stack_bytes(size, threads), np.uint8)
        request = kind, x, y, out, scales, window, forgetting, ridge
        for first in range(0, blocks, length):
            count = min(length, blocks - first)
            entry_point(roll_slab)(*request, first, count, *fields, threads, scratch)

    on_threads(blocks if n <= BLAS_SIZE else 1, blocks * work, run)


def rolling_least_squares(
    x: ArrayLike,
    y: ArrayLike,
    window: int,
    *,
    forgetting: float = 1.0,
    ridge: float = 0.0,
) -> Array:
    """Fit ``y ≈ x @ c`` in a moving window, in time that does not grow with it.

    Parameters
    ----------
    x : (T, n) array_like
    y : (T,) array_like
    window : int
        Row t of the answer fits rows ``t − window + 1`` to t.
    forgetting : float
        The squared error of row ``t − j`` has the weight ``forgetting**j``.
    ridge : float
        Adds ``ridge·‖c‖²`` to each window's weighted sum of squares.

    Returns
    -------
    (T, n) ndarray
        NaN while the window is not full, holds a non-finite value or is singular.

    Examples
    --------
    >>> import fastns
    >>> fastns.rolling_least_squares([[1], [1], [1], [1]], [1, 3, 5, 9], 2).ravel()
    array([nan,  2.,  4.,  7.])
    """
    return _roll(x, y, window, forgetting, ridge, False)


def rolling_least_squares_ex(
    x: ArrayLike,
    y: ArrayLike,
    window: int,
    *,
    forgetting: float = 1.0,
    ridge: float = 0.0,
) -> Result:
    """Like `rolling_least_squares`, with a status for each row.

    Returns
    -------
    Result
        A window that is not yet full is ``SINGULAR``.

    Examples
    --------
    >>> import fastns
    >>> y = [1, 3, float("nan")]
    >>> result = fastns.rolling_least_squares_ex([[1], [1], [1]], y, 2)
    >>> [fastns.Status(status).name for status in result.status]
    ['SINGULAR', 'CONVERGED', 'NON_FINITE']
    """
    return _roll(x, y, window, forgetting, ridge, True)
