"""The functions from an SVD or eigendecomposition: LAPACK's, or Jacobi's in lanes."""

from typing import Any

from .._core.jit.compiler import by_type, inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix.chunks import get, load, mask_of, per_item, store
from .._core.matrix.elementwise import combine, copy, fill
from .._core.matrix.products.product import multiply, subtract
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    maximum,
    minimum,
    sqrt,
    times,
    where,
)
from .._core.matrix.storage import Matrix, chunks, nothing_like
from .._core.matrix.transpose import adjoint
from .._factors.decompositions.jacobi import orthogonalize
from .._factors.decompositions.lapack import eigenvalues, singular_values
from .._results import CONVERGED, MAX_ITERATIONS, NOT_POSITIVE_DEFINITE, SINGULAR
from .large import UNKNOWN_NORM
from .polar import orthonormalize
from .request import (
    INVERSE_ROOT,
    POLAR,
    PSEUDO_INVERSE,
    ROTATION,
    FunctionRequest,
    cutoff_of,
    drops_eigenvalues,
    is_root,
    rounding_of,
    singular_below,
)
from .roots import NEGATIVE_MARGIN
from .scratch import (
    FunctionScratch,
    beside,
    flip,
    hermitian_part,
    inner,
    reflects,
)

# The δ of A + δU in `polish`, over A's largest singular value.
_LIFT = 0.03


@inline
def _scale_row(target: Matrix, source: Matrix, i: int, scale: PerItem) -> None:
    for c in range(chunks(target)):
        store(target, i, c, times(load(source, i, c), scale))


def _svd_of_tile(s: FunctionScratch, left: Matrix, right: Matrix) -> Mask:
    spare = s.other_like_a if s.other_like_a.rows else s.x
    return singular_values(s.a, spare, left, s.values, right)


def _svd_in_lanes(s: FunctionScratch, left: Matrix, right: Matrix) -> Mask:
    is_tall = s.a.rows >= s.a.columns
    wide, turns = (s.like_adjoint, right) if is_tall else (right, s.gram)
    if is_tall:
        adjoint(wide, s.a)
    else:
        copy(wide, s.a)
    converged = orthogonalize(wide, s.values, turns)
    adjoint(left, wide if is_tall else turns)
    return converged


@by_type
def _svd(s: Any, left: Any, right: Any) -> Any:
    """Write the SVD to ``left``, ``s.values``, ``right``; return where it converged."""
    return _svd_of_tile if left.lanes == 1 else _svd_in_lanes


@inline
def _by_singular_values(s: FunctionScratch, request: FunctionRequest) -> PerItem:
    """Put the polar factor or pseudo-inverse in ``s.x`` by an SVD; return the status.

    ``s.a`` becomes the matrix of which X is exactly that: it loses the singular values
    under the cutoff, or for a rotation the least one may change its sign.
    """
    is_tall = s.a.rows >= s.a.columns
    left, right = (s.like_a, s.square) if is_tall else (s.square, s.like_a)
    part = s.gram if is_tall else s.other_like_a
    last = right.rows - 1
    status = per_item(s.a, where(_svd(s, left, right), CONVERGED, MAX_ITERATIONS))
    if request.function != PSEUDO_INVERSE:
        multiply(s.x, left, right)
        flips = reflects(s) if request.function == ROTATION else mask_of(s.a, False)
        if any_of(flips):
            fill(part, 0.0)
            _scale_row(part, right, last, where(flips, 2.0, 0.0))
            subtract(s.x, left, part)
            _scale_row(part, part, last, get(s.values, 0, last))
            subtract(s.a, left, part)
        return status
    cutoff = cutoff_of(request) * get(s.values, 0, 0)
    if any_of(get(s.values, 0, last) <= cutoff):
        for i in range(right.rows):
            value = get(s.values, 0, i)
            _scale_row(part, right, i, where(value <= cutoff, value, 0.0))
        subtract(s.a, left, part)
    for i in range(right.rows):
        value = get(s.values, 0, i)
        _scale_row(right, right, i, where(value <= cutoff, 0.0, 1.0 / value))
    multiply(s.other_like_a, left, right)
    flip(s.x, s.other_like_a)
    return status


@inline
def _by_eigenvalues(s: FunctionScratch, request: FunctionRequest) -> PerItem:
    """Put the root or inverse root in ``s.x`` by eigenvalues; return the status.

    ``s.a`` loses the negative eigenvalues that only an rtol admits, and ``s.root`` gets
    the projector onto those that an rcond keeps.
    """
    vh = s.like_adjoint
    n = s.a.rows
    converged = eigenvalues(s.a, s.gram, s.square, s.values, vh)
    least, greatest = get(s.values, 0, 0), get(s.values, 0, n - 1)
    rounding = NEGATIVE_MARGIN * rounding_of(request)
    admitted = max(rounding, request.rtol, request.rcond)
    adjoint(s.square, vh)
    if any_of(least < -rounding * greatest):
        for i in range(n):
            value = where(least < -rounding * greatest, get(s.values, 0, i), 0.0)
            _scale_row(s.like_a, vh, i, minimum(value, 0.0))
        subtract(s.a, s.square, s.like_a)
    is_singular = mask_of(s.a, False)
    for i in range(n):
        value = get(s.values, 0, i)
        scale = sqrt(maximum(value, 0.0))
        if request.function == INVERSE_ROOT:
            is_kept = (value > request.rcond * greatest) | (
                not drops_eigenvalues(request)
            )
            is_singular |= is_kept & (value <= singular_below(request) * greatest)
            scale = where(is_kept, 1.0 / scale, 0.0)
            _scale_row(s.gram, vh, i, where(is_kept, 1.0, 0.0))
        _scale_row(vh, vh, i, scale)
    if drops_eigenvalues(request):
        multiply(s.root.matrix, s.square, s.gram)
    inner(s.threads, s.like_a, s.square, vh, 0.0, nothing_like(vh), True)
    hermitian_part(s.x, s.like_a)
    status = where(is_singular, SINGULAR, CONVERGED)
    status = where(least < -admitted * greatest, NOT_POSITIVE_DEFINITE, status)
    return where(converged, status, MAX_ITERATIONS)


@kernel(DOUBLES)
def decompose(s: FunctionScratch, request: FunctionRequest) -> PerItem:
    """Put the requested function in ``s.x`` by a decomposition; return the status."""
    if is_root(request.function):
        return _by_eigenvalues(s, request)
    return _by_singular_values(s, request)


@kernel(DOUBLE_TILES)
def polish(s: FunctionScratch, request: FunctionRequest) -> None:
    """Improve a polar factor or pseudo-inverse from an SVD by Newton-Schulz steps.

    LAPACK's SVD neglects up to 100ε, more than a small matrix is allowed.
    """
    if request.function in (POLAR, ROTATION):
        # A + δU has the polar factor of A, and is well conditioned. An error in U
        # enters its residual only times δ.
        combine(s.x, 1.0, s.a, _LIFT * get(s.values, 0, 0), s.x)
        orthonormalize(s, s.x, request, True, UNKNOWN_NORM)
    elif request.function == PSEUDO_INVERSE:
        inner(s.threads, s.gram, s.x, s.a, -1.0, s.identity, False)
        beside(
            s.threads, s.like_adjoint, -1.0, s.x, s.gram, s.a.rows < s.a.columns, 1.0
        )
        copy(s.x, s.like_adjoint)
