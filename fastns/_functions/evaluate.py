"""One function of one group of matrices: scale, compute, verify."""

from typing import Any

import numpy as np

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer, address_in, pointer_to
from .._core.jit.target import DOUBLES
from .._core.matrix.arena import write_identity
from .._core.matrix.chunks import get, largest, load, mask_of, per_item, real_chunk
from .._core.matrix.elementwise import (
    conjugate_all,
    copy,
    copy_where,
    rescale,
    round_to_singles,
)
from .._core.matrix.norms import largest_part, modulus_norm
from .._core.matrix.packing import Group, pack, unpack
from .._core.matrix.precision import EPS, epsilon_of, is_in_range
from .._core.matrix.products.product import BLAS_SIZE
from .._core.matrix.simd.exponents import exponent, ldexp
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    floor,
    larger_part,
    magnitude,
    maximum,
    minimum,
    sqrt,
    where,
)
from .._core.matrix.storage import Matrix, Model, blank, chunks, is_tile
from .._core.matrix.views import transposed
from .._core.stacks.report import Report, record_lanes
from .._results import (
    CONVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    NOT_HERMITIAN,
    SINGULAR,
)
from .._solving.problem import AUTO
from .decompositions import decompose, polish
from .large import UNKNOWN_NORM
from .polar import orthonormalize
from .pseudo_inverse import iterate_pseudo_inverse
from .request import (
    POLAR,
    PSEUDO_INVERSE,
    ROTATION,
    Attempt,
    FunctionRequest,
    cutoff_of,
    enough_for,
    is_root,
)
from .roots import iterate_root
from .scratch import (
    FunctionScratch,
    carve_function_scratch,
    hermitian_part,
    reflects,
    symmetrize,
)
from .thin import is_thin
from .verify import error_of

# A cutoff below this keeps singular values that scaling to the peak would lose.
_LEAST_CUTOFF = 1e-290
_MOST_BITS_DOWN, _MOST_BITS_UP = 960.0, 450.0  # the range of LAPACK
# By function: f(cA) = cᵖ·f(A).
_DEGREES = (0.0, 0.5, -0.5, -1.0, 0.0)


@inline
def _scratch_for(
    model: Matrix, start: Any, function: int, m: int, n: int, threads: int
) -> Any:
    return carve_function_scratch(
        model, start, m, n, function == PSEUDO_INVERSE, is_root(function), threads
    )


@kernel(DOUBLES)
def evaluation_bytes(model: Model, function: int, m: int, n: int, threads: int) -> int:
    """Return the bytes of scratch that `evaluate_group` needs."""
    return address_in(
        _scratch_for(blank(model), pointer_to(0), function, m, n, threads)[1]
    )


@inline
def _iterate(s: FunctionScratch, request: FunctionRequest, wanted: Mask) -> Attempt:
    """Put the requested function in ``s.x``, by its Newton-Schulz steps."""
    if request.function == POLAR:
        return orthonormalize(s, s.a, request, wanted, UNKNOWN_NORM)
    if request.function == ROTATION:
        if is_tile(s.a) and s.a.rows > BLAS_SIZE and request.method == AUTO:
            # A factor costs little beside steps that would end at a reflection.
            copy(s.x, s.a)
            if any_of(reflects(s)):
                return Attempt(per_item(s.a, SINGULAR), per_item(s.a, 0.0))
        status, steps = orthonormalize(s, s.a, request, wanted, UNKNOWN_NORM)
        return Attempt(where(reflects(s), SINGULAR, status), steps)
    if is_root(request.function):
        return iterate_root(s, request, wanted)
    return iterate_pseudo_inverse(s, request, wanted)


@inline
def _is_hermitian(a: Matrix) -> Mask:
    """Return where the matrix is exactly Hermitian."""
    is_equal = mask_of(a, a.rows == a.columns)
    for i in range(a.rows):
        if any_of(is_equal):
            for j in range(i + 1):
                is_equal &= magnitude(get(a, i, j) - conjugate(get(a, j, i))) == 0.0
    return is_equal


@inline
def _load_scaled(
    s: FunctionScratch, request: FunctionRequest, group: Group
) -> tuple[PerItem, PerItem]:
    """Load and scale ``s.a``; return the power of two taken out, and the status.

    For a root, ``s.a`` and ``s.gram`` both get the Hermitian part.
    """
    pack(s.a, transposed(request.a) if s.is_turned else request.a, group)
    peak = largest_part(s.a)
    power = exponent(peak)
    is_sound = peak >= 0.0
    if request.function == PSEUDO_INVERSE and cutoff_of(request) < _LEAST_CUTOFF:
        # Entries that would underflow still count, so the peak goes up instead.
        lift = maximum(power - _least_exponent(s.a) - _MOST_BITS_DOWN, 0.0)
        power = power - lift
        is_sound = is_sound & (lift < _MOST_BITS_UP)
    power = 2.0 * floor(0.5 * power)  # even, to have an exact root
    rescale(s.a, -power)
    status = per_item(s.a, where(is_sound, CONVERGED, NON_FINITE))
    if is_root(request.function):
        allowed = sqrt(epsilon_of(request.x)) * modulus_norm(s.a)
        status = where(symmetrize(s.gram, s.a) > allowed, NOT_HERMITIAN, status)
        copy(s.a, s.gram)
    return power, status


@inline
def _least_exponent(matrix: Matrix) -> PerItem:
    """Return the exponent of the smallest nonzero entry."""
    least = real_chunk(matrix, np.inf)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            size = larger_part(load(matrix, i, c))
            least = minimum(least, where(size > 0.0, exponent(size), np.inf))
    return -largest(matrix, -least)


@inline
def _keep_hermitian(matrix: Matrix, spare: Matrix, is_hermitian: Mask) -> None:
    """Replace the matrix with its Hermitian part where the mask is set."""
    if any_of(is_hermitian):
        hermitian_part(spare, matrix)
        copy_where(is_hermitian, matrix, spare)


@kernel(DOUBLES)
def final_error(
    s: FunctionScratch, request: FunctionRequest, is_hermitian: Mask, enough: float
) -> PerItem:
    """Make X as it will be returned, and return its error.

    That is Hermitian where it should be, and rounded to the answer's dtype.
    """
    _keep_hermitian(s.x, s.like_a, is_hermitian)
    if epsilon_of(request.x) > EPS:
        round_to_singles(s.x)
    return error_of(s, request, enough)


@inline
def _write_answer(s: FunctionScratch, request: FunctionRequest, group: Group) -> None:
    """Unpack ``s.x`` to the caller's array, undoing the layout of thin.py."""
    is_turned = s.is_turned
    if request.function == PSEUDO_INVERSE and is_thin(s.a, s.a.rows, s.a.columns):
        conjugate_all(s.x)
        is_turned = not is_turned
    unpack(s.x, transposed(request.x) if is_turned else request.x, group)


@kernel(DOUBLES)
def evaluate_group(
    model: Model,
    request: FunctionRequest,
    group: Group,
    scratch: Pointer,
    decomposes: bool,
    ends: Report,
) -> None:
    """Evaluate the function of a group's items, and record each outcome in ``ends``.

    The answer of an item that fails may be junk.
    """
    function = request.function
    m, n = request.a.rows, request.a.columns
    # After LAPACK's decomposition, its threads are still spinning on the cores.
    threads = 0 if decomposes else request.threads
    s = _scratch_for(blank(model), scratch, function, m, n, threads)[0]
    write_identity(s.identity)
    power, status = _load_scaled(s, request, group)
    is_hermitian = mask_of(s.a, False)
    if function == PSEUDO_INVERSE:
        is_hermitian = _is_hermitian(s.a)

    wanted = status == CONVERGED
    steps = per_item(s.a, 0.0)
    error = per_item(s.a, np.nan)
    if decomposes and any_of(wanted):
        status = where(wanted, decompose(s, request), status)
        _keep_hermitian(s.a, s.like_a, is_hermitian)
    elif any_of(wanted):
        reached, steps = _iterate(s, request, wanted)
        status = where(wanted, reached, status)

    wanted = status == CONVERGED
    if any_of(wanted):
        enough = enough_for(request)
        error = final_error(s, request, is_hermitian, enough)
        if decomposes and is_tile(s.a) and not any_of(error <= enough):
            polish(s, request)
            error = final_error(s, request, is_hermitian, enough)
        status = where(wanted & ~(error <= enough), MAX_ITERATIONS, status)
        power = _DEGREES[function] * power
        size = largest_part(s.x)
        fits = is_in_range(epsilon_of(request.x), ldexp(size, power), size)
        status = where(wanted & ~fits, NON_FINITE, status)
        rescale(s.x, power)
        _write_answer(s, request, group)
    method = FACTORIZATION if decomposes else NEWTON_SCHULZ
    record_lanes(ends, group.size, (status, steps, error), method)
