"""A product of two matrices, in their own precision. An overflow is left to NumPy."""

from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import EVERY
from .._matrix.arena import carve
from .._matrix.norms import plain_one_norm, squared_norm
from .._matrix.packing import Group, pack, unpack
from .._matrix.products.product import multiply
from .._matrix.simd.vector import any_of, bits_of
from .._matrix.storage import Model, blank
from .._stacks.call import Call


@kernel(EVERY)
def product_group(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    a, free = carve(blank(model), scratch, call.a.rows, call.a.columns)
    b, free = carve(a, free, call.b.rows, call.b.columns)
    x, free = carve(a, free, a.rows, b.columns)
    pack(a, call.a, group)
    pack(b, call.b, group)
    multiply(x, a, b)
    unpack(x, call.x, group)
    is_left = ~(plain_one_norm(x) >= 0.0)
    if any_of(is_left):
        # A NaN that was given has only spread.
        is_left &= squared_norm(a) + squared_norm(b) >= 0.0
    return bits_of(is_left)
