"""What a tracker keeps from call to call, and where in its buffer.

Vectors are rows here, so that they run along memory: x = b·G, where G is near the
inverse of the scaled Aᵀ.
"""

from typing import NamedTuple

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import Pointer, address_in, peek_word, pointer_to
from ..._core.jit.records import GenericRecord, finder_of, size_of
from ..._core.jit.target import DOUBLE_TILES
from ..._core.matrix.arena import ALIGNMENT, aligned, carve
from ..._core.matrix.elementwise import copy, fill, write_noise
from ..._core.matrix.packing import pack_tile, unpack_tile
from ..._core.matrix.storage import (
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
from ..._core.matrix.views import View, double_kind, item_of
from ..drivers.scratch import solver_bytes
from ..scaling import set_weights
from ..sides import RowScales, carve_row_scales
from ..system import System, carve_system

# More right-hand sides than this are cheaper by a solve from cold.
MOST_COLUMNS = 16
# The values of Ledger.precision.
NOT_KEPT, DOUBLE, SINGLE = -1, 0, 1


class Ledger(NamedTuple):
    """What a tracker knows beside its matrices. This is part of its pickle."""

    precision: int  # in which G is applied
    method: int  # what made G
    heavy_column: int  # the scaled A's column of greatest 1-norm, when G was made
    weighted_heavy_column: int  # likewise, under the caller's weights
    solves: int  # with this G
    steps: int  # in all of them
    recent_steps: float  # a moving average
    pause: int  # how many solves from cold followed the last inverse that did not pay
    wait: int  # how many of those are still to come


class Vectors(NamedTuple):
    """The rows that a warm solve works in.

    Those from ``b`` to ``narrow_image`` have a row for each right-hand side, and one
    for the *probe*: the row of ``noise``, which a singular matrix cannot solve for.
    """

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
    """A tracker's state, which lies at the start of its buffer."""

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
    """Carve the track's matrices from ``free`` on, and leave the rest as scratch."""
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
    """Return the bytes of a tracker's buffer for order n, in the model's dtype."""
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
    """Return the bytes of a tracker's buffer. ``parts`` is 2 if complex, else 1."""
    return _bytes(double_kind(parts == 2), False, (order,))


@inline
def track_at(model: Model, buffer: int) -> Track:
    """Return the track that lies in the buffer at this address."""
    return _track_at(aligned(buffer), model)


@inline
def kind_at(buffer: int) -> int:
    """Return the kind of the arithmetic of the tracker in a buffer."""
    return double_kind(peek_word(aligned(buffer)) == 2)


@inline
def without_inverse(pause: int, wait: int) -> Ledger:
    """Return the ledger of a tracker that keeps no inverse."""
    return Ledger(NOT_KEPT, 0, 0, 0, 0, 0, 0.0, pause, wait)


@kernel(DOUBLE_TILES)
def set_up_track(model: Model, buffer: int, order: int) -> Track:
    """Lay out a new track in the buffer, with no inverse yet, and return it."""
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
    """Return the ledger, and write out G and its powers if an inverse is kept.

    ``powers`` has two items: those of the rows, and those of the columns.
    """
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
    """Set up a track from what `save_track` gave, and return 0."""
    track = set_up_track(model, buffer, inverse.rows)
    track.ledger = ledger
    pack_tile(track.inverse, inverse)
    copy(track.narrow_inverse, track.inverse)
    for item, scales in enumerate((track.system.rows, track.system.columns)):
        pack_tile(scales.powers, item_of(powers, item))
        set_weights(scales)
    return 0
