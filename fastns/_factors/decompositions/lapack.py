"""LAPACK's SVD, eigendecomposition and shortest solution, of one tile.

Each divides and conquers, and turns to QR iteration where that does not converge. The
first two also do so where the length of the workspace would overflow LAPACK's 32-bit
integers.
"""

# Numba cannot unpack into a tuple.
# ruff: noqa: RUF005

from typing import Any

import numpy as np

from ..._core.jit.compiler import by_type, inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix import lapack
from ..._core.matrix.arena import address_of_array, carve, keep_alive
from ..._core.matrix.chunks import put
from ..._core.matrix.elementwise import copy, fill
from ..._core.matrix.lapack import LOWER, NO, THIN, VECTORS
from ..._core.matrix.norms import largest_part
from ..._core.matrix.simd.vector import Mask
from ..._core.matrix.storage import Matrix, Reals, block, parts_in
from .jacobi import diagonalize


@inline
def fits_32_bits(k: int, is_complex: bool) -> bool:
    """Whether 32 bits can count the workspace to divide and conquer, for a side of k.

    k is the shorter side. The bound is that of the SVD, whose workspaces are the
    longest.
    """
    return (6 if is_complex else 4) * k * (k + 4) < 2**31


@inline
def _succeeds(call: Any, operands: Any, k: int, reals: int, divides: bool) -> bool:
    """Size a routine's workspace, then call it; return whether it succeeds."""
    spare = np.empty(reals + 1)
    length = -1
    integers = np.empty(128 * (k + 1), np.int32)
    for _ in range(2):
        work = np.empty(2 * max(length, 1))
        places = (address_of_array(spare),), reals, (address_of_array(integers),)
        info = call(operands, divides, (address_of_array(work),), length, *places)
        length = int(work[0]) if length < 0 else length
        keep_alive(work)
    keep_alive((spare, integers))
    return info == 0


@inline
def _svd(
    given: Any, divides: bool, work: Any, length: int, reals: Any, _: int, integers: Any
) -> int:
    """Call gesdd if it divides and conquers, or else gesvd; return LAPACK's info."""
    a, u, values, vh = given
    shared = a.columns, a.rows, a, (values.address,), vh, u, work, length
    job = lapack.ALL if max(u.columns, vh.rows) > values.columns else THIN
    if not vh.rows:
        job = NO
    if not divides:
        if parts_in(a) == 2:
            return lapack.gesvd((job, job) + shared + (reals,))
        return lapack.gesvd((job, job) + shared)
    if parts_in(a) == 2:
        return lapack.gesdd((job,) + shared + (reals, integers))
    return lapack.gesdd((job,) + shared + (integers,))


@kernel(DOUBLE_TILES)
def singular_values(
    a: Matrix, spare: Matrix, u: Matrix, values: Reals, vh: Matrix
) -> bool:
    """Write A = U·diag(values)·Vᴴ, values falling; return whether it converged.

    U and Vᴴ are thin, or both square, or both have no rows.
    """
    k = values.columns
    is_complex = parts_in(a) == 2
    for divides in (fits_32_bits(k, is_complex), False):
        copy(spare, a)
        fill(u, 0.0)
        fill(vh, 0.0)
        reals = k * (5 * k + 2 * max(a.rows, a.columns) + 7 if divides else 5)
        reals = reals if is_complex else 0
        if _succeeds(_svd, (spare, u, values, vh), k, reals, divides):
            return True
    return False


@inline
def _eigh(
    given: Any, divides: bool, work: Any, length: int, reals: Any, count: int, rest: Any
) -> int:
    """Call heevd if it divides and conquers, or else heev; return LAPACK's info."""
    vh, values, job = given
    shared = job, LOWER, vh.rows, vh, (values.address,), work, length
    if not divides:
        if parts_in(vh) == 2:
            return lapack.heev(shared + (reals,))
        return lapack.heev(shared)
    integers = rest, 5 * vh.rows + 3
    if parts_in(vh) == 2:
        return lapack.heevd(shared + (reals, count) + integers)
    return lapack.heevd(shared + integers)


@kernel(DOUBLE_TILES)
def eigenvalues_of_tile(a: Matrix, values: Reals, vh: Matrix, job: int) -> bool:
    """Write a Hermitian A's eigenvalues, rising; return whether it converged.

    ``vh`` is always overwritten, and holds Vᴴ if ``job`` is VECTORS.
    """
    n = a.rows
    is_complex = parts_in(a) == 2
    for divides in (fits_32_bits(n, is_complex), False):
        copy(vh, a)
        reals = n * (2 * n + 6 if divides else 3) if is_complex else 0
        if _succeeds(_eigh, (vh, values, np.uint8(job)), n, reals, divides):
            return True
    return False


def _by_lapack(
    a: Matrix, spare: Matrix, other: Matrix, values: Reals, vh: Matrix
) -> Mask:
    fill(values, 0.0)
    if not largest_part(a) >= 0.0:
        return False
    return eigenvalues_of_tile(
        a, values, vh if vh.rows else spare, VECTORS if vh.rows else NO
    )


def _by_rotations(
    a: Matrix, spare: Matrix, other: Matrix, values: Reals, vh: Matrix
) -> Mask:
    copy(spare, a)
    return diagonalize(spare, other, values, vh)


@by_type
def eigenvalues(a: Any, spare: Any, other: Any, values: Any, vh: Any) -> Any:
    """Write A = V·diag(values)·Vᴴ, values rising; return where it converged.

    It needs two spare matrices, and Vᴴ may be absent. Lanes take Jacobi's rotations.
    """
    return _by_lapack if a.lanes == 1 else _by_rotations


@inline
def _lstsq(
    given: Any, divides: bool, work: Any, length: int, reals: Any, _: int, integers: Any
) -> int:
    """Call gelsd if it divides and conquers, or else gelss; return LAPACK's info."""
    a, b, cutoff, rank, values = given
    shared = a.columns, a.rows, b.rows, a, b, values, cutoff, rank, work, length
    if parts_in(a) == 2:
        own = shared + (reals,)
        return lapack.gelsd(own + (integers,)) if divides else lapack.gelss(own)
    return lapack.gelsd(shared + (integers,)) if divides else lapack.gelss(shared)


@kernel(DOUBLE_TILES)
def shortest_solutions(
    a: Matrix, b: Matrix, x: Matrix, cutoff: float, free: Pointer
) -> int:
    """Write the shortest X for XA ≈ B; return the rank, or −1 if it did not converge.

    X is padded with zeros to the longer side of A. ``free`` needs room for a copy of A
    and one more row.
    """
    k = min(a.rows, a.columns)
    rank = np.zeros(1, np.int32)
    values, free = carve(a, free, 1, k)
    spare = carve(a, free, a.rows, a.columns)[0]
    reals = (parts_in(a) - 1) * (320 * k + (x.columns + 80) * (b.rows + 9))
    given = spare, x, cutoff, (address_of_array(rank),), (values.address,)
    for divides in (True, False):
        copy(spare, a)
        fill(x, 0.0)
        copy(block(x, 0, 0, b.rows, b.columns), b)
        if _succeeds(_lstsq, given, k, reals, divides):
            for i in range(x.rows):
                for j in range(a.rows, x.columns):
                    put(x, i, j, 0.0)
            return rank[0]
    return -1
