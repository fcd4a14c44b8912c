"""The paper's application: amplitudes and phases of known frequencies."""

from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._jit.linker import entry_point, kernel
from .._matrix.products.product import simd_product
from .._matrix.storage import doubles_at
from .._matrix.views import FLOAT64, Object, data_of, view_of_object
from .checks import arrays
from .checks.arrays import Array
from .checks.options import flag, integer, real
from .solving import solve

# Beyond this condition number, rounding alone costs a window ten digits.
_WORST_CONDITION = 1e10
_PIECE = 2048


@kernel(python=True)
def correlate_rows(out: Object, filters: Object, signal: Object) -> None:
    """out[i, t] = Σⱼ filters[i, j]·signal[t + j], as a product with a Hankel matrix."""
    c, a = view_of_object(out, FLOAT64), view_of_object(filters, FLOAT64)
    simd_product(
        doubles_at(c.address, c.rows, c.columns, c.columns),
        doubles_at(a.address, a.rows, a.columns, a.columns),
        doubles_at(data_of(signal), a.columns, c.columns, 1),
        doubles_at(0, 0, 0, 0),
        1.0,
        0.0,
    )


def _real_array(
    value: Any, name: str, dimensions: tuple[int, ...], shapes: str
) -> Array:
    array = arrays.as_array(value, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, not complex")
    if array.ndim not in dimensions:
        raise ValueError(f"{name} must have shape {shapes}, not {array.shape}")
    return array


def _frequencies(frequencies: Any) -> Array:
    hertz = (
        _real_array(frequencies, "frequencies", (0, 1), "(F,)").astype(float).ravel()
    )
    if not (hertz.size and np.isfinite(hertz).all() and (hertz > 0).all()):
        raise ValueError(
            "frequencies must be one or more positive, finite numbers; for an "
            "offset pass constant=True"
        )
    if np.unique(hertz).size < hertz.size:
        raise ValueError(f"frequencies must not be repeated, but are {hertz.tolist()}")
    return hertz


def _halves(x: Array) -> tuple[Array, Array]:
    """Veltkamp's split into parts whose products are exact."""
    spread = x * (2.0**27 + 1)
    high = spread - (spread - x)
    return high, x - high


def _turns(t: Array, rates: Array) -> Array:
    """The fraction of each t·rate; the rounded product would lose it for a late t."""
    products = (np.multiply.outer(x, y) for x in _halves(t) for y in _halves(rates))
    return sum((product - np.rint(product) for product in products), np.zeros(()))


def _regressor(turns: Array, constant: bool) -> Array:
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
        Times in seconds.
    frequencies : (F,) array_like
        In Hz.
    constant : bool
        End with a column of ones.

    Returns
    -------
    (T, 2F) or (T, 2F + 1) ndarray
        The columns cos 2πft and sin 2πft, for each frequency in turn.

    Examples
    --------
    >>> import fastns
    >>> fastns.harmonic_regressor([0, 0.25], [1], constant=True).round(12)
    array([[1., 0., 1.],
           [0., 1., 1.]])
    """
    times = _real_array(t, "t", (1,), "(T,)").astype(float)
    with np.errstate(invalid="ignore"):  # a time that is not finite gives NaN
        return _regressor(
            _turns(times, _frequencies(frequencies)), flag(constant, "constant")
        )


def _filters(turns: Array, constant: bool) -> Array:
    """The rows of the window's pseudo-inverse that give the cosine and sine parts."""
    regressor = _regressor(turns, constant)
    window, unknowns = regressor.shape
    if window >= unknowns:
        q, r = np.linalg.qr(regressor)
        if np.linalg.cond(r) < _WORST_CONDITION:
            return solve(r, q.T, accurate=True)[: 2 * turns.shape[1]]
    raise ValueError(
        f"a window of {window} samples is too short to tell these frequencies "
        "apart: it "
        f"needs at least {unknowns}, and more if they are low or close together"
    )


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
        sample. NaN while the window is not full or holds a non-finite sample.

    Examples
    --------
    >>> import numpy as np, fastns
    >>> signal = 3 * np.cos(2 * np.pi * 50 * np.arange(100) / 2000 + 0.5)
    >>> phasor = fastns.harmonics(signal, 2000, [50], 25)[-1, 0]
    >>> print(f"{abs(phasor):.6f} {np.angle(phasor):.6f}")
    3.000000 0.500000
    """
    samples = _real_array(signal, "signal", (1, 2), "(T,) or (T, channels)")
    hertz, fs, window = (
        _frequencies(frequencies),
        real(fs, "fs"),
        integer(window, "window"),
    )
    if not 0 < fs < np.inf:
        raise ValueError(f"fs must be positive and finite, not {fs}")
    if hertz.max() >= fs / 2:
        raise ValueError(
            f"frequencies must be below the Nyquist frequency, {fs / 2} Hz, but "
            f"one is {hertz.max()} Hz"
        )
    dtype = np.promote_types(arrays.working_dtype(samples), np.complex64)
    phasors = np.full((*samples.shape, len(hertz)), complex(np.nan, np.nan), dtype)
    if window > max(len(samples), 2 * len(hertz)):
        return phasors

    rates = hertz / fs
    rounding = [
        float(Fraction(f) / Fraction(fs) - Fraction(r))
        for f, r in zip(hertz, rates, strict=True)
    ]

    def turns(first: int, count: int) -> Array:
        indices = np.arange(first, first + count, dtype=float)
        return _turns(indices, rates) + np.multiply.outer(indices, rounding)

    # Every window is the first one rotated, so one pseudo-inverse serves them all.
    filters = _filters(turns(0, window), flag(constant, "constant"))
    within_piece = np.exp(-2j * np.pi * turns(0, _PIECE))
    padded, parts = np.zeros(_PIECE + window), np.empty((len(filters), _PIECE))
    for first in range(0, len(samples) - window + 1, _PIECE):
        piece = samples[first : first + _PIECE + window - 1]
        count = len(piece) - window + 1
        rotation = within_piece[:count] * np.exp(-2j * np.pi * turns(first, 1))
        for channel in np.ndindex(samples.shape[1:]):
            padded[: len(piece)] = piece[(..., *channel)]
            padded[np.isinf(padded)] = np.nan
            entry_point(correlate_rows)(parts, filters, padded)
            rows = slice(first + window - 1, first + len(piece))
            phasors[(rows, *channel)] = (
                parts[0::2, :count] - 1j * parts[1::2, :count]
            ).T * rotation
    return phasors
