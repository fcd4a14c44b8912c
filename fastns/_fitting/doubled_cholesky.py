"""Normal equations too ill-conditioned for float64, solved in doubled precision."""

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._matrix.chunks import get, put
from .._matrix.elementwise import fill
from .._matrix.products.doubled import Pair, add, divide, product, two_sum
from .._matrix.storage import Doubles


@inline
def _entry(flat: Doubles, index: int) -> Pair:
    return get(flat, 0, index), get(flat, 1, index)


@inline
def _subtract(flat: Doubles, index: int, x: Pair, y: Pair) -> None:
    high, low = add(_entry(flat, index), product((-x[0], -x[1]), y))
    high, low = two_sum(high, low)
    put(flat, 0, index, high)
    put(flat, 1, index, low)


@inline
def _condition(
    flat: Doubles, diagonal: Doubles, spread: Doubles, row: Doubles
) -> float:
    """The trace of the equilibrated inverse; the pivots can hide a dependence."""
    trace, n = 0.0, row.columns
    fill(spread, 0.0)
    for k in range(n):
        # Row k of L⁻¹; the multipliers of L are in the upper triangle over the pivots.
        for j in range(k, -1, -1):
            entry = 1.0 if j == k else 0.0
            for i in range(j + 1, k + 1):
                entry -= (
                    get(row, 0, i) * get(flat, 0, j * n + i) / get(flat, 0, j * n + j)
                )
            put(row, 0, j, entry)
            share = entry * entry * get(diagonal, 0, j) / get(flat, 0, k * n + k)
            put(spread, 0, j, get(spread, 0, j) + share)
            trace += share
    return trace


@kernel()
def solve_doubled(
    flat: Doubles, x: Doubles, diagonal: Doubles, spread: Doubles
) -> float:
    """Solve by LDLᵀ in place, and return the condition number.

    ``flat`` has a high and a low row, each the matrix and then the right-hand side.
    Given the matrix's diagonal, ``spread`` gets that of its equilibrated inverse.
    """
    n = x.columns
    rhs = n * n
    for k in range(n):
        pivot = _entry(flat, k * n + k)
        if not pivot[0] > 0.0:
            return np.inf
        for i in range(k + 1, n):
            multiplier = divide(_entry(flat, k * n + i), pivot)
            for j in range(i, n):
                _subtract(flat, i * n + j, multiplier, _entry(flat, k * n + j))
            _subtract(flat, rhs + i, multiplier, _entry(flat, rhs + k))
    condition = _condition(flat, diagonal, spread, x)
    for k in range(n - 1, -1, -1):
        unknown = divide(_entry(flat, rhs + k), _entry(flat, k * n + k))
        put(x, 0, k, unknown[0])
        for i in range(k):
            _subtract(flat, rhs + i, _entry(flat, i * n + k), unknown)
    return condition
