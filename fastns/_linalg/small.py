"""The traced kernels for a batch of small square matrices, with one in each lane."""

import math
from typing import Any

from .._factors.cholesky.traced import factor_hermitian_rows
from .._factors.lu.traced import determinant_of, factor_with_any_pivots
from .._factors.substitution.traced import TracedFactor
from .._jit.compiler import inline
from .._jit.linker import numbered
from .._jit.target import DTYPES, double_of, per_register
from .._matrix.elementwise import noise_at
from .._matrix.packing import Group
from .._matrix.views import View
from .._solving.crossovers import TRACED_LANE_SIZE
from .._stacks.call import Call
from .._tracing.batches import Batch
from .._tracing.formulas import Formula
from .._tracing.symbols import (
    magnitude,
    maximum,
    minus_product,
    modulus,
    partwise,
    root_below,
    sqrt,
    squared,
    total,
    uniform,
    where,
)
from .._tracing.tables import Table, Variable
from .._tracing.trace import Layout, cases, if_any, limits, trace, traced
from .pivots import LEAST_DEFINITE_PIVOT, MOST_CANCELLATION

# Within so many decades of 1, a number's square and its reciprocal are in range.
_DECADES = 140


def _unless_within(size: Any, decades: float, value: Any) -> Any:
    return where((size > 10.0**-decades) & (size < 10.0**decades), value, math.nan)


def _determinant(a: Table, _: Table, x: Table, sign_only: Any, batch: Batch) -> None:
    """Its modulus is handed in."""
    f = factor_with_any_pivots([a.row(i) for i in range(a.rows)])
    value = determinant_of(f)
    size = modulus(value)
    divisor = where(uniform(sign_only) > 0.0, size, 1.0)
    x.put(0, 0, partwise(lambda part: part / divisor, value))
    size = where(size < float(limits(trace.layout.stored).max), size, math.nan)
    worst = 1.0
    for k, row in enumerate(f.upper):
        size = _unless_within(magnitude(row[k]), _DECADES / a.rows, size)
        if k:
            column = total(magnitude(above[k]) for above in f.upper[: k + 1])
            cancellation = column * magnitude(f.over_pivots[k])
            size = where(cancellation * worst < MOST_CANCELLATION, size, math.nan)
            worst = maximum(cancellation, worst)
    batch.hand_in(size, None)


def _unless_clear(f: TracedFactor, h: Table, error: Any) -> Any:
    """NaN where a pivot of Cholesky's factor is not clear of its rounding."""
    growth: list[Any] = []
    for k, row in enumerate(f.upper):
        y = root = root_below(h[k, k].real) * abs(noise_at(k))
        if k:
            y = 0.0
            for j, earlier in enumerate(growth):
                y = minus_product(y, f.multipliers[k, j], earlier)
            y = y + where(y.real < 0.0, -root, root)
            is_clear = row[k].real > LEAST_DEFINITE_PIVOT * squared(y)
            error = where(is_clear, error, math.nan)
        growth.append(y)
    return error


def _cholesky(a: Table, _: Table, x: Table, is_upper: Any, batch: Batch) -> None:
    for upper in cases(is_upper, 1):
        h, r = (a, x) if upper else (a.transposed(), x.transposed())
        f = factor_hermitian_rows([h.row(i) for i in range(a.rows)])
        error = _unless_clear(f, h, 0.0)
        for k, row in enumerate(f.upper):
            error = _unless_within(row[k].real, _DECADES, error)
            root = sqrt(row[k].real)
            scale = root * f.over_pivots[k]
            for j in range(a.rows):
                r.put(k, j, row[j] * scale if j > k else root * float(j == k))
        batch.hand_in(error, None)


def _nan_or_zero(z: Any) -> Any:
    return where(magnitude(z) >= 0.0, 0.0, math.nan)


def _product(a: Table, b: Table, x: Table, _: Any, batch: Batch) -> None:
    left, right = Formula.of(a), Formula.of(b)
    (left @ right).write_to(x)
    error = Variable(Formula.of(x).rough_norm())
    with if_any(~(error.get() >= 0.0)):
        has_no_nan = left.norm(_nan_or_zero) + right.norm(_nan_or_zero) >= 0.0
        error.set(where(has_no_nan, error.get(), 0.0))
    batch.hand_in(error.get(), None)


DETERMINANT, CHOLESKY_FACTOR, PRODUCT = range(3)
_METHODS = {"det": _determinant, "cholesky": _cholesky, "product": _product}
LAYOUTS = [
    Layout(n, stored, dtype, per_register(dtype), form=form)
    for form, method in enumerate(_METHODS)
    for stored in DTYPES
    for dtype in [stored if method == "product" else double_of(stored)]
    for n in range(1, TRACED_LANE_SIZE + 1)
]


@traced(LAYOUTS)
def answer_small_squares(
    a: View, b: View, x: View, flag: int, items: Group, errors: int
) -> bool:
    """Return whether it has left an item, whose error is then NaN."""
    n = trace.layout.order
    method = list(_METHODS)[trace.layout.form]
    batch = Batch(items, errors)
    shape = {"det": (1, 1), "cholesky": (n, n), "product": (n, x.columns)}[method]
    matrix, sides, answer = Table(n, n), Table(*shape), Table(*shape)
    for _ in batch:
        batch.read(a, matrix)
        if method == "product":
            batch.read(b, sides)
        batch.expect(x, answer)
        _METHODS[method](matrix, sides, answer, flag, batch)
        batch.write(x, answer)
    return batch.has_doubts()


_answer = numbered(answer_small_squares)


@inline
def try_small(operation: int, call: Call, items: Group, errors: int) -> bool:
    a = call.a
    number = (4 * operation + a.kind) * TRACED_LANE_SIZE + a.rows - 1
    wants_signs = call.y.address != 0
    is_upper = call.options[1] != 0.0
    return _answer(
        number, (a, call.b, call.x, int(wants_signs or is_upper), items, errors)
    )
