"""LAPACK's Cholesky and LU factors as preconditioners."""

from typing import Any

from ..._core.elimination.cholesky import invert_hermitian
from ..._core.elimination.lapack import (
    LapackFactor,
    factor_by_getrf,
    factor_by_potrf,
    peak_of_lower,
    undo_pivots,
)
from ..._core.elimination.substitution import (
    BLAS_PANEL,
    carve_triangles,
    substitute,
    substitute_wide,
)
from ..._core.jit.compiler import inline
from ..._core.jit.target import TILES
from ..._core.matrix.arena import carve
from ..._core.matrix.elementwise import copy
from ..._core.matrix.simd.vector import PerItem
from ..._core.matrix.storage import Matrix
from ..._results import FACTORIZATION
from .cholesky import assess_cholesky
from .interface import Preconditioner, Quality, Task
from .lu import assess_lu


@inline
def lay_out(room: Matrix) -> tuple[LapackFactor, Any]:
    """Carve the factor and pivots from the room; also return the free pointer."""
    pivots, free = carve(room, room.data, 1, room.rows)
    triangles, free = carve_triangles(room, free, room.rows)
    return LapackFactor(triangles, pivots), free


@inline
def _build_cholesky(s: LapackFactor, task: Task) -> Quality:
    copy(s.triangles.matrix, task.matrix)
    return assess_cholesky(s.triangles, task, factor_by_potrf(s.triangles))


@inline
def _apply_cholesky(s: LapackFactor, target: Matrix, source: Matrix) -> None:
    copy(target, source)
    substitute(s.triangles, target)


@inline
def _invert_cholesky(
    s: LapackFactor, task: Task, target: Matrix, steps: PerItem
) -> PerItem:
    invert_hermitian(s.triangles, target, BLAS_PANEL)
    return steps


@inline
def _build_lu(s: LapackFactor, task: Task) -> Quality:
    t = s.triangles
    copy(t.matrix, task.matrix)
    regular = factor_by_getrf(s)
    return assess_lu(t, task, regular, peak_of_lower(t.matrix))


@inline
def _apply_lu(s: LapackFactor, target: Matrix, source: Matrix) -> None:
    copy(target, source)
    substitute(s.triangles, target)
    undo_pivots(s, target)


@inline
def _invert_lu(s: LapackFactor, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    copy(target, task.identity)
    substitute_wide(s.triangles, target, True)
    undo_pivots(s, target)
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
