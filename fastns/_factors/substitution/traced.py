"""Substitution with a factor of a known order, and what that tells of the inverse.

A right-hand side is a list with a number, or a row of numbers, for each equation.
"""

from typing import Any, NamedTuple

from ..._matrix.elementwise import noise_at
from ..._tracing.symbols import (
    after,
    largest,
    magnitude,
    minus_product,
    squared,
    total,
    where,
)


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
