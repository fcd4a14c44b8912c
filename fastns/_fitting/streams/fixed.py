"""The phasors of fixed frequencies, from the sums of windows/sliding.py."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import (
    address_in,
    peek_double,
    pointer_to,
    poke_byte,
    poke_double,
)
from ..._core.matrix.arena import carve
from ..._core.matrix.elementwise import copy
from ..._core.matrix.storage import Doubles, doubles_at, rows_of
from ..._core.matrix.views import COMPLEX128, View, fill_view, read, subview
from ..._results import NON_FINITE
from ..harmonics.sliding import (
    BAND,
    Filter,
    advance_sums,
    finish,
    least_size,
    scale_for,
    size_of_window,
    slid_size,
    start_sums,
)
from .state import (
    Rows,
    Stream,
    last_window,
    middle_of,
    nominal_angle,
    take_sample,
    windows_within,
)

# The sums start afresh after so many windows' lengths, and at least so many samples.
_LIFE_WINDOWS, _LEAST_LIFE = 4, 4096
# They also do if a scaled sample is above this, a million times their first peak.
_GREATEST = 2.0**900


def fixed_scratch_bytes(width: int) -> int:
    """Return the scratch for tables of this width."""
    return 10 * BAND * 8 * (width + 16)


@inline
def _lifetime(stream: Stream) -> int:
    return max(_LIFE_WINDOWS * stream.window, _LEAST_LIFE)


@kernel()
def restart_sums(stream: Stream, f: Filter, sums: Doubles) -> None:
    """Sum the last window afresh, in a scale that suits it."""
    samples = last_window(stream)
    stream.factor = scale_for(samples, 0, stream.window)
    stream.gaps = start_sums(sums, f, samples, 0, stream.factor)
    size = size_of_window(samples, 0, stream.window, stream.factor)
    stream.size_high, stream.size_low = size
    stream.peak = size[0]
    stream.life = _lifetime(stream)


@inline
def _slide(stream: Stream, f: Filter, sums: Doubles, new: float, old: float) -> bool:
    """Move the sums on by a sample. Return False if they must start afresh instead."""
    stream.gaps += int(not np.isfinite(new)) - int(not np.isfinite(old))
    new = new * stream.factor if np.isfinite(new) else 0.0
    old = old * stream.factor if np.isfinite(old) else 0.0
    size = slid_size((stream.size_high, stream.size_low), new, old)
    stream.size_high, stream.size_low = size
    stream.peak = max(stream.peak, size[0])
    stream.life -= 1
    least = least_size(f, _lifetime(stream) + stream.window)
    if stream.life < 0 or abs(new) > _GREATEST or size[0] < least * stream.peak:
        return False
    advance_sums(sums, sums, f.turns, new, old)
    return True


@kernel()
def write_band(
    stream: Stream,
    f: Filter,
    band: Doubles,
    rows: Rows,
    stop: int,
    count: int,
    free: int,
) -> None:
    """Write the phasors of so many rows before ``stop``, whose sums are in the band."""
    first = stop - count
    middle = peek_double(rows.time + 8 * first)
    for k in range(stream.count):
        angle = nominal_angle(stream, k, middle)
        poke_double(f.starts + 16 * k, np.cos(angle))
        poke_double(f.starts + 16 * k + 8, -np.sin(angle))
    out = subview(rows.phasors, 0, 1, first, count, 0, stream.count)
    finish(COMPLEX128, False, (f, band, 0, stream.factor, out, pointer_to(free)))
    for row in range(first, stop):
        poke_double(rows.time + 8 * row, peek_double(rows.time + 8 * row) / stream.fs)
        if np.isnan(peek_double(rows.frequency + 8 * row)):
            fill_view(subview(rows.phasors, 0, 1, row, 1, 0, stream.count), np.nan)


@kernel()
def track_fixed(stream: Stream, block: View, rows: Rows, interruptible: bool) -> None:
    """Take a block of samples, and write a row for each window that ends in it."""
    n, width = stream.count + stream.has_constant, stream.width
    sums = doubles_at(stream.sums, 4, n, width)
    starts, free = carve(sums, pointer_to(stream.scratch), 1, 2 * width)
    band, free = carve(sums, free, 4 * BAND, n)
    f = Filter(
        doubles_at(stream.turns, 12, n, width),
        doubles_at(stream.inverses, 4 * n, stream.count, width),
        stream.within,
        starts.address,
        stream.window,
        stream.condition,
    )
    done = windows_within(stream.seen, stream.window, stream.step)
    next_end = stream.window + done * stream.step
    row = waiting = 0
    for i in range(block.rows):
        new = read(block, i, 0, 0)
        old = take_sample(stream, new)
        if stream.seen < stream.window:
            continue
        is_carried = _slide(stream, f, sums, new, old)
        if waiting == BAND or (waiting and not is_carried):  # a band has one scale
            write_band(stream, f, band, rows, row, waiting, address_in(free))
            waiting = 0
        if not is_carried:
            restart_sums(stream, f, sums)
            if interruptible:
                serve_signals()
        if stream.seen == next_end:
            copy(rows_of(band, 4 * waiting, 4), sums)
            # The time is in samples until its band is written.
            poke_double(rows.time + 8 * row, middle_of(stream))
            frequency = np.nan if stream.gaps else peek_double(stream.hertz)
            poke_double(rows.frequency + 8 * row, frequency)
            poke_byte(rows.status + row, int(NON_FINITE) if stream.gaps else 0)
            next_end += stream.step
            row += 1
            waiting += 1
    if waiting:
        write_band(stream, f, band, rows, row, waiting, address_in(free))
