"""A solve on formulas, for traced kernels of a known order or of any."""

from .._jit.linker import kernel
from .._jit.target import DOUBLE_LANES
from .._matrix.storage import Model, blank, lanes_of, matrix_like, parts_in
from .._tracing.formulas import Formula
from .._tracing.indices import each, is_known
from .._tracing.kernels import call_kernel
from .._tracing.tables import Table
from .._tracing.trace import before_the_loop
from .lu.general import carve_pivoted, factor_general, solve_pivoted
from .lu.traced import factor_with_any_pivots
from .substitution.traced import substitute

# Beyond a square, the rows and columns that `carve_pivoted` takes at most.
_SPARE_ROWS, _SPARE_COLUMNS = 8, 2


@kernel(DOUBLE_LANES)
def solve_tables(model: Model, a: int, x: int, room: int, n: int, k: int) -> None:
    """Overwrite X with A⁻¹X. ``a``, ``x`` and ``room`` are the addresses of tables."""
    like = blank(model)
    entry = lanes_of(like) * parts_in(like)
    factor = carve_pivoted(like, room, n)[0]
    factor_general(factor, matrix_like(like, a, n, n, n * entry))
    solve_pivoted(factor, matrix_like(like, x, n, k, k * entry))


def solved(a: Formula, b: Formula) -> Formula:
    """Return A⁻¹B, by an LU factor with partial pivoting.

    It neither scales nor checks. Where a pivot is zero, the answer is not finite.
    """
    n = a.rows
    if is_known(n):
        f = factor_with_any_pivots(a.all_rows())
        x = Table(n, b.columns)
        for j in each(b.columns):
            column = substitute(f, [b.entry(i, j) for i in range(n)])
            for i in range(n):
                x.put(i, j, column[i])
        return Formula.of(x)
    with before_the_loop():
        room = Table(n + _SPARE_ROWS, n + _SPARE_COLUMNS)
    x = b.in_table()
    addresses = a.in_table().address, x.address, room.address
    call_kernel(solve_tables, *addresses, n, b.columns)
    return Formula.of(x)
