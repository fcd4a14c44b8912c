"""`least_squares` and `rolling_least_squares`, and their forms that return a status."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.linker import entry_point
from .._matrix.target import LANES
from .._results import Result, Status
from .._solvers import rolling
from .._solvers.stack import item_cost, useful_threads
from . import arrays
from .arrays import Array
from .entries import roll_piece
from .lazy import solve_any
from .memory import require_memory
from .options import checked_ridge, integer, real, solver_options
from .pieces import on_threads, piece_length, result_of
from .systems import Solver

_SAMPLED_ROWS = 256


def _fit(a: Any, b: Any, ridge: Any, method: Any, raises: bool) -> Any:
    how = Solver(
        solver_options("pos", method, None, None, False),
        checked_ridge(real(ridge, "ridge")),
    )
    return solve_any(a, b, False, None, None, how, raises)


def least_squares(
    a: ArrayLike, b: ArrayLike, *, ridge: float = 0.0, method: str = "auto"
) -> Array:
    """The x that minimises ``‖ax − b‖² + ridge·‖x‖²``, for one design or a stack.

    It is refined against the rows of `a` in doubled precision, until each
    coefficient stops changing.

    Parameters
    ----------
    a : (..., m, n) array_like
    b : (m,) or (..., m, k) array_like
        A vector only if it is 1-D. The stacks of `a` and `b` broadcast.
    ridge : float
    method : {"auto", "newton_schulz", "factorization"}
        The preconditioner: the Gram matrix inverted by products alone, or a
        Cholesky or QR factor.

    Returns
    -------
    x : (..., n) or (..., n, k) ndarray
        The coefficients alone, not a tuple.

    Raises
    ------
    LinAlgError
        If a design is rank-deficient or underdetermined, or an input not finite.

    Examples
    --------
    >>> import fastns
    >>> fastns.least_squares([[1, 0], [1, 1], [1, 2]], [1, 3, 5])
    array([1., 2.])
    """
    return _fit(a, b, ridge, method, True)


def least_squares_ex(
    a: ArrayLike, b: ArrayLike, *, ridge: float = 0.0, method: str = "auto"
) -> Result:
    """Like `least_squares`, but report a numerical failure instead of raising.

    Returns
    -------
    Result
        Its residual is the backward error of the normal equations, not the misfit.

    Examples
    --------
    >>> import fastns
    >>> fastns.least_squares_ex([[1, 2], [2, 4], [3, 6]], [1, 2, 3]).status
    <Status.SINGULAR: 3>
    """
    return _fit(a, b, ridge, method, False)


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
    report = np.empty((len(x), 4)) if reports else None
    out[: window - 1] = np.nan
    if report is not None:
        report[: window - 1] = Status.SINGULAR, 0, np.nan, 0
    if window <= len(x):
        _fit_windows(x, y, out, report, window, forgetting, ridge)
    return out if report is None else result_of(out, report, (len(x),))


def _fit_windows(
    x: Array,
    y: Array,
    out: Array,
    report: Array | None,
    window: int,
    forgetting: float,
    ridge: float,
) -> None:
    kind = arrays.KINDS[out.dtype]
    parts = 1 + kind // 2
    n, blocks = x.shape[1] * parts, len(x) // window
    scales = np.zeros((2, n + LANES))
    scales[0, :n] = np.repeat(
        [_typical_scale(column, ridge**0.5) for column in x.T], parts
    )
    scales[1, 0] = _typical_scale(y, 0.0)
    size, cost = entry_point(rolling.share_bytes)(n, parts, window), item_cost(n, n, 1)

    def run(threads: int) -> None:
        threads = useful_threads(blocks, n, window * cost, threads)
        require_memory(threads * size)
        buffer = np.empty(threads * size, np.uint8)
        length = max(threads, piece_length(len(x), cost, threads) // window)
        for first in range(0, blocks, length):
            count = min(length, blocks - first)
            entry_point(roll_piece)(
                kind,
                x,
                y,
                out,
                scales,
                report,
                window,
                forgetting,
                ridge,
                first,
                count,
                buffer,
                size,
                threads,
            )

    on_threads(useful_threads(blocks, n, window * cost, 2) > 1, run)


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
