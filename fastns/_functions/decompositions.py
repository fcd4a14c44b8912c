"""The same functions from LAPACK's SVD or eigendecomposition, for one matrix."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import DOUBLE_TILES
from .._matrix.chunks import get, load, store
from .._matrix.elementwise import combine, copy
from .._matrix.products.product import multiply, multiply_plus
from .._matrix.simd.vector import sqrt, times
from .._matrix.spectral import eigenvalues, singular_values
from .._matrix.storage import Matrix, chunks
from .._matrix.transpose import adjoint
from .._results import CONVERGED, MAX_ITERATIONS, NOT_POSITIVE_DEFINITE, SINGULAR
from .polar import orthonormalize
from .request import (
    INVERSE_ROOT,
    POLAR,
    PSEUDO_INVERSE,
    ROOT,
    Request,
    cutoff_of,
    is_root,
    rounding_of,
    singular_below,
)
from .roots import NEGATIVE_MARGIN
from .scratch import Scratch, beside, inner, symmetrize

# Of the polar factor that is added to A, over A's largest singular value.
_LIFT = 0.03


@inline
def _scale_row(target: Matrix, source: Matrix, i: int, scale: float) -> None:
    for c in range(chunks(target)):
        store(target, i, c, times(load(source, i, c), scale))


@inline
def _by_singular_values(s: Scratch, request: Request) -> float:
    """For a pseudo-inverse, ``s.a`` loses the singular values that are left out."""
    is_tall = s.a.rows >= s.a.columns
    spare = s.other_like_a
    left, right = (s.like_a, s.square) if is_tall else (s.square, s.like_a)
    if not singular_values(s.a, spare if spare.rows else s.x, left, s.values, right):
        return MAX_ITERATIONS
    if request.function == POLAR:
        multiply(s.x, left, right)
        return CONVERGED
    cutoff = cutoff_of(request) * get(s.values, 0, 0)
    dropped = s.gram if is_tall else spare
    if get(s.values, 0, right.rows - 1) <= cutoff:
        for i in range(right.rows):
            value = get(s.values, 0, i)
            _scale_row(dropped, right, i, value if value <= cutoff else 0.0)
        multiply_plus(s.a, -1.0, left, dropped, 1.0, s.a)
    for i in range(right.rows):
        value = get(s.values, 0, i)
        _scale_row(right, right, i, 0.0 if value <= cutoff else 1.0 / value)
    multiply(spare, left, right)
    adjoint(s.x, spare)
    return CONVERGED


@inline
def _by_eigenvalues(s: Scratch, request: Request) -> float:
    """``s.a`` loses the negative eigenvalues that only an rtol admits."""
    vh, n = s.like_adjoint, s.a.rows
    if not eigenvalues(s.a, s.values, vh):
        return MAX_ITERATIONS
    least, greatest = get(s.values, 0, 0), get(s.values, 0, n - 1)
    rounding = NEGATIVE_MARGIN * rounding_of(request)
    if least < -max(rounding, request.rtol) * greatest:
        return NOT_POSITIVE_DEFINITE
    if request.function == INVERSE_ROOT and least <= singular_below(request) * greatest:
        return SINGULAR
    adjoint(s.square, vh)
    if least < -rounding * greatest:
        for i in range(n):
            _scale_row(s.like_a, vh, i, min(get(s.values, 0, i), 0.0))
        multiply_plus(s.a, -1.0, s.square, s.like_a, 1.0, s.a)
    for i in range(n):
        root = sqrt(max(get(s.values, 0, i), 0.0))
        _scale_row(vh, vh, i, root if request.function == ROOT else 1.0 / root)
    multiply(s.like_a, s.square, vh)
    symmetrize(s.x, s.like_a)
    return CONVERGED


@kernel(DOUBLE_TILES)
def decompose(s: Scratch, request: Request) -> float:
    if is_root(request.function):
        return _by_eigenvalues(s, request)
    return _by_singular_values(s, request)


@kernel(DOUBLE_TILES)
def polish(s: Scratch, request: Request) -> None:
    """LAPACK's SVD neglects up to 100ε, more than a small matrix is allowed."""
    if request.function == POLAR:
        # A + δU has the polar factor of A, and is well conditioned. An error in U
        # enters its residual only times δ.
        combine(s.x, 1.0, s.a, _LIFT * get(s.values, 0, 0), s.x)
        orthonormalize(s, s.x, request, True)
    elif request.function == PSEUDO_INVERSE:
        inner(s.gram, s.x, s.a, -1.0, s.identity)
        beside(s.like_adjoint, -1.0, s.x, s.gram, s.a.rows < s.a.columns, 1.0)
        copy(s.x, s.like_adjoint)
