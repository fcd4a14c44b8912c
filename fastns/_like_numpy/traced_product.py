"""The products of a batch of small square matrices, in their own precision."""

import math
from typing import Any

from .._core.jit.target import DTYPES, per_register
from .._core.tracing.batches import TRACED_ORDERS, Batch, traced_stage
from .._core.tracing.formulas import Formula
from .._core.tracing.symbols import magnitude, where
from .._core.tracing.tables import Table, Variable
from .._core.tracing.trace import Layout, if_any, trace

_LAYOUTS = [Layout(n, x, x, per_register(x)) for x in DTYPES for n in TRACED_ORDERS]


def _nan_or_zero(z: Any) -> Any:
    return where(magnitude(z) >= 0.0, 0.0, math.nan)


@traced_stage(_LAYOUTS)
def product_batch(call: Any, batch: Batch) -> None:
    """Write each product, and leave those that overflow."""
    n, k = trace.layout.order, call.x.columns
    x = Table(n, k)
    for _ in batch:
        left, right = batch.formula_of(call.a, n, n), batch.formula_of(call.b, n, k)
        batch.prefetch(call.x, x)
        (left @ right).write_to(x)
        error = Variable(Formula.of(x).rough_norm())
        with if_any(~(error.get() >= 0.0)):
            # A NaN that was given has only spread.
            has_no_nan = left.norm(_nan_or_zero) + right.norm(_nan_or_zero) >= 0.0
            error.set(where(has_no_nan, error.get(), 0.0))
        batch.hand_in(error.get())
        batch.write(call.x, x)
