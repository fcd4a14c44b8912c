"""Cholesky's factor, from the solver's, which has no square roots."""

from .._jit.linker import kernel
from .._jit.pointers import Pointer
from .._jit.target import DOUBLES
from .._matrix.arena import carve
from .._matrix.chunks import get, put
from .._matrix.elementwise import fill
from .._matrix.packing import Group, unpack
from .._matrix.simd.vector import bits_of, conjugate, real_part, sqrt, times
from .._matrix.storage import Model, blank
from .._solving.preconditioners.cholesky import factor_hermitian, lay_out
from .._stacks.call import Call
from .hermitian import pack_hermitian

# Between these, a pivot and its reciprocal have all their digits.
_LEAST, _GREATEST = 1e-290, 1e290


@kernel(DOUBLES)
def cholesky_group(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    n = call.a.rows
    is_upper = call.options[1] != 0.0
    a, free = carve(blank(model), scratch, n, n)
    s = lay_out(carve(a, free, n, n)[0])[0]
    pack_hermitian(a, call.a, group, is_upper)
    is_settled = factor_hermitian(s, a)
    fill(a, 0.0)
    for k in range(n):
        pivot = real_part(get(s.matrix, k, k))
        is_settled &= (pivot > _LEAST) & (pivot < _GREATEST)
        root = sqrt(pivot)
        put(a, k, k, root)
        for i in range(k + 1, n):
            entry = times(get(s.matrix, i, k), root)
            if is_upper:
                put(a, k, i, conjugate(entry))
            else:
                put(a, i, k, entry)
    unpack(a, call.x, group)
    return bits_of(~is_settled)
