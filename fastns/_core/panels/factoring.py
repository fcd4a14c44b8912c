"""Loads and factors the panels, which threads take in turn."""

import math

from ..jit.compiler import inline
from ..jit.cores.clocks import nap, wall_clock
from ..jit.cores.interrupts import serve_signals, the_interrupts
from ..jit.linker import kernel, variant_of
from ..jit.pointers import (
    address_in,
    fetch_and_add,
    on_stack,
    peek_word,
    poke_word,
    prefetch,
    publish,
    read_published,
)
from ..jit.subnormals import flush_subnormals, restore_subnormals
from ..jit.target import TILES
from ..jit.threads import run_shares
from ..matrix.arena import carve
from ..matrix.chunks import after, get, largest, load, put, real_chunk, store
from ..matrix.packing import entry_of
from ..matrix.simd.vector import (
    any_of,
    magnitude,
    maximum,
    multiply_add,
    real_part,
    reciprocal,
    times,
    where,
)
from ..matrix.storage import (
    Matrix,
    chunks,
    is_double,
    matrix_like,
    narrow,
    parts_in,
    reals,
    rows_of,
    span_of,
    wide,
)
from ..matrix.views import element_size, holds_doubles
from .layout import (
    FAILED,
    FINISHED,
    TAKEN,
    Factor,
    panel_at,
    room_of,
    subtract_products,
)
from .rows import (
    ROW_BYTES,
    place,
    scale_row,
    strip_of,
    subtract_from_row,
    swap_rows,
    width_of,
)
from .substitution import (
    forward_by_adjoint,
    forward_by_lower,
    holds_only_zeros,
    leading_zero_rows,
)

# Nanoseconds. A longer wait means that the other thread has lost its core.
_LONGEST_SPIN, _NAP = 300_000, 50_000
_ROWS_AHEAD = 12
_row_of_doubles = on_stack(2 * ROW_BYTES)
_strip_room = on_stack(8 * ROW_BYTES)


@kernel(TILES)
def load_panel(f: Factor, first: int) -> None:
    """Fill a panel with its columns of M, padded with the identity."""
    a, scales, panel = f.a, f.scales, panel_at(f, first)
    width = width_of(panel)
    count = min(width, a.rows - first)
    done = 0
    if count == width and a.column_stride == element_size(a):
        done = min(a.rows, panel.rows)
        target = reals(panel)
        columns = matrix_like(wide(target), _row_of_doubles(), 1, 0, 0)
        for j in range(width * parts_in(panel)):
            put(columns, 0, j, get(scales, 1, first + j // parts_in(panel)))
        for i in range(done):
            start = a.address + i * a.row_stride + first * a.column_stride
            for offset in range(0, width * a.column_stride + 64, 64):
                prefetch(start + _ROWS_AHEAD * a.row_stride + offset)
            for c in range(3):
                scale = load(columns, 0, c) * get(scales, 0, i)
                if holds_doubles(a):
                    store(
                        target,
                        i,
                        c,
                        load(matrix_like(columns, start, 1, 0, 0), 0, c) * scale,
                    )
                else:
                    store(
                        target,
                        i,
                        c,
                        load(matrix_like(narrow(target), start, 1, 0, 0), 0, c) * scale,
                    )
    for i in range(done, panel.rows):
        for c in range(3):
            store(reals(panel), i, c, 0.0)
        if i < a.rows:
            for j in range(count):
                factor = get(scales, 0, i) * get(scales, 1, first + j)
                put(panel, i, j, times(entry_of(panel, a, i, first + j), factor))
        elif first <= i < first + width:
            put(panel, i, i - first, 1.0)


@kernel()
def wait_until_finished(shared: int, column: int) -> bool:
    """Wait for the panel that holds a column; return False if the factor has failed."""
    start = 0
    while read_published(shared + FINISHED) <= column:
        if read_published(shared + FAILED) or the_interrupts().is_cancelled:
            return False
        start = start or wall_clock()
        if wall_clock() - start > _LONGEST_SPIN:
            nap(_NAP)
    return True


@kernel(TILES)
def cholesky_panel(f: Factor, first: int) -> bool:
    """Turn a loaded panel into that of U; return whether its pivots will do."""
    u = panel_at(f, first)
    width = width_of(u)
    start = leading_zero_rows(u, first)
    poke_word(f.starts + 8 * first, start)
    for earlier in range(start, first, width):
        if not wait_until_finished(address_in(f), earlier):
            return False
        forward_by_adjoint(f, earlier, u, start)
    above = rows_of(u, start, first - start)
    subtract_products(
        rows_of(u, first, width), above.data, ROW_BYTES // width, ROW_BYTES, above, True
    )
    for c in range(width):
        r = first + c
        subtract_from_row(
            rows_of(u, first, c), place(u, r, 0), place(u, first, c), 0, ROW_BYTES, True
        )
        pivot = real_part(get(u, r, c))
        if not f.least_pivot < pivot < f.greatest_pivot:
            return False
        root = math.sqrt(pivot)
        put(f.reciprocals, 0, r, 1.0 / root)
        scale_row(u, r, get(f.reciprocals, 0, r))
        for j in range(c):
            put(u, r, j, 0.0)
        put(u, r, c, root)
    return wait_until_finished(address_in(f), first - 1)


@inline
def _find_pivot(strip: Matrix, c: int) -> int:
    """Return where row c of a transposed strip is first largest, from entry c on."""
    peaks = real_chunk(strip, 0.0)
    for k in range(chunks(strip)):
        peaks = maximum(
            peaks, where(after(strip, k, c - 1), magnitude(load(strip, c, k)), 0.0)
        )
    peak = largest(strip, peaks)
    for k in range(chunks(strip)):
        if any_of(magnitude(load(strip, c, k)) == peak):
            for i in range(
                max(c, k * span_of(strip)), min(strip.columns, (k + 1) * span_of(strip))
            ):
                if magnitude(get(strip, c, i)) == peak:
                    return i
    return c


@kernel(TILES)
def eliminate_strip(f: Factor, panel: Matrix, strip: Matrix, top: int) -> bool:
    """Factor a few columns, held as rows; return whether their pivots will do."""
    for c in range(strip.rows):
        best = _find_pivot(strip, c)
        poke_word(f.pivots + 8 * (top + c), top + best)
        swap_rows(panel, top + c, top + best)
        for d in range(strip.rows):
            kept = get(strip, d, c)
            put(strip, d, c, get(strip, d, best))
            put(strip, d, best, kept)
        if not f.least_pivot < magnitude(get(strip, c, c)) < f.greatest_pivot:
            return False
        scale = reciprocal(get(strip, c, c))
        put(f.reciprocals, 0, top + c, scale)
        # Only the first chunks hold entries of U, which must stay.
        mixed = c // span_of(strip) + 1
        for k in range(mixed):
            old = load(strip, c, k)
            store(strip, c, k, where(after(strip, k, c), times(old, scale), old))
        for k in range(mixed, chunks(strip)):
            store(strip, c, k, times(load(strip, c, k), scale))
        for d in range(c + 1, strip.rows):
            factor = -get(strip, d, c)
            for k in range(mixed):
                old = load(strip, d, k)
                new = multiply_add(factor, load(strip, c, k), old)
                store(strip, d, k, where(after(strip, k, c), new, old))
            for k in range(mixed, chunks(strip)):
                store(
                    strip,
                    d,
                    k,
                    multiply_add(factor, load(strip, c, k), load(strip, d, k)),
                )
    return True


@kernel(TILES)
def lu_panel(f: Factor, first: int, room: Matrix) -> bool:
    """Turn a loaded panel into that of L and U; return whether its pivots will do."""
    panel = panel_at(f, first)
    width, count = width_of(panel), strip_of(panel)
    entry = ROW_BYTES // width
    start = 0
    for earlier in range(0, first, width):
        if not wait_until_finished(address_in(f), earlier):
            return False
        forward_by_lower(f, earlier, panel)
        if start == earlier and holds_only_zeros(rows_of(panel, earlier, width)):
            start += width
    poke_word(f.starts + 8 * first, start)
    upper = matrix_like(panel, _strip_room(), count, width, panel.stride)
    for left in range(0, width, count):
        # Transposed, the search and the eliminations run along registers.
        top = first + left
        strip = carve(panel, room.data, count, f.size - top)[0]
        for c in range(count):
            store(strip, c, chunks(strip) - 1, 0.0)
        for r in range(strip.columns):
            for c in range(count):
                put(strip, c, r, get(panel, top + r, left + c))
        if not eliminate_strip(f, panel, strip, top):
            return False
        along = address_in(place(strip, 1, 0)) - strip.address
        if left + count < width:
            for r in range(count):
                for k in range(3):
                    later = after(reals(panel), k, (left + count) * parts_in(panel) - 1)
                    store(
                        reals(upper),
                        r,
                        k,
                        where(later, load(reals(panel), top + r, k), 0.0),
                    )
                subtract_from_row(
                    rows_of(upper, 0, r),
                    place(upper, r, 0),
                    place(strip, 0, r),
                    0,
                    along,
                    False,
                )
                for c in range(left + count, width):
                    put(panel, top + r, c, get(upper, r, c))
            rest = rows_of(panel, top + count, strip.columns - count)
            subtract_products(rest, place(strip, 0, count), entry, along, upper, False)
        for r in range(strip.columns):
            for c in range(count):
                put(panel, top + r, left + c, get(strip, c, r))
    return True


@kernel(TILES)
def take_panels(f: Factor, thread: int) -> int:
    """Load and factor the next panel until none is left, as one thread; return 1."""
    shared, width = address_in(f), width_of(f.panels)
    while not read_published(shared + FAILED):
        first = fetch_and_add(shared + TAKEN, width)
        if first >= f.size:
            break
        if f.interruptible and first >= 256:
            serve_signals()
        state = flush_subnormals(not is_double(f.panels))
        load_panel(f, first)
        if f.is_definite:
            is_sound = cholesky_panel(f, first)
        else:
            is_sound = lu_panel(f, first, room_of(f, thread))
        restore_subnormals(state)
        publish(shared + (FINISHED if is_sound else FAILED), first + width)
    return 1


@inline
def factor_in_panels(f: Factor, threads: int) -> bool:
    """Factor M; return whether every pivot is within its bounds."""
    run_shares(variant_of(take_panels, f.panels), address_in(f), threads)
    return not peek_word(address_in(f) + FAILED)
