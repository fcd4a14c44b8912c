"""C = D ± AB on tables in lanes, in blocks that stay in registers."""

from collections.abc import Iterator
from typing import Any

from ..jit.target import REGISTERS, per_register
from .indices import each, kept_loop
from .symbols import minus_product, plus_product
from .tables import Table, Variable, offset_of
from .trace import trace

_UNROLLED_SIZE = 8
# The longest side of a block: if an entry takes one register, and if it takes two.
_SIDES = (5, 3) if REGISTERS == 32 else (3, 2)


def _pieces(most: int) -> Iterator[tuple[Any, int]]:
    """Cut the order evenly: yield where a piece starts, and its length."""
    n = trace.layout.order
    length = -(-n // -(-n // most))
    for piece in each(kept_loop(n // length)):
        yield offset_of((piece, length)), length
    if n % length:
        yield n - n % length, n % length


def _block(c: Table, d: Table, a: Table, b: Table, shape: Any, weight: Any) -> None:
    """Write one block of `multiply`'s C, of this shape, with its sums in registers."""
    rows, columns = map(range, shape)
    n = trace.layout.order
    is_scaled = isinstance(weight, tuple)
    add = minus_product if weight == -1 else plus_product
    sums = {
        (i, j): Variable(0.0 if is_scaled else d[i, j]) for i in rows for j in columns
    }
    for k in each(n if n <= _UNROLLED_SIZE else kept_loop(n)):
        right = [b[k, j] for j in columns]
        for i in rows:
            left = a[i, k]
            for j in columns:
                sums[i, j].set(add(sums[i, j].get(), left, right[j]))
    for (i, j), total in sums.items():
        entry = total.get()
        c.put(i, j, weight[0] * d[i, j] + weight[1] * entry if is_scaled else entry)


def multiply(
    c: Table, d: Table, weight: Any, a: Table, b: Table, rows: Any = None
) -> None:
    """Write C = D ± AB if ``weight`` is ±1, or βD + αAB if it is a pair (β, α).

    A pair is for real tables only, and C may be D. All are square, unless ``rows``
    gives the rows of A, C and D.
    """
    layout = trace.layout
    side = _SIDES[layout.parts * layout.lanes > per_register(layout.dtype)]
    for i, height in _pieces(side) if rows is None else ((i, 1) for i in each(rows)):
        for j, width in _pieces(side if rows is None else 2 * side):
            _block(
                c.at(i, j), d.at(i, j), a.at(i, 0), b.at(0, j), (height, width), weight
            )
