"""LAPACK's Cholesky factor, for a matrix large enough for its threads."""

from ..._jit.linker import kernel
from ..._jit.target import TILES
from ..._matrix import lapack
from ..._matrix.chunks import get, put
from ..._matrix.elementwise import copy
from ..._matrix.simd.vector import conjugate, reciprocal
from ..._matrix.storage import block, span_of
from ..._matrix.transpose import adjoint
from ..substitution.general import Triangles


@kernel(TILES)
def factor_by_potrf(s: Triangles) -> bool:
    """Factor what ``s.matrix`` holds; return whether it is positive definite."""
    f = s.matrix
    n = s.matrix.rows
    if lapack.potrf((lapack.LOWER, n, f)):
        return False
    for first in range(0, n, span_of(f)):
        stop = min(first + span_of(f), n)
        if first:
            above = block(f, 0, first, first, stop - first)
            adjoint(block(f, first, 0, stop - first, first), above)
        for i in range(first, stop):
            put(s.lower_reciprocals, 0, i, reciprocal(get(f, i, i)))
            for k in range(first, i):
                put(f, i, k, conjugate(get(f, k, i)))
    copy(s.upper_reciprocals, s.lower_reciprocals)
    return True
