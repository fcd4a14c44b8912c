"""The LU factors of a batch of small matrices, as SciPy stores them."""

import functools
import math
from typing import Any

from ..._core.elimination.traced import (
    TracedFactor,
    estimate_inverse_norm,
    exchange,
    factor_rows,
)
from ..._core.matrix.precision import EPS
from ..._core.tracing.batches import (
    LONE_ORDERS,
    TRACED_ORDERS,
    Batch,
    layouts_and_lone,
    traced_stage,
)
from ..._core.tracing.formulas import Formula
from ..._core.tracing.symbols import (
    largest,
    magnitude,
    maximum,
    minimum,
    nan_unless_within,
    root_below,
    uniform,
    unit_scale,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, trace
from ..stages import RCOND_OPTION
from . import CONDITION_MARGIN, MOST_SPREAD, NORM_DECADES, NORM_DECADES_IN_SINGLE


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


def _scale_rows(
    a: Table, peaks: list[Any], wanted: Any, scales: list[Variable]
) -> None:
    """Scale the rows in the wanted lanes, as at `MOST_SPREAD`, and note the factors."""
    every = range(a.rows)
    of_columns = [unit_scale(largest(magnitude(a[i, j]) for i in every)) for j in every]
    for i in every:
        after = largest(magnitude(a[i, j]) * of_columns[j] for j in every)
        scale = where(wanted, unit_scale(root_below(peaks[i] * after)), 1.0)
        scales[i].set(scale)
        for j in every:
            a.put(i, j, a[i, j] * scale)


def _unscale_factor(f: TracedFactor, x: Table, scales: list[Any]) -> None:
    """Turn the stored factor of the scaled rows into that of the rows as given."""
    for i, k in f.exchanges:
        exchange(scales, i, k, f.exchanges)
    for i in range(x.rows):
        over = unit_scale(scales[i])
        for j in range(x.rows):
            x.put(i, j, x[i, j] * (over * scales[j] if j < i else over))


@traced_stage(layouts_and_lone(LONE_ORDERS, TRACED_ORDERS))
def lu_batch(call: Any, batch: Batch) -> None:
    """Write each factor and its pivots, and leave an item that may be singular."""
    n = trace.layout.order
    rcond = uniform(call.options[RCOND_OPTION])
    decades = NORM_DECADES_IN_SINGLE if trace.layout.is_widened else NORM_DECADES
    a, x = Table(n, n), Table(n, n)
    for _ in batch:
        batch.read(call.a, a)
        batch.prefetch(call.x, x)
        peaks = [largest(magnitude(a[i, j]) for j in range(n)) for i in range(n)]
        least, most = functools.reduce(minimum, peaks), largest(peaks)
        error = nan_unless_within(
            most, decades, nan_unless_within(least / most, decades / 2, 0.0)
        )
        is_scaled = most > MOST_SPREAD * least
        scales = [Variable(1.0) for _ in peaks]
        with if_any(is_scaled):
            _scale_rows(a, peaks, is_scaled, scales)
        scaled = Formula.of(a)
        f = factor_rows(scaled.all_rows(), None, as_lapack=True)
        # At these orders, growth is at most 128.
        batch.hand_in(
            where(_is_regular(f, scaled.rough_norm(), rcond), error, math.nan)
        )
        batch.write_indices(call.y, _store(f, x))
        with if_any(is_scaled):
            _unscale_factor(f, x, [scale.get() for scale in scales])
        batch.write(call.x, x)
