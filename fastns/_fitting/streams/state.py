"""What a harmonic tracker keeps between blocks, and the rows that it writes."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.pointers import peek_double, poke_double
from ..._core.jit.records import Record, finder_of
from ..._core.matrix.products.doubled import two_product
from ..._core.matrix.views import FLOAT64, View, dense_view


class Stream(Record):
    """The start of a tracker's buffer. Its addresses point further into that."""

    seen: int  # samples so far; first, so that it has the record's address
    window: int
    step: int
    count: int  # of frequencies
    has_constant: int
    follows: int
    fs: float
    hertz: int  # the address of the frequencies
    rates: int  # and of each over fs, as a high and a low part
    samples: int  # and of the last window, twice over, so that it is always in one run
    scratch: int
    # With fixed frequencies, the tables of a `Filter`, and the state of its sums:
    turns: int
    inverses: int
    within: int
    width: int  # of the tables' rows
    condition: float
    sums: int
    factor: float  # by which the samples are scaled
    size_high: float  # the sum of the window's magnitudes
    size_low: float
    peak: float  # its greatest since the sums were started afresh
    gaps: int  # the window's samples that are not finite
    life: int  # the samples until the sums start afresh
    # With a frequency that is followed:
    amplitudes: int  # the address of the last fit, in the scale of the signal
    scale: float  # of the frequencies, in the last window that had one
    is_warm: int  # the window before this one had
    inverted_at: float  # the scale for which the Gram matrices were last inverted, or 0
    reach: float  # how far from there those inverses serve
    searched_at: int  # the samples seen at the last search of the whole range
    searched_misfit: float  # the share of the signal that its best fit left, or inf


class Rows(NamedTuple):
    """The arrays of a `Harmonics`, which have a row for each window."""

    time: int  # the address of float64
    frequency: int  # the same
    phasors: View
    status: int  # the address of int8


stream_at = finder_of(Stream)
STREAM_DTYPE = np.dtype(list(Stream.__annotations__.items()))


@inline
def windows_within(samples: int, window: int, step: int) -> int:
    """Return how many windows end within the first so many samples."""
    return (samples - window) // step + 1 if samples >= window else 0


@inline
def take_sample(stream: Stream, value: float) -> float:
    """Add a sample to the window, and return the one that leaves."""
    place = stream.samples + 8 * (stream.seen % stream.window)
    oldest = peek_double(place)
    poke_double(place, value)
    poke_double(place + 8 * stream.window, value)
    stream.seen += 1
    return oldest


@inline
def last_window(stream: Stream) -> View:
    """Return the last samples as a column, the oldest first."""
    start = stream.samples + 8 * (stream.seen % stream.window)
    return dense_view(start, FLOAT64, stream.window, 1)


@inline
def middle_of(stream: Stream) -> float:
    """Return the centre of the last window, in samples from the first of the record."""
    return stream.seen - 0.5 * (stream.window + 1)


@inline
def nominal_angle(stream: Stream, k: int, middle: float) -> Any:
    """Return frequency k's phase after so many samples, less its whole turns."""
    high, low = two_product(middle, peek_double(stream.rates + 16 * k))
    low += middle * peek_double(stream.rates + 16 * k + 8)
    return 2.0 * np.pi * ((high - np.rint(high)) + low)
