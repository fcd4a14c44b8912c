"""One function of one group of matrices: scale, compute, verify."""

from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import Pointer, address_in, pointer_to
from .._jit.target import DOUBLE_TILES, DOUBLES
from .._matrix.arena import write_identity
from .._matrix.chunks import largest, load, per_item, real_chunk, store, total
from .._matrix.elementwise import round_to_singles
from .._matrix.packing import Group, pack, unpack
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    floor,
    lane,
    larger_part,
    magnitude,
    maximum,
    times,
    where,
)
from .._matrix.storage import Matrix, Model, blank, chunks
from .._results import (
    CONVERGED,
    FACTORIZATION,
    MAX_ITERATIONS,
    NEWTON_SCHULZ,
    NON_FINITE,
    NOT_POSITIVE_DEFINITE,
)
from .._solving.problem import EPS, epsilon_of
from .._solving.sides import is_in_range
from .._stacks.report import Outcome, Report, record
from .decompositions import by_eigenvalues, by_singular_values
from .polar import orthonormalize
from .pseudo_inverse import iterate_pseudo_inverse
from .request import POLAR, PSEUDO_INVERSE, Attempt, Request, is_root, rounding_of
from .roots import iterate_root
from .scratch import Scratch, carve_scratch, modulus_norm, symmetrize
from .verify import error_of

# In units of Nε. LAPACK's ε is half of NumPy's, so that is 28 of the promised 30.
_ENOUGH, _ASYMMETRY = 14.0, 8.0
# By function: f(cA) = cᵖ·f(A).
_DEGREES = (0.0, 0.5, -0.5, -1.0)


@inline
def _scratch_for(model: Matrix, start: Any, function: int, m: int, n: int) -> Any:
    return carve_scratch(
        model, start, m, n, function == PSEUDO_INVERSE, is_root(function)
    )


@kernel(DOUBLES)
def evaluation_bytes(model: Model, function: int, m: int, n: int) -> int:
    return address_in(_scratch_for(blank(model), pointer_to(0), function, m, n)[1])


@kernel(DOUBLES)
def largest_part(matrix: Matrix) -> PerItem:
    """NaN if an entry is not finite."""
    peak = poison = real_chunk(matrix, 0.0)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            entry = load(matrix, i, c)
            peak, poison = (
                maximum(peak, larger_part(entry)),
                poison + magnitude(times(entry, 0.0)),
            )
    return largest(matrix, peak) + total(matrix, poison)


@kernel(DOUBLES)
def rescale(matrix: Matrix, power: PerItem) -> None:
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(matrix, i, c, ldexp(load(matrix, i, c), power))


@inline
def _iterate(s: Scratch, request: Request, wanted: Mask) -> Attempt:
    if request.function == POLAR:
        return orthonormalize(s, s.a, request, wanted)
    if is_root(request.function):
        return iterate_root(s, request, wanted)
    return iterate_pseudo_inverse(s, request, wanted)


@kernel(DOUBLE_TILES)
def decompose(s: Scratch, request: Request) -> float:
    if is_root(request.function):
        return by_eigenvalues(s, request)
    return by_singular_values(s, request)


@kernel(DOUBLES)
def evaluate_group(
    model: Model,
    request: Request,
    group: Group,
    scratch: Pointer,
    by_lapack: bool,
    ends: Report,
) -> None:
    """Write the answers, or junk, and record each lane's outcome in ``ends``."""
    function, eps, rounding = (
        request.function,
        epsilon_of(request.x),
        rounding_of(request),
    )
    s = _scratch_for(
        blank(model), scratch, function, request.a.rows, request.a.columns
    )[0]
    write_identity(s.identity)
    pack(s.a, request.a, group)
    peak = largest_part(s.a)
    power = 2.0 * floor(0.5 * exponent(peak))  # even, to have an exact root
    rescale(s.a, -power)
    status = per_item(s.a, where(peak >= 0.0, CONVERGED, NON_FINITE))
    if is_root(function):
        is_skew = symmetrize(s.gram, s.a) > _ASYMMETRY * rounding * modulus_norm(s.a)
        status = where(is_skew, NOT_POSITIVE_DEFINITE, status)

    wanted, steps, error = (
        status == CONVERGED,
        per_item(s.a, 0.0),
        per_item(s.a, np.nan),
    )
    if by_lapack and any_of(wanted):
        status = per_item(s.a, decompose(s, request))
    elif any_of(wanted):
        reached, steps = _iterate(s, request, wanted)
        status = where(wanted, reached, status)

    wanted = status == CONVERGED
    if any_of(wanted):
        if eps > EPS:
            round_to_singles(s.x)
        enough = request.rtol or _ENOUGH * rounding
        error, size = error_of(s, function, enough), largest_part(s.x)
        status = where(wanted & ~(error <= enough), MAX_ITERATIONS, status)
        power = _DEGREES[function] * power
        fits = is_in_range(eps, ldexp(size, power), size)
        status = where(wanted & ~fits, NON_FINITE, status)
        rescale(s.x, power)
        unpack(s.x, request.x, group)
    for i in range(group.size):
        method = FACTORIZATION if by_lapack else NEWTON_SCHULZ
        record(
            ends,
            i,
            Outcome(int(lane(status, i)), int(lane(steps, i)), lane(error, i), method),
        )
