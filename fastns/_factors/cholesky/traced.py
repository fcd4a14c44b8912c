"""Cholesky's factor without square roots, of a known order, from a list of rows."""

from typing import Any

from ..._tracing.symbols import minus_product
from ..substitution.traced import TracedFactor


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
