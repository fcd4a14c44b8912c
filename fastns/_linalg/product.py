"""A product of two matrices, in their own precision. An overflow is left to NumPy."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import EVERY
from .._matrix.arena import carve
from .._matrix.chunks import get, put
from .._matrix.norms import plain_one_norm, squared_norm
from .._matrix.packing import Group, in_place, pack, unpack
from .._matrix.products.product import multiply
from .._matrix.simd.vector import any_of, bits_of, magnitude
from .._matrix.storage import Matrix, Model, blank, is_tile, parts_in, span_of
from .._matrix.views import transposed
from .._stacks.call import Call


@inline
def _is_gram(call: Call, left: Matrix, right: Matrix) -> bool:
    """Whether the right factor is the transpose of the left, or a copy of that."""
    if left.rows != right.columns:
        return False
    if call.b == transposed(call.a):
        return True
    for i in range(left.rows):
        for j in range(left.columns):
            if any_of(magnitude(get(left, i, j) - get(right, j, i)) > 0.0):
                return False
    return True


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
    if is_tile(x) and parts_in(x) == 1 and _is_gram(call, left, right):
        # A tile's blocks of different shapes add their terms in different orders.
        for i in range(answer.rows):
            for j in range(i):
                put(answer, i, j, get(answer, j, i))
    if answer.address == x.address:
        unpack(x, call.x, group)
    is_left = ~(plain_one_norm(answer) >= 0.0)
    if any_of(is_left):
        pack(a, call.a, group)
        # A NaN that was given has only spread.
        is_left &= squared_norm(a) + squared_norm(right) >= 0.0
    return bits_of(is_left)
