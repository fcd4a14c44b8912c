"""What a tracker keeps from call to call, and where in its buffer.

Vectors are rows here, so that they run along memory: x = b·G, where G is near the
inverse of the scaled Aᵀ. A complex matrix is kept in its real form.
"""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import Pointer, address_in, pointer_to
from .._jit.records import Record, constructors, location, size_of
from .._matrix.arena import ALIGNMENT, aligned, carve
from .._matrix.elementwise import copy, fill, write_noise
from .._matrix.packing import pack_tile, unpack_tile
from .._matrix.storage import Doubles, Narrow, as_tile, doubles_at, narrow
from .._matrix.views import View, item_of
from .._solving.drivers.solve import scratch_bytes
from .._solving.scaling import set_weights
from .._solving.sides import RowScales, carve_row_scales
from .._solving.system import System, carve_system

# More right-hand sides than this are cheaper by a solve from cold.
MOST_COLUMNS = 16
# Ledger.precision
NOT_KEPT, DOUBLE, SINGLE = -1, 0, 1


class Ledger(NamedTuple):
    """What a tracker knows beside its matrices. This is part of its pickle."""

    precision: int  # in which G is applied
    method: int  # what made G
    heavy_column: int  # of the scaled A, when G was made
    weighted_heavy_column: int
    solves: int  # with this G
    steps: int  # in all of them
    recent_steps: float  # a moving average
    pause: int  # solves from cold, the last time that an inverse did not pay
    wait: int  # how many of those are still to come


class Vectors(NamedTuple):
    """A row for each right-hand side, and one for the probe."""

    b: Doubles
    x: Doubles
    residual: Doubles
    spare: Doubles
    narrow_given: Narrow
    narrow_image: Narrow
    scales: RowScales
    noise: Doubles
    ones: Doubles


class Track(Record):
    ledger: Ledger
    order: int
    parts: int
    system: System  # its matrix is spare between calls
    inverse: Doubles  # G
    narrow_inverse: Narrow
    vectors: Vectors
    scratch: Pointer


_new_track, _track_at = constructors(Track)


@inline
def _lay_out(track: Track, free: Pointer, n: int) -> None:
    model, rows = doubles_at(0, 0, 0, 0), min(n, MOST_COLUMNS) + 1
    scales, free = carve_row_scales(model, free, rows)
    noise, free = carve(model, free, 1, n)
    ones, free = carve(model, free, 1, n)
    b, free = carve(model, free, rows, n)
    x, free = carve(model, free, rows, n)
    residual, free = carve(model, free, rows, n)
    spare, free = carve(model, free, rows, n)
    given, free = carve(narrow(model), free, rows, n)
    image, free = carve(narrow(model), free, rows, n)
    track.vectors = Vectors(b, x, residual, spare, given, image, scales, noise, ones)
    track.narrow_inverse, free = carve(narrow(model), free, n, n)
    track.inverse, free = carve(model, free, n, n)
    track.system, track.scratch = carve_system(model, free, n)


@kernel(python=True)
def tracker_bytes(order: int, parts: int) -> int:
    track, n = _new_track(), order * parts
    _lay_out(track, pointer_to(size_of(track)), n)
    size = max(
        scratch_bytes(n, n, True, False, False),
        scratch_bytes(n, MOST_COLUMNS, False, False, False),
    )
    if parts == 2:
        size = max(
            size,
            scratch_bytes(order, order, True, True, False),
            scratch_bytes(order, MOST_COLUMNS, False, True, False),
        )
    return address_in(track.scratch) + size + ALIGNMENT


@inline
def track_at(buffer: int) -> Track:
    return _track_at(aligned(buffer))


@inline
def without_inverse(pause: int, wait: int) -> Ledger:
    return Ledger(NOT_KEPT, 0, 0, 0, 0, 0, 0.0, pause, wait)


@kernel()
def set_up_track(buffer: int, order: int, parts: int) -> Track:
    track = track_at(buffer)
    track.ledger, track.order, track.parts = without_inverse(0, 0), order, parts
    _lay_out(track, pointer_to(location(track) + size_of(track)), order * parts)
    write_noise(track.vectors.noise)
    fill(track.vectors.ones, 1.0)
    fill(as_tile(track.narrow_inverse), 0.0)
    return track


@kernel()
def save_track(buffer: int, inverse: View, powers: View) -> Ledger:
    """Write G, and the rows' and columns' powers as two items."""
    track = track_at(buffer)
    if track.ledger.precision != NOT_KEPT:
        unpack_tile(track.inverse, inverse)
        unpack_tile(track.system.rows.powers, item_of(powers, 0))
        unpack_tile(track.system.columns.powers, item_of(powers, 1))
    return track.ledger


@kernel()
def load_track(
    buffer: int, parts: int, inverse: View, powers: View, ledger: Ledger
) -> None:
    track = set_up_track(buffer, inverse.rows // parts, parts)
    track.ledger, system = ledger, track.system
    pack_tile(track.inverse, inverse)
    copy(track.narrow_inverse, track.inverse)
    pack_tile(system.rows.powers, item_of(powers, 0))
    pack_tile(system.columns.powers, item_of(powers, 1))
    set_weights(system.rows)
    set_weights(system.columns)
