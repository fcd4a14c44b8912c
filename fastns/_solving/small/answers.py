"""A solve and an inverse from start to finish: scale, factor, substitute, verify.

Each returns the backward error where it vouches for the answer, and NaN elsewhere.
"""

import math
from collections.abc import Iterator
from typing import Any

from ..._tracing.symbols import (
    as_stored,
    largest,
    magnitude,
    maximum,
    minus_product,
    row_of,
    total,
    unit_scale,
    where,
)
from ..._tracing.tables import Table, Variable
from ..._tracing.trace import each, if_any, limits
from ..regularity import clear_limit
from ..structure import NEARLY_SYMMETRIC
from . import scaling
from .elimination import (
    Factor,
    eliminate,
    estimate_inverse_norm,
    peak_of_upper,
    substitute,
    substitute_transposed,
)
from .goal import Goal


class Routes:
    """Yields M and its factor for each route, with the lanes that take it.

    It keeps what the check needs of them.
    """

    def __init__(self, a: Any, goal: Goal) -> None:
        self._a, self._goal = a, goal
        never = goal.enough < 0.0
        self.is_factored, self.is_hermitian = Variable(never), Variable(never)
        self.norm = Variable(0.0)
        self.scales = Table(2, a.rows, parts=1)  # of the rows, and of the columns

    def _taking(self, s: scaling.Scaled, wanted: Any) -> None:
        self.is_factored.set(self.is_factored.get() | wanted)
        self.norm.set(where(wanted, s.norm, self.norm.get()))
        self.scales.put_row(0, row_of(s.rows), wanted)
        self.scales.put_row(1, s.columns, wanted)

    def __iter__(self) -> Iterator[tuple[scaling.Scaled, Factor, Any]]:
        a, goal = self._a, self._goal
        wanted = scaling.may_be_symmetric(a)
        with if_any(wanted):
            s = scaling.by_diagonal(a)
            is_hermitian, gap = scaling.symmetry(a, s)
            self.is_hermitian.set(is_hermitian)
            wanted &= goal.may_be_definite & s.is_sound
            wanted &= gap <= NEARLY_SYMMETRIC * a.rows
            with if_any(wanted):
                # Positive pivots that the asymmetry cannot sway leave no growth.
                f = eliminate(s.matrix, None)
                for k, row in enumerate(f.upper):
                    wanted &= row[k].real > 16.0 * gap
                self._taking(s, wanted)
                yield s, f, wanted
        wanted = goal.may_be_general & ~self.is_factored.get()
        with if_any(wanted):
            last_pivots = scaling.last_pivots(a)
            s = scaling.by_rows_then_columns(a)
            self._taking(s, wanted & s.is_sound)
            yield s, eliminate(s.matrix, last_pivots), wanted


def _is_regular(n: int, norm: Any, inverse_norm: Any, growth: Any, goal: Goal) -> Any:
    """With a margin, so that the pipeline would say the same."""
    eps = float(limits().eps)
    is_clear = inverse_norm * growth < clear_limit(eps, n) / eps
    return is_clear & (norm * inverse_norm * goal.rcond < 0.5)


def _has_regular_factor(s: scaling.Scaled, f: Factor, wanted: Any, goal: Goal) -> Any:
    n, bound = len(s.rows), s.bounds[0]
    for size, over in zip(s.bounds[1:], f.over_pivots, strict=True):
        bound = bound * (size * magnitude(over))
    most_growth = s.norm * 2.0 ** (n - 1) if f.exchanges else s.norm
    is_regular = Variable(_is_regular(n, s.norm, bound, most_growth, goal))
    with if_any(wanted & ~is_regular.get()):
        growth = maximum(s.norm, peak_of_upper(f)) if f.exchanges else s.norm
        by_estimate = _is_regular(n, s.norm, estimate_inverse_norm(f), growth, goal)
        is_regular.set(is_regular.get() | by_estimate)
    return is_regular.get()


def _one_norm(a: Any) -> Any:
    return largest(total(magnitude(a.row(i)) for i in range(a.rows)))


def solve(a: Any, b: Any, x: Table, goal: Goal) -> Any:
    n, routes = a.rows, Routes(a, goal)
    is_good = Variable(routes.is_factored.get())
    for s, f, wanted in routes:
        for j in each(b.columns):
            scaled = substitute(f, [b[i, j] * s.rows[i] for i in range(n)])
            for i in range(n):
                x.put(i, j, as_stored(scaled[i] * s.columns[i]), wanted)
        is_good.set(is_good.get() | wanted & _has_regular_factor(s, f, wanted, goal))
    is_good.set(is_good.get() & routes.is_factored.get())

    # The residual is that of the answer as returned, against A and b as given. Both
    # the caller's norms and the scaled ones must be met.
    rows, weights = routes.scales.row(0), unit_scale(routes.scales.row(1))
    norm, scaled_norm, worst = _one_norm(a), routes.norm.get(), Variable(0.0)
    # Below this, underflow could hide a residual.
    floor = float(limits().tiny) * total(rows)
    for j in each(b.columns):
        residual = b.column(j)
        for k in range(n):
            residual = minus_product(residual, a.column(k), x[k, j])
        errors, sizes = magnitude(residual), magnitude(x.column(j))
        error, size = total(errors), norm * total(sizes)
        scaled_size = scaled_norm * total(sizes * weights)
        is_met = total(errors * rows) + floor <= goal.enough * scaled_size
        is_met &= (error <= goal.enough * size) & (size + scaled_size < math.inf)
        is_zero = error + total(sizes) <= 0.0
        is_good.set(is_good.get() & (is_met | is_zero))
        worst.set(maximum(worst.get(), error / size))
    return where(is_good.get(), worst.get(), math.nan)


def invert(a: Any, y: Table, goal: Goal) -> Any:
    """Y = Xᵀ, since solving with Mᵀ is what keeps I − XA small."""
    n, routes = a.rows, Routes(a, goal)
    identity = [row_of(float(i == j) for j in range(n)) for i in range(n)]
    for s, f, wanted in routes:
        for i, row in enumerate(substitute_transposed(f, identity)):
            y.put_row(i, as_stored(row * s.columns * s.rows[i]), wanted)
    is_hermitian = routes.is_hermitian.get()
    with if_any(is_hermitian):
        means = [0.5 * (y.row(i) + y.column(i).conjugate()) for i in range(n)]
        for i, row in enumerate(means):
            y.put_row(i, as_stored(row), is_hermitian)

    rows, columns = routes.scales.row(0), routes.scales.row(1)
    weights = unit_scale(columns)
    error = scaled_error = size = scaled_size = poison = 0.0
    for j in range(n):
        residual = identity[j]
        for k in range(n):
            residual = minus_product(residual, a[k, j], y.row(k))
        errors, sizes = magnitude(residual), magnitude(y.row(j))
        poison = poison + (column_error := total(errors))
        error, size = maximum(error, column_error), maximum(size, total(sizes))
        scaled_error = maximum(scaled_error, total(errors * weights) * columns[j])
        scaled_size = maximum(scaled_size, total(sizes * weights) * unit_scale(rows[j]))
    size, scaled_norm = size * _one_norm(a), routes.norm.get()
    is_good = routes.is_factored.get() & (poison + size < math.inf)
    is_good &= error <= goal.enough * size
    is_good &= scaled_error <= goal.enough * scaled_norm * scaled_size
    # No X leaves a singular matrix a residual below 1, whatever the growth.
    is_good &= scaled_error < 0.5
    is_good &= _is_regular(n, scaled_norm, scaled_size, scaled_norm, goal)
    return where(is_good, error / size, math.nan)
