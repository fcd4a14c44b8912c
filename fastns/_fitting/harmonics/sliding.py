"""Phasors of every window, from its sums Σ x·cos and Σ x·sin about its middle.

Each window's sums follow from the last: turn them by one sample, add the new and take
away the old. In doubled precision that loses nothing that matters, and they start
afresh in each *piece* of the record and once a much larger sample has left.
"""

from typing import NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import Pointer
from ..._core.jit.records import Record
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import chunk_of, get, largest, load, store
from ..._core.matrix.elementwise import fill
from ..._core.matrix.packing import Group, item_in, unpack_tile
from ..._core.matrix.precision import EPS
from ..._core.matrix.products.doubled import (
    Pair,
    add,
    add_with_offset,
    negated,
    product,
    renormalised,
    scale,
)
from ..._core.matrix.products.product import multiply
from ..._core.matrix.simd.exponents import exponent, power_of_two
from ..._core.matrix.simd.vector import maximum, multiply_add, times, times_i
from ..._core.matrix.storage import (
    Doubles,
    Model,
    blank,
    chunks,
    doubles_at,
    matrix_like,
    rows_of,
)
from ..._core.matrix.views import COMPLEX128, View, fill_view, item_of, read, subview
from ..._core.stacks.call import Caller
from ..._core.stacks.report import NO_REPORT, Report
from ..._core.stacks.split import deal_items

BAND = 32  # windows that are finished at a time
STRETCH = 512  # windows that share a row of `Filter.starts`
# The pairs of rows in `Filter.turns`, each a cosine and then a sine.
_STEP, _NEWEST, _LEAVING = range(0, 12, 4)


class Filter(NamedTuple):
    """Tables with a column for each frequency, padded to whole chunks."""

    turns: Doubles  # by one sample, to the newest, to the one that leaves; high and low
    inverses: Doubles  # of the cosines' Gram matrix, its low part, then the sines'
    within: int  # the address of e^(−iωt) for t in a stretch, as complex128
    starts: int  # and for the middle of each stretch's first window
    window: int
    condition: float  # of the design; 0 if it is small enough for plain products


class Pieces(NamedTuple):
    """A run of consecutive pieces of a record, numbered channel by channel."""

    length: int  # windows in a piece
    first: int
    size: int  # pieces in the run


class SlideJob(Record):
    """What the threads of a sliding fit share."""

    filter: Filter
    signal: View  # a channel in each column
    phasors: View  # a channel in each item, a window in each row
    piece: int  # windows in each
    first: int  # items are pieces, channel by channel


@inline
def _pair(rows: Doubles, i: int, c: int) -> Pair:
    """Return chunk c of rows i and i + 1, a high and a low part."""
    return load(rows, i, c), load(rows, i + 1, c)


@inline
def _put_sum(rows: Doubles, i: int, c: int, turned: Pair, changed: Pair) -> None:
    """Store turned + changed in chunk c of rows i and i + 1."""
    high, low = renormalised(add(turned, changed))
    store(rows, i, c, high)
    store(rows, i + 1, c, low)


@inline
def advance_sums(
    target: Doubles, sums: Doubles, turns: Doubles, new: float, old: float
) -> None:
    """Write the next window's sums, as sample ``new`` enters and ``old`` leaves.

    A window has four rows: the cosines' sums and the sines', high and low.
    """
    for c in range(chunks(turns)):
        cosines, sines = _pair(sums, 0, c), _pair(sums, 2, c)
        cos, sin = _pair(turns, _STEP, c), _pair(turns, _STEP + 2, c)
        of_cosines = add(
            scale(_pair(turns, _NEWEST, c), new), scale(_pair(turns, _LEAVING, c), -old)
        )
        of_sines = add(
            scale(_pair(turns, _NEWEST + 2, c), new),
            scale(_pair(turns, _LEAVING + 2, c), old),
        )
        _put_sum(
            target, 0, c, add(product(cosines, cos), product(sines, sin)), of_cosines
        )
        back = negated(sin)
        _put_sum(
            target, 2, c, add(product(sines, cos), product(cosines, back)), of_sines
        )


@inline
def _sample(signal: View, t: int, factor: float) -> tuple[float, int]:
    """Return sample t times the factor and 0, or 0.0 and 1 if it is not finite."""
    value = read(signal, t, 0, 0)
    return (value * factor, 0) if np.isfinite(value) else (0.0, 1)


@kernel()
def start_sums(
    sums: Doubles, f: Filter, signal: View, first: int, factor: float
) -> int:
    """Sum the window from sample ``first`` afresh; return its non-finite samples."""
    gaps = 0
    fill(sums, 0.0)
    for t in range(first, first + f.window):
        value, is_gap = _sample(signal, t, factor)
        advance_sums(sums, sums, f.turns, value, 0.0)
        gaps += is_gap
    return gaps


@inline
def size_of_window(signal: View, first: int, window: int, factor: float) -> Pair:
    """Return the sum of the magnitudes of a window's scaled samples."""
    size = 0.0, 0.0
    for t in range(first, first + window):
        size = add(size, (abs(_sample(signal, t, factor)[0]), 0.0))
    return size


@inline
def _rows_apart(sums: Doubles, row: int, count: int) -> Doubles:
    """Return a matrix of the same one of the four rows of each window."""
    return matrix_like(
        sums, rows_of(sums, row, 1).data, count, sums.columns, 4 * sums.stride
    )


@kernel()
def find_amplitudes(out: Doubles, sums: Doubles, f: Filter, part: int) -> None:
    """Write each window's amplitudes of the cosines (part 0) or the sines (part 1)."""
    n = sums.columns
    high = _rows_apart(sums, 2 * part, out.rows)
    inverse = rows_of(f.inverses, 2 * part * n, n)
    if not f.condition:
        multiply(out, high, inverse)
        return
    low = _rows_apart(sums, 2 * part + 1, out.rows)
    inverse_low = rows_of(f.inverses, (2 * part + 1) * n, n)
    for c in range(chunks(out)):
        bound = chunk_of(out, 0.0)
        for k in range(n):
            bound += 4.0 * abs(load(inverse, k, c))
        for i in range(out.rows):
            peak = chunk_of(out, 0.0)
            for p in range(chunks(high)):
                peak = maximum(peak, abs(load(high, i, p)))
            offset = largest(out, peak) * bound
            total = offset, chunk_of(out, 0.0)
            for k in range(n):
                entries = load(inverse, k, c), load(inverse_low, k, c)
                total = add_with_offset(
                    total, (get(high, i, k), get(low, i, k)), entries
                )
            store(out, i, c, (total[0] - offset) + total[1])


@kernel(DOUBLE_TILES[1:])
def finish_band(
    model: Model,
    f: Filter,
    sums: Doubles,
    first: int,
    factor: float,
    out: View,
    free: Pointer,
) -> None:
    """Turn the sums of the windows from ``first`` into phasors, and write ``out``."""
    count = out.rows
    n = out.columns
    stride = f.turns.stride
    cosines, free = carve(sums, free, count, n)
    sines, free = carve(sums, free, count, n)
    phasors = carve(blank(model), free, count, n)[0]
    find_amplitudes(cosines, sums, f, 0)
    find_amplitudes(sines, sums, f, 1)
    within = matrix_like(phasors, f.within, STRETCH, n, 2 * stride)
    starts = matrix_like(phasors, f.starts, 0, n, 2 * stride)
    for c in range(chunks(phasors)):
        start = load(starts, first // STRETCH, c)
        for i in range(count):
            turn = times(start, load(within, first % STRETCH + i, c))
            value = multiply_add(
                -load(sines, i, c), times_i(turn), times(load(cosines, i, c), turn)
            )
            store(phasors, i, c, times(value, 1.0 / factor))
    unpack_tile(phasors, out)


finish = kernel_table(finish_band)


@inline
def scale_for(signal: View, first: int, stop: int) -> float:
    """Return a power of two that keeps the sums and their low parts in range."""
    peak = 0.0
    for t in range(first, stop):
        peak = max(peak, abs(_sample(signal, t, 1.0)[0]))
    return power_of_two(min(880.0 - exponent(peak), 1000.0))


@inline
def slid_size(size: tuple[float, float], new: float, old: float) -> tuple[float, float]:
    """Return a window's sum of sizes, in doubled precision, after one more sample."""
    return renormalised(add(add(size, (abs(new), 0.0)), (-abs(old), 0.0)))


@inline
def least_size(f: Filter, samples: int) -> float:
    """Return the share of its peak below which a window's sums must start afresh.

    What a large sample has left in them matters once the rest is so much smaller.
    """
    return min(max(f.condition, 1.0) * samples * EPS * 16.0, 0.25)


@kernel()
def slide_over(
    f: Filter, signal: View, out: View, first: int, stop: int, free: Pointer
) -> None:
    """Fit the windows from ``first`` to ``stop``, numbered by their first samples."""
    window = f.window
    model = doubles_at(0, 0, 0, 0)
    sums, free = carve(model, free, 4 * BAND, f.turns.columns)
    factor = scale_for(signal, first, stop + window - 1)
    least = least_size(f, stop - first + window)
    size = (0.0, 0.0)
    peak = np.inf
    gaps = 0
    spoiled = 0
    for t in range(first, stop):
        i = (t - first) % BAND
        new, enters = _sample(signal, t + window - 1, factor)
        old, leaves = _sample(signal, max(t - 1, first), factor)
        size = slid_size(size, new, old)
        own = rows_of(sums, 4 * i, 4)
        if size[0] < least * peak:
            gaps = start_sums(own, f, signal, t, factor)
            size = size_of_window(signal, t, window, factor)
            peak = 0.0
        else:
            advance_sums(own, rows_of(sums, 4 * ((i - 1) % BAND), 4), f.turns, new, old)
            gaps += enters - leaves
        peak = max(peak, size[0])
        spoiled = spoiled | (gaps > 0) << i
        if i == BAND - 1 or t == stop - 1:
            band = subview(out, 0, 1, t - i, i + 1, 0, out.columns)
            finish(COMPLEX128, False, (f, sums, t - i, factor, band, free))
            if spoiled:
                for j in range(i + 1):
                    if spoiled >> j & 1:
                        fill_view(subview(band, 0, 1, j, 1, 0, band.columns), np.nan)
            spoiled = 0


@kernel()
def slide_pieces(job: SlideJob, batch: Group, scratch: Pointer, report: Report) -> int:
    """Fit every window of a batch of pieces; return 0."""
    signal = job.signal
    windows = job.phasors.rows
    piece = job.piece
    for i in range(batch.size):
        item = job.first + item_in(batch, i)
        channel, number = divmod(item, -(-windows // piece))
        slide_over(
            job.filter,
            subview(signal, 0, 1, 0, signal.rows, channel, 1),
            item_of(job.phasors, channel),
            number * piece,
            min((number + 1) * piece, windows),
            scratch,
        )
    return 0


@inline
def slide_all(
    f: Filter, signal: View, phasors: View, pieces: Pieces, threads: int
) -> None:
    """Write the phasors of a run of pieces, which it deals to threads."""
    job = SlideJob(f, signal, phasors, pieces.length, pieces.first)
    size = 9 * BAND * 8 * (f.turns.stride + 16)
    caller = Caller(NO_REPORT, threads, 0, True)
    deal_items(slide_pieces, job, pieces.size, False, size, caller)
