"""Gaussian elimination, and what its factors tell of the inverse.

A right-hand side is a list with a number, or a row of numbers, for each equation.
"""

from typing import Any, NamedTuple

from ..._matrix.elementwise import noise_at
from ..._tracing.symbols import (
    after,
    largest,
    magnitude,
    maximum,
    minus_product,
    squared,
    total,
    where,
)


class Factor(NamedTuple):
    upper: list[Any]  # the rows of U, from the diagonal on
    over_pivots: list[Any]
    multipliers: dict[tuple[int, int], Any]  # by row and step
    exchanges: dict[tuple[int, int], Any]  # where it changed places with the step's


def _exchange(x: list[Any], i: int, k: int, exchanges: dict[Any, Any]) -> None:
    if mask := exchanges.get((i, k)):
        x[k], x[i] = where(mask, x[i], x[k]), where(mask, x[k], x[i])


def eliminate(
    matrix: list[Any], last_pivots: Any, is_hermitian: bool = False
) -> Factor:
    """Step k pivots among the rows up to ``last_pivots[k]``; with None, not at all.

    Of a matrix that is taken for Hermitian, only the upper triangle is read.
    """
    n = len(matrix)
    f = Factor(list(matrix), [], {}, {})
    rows = f.upper
    for k in range(n):
        if last_pivots:
            best = magnitude(rows[k][k])
            for i in range(k + 1, n):
                size = where(last_pivots[k] >= i, magnitude(rows[i][k]), 0.0)
                f.exchanges[i, k] = best < size
                best = maximum(best, size)
                _exchange(rows, i, k, f.exchanges)
        f.over_pivots.append(1.0 / (rows[k][k].real if is_hermitian else rows[k][k]))
        for i in range(k + 1, n):
            entry = rows[k][i].conjugate() if is_hermitian else rows[i][k]
            f.multipliers[i, k] = entry * f.over_pivots[k]
            rows[i] = minus_product(rows[i], f.multipliers[i, k], rows[k])
    return f


def substitute(f: Factor, b: list[Any]) -> list[Any]:
    """M⁻¹b."""
    n = len(b)
    x = list(b)
    for k in range(n):
        for i in range(k + 1, n):
            _exchange(x, i, k, f.exchanges)
        for i in range(k + 1, n):
            x[i] = minus_product(x[i], f.multipliers[i, k], x[k])
    for k in reversed(range(n)):
        for j in reversed(range(k + 1, n)):
            x[k] = minus_product(x[k], f.upper[k][j], x[j])
        x[k] = x[k] * f.over_pivots[k]
    return x


def substitute_transposed(f: Factor, b: list[Any]) -> list[Any]:
    """M⁻ᵀb."""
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
            _exchange(x, i, k, f.exchanges)
    return x


def estimate_inverse_norm(f: Factor) -> Any:
    """About ‖M⁻¹‖₁, by the step of inverse iteration that the pipeline takes."""
    start = [noise_at(i) for i in range(len(f.upper))]
    # Its start is in the pivots' order, and the same start gives the same verdict.
    for i, k in reversed(f.exchanges):
        _exchange(start, i, k, f.exchanges)
    z = substitute(f, start)
    w = substitute_transposed(f, [entry.conjugate() for entry in z])
    return (
        largest(map(magnitude, w)) * total(map(magnitude, z)) / total(map(squared, z))
    )


def peak_of_upper(f: Factor) -> Any:
    rows = (after(magnitude(row), k - 1) for k, row in enumerate(f.upper))
    return largest(largest(rows))
