"""The determinants of a batch of small matrices."""

import math
from typing import Any

from ..._core.elimination.traced import (
    TracedFactor,
    determinant_of,
    factor_with_any_pivots,
)
from ..._core.jit.pointers import WORD
from ..._core.tracing.batches import (
    LONE_ORDERS,
    TRACED_ORDERS,
    Batch,
    layouts_and_lone,
    traced_stage,
)
from ..._core.tracing.symbols import (
    log,
    magnitude,
    maximum,
    modulus,
    nan_unless_within,
    partwise,
    total,
    where,
)
from ..._core.tracing.tables import Table
from ..._core.tracing.trace import if_ordered, limits, trace
from . import MOST_CANCELLATION

# Within so many decades of 1, a number's square and its reciprocal are in range.
_DECADES = 140


def _size_unless_in_doubt(f: TracedFactor, size: Any) -> Any:
    """Return the determinant's modulus, or NaN where it or a pivot is in doubt."""
    size = where(size < float(limits(trace.layout.stored).max), size, math.nan)
    worst = 1.0
    for k, row in enumerate(f.upper):
        size = nan_unless_within(magnitude(row[k]), _DECADES / len(f.upper), size)
        if k:
            column = total(magnitude(above[k]) for above in f.upper[: k + 1])
            cancellation = column * magnitude(f.over_pivots[k])
            size = where(cancellation * worst < MOST_CANCELLATION, size, math.nan)
            worst = maximum(cancellation, worst)
    return size


@traced_stage(layouts_and_lone(TRACED_ORDERS, LONE_ORDERS))
def determinant_batch(call: Any, batch: Batch) -> None:
    """Write each determinant to x; or if y is there, its sign, and log |det| to y."""
    n = trace.layout.order
    matrix, answer, logarithm = Table(n, n), Table(1, 1), Table(1, 1, parts=1)
    for _ in batch:
        batch.read(call.a, matrix)
        batch.prefetch(call.x, answer)
        f = factor_with_any_pivots([matrix.row(i) for i in range(n)])
        value = determinant_of(f)
        size = modulus(value)
        # No caller reads a determinant's error, so only a NaN matters.
        batch.hand_in(_size_unless_in_doubt(f, size))
        answer.put(0, 0, value)
        with if_ordered(call.y.address, "!=", WORD(0)):
            answer.put(0, 0, partwise(lambda part, size=size: part / size, value))
            logarithm.put(0, 0, log(size))
            batch.write(call.y, logarithm)
        batch.write(call.x, answer)
