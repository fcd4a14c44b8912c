"""One LU factor as SciPy stores it, at any scale, and checked against its matrix."""

from ..._core.elimination.substitution import peak_of_upper
from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer, address_in, peek_int
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix import lapack
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, load, put, store
from ..._core.matrix.elementwise import copy, fill
from ..._core.matrix.exchange import exchange_rows
from ..._core.matrix.norms import largest_part, plain_one_norm
from ..._core.matrix.packing import Group, item_in, pack, unpack
from ..._core.matrix.precision import epsilon_of, largest_of
from ..._core.matrix.products.product import subtract
from ..._core.matrix.simd.exponents import ldexp
from ..._core.matrix.storage import Matrix, Model, Reals, blank, chunks, reals, rows_of
from ..._core.matrix.transpose import adjoint
from ..._core.matrix.views import item_of, write_index
from ..._core.stacks.call import Call
from ..._core.stacks.leftovers import Remainder, fail_items, handing_in
from ..._results import CONVERGED, DIVERGED, NON_FINITE, SINGULAR
from ..._solving.problem import UNKNOWN
from ..stages import RCOND_OPTION, status_by_solver
from .general import (
    are_spread,
    exchange_entries,
    most_growth,
    scale_factor,
    scale_spread_rows,
    write_column_powers,
)

# A row whose peak is so far below its columns' has lost digits to underflow.
_FAINTEST_ROW = 1e-307


@inline
def _scale_columns(a: Matrix, powers: Reals) -> None:
    """Bring each column's peak near 1, which changes no pivot; note the powers."""
    write_column_powers(a, powers)
    for i in range(a.rows):
        for c in range(chunks(a)):
            store(a, i, c, ldexp(load(a, i, c), -load(powers, 0, c)))


@inline
def _misses_a_row(residual: Matrix, a: Matrix, tolerance: float) -> bool:
    """Whether any row of the residual is above `tolerance` times that row of A."""
    for i in range(a.rows):
        allowed = tolerance * largest_part(rows_of(a, i, 1))
        if not largest_part(rows_of(residual, i, 1)) <= allowed:
            return True
    return False


@inline
def _restore_columns(a: Matrix, powers: Reals) -> None:
    """Undo `_scale_columns`."""
    for i in range(a.rows):
        for c in range(chunks(a)):
            store(a, i, c, ldexp(load(a, i, c), load(powers, 0, c)))


@kernel(DOUBLE_TILES)
def factor_carefully(model: Model, call: Call, group: Group, scratch: Pointer) -> int:
    """Write LAPACK's factor of the group's one finite item, and return its status."""
    item, n = item_in(group, 0), call.a.rows
    a, free = carve(blank(model), scratch, n, n)
    lower, free = carve(a, free, n, n)
    upper, free = carve(a, free, n, n)
    f, free = carve(a, free, n, n)
    of_rows, free = carve(reals(a), free, 1, n)
    powers, pivots = carve(reals(a), free, 1, n)
    pack(a, call.a, group)
    scale_spread_rows(a, are_spread(a), of_rows, powers)
    _scale_columns(a, powers)
    for i in range(n):
        if largest_part(rows_of(a, i, 1)) < _FAINTEST_ROW:
            return int(DIVERGED)
    # Fortran sees the adjoint as the conjugate of A, which has the same pivots.
    adjoint(upper, a)
    if lapack.getrf((n, n, upper, (address_in(pivots),))):
        return int(SINGULAR)
    adjoint(f, upper)
    if not peak_of_upper(f) <= most_growth(call.x) * plain_one_norm(a):
        return int(DIVERGED)
    for i in range(n):
        other = peek_int(pivots + 4 * i) - 1
        write_index(item_of(call.y, item), i, other)
        exchange_rows(a, i, float(other))
        exchange_entries(of_rows, i, float(other))
        for j in range(i, n):
            put(f, i, j, ldexp(get(f, i, j), get(powers, 0, j)))
    scale_factor(f, of_rows, 1.0)
    if not largest_part(f) <= largest_of(call.x):
        return int(NON_FINITE)
    # The check is of the factor as it is stored, where it may have underflowed.
    unpack(f, call.x, group)
    pack(f, call.x, group)
    scale_factor(f, of_rows, -1.0)
    fill(lower, 0.0)
    fill(upper, 0.0)
    for i in range(n):
        for j in range(i):
            put(lower, i, j, get(f, i, j))
        put(lower, i, i, 1.0)
        for j in range(i, n):
            put(upper, i, j, ldexp(get(f, i, j), -get(powers, 0, j)))
    tolerance = most_growth(call.x) * epsilon_of(call.x)
    residual = f
    copy(residual, a)
    subtract(residual, lower, upper)
    # Each row must hold with its columns scaled alike, and in the caller's units too.
    if _misses_a_row(residual, a, tolerance):
        return int(DIVERGED)
    _restore_columns(a, powers)
    _restore_columns(residual, powers)
    return int(DIVERGED if _misses_a_row(residual, a, tolerance) else CONVERGED)


@kernel(DOUBLE_TILES)
def decide_lu(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write the factor of the group's one item, at any scale, or fail it."""
    n = call.a.rows
    a = carve(blank(model), scratch, n, n)[0]
    pack(a, call.a, group)
    if not largest_part(a) >= 0.0:
        return fail_items(call, group, int(NON_FINITE))
    own = item_of(call.a, item_in(group, 0))
    status = status_by_solver(own, UNKNOWN, call.options[RCOND_OPTION])
    # Any other failure of the solver's is not the factor's, which has its own check.
    if status != SINGULAR:
        status = factor_carefully(model, call, group, scratch)
    return fail_items(call, group, status) if status else handing_in(call, group, 0.0)
