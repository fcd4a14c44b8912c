"""Doubled precision: a number held as the unevaluated sum of a high and a low part.

The error-free sum is Knuth's; the dot product is Dot2 of Ogita, Rump and Oishi.
"""

from typing import Any

from .._jit.compiler import inline
from .._jit.linker import kernel
from .storage import Doubles, chunk_of, chunks, get, load, put, store
from .target import LANES, LAYOUTS
from .vector import Mask, fused, lane, multiply_add, swap_lanes, where

Pair = tuple[Any, Any]
_BAND = 32
_HALVINGS = LANES.bit_length() - 1


@inline
def two_sum(x: Any, y: Any) -> Pair:
    high = x + y
    part = high - x
    return high, (x - (high - part)) + (y - part)


@inline
def two_product(x: Any, y: Any) -> Pair:
    high = x * y
    return high, fused(x, y, -high)


@inline
def add(x: Pair, y: Pair) -> Pair:
    high, low = two_sum(x[0], y[0])
    return high, low + (x[1] + y[1])


@inline
def scale(x: Pair, factor: Any) -> Pair:
    high, low = two_product(x[0], factor)
    return high, multiply_add(x[1], factor, low)


@inline
def times(x: Pair, y: Pair) -> Pair:
    high, low = scale(x, y[0])
    return high, multiply_add(x[0], y[1], low)


@inline
def divide(x: Pair, y: Pair) -> Pair:
    quotient = x[0] / y[0]
    high, low = add(x, scale(y, -quotient))
    return two_sum(quotient, (high + low) / y[0])


@kernel(LAYOUTS)
def subtract_product(high: Doubles, low: Doubles, a: Doubles, b: Doubles) -> None:
    """(high, low) −= AB, leaving in ``high`` the rounded result."""
    for first in range(0, b.rows, _BAND):
        for i in range(high.rows):
            for c in range(chunks(high)):
                leading, trailing = load(high, i, c), load(low, i, c)
                for k in range(first, min(first + _BAND, b.rows)):
                    term, error = two_product(chunk_of(b, -get(a, i, k)), load(b, k, c))
                    leading, lost = two_sum(leading, term)
                    trailing += lost + error
                leading, trailing = two_sum(leading, trailing)
                store(high, i, c, leading)
                store(low, i, c, trailing)


@kernel(LAYOUTS)
def accumulate(mask: Mask, high: Doubles, low: Doubles, step: Doubles) -> None:
    """(high, low) += step, for the matrices in the mask."""
    for i in range(high.rows):
        for c in range(chunks(high)):
            leading, lost = two_sum(
                load(high, i, c), where(mask, load(step, i, c), 0.0)
            )
            leading, trailing = two_sum(leading, lost + load(low, i, c))
            store(high, i, c, leading)
            store(low, i, c, trailing)


@kernel()
def dot_products(target: Doubles, high: Doubles, low: Doubles, a: Doubles) -> None:
    """target = (high, low)·Aᵀ, rounded once."""
    for i in range(target.rows):
        for j in range(a.rows):
            result = chunk_of(a, 0.0), chunk_of(a, 0.0)
            for c in range(chunks(a)):
                result = add(
                    result, scale((load(high, i, c), load(low, i, c)), load(a, j, c))
                )
            span = LANES
            for _ in range(_HALVINGS):
                span >>= 1
                result = add(
                    result, (swap_lanes(result[0], span), swap_lanes(result[1], span))
                )
            put(target, i, j, lane(result[0] + result[1], 0))
