"""LAPACK's Cholesky and LU factors, for a matrix large enough for its threads.

Fortran sees a tile as its transpose, so its LU pivots on columns: MP = LU, with the
diagonal in L.
"""

from typing import Any, NamedTuple

from ..._jit.compiler import inline
from ..._jit.linker import kernel
from ..._jit.pointers import peek_int
from ..._jit.target import TILES
from ..._matrix import lapack
from ..._matrix.arena import carve
from ..._matrix.chunks import get, largest, load, put, real_chunk
from ..._matrix.elementwise import copy, fill
from ..._matrix.exchange import exchange_rows
from ..._matrix.simd.vector import PerItem, conjugate, magnitude, maximum, reciprocal
from ..._matrix.storage import Matrix, block, chunk_at, span_of
from ..._matrix.transpose import adjoint
from ..._results import FACTORIZATION
from .cholesky import assess_cholesky, invert_hermitian
from .interface import Preconditioner, Quality, Task
from .lu import assess_lu
from .triangles import (
    BLAS_PANEL,
    Triangles,
    carve_triangles,
    substitute,
    substitute_wide,
)


class Factor(NamedTuple):
    triangles: Triangles
    pivots: Matrix  # room for 32-bit integers, counted from 1


@inline
def lay_out(room: Matrix) -> tuple[Factor, Any]:
    pivots, free = carve(room, room.data, 1, room.rows)
    triangles, free = carve_triangles(room, free, room.rows)
    return Factor(triangles, pivots), free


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


@kernel(TILES)
def factor_by_getrf(s: Factor) -> bool:
    """Factor what ``s.triangles.matrix`` holds; return whether no pivot is zero."""
    t = s.triangles
    n = s.pivots.columns
    info = lapack.getrf((n, n, t.matrix, (s.pivots.address,)))
    fill(t.upper_reciprocals, 1.0)
    for i in range(n):
        put(t.lower_reciprocals, 0, i, reciprocal(get(t.matrix, i, i)))
    return info == 0


@inline
def _peak_of_lower(f: Matrix) -> PerItem:
    """Or 1, from the unit triangle that shares the diagonal's chunks."""
    peak = real_chunk(f, 0.0)
    for i in range(f.rows):
        for c in range(chunk_at(f, i) + 1):
            peak = maximum(peak, magnitude(load(f, i, c)))
    return largest(f, peak)


@inline
def _undo_pivots(s: Factor, x: Matrix) -> None:
    for k in range(x.rows - 1, -1, -1):
        exchange_rows(x, k, peek_int(s.pivots.data + 4 * k) - 1.0)


@inline
def _build_cholesky(s: Factor, task: Task) -> Quality:
    copy(s.triangles.matrix, task.matrix)
    return assess_cholesky(s.triangles, task, factor_by_potrf(s.triangles))


@inline
def _apply_cholesky(s: Factor, target: Matrix, source: Matrix) -> None:
    copy(target, source)
    substitute(s.triangles, target)


@inline
def _invert_cholesky(s: Factor, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    invert_hermitian(s.triangles, target, BLAS_PANEL)
    return steps


@inline
def _build_lu(s: Factor, task: Task) -> Quality:
    t = s.triangles
    copy(t.matrix, task.matrix)
    regular = factor_by_getrf(s)
    return assess_lu(t, task, regular, _peak_of_lower(t.matrix))


@inline
def _apply_lu(s: Factor, target: Matrix, source: Matrix) -> None:
    copy(target, source)
    substitute(s.triangles, target)
    _undo_pivots(s, target)


@inline
def _invert_lu(s: Factor, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    copy(target, task.identity)
    substitute_wide(s.triangles, target, True)
    _undo_pivots(s, target)
    return steps


CHOLESKY = Preconditioner(
    "lapack_cholesky",
    lay_out,
    _build_cholesky,
    _apply_cholesky,
    _invert_cholesky,
    FACTORIZATION,
    True,
    TILES,
)
LU = Preconditioner(
    "lapack_lu",
    lay_out,
    _build_lu,
    _apply_lu,
    _invert_lu,
    FACTORIZATION,
    False,
    TILES,
)
