"""The LU factors of a batch of small matrices, as SciPy stores them."""

import math
from typing import Any

from ..._matrix.precision import EPS
from ..._tracing.batches import (
    LONE_ORDERS,
    TRACED_ORDERS,
    Batch,
    layouts_and_lone,
    traced_stage,
)
from ..._tracing.symbols import magnitude, maximum, nan_unless_within, uniform, where
from ..._tracing.tables import Table, Variable
from ..._tracing.trace import if_any, trace
from .. import RCOND_OPTION
from ..substitution.traced import (
    TracedFactor,
    estimate_inverse_norm,
    exchange,
)
from . import CONDITION_MARGIN, NORM_DECADES, NORM_DECADES_IN_SINGLE
from .traced import factor_rows


def _is_regular(f: TracedFactor, norm: Any, rcond: Any) -> Any:
    """Return where A is clearly regular: by its determinant, or else an estimate."""
    n = len(f.upper)
    most = 1.0 / (CONDITION_MARGIN * n * maximum(rcond, EPS))
    # By Hadamard's inequality, no cofactor exceeds a product of the columns' norms.
    condition = math.prod((norm * magnitude(x) for x in f.over_pivots), start=float(n))
    is_regular = Variable(condition < most)
    with if_any(~is_regular.get()):
        is_regular.set(is_regular.get() | (norm * estimate_inverse_norm(f) < most))
    return is_regular.get()


def _store(f: TracedFactor, x: Table) -> list[Any]:
    """Write L below U, with its rows in their last order, and return the pivots."""
    n = len(f.upper)
    pivots: list[Any] = [float(k) for k in range(n)]
    for (i, k), is_exchanged in f.exchanges.items():
        pivots[k] = where(is_exchanged, float(i), pivots[k])
    for j in range(n):
        column = [f.multipliers.get((i, j)) for i in range(n)]
        for i, k in f.exchanges:
            if k > j:
                exchange(column, i, k, f.exchanges)
        for i in range(n):
            x.put(i, j, column[i] if i > j else f.upper[i][j])
    return pivots


@traced_stage(layouts_and_lone(LONE_ORDERS, TRACED_ORDERS))
def lu_batch(call: Any, batch: Batch) -> None:
    """Write each factor and its pivots, and leave an item that may be singular."""
    n = trace.layout.order
    rcond = uniform(call.options[RCOND_OPTION])
    decades = NORM_DECADES_IN_SINGLE if trace.layout.is_widened else NORM_DECADES
    x = Table(n, n)
    for _ in batch:
        a = batch.formula_of(call.a, n, n)
        batch.prefetch(call.x, x)
        norm = a.rough_norm()
        f = factor_rows(a.all_rows(), None, as_lapack=True)
        # At these orders, growth is at most 128.
        error = where(_is_regular(f, norm, rcond), 0.0, math.nan)
        batch.hand_in(nan_unless_within(norm, decades, error))
        batch.write_indices(call.y, _store(f, x))
        batch.write(call.x, x)
