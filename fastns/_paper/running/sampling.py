"""Estimates the norm of a large residual C − XA from a few random sums of its rows.

In doubled precision the whole residual would cost up to twenty products.
"""

from typing import NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import TILES
from ..._core.matrix.chunks import get, load, per_item, store
from ..._core.matrix.elementwise import combine, fill, noise_at
from ..._core.matrix.norms import largest_part, squared_norm
from ..._core.matrix.products.doubled import add, sharp_residual, two_product
from ..._core.matrix.products.product import subtract
from ..._core.matrix.simd.vector import PerItem, sqrt
from ..._core.matrix.storage import Matrix, block, chunks, rows_of
from .state import RunState, solves

SAMPLES = 12
# An estimate is never taken to be closer than this factor. Even for a residual of rank
# one, the chance of a larger error is about 1e-9.
ESTIMATE_MARGIN = 8.0
# The mean square of the values of `noise_at`.
_MEAN_SQUARE = 0.58
# Columns of A at a time, so that they stay in the cache for all of the samples.
_COLUMNS = 64


class Equation(NamedTuple):
    """XA = C, for the run's A. The remainders are absent unless those were rounded."""

    c: Matrix
    c_remainder: Matrix
    x: Matrix
    a_remainder: Matrix


@inline
def _add_samples(s: RunState, pairs: Matrix, matrix: Matrix) -> None:
    """Add each row, with a random weight, to one of the samples.

    The rows of ``pairs`` are the high parts of the samples, and then the low ones.
    """
    for i in range(matrix.rows):
        weight = per_item(matrix, noise_at(i))
        if solves(s.settings.method):
            weight = weight * sqrt(get(s.b_weights, 0, i))
        upper = i % SAMPLES
        lower = upper + SAMPLES
        for c in range(chunks(matrix)):
            term = two_product(load(matrix, i, c), weight)
            high, low = add((load(pairs, upper, c), load(pairs, lower, c)), term)
            store(pairs, upper, c, high)
            store(pairs, lower, c, low)


@inline
def _some_columns(matrix: Matrix, first: int) -> Matrix:
    """Return up to `_COLUMNS` columns of a matrix, from this one on."""
    return block(matrix, 0, first, matrix.rows, min(_COLUMNS, matrix.columns - first))


@inline
def _halves(pairs: Matrix) -> tuple[Matrix, Matrix]:
    """Return the high parts of the samples, and the low ones."""
    return rows_of(pairs, 0, SAMPLES), rows_of(pairs, SAMPLES, SAMPLES)


@kernel(TILES)
def estimated_residual(
    s: RunState, equation: Equation, room: Matrix, plain_norm: PerItem
) -> PerItem:
    """Estimate the norm of C − XA, in O(n²). ``room`` needs 7 rows for each sample.

    ``plain_norm`` is that of the run's own residual, in working precision.
    """
    c, c_remainder, x, a_remainder = equation
    fill(rows_of(room, 0, 6 * SAMPLES), 0.0)
    of_c = rows_of(room, 0, 2 * SAMPLES)
    of_x = rows_of(room, 2 * SAMPLES, 2 * SAMPLES)
    of_plain = rows_of(room, 4 * SAMPLES, 2 * SAMPLES)
    true = rows_of(room, 6 * SAMPLES, SAMPLES)
    _add_samples(s, of_c, c)
    _add_samples(s, of_c, c_remainder)
    _add_samples(s, of_x, x)
    _add_samples(s, of_plain, s.r if solves(s.settings.method) else s.f)

    c_high, c_low = _halves(of_c)
    x_high, x_low = _halves(of_x)
    peak = largest_part(s.a)
    for j in range(0, s.a.columns, _COLUMNS):
        true_part, c_part = _some_columns(true, j), _some_columns(c_high, j)
        sharp_residual(true_part, c_part, x_high, _some_columns(s.a, j), peak)
    subtract(c_low, x_low, s.a)
    if a_remainder.rows:
        subtract(c_low, x_high, a_remainder)
    combine(true, 1.0, true, 1.0, c_low)

    plain, difference = _halves(of_plain)
    combine(difference, 1.0, true, -1.0, plain)
    # Where the two residuals are alike, the luck of the draw cancels in their ratio.
    if squared_norm(difference) < 0.01 * squared_norm(plain):
        return per_item(x, plain_norm * sqrt(squared_norm(true) / squared_norm(plain)))
    return per_item(x, sqrt(squared_norm(true) / _MEAN_SQUARE))
