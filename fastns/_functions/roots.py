"""Square roots through a polar factor (Higham).

With A = RᴴR and U the polar factor of R, the root is UᴴR and its inverse R⁻¹U. The
coupled Newton-Schulz iteration takes more products, and loses digits with κ.
"""

from .._core.elimination.cholesky import factor_hermitian
from .._core.elimination.substitution import Triangles, backward
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES
from .._core.matrix.chunks import before, get, load, mask_of, per_item, put, store
from .._core.matrix.elementwise import copy, copy_where
from .._core.matrix.norms import modulus_norm, squared_norm
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    minimum,
    real_part,
    sqrt,
    times,
    where,
)
from .._core.matrix.storage import chunks, is_tile
from .._core.matrix.transpose import adjoint
from .._results import CONVERGED, NOT_POSITIVE_DEFINITE, SINGULAR
from .._solving.problem import PRODUCTS_ONLY
from .large import UNKNOWN_NORM, divide_by_root, root_by_panels
from .polar import orthonormalize
from .request import (
    ROOT,
    Attempt,
    FunctionRequest,
    drops_eigenvalues,
    least_kept,
    rounding_of,
)
from .scratch import FunctionScratch, factor_shifted, hermitian_part, multiply

# A negative eigenvalue of up to so many Nε, over the largest, is one of rounding.
NEGATIVE_MARGIN = 4.0


@inline
def _take_square_roots(root: Triangles) -> None:
    """Turn a root-free Cholesky factor into R and the reciprocals of its diagonal."""
    r = root.matrix
    for i in range(r.rows):
        scale = sqrt(real_part(get(root.upper_reciprocals, 0, i)))
        put(root.upper_reciprocals, 0, i, scale)
        for c in range(chunks(r)):
            store(r, i, c, where(before(r, c, i), 0.0, times(load(r, i, c), scale)))


@inline
def _factor_root(
    s: FunctionScratch, request: FunctionRequest, wanted: Mask, norm: PerItem
) -> tuple[Mask, Mask]:
    """Put R in ``s.root``; return where A is definite, and where semidefinite."""
    semidefinite = definite = factor_hermitian(s.root, s.gram)
    # With products only, shift a matrix that is not definite until it is: first by its
    # rounding, then by up to four quarters of rtol. The shifts add up.
    rounding = NEGATIVE_MARGIN * rounding_of(request)
    for turn in range(5 if request.rtol else 1):
        if request.method == PRODUCTS_ONLY and any_of(wanted & ~semidefinite):
            shift = 0.25 * request.rtol if turn else rounding
            shifts = where(semidefinite, 0.0, shift * norm)
            semidefinite = factor_shifted(s.root, s.gram, shifts)
    _take_square_roots(s.root)
    return definite, semidefinite


@kernel(DOUBLES)
def iterate_root(s: FunctionScratch, request: FunctionRequest, wanted: Mask) -> Attempt:
    """Put the root or inverse root of the Hermitian ``s.gram`` in ``s.x``.

    Return the status and the steps.
    """
    norm = minimum(modulus_norm(s.gram), sqrt(squared_norm(s.gram)))
    # Our own threads step on XXᴴ, so they start from Rᴴ, and end at Uᴴ.
    is_flipped = is_tile(s.a) and s.threads > 0
    inverse_norm = root_by_panels(s) if is_flipped else UNKNOWN_NORM
    semidefinite = definite = mask_of(s.a, inverse_norm != UNKNOWN_NORM)
    if not any_of(definite):
        if is_flipped and request.method != PRODUCTS_ONLY and any_of(norm > 0.0):
            # A second factor would fail too, and the next stage decides.
            return Attempt(per_item(s.a, NOT_POSITIVE_DEFINITE), per_item(s.a, 0.0))
        definite, semidefinite = _factor_root(s, request, wanted, norm)
    usable = wanted & (semidefinite if request.function == ROOT else definite)
    if is_flipped:
        adjoint(s.like_adjoint, s.root.matrix)
    source = s.like_adjoint if is_flipped else s.root.matrix
    status, steps = orthonormalize(s, source, request, usable, inverse_norm)
    if request.function == ROOT:
        if not is_flipped:
            adjoint(s.like_adjoint, s.x)
        multiply(
            s.threads, s.like_a, s.x if is_flipped else s.like_adjoint, s.root.matrix
        )
        hermitian_part(s.x, s.like_a)
    else:
        if is_flipped:
            if any_of(status == CONVERGED):  # or else leave the threads asleep
                divide_by_root(s)
        else:
            copy(s.like_a, s.x)
            backward(s.root.matrix, s.root.upper_reciprocals, s.like_a)
            hermitian_part(s.x, s.like_a)
        condition = norm * squared_norm(s.x)  # an upper bound
        status = where(condition * least_kept(request) < 1.0, status, SINGULAR)
        if drops_eigenvalues(request):
            copy(s.root.matrix, s.identity)
    is_zero = norm == 0.0
    if request.function == ROOT and any_of(is_zero):
        copy_where(is_zero, s.x, s.a)
        status = where(is_zero, CONVERGED, status)
    return Attempt(where(semidefinite | is_zero, status, NOT_POSITIVE_DEFINITE), steps)
