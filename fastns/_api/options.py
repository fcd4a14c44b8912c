"""Checks of options. The ``@inline`` ones serve Python and ``@njit`` alike."""

import numbers
import operator
from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._solvers import work


@inline
def claim_code(assume_a: str | None) -> int:
    if assume_a is None:
        return work.UNKNOWN
    if assume_a == "pos":
        return work.POSITIVE
    if assume_a == "gen":
        return work.GENERAL
    raise ValueError('assume_a must be None, "pos" or "gen"')


@inline
def method_code(method: str) -> int:
    if method == "auto":
        return work.AUTO
    if method == "newton_schulz":
        return work.PRODUCTS_ONLY
    if method == "factorization":
        return work.FACTOR_ONLY
    raise ValueError('method must be "auto", "newton_schulz" or "factorization"')


def choice(value: Any, codes: dict[Any, Any], message: str) -> Any:
    if isinstance(value, str | None) and value in codes:
        return codes[value]
    raise ValueError(f"{message}, not {value!r}")


def integer(value: Any, name: str) -> int:
    try:
        if not isinstance(value, bool):
            return operator.index(value)
    except TypeError:
        pass
    # A fraction is the right sort of thing with a wrong value.
    error = ValueError if isinstance(value, float | np.floating) else TypeError
    raise error(f"{name} must be an integer, not {value!r}")


def real(value: Any, name: str) -> float:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def flag(value: Any, name: str) -> bool:
    if type(value) not in (bool, np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


@inline
def checked_rtol(rtol: float | None) -> float:
    if rtol is None:
        return 0.0
    if not 0.0 < rtol < 1.0:
        raise ValueError(
            "rtol must be above 0 and below 1, or None for working precision"
        )
    return float(rtol)


@inline
def checked_maxiter(maxiter: int | None, default: int, most: int) -> int:
    if maxiter is None:
        return default
    if maxiter < 0:
        raise ValueError("maxiter must be 0 or more, or None")
    return min(int(maxiter), most)


@inline
def checked_ridge(ridge: float) -> float:
    if not 0.0 <= ridge < np.inf:
        raise ValueError("ridge must be finite and 0 or more")
    return float(ridge)


def optional(check: Any, value: Any, name: str) -> Any:
    return None if value is None else check(value, name)


@inline
def make_options(
    assume_a: str | None,
    method: str,
    rtol: float | None,
    maxiter: int | None,
    accurate: bool,
    interruptible: bool,
) -> work.Options:
    limit = checked_maxiter(maxiter, work.NO_LIMIT, work.NO_LIMIT)
    return work.Options(
        claim_code(assume_a),
        method_code(method),
        checked_rtol(rtol),
        limit,
        accurate,
        interruptible,
    )


def solver_options(
    assume_a: Any, method: Any, rtol: Any, maxiter: Any, accurate: Any
) -> work.Options:
    rtol, maxiter = optional(real, rtol, "rtol"), optional(integer, maxiter, "maxiter")
    return make_options(
        assume_a, method, rtol, maxiter, flag(accurate, "accurate"), True
    )
