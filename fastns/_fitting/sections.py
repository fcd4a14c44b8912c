"""Cuts a pass over one long design into *sections*, for threads to share.

Each has a copy of the scratch, and their sums are added in order. Their number is
fixed, so that the threads in use cannot move a digit.
"""

from .._jit.compiler import inline
from .._matrix.storage import Matrix, matrix_like
from .design import Data, Panel

SECTIONS = 8
# Above this many columns BLAS forms the Gram matrix, on threads of its own.
BLAS_COLUMNS = 64
_LEAST_ENTRIES = 1 << 17


@inline
def has_sections(m: int, n: int) -> bool:
    return m * (n + 1) >= _LEAST_ENTRIES and n <= BLAS_COLUMNS


@inline
def copy_of(matrix: Matrix, panel: Panel, section: int) -> Matrix:
    start = matrix.data + section * panel.pitch
    return matrix_like(matrix, start, matrix.rows, matrix.columns, matrix.stride)


@inline
def panel_for(panel: Panel, section: int) -> Panel:
    return Panel(
        copy_of(panel.rows, panel, section),
        copy_of(panel.weights, panel, section),
        copy_of(panel.spare, panel, section),
        panel.powers,
        panel.pitch,
    )


@inline
def start_of_section(panel: Panel, data: Data, section: int) -> int:
    panels = -(-data.a.rows // panel.rows.columns)
    return min(panels * section // SECTIONS * panel.rows.columns, data.a.rows)
