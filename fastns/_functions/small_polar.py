"""The steps of polar.py, traced for square matrices of a small order in lanes."""

from typing import Any, NamedTuple

from .._jit.target import DOUBLES
from .._solving.small.elimination import eliminate, substitute
from .._solving.small.verify import identity_rows
from .._tracing.symbols import (
    largest,
    magnitude,
    maximum,
    minimum,
    plus_product,
    sqrt,
    total,
    uniform,
    where,
)
from .._tracing.tables import Table, Variable
from .._tracing.trace import Layout, trace, traced, while_any

ORDERS = range(2, 5)
# A larger s sends the largest singular value so near zero that its vectors are lost.
GREATEST_SCALE = 1.69
# What a Gram matrix can show of a singular value.
FAINTEST = 1e-8
# From there the steps reach working precision well within so many.
_MOST_STEPS = 30.0


class Rows(NamedTuple):
    address: int
    stride: int


def _gram(x: Table, shift: float) -> Table:
    """XᴴX + shift·I."""
    gram = Table(x.rows, x.rows)
    for i in range(x.rows):
        for j in range(i + 1):
            entry: Any = shift * (i == j)
            for k in range(x.rows):
                entry = plus_product(entry, x[k, i].conjugate(), x[k, j])
            gram.put(j, i, entry.conjugate())
            gram.put(i, j, entry if i > j else entry.real)
    return gram


def _norm(table: Table) -> Any:
    return largest(total(magnitude(table.row(i)) for i in range(table.rows)))


@traced([Layout(n, v.dtype, v.dtype, v.lanes) for v in DOUBLES[2:] for n in ORDERS])
def orthonormalize_small(source: Rows, target: Rows, aim: float, steps: Rows) -> int:
    """``steps`` gets their number, or NaN where the matrix is too near to singular."""
    n = trace.layout.order
    given, x = Table.over(*source, n), Table(n, n)
    gram = _gram(given, 0.0)
    scale = 1.0 / minimum(_norm(gram), total(gram[i, i].real for i in range(n)))
    for i in range(n):
        x.put_row(i, given.row(i) * sqrt(scale))
    # The trace of the inverse bounds the least singular value.
    factor = eliminate([gram.row(i) * scale for i in range(n)], None)
    inverse = substitute(factor, identity_rows(n))
    low = Variable(1.0 / sqrt(total(abs(inverse[i][i].real) for i in range(n))))
    is_regular = low.get() > FAINTEST
    active, count = Variable(is_regular), Variable(0.0)
    for _ in while_any(active):
        deviation = _gram(x, -1.0)
        error = _norm(deviation)
        goes_on = active.get() & (error > uniform(aim))
        least = maximum(low.get(), sqrt(where(error < 1.0, 1.0 - error, 0.0)))
        scale = minimum(sqrt(3.0 / (1.0 + least + least * least)), GREATEST_SCALE)
        cubic = where(goes_on, -0.5 * scale * scale * scale, 0.0)
        same = where(goes_on, 1.5 * scale + cubic, 1.0)
        for i in range(n):
            change: Any = 0.0
            for k in range(n):
                change = plus_product(change, x[i, k], deviation.row(k))
            x.put_row(i, plus_product(same * x.row(i), cubic, change))
        low.set(minimum(least * (same + cubic * (least * least - 1.0)), same))
        count.set(count.get() + where(goes_on, 1.0, 0.0))
        # The step has squared the error, so there is no need to see it again.
        active.set(
            goes_on & (error * error > uniform(aim)) & (count.get() < _MOST_STEPS)
        )
    Table.over(*target, n).copy_from(x)
    Table.over(*steps, 1).put(0, 0, where(is_regular, count.get(), float("nan")))
    return target.address
