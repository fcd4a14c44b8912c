"""`HarmonicTracker` inside ``@njit``: it shares its buffer with the Python object."""

import ctypes
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError

from ..._core.boundary.nopython.arguments import (
    as_dtype_in_njit,
    require_array,
    type_of_argument,
)
from ..._core.boundary.nopython.objects import share_attributes
from ..._core.boundary.nopython.overloads import expose
from ..._core.jit.compiler import by_type, inline
from ..._core.jit.interpreter import from_python
from ..._core.jit.linker import kernel
from ..._core.matrix.arena import address_of_array, keep_alive
from ..._core.matrix.views import view_of
from ..._results import Harmonics
from .api import HarmonicTracker, update_stream
from .buffer import StreamSettings, buffer_bytes, checked_settings, lay_out
from .state import Rows, stream_at, windows_within


class HarmonicTrackerType(types.Type):
    """Numba's type for a `HarmonicTracker`."""

    def __init__(self) -> None:
        super().__init__("fastns.HarmonicTracker")


def _from_compiled(state: tuple[Any]) -> HarmonicTracker:
    """Return a Python tracker on a compiled one's buffer."""
    tracker = HarmonicTracker.__new__(HarmonicTracker)
    tracker._adopt(*state)
    return tracker


_from_state = share_attributes(
    HarmonicTracker,
    HarmonicTrackerType(),
    {"_buffer": types.uint8[::1]},
    _from_compiled,
)


@from_python
def lay_out_stream(
    buffer: int,
    rates: int,
    count: int,
    window: int,
    constant: int,
    step: int,
    follow: int,
) -> int:
    """Lay out a buffer of zeros, unless its address is 0; return the size it needs.

    ``rates`` is the address of the sampling rate and so many frequencies.
    """
    fs, *hertz = (ctypes.c_double * (1 + count)).from_address(rates)
    given = StreamSettings(fs, hertz, window, bool(constant), step, bool(follow))
    settings = checked_settings(given)
    size = buffer_bytes(settings)
    if buffer:
        lay_out(np.asarray((ctypes.c_uint8 * size).from_address(buffer)), settings)
    return size


@kernel()
def rows_to_come(buffer: int, samples: int) -> int:
    """Return how many windows end within a tracker's next so many samples."""
    stream = stream_at(buffer)
    done = windows_within(stream.seen, stream.window, stream.step)
    return windows_within(stream.seen + samples, stream.window, stream.step) - done


@kernel()
def frequencies_in(buffer: int) -> int:
    """Return how many frequencies a tracker has."""
    return stream_at(buffer).count


@by_type
def _as_sequence(frequencies: Any) -> Any:
    """Return a number as a tuple of one, and any other frequencies as they are."""
    if isinstance(frequencies, types.Number):
        return lambda frequencies: (frequencies,)
    return lambda frequencies: frequencies


def _for_tracker(given: Any) -> Any:
    if isinstance(given.frequencies, types.Array):
        require_array(given.frequencies, "frequencies", 1)
    for name, kind, words in (
        ("window", types.Integer, "an integer"),
        ("step", types.Integer, "an integer"),
        ("constant", types.Boolean, "True or False"),
        ("follow", types.Boolean, "True or False"),
    ):
        own = type_of_argument(getattr(given, name))
        if own is not None and not isinstance(own, kind):
            raise TypingError(f"fastns: {name} must be {words}, not {own}")

    def make(
        fs: Any, frequencies: Any, window: Any, constant: Any, step: Any, follow: Any
    ) -> Any:
        hertz = _as_sequence(frequencies)
        rates = np.empty(1 + len(hertz))
        rates[0] = fs
        for k in range(len(hertz)):
            rates[1 + k] = hertz[k]
        has_offset = follow if constant is None else constant
        given = address_of_array(rates), len(hertz), window, has_offset, step, follow
        buffer = np.zeros(lay_out_stream(0, *given), np.uint8)
        lay_out_stream(address_of_array(buffer), *given)
        keep_alive(rates)
        return _from_state((buffer,))

    return make


def _for_update(given: Any) -> Any:
    is_number = isinstance(given.block, types.Integer | types.Float)
    if not is_number:
        require_array(given.block, "block", 1)
        if isinstance(given.block.dtype, types.Complex):
            raise TypingError("fastns: block must be real, not complex")
    as_samples = _one_sample if is_number else _as_doubles

    def update(self: Any, block: Any) -> Harmonics:
        samples = as_samples(block)
        buffer = address_of_array(self._buffer)
        count = rows_to_come(buffer, len(samples))
        time, frequency, status = (
            np.empty(count),
            np.empty(count),
            np.empty(count, np.int8),
        )
        phasors = np.empty((count, frequencies_in(buffer)), np.complex128)
        rows = Rows(
            address_of_array(time),
            address_of_array(frequency),
            view_of(phasors),
            address_of_array(status),
        )
        update_stream(buffer, view_of(samples), rows, False)
        keep_alive((self, samples))
        return Harmonics(time, frequency, phasors, status)

    return update


_one_sample = inline(lambda number: np.full(1, number, np.float64))
_as_doubles = inline(lambda block: as_dtype_in_njit(block, np.float64))
expose(HarmonicTracker, _for_tracker)
expose(HarmonicTracker.update, _for_update, owner=HarmonicTrackerType)
