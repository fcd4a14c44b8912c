"""Checks a harmonic tracker's settings, and lays out its buffer."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.boundary.checks.arrays import Array
from ..._core.boundary.checks.keywords import flag, integer
from ..._core.jit.machine import require_memory
from ..._core.matrix.arena import ALIGNMENT, aligned
from ..harmonics.api import checked_rates, rotations, told_apart, turns_a_sample
from ..harmonics.sliding import BAND
from .fixed import fixed_scratch_bytes
from .newton import newton_scratch_bytes
from .state import STREAM_DTYPE

_LONGEST_STEP = 1 << 48


class StreamSettings(NamedTuple):
    """The arguments of a `HarmonicTracker`."""

    fs: float
    frequencies: Any
    window: int
    constant: bool | None
    step: int
    follow: bool


def checked_settings(given: StreamSettings) -> StreamSettings:
    """Return the settings in plain types, or raise if a tracker cannot have them."""
    fs, hertz = checked_rates(given.fs, given.frequencies)
    window, step = integer(given.window, "window"), integer(given.step, "step")
    follow = flag(given.follow, "follow")
    constant = follow if given.constant is None else flag(given.constant, "constant")
    if not 1 <= step <= _LONGEST_STEP:
        raise ValueError(f"step must be from 1 to 2**48, not {step}")
    told_apart(hertz, fs, window, constant)
    if follow and window < (least := 2 * len(hertz) + constant + 2):
        raise ValueError(
            f"a window of {window} samples is too short to follow the frequency: it "
            f"needs at least {least}, and should hold about two cycles"
        )
    return StreamSettings(fs, hertz, window, constant, step, follow)


def _contents(settings: StreamSettings) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the numbers of a new `Stream`, and what its addresses point to.

    The second is a table, or a count of bytes that start as zeros.
    """
    fs, hertz, window, _, step, follow = settings
    constant = bool(settings.constant)
    waves = len(hertz) + constant
    numbers = {"window": window, "step": step, "count": len(hertz), "fs": fs}
    numbers |= {"has_constant": constant, "follows": follow, "scale": 1.0}
    tables = {"hertz": hertz, "rates": np.stack(turns_a_sample(hertz, fs), axis=1)}
    sizes = {"samples": 16 * window, "amplitudes": 16 * waves}
    if follow:
        return numbers, tables | sizes | {
            "scratch": newton_scratch_bytes(window, waves)
        }
    found = told_apart(hertz, fs, window, constant)
    width = found.turns.shape[1]
    numbers |= {"width": width, "condition": 0.0 if found.is_plain else found.condition}
    within = rotations(np.arange(BAND) * float(step), hertz, fs, width)
    tables |= {"turns": found.turns, "inverses": found.inverses, "within": within}
    sizes |= {"sums": 4 * 8 * width, "scratch": fixed_scratch_bytes(width)}
    return numbers, tables | sizes


def _bytes_of(table: Any) -> int:
    return aligned(getattr(table, "nbytes", table))


def buffer_bytes(settings: StreamSettings) -> int:
    """Return the size of a tracker's buffer, or raise if memory cannot hold it."""
    tables = _contents(settings)[1].values()
    size = STREAM_DTYPE.itemsize + ALIGNMENT + sum(map(_bytes_of, tables))
    require_memory(size)
    return size


def header_of(buffer: Array) -> Any:
    """Return a buffer's `Stream`, as a record whose fields can be read and set."""
    return buffer[: STREAM_DTYPE.itemsize].view(STREAM_DTYPE)[0]


def table_in(buffer: Array, name: str, count: int) -> Array:
    """Return a view of so many float64, at one of the addresses of the `Stream`."""
    start = header_of(buffer)[name] - buffer.ctypes.data
    return buffer[start : start + 8 * count].view(float)


def lay_out(buffer: Array, settings: StreamSettings) -> None:
    """Make a buffer of zeros that of a new tracker. It must never move."""
    numbers, tables = _contents(settings)
    header = header_of(buffer)
    for name, number in numbers.items():
        header[name] = number
    address = aligned(buffer.ctypes.data + STREAM_DTYPE.itemsize)
    for name, table in tables.items():
        header[name] = address
        address += _bytes_of(table)
        if isinstance(table, np.ndarray):
            reals = table.ravel().view(float)
            table_in(buffer, name, reals.size)[:] = reals


def settings_in(buffer: Array) -> StreamSettings:
    """Return the settings with which a buffer was laid out."""
    header = header_of(buffer)
    return StreamSettings(
        float(header["fs"]),
        table_in(buffer, "hertz", header["count"]).tolist(),
        int(header["window"]),
        bool(header["has_constant"]),
        int(header["step"]),
        bool(header["follows"]),
    )
