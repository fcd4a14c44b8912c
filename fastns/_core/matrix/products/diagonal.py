"""Products of tiles in which one factor is diagonal, in O(n²)."""

from ...jit.compiler import inline
from ...jit.linker import kernel
from ...jit.target import TILES
from ..chunks import at_column, chunk_of, get, load, store
from ..norms import BAND
from ..simd.vector import any_of, magnitude, multiply_add, times, where
from ..storage import Matrix, chunks, span_of


@inline
def is_diagonal(matrix: Matrix) -> bool:
    """Whether a matrix is square and diagonal. A dense one is known at once."""
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            size = where(at_column(matrix, c, i), 0.0, magnitude(load(matrix, i, c)))
            if any_of(~(size == 0.0)):
                return False
    return matrix.rows == matrix.columns


@kernel(TILES)
def scale_rows(c: Matrix, alpha: float, a: Matrix, b: Matrix, d: Matrix) -> None:
    """Write C = αAB + D for a diagonal A. D may be absent, or be C."""
    for i in range(c.rows):
        factor = chunk_of(c, times(alpha, get(a, i, i)))
        for p in range(chunks(c)):
            addend = load(d, i, p) if d.rows else chunk_of(c, 0.0)
            store(c, i, p, multiply_add(factor, load(b, i, p), addend))


@kernel(TILES)
def scale_columns(c: Matrix, alpha: float, a: Matrix, b: Matrix, d: Matrix) -> None:
    """Write C = αAB + D for a diagonal B. D may be absent, or be C."""
    for first in range(0, c.rows, BAND):
        for p in range(chunks(c)):
            # These rows sum to their part of the diagonal.
            factors = chunk_of(c, 0.0)
            for j in range(p * span_of(c), min((p + 1) * span_of(c), b.rows)):
                factors += load(b, j, p)
            factors = times(alpha, factors)
            for i in range(first, min(first + BAND, c.rows)):
                addend = load(d, i, p) if d.rows else chunk_of(c, 0.0)
                store(c, i, p, multiply_add(factors, load(a, i, p), addend))
