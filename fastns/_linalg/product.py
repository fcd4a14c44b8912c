"""A product of two matrices, in their own precision. An overflow is left to NumPy."""

from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import EVERY
from .._matrix.arena import carve
from .._matrix.norms import plain_one_norm, squared_norm
from .._matrix.packing import Group, in_place, pack, unpack
from .._matrix.products.product import multiply
from .._matrix.simd.vector import any_of, bits_of
from .._matrix.storage import Model, blank, span_of
from .._stacks.call import Call


@kernel(EVERY)
def product_group(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    a, free = carve(blank(model), scratch, call.a.rows, call.a.columns)
    b, free = carve(a, free, call.b.rows, call.b.columns)
    x, free = carve(a, free, a.rows, b.columns)
    # A product reads single entries of A, and whole chunks of the others.
    left = in_place(a, call.a, group, 1)
    right = in_place(b, call.b, group, span_of(b))
    answer = in_place(x, call.x, group, span_of(x))
    if left.address == a.address:
        pack(a, call.a, group)
    if right.address == b.address:
        pack(b, call.b, group)
    multiply(answer, left, right)
    if answer.address == x.address:
        unpack(x, call.x, group)
    is_left = ~(plain_one_norm(answer) >= 0.0)
    if any_of(is_left):
        pack(a, call.a, group)
        # A NaN that was given has only spread.
        is_left &= squared_norm(a) + squared_norm(right) >= 0.0
    return bits_of(is_left)
