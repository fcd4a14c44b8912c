"""The traced kernels for one matrix. Each writes X only if it passes the check."""

import math
from typing import Any, NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.lookup import kernel_table
from ..._core.jit.target import DTYPES, double_of
from ..._core.matrix.views import View, parts_of
from ..._core.tracing.kernels import traced
from ..._core.tracing.symbols import scalar_of
from ..._core.tracing.tables import Lone, Strides, Table
from ..._core.tracing.trace import Layout, if_any, trace
from .. import crossovers
from . import answers, cofactors
from .goal import Demands, traced_goal, working_error

_ORDERS, _COFACTOR_ORDERS = 16, 4


class Place(NamedTuple):
    """One matrix, with its strides in bytes."""

    address: int
    row_stride: int
    column_stride: int


def _layouts(orders: int) -> list[Layout]:
    return [
        Layout(n, dtype, double_of(dtype), 1, n > crossovers.UNPACKED_SIZE)
        for dtype in DTYPES
        for n in range(1, orders + 1)
    ]


def _at(place: Place, columns: Any) -> Lone:
    strides = Strides(place.row_stride, place.column_stride)
    return Lone(place.address, strides, trace.layout.order, columns)


def _deliver(error: Any, table: Table, x: Place) -> Any:
    """Write the table to X unless the error is NaN, and return the error."""
    with if_any(error >= 0.0):
        _at(x, table.columns).write(table)
    return scalar_of(error)


def _declines() -> bool:
    """Whether this layout is complex and too large, so its kernel only returns NaN."""
    return trace.layout.parts == 2 and trace.layout.order > crossovers.LONE_COMPLEX_SIZE


@traced(_layouts(_COFACTOR_ORDERS))
def solve_tiny(a: Place, b: Place, x: Place) -> float:
    """Solve for one vector by Cramer's rule; return the backward error, or NaN."""
    n = trace.layout.order
    table = Table(trace.layout.order, 1)
    error = cofactors.solve(_at(a, n), _at(b, 1), table, working_error(False))
    return _deliver(error, table, x)


@traced(_layouts(_ORDERS))
def solve_small(a: Place, b: Place, x: Place, columns: int, demands: Demands) -> float:
    """Solve AX = B by a factor; return the backward error, or NaN if in doubt."""
    if _declines():
        return scalar_of(math.nan)
    n = trace.layout.order
    table = Table(trace.layout.order, columns)
    error, _ = answers.solve(
        _at(a, n), _at(b, columns), table, traced_goal(demands, False)
    )
    return _deliver(error, table, x)


@traced(_layouts(_ORDERS))
def invert_small(a: Place, x: Place, demands: Demands) -> float:
    """Invert A by a factor; return the backward error, or NaN if in doubt."""
    if _declines():
        return scalar_of(math.nan)
    n = trace.layout.order
    table = Table(trace.layout.order, trace.layout.order)
    error, _ = answers.invert(_at(a, n), table, traced_goal(demands, True))
    return _deliver(error, table.transposed(), x)


_solve_tiny, _solve, _invert = map(
    kernel_table, (solve_tiny, solve_small, invert_small)
)


@inline
def try_lone(a: View, b: View, x: View, demands: Demands, is_plain: bool) -> float:
    """Solve, or invert if B is absent, by the traced kernel for this order.

    Return the backward error, or NaN with X unwritten if the pipeline must take over. X
    may overlap the inputs. ``is_plain`` says that the demands are NO_DEMANDS.
    """
    n = a.rows
    columns = x.columns
    if not 0 < n <= _ORDERS:
        return math.nan
    matrix = Place(a.address, a.row_stride, a.column_stride)
    side = Place(b.address, b.row_stride, b.column_stride)
    answer = Place(x.address, x.row_stride, x.column_stride)
    if not b.address:
        return _invert(a.kind, n, (matrix, answer, demands))
    if is_plain and n <= _COFACTOR_ORDERS and columns == 1:
        error = _solve_tiny(a.kind, n, (matrix, side, answer))
        if error >= 0.0:
            return error
    work = columns * (n * n + 32) * (1 + parts_of(a)) // 2
    if work > crossovers.LONE_COLUMN_WORK:
        return math.nan
    return _solve(a.kind, n, (matrix, side, answer, columns, demands))
