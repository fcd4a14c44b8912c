"""The passes over a design that its statistics need."""

from typing import Any

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import DOUBLES
from .._core.matrix.chunks import chunk_of, get, load, put, real_chunk, store, total
from .._core.matrix.elementwise import fill
from .._core.matrix.norms import row_sum
from .._core.matrix.products.doubled import (
    Pair,
    add_dot_products,
    divide,
    real_pair,
    renormalised,
)
from .._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    conjugate,
    real_part,
    squared,
    times,
    where,
)
from .._core.matrix.storage import Matrix, Reals, block, chunks, rows_of
from .design import revisit
from .gram import precondition
from .residuals import Fits, Normal, first_fits, form_misfit, weigh
from .statistics import Squares, less_mean

# Up to this condition number, the Gram matrix gives its inverse to eleven digits.
_PLAIN_CONDITION = 40.0
# Below this share of Σ|b|², even doubled sums lose the squares about the mean.
_RESOLVED = 1e-16
# The columns of a target's sums: its misfit squared, its square, and itself.
_MISFIT, _SQUARE, _SUM, SUMS = range(4)


@inline
def _weighted_square(entry: Any, weights: Reals, c: int) -> PerItem:
    """Return |entry|² times chunk c of the weights, if there are any."""
    weighted = entry * load(weights, 0, c) if weights.rows else entry
    return real_part(weighted * conjugate(entry))


@kernel(DOUBLES)
def sum_misfits(e: Normal, f: Fits, of_zero: bool, sums: Matrix) -> None:
    """Write each target's weighted sums of |b − Ax|², |b|² and b to ``sums``.

    Each gets a high and a low row. With ``of_zero``, only ‖Ax‖² is summed.
    """
    n = f.x.columns
    fill(sums, 0.0)
    for first in range(0, e.data.a.rows, e.strip.rows.columns):
        rows, weights, _, _, _ = revisit(e.strip, e.data, e.group, first)
        for i in range(f.x.rows):
            pair = form_misfit(f, i, rows, of_zero, not of_zero)
            terms = real_chunk(rows, 0.0)
            for c in range(chunks(pair)):
                terms += _weighted_square(load(pair, 0, c), weights, c)
            put(sums, 2 * i, _MISFIT, get(sums, 2 * i, _MISFIT) + total(rows, terms))
            if of_zero:
                continue
            for c in range(chunks(pair)):
                store(pair, 0, c, load(rows, n + i, c))
                store(pair, 1, c, 0.0)
            weigh(pair, weights)
            for column, row in ((_SQUARE, n + i), (_SUM, rows.rows - 1)):
                high = block(sums, 2 * i, column, 1, 1)
                low = block(sums, 2 * i + 1, column, 1, 1)
                add_dot_products(high, low, pair, rows_of(rows, row, 1))


@kernel(DOUBLES)
def find_spread(
    e: Normal, room: Fits, wanted: Mask, sums: Matrix, spread: Reals
) -> None:
    """Write the diagonal of (AᴴWA)⁻¹ to ``spread``, with ``room`` as scratch.

    For z near its column j, the quotient zⱼ²/‖Az‖² has twice the digits of zⱼ.
    """
    is_rough = wanted & (e.inverter.condition > _PLAIN_CONDITION)
    for first in range(0, spread.columns, room.x.rows):
        f = first_fits(room, min(room.x.rows, spread.columns - first))
        fill(f.x, 0.0)
        for i in range(f.x.rows):
            put(f.x, i, first + i, 1.0)
        precondition(e.gram, e.inverter.route, f.x, f.x)
        if any_of(is_rough):
            sum_misfits(e, f, True, sums)
        for i in range(f.x.rows):
            entry = real_part(get(f.x, i, first + i))
            quotient = entry * (entry / real_part(get(sums, 2 * i, _MISFIT)))
            put(spread, 0, first + i, where(is_rough, quotient, entry))


@inline
def _pair(sums: Matrix, i: int, column: int) -> Pair:
    """Return the high and low parts of one of target i's sums."""
    return get(sums, 2 * i, column), get(sums, 2 * i + 1, column)


@kernel(DOUBLES)
def sum_deviations(e: Normal, sums: Matrix, i: int) -> PerItem:
    """Return target i's sum of squares about its mean, by a pass of its own."""
    n = e.data.a.columns
    weight = real_pair(_pair(sums, e.data.b.columns, _SQUARE))
    mean = divide(_pair(sums, i, _SUM), weight)[0]
    squares = real_chunk(sums, 0.0)
    offset = chunk_of(sums, 0.0)
    for first in range(0, e.data.a.rows, e.strip.rows.columns):
        rows, weights, _, _, _ = revisit(e.strip, e.data, e.group, first)
        for c in range(chunks(rows)):
            one = real_part(load(rows, rows.rows - 1, c))
            deviation = load(rows, n + i, c) - times(mean, one)
            squares += _weighted_square(deviation, weights, c)
            offset += deviation * (one * load(weights, 0, c) if weights.rows else one)
    return total(sums, squares) - squared(total(sums, offset)) / weight[0]


@inline
def squares_of(e: Normal, f: Fits, sums: Matrix, i: int) -> Squares:
    """Return the `Squares` of target i, from the sums that `sum_misfits` wrote."""
    ones = e.data.b.columns
    target = real_pair(_pair(sums, i, _SQUARE))
    weight = real_pair(_pair(sums, ones, _SQUARE))
    centred = renormalised(less_mean(target, _pair(sums, i, _SUM), weight))[0]
    is_blurred = centred < _RESOLVED * target[0]
    if any_of(is_blurred):
        centred = where(is_blurred, sum_deviations(e, sums, i), centred)
    return Squares(
        real_part(get(sums, 2 * i, _MISFIT)),
        target[0],
        centred,
        row_sum(f.x, ones, e.gram.norms) + get(f.norms, 0, ones),
        real_part(get(sums, 2 * ones, _MISFIT)),
    )
