"""Elimination and substitution for traced kernels, on lists of rows or on formulas."""

import math
from typing import Any, NamedTuple

from ..jit.linker import kernel
from ..jit.target import DOUBLE_LANES
from ..matrix.elementwise import noise_at
from ..matrix.storage import Model, blank, lanes_of, matrix_like, parts_in
from ..tracing.formulas import Formula
from ..tracing.indices import each, is_known
from ..tracing.kernels import call_kernel
from ..tracing.symbols import (
    after,
    constant,
    largest,
    magnitude,
    maximum,
    minus_product,
    no_lanes,
    squared,
    total,
    where,
)
from ..tracing.tables import Table
from ..tracing.trace import before_the_loop
from .lu import carve_pivoted, factor_general, solve_pivoted


class TracedFactor(NamedTuple):
    """An LU factor of a known order, as symbols."""

    upper: list[Any]  # the rows of U, from the diagonal on
    over_pivots: list[Any]  # the reciprocals of the pivots
    multipliers: dict[tuple[int, int], Any]  # the entries of L, by row and step
    exchanges: dict[tuple[int, int], Any]  # by (i, k), where step k swapped with row i


def exchange(x: list[Any], i: int, k: int, exchanges: dict[Any, Any]) -> None:
    """Swap x[i] and x[k], in the lanes where the factor swapped those rows."""
    if mask := exchanges.get((i, k)):
        x[k], x[i] = where(mask, x[i], x[k]), where(mask, x[k], x[i])


def substitute(f: TracedFactor, b: list[Any]) -> list[Any]:
    """Return M⁻¹b."""
    n = len(b)
    x = list(b)
    for k in range(n):
        for i in range(k + 1, n):
            exchange(x, i, k, f.exchanges)
        for i in range(k + 1, n):
            x[i] = minus_product(x[i], f.multipliers[i, k], x[k])
    for k in reversed(range(n)):
        for j in reversed(range(k + 1, n)):
            x[k] = minus_product(x[k], f.upper[k][j], x[j])
        x[k] = x[k] * f.over_pivots[k]
    return x


def substitute_transposed(f: TracedFactor, b: list[Any]) -> list[Any]:
    """Return M⁻ᵀb."""
    n = len(b)
    x = list(b)
    for k in range(n):
        for i in range(k):
            x[k] = minus_product(x[k], f.upper[i][k], x[i])
        x[k] = x[k] * f.over_pivots[k]
    for k in reversed(range(n)):
        for i in reversed(range(k + 1, n)):
            x[k] = minus_product(x[k], f.multipliers[i, k], x[i])
        for i in reversed(range(k + 1, n)):
            exchange(x, i, k, f.exchanges)
    return x


def estimate_inverse_norm(f: TracedFactor) -> Any:
    """Return an estimate of ‖M⁻¹‖₁, by the same inverse iteration as in general.py."""
    start = [noise_at(i) for i in range(len(f.upper))]
    # general.py starts in the pivots' order, and the same start gives the same verdict.
    for i, k in reversed(f.exchanges):
        exchange(start, i, k, f.exchanges)
    z = substitute(f, start)
    w = substitute_transposed(f, [entry.conjugate() for entry in z])
    return (
        largest(map(magnitude, w)) * total(map(magnitude, z)) / total(map(squared, z))
    )


def peak_of_upper(f: TracedFactor) -> Any:
    """Return the size of the largest entry of U."""
    rows = (after(magnitude(row), k - 1) for k, row in enumerate(f.upper))
    return largest(largest(rows))


def factor_hermitian_rows(matrix: list[Any]) -> TracedFactor:
    """Return M = LU, where L is Uᴴ over U's diagonal, from M's upper triangle."""
    n = len(matrix)
    f = TracedFactor(list(matrix), [], {}, {})
    rows = f.upper
    for k in range(n):
        f.over_pivots.append(1.0 / rows[k][k].real)
        for i in range(k + 1, n):
            f.multipliers[i, k] = rows[k][i].conjugate() * f.over_pivots[k]
            rows[i] = minus_product(rows[i], f.multipliers[i, k], rows[k])
    return f


def has_positive_pivots(f: TracedFactor) -> Any:
    """Return where the factored matrix is positive definite."""
    is_definite = f.upper[0][0].real > 0.0
    for k in range(1, len(f.upper)):
        is_definite &= f.upper[k][k].real > 0.0
    return is_definite


def _exchange_with_best(f: TracedFactor, k: int) -> None:
    """Exchange row k with the first of those from it on whose entry is the largest."""
    rows = f.upper
    best = magnitude(rows[k][k])
    is_better = {}
    for i in range(k + 1, len(rows)):
        is_better[i] = best < magnitude(rows[i][k])
        best = maximum(best, magnitude(rows[i][k]))
    has_later = no_lanes()
    for i in reversed(is_better):
        is_better[i], has_later = is_better[i] & ~has_later, has_later | is_better[i]
    for i, is_best in is_better.items():
        f.exchanges[i, k] = is_best
        exchange(rows, i, k, f.exchanges)


def factor_rows(
    matrix: list[Any], last_pivots: Any, as_lapack: bool = False
) -> TracedFactor:
    """Return the LU factor.

    Step k pivots among the rows up to ``last_pivots[k]``; with None, not at all.
    It exchanges each better row as it meets it, or ``as_lapack`` only the best.
    """
    n = len(matrix)
    f = TracedFactor(list(matrix), [], {}, {})
    rows = f.upper
    for k in range(n):
        if as_lapack:
            _exchange_with_best(f, k)
        elif last_pivots:
            best = magnitude(rows[k][k])
            for i in range(k + 1, n):
                size = where(last_pivots[k] >= i, magnitude(rows[i][k]), 0.0)
                f.exchanges[i, k] = best < size
                best = maximum(best, size)
                exchange(rows, i, k, f.exchanges)
        f.over_pivots.append(1.0 / rows[k][k])
        for i in range(k + 1, n):
            f.multipliers[i, k] = rows[i][k] * f.over_pivots[k]
            rows[i] = minus_product(rows[i], f.multipliers[i, k], rows[k])
    return f


def factor_with_any_pivots(matrix: list[Any]) -> TracedFactor:
    """Return the LU factor, where each step may take any later row as its pivot."""
    last_row = constant(len(matrix) - 1.0)
    return factor_rows(matrix, [last_row] * len(matrix))


def determinant_of(f: TracedFactor) -> Any:
    """Return the product of the pivots, with a sign for each exchange."""
    value = math.prod((row[k] for k, row in enumerate(f.upper)), start=1.0)
    for exchanged in f.exchanges.values():
        value = where(exchanged, -value, value)
    return value


# Beyond a square, the rows and columns that `carve_pivoted` takes at most.
_SPARE_ROWS, _SPARE_COLUMNS = 8, 2


@kernel(DOUBLE_LANES)
def solve_tables(model: Model, a: int, x: int, room: int, n: int, k: int) -> None:
    """Overwrite X with A⁻¹X. ``a``, ``x`` and ``room`` are the addresses of tables."""
    like = blank(model)
    entry = lanes_of(like) * parts_in(like)
    factor = carve_pivoted(like, room, n)[0]
    factor_general(factor, matrix_like(like, a, n, n, n * entry))
    solve_pivoted(factor, matrix_like(like, x, n, k, k * entry))


def solved(a: Formula, b: Formula) -> Formula:
    """Return A⁻¹B, by an LU factor with partial pivoting.

    It neither scales nor checks. Where a pivot is zero, the answer is not finite.
    """
    n = a.rows
    if is_known(n):
        f = factor_with_any_pivots(a.all_rows())
        x = Table(n, b.columns)
        for j in each(b.columns):
            column = substitute(f, [b.entry(i, j) for i in range(n)])
            for i in range(n):
                x.put(i, j, column[i])
        return Formula.of(x)
    with before_the_loop():
        room = Table(n + _SPARE_ROWS, n + _SPARE_COLUMNS)
    x = b.in_table()
    addresses = a.in_table().address, x.address, room.address
    call_kernel(solve_tables, *addresses, n, b.columns)
    return Formula.of(x)
