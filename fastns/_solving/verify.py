"""Measures the backward errors that decide whether an answer is CONVERGED.

The caller's norms may overlook a row or column that is small, and the equilibrated ones
do not quite imply them, so both must be met.
"""

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.target import EVERY, TILES
from .._core.matrix.chunks import get, load, per_item, real_chunk, store, total
from .._core.matrix.elementwise import round_to_singles, write_noise
from .._core.matrix.norms import extremes, peak_of
from .._core.matrix.products.product import multiply, multiply_plus
from .._core.matrix.simd.vector import (
    PerItem,
    magnitude,
    multiply_add,
    sqrt,
    squared,
    where,
    worse,
)
from .._core.matrix.storage import Matrix, Reals, block, chunks, tiny
from .problem import Goal
from .sides import Sides
from .system import Norms, System

_SAMPLES = 12


@inline
def judged(errors: Norms) -> PerItem:
    """Return the worse of the two errors, which is the one held against the goal."""
    return worse(errors.scaled, errors.callers)


@kernel(EVERY)
def solution_errors(system: System, norms: Norms, sides: Sides, goal: Goal) -> Norms:
    """Write R = B − MX, and return the worst ‖r‖ / (‖A‖‖x‖) of any column.

    X is first rounded as it will be returned.
    """
    x, residual = sides.x, sides.residual
    if goal.is_rounded:
        round_to_singles(x)
    multiply_plus(residual, -1.0, system.matrix, x, 1.0, sides.b)
    scaled = callers = real_chunk(x, 0.0)
    for c in range(chunks(x)):
        r_sum = r_weighted = real_chunk(x, 0.0)
        x_sum = x_weighted = real_chunk(x, tiny(x))
        for i in range(x.rows):
            r_size, x_size = magnitude(load(residual, i, c)), magnitude(load(x, i, c))
            r_sum, x_sum = r_sum + r_size, x_sum + x_size
            r_weighted = multiply_add(r_size, get(system.rows.down, 0, i), r_weighted)
            x_weighted = multiply_add(x_size, get(system.columns.up, 0, i), x_weighted)
        scaled = worse(scaled, r_sum / (norms.scaled * x_sum))
        # For a column of zeros, as in the padding, the product can underflow.
        ratio = where(r_sum == 0.0, 0.0, r_weighted / (norms.callers * x_weighted))
        callers = worse(callers, ratio)
    return Norms(per_item(x, peak_of(x, scaled)), per_item(x, peak_of(x, callers)))


@inline
def adjoint_norms(y: Matrix, of_columns: Reals, of_rows: Reals) -> Norms:
    """Return ‖Yᴴ‖₁, plain and with Y's columns and rows weighted."""
    scaled = callers = per_item(y, 0.0)
    for i in range(y.rows):
        plain = weighted = real_chunk(y, 0.0)
        for c in range(chunks(y)):
            sizes = magnitude(load(y, i, c))
            plain += sizes
            weighted = multiply_add(sizes, load(of_columns, 0, c), weighted)
        scaled = worse(scaled, total(y, plain))
        callers = worse(callers, total(y, weighted) * get(of_rows, 0, i))
    return Norms(scaled, callers)


@inline
def _ratios(residual: Norms, a: Norms, x: Norms) -> Norms:
    return Norms(
        residual.scaled / (a.scaled * x.scaled),
        residual.callers / (a.callers * x.callers),
    )


@inline
def inverse_errors(
    system: System, norms: Norms, y: Matrix, y_norms: Norms, residual: Matrix
) -> Norms:
    """Write I − MY to ``residual``, and return ‖I − XA‖ / (‖A‖‖X‖)."""
    multiply_plus(residual, -1.0, system.matrix, y, 1.0, system.identity)
    sizes = adjoint_norms(residual, system.columns.up, system.columns.down)
    return _ratios(sizes, norms, y_norms)


@inline
def _sampled_norm(system: System, y: Matrix, spare: Matrix, weighted: bool) -> PerItem:
    """Estimate the norm of I − XA, erring high, from random sums of its rows."""
    n = y.rows
    columns = system.columns
    sums, middle = block(spare, 0, 0, n, _SAMPLES), block(spare, 0, 16, n, _SAMPLES)
    write_noise(sums)
    if weighted:
        for i in range(n):
            for c in range(chunks(sums)):
                store(sums, i, c, load(sums, i, c) * get(columns.up, 0, i))
    multiply(middle, y, sums)
    multiply_plus(sums, -1.0, system.matrix, middle, 1.0, sums)
    peak = per_item(y, 0.0)
    for i in range(n):
        squares = real_chunk(y, 0.0)
        for c in range(chunks(sums)):
            squares += squared(load(sums, i, c))
        weight = get(columns.down, 0, i) if weighted else per_item(y, 1.0)
        peak = worse(peak, sqrt(total(y, squares)) * weight)
    # A column's 1-norm is at most √n times its 2-norm; the noise's mean square is 0.58.
    return per_item(y, peak * sqrt(n / (0.58 * _SAMPLES)))


@kernel(TILES)
def sampled_errors(
    system: System, norms: Norms, y: Matrix, y_norms: Norms, spare: Matrix
) -> Norms:
    """Estimate `inverse_errors` in O(n²). The full residual costs two inverses."""
    plain = weighted = _sampled_norm(system, y, spare, False)
    least, most = extremes(system.columns.powers)
    if most > least:
        weighted = _sampled_norm(system, y, spare, True)
    return _ratios(Norms(plain, weighted), norms, y_norms)
