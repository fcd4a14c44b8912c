"""Cholesky's and the LU factor of one large matrix, made in panels and written out.

Both are in double precision. They leave a matrix that is near singular, or whose sizes
are far apart, to the stages after them.
"""

import math

from .._core.elimination.lu import RUNAWAY
from .._core.jit.compiler import inline
from .._core.jit.linker import kernel, variant_of
from .._core.jit.pointers import Pointer, address_in, peek_word
from .._core.jit.records import GenericRecord
from .._core.jit.target import DOUBLE_TILES
from .._core.jit.threads import run_pieces
from .._core.matrix.arena import aligned, carve
from .._core.matrix.chunks import get, largest, load, put, real_chunk, store
from .._core.matrix.elementwise import fill
from .._core.matrix.norms import extremes
from .._core.matrix.packing import Group, item_in, pack_tile, put_entry
from .._core.matrix.precision import EPS
from .._core.matrix.simd.vector import larger_part, magnitude, maximum
from .._core.matrix.storage import (
    Matrix,
    Model,
    blank,
    chunks,
    matrix_like,
    reals,
    rows_of,
)
from .._core.matrix.views import (
    View,
    element_size,
    holds_doubles,
    item_of,
    read,
    subview,
    transposed,
    write_index,
)
from .._core.panels.factoring import factor_in_panels
from .._core.panels.layout import Factor, factor_bytes, lay_out, panel_at
from .._core.panels.rows import swap_rows, width_of
from .._core.panels.substitution import estimate_from_noise
from .._core.stacks.call import Call
from .._core.stacks.leftovers import Remainder, handing_in
from .._solving.crossovers import suits_panels
from .._solving.large.stage import threads_of
from .lu import CONDITION_MARGIN, MOST_SPREAD, NORM_DECADES_IN_SINGLE, RUNAWAY_IN_SINGLE
from .stages import RCOND_OPTION, UPPER_OPTION

_MOST = 10.0**NORM_DECADES_IN_SINGLE
# Rows that are read, and rows that are written, at a time.
_BAND, _WRITTEN_ROWS = 16, 32


class Writing(GenericRecord):
    """The job of writing a factor to the caller's array, a band of rows at a time."""

    factor: Factor
    x: View
    pieces: int


@inline
def is_large(call: Call) -> bool:
    """Whether a call's factors are made in panels."""
    return suits_panels(call.a.rows, call.caller.threads)


@kernel()
def panel_factor_bytes(call: Call, lanes: int) -> int:
    """Return the bytes of scratch for a factor in panels."""
    n = call.a.rows
    entry = element_size(call.a) * (1 if holds_doubles(call.a) else 2)
    return (_BAND + 4) * 16 * (n + 32) + factor_bytes(n, entry, threads_of(call))


@kernel(DOUBLE_TILES)
def write_rows(job: Writing, piece: int) -> int:
    """Write one piece's bands of the factor; return 1."""
    f, x = job.factor, job.x
    n, width = x.rows, width_of(f.panels)
    zero = get(f.reciprocals, 0, 0) - get(f.reciprocals, 0, 0)
    is_dense = holds_doubles(x) and x.column_stride == element_size(x)
    for top in range(piece * _WRITTEN_ROWS, n, job.pieces * _WRITTEN_ROWS):
        for first in range(0, n, width):
            panel, count = panel_at(f, first), min(width, n - first)
            for i in range(top, min(top + _WRITTEN_ROWS, n)):
                if is_dense and count == width:
                    start = x.address + i * x.row_stride + first * x.column_stride
                    row = matrix_like(reals(panel), start, 1, 0, 0)
                    for c in range(3):
                        store(
                            row,
                            0,
                            c,
                            load(reals(panel), i, c)
                            if i < panel.rows
                            else real_chunk(panel, 0.0),
                        )
                else:
                    for j in range(count):
                        put_entry(
                            x,
                            i,
                            first + j,
                            get(panel, i, j) if i < panel.rows else zero,
                        )
    return 1


@inline
def _write_factor(f: Factor, x: View, threads: int) -> None:
    job = Writing(f.panels, f, x, threads)
    run_pieces(variant_of(write_rows, f.panels), address_in(job), threads, True)


@inline
def _factors_clearly(
    f: Factor, call: Call, free: Pointer, norm: float, least_rcond: float
) -> bool:
    """Make the factor; return whether A, of this norm, is far from singular.

    So far from rcond, the solver's own scaling and estimate would agree.
    """
    threads = threads_of(call)
    f.greatest_pivot, f.interruptible = math.inf, call.caller.interruptible
    lay_out(f, aligned(address_in(free)), threads)
    if not factor_in_panels(f, threads):
        return False
    rcond = max(call.options[RCOND_OPTION], least_rcond)
    return CONDITION_MARGIN * norm * estimate_from_noise(f) * rcond < 1.0


@kernel(DOUBLE_TILES)
def cholesky_in_panels(
    model: Model, call: Call, group: Group, scratch: Pointer
) -> Remainder:
    """Write the factor of the group's one item, or leave it."""
    item, n, threads = item_in(group, 0), call.a.rows, threads_of(call)
    a, x = item_of(call.a, item), item_of(call.x, item)
    if call.options[UPPER_OPTION] == 0.0:
        a, x = transposed(a), transposed(x)
    scales, free = carve(reals(blank(model)), scratch, 2, n)
    fill(scales, 1.0)
    trace = 0.0
    for i in range(n):
        if not 1.0 / _MOST < read(a, i, i, 0) < _MOST:
            return Remainder(1, 0)
        trace += read(a, i, i, 0)
    f = Factor(model, 0, 0, 0, a, scales, True)
    # The trace bounds the 2-norm, and the margin covers the 1-norm.
    if not _factors_clearly(f, call, free, trace, EPS):
        return Remainder(1, 0)
    _write_factor(f, x, threads)
    return handing_in(call, group, 0.0)


@inline
def _norm_if_even(a: View, sums: Matrix, band: Matrix) -> float:
    """Return ‖A‖₁, or NaN if the rows' peaks are far apart or A is not finite."""
    least, most = math.inf, 0.0
    fill(sums, 0.0)
    for first in range(0, a.rows, _BAND):
        rows = rows_of(band, 0, min(_BAND, a.rows - first))
        pack_tile(rows, subview(a, 0, 1, first, rows.rows, 0, a.columns))
        for i in range(rows.rows):
            peaks = real_chunk(band, 0.0)
            for c in range(chunks(band)):
                peaks = maximum(peaks, larger_part(load(rows, i, c)))
                store(sums, 0, c, load(sums, 0, c) + magnitude(load(rows, i, c)))
            least, most = (
                min(least, largest(band, peaks)),
                max(most, largest(band, peaks)),
            )
    return extremes(sums)[1] if most <= MOST_SPREAD * least else math.nan


@kernel(DOUBLE_TILES)
def finish_lu_panels(job: Writing, piece: int) -> int:
    """Apply later exchanges to a piece's panels, and note U's peak there; return 1."""
    f = job.factor
    width = width_of(f.panels)
    peaks = real_chunk(f.panels, 0.0)
    for first in range(piece * width, f.size, job.pieces * width):
        panel = panel_at(f, first)
        for r in range(first + width, f.size):
            swap_rows(panel, r, peek_word(f.pivots + 8 * r))
        for r in range(first):
            for c in range(3):
                peaks = maximum(peaks, abs(load(reals(panel), r, c)))
        for r in range(first, min(first + width, f.a.rows)):
            for j in range(r - first, width):
                peaks = maximum(peaks, magnitude(get(panel, r, j)))
    put(f.scales, 0, piece, largest(f.panels, peaks))
    return 1


@kernel(DOUBLE_TILES)
def lu_in_panels(model: Model, call: Call, group: Group, scratch: Pointer) -> Remainder:
    """Write the factor and the pivots of the group's one item, or leave it."""
    item, n, threads = item_in(group, 0), call.a.rows, threads_of(call)
    a, x = item_of(call.a, item), item_of(call.x, item)
    scales, free = carve(reals(blank(model)), scratch, 2, n)
    band, free = carve(blank(model), free, _BAND, n)
    norm = _norm_if_even(a, rows_of(scales, 0, 1), band)
    if not 1.0 / _MOST < norm < _MOST:
        return Remainder(1, 0)
    fill(scales, 1.0)
    f = Factor(model, 0, 0, 0, a, scales, False)
    if not _factors_clearly(f, call, free, norm, n * EPS):
        return Remainder(1, 0)
    job = Writing(f.panels, f, x, threads)
    run_pieces(variant_of(finish_lu_panels, f.panels), address_in(job), threads, True)
    for piece in range(threads):
        if not get(scales, 0, piece) <= norm * (
            RUNAWAY if holds_doubles(x) else RUNAWAY_IN_SINGLE
        ):
            return Remainder(1, 0)
    _write_factor(f, x, threads)
    for k in range(n):
        write_index(item_of(call.y, item), k, peek_word(f.pivots + 8 * k))
    return handing_in(call, group, 0.0)
