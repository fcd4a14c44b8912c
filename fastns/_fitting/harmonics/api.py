"""The paper's application: amplitudes and phases of known frequencies."""

import datetime
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.boundary.checks import arrays
from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.checks.foreign import readable
from ..._core.boundary.checks.keywords import flag, integer, real
from ..._core.boundary.declaring.work import useful_threads
from ..._core.boundary.running.entry import on_threads
from ..._core.boundary.running.slabs import slab_length
from ..._core.jit.linker import entry_point, kernel
from ..._core.jit.machine import require_memory
from ..._core.matrix.storage import doubles_at
from ..._core.matrix.views import Object, view_in
from .sinusoids import Sinusoids, sinusoids
from .sliding import STRETCH, Filter, Pieces, slide_all

# Beyond this condition number, rounding alone costs a window ten digits.
_WORST_CONDITION = 1e10
# A phase's rounding error, in radians for each ε of f·t. It allows for the roundings
# of f, of t and of what t was made from.
_NOISE = 8 * np.pi
_LOUDEST_NOISE = 0.05
# A piece of the record is at least so many stretches, and so many windows long.
_PIECE_STRETCHES, _PIECE_WINDOWS = 8, 4


@kernel(python=True)
def slide_slab(
    arrays: Object, window: int, condition: float, pieces: Pieces, threads: int
) -> None:
    """Write the phasors of some pieces of a record.

    ``arrays`` has the signal, the phasors, and then the four tables of a `Filter`.
    """
    signal, phasors = view_in(arrays, 0), view_in(arrays, 1)
    turns = view_in(arrays, 2)
    table = view_in(arrays, 3)
    f = Filter(
        doubles_at(turns.address, 12, table.rows // 4, table.columns),
        doubles_at(table.address, table.rows, phasors.columns, table.columns),
        view_in(arrays, 4).address,
        view_in(arrays, 5).address,
        window,
        condition,
    )
    slide_all(f, signal, phasors, pieces, threads)


def real_array(
    value: Any, name: str, dimensions: tuple[int, ...], shapes: str
) -> Array:
    """Return the value as a real array; ``shapes`` words its allowed dimensions."""
    array = arrays.as_array(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.ndim not in dimensions:
        raise ValueError(f"{name} must have shape {shapes}, not {array.shape}")
    return array


def _seconds(t: Any) -> Array:
    """Return the times in seconds. Dates count from the first of them."""
    if getattr(getattr(t, "dtype", None), "tz", None):  # pandas, with a time zone
        t = t.to_numpy("datetime64[us]" if t.dtype.unit != "ns" else "datetime64[ns]")
    times = np.asarray(readable(t, "t"))
    if times.dtype == object and times.size:
        if isinstance(times.flat[0], datetime.date):
            times = times - times.flat[0]
        if isinstance(times.flat[0], datetime.timedelta):
            times = (times / datetime.timedelta(seconds=1)).astype(float)
    if times.dtype.kind == "M":
        times = times.astype(np.promote_types(times.dtype, "M8[D]"))
        times = times - np.append(times[~np.isnat(times)], np.datetime64("NaT", "D"))[0]
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    return real_array(times, "t", (1,), "(T,)")


def _frequencies(frequencies: Any) -> Array:
    """Return the frequencies as a vector of positive, finite, distinct numbers."""
    hertz = real_array(frequencies, "frequencies", (0, 1), "(F,)").astype(float).ravel()
    if not (hertz.size and np.isfinite(hertz).all() and (hertz > 0).all()):
        raise ValueError(
            "frequencies must be one or more positive, finite numbers; for an "
            "offset pass constant=True"
        )
    if np.unique(hertz).size < hertz.size:
        raise ValueError(f"frequencies must not be repeated, but are {hertz.tolist()}")
    return hertz


def checked_rates(fs: Any, frequencies: Any) -> tuple[float, Array]:
    """Return the sampling rate, and the frequencies, which must be below half of it."""
    hertz = _frequencies(frequencies)
    fs = real(fs, "fs")
    if not 0 < fs < np.inf:
        raise ValueError(f"fs must be positive and finite, not {fs}")
    if hertz.max() >= fs / 2:
        raise ValueError(
            f"frequencies must be below the Nyquist frequency, {fs / 2} Hz, but "
            f"one is {hertz.max()} Hz"
        )
    return fs, hertz


def _halves(x: Array) -> tuple[Array, Array]:
    """Return a high and a low part whose products are exact, by Veltkamp's split."""
    spread = x * (2.0**27 + 1)
    high = spread - (spread - x)
    return high, x - high


def _turns(t: Array, rates: Array) -> Array:
    """Return each t·rate less whole turns, which keeps its digits for a late t."""
    products = (np.multiply.outer(x, y) for x in _halves(t) for y in _halves(rates))
    return sum((product - np.rint(product) for product in products), np.zeros(()))


def _regressor(turns: Array, constant: bool) -> Array:
    """Return a cosine and a sine column for each of turns, and any column of ones."""
    angles = 2 * np.pi * turns
    columns = np.ones((len(turns), 2 * turns.shape[1] + constant))
    columns[:, 0 : 2 * turns.shape[1] : 2] = np.cos(angles)
    columns[:, 1::2] = np.sin(angles)
    return columns


def harmonic_regressor(
    t: ArrayLike, frequencies: ArrayLike, *, constant: bool = False
) -> Array:
    """The design matrix of a sum of sinusoids.

    Parameters
    ----------
    t : (T,) array_like
        Seconds, time differences, or dates, which count from the first.
    frequencies : (F,) array_like
        In Hz.
    constant : bool
        End with a column of ones.

    Returns
    -------
    (T, 2F) or (T, 2F + 1) ndarray
        The columns cos 2πft and sin 2πft, for each frequency in turn. One that is
        only the rounding of f·t at every sample is exactly zero.

    Examples
    --------
    >>> import fastns
    >>> fastns.harmonic_regressor([0, 0.25], [1], constant=True).round(12)
    array([[1., 0., 1.],
           [0., 1., 1.]])
    """
    given = _seconds(t)
    hertz = _frequencies(frequencies)
    times = given.astype(float)
    eps = np.finfo(arrays.working_dtype(given.dtype)).eps
    with np.errstate(invalid="ignore"):  # a time that is not finite gives NaN
        columns = _regressor(_turns(times, hertz), flag(constant, "constant"))
    # A fit would scale up a column of rounding errors, and take it for data.
    latest = abs(times[np.isfinite(times)]).max(initial=0)
    noise = np.minimum(_NOISE * eps * latest * hertz.repeat(2), _LOUDEST_NOISE)
    waves = columns[:, : len(noise)]
    waves[:, ~(abs(waves) > noise).any(axis=0)] *= 0
    return columns


def told_apart(hertz: Array, fs: float, window: int, constant: bool) -> Sinusoids:
    """Return a window's tables, or raise if it is too short for the frequencies."""
    unknowns = 2 * len(hertz) + constant
    if window >= unknowns:
        found = sinusoids(tuple(hertz.tolist()), fs, window, constant)
        if found.condition < _WORST_CONDITION:
            return found
    raise ValueError(
        f"a window of {window} samples is too short to tell these frequencies apart: "
        f"it needs at least {unknowns}, and more if they are low or close together"
    )


def turns_a_sample(hertz: Array, fs: float) -> tuple[Array, Array]:
    """Return each frequency over the sampling rate, and that quotient's rounding."""
    rates = hertz / fs
    rounding = [
        float(Fraction(f) / Fraction(fs) - Fraction(rate))
        for f, rate in zip(hertz, rates, strict=True)
    ]
    return rates, np.array(rounding)


def rotations(times: Array, hertz: Array, fs: float, width: int) -> Array:
    """Return e^(−iωt), with a row for each time in samples, padded to a width."""
    rates, rounding = turns_a_sample(hertz, fs)
    turns = _turns(times, rates) + np.multiply.outer(times, rounding)
    table = np.zeros((len(times), width), complex)
    table[:, : len(hertz)] = np.exp(-2j * np.pi * turns)
    return table


def _slide(
    samples: Array, phasors: Array, hertz: Array, fs: float, window: int, s: Sinusoids
) -> None:
    """Fit each window of samples (T, channels) into phasors (channels, windows, F)."""
    channels, windows, _ = phasors.shape
    width = s.turns.shape[1]
    within = rotations(np.arange(float(min(STRETCH, windows))), hertz, fs, width)
    middles = np.arange(0, windows, STRETCH) + (window - 1) / 2
    piece = STRETCH * max(_PIECE_STRETCHES, -(-_PIECE_WINDOWS * window // STRETCH))
    tables = s.turns, s.inverses, within, rotations(middles, hertz, fs, width)
    request = (samples, phasors, *tables), window, 0.0 if s.is_plain else s.condition
    items = channels * -(-windows // piece)
    work = min(piece, len(samples)) * width * (2 * width + 100)
    step = slab_length(work, True)

    def run(threads: int) -> None:
        for first in range(0, items, step):
            pieces = Pieces(piece, first, min(step, items - first))
            entry_point(slide_slab)(*request, pieces, threads)

    on_threads(useful_threads(items, items * work), run)


def harmonics(
    signal: ArrayLike,
    fs: float,
    frequencies: ArrayLike,
    window: int,
    *,
    constant: bool = False,
) -> Array:
    """The phasors of known frequencies, fitted by least squares in a moving window.

    The window need not hold a whole number of cycles, or even one.

    Parameters
    ----------
    signal : (T,) or (T, channels) array_like
    fs : float
        The sampling rate in Hz.
    frequencies : (F,) array_like
        In Hz: distinct, positive and below ``fs / 2``.
    window : int
        Row t fits samples ``t − window + 1`` to t.
    constant : bool
        Also fit an offset, which is not returned.

    Returns
    -------
    (T, F) or (T, channels, F) complex ndarray
        A phasor p stands for ``Re(p · exp(2πi f t))``, with t = 0 at the first
        sample. It belongs to its window's centre, ``(window − 1) / 2`` samples
        before its row. NaN while the window is not full or holds a non-finite
        sample.

    Examples
    --------
    >>> import numpy as np, fastns
    >>> signal = 3 * np.cos(2 * np.pi * 50 * np.arange(100) / 2000 + 0.5)
    >>> phasor = fastns.harmonics(signal, 2000, [50], 25)[-1, 0]
    >>> print(f"{abs(phasor):.6f} {np.angle(phasor):.6f}")
    3.000000 0.500000
    """
    samples = real_array(signal, "signal", (1, 2), "(T,) or (T, channels)")
    fs, hertz = checked_rates(fs, frequencies)
    window = integer(window, "window")
    samples = arrays.converted(samples, arrays.working_dtype(samples.dtype))
    require_memory(2 * samples.nbytes * len(hertz))
    dtype = np.promote_types(samples.dtype, np.complex64)
    phasors = np.empty((*samples.shape, len(hertz)), dtype)
    phasors[: window - 1] = complex(np.nan, np.nan)
    if window > max(len(samples), 2 * len(hertz)):
        return phasors
    found = told_apart(hertz, fs, window, flag(constant, "constant"))
    if phasors.size:
        columns = samples.reshape(len(samples), -1)
        fitted = phasors.reshape(*columns.shape, -1)[window - 1 :].swapaxes(0, 1)
        _slide(columns, fitted, hertz, fs, window, found)
    return phasors
