"""What a tracker keeps from call to call, and where in its buffer.

Vectors are rows here, so that they run along memory: x = b·G, where G is near the
inverse of the scaled Aᵀ.
"""

from typing import NamedTuple

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.lookup import kernel_table
from .._jit.pointers import Pointer, address_in, peek_word, pointer_to
from .._jit.records import GenericRecord, finder_of, size_of
from .._jit.target import DOUBLE_TILES
from .._matrix.arena import ALIGNMENT, aligned, carve
from .._matrix.elementwise import copy, fill, write_noise
from .._matrix.packing import pack_tile, unpack_tile
from .._matrix.storage import (
    Doubles,
    Matrix,
    Model,
    Narrow,
    as_tile,
    blank,
    narrow,
    parts_in,
    reals,
)
from .._matrix.views import View, double_kind, item_of
from .._solving.drivers.scratch import solver_bytes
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

    b: Matrix
    x: Matrix
    residual: Matrix
    spare: Matrix
    narrow_given: Narrow
    narrow_image: Narrow
    scales: RowScales
    noise: Matrix
    sums: Doubles  # four spare rows
    ones: Doubles


class Track(GenericRecord):
    parts: int  # first, since it says which variant the rest is
    ledger: Ledger
    system: System  # its matrix is spare between calls
    inverse: Matrix  # G
    narrow_inverse: Narrow
    vectors: Vectors
    scratch: Pointer


_track_at = finder_of(Track)


@inline
def _lay_out(track: Track, free: Pointer, n: int) -> None:
    model = track.inverse
    rows = min(n, MOST_COLUMNS) + 1
    scales, free = carve_row_scales(reals(model), free, rows)
    noise, free = carve(model, free, 1, n)
    sums, free = carve(reals(model), free, 4, n)
    ones, free = carve(reals(model), free, 1, n)
    b, free = carve(model, free, rows, n)
    x, free = carve(model, free, rows, n)
    residual, free = carve(model, free, rows, n)
    spare, free = carve(model, free, rows, n)
    given, free = carve(narrow(model), free, rows, n)
    image, free = carve(narrow(model), free, rows, n)
    track.vectors = Vectors(
        b, x, residual, spare, given, image, scales, noise, sums, ones
    )
    track.narrow_inverse, free = carve(narrow(model), free, n, n)
    track.inverse, free = carve(model, free, n, n)
    track.system, track.scratch = carve_system(model, free, n)


@kernel(DOUBLE_TILES)
def bytes_of_track(model: Model, n: int) -> int:
    track = Track(model)
    is_complex = parts_in(blank(model)) == 2
    _lay_out(track, pointer_to(size_of(track)), n)
    size = max(
        solver_bytes(n, n, True, is_complex, False),
        solver_bytes(n, MOST_COLUMNS, False, is_complex, False),
    )
    return address_in(track.scratch) + size + ALIGNMENT


_bytes = kernel_table(bytes_of_track)


@kernel(python=True)
def tracker_bytes(order: int, parts: int) -> int:
    return _bytes(double_kind(parts == 2), False, (order,))


@inline
def track_at(model: Model, buffer: int) -> Track:
    return _track_at(aligned(buffer), model)


@inline
def kind_at(buffer: int) -> int:
    """Return the kind of the arithmetic of the tracker in a buffer."""
    return double_kind(peek_word(aligned(buffer)) == 2)


@inline
def without_inverse(pause: int, wait: int) -> Ledger:
    return Ledger(NOT_KEPT, 0, 0, 0, 0, 0, 0.0, pause, wait)


@kernel(DOUBLE_TILES)
def set_up_track(model: Model, buffer: int, order: int) -> Track:
    track = track_at(model, buffer)
    track.parts = parts_in(blank(model))
    track.ledger = without_inverse(0, 0)
    _lay_out(track, pointer_to(address_in(track) + size_of(track)), order)
    write_noise(track.vectors.noise)
    fill(track.vectors.ones, 1.0)
    fill(as_tile(track.narrow_inverse), 0.0)
    return track


@kernel(DOUBLE_TILES)
def save_track(model: Model, buffer: int, inverse: View, powers: View) -> Ledger:
    """Write G, and the rows' and columns' powers as two items."""
    track = track_at(model, buffer)
    if track.ledger.precision != NOT_KEPT:
        unpack_tile(track.inverse, inverse)
        unpack_tile(track.system.rows.powers, item_of(powers, 0))
        unpack_tile(track.system.columns.powers, item_of(powers, 1))
    return track.ledger


@kernel(DOUBLE_TILES)
def load_track(
    model: Model, buffer: int, inverse: View, powers: View, ledger: Ledger
) -> int:
    track = set_up_track(model, buffer, inverse.rows)
    track.ledger = ledger
    pack_tile(track.inverse, inverse)
    copy(track.narrow_inverse, track.inverse)
    for item, scales in enumerate((track.system.rows, track.system.columns)):
        pack_tile(scales.powers, item_of(powers, item))
        set_weights(scales)
    return 0
