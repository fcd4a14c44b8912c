"""Checks of the keywords of the paper's methods, for Python and ``@njit`` alike."""

from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from .._core.boundary.checks.keywords import (
    FLAG,
    INTEGER,
    KEYWORDS,
    REAL_NUMBER,
    STRING,
    Keyword,
    choice,
    integer,
    or_none,
)
from .._core.jit.compiler import by_type, inline
from .plans import (
    FEWEST_PRODUCTS,
    HORNER,
    MAX_ORDER,
    MAX_RATE,
    PAPER,
    SCHEME_HELP,
    SCHEMES,
    form_number,
)


@inline
def is_single(precision: str) -> bool:
    """Whether the arithmetic is to be in single precision."""
    if precision != "double" and precision != "single":
        raise ValueError('precision must be "double" or "single"')
    return precision == "single"


_ORDER_HELP = f"an order must be an integer from 1 to {MAX_ORDER}"
_RATE_HELP = (
    "rates must be one or more integers from 1 to 2**53 "
    f'(to {MAX_ORDER} with scheme="horner")'
)


def _whole(value: Any, message: str) -> int:
    """Return the value as an int, or raise ValueError with the message."""
    try:
        return integer(value, "")
    except (TypeError, ValueError):
        raise ValueError(f"{message}, not {value!r}") from None


def checked_order(order: Any, _: str = "") -> int:
    """Check the order of a series, and return it as an int."""
    if not 1 <= _whole(order, _ORDER_HELP) <= MAX_ORDER:
        raise ValueError(_ORDER_HELP)
    return int(order)


@inline
def _paired_scheme(scheme: Any) -> tuple[int, int]:
    if not (0 <= scheme[0] < MAX_ORDER and 1 <= scheme[1] <= MAX_ORDER):
        raise ValueError(SCHEME_HELP)
    return int(scheme[0]), int(scheme[1])


def _named_scheme(scheme: Any) -> tuple[int, int]:
    if scheme == "auto":
        return FEWEST_PRODUCTS
    if scheme == "paper":
        return PAPER
    if scheme == "horner":
        return HORNER
    raise ValueError(SCHEME_HELP)


def scheme_of(scheme: Any, _: str = "") -> tuple[int, int]:
    """Check a scheme, by name or as (p, w), and return the pair that kernels hold."""
    if isinstance(scheme, tuple | list) and len(scheme) == 2:
        return _paired_scheme([_whole(value, SCHEME_HELP) for value in scheme])
    return choice(scheme, SCHEMES, SCHEME_HELP)


@by_type
def _compiled_scheme(scheme: Any) -> Any:
    """Do what `scheme_of` does, inside ``@njit``."""
    if not isinstance(scheme, types.BaseTuple):
        return _named_scheme
    if len(scheme) != 2 or not all(isinstance(x, types.Integer) for x in scheme):
        raise TypingError(f"fastns: {SCHEME_HELP}")
    return _paired_scheme


def scheme_for_others(scheme: tuple[int, int]) -> tuple[int, int]:
    """Return the scheme for q and the rates: "auto" in place of a pair (p, w).

    Such a pair fits one order only.
    """
    return scheme if scheme[0] < 0 else FEWEST_PRODUCTS


def _read_rates(rates: Any, _: str = "") -> Any:
    """Return the rates as an int64 array, clipped to just outside their range.

    A function stands in as the one rate 1, since it is asked for them at each step.
    """
    if not (callable(rates) or np.iterable(rates)):
        raise ValueError(f"{_RATE_HELP}, in a sequence, not {rates!r}")
    whole = [1] if callable(rates) else [_whole(rate, _RATE_HELP) for rate in rates]
    return np.array([min(max(rate, 0), MAX_RATE + 1) for rate in whole], np.int64)


@by_type
def _compiled_rates(rates: Any) -> Any:
    """Return the rates as an int64 array, inside ``@njit``."""
    if not isinstance(getattr(rates, "dtype", None), types.Integer):
        raise TypingError(f"fastns: {_RATE_HELP}, not {rates}")

    def as_array(rates: Any) -> Any:
        array = np.empty(len(rates), np.int64)
        for i, rate in enumerate(rates):
            array[i] = rate
        return array

    return as_array


def rates_of(rates: Any, scheme: tuple[int, int]) -> list[int]:
    """Check the rates against the scheme's range, and return them as a list."""
    whole = _read_rates(rates).tolist()
    most = MAX_ORDER if scheme == HORNER else MAX_RATE
    if not (whole and 1 <= min(whole) <= max(whole) <= most):
        raise ValueError(_RATE_HELP)
    return whole


def forms_of(rates: Any, scheme: tuple[int, int]) -> tuple[int, ...]:
    """Check the rates, and return the `form_number` of each one's series."""
    return tuple(form_number(rate, *scheme) for rate in rates_of(rates, scheme))


def _function(value: Any, name: str) -> None:
    """Raise TypeError unless the value is callable."""
    if not callable(value):
        raise TypeError(f"{name} must be a function of (k, x, residual), not {value!r}")


_ORDER = INTEGER._replace(read=checked_order)


_SEQUENCE = types.UniTuple | types.List | types.ListType | types.Array
PAPER_KEYWORDS = {
    **dict.fromkeys(("kind", "precision"), STRING),
    "eps": or_none(REAL_NUMBER),
    "steps": or_none(INTEGER),
    "recursive": FLAG,
    "order": _ORDER,
    "q": or_none(_ORDER),
    "scheme": Keyword(
        scheme_of,
        types.UnicodeType | types.BaseTuple,
        "a string or a pair (p, w)",
        _compiled_scheme,
    ),
    "rates": Keyword(
        _read_rates, _SEQUENCE, "a tuple, list or array of integers", _compiled_rates
    ),
    "callback": or_none(Keyword(_function, (), "None")),
}
KEYWORDS.update(PAPER_KEYWORDS)
