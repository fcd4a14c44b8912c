"""Checks a traced answer, and gives its backward error, or NaN if it is in doubt.

A residual is that of the answer as returned, against the matrix as given. Both the
caller's norms and the scaled ones must be met.
"""

import math
from typing import Any

from ..._core.elimination.traced import (
    TracedFactor,
    estimate_inverse_norm,
    peak_of_upper,
)
from ..._core.tracing.indices import each, kept_loop
from ..._core.tracing.symbols import (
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
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import if_any, limits, trace
from ..regularity import clear_limit
from . import scaling
from .goal import TracedGoal
from .routes import Routes

_UNROLLED_REALS = 4


def identity_rows(n: int) -> list[Any]:
    """Return the rows of the identity, as constants."""
    return [row_of(float(i == j) for j in range(n)) for i in range(n)]


def identity_table(n: int) -> Table:
    """Return a real table that holds the identity."""
    identity = Table(n, n, parts=1)
    for i, row in enumerate(identity_rows(n)):
        identity.put_row(i, row)
    return identity


def is_regular_matrix(
    n: int, norm: Any, inverse_norm: Any, growth: Any, goal: TracedGoal
) -> Any:
    """Whether M is regular, by a margin that makes sure the pipeline would agree.

    ``growth`` times ε is about ‖M − S‖.
    """
    eps = float(limits().eps)
    is_clear = inverse_norm * growth < clear_limit(eps, n) / eps
    return is_clear & (norm * inverse_norm * goal.rcond < 0.5)


def has_regular_factor(
    s: scaling.Scaled, f: TracedFactor, wanted: Any, goal: TracedGoal
) -> Any:
    """Whether the factor shows M to be regular, by a bound or else by an estimate."""
    n = len(s.rows)
    bound = s.bounds[0]
    for size, over in zip(s.bounds[1:], f.over_pivots, strict=True):
        bound = bound * (size * magnitude(over))
    most_growth = s.norm * 2.0 ** (n - 1) if f.exchanges else s.norm
    is_regular = Variable(is_regular_matrix(n, s.norm, bound, most_growth, goal))
    with if_any(wanted & ~is_regular.get()):
        growth = maximum(s.norm, peak_of_upper(f)) if f.exchanges else s.norm
        by_estimate = is_regular_matrix(
            n, s.norm, estimate_inverse_norm(f), growth, goal
        )
        is_regular.set(is_regular.get() | by_estimate)
    return is_regular.get()


def _one_norm(a: Any) -> Any:
    return largest(total(magnitude(a.row(i)) for i in range(a.rows)))


def solution_error(
    a: Any, b: Any, x: Table, routes: Routes, regular: Any, goal: TracedGoal
) -> Any:
    """Return the worst backward error of X's columns, or NaN where X is in doubt."""
    n = a.rows
    is_good = Variable(regular & routes.is_taken.get())
    rows = routes.scales.row(0)
    weights = unit_scale(routes.scales.row(1))
    norm = _one_norm(a)
    scaled_norm = routes.norm.get()
    worst = Variable(0.0)
    # Below this, underflow could hide a residual.
    floor = float(limits().tiny) * total(rows)
    for j in each(b.columns):
        residual = b.column(j)
        for k in range(n):
            residual = minus_product(residual, a.column(k), x[k, j])
        errors, sizes = magnitude(residual), magnitude(x.column(j))
        error = total(errors)
        size = norm * total(sizes)
        scaled_size = scaled_norm * total(sizes * weights)
        is_met = total(errors * rows) + floor <= goal.enough * scaled_size
        is_met &= (error <= goal.enough * size) & (size + scaled_size < math.inf)
        is_zero = error + total(sizes) <= 0.0
        is_good.set(is_good.get() & (is_met | is_zero))
        worst.set(maximum(worst.get(), error / size))
    return where(is_good.get(), worst.get(), math.nan)


def inverse_error(a: Any, y: Table, routes: Routes, goal: TracedGoal) -> Any:
    """Return the backward error of Y = Xᵀ, or NaN where it is in doubt.

    Y is first made Hermitian where A is.
    """
    n = a.rows
    identity = identity_table(n)
    is_hermitian = routes.is_hermitian.get()
    with if_any(is_hermitian):
        means = [0.5 * (y.row(i) + y.column(i).conjugate()) for i in range(n)]
        for i, row in enumerate(means):
            y.put_row(i, as_stored(row), is_hermitian)

    weights = unit_scale(routes.scales.row(1))
    peaks = [Variable(0.0) for _ in range(4)]
    poison = Variable(0.0)
    # Unrolled, the product would crowd the rest out of the instruction cache.
    for j in each(kept_loop(n) if n * trace.layout.parts > _UNROLLED_REALS else n):
        residual = identity.row(j)
        for k in range(n):
            residual = minus_product(residual, a[k, j], y.row(k))
        errors, sizes = magnitude(residual), magnitude(y.row(j))
        sums = (
            total(errors),
            total(sizes),
            total(errors * weights) * routes.scales[1, j],
            total(sizes * weights) * unit_scale(routes.scales[0, j]),
        )
        poison.set(poison.get() + sums[0])
        for peak, column_sum in zip(peaks, sums, strict=True):
            peak.set(maximum(peak.get(), column_sum))
    error, size, scaled_error, scaled_size = (peak.get() for peak in peaks)
    size = size * _one_norm(a)
    scaled_norm = routes.norm.get()
    is_good = routes.is_taken.get() & (poison.get() + size < math.inf)
    is_good &= error <= goal.enough * size
    is_good &= scaled_error <= goal.enough * scaled_norm * scaled_size
    # A residual below 1 proves M regular, whatever the growth in its factor.
    condition = scaled_norm * scaled_size
    rounding = n * trace.layout.parts * float(limits().eps) * condition
    is_good &= (scaled_error + rounding < 0.5) & (condition * goal.rcond < 0.5)
    return where(is_good, error / size, math.nan)
