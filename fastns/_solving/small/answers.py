"""Traces a whole solve or inverse, by a factor or by products alone.

Each returns the backward error, which is NaN where it is in doubt, and the steps, which
are None for a factor.
"""

import math
from typing import Any

from ..._core.elimination.traced import substitute, substitute_transposed
from ..._core.jit.pointers import WORD
from ..._core.matrix.precision import EPS_SINGLE
from ..._core.tracing.indices import each
from ..._core.tracing.symbols import (
    as_stored,
    largest,
    magnitude,
    maximum,
    row_of,
    total,
    uniform,
    where,
)
from ..._core.tracing.tables import Table, Variable
from ..._core.tracing.trace import limits, trace
from .goal import TracedGoal
from .routes import Routes
from .schulz import Iteration
from .verify import (
    has_regular_factor,
    identity_rows,
    inverse_error,
    is_regular_matrix,
    solution_error,
)


def solve(a: Any, b: Any, x: Table, goal: TracedGoal) -> tuple[Any, Any]:
    """Write the solution of AX = B by a factor; return its error, and None."""
    n = a.rows
    routes = Routes(a, goal)
    regular = Variable(routes.is_taken.get())
    for s, f, wanted in routes:
        for j in each(b.columns):
            scaled = substitute(f, [b[i, j] * s.rows[i] for i in range(n)])
            for i in range(n):
                x.put(i, j, as_stored(scaled[i] * s.columns[i]), wanted)
        regular.set(regular.get() | wanted & has_regular_factor(s, f, wanted, goal))
    return solution_error(a, b, x, routes, regular.get(), goal), None


def _mirrored(rows: list[Any]) -> list[Any]:
    """Return the rows of the Hermitian matrix that has this lower triangle.

    The upper triangle is not read, so no code to compute it is left in the kernel.
    """

    def entry(i: int, j: int) -> Any:
        if i == j:
            return rows[i][i].real
        return rows[i][j] if j < i else rows[j][i].conjugate()

    return [row_of(entry(i, j) for j in range(len(rows))) for i in range(len(rows))]


def invert(a: Any, y: Table, goal: TracedGoal) -> tuple[Any, Any]:
    """Write Y = Xᵀ for the inverse X by a factor; return its error, and None.

    Solving with Mᵀ is what keeps I − XA small.
    """
    routes = Routes(a, goal, mirrors=True)
    for (s, f, wanted), is_definite in zip(routes, (True, False), strict=True):
        scaled = substitute_transposed(f, identity_rows(a.rows))
        rows = [as_stored(row * s.columns * s.rows[i]) for i, row in enumerate(scaled)]
        for i, row in enumerate(_mirrored(rows) if is_definite else rows):
            y.put_row(i, row, None if is_definite else wanted)
    return inverse_error(a, y, routes, goal), None


def _iterated(
    routes: Routes, n: int, goal: TracedGoal, k: Any
) -> tuple[Iteration, Any]:
    """Iterate to a G fit for k right-hand sides; return it and where M is regular."""
    iteration = Iteration(n)
    for (s, _, wanted), is_definite in zip(routes, (True, False), strict=True):
        iteration.start(s, is_definite, wanted)
    is_close = iteration.approach(routes.is_taken.get())
    norm = routes.norm.get()
    inverse_norm = largest(total(magnitude(iteration.inverse.row(i)) for i in range(n)))
    aim = 0.5 * n * float(limits(trace.layout.stored).eps) * norm * inverse_norm
    # A few columns are cheaper to correct than G is, if float32 saw its residual truly.
    rounding = n * EPS_SINGLE * norm * inverse_norm
    may_stay = is_close & (rounding < 0.01) & (k < 0.75 * n)
    is_close = may_stay | iteration.sharpen(is_close & ~may_stay, aim)
    return iteration, is_close & is_regular_matrix(n, norm, inverse_norm, norm, goal)


def solve_by_products(a: Any, b: Any, x: Table, goal: TracedGoal) -> tuple[Any, Any]:
    """Write the solution of AX = B by Newton-Schulz; return its error and steps."""
    n = a.rows
    routes = Routes(a, goal, factors=False)
    iteration, regular = _iterated(routes, n, goal, uniform(b.columns))
    most_steps = Variable(0.0)
    for j in each(b.columns):
        answer, steps = iteration.solve(b.column(j) * routes.scales.row(0), regular)
        most_steps.set(maximum(most_steps.get(), steps))
        for i in range(n):
            x.put(i, j, as_stored(answer[i] * routes.scales[1, i]))
    error = solution_error(a, b, x, routes, regular, goal)
    return error, iteration.steps.get() + most_steps.get()


def invert_by_products(a: Any, y: Table, goal: TracedGoal) -> tuple[Any, Any]:
    """Write Y = Xᵀ for the inverse X by Newton-Schulz; return its error and steps."""
    routes = Routes(a, goal, factors=False)
    iteration, regular = _iterated(routes, a.rows, goal, uniform(WORD(a.rows)))
    for i in range(a.rows):
        row = iteration.inverse.column(i) * routes.scales.row(1) * routes.scales[0, i]
        y.put_row(i, as_stored(row))
    error = inverse_error(a, y, routes, goal)
    return where(regular, error, math.nan), iteration.steps.get()
