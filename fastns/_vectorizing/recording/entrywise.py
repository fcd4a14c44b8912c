"""NumPy's functions of one entry, for real terms and for pairs of them.

Where a complex formula would overflow or underflow, or an integer would lose digits or
wrap round, the item is left to the plain function.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.tracing.symbols import Complex, partwise, squared
from .refusals import refuse_function
from .terms import ELEMENTARY, Term, as_term, computed, current, doubt_where

# Between these sizes, the square of a number is normal.
_LEAST, _GREATEST = 1e-150, 1e150
# A power up to this one is a few products, which keep within as many ulps.
_GREATEST_WHOLE_POWER = 8
# Up to this size, a whole float stands for one integer only.
_GREATEST_INTEGER = 2.0**53 - 1


def _real(name: str) -> Callable[..., Any]:
    """Return NumPy's function of this name for real terms, refusing complex ones."""

    def apply(*operands: Any) -> Any:
        if any(isinstance(x, Complex) for x in operands):
            refuse_function(f"np.{name} of complex numbers")
        return computed(name, *operands)

    return apply


_less, _less_equal, _sqrt, _copysign, _floor = map(
    _real, ("less", "less_equal", "sqrt", "copysign", "floor")
)


def exact(x: Term) -> Term:
    """Return an integer of 64 bits, and leave the item if a float cannot hold it."""
    doubt_where(abs(x) > _GREATEST_INTEGER)
    return x


def as_integer(x: Term, dtype: np.dtype[Any]) -> Term:
    """Return a whole number as one of this dtype, and leave the item if it is none."""
    limits = np.iinfo(dtype)
    least, most = (
        max(limits.min, -_GREATEST_INTEGER),
        min(limits.max, _GREATEST_INTEGER),
    )
    x = x + 0.0  # an integer has no −0
    doubt_where(~(abs(x) <= most if least == -most else (x >= least) & (x <= most)))
    return x


def truncated(x: Term) -> Term:
    """Return the nearest whole number towards zero."""
    return _copysign(_floor(abs(x)), x)


def _in_either_part(test: Callable[[Any], Any], z: Any) -> Any:
    if isinstance(z, Complex):
        return test(as_term(z.real)) | test(as_term(z.imag))
    return test(z)


def truth(z: Any) -> Any:
    """Return 1 where z is not zero, and else 0."""
    return _in_either_part(lambda part: ~part.equals(0.0), z)


def choose(condition: Any, x: Any, y: Any) -> Any:
    """Return x where the real condition is not zero, and else y."""
    return partwise(functools.partial(computed, "where", condition), x, y)


def _equal(x: Any, y: Any) -> Any:
    same = computed("equal", x.real, y.real)
    if isinstance(x, Complex) or isinstance(y, Complex):
        same &= computed("equal", x.imag, y.imag)
    return same


def _is_nan(z: Any) -> Any:
    return _in_either_part(lambda part: ~part.equals(part), z)


def _is_infinite(z: Any) -> Any:
    return _in_either_part(lambda part: abs(part).equals(math.inf), z)


def is_finite(z: Any) -> Any:
    """Return 1 where z is neither infinite nor NaN, and else 0."""
    if isinstance(z, Complex):
        return is_finite(as_term(z.real)) & is_finite(as_term(z.imag))
    return abs(z) < math.inf


def _guarded_square(z: Complex) -> Any:
    """Return |z|², and leave the item if that is out of range and z is not zero."""
    square = as_term(squared(z))
    doubt_where(_in_either_part(lambda part: abs(part) > _GREATEST, z))
    doubt_where((square < _LEAST**2) & truth(z))
    return square


def _absolute(z: Any) -> Any:
    return _sqrt(_guarded_square(z)) if isinstance(z, Complex) else abs(z)


def _multiply(x: Any, y: Any) -> Any:
    if not (isinstance(x, Complex) or isinstance(y, Complex)):
        return x * y
    return Complex(x.real * y.real - x.imag * y.imag, x.real * y.imag + x.imag * y.real)


def _divide(x: Any, y: Any) -> Any:
    """Return x / y; if y is complex, by Smith's steps, which are NumPy's."""
    if not isinstance(y, Complex):
        return partwise(lambda part: computed("divide", part, y), x)
    doubt_where(~truth(y))
    is_wide = abs(y.real) >= abs(y.imag)
    larger, smaller = choose(is_wide, y.real, y.imag), choose(is_wide, y.imag, y.real)
    ratio = smaller / larger
    scale = 1.0 / (larger + smaller * ratio)
    real, imag = x.real * ratio, x.imag * ratio
    return Complex(
        choose(is_wide, x.real + imag, real + x.imag) * scale,
        choose(is_wide, x.imag - real, imag - x.real) * scale,
    )


def _sign(z: Any) -> Any:
    if isinstance(z, Complex):
        return choose(truth(z), _divide(z, _absolute(z)), 0.0)
    return choose(z > 0.0, 1.0, choose(z < 0.0, -1.0, abs(z)))


def _doubt_on_the_cut(x: Term, y: Term) -> None:
    """Leave an item if x + iy is on the negative axis, and y's sign is uncertain."""
    if current().has_loose_zeros and y.value is None:
        doubt_where(y.equals(0.0) & (x <= 0.0))


def _arctan2(y: Any, x: Any) -> Any:
    _doubt_on_the_cut(x, y)
    return computed("arctan2", y, x)


def _square_root(z: Any) -> Any:
    if not isinstance(z, Complex):
        return _sqrt(z)
    x, y = as_term(z.real), as_term(z.imag)
    _doubt_on_the_cut(x, y)
    larger = _sqrt(0.5 * (_absolute(z) + abs(x)))
    smaller = choose(truth(z), abs(y) / (2.0 * larger), 0.0)
    is_left = x < 0.0
    imag = _copysign(choose(is_left, larger, smaller), y)
    return Complex(choose(is_left, smaller, larger), imag)


def _exponential_range(x: Any, y: Any) -> Any:
    """Return x, and leave the item if eˣ is near an end of the range, or y is 0·NaN."""
    doubt_where(abs(x) > 700.0)
    doubt_where(~is_finite(x + y) & ~(truth(x) & truth(y)))
    return x


def _exp(z: Any) -> Any:
    if not isinstance(z, Complex):
        return computed("exp", z)
    size = computed("exp", _exponential_range(z.real, z.imag))
    return Complex(size * computed("cos", z.imag), size * computed("sin", z.imag))


def _log(z: Any) -> Any:
    if not isinstance(z, Complex):
        return computed("log", z)
    square = _guarded_square(z)
    x, y = as_term(z.real), as_term(z.imag)
    near_one = computed("log1p", (x - 1.0) * (x + 1.0) + y * y)
    twice = choose(abs(square - 1.0) < 0.5, near_one, computed("log", square))
    return Complex(0.5 * twice, _arctan2(y, x))


def _hyperbolic(z: Complex) -> tuple[Any, Any]:
    y = _exponential_range(z.imag, z.real)
    return computed("cosh", y), computed("sinh", y)


def _sin(z: Any) -> Any:
    if not isinstance(z, Complex):
        return computed("sin", z)
    cosh, sinh = _hyperbolic(z)
    return Complex(computed("sin", z.real) * cosh, computed("cos", z.real) * sinh)


def _cos(z: Any) -> Any:
    if not isinstance(z, Complex):
        return computed("cos", z)
    cosh, sinh = _hyperbolic(z)
    return Complex(computed("cos", z.real) * cosh, -computed("sin", z.real) * sinh)


def _whole_power(z: Any, count: int) -> Any:
    if count < 0:
        return _divide(1.0, _whole_power(z, -count))
    if count < 2:
        return z if count else as_term(1.0)
    half = _whole_power(z, count // 2)
    square = _multiply(half, half)
    return _multiply(square, z) if count % 2 else square


def _power(z: Any, exponent: Any) -> Any:
    known: Any = None if as_term(exponent.imag).value != 0.0 else exponent.real.value
    if isinstance(z, Complex):  # NumPy has special cases, which vary with its version
        current().has_loose_zeros = True
        doubt_where(~truth(z) | _is_infinite(z))
    if known in range(-_GREATEST_WHOLE_POWER, _GREATEST_WHOLE_POWER + 1):
        return _whole_power(z, int(known))
    if isinstance(z, Complex):
        return _square_root(z) if known == 0.5 else _exp(_multiply(exponent, _log(z)))
    if known == 0.5:
        # At −0 and −∞ NumPy gives a power for a number, and a root for an array.
        doubt_where((_copysign(1.0, z) < 0.0) & (z + z).equals(z))
        return _sqrt(z)
    return computed("power", z, exponent)


def _integer_power(x: Term, exponent: Term) -> Any:
    doubt_where(exponent < 0.0)
    return computed("rint", _power(x, exponent))


def _hypot(x: Any, y: Any) -> Any:
    return _absolute(Complex(x, y))


def _remainder(x: Any, y: Any) -> Any:
    """Return x % y, which has the sign of y."""
    rest = computed("fmod", x, y)
    differs = ~(rest < 0.0).equals(y < 0.0)
    return choose(truth(rest), choose(differs, rest + y, rest), _copysign(0.0, y))


def _floor_divide(x: Any, y: Any) -> Any:
    doubt_where(_equal(y, 0.0) | _is_infinite(y))
    return _copysign(computed("rint", (x - _remainder(x, y)) / y), x / y)


def _log_of_sum(x: Any, y: Any) -> Any:
    """Return log(eˣ + eʸ)."""
    gap = choose(x.equals(y), 0.0, abs(x - y))  # of two infinities too
    return choose(x < y, y, x) + computed("log1p", computed("exp", -gap))


# By NumPy's function. The operands have been promoted as NumPy would.
ENTRYWISE: dict[Any, Callable[..., Any]] = {
    **{getattr(np, name): _real(name) for name in ELEMENTARY if hasattr(np, name)},
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: _multiply,
    np.divide: _divide,
    np.negative: operator.neg,
    np.positive: lambda z: z,
    np.conjugate: lambda z: z.conjugate(),
    np.reciprocal: lambda z: _divide(1.0, z),
    np.square: lambda z: _multiply(z, z),
    np.power: _power,
    np.remainder: _remainder,
    np.floor_divide: _floor_divide,
    np.arctan2: _arctan2,
    np.logaddexp: _log_of_sum,
    np.sqrt: _square_root,
    np.exp: _exp,
    np.log: _log,
    np.sin: _sin,
    np.cos: _cos,
    np.absolute: _absolute,
    np.fabs: _absolute,
    np.hypot: _hypot,
    np.sign: _sign,
    np.copysign: _copysign,
    np.floor: _floor,
    np.ceil: lambda x: -_floor(-x),
    np.trunc: truncated,
    np.rint: _real("rint"),
    np.deg2rad: lambda x: x * (math.pi / 180),
    np.rad2deg: lambda x: x * (180 / math.pi),
    np.radians: lambda x: x * (math.pi / 180),
    np.degrees: lambda x: x * (180 / math.pi),
    np.maximum: lambda x, y: choose(_less(y, x) | _is_nan(x), x, y),
    np.minimum: lambda x, y: choose(_less(x, y) | _is_nan(x), x, y),
    np.fmax: lambda x, y: choose(_less(y, x) | _is_nan(y), x, y),
    np.fmin: lambda x, y: choose(_less(x, y) | _is_nan(y), x, y),
    np.signbit: lambda x: _copysign(1.0, x) < 0.0,
    np.less: _less,
    np.less_equal: _less_equal,
    np.greater: lambda x, y: _less(y, x),
    np.greater_equal: lambda x, y: _less_equal(y, x),
    np.equal: _equal,
    np.not_equal: lambda x, y: ~_equal(x, y),
    np.isnan: _is_nan,
    np.isinf: _is_infinite,
    np.isfinite: is_finite,
    np.logical_and: lambda x, y: truth(x) & truth(y),
    np.logical_or: lambda x, y: truth(x) | truth(y),
    np.logical_xor: lambda x, y: ~truth(x).equals(truth(y)),
    np.logical_not: lambda z: ~truth(z),
}
# What these mean for integers, in place of the entry above.
ON_INTEGERS: dict[Any, Callable[..., Any]] = {
    np.power: _integer_power,
    np.reciprocal: lambda x: truncated(1.0 / x),
    np.invert: lambda x: -1.0 - x,
    np.left_shift: lambda x, k: x * _integer_power(as_term(2.0), k),
    np.right_shift: lambda x, k: _floor(x / _integer_power(as_term(2.0), k)),
}
# What these mean for truth values, in place of any entry above.
ON_TRUTHS: dict[Any, Callable[..., Any]] = {
    np.add: operator.or_,
    np.multiply: operator.and_,
    np.bitwise_or: operator.or_,
    np.bitwise_and: operator.and_,
    np.bitwise_xor: lambda x, y: ~x.equals(y),
    np.invert: operator.invert,
}
# These give one of their operands, or a whole number, so float32 needs no rounding.
UNROUNDED = {np.negative, np.positive, np.conjugate, np.copysign, np.fabs, np.rint}
UNROUNDED |= {np.floor, np.ceil, np.trunc, np.maximum, np.minimum}
