"""The types of keywords, as Python and ``@njit`` check them."""

import functools
import numbers
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types


def choice(value: Any, codes: dict[Any, Any], message: str) -> Any:
    """Return the code of a string or None, or raise ValueError with the message."""
    if isinstance(value, str | None) and value in codes:
        return codes[value]
    raise ValueError(f"{message}, not {value!r}")


def integer(value: Any, name: str) -> int:
    """Return the value as an int, or raise. A bool or a float is refused."""
    try:
        if not isinstance(value, bool):
            return operator.index(value)
    except TypeError:
        pass
    # A fraction is the right sort of thing with a wrong value.
    error = ValueError if isinstance(value, float | np.floating) else TypeError
    raise error(f"{name} must be an integer, not {value!r}")


def real(value: Any, name: str) -> float:
    """Return the value as a float, or raise TypeError. A bool is refused."""
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


def flag(value: Any, name: str) -> bool:
    """Return the value as a bool, or raise TypeError. A number is refused."""
    if type(value) not in (bool, np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def flag_or_bit(value: Any, name: str) -> bool:
    """Like `flag`, but also take 0 and 1, as programs written for SciPy pass."""
    is_bit = isinstance(value, int | np.integer) and value in (0, 1)
    return flag(bool(value) if is_bit else value, name)


def optional(check: Any, value: Any, name: str) -> Any:
    """Return ``check(value, name)``, or None for None."""
    return None if value is None else check(value, name)


class Keyword(NamedTuple):
    """The type of a keyword. Its value is checked by the operation's options."""

    read: Callable[[Any, str], Any]  # checks a Python value, given with its name
    numba_types: Any
    described: str
    compiled: Any = None  # what ``read`` does, where @njit needs that too


def or_none(keyword: Keyword) -> Keyword:
    """Return a keyword type that also takes None."""
    return keyword._replace(read=functools.partial(optional, keyword.read))


STRING = Keyword(lambda value, _: value, types.UnicodeType, "a string")
INTEGER = Keyword(integer, types.Integer, "an integer")
REAL_NUMBER = Keyword(real, types.Integer | types.Float, "a real number")
FLAG = Keyword(flag, types.Boolean, "True or False")
FLAG_OR_BIT = Keyword(flag_or_bit, types.Boolean | types.Integer, "True or False")


class _Keywords(dict[str, Keyword]):
    def __missing__(self, name: str) -> Keyword:
        raise KeyError(f"the keyword {name} has no type; give it one in KEYWORDS")


# A name has one type in every operation. A feature enters any type of its own.
KEYWORDS = _Keywords(
    **dict.fromkeys(("assume_a", "method", "nan_policy", "UPLO"), STRING),
    **dict.fromkeys(("rtol", "rcond"), or_none(REAL_NUMBER)),
    **dict.fromkeys(("maxiter", "window", "min_periods"), or_none(INTEGER)),
    **dict.fromkeys(("accurate", "min_norm", "proper", "hermitian"), FLAG),
    **dict.fromkeys(("full_matrices", "compute_uv"), FLAG),
    **dict.fromkeys(("lower", "upper", "unit_diagonal"), FLAG_OR_BIT),
    forgetting=REAL_NUMBER,
    # Only an operation that has it as an input takes an array.
    ridge=REAL_NUMBER._replace(numba_types=types.Integer | types.Float | types.Array),
)
