"""Cramer's rule for one tiny system, where pivots and scales would take twice as long.

It needs no scaling, since a residual that is small in every row is small in any scale.
"""

import functools
import math
from typing import Any

from ..._core.tracing.symbols import (
    as_stored,
    largest,
    magnitude,
    minus_product,
    plus_product,
    total,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, limits, trace

# Far enough from singular for any of the pipeline's scalings to agree.
_MARGIN = 256.0


def _alternating(pairs: Any, parity: int = 0) -> Any:
    """Return the pairs' products summed with alternating signs, from (−1)^parity."""
    result = 0.0
    for k, (x, y) in enumerate(pairs, parity):
        result = (minus_product if k % 2 else plus_product)(result, x, y)
    return result


def _without(indices: tuple[int, ...], k: int) -> tuple[int, ...]:
    return indices[:k] + indices[k + 1 :]


def solve(a: Any, b: Any, x: Table, enough: float) -> Any:
    """Write x by Cramer's rule; return its backward error, or NaN if it is in doubt."""
    every = tuple(range(a.rows))

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Any:
        terms = (
            (a[rows[0], j], minor(rows[1:], _without(columns, k)))
            for k, j in enumerate(columns)
        )
        return _alternating(terms) if rows else 1.0

    def times_inverse(side: list[Any]) -> list[Any]:
        minors = (
            [minor(_without(every, j), _without(every, i)) for j in every]
            for i in every
        )
        return [
            _alternating(zip(row, side, strict=True), i) * over
            for i, row in enumerate(minors)
        ]

    def check(answer: list[Any]) -> list[Any]:
        """Write the answer, set ``error`` for it, and return its residual."""
        residual = [b[i, 0] for i in every]
        is_good = is_regular
        for i in every:
            x.put(i, 0, answer[i])
            for k in every:
                residual[i] = minus_product(residual[i], a[i, k], answer[k])
            size = total(magnitude(a[i, k]) * magnitude(answer[k]) for k in every)
            is_good &= magnitude(residual[i]) <= enough * size
        size = largest(sums) * total(map(magnitude, answer))
        is_good &= size < math.inf
        error.set(where(is_good, total(map(magnitude, residual)) / size, math.nan))
        return residual

    determinant = minor(every, every)
    error = Variable(math.nan)
    over = 1.0 / determinant
    sums = [total(magnitude(a[i, j]) for i in every) for j in every]
    # With each column scaled to a sum of 1, ‖M⁻¹‖₁ is at most n over the determinant.
    least = math.prod(sums, start=_MARGIN * float(limits(trace.layout.stored).eps))
    is_regular = least < magnitude(determinant)
    # Within this range no product of three columns underflows, and no residual.
    floor = float(limits().tiny) ** 0.25
    for size in (*sums, total(magnitude(b[i, 0]) for i in every)):
        is_regular &= size > floor
    first = [as_stored(entry) for entry in times_inverse([b[i, 0] for i in every])]
    residual = check(first)
    # The rule is not backward stable, and about one answer in ten needs correcting.
    with if_any(is_regular & ~(error.get() >= 0.0)):
        step = times_inverse(residual)
        check([as_stored(first[i] + step[i]) for i in every])
    return error.get()
