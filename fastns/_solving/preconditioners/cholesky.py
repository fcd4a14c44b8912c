"""Cholesky's factor as a preconditioner."""

from typing import Any

from ..._core.elimination.cholesky import factor_hermitian, invert_hermitian
from ..._core.elimination.substitution import (
    Triangles,
    carve_triangles,
    over_pivot,
    panel_of,
    substitute,
)
from ..._core.jit.compiler import inline
from ..._core.jit.target import EVERY
from ..._core.matrix.chunks import get, per_item
from ..._core.matrix.elementwise import copy
from ..._core.matrix.simd.vector import Mask, PerItem, minimum, real_part, where
from ..._core.matrix.storage import Matrix, epsilon
from ..._results import CONVERGED, FACTORIZATION, NOT_POSITIVE_DEFINITE
from .interface import Preconditioner, Quality, Task, inverse_norm_of, quality_of


@inline
def lay_out(room: Matrix) -> tuple[Triangles, Any]:
    """Carve the factor from the room; also return the free pointer."""
    return carve_triangles(room, room.data, room.rows)


@inline
def assess_cholesky(s: Triangles, task: Task, positive: Mask) -> Quality:
    """Return the quality of a Cholesky factor.

    ``positive`` is where all of its pivots are positive.
    """
    # Hadamard's inequality bounds the diagonal of the inverse, and so all of it.
    bound = per_item(task.matrix, s.matrix.rows)
    least = per_item(task.matrix, 1.0)
    if not task.inverting:
        for k in range(s.matrix.rows):
            diagonal = real_part(get(task.matrix, k, k))
            bound = bound * (diagonal * over_pivot(s, k))
            least = minimum(least, diagonal)
    status = where(positive, CONVERGED, NOT_POSITIVE_DEFINITE)
    blur = epsilon(s.matrix) * task.norm + task.asymmetry
    estimate = inverse_norm_of(s, task, bound / least, blur)
    return quality_of(task.matrix, status, 0.0, estimate, blur)


@inline
def build(s: Triangles, task: Task) -> Quality:
    """Factor M, and return the factor's quality."""
    return assess_cholesky(s, task, factor_hermitian(s, task.matrix))


@inline
def apply(s: Triangles, target: Matrix, source: Matrix) -> None:
    """Write S⁻¹·source to ``target``, by substitution."""
    copy(target, source)
    substitute(s, target)


@inline
def invert(s: Triangles, task: Task, target: Matrix, steps: PerItem) -> PerItem:
    """Write M⁻¹ to ``target`` from the factor, and return ``steps`` unchanged."""
    invert_hermitian(s, target, panel_of(target))
    return steps


CHOLESKY = Preconditioner(
    "cholesky", lay_out, build, apply, invert, FACTORIZATION, True, EVERY
)
