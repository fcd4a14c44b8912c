"""The passes over a design that its statistics need."""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.target import REAL_DOUBLES
from .._matrix.chunks import get, load, per_item, put, real_chunk, store, total
from .._matrix.elementwise import fill
from .._matrix.norms import row_sum
from .._matrix.products.doubled import Pair, add_dot_products, divide, renormalised
from .._matrix.simd.vector import Mask, PerItem, any_of, multiply_add, where
from .._matrix.storage import Matrix, block, chunks, rows_of
from .design import length_of, revisit
from .gram import precondition
from .residuals import Fits, Normal, first_fits, form_misfit, weigh
from .statistics import Squares, less_mean

# Up to this condition number, the Gram matrix gives its inverse to eleven digits.
_PLAIN_CONDITION = 40.0
# A target that varies by less than this, in squares, cancels in doubled precision too.
_RESOLVED = 1e-16
# The columns of a target's sums: its misfit squared, its square, its constants'.
_MISFIT, _SQUARE, _MEANS = range(3)
SUMS = _MEANS + 2


@kernel(REAL_DOUBLES)
def sum_misfits(e: Normal, f: Fits, of_zero: bool, sums: Matrix) -> None:
    """``sums`` gets a high and a low row for each target."""
    n, constants = f.x.columns, e.data.constants
    fill(sums, 0.0)
    for first in range(0, length_of(e.data), e.panel.rows.columns):
        rows, weights, _, _, _ = revisit(e.panel, e.data, e.group, first)
        for i in range(f.x.rows):
            pair, terms = (
                form_misfit(f, i, rows, of_zero, not of_zero),
                real_chunk(rows, 0.0),
            )
            for c in range(chunks(pair)):
                misfit = load(pair, 0, c)
                weighted = misfit * load(weights, 0, c) if weights.rows else misfit
                terms = multiply_add(weighted, misfit, terms)
            put(sums, 2 * i, _MISFIT, get(sums, 2 * i, _MISFIT) + total(rows, terms))
            if of_zero:
                continue
            for c in range(chunks(pair)):
                store(pair, 0, c, load(rows, n + i, c))
                store(pair, 1, c, 0.0)
            weigh(pair, weights)
            for column, row, count in (
                (_SQUARE, n + i, 1),
                (_MEANS, rows.rows - constants, constants),
            ):
                high = block(sums, 2 * i, column, 1, count)
                low = block(sums, 2 * i + 1, column, 1, count)
                add_dot_products(high, low, pair, rows_of(rows, row, count))


@kernel(REAL_DOUBLES)
def find_spread(
    e: Normal, room: Fits, wanted: Mask, sums: Matrix, spread: Matrix
) -> None:
    """The diagonal of (AᵀWA)⁻¹.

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
            entry = get(f.x, i, first + i)
            quotient = entry * (entry / get(sums, 2 * i, _MISFIT))
            put(spread, 0, first + i, where(is_rough, quotient, entry))


@inline
def _pair(sums: Matrix, i: int, column: int) -> Pair:
    return get(sums, 2 * i, column), get(sums, 2 * i + 1, column)


@kernel(REAL_DOUBLES)
def sum_deviations(e: Normal, sums: Matrix, i: int, part: int) -> PerItem:
    """The squares of a target's real or imaginary part about its mean, by a pass."""
    n, ones = e.gram.norms.columns, e.data.b.columns + part
    weight = _pair(sums, ones, _SQUARE)
    mean = renormalised(divide(_pair(sums, i, _MEANS + part), weight))[0]
    squares = offset = real_chunk(sums, 0.0)
    for first in range(0, length_of(e.data), e.panel.rows.columns):
        rows, weights, _, _, _ = revisit(e.panel, e.data, e.group, first)
        for c in range(chunks(rows)):
            one = load(rows, n + ones, c)
            deviation = where(one == 0.0, 0.0, load(rows, n + i, c) - mean * one)
            weighted = deviation * load(weights, 0, c) if weights.rows else deviation
            squares, offset = squares + weighted * deviation, offset + weighted * one
    return total(sums, squares) - total(sums, offset) * (
        total(sums, offset) / weight[0]
    )


@inline
def squares_of(e: Normal, f: Fits, sums: Matrix, i: int) -> Squares:
    ones, constants = e.data.b.columns, e.data.constants
    centred = _pair(sums, i, _SQUARE)
    for part in range(constants):
        weight = _pair(sums, ones + part, _SQUARE)
        centred = less_mean(centred, _pair(sums, i, _MEANS + part), weight)
    spread = per_item(sums, centred[0] + centred[1])
    is_blurred = spread < _RESOLVED * get(sums, 2 * i, _SQUARE)
    if any_of(is_blurred):
        sharp = sum_deviations(e, sums, i, 0)
        sharp += (
            sum_deviations(e, sums, i, 1) if constants == 2 else per_item(sums, 0.0)
        )
        spread = where(is_blurred, sharp, spread)
    return Squares(
        get(sums, 2 * i, _MISFIT),
        get(sums, 2 * i, _SQUARE),
        spread,
        row_sum(f.x, ones, e.gram.norms) + get(f.norms, 0, ones),
        get(sums, 2 * ones, _MISFIT),
    )
