"""Finds out whether a matrix is Hermitian, and whether it may be positive definite."""

from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import by_type, inline
from .._core.jit.linker import kernel
from .._core.jit.target import EVERY
from .._core.matrix.chunks import (
    before,
    get,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._core.matrix.norms import extremes
from .._core.matrix.simd.exponents import exponent, power_of_two
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    floor,
    magnitude,
    multiply_add,
    real_part,
    where,
)
from .._core.matrix.storage import Matrix, Reals, block, chunks, span_of
from .._core.matrix.transpose import adjoint
from .system import System

# The mean asymmetry for each row that still counts as symmetric.
NEARLY_SYMMETRIC = 1e-5


class Structure(NamedTuple):
    """What `examine` has found out about each lane's matrix."""

    hermitian: Mask  # exactly
    definite: Mask  # nothing cheap says that it is not positive definite
    asymmetry: PerItem  # Σ|mᵢⱼ − m̄ⱼᵢ| over a triangle, under the diagonal's scales


@inline
def _scale_by_diagonal(system: System, roots: Reals) -> Mask:
    """Find powers that bring the diagonal into (1/16, 2); return where it is positive.

    They keep symmetry, and ``roots`` gets the scale that a row and its column share.
    Entries within a factor of 16 get the same scale, since rounding their scales to
    different powers of two would worsen the condition number.
    """
    store(roots, 0, chunks(roots) - 1, 0.0)
    for i in range(roots.columns):
        put(roots, 0, i, real_part(get(system.matrix, i, i)))
    low, high = extremes(roots)
    top = exponent(high)
    for c in range(chunks(roots)):
        grade = 2.0 * floor(0.25 * (top - exponent(load(roots, 0, c))))
        grade = where(before(roots, c, roots.columns), grade, 0.0)
        store(system.columns.powers, 0, c, grade)
        store(system.rows.powers, 0, c, grade - top)
        store(roots, 0, c, power_of_two(grade - floor(0.5 * top)))
    return low > 0.0


def _gaps_of_tile(matrix: Matrix, roots: Reals, spare: Matrix) -> tuple[Any, Any]:
    plain = scaled = real_chunk(matrix, 0.0)
    for first in range(0, matrix.rows, span_of(matrix)):
        count = min(span_of(matrix), matrix.rows - first)
        mirror = block(spare, 0, 0, first + count, count)
        adjoint(mirror, block(matrix, first, 0, count, first + count))
        above = block(matrix, 0, first, 0, 0)
        column = real_chunk(matrix, 0.0)
        for i in range(mirror.rows):
            gap = magnitude(load(above, i, 0) - load(mirror, i, 0))
            plain = plain + gap
            column = multiply_add(gap, get(roots, 0, i), column)
        scaled = multiply_add(column, load(block(roots, 0, first, 0, 0), 0, 0), scaled)
    return total(matrix, plain), total(matrix, scaled)


def _gaps_of_lanes(matrix: Matrix, roots: Reals, spare: Matrix) -> tuple[Any, Any]:
    plain = scaled = per_item(matrix, 0.0)
    for i in range(matrix.rows):
        plain_row = row = per_item(matrix, 0.0)
        for j in range(i + 1):
            gap = magnitude(get(matrix, i, j) - conjugate(get(matrix, j, i)))
            plain_row = plain_row + gap
            row = multiply_add(gap, get(roots, 0, j), row)
        plain = plain + plain_row
        scaled = multiply_add(row, get(roots, 0, i), scaled)
    return plain, scaled


@by_type
def _gaps(matrix: Any, roots: Any, spare: Any) -> Any:
    """Return the asymmetry as given and as scaled; NaN if an entry is not finite."""
    return _gaps_of_tile if matrix.span > 1 else _gaps_of_lanes


@inline
def _may_be_symmetric(matrix: Matrix, roots: Reals, j: int) -> Mask:
    """Whether entries (0, j) and (j, 0) are close enough for a symmetric matrix."""
    gap = magnitude(get(matrix, 0, j) - conjugate(get(matrix, j, 0)))
    return gap * get(roots, 0, 0) * get(roots, 0, j) <= NEARLY_SYMMETRIC * matrix.rows


@kernel(EVERY)
def examine(system: System, spare: Matrix) -> Structure:
    """Return the packed A's structure, and set the powers for a definite route."""
    matrix = system.matrix
    roots = system.rows.up
    n = system.matrix.rows
    positive = _scale_by_diagonal(system, roots)
    if not any_of(
        _may_be_symmetric(matrix, roots, n - 1)
        & _may_be_symmetric(matrix, roots, n // 2)
    ):
        never = mask_of(matrix, False)
        return Structure(never, never, per_item(matrix, np.inf))
    plain, scaled = _gaps(matrix, roots, spare)
    return Structure(plain == 0.0, positive & (scaled <= NEARLY_SYMMETRIC * n), scaled)
