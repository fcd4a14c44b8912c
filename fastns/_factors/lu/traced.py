"""Gaussian elimination of a matrix of a known order, given as a list of rows."""

import math
from typing import Any

from ..._tracing.symbols import (
    constant,
    magnitude,
    maximum,
    minus_product,
    no_lanes,
    where,
)
from ..substitution.traced import TracedFactor, exchange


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
