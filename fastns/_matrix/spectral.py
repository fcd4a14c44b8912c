"""LAPACK's SVD, eigendecomposition and shortest solution, of one tile.

Each divides and conquers, and turns to QR iteration where that does not converge, or
where the length of its workspace would overflow LAPACK's 32-bit integers.
"""

# Numba cannot unpack into a tuple.
# ruff: noqa: RUF005

from typing import Any

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import DOUBLE_TILES
from . import lapack
from .arena import address_of_array, keep_alive
from .elementwise import copy, fill
from .lapack import LOWER, THIN, VECTORS
from .storage import Doubles, Matrix, Reals, parts_in


@inline
def fits_32_bits(k: int, is_complex: bool) -> bool:
    """For a smaller side of k. The SVD's workspaces are the longest."""
    return (6 if is_complex else 4) * k * (k + 4) < 2**31


@inline
def _succeeds(call: Any, operands: Any, k: int, reals: int, divides: bool) -> bool:
    """Ask for the length of the workspace, then call with one."""
    spare, length = np.empty(reals + 1), -1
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
    a, u, values, vh = given
    shared = a.columns, a.rows, a, (values.address,), vh, u, work, length
    if not divides:
        if parts_in(a) == 2:
            return lapack.gesvd((THIN, THIN) + shared + (reals,))
        return lapack.gesvd((THIN, THIN) + shared)
    if parts_in(a) == 2:
        return lapack.gesdd((THIN,) + shared + (reals, integers))
    return lapack.gesdd((THIN,) + shared + (integers,))


@kernel(DOUBLE_TILES)
def singular_values(
    a: Matrix, spare: Matrix, u: Matrix, values: Reals, vh: Matrix
) -> bool:
    """A = U·diag(values)·Vᴴ, with the values falling. Return whether it converged."""
    k, is_complex = values.columns, parts_in(a) == 2
    for divides in (fits_32_bits(k, is_complex), False):
        copy(spare, a)
        fill(u, 0.0)
        fill(vh, 0.0)
        reals = k * (5 * k + 2 * max(a.rows, a.columns) + 7 if divides else 5)
        if _succeeds(_svd, (spare, u, values, vh), k, is_complex * reals, divides):
            return True
    return False


@inline
def _eigh(
    given: Any, divides: bool, work: Any, length: int, reals: Any, count: int, rest: Any
) -> int:
    vh, values = given
    shared = VECTORS, LOWER, vh.rows, vh, (values.address,), work, length
    if not divides:
        if parts_in(vh) == 2:
            return lapack.heev(shared + (reals,))
        return lapack.heev(shared)
    integers = rest, 5 * vh.rows + 3
    if parts_in(vh) == 2:
        return lapack.heevd(shared + (reals, count) + integers)
    return lapack.heevd(shared + integers)


@kernel(DOUBLE_TILES)
def eigenvalues(a: Matrix, values: Reals, vh: Matrix) -> bool:
    """A = V·diag(values)·Vᴴ, with the values rising. Return whether it converged."""
    n, is_complex = a.rows, parts_in(a) == 2
    for divides in (fits_32_bits(n, is_complex), False):
        copy(vh, a)
        reals = n * (2 * n + 6 if divides else 3)
        if _succeeds(_eigh, (vh, values), n, is_complex * reals, divides):
            return True
    return False


@inline
def _lstsq(
    given: Any, divides: bool, work: Any, length: int, reals: Any, _: int, integers: Any
) -> int:
    a, b, cutoff, rank = given
    shared = a.columns, a.rows, b.rows, a, b, reals, cutoff, rank, work, length
    if divides:
        return lapack.gelsd(shared + (integers,))
    return lapack.gelss(shared)


@kernel()
def shortest_solutions(a: Doubles, b: Doubles, cutoff: float, divides: bool) -> int:
    """Each row of B, padded to the longer side of A, becomes the x of xA ≈ b.

    A is overwritten. Return the rank, or −1 if it did not converge.
    """
    k, rank = min(a.rows, a.columns), np.zeros(1, np.int32)
    given = a, b, cutoff, (address_of_array(rank),)
    return rank[0] if _succeeds(_lstsq, given, k, k, divides) else -1
