"""The determinant, as the product of the solver's pivots."""

import math
from typing import Any

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import DOUBLES
from .._matrix.arena import carve
from .._matrix.chunks import get, mask_of, per_item, put
from .._matrix.norms import largest_part
from .._matrix.packing import Group, item_in, pack, unpack
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    bits_of,
    lane,
    larger_part,
    magnitude,
    maximum,
    over,
    sqrt,
    squared,
    times,
    where,
)
from .._matrix.storage import Matrix, Model, blank
from .._matrix.views import item_of, write
from .._solving.preconditioners.lu import Factor, factor_general, lay_out
from .._solving.problem import epsilon_of
from .._solving.sides import is_in_range
from .._stacks.call import Call
from .pivots import MOST_CANCELLATION

# Between these, even a complex pivot has a reciprocal.
_LEAST, _GREATEST = 1e-140, 1e140


@inline
def determinant(s: Factor, a: Matrix) -> tuple[Any, PerItem, Mask]:
    """A number and the power of two that multiplies it, and where they are in range."""
    factor_general(s, a)
    value, power = where(mask_of(a, True), 1.0, get(a, 0, 0)), per_item(a, 0.0)
    in_range = mask_of(a, True)
    for k in range(a.rows):
        pivot = get(s.triangles.matrix, k, k)
        size = larger_part(pivot)
        in_range &= (size > _LEAST) & (size < _GREATEST) & (squared(pivot) > 0.0)
        value = times(value, where(get(s.pivots, 0, k) == float(k), pivot, -pivot))
        own = exponent(larger_part(value))
        value = ldexp(value, -own)
        power += own
    return value, power, in_range


@inline
def _are_clear(factor: Matrix) -> Mask:
    """Where every pivot is clear of its rounding."""
    is_clear = mask_of(factor, True)
    worst = per_item(factor, 1.0)
    for k in range(factor.rows):
        column = per_item(factor, 0.0)
        for i in range(k + 1):
            column += magnitude(get(factor, i, k))
        cancellation = column / magnitude(get(factor, k, k))
        is_clear &= cancellation * worst < MOST_CANCELLATION
        worst = maximum(worst, cancellation)
    return is_clear


@inline
def _has_line_of_zeros(a: Matrix) -> Mask:
    """Where a row or a column is zero, so that any elimination ends in an exact 0."""
    found = mask_of(a, False)
    for i in range(a.rows):
        row = column = per_item(a, 0.0)
        for j in range(a.rows):
            row += magnitude(get(a, i, j))
            column += magnitude(get(a, j, i))
        found |= (row == 0.0) | (column == 0.0)
    return found & (largest_part(a) < _GREATEST)


@kernel(DOUBLES)
def determinant_group(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    """With a second answer, its sign and the logarithm of its modulus."""
    n = call.a.rows
    answer, free = carve(blank(model), scratch, 1, 1)
    a, free = carve(answer, free, n, n)
    pack(a, call.a, group)
    factor = lay_out(carve(a, free, n, n)[0])[0]
    value, power, is_settled = determinant(factor, a)
    is_settled &= _are_clear(factor.triangles.matrix)
    if any_of(~is_settled):
        is_zero = _has_line_of_zeros(a)
        value, power = where(is_zero, 0.0, value), where(is_zero, 0.0, power)
        is_settled |= is_zero
    put(answer, 0, 0, ldexp(value, power))
    if call.y.address:
        size = sqrt(squared(value))
        put(answer, 0, 0, where(size > 0.0, over(value, size), 0.0))
        for i in range(group.size):
            logarithm = math.log(lane(size, i)) + lane(power, i) * math.log(2.0)
            write(item_of(call.y, item_in(group, i)), 0, 0, 0, logarithm)
    # It is for NumPy to warn of an overflow.
    is_settled &= is_in_range(epsilon_of(call.x), larger_part(get(answer, 0, 0)), 0.0)
    unpack(answer, call.x, group)
    return bits_of(~is_settled)
