"""Solves with a caller's triangles, for a batch of any order. x may be b."""

import math
from typing import Any

from ..._core.jit.pointers import WORD
from ..._core.jit.target import ANY_ORDER
from ..._core.tracing.batches import (
    TRACED_ORDERS,
    Batch,
    layouts_and_lone,
    traced_stage,
)
from ..._core.tracing.formulas import Formula
from ..._core.tracing.indices import (
    chosen,
    each,
    each_backwards,
    has_bit,
    index_of,
    is_known,
    order_of,
)
from ..._core.tracing.symbols import (
    Complex,
    as_stored,
    magnitude,
    minus_product,
    nan_unless_within,
    no_lanes,
    uniform,
    where,
)
from ..._core.tracing.tables import Lone, Table, Variable, fold
from ..._core.tracing.trace import if_any, if_ordered
from . import AFTER, BACKWARDS, BEFORE, CONJUGATED, TRANSPOSED, UNIT

# Within so many decades of 1, even a complex entry of the diagonal has a reciprocal.
_DECADES = 140
_UNROLLED_IN_LANES = range(1, 5)


def _sweep(a: Table | Lone, x: Table, code: Any, error: Variable) -> None:
    """Overwrite X with M⁻¹X. The error becomes NaN if M's diagonal is out of range."""
    n = a.rows
    is_backwards = has_bit(code, BACKWARDS)
    # An upper triangle that is read from its far corner is a lower one.
    lower = a.reoriented(has_bit(code, TRANSPOSED), (is_backwards, is_backwards))
    x = x.reoriented(None, (is_backwards, None))
    is_unit = uniform(chosen(has_bit(code, UNIT), 1, 0)) > 0.0
    sign = uniform(chosen(has_bit(code, CONJUGATED), -1, 1))

    def entry(i: Any, k: Any) -> Any:
        z = lower[i, k]
        return Complex(z.real, z.imag * sign) if isinstance(z, Complex) else z

    for j in each(x.columns):
        known: list[Any] = []  # so that an unrolled sweep need not wait for memory
        for i in each(n):
            diagonal = where(is_unit, 1.0, entry(i, i))
            error.set(nan_unless_within(magnitude(diagonal), _DECADES, error.get()))
            rest = Variable(x[i, j])
            for k in each(i):
                earlier = known[k] if is_known(k) else x[k, j]
                rest.set(minus_product(rest.get(), entry(i, k), earlier))
            known.append(rest.get() * (1.0 / diagonal))
            x.put(i, j, known[-1])


def _size_of_column(x: Formula, j: Any) -> Any:
    return fold(x.rows, 0.0, lambda size, i: size + magnitude(x.entry(i, j)))


def _give_back(b: Formula, x: Table, error: Variable) -> None:
    """Leave an item whose column has underflowed to 0; put b back where any is left."""
    stored = Formula.of(x).each_entry(as_stored)
    for j in each(x.columns):
        is_lost = (_size_of_column(stored, j) <= 0.0) & (_size_of_column(b, j) > 0.0)
        error.set(where(is_lost, math.nan, error.get()))
    is_left = ~(error.get() >= 0.0)
    with if_any(is_left):
        for j in each(x.columns):
            for i in each(x.rows):
                x.put(i, j, b.entry(i, j), is_left)


@traced_stage(
    layouts_and_lone((*_UNROLLED_IN_LANES, ANY_ORDER), (*TRACED_ORDERS, ANY_ORDER))
)
def sweep_batch(call: Any, batch: Batch) -> None:
    """Write each solution. An item that is left has b in its place."""
    n, k = order_of(call.a.rows), call.b.columns
    count, first, second, exchanges = map(index_of, call.options[:4])
    x = Table(n, k)
    for _ in batch:
        a = batch.entries_of(call.a, n, n)
        batch.read(call.b, x)
        with if_ordered(exchanges, "==", WORD(BEFORE)):
            batch.exchange_rows(call.extra, x, each)
        error = Variable(0.0)
        for number in each(count):
            _sweep(a, x, chosen(has_bit(number, 1), second, first), error)
        with if_ordered(exchanges, "==", WORD(AFTER)):
            batch.exchange_rows(call.extra, x, each_backwards)
        stored = Formula.of(x).each_entry(as_stored)
        has_zeros = Variable(no_lanes())
        for j in each(k):
            size = _size_of_column(stored, j)
            error.set(where(size < math.inf, error.get(), math.nan))
            has_zeros.set(has_zeros.get() | (size <= 0.0))
        with if_any(has_zeros.get() | ~(error.get() >= 0.0)):
            _give_back(batch.formula_of(call.b, n, k), x, error)
        batch.hand_in(error.get())
        batch.write(call.x, x)
