"""The LU factor as a preconditioner."""

from typing import Any

from ..._core.elimination.lu import (
    RUNAWAY,
    PivotedTriangles,
    carve_pivoted,
    factor_general,
    invert_pivoted,
    solve_pivoted,
)
from ..._core.elimination.substitution import Triangles, over_pivot, peak_of_upper
from ..._core.jit.compiler import inline
from ..._core.jit.target import EVERY
from ..._core.matrix.chunks import per_item
from ..._core.matrix.elementwise import copy
from ..._core.matrix.norms import squared_norm
from ..._core.matrix.simd.vector import Mask, PerItem, maximum, sqrt, where
from ..._core.matrix.storage import Matrix, epsilon
from ..._results import CONVERGED, DIVERGED, FACTORIZATION, SINGULAR
from .interface import Preconditioner, Quality, Task, inverse_norm_of, quality_of


@inline
def lay_out(room: Matrix) -> tuple[PivotedTriangles, Any]:
    """Carve the factor from the room; also return the free pointer."""
    return carve_pivoted(room, room.data, room.rows)


@inline
def assess_lu(s: Triangles, task: Task, regular: Mask, peak: PerItem) -> Quality:
    """Return the quality of an LU factor, which is DIVERGED if its entries ran away.

    ``peak`` is the largest entry of the triangle that pivoting does not bound.
    """
    # The least singular value is the determinant over the others, whose root mean
    # square bounds their product.
    n = s.matrix.rows
    bound = per_item(task.matrix, 0.0)
    if not task.inverting:
        typical = per_item(task.matrix, sqrt(squared_norm(task.matrix) / max(n - 1, 1)))
        bound = per_item(task.matrix, sqrt(n) * over_pivot(s, 0))
        for k in range(1, n):
            bound *= typical * over_pivot(s, k)
    status = where(
        peak > RUNAWAY * task.norm, DIVERGED, where(regular, CONVERGED, SINGULAR)
    )
    blur = epsilon(s.matrix) * maximum(task.norm, per_item(task.matrix, peak))
    estimate = inverse_norm_of(s, task, bound, blur)
    return quality_of(task.matrix, status, 0.0, estimate, blur)


@inline
def build(s: PivotedTriangles, task: Task) -> Quality:
    """Factor M, and return the factor's quality."""
    regular = factor_general(s, task.matrix)
    return assess_lu(s.triangles, task, regular, peak_of_upper(s.triangles.matrix))


@inline
def apply(s: PivotedTriangles, target: Matrix, source: Matrix) -> None:
    """Write S⁻¹·source to ``target``, by exchanges and substitution."""
    copy(target, source)
    solve_pivoted(s, target)


@inline
def invert(s: PivotedTriangles, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    """Write M⁻¹ to ``target`` from the factor, and return ``steps`` unchanged."""
    invert_pivoted(s, target)
    return steps


LU = Preconditioner("lu", lay_out, build, apply, invert, FACTORIZATION, False, EVERY)
