"""What a fit reports beside its coefficients, from its sums of squares.

A target's *table* is a column: the standard errors, then the entries named below.
"""

from typing import Any, NamedTuple

import numpy as np

from .._core.jit.compiler import inline
from .._core.matrix.chunks import get, put
from .._core.matrix.products.doubled import (
    Pair,
    add,
    conjugated,
    divide,
    negated,
    product,
    real_pair,
)
from .._core.matrix.simd.exponents import ldexp
from .._core.matrix.simd.vector import PerItem, maximum, sqrt, where
from .._core.matrix.storage import Reals
from .._results import CONVERGED, MAX_ITERATIONS

ENTRIES = 4
VARIANCE, R_SQUARED, OBSERVATIONS, STATUS = range(ENTRIES)
# A sum of squares this far below that of the values themselves is only rounding.
CONSTANT_ROUNDING = 1e-27


class Squares(NamedTuple):
    """Weighted sums of squares."""

    misfit: PerItem
    target: PerItem
    centred: PerItem  # the target less its mean; 0 if that is not resolved
    # A fit to a column of ones shows a constant in the design.
    ones_terms: PerItem  # not squared: the norms of that column and of the fit's terms
    ones_misfit: PerItem


@inline
def less_mean(squares: Pair, sum_: Pair, weight: Pair) -> Pair:
    """Return the sum of squares about the mean, squares − |sum|²/weight."""
    return add(
        squares, negated(real_pair(product(divide(sum_, weight), conjugated(sum_))))
    )


@inline
def write_table(
    table: Reals,
    spread: Reals,
    s: Squares,
    usable: PerItem,
    status: PerItem,
    powers: Reals,
    power: Any,
) -> None:
    """Write one target's standard errors, variance, R², observations and status.

    ``spread`` is the diagonal of (AᴴWA)⁻¹. The columns of A were multiplied by
    2**powers, if present, and b by 2**power; the table is in the caller's scale.
    """
    n = spread.columns
    freedom = usable - float(n)
    is_fit = (status == CONVERGED) | (status == MAX_ITERATIONS)
    variance = where(is_fit & (freedom > 0.0), s.misfit / freedom, np.nan)
    for j in range(n):
        error = sqrt(variance) * sqrt(get(spread, 0, j))
        shift = get(powers, 0, j) - power if powers.rows else -power
        put(table, 0, j, ldexp(error, shift))
    has_constant = s.ones_misfit <= CONSTANT_ROUNDING * s.ones_terms * s.ones_terms
    whole = where(has_constant, s.centred, s.target)
    explained = maximum(1.0 - s.misfit / whole, 0.0)
    varies = whole > 0.0
    put(table, 0, n + VARIANCE, ldexp(variance, -2.0 * power))
    put(table, 0, n + R_SQUARED, where(is_fit & varies, explained, np.nan))
    put(table, 0, n + OBSERVATIONS, usable)
    put(table, 0, n + STATUS, status)
