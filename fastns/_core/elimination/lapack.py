"""LAPACK's Cholesky and LU factors, for a matrix large enough for its threads.

Fortran sees a tile as its transpose, so LU pivots on columns: MP = LU, with the
diagonal in L.
"""

from typing import NamedTuple

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.pointers import peek_int
from ..jit.target import TILES
from ..matrix import lapack
from ..matrix.chunks import get, largest, load, put, real_chunk
from ..matrix.elementwise import copy, fill
from ..matrix.exchange import exchange_rows
from ..matrix.simd.vector import PerItem, conjugate, magnitude, maximum, reciprocal
from ..matrix.storage import Matrix, block, chunk_at, span_of
from ..matrix.transpose import adjoint
from .substitution import Triangles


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


class LapackFactor(NamedTuple):
    """An LU factor from getrf, with its exchanges of columns."""

    triangles: Triangles
    pivots: Matrix  # room for 32-bit integers, counted from 1


@kernel(TILES)
def factor_by_getrf(s: LapackFactor) -> bool:
    """Factor what ``s.triangles.matrix`` holds; return whether no pivot is zero."""
    t = s.triangles
    n = s.pivots.columns
    info = lapack.getrf((n, n, t.matrix, (s.pivots.address,)))
    fill(t.upper_reciprocals, 1.0)
    for i in range(n):
        put(t.lower_reciprocals, 0, i, reciprocal(get(t.matrix, i, i)))
    return info == 0


@inline
def peak_of_lower(f: Matrix) -> PerItem:
    """Return the size of L's largest entry, or up to 1 if that is less.

    Entries of the unit triangle U that share a chunk with the diagonal count too.
    """
    peak = real_chunk(f, 0.0)
    for i in range(f.rows):
        for c in range(chunk_at(f, i) + 1):
            peak = maximum(peak, magnitude(load(f, i, c)))
    return largest(f, peak)


@inline
def undo_pivots(s: LapackFactor, x: Matrix) -> None:
    """Overwrite X with PX, which turns (LU)⁻¹B into M⁻¹B."""
    for k in range(x.rows - 1, -1, -1):
        exchange_rows(x, k, peek_int(s.pivots.data + 4 * k) - 1.0)
