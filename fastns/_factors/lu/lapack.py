"""LAPACK's LU factor, for a matrix large enough for its threads.

Fortran sees a tile as its transpose, so it pivots on columns: MP = LU, with the
diagonal in L.
"""

from typing import NamedTuple

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import peek_int
from ..._jit.target import TILES
from ..._matrix import lapack
from ..._matrix.chunks import get, largest, load, put, real_chunk
from ..._matrix.elementwise import fill
from ..._matrix.exchange import exchange_rows
from ..._matrix.simd.vector import PerItem, magnitude, maximum, reciprocal
from ..._matrix.storage import Matrix, chunk_at
from ..substitution.general import Triangles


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
