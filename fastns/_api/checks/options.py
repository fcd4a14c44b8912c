"""Checks of options. The ``@inline`` ones serve Python and ``@njit`` alike."""

import functools
import numbers
import operator
from typing import Any

import numpy as np

from ..._jit.compiler import inline
from ..._jit.pointers import peek_double
from ..._matrix.views import Object, data_of
from ..._solving import problem


@inline
def claim_code(assume_a: str | None) -> int:
    if assume_a is None:
        return problem.UNKNOWN
    if assume_a == "pos":
        return problem.POSITIVE
    if assume_a == "gen":
        return problem.GENERAL
    raise ValueError('assume_a must be None, "pos" or "gen"')


@inline
def method_code(method: str) -> int:
    if method == "auto":
        return problem.AUTO
    if method == "newton_schulz":
        return problem.PRODUCTS_ONLY
    if method == "factorization":
        return problem.FACTOR_ONLY
    raise ValueError('method must be "auto", "newton_schulz" or "factorization"')


@inline
def checked_nan_policy(nan_policy: str) -> bool:
    """Whether rows with gaps are omitted."""
    if nan_policy != "propagate" and nan_policy != "omit":
        raise ValueError('nan_policy must be "propagate" or "omit"')
    return nan_policy == "omit"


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
def checked_rcond(rcond: float | None) -> float:
    if rcond is None:
        return problem.OWN_EPSILON
    if not 0.0 <= rcond < 1.0:
        raise ValueError(
            "rcond must be 0 or more and below 1, or None for the dtype's ε"
        )
    return float(rcond)


# Options cross into a kernel as one array of these, which is faster than one by one.
_PACKED = problem.Options._fields[:-1]
_CLAIM, _METHOD, _RTOL, _MAXITER, _ACCURATE, _RCOND = (
    8 * _PACKED.index(name)
    for name in ("claim", "method", "rtol", "maxiter", "accurate", "rcond")
)


def _pack_options(
    assume_a: Any, method: Any, rtol: Any, maxiter: Any, accurate: Any, rcond: Any
) -> Any:
    limit = optional(integer, maxiter, "maxiter")
    options = problem.Options(
        claim_code(assume_a),
        method_code(method),
        checked_rtol(optional(real, rtol, "rtol")),
        checked_maxiter(limit, problem.NO_LIMIT, problem.NO_LIMIT),
        flag(accurate, "accurate"),
        checked_rcond(optional(real, rcond, "rcond")),
        False,
    )
    return np.array([getattr(options, name) for name in _PACKED], float)


_known_options = functools.lru_cache(maxsize=256, typed=True)(_pack_options)


def packed_options(*given: Any) -> Any:
    """From assume_a, method, rtol, maxiter, accurate and rcond."""
    try:
        return _known_options(*given)
    except TypeError:  # not hashable, or of a wrong type, which this will name
        return _pack_options(*given)


@inline
def options_in(packed: Object, interruptible: bool) -> problem.Options:
    start = data_of(packed)
    return problem.Options(
        int(peek_double(start + _CLAIM)),
        int(peek_double(start + _METHOD)),
        peek_double(start + _RTOL),
        int(peek_double(start + _MAXITER)),
        peek_double(start + _ACCURATE) != 0.0,
        peek_double(start + _RCOND),
        interruptible,
    )
