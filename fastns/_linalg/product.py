"""A product of two matrices, in their own precision. An overflow is left to NumPy."""

import math

from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import EVERY
from .._matrix.arena import carve
from .._matrix.chunks import largest, load, real_chunk
from .._matrix.packing import Group, pack, unpack
from .._matrix.products.product import multiply
from .._matrix.simd.vector import bits_of, larger_part, maximum
from .._matrix.storage import Model, blank, chunks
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
    peak = real_chunk(x, 0.0)
    for i in range(x.rows):
        row = real_chunk(x, 0.0)
        for c in range(chunks(x)):
            row = maximum(row, larger_part(load(x, i, c)))
        peak = maximum(peak, row)
    return bits_of(largest(x, peak) == math.inf)
