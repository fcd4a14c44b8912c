"""Where a factor in panels lies, and the product that all work on it is made of."""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.pointers import Pointer, address_in
from ..jit.records import GenericRecord
from ..jit.target import TILES
from ..matrix.arena import aligned
from ..matrix.storage import Doubles, Matrix, matrix_like, register_of, rows_of
from ..matrix.views import View
from .rows import (
    ROW_BYTES,
    place,
    strip_of,
    subtract_from_row,
    subtract_from_strip,
    width_of,
)

# So many rows of two panels stay in the first-level cache.
_DEPTH = 12288 // ROW_BYTES
# The offsets in a `Factor` of the words that threads share.
TAKEN, FINISHED, FAILED = 0, 8, 16


class Factor(GenericRecord):
    """M = UᴴU or PM = LU, for M = diag(scales[0])·A·diag(scales[1]).

    A panel's exchanges of rows are not applied to the panels before it.
    """

    taken: int  # panels that threads have begun
    finished: int
    failed: int  # not 0 once a pivot has been out of bounds
    a: View  # only its upper triangle is read if it is definite
    scales: Doubles
    is_definite: bool
    least_pivot: float
    greatest_pivot: float
    interruptible: bool
    # `lay_out` sets the rest.
    size: int  # the order, padded to whole panels
    panels: Matrix  # the first
    reciprocals: Matrix  # of U's diagonal, in one row
    pivots: int  # the address of a word for each step: the row that it exchanged
    starts: int  # and of one for each column: the rows above it that are all zeros
    rooms: int  # the address of each thread's `room_of`


@inline
def factor_bytes(n: int, entry_bytes: int, threads: int) -> int:
    """Return enough bytes for `lay_out`, with entries of this size or smaller."""
    size = n + ROW_BYTES // 4
    return size * ((size + 1) * entry_bytes + 16 + 2 * threads * ROW_BYTES) + 256


@inline
def lay_out(f: Factor, free: int, threads: int) -> None:
    """Carve a new factor's arrays from an aligned address."""
    model = f.panels
    width = width_of(model)
    size = f.size = -(-f.a.rows // width) * width
    f.pivots, f.starts = free, free + 8 * size
    f.reciprocals = matrix_like(model, aligned(free + 16 * size), 1, size, 0)
    f.rooms = aligned(address_in(place(f.reciprocals, 0, size)))
    free = f.rooms + 2 * threads * size * ROW_BYTES
    f.panels = matrix_like(model, free, size, width, 3 * register_of(model))


@inline
def panel_at(f: Factor, first: int) -> Matrix:
    """Return the panel that starts at a column. A definite one ends at the diagonal."""
    width = width_of(f.panels)
    number = first // width
    if f.is_definite:
        return rows_of(f.panels, number * (first + width) // 2, first + width)
    return rows_of(f.panels, number * f.size, f.size)


@inline
def room_of(f: Factor, thread: int) -> Matrix:
    """Return a thread's spare room: a panel, with space for another after it."""
    start = f.rooms + 2 * thread * f.size * ROW_BYTES
    return matrix_like(f.panels, start, f.size, f.panels.columns, f.panels.stride)


@kernel(TILES)
def subtract_products(
    target: Matrix,
    left: Pointer,
    down: int,
    along: int,
    right: Matrix,
    conjugated: bool,
) -> None:
    """Subtract a matrix, or its conjugate, times a panel from another panel.

    The matrix is at ``left``, with its entries ``down`` and ``along`` bytes apart.
    """
    whole = target.rows - target.rows % strip_of(target)
    for k in range(0, right.rows, _DEPTH):
        rows = rows_of(right, k, min(_DEPTH, right.rows - k))
        for r in range(0, whole, strip_of(target)):
            start = left + (r * down + k * along)
            subtract_from_strip(
                rows, place(target, r, 0), start, down, along, conjugated
            )
        for r in range(whole, target.rows):
            start = left + (r * down + k * along)
            subtract_from_row(rows, place(target, r, 0), start, 0, along, conjugated)
