"""Guesses other column scales, for a matrix that looks singular under the first.

Scaling rows first lets one large column crush the rest of every row that holds it. No
one scaling is best, so a verdict of SINGULAR stands only if these agree with it.
"""

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLE_TILES
from .._core.matrix.chunks import load, real_chunk, store, total
from .._core.matrix.elementwise import fill
from .._core.matrix.norms import extremes
from .._core.matrix.simd.exponents import exponent
from .._core.matrix.simd.vector import floor, larger_part, maximum, where
from .._core.matrix.storage import Matrix, Reals, chunks

BY_PEAKS, BY_MEANS = range(2)
_SWEEPS = 20
# Column scales that differ by less than this power of two would change nothing.
_SIGNIFICANT = 6.0


@inline
def _powers_of_peaks(powers: Reals, matrix: Matrix) -> None:
    """Write the exponent of each column's largest entry."""
    fill(powers, -1023.0)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            power = exponent(larger_part(load(matrix, i, c)))
            store(powers, 0, c, maximum(load(powers, 0, c), power))


@inline
def _powers_of_means(powers: Reals, matrix: Matrix, sums: Reals) -> None:
    """Fit row and column terms to the exponents of the nonzeros (Curtis and Reid)."""
    fill(powers, 0.0)
    for _ in range(_SWEEPS):
        fill(sums, 0.0)
        for i in range(matrix.rows):
            excess = count = real_chunk(matrix, 0.0)
            for c in range(chunks(matrix)):
                sizes = larger_part(load(matrix, i, c))
                used = where(sizes == 0.0, 0.0, 1.0)
                excess += used * (exponent(sizes) - load(powers, 0, c))
                count += used
            of_row = total(matrix, excess) / maximum(total(matrix, count), 1.0)
            for c in range(chunks(matrix)):
                sizes = larger_part(load(matrix, i, c))
                used = where(sizes == 0.0, 0.0, 1.0)
                store(sums, 0, c, load(sums, 0, c) + used * (exponent(sizes) - of_row))
                store(sums, 1, c, load(sums, 1, c) + used)
        for c in range(chunks(matrix)):
            store(powers, 0, c, load(sums, 0, c) / maximum(load(sums, 1, c), 1.0))


@kernel(DOUBLE_TILES)
def guess_column_scales(guess: Reals, a: Matrix, start: int, sums: Reals) -> bool:
    """Write a guess at the columns' powers, and return whether it is worth a try.

    ``start`` is BY_PEAKS or BY_MEANS, and ``sums`` is two spare rows.
    """
    if start == BY_PEAKS:
        _powers_of_peaks(guess, a)
    else:
        _powers_of_means(guess, a, sums)
    least, most = extremes(guess)
    for c in range(chunks(guess)):
        store(guess, 0, c, floor(-load(guess, 0, c)))
    return most - least > _SIGNIFICANT
