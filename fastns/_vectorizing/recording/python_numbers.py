"""Python's own numbers: the `math` module, `float`, `int`, `min` and `max`.

They raise where NumPy's give NaN or infinity, so such an item is left to the plain
function.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import (
    RULES,
    PythonNumber,
    SymbolNumber,
    Symbols,
    as_symbols,
    holds_symbols,
    map_entries,
    samples_of,
    symbols_at,
)
from .entrywise import is_finite
from .terms import computed, doubt_where

_OWN = float, int, bool, PythonNumber
_HARD_TO_ROUND = 1e-3  # so near a half, the product with a power of ten may mislead


class EitherNumber(SymbolNumber):
    """Stands for a number that is Python's for some items, as ``max(0.0, x)`` is."""

    __slots__ = ()
    __hash__ = SymbolNumber.__hash__


def _as_either(x: Any) -> Any:
    return EitherNumber(x.places, x.dtype) if isinstance(x, SymbolNumber) else x


def as_complex(real: Any, imag: Any = None) -> Any:
    """Return what `complex` does."""
    z = as_symbols(real).astype(complex)
    if imag is None:
        return z[()]
    return symbols_at(
        np.complex128(
            as_python(real, float).places + 1j * as_python(imag, float).places
        ),
        complex,
    )


def as_python(x: Any, dtype: Any = None) -> Any:
    """Return a symbol with one entry as `float` or `int` does, or else as ``item``."""
    x = as_symbols(x)
    if x.dtype.kind == "c" and not dtype:
        return as_complex(x.reshape(()))
    if x.size != 1 or x.dtype.kind == "c":
        raise TypeError("only one real number can be converted to a Python number")
    if x.ndim and dtype:
        dtype(np.ones(x.shape))  # newer NumPy refuses an array
    x = x.astype(dtype or {"f": float, "b": bool}.get(x.dtype.kind, int))
    return PythonNumber(np.float64(x.places.flat[0]), x.dtype)


def _finite(x: Any) -> Any:
    """Return a number, and leave the item unless it is finite."""
    doubt_where(~is_finite(as_symbols(x).entries()[0]))
    return x


def _operator(name: str, may_raise: bool) -> Callable[..., Any]:
    """Return a method of `PythonNumber`, whose result is one if its operands are."""
    inherited = getattr(SymbolNumber, name)
    keeps_truths = name.strip("_").removeprefix("r") in ("and", "or", "xor")

    def apply(*given: Any) -> Any:
        if not all(type(x) in (*_OWN, EitherNumber) for x in given):
            return inherited(*given)
        if EitherNumber in map(type, given):
            result = inherited(*given)
            return _as_either(_finite(result) if may_raise else result)
        numbers = map(as_symbols, given)
        result = inherited(
            *(
                x.astype(int) if x.dtype == bool and not keeps_truths else x
                for x in numbers
            )
        )
        return as_python(_finite(result) if may_raise else result)

    return apply


for _name in (
    "add",
    "sub",
    "mul",
    "and",
    "or",
    "xor",
    "truediv",
    "floordiv",
    "mod",
    "pow",
):
    for _own in (f"__{_name}__", f"__r{_name}__"):
        for _cls in (PythonNumber, EitherNumber):
            setattr(_cls, _own, _operator(_own, _name.endswith(("div", "mod", "pow"))))
for _name in ("neg", "pos", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    for _cls in (PythonNumber, EitherNumber):
        setattr(_cls, f"__{_name}__", _operator(f"__{_name}__", False))


def _of_floats(function: Any, result: Any = None, may_raise: bool = True) -> Any:
    """Return the rule of one of `math`'s functions, from NumPy's."""

    def apply(*given: Any) -> Any:
        value = function(
            *(as_python(x, float) if holds_symbols(x) else float(x) for x in given)
        )
        return as_python(_finite(value) if may_raise else value, result)

    return apply


_AS_IN_NUMPY = "sqrt exp expm1 log1p log2 log10 sin cos tan sinh cosh tanh fmod".split()  # noqa: SIM905
_RULES = {name: _of_floats(getattr(np, name)) for name in _AS_IN_NUMPY}
for _name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh"):
    _RULES[f"a{_name}"] = _of_floats(
        getattr(np, f"arc{_name}"), None, "tan" not in _name or _name == "tanh"
    )
for _name in ("fabs", "copysign", "degrees", "radians", "isnan", "isinf", "isfinite"):
    _RULES[_name] = _of_floats(getattr(np, _name), may_raise=False)
for _name in ("floor", "ceil", "trunc"):
    _RULES[_name] = _of_floats(getattr(np, _name), int)
_RULES["pow"] = _of_floats(np.power)
_RULES["log"] = _of_floats(
    lambda x, *base: np.log(x) / _finite(np.log(*base)) if base else np.log(x)
)
_RULES["hypot"] = _of_floats(lambda *given: functools.reduce(np.hypot, given, 0.0))
_RULES["dist"] = lambda p, q: _RULES["hypot"](
    *(x - y for x, y in zip(p, q, strict=True))
)
_RULES["cbrt"] = _of_floats(np.cbrt, may_raise=False)
_RULES["erf"], _RULES["erfc"] = (
    _of_floats(
        lambda x, name=name: map_entries(functools.partial(computed, name), float, x),
        may_raise=False,
    )
    for name in ("erf", "erfc")
)
_RULES["ldexp"] = lambda x, i: as_python(_finite(x * np.exp2(i)), float)
_RULES["modf"] = lambda x: (_RULES["fmod"](x, 1.0), _of_floats(np.trunc)(x))


def _remainder(x: Any, y: Any) -> Any:
    rest = np.fmod(x, y)
    twice = 2 * abs(rest)
    doubt_where((twice == abs(y)).entries()[0])  # a tie goes to the even quotient
    return np.where(twice > abs(y), rest - np.copysign(y, rest), rest)[()]


def _compensated_sum(*terms: Any) -> Any:
    total = lost = 0.0
    for x in terms:
        total, before = total + x, total
        lost += (before - (total - (total - before))) + (x - (total - before))
    return total + lost


_RULES["remainder"] = _of_floats(_remainder)
_RULES["fsum"] = lambda terms: _of_floats(_compensated_sum)(*terms)
RULES.update({getattr(math, x): rule for x, rule in _RULES.items() if hasattr(math, x)})


def _is_close(a: Any, b: Any, *, rel_tol: Any = 1e-9, abs_tol: Any = 0.0) -> Any:
    a, b = as_python(a, float), as_python(b, float)
    allowed = np.maximum(rel_tol * np.maximum(abs(a), abs(b)), abs_tol)
    return as_python((a == b) | (abs(a - b) <= allowed) & np.isfinite(a - b))


RULES[math.isclose] = _is_close


def extreme(builtin: Any, beats: Any) -> Callable[..., Any]:
    """Return Python's `min` or `max`, which chooses among symbols with no decision."""

    def find(*given: Any, **options: Any) -> Any:
        values = list(given[0]) if len(given) == 1 else list(given)
        is_number = (isinstance(x, int | float | np.number) for x in values)
        if options or not (holds_symbols(values) and all(is_number)):
            return builtin(values, **options) if given else builtin(**options)
        best = values[0]
        for x in values[1:]:
            is_own = type(x) in _OWN and type(best) in _OWN
            dtypes = {np.result_type(y) for y in samples_of((x, best))}
            # A short integer would wrap round where the other, if it won, would not.
            wraps = len(dtypes) > 1 and any(
                y.kind in "iu" and y != np.int64 for y in dtypes
            )
            if holds_symbols((x, best)) and not wraps:
                may_be_own = any(type(y) in (*_OWN, EitherNumber) for y in (x, best))
                best = np.where(as_symbols(beats(x, best)), x, best)[()]
                best = (
                    as_python(best)
                    if is_own
                    else _as_either(best)
                    if may_be_own
                    else best
                )
            else:
                best = builtin(best, x)
        return best

    return find


def _rounded(x: Any, digits: int | None = None) -> Any:
    if digits is None:
        return as_python(np.rint(x.astype(float)), int)
    if type(x) is not PythonNumber:
        return np.round(x, digits)
    # Python rounds the exact decimal value, and NumPy does not.
    scaled = np.multiply(x, 10.0**digits)
    is_clear = (abs(scaled - np.rint(scaled)) < 0.5 - _HARD_TO_ROUND) & (
        abs(scaled) < 1e12
    )
    doubt_where(~as_symbols(is_clear).entries()[0])
    return as_python(np.round(as_symbols(x), digits))


def _as_list(x: Any) -> Any:
    return [_as_list(y) for y in x] if x.ndim else as_python(x)


SymbolNumber.__round__ = _rounded  # type: ignore[attr-defined]
Symbols.tolist = _as_list  # type: ignore[attr-defined]
Symbols.item = lambda x, *at: as_python(x.ravel()[at[0]] if len(at) == 1 else x[at])  # type: ignore[attr-defined]
MIN, MAX = extreme(min, operator.lt), extreme(max, operator.gt)
