"""The scaled matrix M, with the scales that lead back to the caller's A.

With Â = diag(2^rows)·A·diag(2^columns), a solve has M = Â. An inverse has M = Âᴴ and
solves MY = I, since the promise is about I − XA, which is that residual's adjoint.
"""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.matrix.arena import carve, carve_identity
from .._core.matrix.simd.vector import PerItem
from .._core.matrix.storage import Matrix, Reals, reals


class Scales(NamedTuple):
    """The scales of A's rows, or of its columns. Each field is a row vector."""

    powers: Reals
    # Norms weighted by these are those of the caller's problem, up to a constant:
    # each scale over the least of them, and the reciprocal.
    up: Reals
    down: Reals


class System(NamedTuple):
    """M (at first the packed A), an identity of its order, and A's scales."""

    matrix: Matrix
    identity: Matrix
    rows: Scales
    columns: Scales


class Norms(NamedTuple):
    """A 1-norm or a backward error, in the scaled problem and in the caller's."""

    scaled: PerItem
    callers: PerItem


@inline
def _carve_scales(model: Reals, free: Any, n: int) -> tuple[Scales, Any]:
    powers, free = carve(model, free, 1, n)
    up, free = carve(model, free, 1, n)
    down, free = carve(model, free, 1, n)
    return Scales(powers, up, down), free


@inline
def carve_system(model: Matrix, free: Any, n: int) -> tuple[System, Any]:
    """Carve a `System` of order n; also return the free pointer."""
    rows, free = _carve_scales(reals(model), free, n)
    columns, free = _carve_scales(reals(model), free, n)
    identity, free = carve_identity(model, free, n)
    matrix, free = carve(model, free, n, n)
    return System(matrix, identity, rows, columns), free
