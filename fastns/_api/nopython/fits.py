"""Least squares inside ``@njit``."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._jit.compiler import inline
from ..._matrix.arena import keep_alive
from ..._matrix.views import View, read, view_of
from .. import fitting
from ..checks.options import (
    checked_nan_policy,
    checked_rcond,
    checked_ridge,
    method_code,
)
from . import linked
from .arguments import answer_type, as_is, as_result, converted, fit_of, require_array
from .overloads import expose


@inline
def _checked_weights(weights: View, rows: int) -> View:
    if weights.address and weights.rows != rows:
        raise ValueError("weights must have one entry for each row")
    for i in range(weights.rows):
        if read(weights, i, 0, 0) < 0.0:
            raise ValueError("weights must not be negative")
    return weights


def _for_least_squares(given: Any) -> Any:
    require_array(given.a, "a", 2)
    require_array(given.b, "b", 1, 2)
    require_array(given.weights, "weights", 1, optional=True)
    if isinstance(getattr(given.weights, "dtype", None), types.Complex):
        raise TypingError("fastns: weights must be real, not complex")
    dtype = answer_type(given.a, given.b)

    def fit(
        a: Any,
        b: Any,
        ridge: Any,
        method: Any,
        rcond: Any,
        weights: Any,
        nan_policy: Any,
        min_norm: Any,
    ) -> Any:
        if b.shape[0] != a.shape[0]:
            raise ValueError("b must have as many rows as a")
        x = np.empty(a.shape[1:] + b.shape[1:], dtype)
        held = converted(a, dtype), converted(b, dtype), converted(weights, np.float64)
        outcome = linked.fit_views(
            view_of(held[0]),
            view_of(held[1]),
            _checked_weights(view_of(held[2]), len(a)),
            view_of(x),
            method_code(method),
            checked_rcond(rcond),
            checked_ridge(ridge),
            checked_nan_policy(nan_policy),
            min_norm,
        )
        keep_alive(held)
        return as_result(x, outcome)

    return fit


expose(fitting.least_squares, _for_least_squares, fit_of)
expose(fitting.least_squares_ex, _for_least_squares, as_is)
