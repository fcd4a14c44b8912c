"""Doubled precision: a number held as the unevaluated sum of a high and a low part.

The error-free sum is Knuth's; the dot product is Dot2 of Ogita, Rump and Oishi.
"""

from typing import Any

from ...jit.compiler import by_type, inline
from ...jit.linker import kernel
from ...jit.target import DOUBLES, ONE_REGISTER_LANES, TILES
from ..chunks import chunk_of, get, largest, load, put, real_chunk, store, total
from ..simd.values import is_complex
from ..simd.vector import (
    PerItem,
    conjugate,
    fused,
    imaginary_part,
    magnitude,
    multiply_add,
    over,
    real_part,
    swap_lanes,
    times,
    times_i,
)
from ..storage import Matrix, chunks, span_of

Pair = tuple[Any, Any]
_BAND = 32


@inline
def two_sum(x: Any, y: Any) -> Pair:
    """Return x + y rounded, and its exact rounding error."""
    high = x + y
    part = high - x
    return high, (x - (high - part)) + (y - part)


@inline
def two_product(x: Any, y: Any) -> Pair:
    """Return x·y rounded, and its exact rounding error, for a real x or y."""
    high = times(x, y)
    return high, fused(x, y, -high)


@inline
def negated(x: Pair) -> Pair:
    """Return −x for a pair."""
    return -x[0], -x[1]


@inline
def conjugated(x: Pair) -> Pair:
    """Return the complex conjugate of a pair."""
    return conjugate(x[0]), conjugate(x[1])


@inline
def real_pair(x: Pair) -> Pair:
    """Return the real part of a pair."""
    return real_part(x[0]), real_part(x[1])


@inline
def _turned(x: Pair) -> Pair:
    """Return i·x for a complex pair."""
    return times_i(x[0]), times_i(x[1])


@inline
def renormalised(x: Pair) -> Pair:
    """Return a pair of the same value whose high part is that value rounded."""
    return two_sum(x[0], x[1])


@inline
def add(x: Pair, y: Pair) -> Pair:
    """Return the sum of two pairs, not renormalised."""
    high, low = two_sum(x[0], y[0])
    return high, low + (x[1] + y[1])


def _scale_real(x: Pair, factor: Any) -> Pair:
    high, low = two_product(x[0], factor)
    return high, multiply_add(x[1], factor, low)


def _scale_complex(x: Pair, factor: Any) -> Pair:
    return add(scale(x, real_part(factor)), scale(_turned(x), imaginary_part(factor)))


@by_type
def scale(x: Any, factor: Any) -> Any:
    """Return a pair times a plain number, not renormalised."""
    return _scale_complex if is_complex(x[0]) and is_complex(factor) else _scale_real


@inline
def product(x: Pair, y: Pair) -> Pair:
    """Return the product of two pairs, not renormalised."""
    high, low = scale(x, y[0])
    return high, multiply_add(x[0], y[1], low)


@inline
def divide(x: Pair, y: Pair) -> Pair:
    """Return x/y for two pairs, of which y is real."""
    quotient = over(x[0], y[0])
    high, low = add(x, scale(y, -quotient))
    return two_sum(quotient, over(high + low, y[0]))


def _offset_real(total: Pair, x: Pair, y: Pair) -> Pair:
    high = fused(x[0], y[0], total[0])
    lost = fused(x[0], y[0], total[0] - high)
    return high, total[1] + multiply_add(x[0], y[1], multiply_add(x[1], y[0], lost))


def _offset_complex(total: Pair, x: Pair, y: Pair) -> Pair:
    imaginary = imaginary_part(x[0]), imaginary_part(x[1])
    return add_with_offset(
        add_with_offset(total, real_pair(x), y), imaginary, _turned(y)
    )


@by_type
def add_with_offset(total: Any, x: Any, y: Any) -> Any:
    """Return total + xy for pairs, in half the work of `add` and `product`.

    The total must start from an offset of four times the largest partial sum. Its high
    parts then lie within a factor of two, so that their differences are exact.
    """
    return _offset_complex if is_complex(x[0]) else _offset_real


def _real_terms(x: Any, y: Any) -> tuple[Pair, ...]:
    return (two_product(x, y),)


def _complex_terms(x: Any, y: Any) -> tuple[Pair, ...]:
    return two_product(real_part(x), y), two_product(imaginary_part(x), times_i(y))


@by_type
def exact_terms(x: Any, y: Any) -> Any:
    """Return one or two pairs whose sum is exactly x·y."""
    return _complex_terms if is_complex(x) else _real_terms


@kernel(DOUBLES)
def subtract_product(high: Matrix, low: Matrix, a: Matrix, b: Matrix) -> None:
    """Subtract AB from the pair (high, low), leaving the rounded result in ``high``."""
    for first in range(0, b.rows, _BAND):
        for i in range(high.rows):
            for c in range(chunks(high)):
                leading, trailing = load(high, i, c), load(low, i, c)
                for k in range(first, min(first + _BAND, b.rows)):
                    for term, error in exact_terms(-get(a, i, k), load(b, k, c)):
                        leading, lost = two_sum(leading, term)
                        trailing += lost + error
                leading, trailing = two_sum(leading, trailing)
                store(high, i, c, leading)
                store(low, i, c, trailing)


def _add_real(total: Pair, x: Any, y: Any) -> Pair:
    high = fused(x, y, total[0])
    return high, total[1] + fused(x, y, total[0] - high)


def _add_complex(total: Pair, x: Any, y: Any) -> Pair:
    return _add_term(_add_term(total, real_part(x), y), imaginary_part(x), times_i(y))


@by_type
def _add_term(total: Any, x: Any, y: Any) -> Any:
    """Like `add_with_offset`, for an x and a y that are plain numbers."""
    return _add_complex if is_complex(x) else _add_real


@by_type
def in_both_parts(x: Any) -> Any:
    """Return x + i·x if x has a complex type, or else x."""
    return (lambda x: x + times_i(x)) if is_complex(x) else lambda x: x


@kernel((*TILES, *ONE_REGISTER_LANES))
def sharp_residual(r: Matrix, c: Matrix, a: Matrix, b: Matrix, peak: PerItem) -> None:
    """Write R = C − AB, with extra precision; ``peak`` is B's largest size.

    It takes a third of the time of `subtract_product`. Its error is about ε² times that
    peak times the sum of a few rows of A, and never more than a plain product's.
    """
    unit = in_both_parts(chunk_of(r, 4.0))
    for first in range(0, r.rows, 4):
        i = first
        j = min(first + 1, r.rows - 1)
        m, n = min(first + 2, r.rows - 1), min(first + 3, r.rows - 1)
        sizes = real_chunk(a, 0.0)
        for p in range(chunks(a)):
            sizes += magnitude(load(a, i, p)) + magnitude(load(a, j, p))
            sizes += magnitude(load(a, m, p)) + magnitude(load(a, n, p))
        offset = unit * real_chunk(r, total(a, sizes) * peak)
        for p in range(chunks(r)):
            s0 = s1 = s2 = s3 = offset, chunk_of(r, 0.0)
            for k in range(b.rows):
                y = load(b, k, p)
                s0, s1 = _add_term(s0, get(a, i, k), y), _add_term(s1, get(a, j, k), y)
                s2, s3 = _add_term(s2, get(a, m, k), y), _add_term(s3, get(a, n, k), y)
            for row, (high, low) in ((i, s0), (j, s1), (m, s2), (n, s3)):
                store(r, row, p, load(c, row, p) - (high - offset) - low)


@kernel(DOUBLES)
def add_dot_products(high: Matrix, low: Matrix, pair: Matrix, a: Matrix) -> None:
    """Add x·Aᴴ to the row (high, low); ``pair`` has x's high and low parts as rows."""
    for j in range(a.rows):
        result = chunk_of(a, 0.0), chunk_of(a, 0.0)
        for c in range(chunks(a)):
            terms = scale(
                (load(pair, 0, c), load(pair, 1, c)), conjugate(load(a, j, c))
            )
            result = add(result, terms)
        span = span_of(a) >> 1
        while span:
            result = add(
                result, (swap_lanes(result[0], span), swap_lanes(result[1], span))
            )
            span >>= 1
        # Each element of a tile's chunk now holds the sum, so `largest` just picks it.
        dot = largest(a, result[0]), largest(a, result[1])
        leading, trailing = renormalised(add((get(high, 0, j), get(low, 0, j)), dot))
        put(high, 0, j, leading)
        put(low, 0, j, trailing)
