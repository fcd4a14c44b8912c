"""Traced products of matrices, in blocks whose sums stay in registers."""

from collections.abc import Callable, Iterator
from functools import cache, reduce
from typing import Any

from ..jit.target import REGISTERS, per_register
from .indices import each, is_known, kept_loop
from .symbols import minus_product, plus_product
from .tables import Table, Variable, offset_of
from .trace import trace

Sums = dict[tuple[Any, Any], Any]
Entries = Callable[[Any, Any], Any]

_UNROLLED_SIZE = 8
# The longest side of a block: if an entry takes one register, and if it takes two.
_SIDES = (5, 3) if REGISTERS == 32 else (3, 2)


def block_of_product(
    starts: Sums,
    depth: Any,
    left: Entries,
    right: Entries,
    add: Callable[[Any, Any, Any], Any] = plus_product,
) -> Sums:
    """Return each start, at its place (i, j), plus Σₖ left(i, k)·right(k, j).

    ``add(z, x, y)`` adds one term. The sum is a loop unless ``depth`` is known.
    """

    def step(sums: Sums, k: Any) -> Sums:
        row, column = cache(lambda j: right(k, j)), cache(lambda i: left(i, k))
        return {(i, j): add(z, column(i), row(j)) for (i, j), z in sums.items()}

    if is_known(depth):
        return reduce(step, range(depth), starts)
    kept = {place: Variable(z) for place, z in starts.items()}
    for k in each(depth):
        for place, z in step({x: y.get() for x, y in kept.items()}, k).items():
            kept[place].set(z)
    return {place: z.get() for place, z in kept.items()}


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
    starts = {(i, j): 0.0 if is_scaled else d[i, j] for i in rows for j in columns}
    depth = n if n <= _UNROLLED_SIZE else kept_loop(n)
    sums = block_of_product(starts, depth, lambda *at: a[at], lambda *at: b[at], add)
    for (i, j), entry in sums.items():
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
