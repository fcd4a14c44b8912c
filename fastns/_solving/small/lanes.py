"""The solver's traced stages for a batch, with a matrix in each lane.

An item that they leave has junk for its answer.
"""

from typing import Any

from ..._core.jit.target import DTYPES, per_register
from ..._core.tracing.batches import (
    TRACED_ORDERS,
    Batch,
    layouts_in_double,
    traced_stage,
)
from ..._core.tracing.tables import Table
from ..._core.tracing.trace import Layout, trace
from . import answers
from .goal import Demands, traced_goal

# The forms: a factor in the dtype's own precision, or in double; or products alone.
OWN_PRECISION, WIDENED, BY_PRODUCTS = range(3)
_LAYOUTS = [
    *(Layout(n, x, x, per_register(x)) for x in DTYPES for n in TRACED_ORDERS),
    *(x for x in layouts_in_double(TRACED_ORDERS, WIDENED) if x.is_widened),
    # Each step waits for the last one, and a second register fills those waits.
    *(
        x._replace(lanes=2 * x.lanes)
        for x in layouts_in_double(TRACED_ORDERS, BY_PRODUCTS)
        if x.parts == 1
    ),
]


def _demands_in(call: Any) -> Demands:
    claim, _, rtol, _, _, rcond = call.options[:6]
    return Demands(claim, rtol, rcond)


@traced_stage(_LAYOUTS)
def solve_small_batch(call: Any, batch: Batch) -> None:
    """Solve each system, and hand in its backward error."""
    n, k = trace.layout.order, call.x.columns
    goal = traced_goal(_demands_in(call), False)
    by_products = trace.layout.mode == BY_PRODUCTS
    solve = answers.solve_by_products if by_products else answers.solve
    matrix, sides, table = Table(n, n), Table(n, k), Table(n, k)
    for _ in batch:
        batch.read(call.a, matrix)
        batch.read(call.b, sides)
        batch.prefetch(call.x, table)
        batch.hand_in(*solve(matrix, sides, table, goal))
        batch.write(call.x, table)


@traced_stage(_LAYOUTS)
def invert_small_batch(call: Any, batch: Batch) -> None:
    """Invert each matrix, and hand in its backward error."""
    n = trace.layout.order
    goal = traced_goal(_demands_in(call), True)
    by_products = trace.layout.mode == BY_PRODUCTS
    invert = answers.invert_by_products if by_products else answers.invert
    matrix, table = Table(n, n), Table(n, n)
    for _ in batch:
        batch.read(call.a, matrix)
        batch.prefetch(call.x, table)
        batch.hand_in(*invert(matrix, table.transposed(), goal))
        batch.write(call.x, table)
