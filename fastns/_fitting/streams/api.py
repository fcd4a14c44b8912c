"""`HarmonicTracker`, as Python sees it."""

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._core.boundary.checks.arrays import Array
from ..._core.jit.linker import entry_point, kernel
from ..._core.jit.machine import SURELY_FITS, require_memory
from ..._core.matrix.views import Object, View, data_at, member_of, view_in
from ..._results import Harmonics
from ..harmonics.api import real_array
from .buffer import (
    StreamSettings,
    buffer_bytes,
    checked_settings,
    header_of,
    lay_out,
    settings_in,
    table_in,
)
from .fixed import track_fixed
from .following import track_following
from .state import Rows, stream_at, windows_within

# Of the pickles. A change needs a new number, and a migration in `__setstate__`.
FORMAT = 1
_FLOAT64 = np.dtype(np.float64)
# The fields of a `Stream` that a pickle keeps. The sums and inverses are made again.
_STORED = "seen", "scale", "is_warm", "searched_at", "searched_misfit"
_empty = np.empty


@kernel()
def update_stream(buffer: int, block: View, rows: Rows, interruptible: bool) -> None:
    """Give a block to the tracker with this buffer, and write its windows' rows."""
    stream = stream_at(buffer)
    if stream.follows:
        track_following(stream, block, rows, interruptible)
    else:
        track_fixed(stream, block, rows, interruptible)


@kernel(python=True)
def update_arrays(buffer: int, block: Object, rows: Object) -> None:
    """Do `update_stream` for a tuple that holds the block, and one of the rows."""
    time, frequency = data_at(member_of(rows, 0)), data_at(member_of(rows, 1))
    own = Rows(time, frequency, view_in(rows, 2), data_at(member_of(rows, 3)))
    update_stream(buffer, view_in(block, 0), own, True)


class HarmonicTracker:
    """Estimates the phasors of a signal's harmonics as its samples arrive.

    It keeps only the last window. How the record is cut into blocks changes nothing
    beyond rounding. It can be pickled and copied, and made or used inside ``@njit``.
    Python threads take turns on a tracker; in compiled code each needs its own.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    frequencies : (F,) array_like
        The nominal ones in Hz: distinct, positive and below ``fs / 2``.
    window : int
        The samples in each fit.
    constant : bool, optional
        Also fit an offset, which is not returned. By default it is fitted if `follow`
        is on, since it would move the frequency.
    step : int
        Windows end at samples ``window − 1``, ``window − 1 + step`` and so on.
    follow : bool
        Scale all frequencies by one factor within ±10%, which is fitted in each window.
        Otherwise the phasors are those of `harmonics`.

    Examples
    --------
    >>> import numpy as np, fastns
    >>> signal = 3 * np.cos(2 * np.pi * 50.2 * np.arange(200) / 2000)
    >>> tracker = fastns.HarmonicTracker(2000, [50, 150], 80, step=40, follow=True)
    >>> for block in np.split(signal, 2):
    ...     rows = tracker.update(block)
    ...     print(rows.frequency.round(6), abs(rows.phasors[:, 0]).round(6))
    [50.2] [3.]
    [50.2 50.2 50.2] [3. 3. 3.]
    """

    def __init__(
        self,
        fs: float,
        frequencies: ArrayLike,
        window: int,
        *,
        constant: bool | None = None,
        step: int = 1,
        follow: bool = False,
    ) -> None:
        self._begin(StreamSettings(fs, frequencies, window, constant, step, follow))

    def _begin(self, given: StreamSettings) -> None:
        settings = checked_settings(given)
        buffer = np.zeros(buffer_bytes(settings), np.uint8)
        lay_out(buffer, settings)
        self._adopt(buffer)

    def _adopt(self, buffer: Array) -> None:
        """Set the attributes for a buffer, which compiled code may have made."""
        self._buffer = buffer
        self._address = buffer.ctypes.data
        self._seen = buffer[:8].view(np.int64).item
        self._settings = settings_in(buffer)
        self._lock = threading.Lock()

    def update(self, block: ArrayLike) -> Harmonics:
        """Take the next samples; return a row for each window that ends among them."""
        if not (
            type(block) is np.ndarray and block.dtype is _FLOAT64 and block.ndim == 1
        ):
            block = real_array(block, "block", (0, 1), "(T,)").astype(float).ravel()
        _, frequencies, window, _, step, _ = self._settings
        with self._lock:
            seen = self._seen()
            count = windows_within(seen + len(block), window, step)
            count -= windows_within(seen, window, step)
            if (size := 16 * count * (len(frequencies) + 1)) > SURELY_FITS:
                require_memory(size)
            phasors = _empty((count, len(frequencies)), complex)
            rows = _empty(count), _empty(count), phasors, _empty(count, np.int8)
            entry_point(update_arrays)(self._address, (block,), rows)
        return tuple.__new__(Harmonics, rows)  # twice as fast as Harmonics(...)

    def __repr__(self) -> str:
        return (
            f"<fastns.HarmonicTracker of {len(self._settings.frequencies)} "
            f"frequencies, after {self._seen()} samples>"
        )

    def _tables(self) -> tuple[Array, Array]:
        """Return views of the window's samples, twice over, and of the last fit."""
        _, frequencies, window, constant, _, _ = self._settings
        samples = table_in(self._buffer, "samples", 2 * window).reshape(2, window)
        reals = 2 * (len(frequencies) + bool(constant))
        return samples, table_in(self._buffer, "amplitudes", reals)

    def __getstate__(self) -> dict[str, Any]:
        # Plain values, since the buffer holds addresses and this processor's padding.
        header = header_of(self._buffer)
        samples, amplitudes = self._tables()
        with self._lock:
            return {
                "format": FORMAT,
                "settings": self._settings._asdict(),
                "samples": np.roll(samples[0], -self._seen()),  # the oldest first
                "amplitudes": amplitudes.copy(),
                **{name: header[name].item() for name in _STORED},
            }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] != FORMAT:
            raise ValueError(
                f"this HarmonicTracker was stored in format {state['format']}; upgrade "
                "fastns to load it"
            )
        self._begin(StreamSettings(**state["settings"]))
        samples, amplitudes = self._tables()
        samples[:] = np.roll(state["samples"], state["seen"])
        amplitudes[:] = state["amplitudes"]
        for name in _STORED:
            header_of(self._buffer)[name] = state[name]


# Pickles name the class by where it is public.
HarmonicTracker.__module__ = "fastns"
