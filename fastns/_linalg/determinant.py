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

# Between these, even a complex pivot has a reciprocal.
_LEAST, _GREATEST = 1e-140, 1e140


@inline
def determinant(s: Factor, a: Matrix) -> tuple[Any, PerItem, Mask]:
    """A number and the power of two that multiplies it, and where they are right."""
    factor_general(s, a)
    value, power = where(mask_of(a, True), 1.0, get(a, 0, 0)), per_item(a, 0.0)
    in_range = mask_of(a, True)
    is_zero = mask_of(a, False)
    for k in range(a.rows):
        pivot = get(s.triangles.matrix, k, k)
        size = larger_part(pivot)
        is_zero |= in_range & (size == 0.0)
        in_range &= (size > _LEAST) & (size < _GREATEST) & (squared(pivot) > 0.0)
        value = times(value, where(get(s.pivots, 0, k) == float(k), pivot, -pivot))
        own = exponent(larger_part(value))
        value = ldexp(value, -own)
        power += own
    if any_of(is_zero):
        is_zero &= largest_part(a) < _GREATEST
    return where(is_zero, 0.0, value), where(is_zero, 0.0, power), in_range | is_zero


@kernel(DOUBLES)
def determinant_group(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    """With a second answer, its sign and the logarithm of its modulus."""
    n = call.a.rows
    answer, free = carve(blank(model), scratch, 1, 1)
    a, free = carve(answer, free, n, n)
    pack(a, call.a, group)
    value, power, is_settled = determinant(lay_out(carve(a, free, n, n)[0])[0], a)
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
