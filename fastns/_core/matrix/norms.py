"""Norms of a matrix or of a row, one for each lane. A NaN entry gives a NaN norm.

The size of a complex entry is |Re| + |Im|, unless a function says otherwise.
"""

import numpy as np

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import DOUBLE_TILES, DOUBLES
from .chunks import before, chunk_of, get, largest, load, real_chunk, store, total
from .simd.vector import (
    PerItem,
    larger_part,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    sqrt,
    squared,
    where,
    worse,
)
from .storage import Doubles, Matrix, Reals, chunks, parts_in

# Keeps 0/0 out of ratios of float64 norms, which are of order one after scaling.
TINY = 1e-300
# Rows that a walk down the columns takes at a time, as streams to prefetch.
BAND = 16


@inline
def peak_of(matrix: Matrix, sizes: PerItem) -> PerItem:
    """Return each matrix's largest element of a chunk, or NaN if one is not finite."""
    return largest(matrix, sizes) + total(matrix, 0.0 * sizes)


@inline
def squared_norm(matrix: Matrix) -> PerItem:
    """Return the square of the Frobenius norm, with true moduli."""
    result = real_chunk(matrix, 0.0)
    for i in range(matrix.rows):
        row = real_chunk(matrix, 0.0)
        for c in range(chunks(matrix)):
            row += squared(load(matrix, i, c))
        result += row
    return total(matrix, result)


@inline
def column_sums(matrix: Matrix, chunk: int) -> PerItem:
    """Return the 1-norms of the columns in a chunk, as a chunk."""
    sums = real_chunk(matrix, 0.0)
    for i in range(matrix.rows):
        sums += magnitude(load(matrix, i, chunk))
    return sums


@inline
def row_sum(matrix: Matrix, row: int, weights: Reals) -> PerItem:
    """Return the weighted 1-norm of a row."""
    result = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        entries = magnitude(load(matrix, row, c))
        result = multiply_add(entries, load(weights, 0, c), result)
    return total(matrix, result)


@inline
def row_peak(matrix: Matrix, row: int, weights: Reals) -> PerItem:
    """Return the weighted ∞-norm of a row, or NaN if an entry is not finite."""
    peak = poison = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        entries = magnitude(load(matrix, row, c)) * load(weights, 0, c)
        peak = maximum(peak, entries)
        poison = multiply_add(entries, 0.0, poison)
    return largest(matrix, peak) + total(matrix, poison)


@inline
def extremes(row: Reals) -> tuple[PerItem, PerItem]:
    """Return the least and the greatest entry of a row, ignoring NaN."""
    low = real_chunk(row, np.inf)
    high = real_chunk(row, -np.inf)
    for c in range(chunks(row)):
        entries = load(row, 0, c)
        inside = before(row, c, row.columns)
        low = minimum(low, where(inside, entries, np.inf))
        high = maximum(high, where(inside, entries, -np.inf))
    return -largest(row, -low), largest(row, high)


@kernel(DOUBLE_TILES)
def one_norm(left: Doubles, matrix: Matrix, right: Doubles, sums: Doubles) -> float:
    """Return ‖diag(left) · matrix · diag(right)‖₁; ``sums`` gets its column sums."""
    peak = poison = real_chunk(matrix, 0.0)
    for first in range(0, matrix.rows, BAND):
        for c in range(chunks(matrix)):
            column = real_chunk(matrix, 0.0)
            for i in range(first, min(first + BAND, matrix.rows)):
                column = multiply_add(
                    magnitude(load(matrix, i, c)), get(left, 0, i), column
                )
            column *= load(right, 0, c)
            if first:
                column += load(sums, 0, c)
            store(sums, 0, c, column)
            peak = maximum(peak, column)
            poison = multiply_add(column, 0.0, poison)
    return largest(matrix, peak) + total(matrix, poison)


@inline
def plain_one_norm(matrix: Matrix) -> PerItem:
    """Return the 1-norm without weights, or NaN if it is not finite."""
    peak = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        peak = worse(peak, column_sums(matrix, c))
    return peak_of(matrix, peak)


@inline
def largest_part(matrix: Matrix) -> PerItem:
    """Return the largest absolute real or imaginary part; NaN if any is not finite."""
    peak = real_chunk(matrix, 0.0)
    poison = chunk_of(matrix, 0.0)
    for i in range(matrix.rows):
        row = real_chunk(matrix, 0.0)
        row_poison = chunk_of(matrix, 0.0)
        for c in range(chunks(matrix)):
            entries = load(matrix, i, c)
            row = maximum(row, larger_part(entries))
            row_poison += entries - entries
        peak = maximum(peak, row)
        poison += row_poison
    return largest(matrix, peak) + total(matrix, magnitude(poison))


@kernel(DOUBLES)
def modulus_norm(matrix: Matrix) -> PerItem:
    """Return the 1-norm with true moduli, which |Re| + |Im| would overstate.

    That matters because a promised error is divided by up to three such norms.
    """
    peak = real_chunk(matrix, 0.0)
    for c in range(chunks(matrix)):
        sums = real_chunk(matrix, 0.0)
        for i in range(matrix.rows):
            entry = load(matrix, i, c)
            sums += sqrt(squared(entry)) if parts_in(matrix) == 2 else magnitude(entry)
        peak = worse(peak, sums)
    return peak_of(matrix, peak)
