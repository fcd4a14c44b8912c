"""Norms of a matrix or of a row, one for each lane. A NaN entry gives NaN."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .storage import (
    Doubles,
    Matrix,
    chunk_of,
    chunks,
    get,
    largest,
    load,
    store,
    total,
)
from .target import LAYOUTS
from .vector import PerItem, maximum, multiply_add

# Keeps 0/0 out of ratios of norms, which are of order one after scaling.
TINY = 1e-300
_BAND = 16


@inline
def squared_norm(matrix: Matrix) -> PerItem:
    """The square of the Frobenius norm."""
    result = chunk_of(matrix, 0.0)
    for i in range(matrix.rows):
        row = chunk_of(matrix, 0.0)
        for c in range(chunks(matrix)):
            entries = load(matrix, i, c)
            row = multiply_add(entries, entries, row)
        result += row
    return total(matrix, result)


@inline
def plain_one_norm(matrix: Doubles) -> PerItem:
    """‖matrix‖₁, for one that is small enough to walk down its columns."""
    peak = poison = chunk_of(matrix, 0.0)
    for c in range(chunks(matrix)):
        column = chunk_of(matrix, 0.0)
        for i in range(matrix.rows):
            column += abs(load(matrix, i, c))
        peak, poison = maximum(peak, column), multiply_add(column, 0.0, poison)
    return largest(matrix, peak) + total(matrix, poison)


@inline
def row_sum(matrix: Doubles, row: int, weights: Doubles) -> PerItem:
    """The weighted 1-norm of a row."""
    result = chunk_of(matrix, 0.0)
    for c in range(chunks(matrix)):
        result = multiply_add(abs(load(matrix, row, c)), load(weights, 0, c), result)
    return total(matrix, result)


@inline
def row_peak(matrix: Doubles, row: int, weights: Doubles) -> PerItem:
    """The weighted ∞-norm of a row; NaN if an entry is not finite."""
    peak = poison = chunk_of(matrix, 0.0)
    for c in range(chunks(matrix)):
        entries = abs(load(matrix, row, c)) * load(weights, 0, c)
        peak = maximum(peak, entries)
        poison = multiply_add(entries, 0.0, poison)
    return largest(matrix, peak) + total(matrix, poison)


@kernel(LAYOUTS)
def one_norm(left: Doubles, matrix: Doubles, right: Doubles, sums: Doubles) -> PerItem:
    """‖diag(left) · matrix · diag(right)‖₁; ``sums`` gets each column's share."""
    peak = poison = chunk_of(matrix, 0.0)
    for first in range(0, matrix.rows, _BAND):
        for c in range(chunks(matrix)):
            column = chunk_of(matrix, 0.0)
            for i in range(first, min(first + _BAND, matrix.rows)):
                column = multiply_add(abs(load(matrix, i, c)), get(left, 0, i), column)
            column *= load(right, 0, c)
            if first:
                column += load(sums, 0, c)
            store(sums, 0, c, column)
            peak = maximum(peak, column)
            poison = multiply_add(column, 0.0, poison)
    return largest(matrix, peak) + total(matrix, poison)


@inline
def plain_row_sum(row: Doubles) -> PerItem:
    sizes = chunk_of(row, 0.0)
    for c in range(chunks(row)):
        sizes += abs(load(row, 0, c))
    return total(row, sizes)


@inline
def asymmetry(a: Doubles, mirror: Doubles) -> PerItem:
    """Σ|aᵢⱼ − aⱼᵢ|, given the transpose."""
    difference = chunk_of(a, 0.0)
    for i in range(a.rows):
        row = chunk_of(a, 0.0)
        for c in range(chunks(a)):
            row += abs(load(a, i, c) - load(mirror, i, c))
        difference += row
    return total(a, difference)
