"""Complex data in float64 tiles, for the kernels that have only a real variant.

A complex row becomes a real one of interleaved parts. A complex matrix becomes a
real one of twice the size, with [[re, im], [−im, re]] for each entry; sums,
products and inverses carry over. Whether the second rows are wanted shows in the
shape of the tile.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .chunks import get, put, store
from .packing import pack_tile, unpack_tile
from .storage import Doubles, chunks, doubles_at
from .views import (
    FLOAT32,
    FLOAT64,
    View,
    element_size,
    holds_complex,
    holds_doubles,
    read,
    real_size,
    write,
)


@inline
def _first_rows(tile: Doubles, view: View) -> Doubles:
    spacing = 2 if tile.rows > view.rows else 1
    return doubles_at(tile.data, view.rows, tile.columns, spacing * tile.stride)


@inline
def _has_real_rows(view: View) -> bool:
    return view.columns == 1 or view.column_stride == element_size(view)


@inline
def _interleaved(view: View) -> View:
    kind = FLOAT64 if holds_doubles(view) else FLOAT32
    strides = 0, view.row_stride, real_size(view)
    return View(view.address, kind, 1, view.rows, 2 * view.columns, *strides)


@kernel()
def pack_complex(target: Doubles, view: View, conjugate: bool) -> None:
    rows = _first_rows(target, view)
    if _has_real_rows(view):
        pack_tile(rows, _interleaved(view))
    else:
        for i in range(rows.rows):
            store(rows, i, chunks(rows) - 1, 0.0)
            for j in range(rows.columns):
                put(rows, i, j, read(view, i, j // 2, j % 2))
    for i in range(0, target.rows if target.rows > view.rows else 0, 2):
        store(target, i + 1, chunks(target) - 1, 0.0)
        for j in range(0, target.columns, 2):
            real, imaginary = get(target, i, j), get(target, i, j + 1)
            if conjugate:
                imaginary = -imaginary
                put(target, i, j + 1, imaginary)
            put(target, i + 1, j, -imaginary)
            put(target, i + 1, j + 1, real)


@kernel()
def unpack_complex(source: Doubles, view: View) -> None:
    rows = _first_rows(source, view)
    if _has_real_rows(view):
        unpack_tile(rows, _interleaved(view))
    else:
        for i in range(rows.rows):
            for j in range(rows.columns):
                write(view, i, j // 2, j % 2, get(rows, i, j))


@inline
def pack_real(target: Doubles, view: View, conjugate: bool) -> None:
    """Copy in the view's first item.

    The real transpose of a packed matrix is its conjugate transpose, so one that
    is going to be transposed is packed with ``conjugate``.
    """
    if holds_complex(view):
        pack_complex(target, view, conjugate)
    else:
        pack_tile(target, view)


@inline
def unpack_real(source: Doubles, view: View) -> None:
    if holds_complex(view):
        unpack_complex(source, view)
    else:
        unpack_tile(source, view)
