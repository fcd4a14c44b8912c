"""Cholesky's factors of a batch of small matrices."""

import math
from typing import Any

from ..._matrix.elementwise import noise_at
from ..._tracing.batches import TRACED_ORDERS, Batch, layouts_in_double, traced_stage
from ..._tracing.symbols import (
    minus_product,
    nan_unless_within,
    root_below,
    sqrt,
    squared,
    where,
)
from ..._tracing.tables import Table
from ..._tracing.trace import cases, trace
from .. import UPPER_OPTION
from ..substitution.traced import TracedFactor
from . import LEAST_DEFINITE_PIVOT
from .traced import factor_hermitian_rows

# Within so many decades of 1, a number's square and its reciprocal are in range.
_DECADES = 140


def _unless_clear(f: TracedFactor, h: Table, error: Any) -> Any:
    """Return the error, or NaN where a pivot is not well above its own rounding."""
    growth: list[Any] = []
    for k, row in enumerate(f.upper):
        y = root = root_below(h[k, k].real) * abs(noise_at(k))
        if k:
            y = 0.0
            for j, earlier in enumerate(growth):
                y = minus_product(y, f.multipliers[k, j], earlier)
            y = y + where(y.real < 0.0, -root, root)
            is_clear = row[k].real > LEAST_DEFINITE_PIVOT * squared(y)
            error = where(is_clear, error, math.nan)
        growth.append(y)
    return error


def _write_upper(h: Table, r: Table) -> Any:
    """Write the R of H = RᴴR. Return 0, or NaN where it is in doubt."""
    f = factor_hermitian_rows([h.row(i) for i in range(h.rows)])
    error = _unless_clear(f, h, 0.0)
    for k, row in enumerate(f.upper):
        error = nan_unless_within(row[k].real, _DECADES, error)
        root = sqrt(row[k].real)
        scale = root * f.over_pivots[k]
        for j in range(h.rows):
            r.put(k, j, row[j] * scale if j > k else root * float(j == k))
    return error


@traced_stage(layouts_in_double(TRACED_ORDERS))
def cholesky_batch(call: Any, batch: Batch) -> None:
    """Write each lower factor, or the upper one if the second option is set."""
    n = trace.layout.order
    a, x = Table(n, n), Table(n, n)
    for _ in batch:
        batch.read(call.a, a)
        batch.expect(call.x, x)
        for is_lower in cases(call.options[UPPER_OPTION], 0.0):
            h, r = (a.transposed(), x.transposed()) if is_lower else (a, x)
            batch.hand_in(_write_upper(h, r))
        batch.write(call.x, x)
