"""Solves for many right-hand sides, a panel of them at a time, in their own dtype."""

import math

from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import kernel, variant_of
from ..._core.jit.pointers import address_in, fetch_and_add, on_stack, pointer_to
from ..._core.jit.records import GenericRecord
from ..._core.jit.target import TILES
from ..._core.jit.threads import run_shares
from ..._core.matrix.chunks import get, load, put, real_chunk, store
from ..._core.matrix.packing import entry_of, put_entry
from ..._core.matrix.simd.vector import multiply_add, worse
from ..._core.matrix.storage import Matrix, matrix_like, parts_in, reals, rows_of
from ..._core.matrix.views import element_size
from ..._core.panels.layout import Factor, room_of, subtract_products
from ..._core.panels.rows import ROW_BYTES, width_of
from ..._core.panels.substitution import solve_panel
from .state import ITERATE, LargeSystem
from .steps import SLOW, is_moderate

_two_rows = on_stack(2 * ROW_BYTES)
_other_rows = on_stack(2 * ROW_BYTES)
# So many rows of A and of the residual stay in the cache while a product runs.
_BAND = 48


class ManySides(GenericRecord):
    """The job that threads share. Each keeps its worst figures in a spare vector."""

    taken: int  # columns so far; first, so that it has the record's address
    factor: Factor
    system: LargeSystem
    failed: bool


@inline
def _load_sides(panel: Matrix, s: LargeSystem, first: int, count: int) -> None:
    """Fill a panel with columns of B, padded with zeros."""
    b = s.b
    is_dense = count == width_of(panel) and b.column_stride == element_size(b)
    for i in range(panel.rows):
        row = matrix_like(
            reals(panel),
            b.address + i * b.row_stride + first * b.column_stride,
            1,
            0,
            0,
        )
        for c in range(3):
            store(
                reals(panel),
                i,
                c,
                load(row, 0, c) if is_dense and i < b.rows else real_chunk(panel, 0.0),
            )
        if i < b.rows and not is_dense:
            for j in range(count):
                put(panel, i, j, entry_of(panel, b, i, first + j))


@inline
def _sum_sizes(sums: Matrix, panel: Matrix, s: LargeSystem, of_answer: bool) -> None:
    """Write each column's 1-norm, in the caller's units and in M's, in parts."""
    for c in range(3):
        plain = scaled = real_chunk(panel, 0.0)
        for i in range(s.a.rows):
            sizes = abs(load(reals(panel), i, c))
            weight = 1.0 / get(s.scales, 1, i) if of_answer else get(s.scales, 0, i)
            plain, scaled = plain + sizes, multiply_add(sizes, weight, scaled)
        store(reals(sums), 0, c, plain)
        store(reals(sums), 1, c, scaled)


@inline
def _norm(sums: Matrix, row: int, column: int) -> float:
    norm = 0.0
    for part in range(parts_in(sums)):
        norm += get(reals(sums), row, column * parts_in(sums) + part)
    return norm


@kernel(TILES)
def refine_panel(f: Factor, s: LargeSystem, first: int, thread: int) -> bool:
    """Write a panel of X's columns, from this one on; return whether it is verified."""
    a, n, x = s.a, s.a.rows, room_of(f, thread)
    r = rows_of(x, f.size, f.size)
    count = min(width_of(x), s.x.columns - first)
    of_r = matrix_like(x, _two_rows(), 2, x.columns, x.stride)
    of_x = matrix_like(x, _other_rows(), 2, x.columns, x.stride)
    _load_sides(r, s, first, count)
    _sum_sizes(of_r, r, s, False)
    for j in range(count):
        if not (_norm(of_r, 0, j) == 0.0 or is_moderate(s, _norm(of_r, 0, j))):
            return False
    error, callers, steps = math.inf, 0.0, -1
    is_open = True
    while is_open:
        steps += 1
        for i in range(n):
            for c in range(3):
                store(reals(r), i, c, load(reals(r), i, c) * get(s.scales, 0, i))
        solve_panel(f, r)
        for i in range(n):
            for c in range(3):
                change = load(reals(r), i, c) * get(s.scales, 1, i)
                store(
                    reals(x), i, c, load(reals(x), i, c) + change if steps else change
                )
        _load_sides(r, s, first, count)
        for top in range(0, n, _BAND):
            band, left = (
                rows_of(r, top, min(_BAND, n - top)),
                pointer_to(a.address + top * a.row_stride),
            )
            subtract_products(
                band, left, a.row_stride, a.column_stride, rows_of(x, 0, n), False
            )
        _sum_sizes(of_r, r, s, False)
        _sum_sizes(of_x, x, s, True)
        previous, error, callers = error, 0.0, 0.0
        for j in range(count):
            callers = worse(
                callers,
                _norm(of_r, 0, j) / (s.callers_norm * (_norm(of_x, 0, j) + 1e-200)),
            )
            error = worse(
                error,
                _norm(of_r, 1, j) / (s.scaled_norm * (_norm(of_x, 1, j) + 1e-200)),
            )
            error += 0.0 * (_norm(of_x, 0, j) + _norm(of_x, 1, j))  # NaN after overflow
        error = worse(error, callers)
        is_open = error > s.enough and error < SLOW * previous
    for i in range(n):
        for j in range(count):
            put_entry(s.x, i, first + j, get(x, i, j))
    figures = rows_of(s.vectors, ITERATE, 2)
    put(figures, 0, thread, max(get(figures, 0, thread), callers))
    put(figures, 1, thread, max(get(figures, 1, thread), steps))
    return error <= s.enough


@kernel(TILES)
def take_sides(job: ManySides, thread: int) -> int:
    """Solve for the next panel of B until none is left, as one thread; return 1."""
    f, s = job.factor, job.system
    while not job.failed:
        first = fetch_and_add(address_in(job), width_of(f.panels))
        if first >= s.x.columns:
            break
        if s.interruptible:
            serve_signals()
        if not refine_panel(f, s, first, thread):
            job.failed = True
    return 1


@inline
def refine_other_columns(f: Factor, s: LargeSystem) -> bool:
    """Write all columns of X but the first; return whether they are verified."""
    job = ManySides(f.panels, 1, f, s)
    figures = rows_of(s.vectors, ITERATE, 2)
    for thread in range(s.threads):
        put(figures, 0, thread, 0.0)
        put(figures, 1, thread, 0.0)
    run_shares(variant_of(take_sides, f.panels), address_in(job), s.threads)
    for thread in range(s.threads):
        s.error = max(s.error, get(figures, 0, thread))
        s.steps = max(s.steps, int(get(figures, 1, thread)))
    return not job.failed
