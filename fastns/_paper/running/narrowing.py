"""Carries a caller's doubles into a run in single precision, and its answer back."""

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.target import SINGLES
from ..._core.matrix.chunks import load, per_item, store
from ..._core.matrix.elementwise import copy
from ..._core.matrix.norms import largest_part
from ..._core.matrix.packing import Group, pack, unpack
from ..._core.matrix.simd.vector import Mask, PerItem, where
from ..._core.matrix.storage import Matrix, chunks, rows_of
from ..._core.matrix.views import View
from .state import RunState

_SMALLEST_SINGLE = float(np.finfo(np.float32).tiny)


@inline
def underflows(peak: PerItem) -> Mask:
    """Return where single precision would lose digits even of the largest entry."""
    return (peak > 0.0) & (peak < _SMALLEST_SINGLE)


@kernel(SINGLES)
def load_narrowed(
    s: RunState, target: Matrix, view: View, group: Group, by_rows: bool
) -> PerItem:
    """Round a view into the target, and return its largest entry.

    That is NaN if the matrix, or with ``by_rows`` any one row, is out of range.
    """
    given = rows_of(s.staging, 0, target.rows)
    pack(given, view, group)
    copy(target, given)
    is_lost = underflows(largest_part(given))
    if by_rows:
        for i in range(given.rows):
            is_lost |= underflows(largest_part(rows_of(given, i, 1)))
    return per_item(target, where(is_lost, np.nan, largest_part(target)))


@kernel(SINGLES)
def load_remainder(s: RunState, target: Matrix, view: View, group: Group) -> None:
    """Load what `load_narrowed` rounds away."""
    given = rows_of(s.staging, 0, target.rows)
    pack(given, view, group)
    copy(target, given)
    for i in range(target.rows):
        for c in range(chunks(target)):
            store(target, i, c, load(given, i, c) - load(target, i, c))


@kernel(SINGLES)
def write_widened(s: RunState, source: Matrix, view: View, group: Group) -> None:
    """Write a matrix of the run to a view of doubles."""
    widened = rows_of(s.staging, 0, source.rows)
    copy(widened, source)
    unpack(widened, view, group)
