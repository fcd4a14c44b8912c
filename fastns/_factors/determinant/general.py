"""The determinants of a group of matrices of any order."""

import math

from ..._core.elimination.lu import carve_pivoted, scaled_determinant
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import DOUBLES
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, mask_of, per_item, put
from ..._core.matrix.norms import largest_part
from ..._core.matrix.packing import Group, fetch_next, item_in, pack, unpack
from ..._core.matrix.precision import epsilon_of, is_in_range
from ..._core.matrix.simd.exponents import ldexp
from ..._core.matrix.simd.vector import (
    Mask,
    any_of,
    lane,
    larger_part,
    magnitude,
    maximum,
    over,
    sqrt,
    squared,
    where,
)
from ..._core.matrix.storage import Matrix, Model, blank, lanes_of
from ..._core.matrix.views import item_of, write
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, handing_in_where
from . import MOST_CANCELLATION

# Below this, no step of an elimination overflows.
_GREATEST = 1e140


@inline
def _are_clear(factor: Matrix) -> Mask:
    """Return where every pivot is well above its own rounding error."""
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
    """Return where a row or a column is zero, so that any elimination gives 0."""
    found = mask_of(a, False)
    for i in range(a.rows):
        row = column = per_item(a, 0.0)
        for j in range(a.rows):
            row += magnitude(get(a, i, j))
            column += magnitude(get(a, j, i))
        found |= (row == 0.0) | (column == 0.0)
    return found & (largest_part(a) < _GREATEST)


@kernel(DOUBLES)
def determinant_group(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write each determinant to x; or if y is there, its sign, and log |det| to y.

    It leaves the items with a pivot in doubt, or an answer out of range.
    """
    fetch_next(call.a, group, lanes_of(blank(model)))
    n = call.a.rows
    answer, free = carve(blank(model), scratch, 1, 1)
    a, free = carve(answer, free, n, n)
    pack(a, call.a, group)
    factor = carve_pivoted(a, free, n)[0]
    value, power, is_settled = scaled_determinant(factor, a)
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
    return handing_in_where(call, group, is_settled)
