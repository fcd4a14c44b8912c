"""`rolling_least_squares`, and its form that returns a status."""

import math
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.boundary.checks import arrays
from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.checks.foreign import readable
from ..._core.boundary.declaring.operation import Answer, Operation
from ..._core.boundary.declaring.plans import readings_of
from ..._core.boundary.declaring.work import useful_threads
from ..._core.boundary.running.apply import as_stack, plan_for, read_inputs
from ..._core.boundary.running.entry import new_fields, on_threads, run_kernel
from ..._core.boundary.running.slabs import slab_length
from ..._core.jit.linker import kernel
from ..._core.jit.machine import require_memory
from ..._core.matrix.views import item_of
from ..._core.stacks.call import Call
from ..._results import Result
from ..api import INPUTS, checked_nan_policy, checked_ridge, fit_cost
from ..statistics import ENTRIES
from .rolling import Rolling, fit_windows
from .solver import Wanted
from .sums import Series, targets_together

RECORD: Any = (
    INPUTS[0]._replace(name="x"),
    INPUTS[1]._replace(name="y", wanted="have as many rows as x"),
    *INPUTS[2:],
)


def _options(
    window: Any, forgetting: float, ridge: float, nan_policy: str, min_periods: Any
) -> Any:
    if not 0 < forgetting <= 1:
        raise ValueError(f"forgetting must be above 0 and at most 1, not {forgetting}")
    if min_periods is not None and not 0 <= min_periods <= (window or min_periods):
        raise ValueError(
            f"min_periods must be 0 or more and at most the window, {window}, "
            f"not {min_periods}"
        )
    return forgetting, checked_ridge(ridge), checked_nan_policy(nan_policy)


@kernel()
def roll_call(call: Call) -> int:
    """Fit some blocks of windows; return the status of a failure or 0.

    The answers have an item for each row of the record.
    """
    forgetting, ridge, omits, window, least, first, count, together = call.options[:8]
    x, y, weights = item_of(call.a, 0), item_of(call.b, 0), item_of(call.extra, 0)
    constants = int(call.y.address != 0)
    series = Series(x, y, weights, int(window), forgetting, omits != 0.0, constants)
    wanted = Wanted(series, ridge, int(least), call.x, call.y)
    rolling = Rolling(wanted, int(together), call.caller.interruptible)
    return fit_windows(rolling, int(first), int(count), call.caller)


# Its arguments are checked as those of one fit, but `roll` runs the kernel itself.
_ROLLING = Operation(RECORD, (Answer("nk"),), _options, roll_call, fit_cost)


def roll(
    given: Any, keywords: Any, has_tables: bool = False, has_fields: bool = False
) -> Any:
    """Fit every window of a record; return the answers, and the fields or None.

    The answers are the coefficients and, if asked for, the tables of their statistics.
    Each array has the record's rows as its first axis.
    """
    given = [
        y if y is None else np.asarray(readable(y, "x"))
        for y in read_inputs(_ROLLING, given, keywords)
    ]
    plan = plan_for(_ROLLING, given, keywords)
    _, length, n, k, parts = plan.sizes
    core, dtype = plan.answers[0]
    window, _, ridge, _, least = keywords
    # As Python's integers, since NumPy's narrow ones would overflow.
    window, least = (x if x is None else index(x) for x in (window, least))
    if plan.stack or not n:
        raise ValueError(
            "x and y must be (T,) or (T, columns), with some in x, and weights (T,), "
            f"not {', '.join(str(y.shape) for y in given if y is not None)}"
        )
    if window is not None and window < (1 if ridge else n):
        raise ValueError(
            f"window must be at least the {n} columns of x, or with ridge "
            f"> 0 at least 1, not {window}"
        )
    least = min((window or n) if least is None else least, length + 1)
    window = min(window or length, length)
    forms = [(core, dtype)]
    if has_tables:
        forms.append(((n + ENTRIES, *core[1:]), np.dtype(float)))
    require_memory(length * sum(math.prod(x) * own.itemsize for x, own in forms))
    answers = tuple(np.empty((length, *shape), own) for shape, own in forms)
    fields = new_fields((length, *core[1:])) if has_fields else None
    if not answers[0].size:
        return answers, fields
    stacked: Any = (
        z if z is None else as_stack(own, z, plan)
        for own, z in zip(RECORD, given, strict=True)
    )
    x, y, _, weights = stacked
    inputs = arrays.converted(x, dtype), arrays.converted(y, dtype), None, weights
    together = targets_together(inputs[1], n)
    blocks = -(-k // together) * -(-length // window)
    order = n * parts + together
    work = window * (order * order * (order + 30) + 500)
    step = slab_length(work, True)
    options = plan.options.copy()
    # For the answers, the rows of the record are the stack.
    readings = readings_of(
        tuple([y if y is None else (0, y.dtype) for y in inputs]),
        tuple([(1, y.dtype) for y in answers]),
    )

    def run(threads: int) -> None:
        for first in range(0, blocks, step):
            options[3:8] = window, least, first, min(step, blocks - first), together
            run_kernel()(
                _ROLLING.address,
                options,
                readings,
                inputs,
                answers,
                fields,
                threads,
                {},
            )

    on_threads(useful_threads(blocks, blocks * work), run)
    return answers, fields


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
    x : (T,) or (T, n) array_like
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
    keywords = window, forgetting, ridge, nan_policy, min_periods
    return roll((x, y, None, weights), keywords)[0][0]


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
    keywords = window, forgetting, ridge, nan_policy, min_periods
    answers, fields = roll((x, y, None, weights), keywords, has_fields=True)
    return Result(*answers, *fields)
