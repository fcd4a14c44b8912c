"""Cuts a pass over one long design into *sections*, for threads to share.

Each has a copy of the scratch, and their sums are added in order. Their number is
fixed, so that the threads in use cannot move a digit.
"""

from typing import Any

from .._core.jit.compiler import inline
from .._core.jit.linker import variant_of
from .._core.jit.pointers import address_in
from .._core.jit.threads import run_pieces
from .._core.jit.tuples import replaced
from .._core.matrix.storage import Matrix, matrix_like
from .design import Data, Strip

SECTIONS = 8
# Above this many columns BLAS forms the Gram matrix, on threads of its own.
BLAS_COLUMNS = 64
_LEAST_ENTRIES = 1 << 17


@inline
def has_sections(m: int, n: int) -> bool:
    """Whether passes over an m × n design are cut into sections."""
    return m * (n + 1) >= _LEAST_ENTRIES and n <= BLAS_COLUMNS


@inline
def copy_of(matrix: Matrix, strip: Strip, section: int) -> Matrix:
    """Return the matrix that stands for this one in a section's own scratch."""
    start = matrix.data + section * strip.pitch
    return matrix_like(matrix, start, matrix.rows, matrix.columns, matrix.stride)


@inline
def section_of(strip: Strip, data: Data, section: int) -> tuple[Strip, int, int]:
    """Return a section's own strip, and the observations where it starts and stops."""
    if not strip.pitch:
        return strip, 0, data.a.rows
    length = strip.rows.columns
    strips = -(-data.a.rows // length)
    start = strips * section // SECTIONS * length
    stop = min(strips * (section + 1) // SECTIONS * length, data.a.rows)
    rows = copy_of(strip.rows, strip, section)
    weights = copy_of(strip.weights, strip, section)
    spare = copy_of(strip.spare, strip, section)
    return replaced(strip, rows=rows, weights=weights, spare=spare), start, stop


@inline
def run_sections(task: Any, state: Any, strip: Strip, data: Data) -> int:
    """Call ``task(state, section) -> 1`` for each section, and return their number."""
    count = SECTIONS if strip.pitch else 1
    run_pieces(variant_of(task, strip.rows), address_in(state), count, data.threaded)
    return count
