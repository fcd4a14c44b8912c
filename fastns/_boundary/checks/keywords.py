"""The types of keywords, as Python and ``@njit`` check them."""

import functools
import numbers
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types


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


def optional(check: Any, value: Any, name: str) -> Any:
    return None if value is None else check(value, name)


class Keyword(NamedTuple):
    """Its type. The operation's options check its value."""

    read: Callable[[Any, str], Any]  # from Python, with its name
    numba_types: Any
    described: str
    compiled: Any = None  # what ``read`` does, where @njit needs that too


def or_none(keyword: Keyword) -> Keyword:
    return keyword._replace(read=functools.partial(optional, keyword.read))


STRING = Keyword(lambda value, _: value, types.UnicodeType, "a string")
INTEGER = Keyword(integer, types.Integer, "an integer")
REAL_NUMBER = Keyword(real, types.Integer | types.Float, "a real number")
FLAG = Keyword(flag, types.Boolean, "True or False")

# A name has one type in every operation. `_api/options.py` enters them.
KEYWORDS: dict[str, Keyword] = {}
