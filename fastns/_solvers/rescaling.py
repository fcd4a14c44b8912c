"""Other starts for equilibration, for a matrix that looks singular after the first.

Scaling rows first lets one large column crush the rest of every row that holds it.
No one scaling is best, so a verdict of SINGULAR stands only if these agree with it.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.elementwise import fill
from .._matrix.storage import (
    Doubles,
    chunk_of,
    chunks,
    load,
    store,
    total,
)
from .._matrix.vector import exponent, floor, maximum, power_of_two, where
from .equilibrate import extremes
from .work import Work

BY_PEAKS, BY_MEANS = 1, 2
_SWEEPS = 20
# Column scales that differ by less than this power of two would change nothing.
_SIGNIFICANT = 6.0


@inline
def _powers_of_peaks(powers: Doubles, matrix: Doubles) -> None:
    fill(powers, -1023.0)
    for i in range(matrix.rows):
        for c in range(chunks(matrix)):
            store(
                powers, 0, c, maximum(load(powers, 0, c), exponent(load(matrix, i, c)))
            )


@inline
def _powers_of_means(powers: Doubles, matrix: Doubles, sums: Doubles) -> None:
    """Fit row and column terms to the exponents of the nonzeros (Curtis and Reid)."""
    fill(powers, 0.0)
    for _ in range(_SWEEPS):
        fill(sums, 0.0)
        for i in range(matrix.rows):
            excess = count = chunk_of(matrix, 0.0)
            for c in range(chunks(matrix)):
                used = where(load(matrix, i, c) == 0.0, 0.0, 1.0)
                excess += used * (exponent(load(matrix, i, c)) - load(powers, 0, c))
                count += used
            of_row = total(matrix, excess) / maximum(total(matrix, count), 1.0)
            for c in range(chunks(matrix)):
                used = where(load(matrix, i, c) == 0.0, 0.0, 1.0)
                store(
                    sums,
                    0,
                    c,
                    load(sums, 0, c) + used * (exponent(load(matrix, i, c)) - of_row),
                )
                store(sums, 1, c, load(sums, 1, c) + used)
        for c in range(chunks(matrix)):
            store(powers, 0, c, load(sums, 0, c) / maximum(load(sums, 1, c), 1.0))


@kernel()
def guess_column_scales(work: Work, start: int) -> bool:
    """Set ``column_guess`` from the packed A; return whether it is worth a try."""
    guess = work.column_guess
    if start == BY_PEAKS:
        _powers_of_peaks(guess, work.matrix)
    else:
        _powers_of_means(guess, work.matrix, work.probes)
    least, most = extremes(guess)
    for c in range(chunks(guess)):
        store(guess, 0, c, power_of_two(floor(least - load(guess, 0, c))))
    return most - least > _SIGNIFICANT
