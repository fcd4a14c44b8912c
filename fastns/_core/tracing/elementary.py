"""Elementary functions of real symbols, within a few units in the last place.

The common ones are polynomials in lanes. The C library takes their rare arguments, and
all other functions, one lane at a time. The arithmetic must be in double precision.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from ..matrix.simd.values import INDEX, constant_like
from .symbols import Number, fused, unit_scale, value_of, where
from .tables import Variable
from .trace import if_any, trace

# Adding this rounds a number to a whole one, which is then in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**52
_BITS = ir.IntType(64)
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
# Each of these constants is the sum of its doubles.
_LOG_2 = 0.6931471805599453, 2.3190468138462996e-17
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
# Taylor's series, as far as the reduced arguments need.
_EXP_SERIES = [1 / math.factorial(k) for k in range(14)]
_ATANH_SERIES = [1 / k for k in range(3, 23, 2)]
_SINE_SERIES = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
_COSINE_SERIES = [(-1) ** k / math.factorial(2 * k) for k in range(9)]


def by_library(name: str, *operands: Any) -> Number:
    """Return the C library's function of this name, called for each lane."""
    builder = trace.builder
    double = ir.DoubleType()
    prototype = ir.FunctionType(double, [double] * len(operands))
    function = cgutils.get_or_insert_function(builder.module, prototype, name)
    result = trace.layout.number(None)
    for lane in map(INDEX, range(trace.layout.number.count)):
        given = [builder.extract_element(value_of(x), lane) for x in operands]
        result = builder.insert_element(result, builder.call(function, given), lane)
    return Number(result)


def _or_by_library(name: str, x: Any, is_usual: Any, value: Any) -> Any:
    """Return the value where x is usual, and the library's function of x elsewhere."""
    result = Variable(value)
    with if_any(~is_usual):
        result.set(where(is_usual, value, by_library(name, x)))
    return result.get()


def _polynomial(coefficients: Sequence[float], x: Any) -> Any:
    """Return the polynomial with these coefficients, the constant one first."""
    value: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        value = x * value + coefficient
    return value


def _nearest_whole(x: Any) -> Any:
    return (x + _ROUNDER) - _ROUNDER


def _less_multiple(x: Any, count: Any, parts: Sequence[float]) -> Any:
    """Return x less so many times the sum of the parts, without cancellation."""
    for part in parts:
        x = fused(count, -part, x)
    return x


def _on_bits(x: Any, change: Callable[[Any], Any]) -> Number:
    """Return the number whose bits ``change`` makes of those of x."""
    integers = ir.VectorType(_BITS, x.value.type.count)
    bits = change(trace.builder.bitcast(x.value, integers))
    return Number(trace.builder.bitcast(bits, x.value.type))


def _two_to_the(k: Any) -> Number:
    """Return 2ᵏ for a whole k, where that is a normal number."""
    return _on_bits(
        k + (_ROUNDER + _EXPONENT_BIAS),
        lambda bits: trace.builder.shl(bits, constant_like(bits, _FRACTION_BITS)),
    )


def _exponent_of(x: Any) -> Any:
    """Return the exponent of a positive, normal number."""

    def as_fraction_of_2_52(bits: Any) -> Any:
        field = trace.builder.lshr(bits, constant_like(bits, _FRACTION_BITS))
        high = (_EXPONENT_BIAS + _FRACTION_BITS) << _FRACTION_BITS
        return trace.builder.or_(field, constant_like(bits, high))

    return _on_bits(x, as_fraction_of_2_52) - (2.0**_FRACTION_BITS + _EXPONENT_BIAS)


def exp(x: Any) -> Any:
    """Return eˣ."""
    k = _nearest_whole(x * (1 / _LOG_2[0]))
    value = _polynomial(_EXP_SERIES, _less_multiple(x, k, _LOG_2)) * _two_to_the(k)
    return _or_by_library("exp", x, abs(x) < 700.0, value)


def log(x: Any) -> Any:
    """Return the natural logarithm."""
    raised = x * math.sqrt(2.0)
    k = _exponent_of(raised)
    f = x * unit_scale(raised) - 1.0
    # log(1 + f) = 2 atanh(s), and 2s = f − sf.
    s = f / (f + 2.0)
    square = s * s
    reduced = f - s * (f - 2.0 * square * _polynomial(_ATANH_SERIES, square))
    value = k * _LOG_2[0] + (k * _LOG_2[1] + reduced)
    return _or_by_library("log", x, (x > 1e-300) & (x < 1e300), value)


def _sine_ahead(name: str, x: Any, quarters: float) -> Any:
    """Return the sine of x and so many quarter turns, which C has under this name."""
    k = _nearest_whole(x * (1 / _HALF_PI[0]))
    r = _less_multiple(x, k, _HALF_PI)
    square = r * r
    sine = r + r * square * _polynomial(_SINE_SERIES, square)
    sine = where(x.equals(0.0), x, sine)  # keeps the sign of a zero
    cosine = _polynomial(_COSINE_SERIES, square)
    k = k + quarters
    quadrant = k - 4.0 * _nearest_whole(0.25 * k - 0.375)
    value = where(quadrant.equals(1.0) | quadrant.equals(3.0), cosine, sine)
    value = where(quadrant > 1.5, -value, value)
    return _or_by_library(name, x, abs(x) < 1e6, value)


def sin(x: Any) -> Any:
    """Return the sine."""
    return _sine_ahead("sin", x, 0.0)


def cos(x: Any) -> Any:
    """Return the cosine."""
    return _sine_ahead("cos", x, 1.0)
