"""Cholesky's factors of a batch of small matrices."""

import math
from typing import Any

from ..._core.elimination.traced import TracedFactor, factor_hermitian_rows
from ..._core.matrix.elementwise import noise_at
from ..._core.tracing.batches import (
    LONE_ORDERS,
    TRACED_ORDERS,
    Batch,
    layouts_and_lone,
    traced_stage,
)
from ..._core.tracing.symbols import (
    maximum,
    minus_product,
    nan_unless_within,
    root_below,
    sqrt,
    squared,
    uniform,
    where,
)
from ..._core.tracing.tables import Table
from ..._core.tracing.trace import cases, trace
from ..stages import RCOND_OPTION, UPPER_OPTION
from . import LEAST_DEFINITE_PIVOT, RCOND_MARGIN

# Within so many decades of 1, a number's square and its reciprocal are in range.
_DECADES = 140


def _unless_clear(f: TracedFactor, h: Table, least: Any, error: Any) -> Any:
    """Return the error, or NaN where a pivot is not well above its own rounding."""
    growth: list[Any] = []
    for k, row in enumerate(f.upper):
        y = root = root_below(h[k, k].real) * abs(noise_at(k))
        if k:
            y = 0.0
            for j, earlier in enumerate(growth):
                y = minus_product(y, f.multipliers[k, j], earlier)
            y = y + where(y.real < 0.0, -root, root)
            is_clear = row[k].real > least * squared(y)
            error = where(is_clear, error, math.nan)
        growth.append(y)
    return error


def _write_upper(h: Table, r: Table, least: Any) -> Any:
    """Write the R of H = RᴴR. Return 0, or NaN where it is in doubt."""
    f = factor_hermitian_rows([h.row(i) for i in range(h.rows)])
    error = _unless_clear(f, h, least, 0.0)
    for k, row in enumerate(f.upper):
        error = nan_unless_within(row[k].real, _DECADES, error)
        root = sqrt(row[k].real)
        scale = root * f.over_pivots[k]
        for j in range(h.rows):
            r.put(k, j, row[j] * scale if j > k else root * float(j == k))
    return error


@traced_stage(layouts_and_lone(TRACED_ORDERS, LONE_ORDERS))
def cholesky_batch(call: Any, batch: Batch) -> None:
    """Write each lower factor, or the upper one if the second option is set."""
    n = trace.layout.order
    a, x = Table(n, n), Table(n, n)
    rcond = uniform(call.options[RCOND_OPTION])
    least = maximum(RCOND_MARGIN * rcond, LEAST_DEFINITE_PIVOT)
    for _ in batch:
        batch.read(call.a, a)
        batch.prefetch(call.x, x)
        for is_lower in cases(call.options[UPPER_OPTION], 0.0):
            h, r = (a.transposed(), x.transposed()) if is_lower else (a, x)
            batch.hand_in(_write_upper(h, r, least))
        batch.write(call.x, x)
