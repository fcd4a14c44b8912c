"""Reads a Hermitian matrix as LAPACK does."""

from .._jit.compiler import inline
from .._matrix.chunks import get, put
from .._matrix.packing import Group, pack
from .._matrix.simd.vector import conjugate, real_part
from .._matrix.storage import Matrix
from .._matrix.views import View


@inline
def pack_hermitian(target: Matrix, view: View, group: Group, is_upper: bool) -> None:
    """From one triangle, and the real part of the diagonal."""
    pack(target, view, group)
    for i in range(target.rows):
        put(target, i, i, real_part(get(target, i, i)))
        for j in range(i):
            row, column = (j, i) if is_upper else (i, j)
            put(target, column, row, conjugate(get(target, row, column)))
