"""The traced kernels for a batch, with a matrix in each lane.

Each writes an error for each item, and returns whether any is NaN. X then has junk.
"""

from ..._jit.compiler import inline
from ..._jit.linker import numbered
from ..._jit.target import DTYPES, double_of, per_register
from ..._matrix.packing import Group
from ..._matrix.views import View
from ..._tracing.batches import Batch
from ..._tracing.tables import Table
from ..._tracing.trace import Layout, trace, traced
from ..crossovers import TRACED_LANE_SIZE
from ..problem import Problem
from . import answers
from .goal import Demands, traced_goal

# A factor for each dtype in its own precision, then for the two single ones in double.
_FACTORS = [(x, x) for x in DTYPES] + [(x, double_of(x)) for x in DTYPES[::2]]
WIDENED, BY_PRODUCTS = len(DTYPES), len(_FACTORS)
# Then products alone, for the real ones.
_ROWS = [(*x, 0) for x in _FACTORS] + [(x, double_of(x), 1) for x in DTYPES[:2]]
# Each step waits for the last one, and a second register fills those waits.
LAYOUTS = [
    Layout(n, stored, dtype, per_register(dtype) * (2 if method else 1), form=method)
    for stored, dtype, method in _ROWS
    for n in range(1, TRACED_LANE_SIZE + 1)
]


@traced(LAYOUTS)
def solve_small_batch(
    a: View, b: View, x: View, demands: Demands, items: Group, errors: int
) -> bool:
    n = trace.layout.order
    batch = Batch(items, errors)
    goal = traced_goal(demands, False)
    solve = answers.solve_by_products if trace.layout.form else answers.solve
    matrix, sides, table = Table(n, n), Table(n, x.columns), Table(n, x.columns)
    for _ in batch:
        batch.read(a, matrix)
        batch.read(b, sides)
        batch.expect(x, table)
        batch.hand_in(*solve(matrix, sides, table, goal))
        batch.write(x, table)
    return batch.has_doubts()


@traced(LAYOUTS)
def invert_small_batch(
    a: View, x: View, demands: Demands, items: Group, errors: int
) -> bool:
    n = trace.layout.order
    batch = Batch(items, errors)
    goal = traced_goal(demands, True)
    invert = answers.invert_by_products if trace.layout.form else answers.invert
    matrix, table = Table(n, n), Table(n, n)
    for _ in batch:
        batch.read(a, matrix)
        batch.expect(x, table)
        batch.hand_in(*invert(matrix, table.transposed(), goal))
        batch.write(x, table)
    return batch.has_doubts()


_solve, _invert = numbered(solve_small_batch), numbered(invert_small_batch)


@inline
def try_lanes(
    problem: Problem, demands: Demands, row: int, items: Group, errors: int
) -> bool:
    """The list of items must be padded to whole groups."""
    a, b, x, _ = problem
    number = row * TRACED_LANE_SIZE + a.rows - 1
    if b.address:
        return _solve(number, (a, b, x, demands, items, errors))
    return _invert(number, (a, x, demands, items, errors))
