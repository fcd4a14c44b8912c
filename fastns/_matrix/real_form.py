"""Complex data in float64 matrices, for the kernels that have only real variants.

A complex row becomes a real one of interleaved parts. A complex matrix becomes a
real one of twice the size, with [[re, im], [−im, re]] for each entry; sums,
products and inverses carry over. Whether the second rows are wanted shows in the
shape of the packed matrix.
"""

from typing import Any

from .._jit.compiler import by_type, inline
from .._jit.linker import kernel
from .._jit.pointers import peek_word
from .._jit.target import REAL_DOUBLES
from .chunks import get, put, store
from .packing import Group, pack, pack_tile, unpack, unpack_tile
from .storage import Doubles, Matrix, block, chunks, matrix_like
from .views import (
    FLOAT32,
    FLOAT64,
    View,
    columns_of,
    element_size,
    holds_complex,
    holds_doubles,
    item_of,
    read,
    real_size,
    write,
)


@inline
def _first_rows(matrix: Matrix, view: View) -> Matrix:
    stride = (2 if matrix.rows > view.rows else 1) * matrix.stride
    return matrix_like(matrix, matrix.data, view.rows, matrix.columns, stride)


@inline
def _has_real_rows(view: View) -> bool:
    return view.columns == 1 or view.column_stride == element_size(view)


@inline
def _interleaved(view: View) -> View:
    kind = FLOAT64 if holds_doubles(view) else FLOAT32
    strides = view.item_stride, view.row_stride, real_size(view)
    return View(view.address, kind, view.items, view.rows, 2 * view.columns, *strides)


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
    _add_second_rows(target, view, conjugate)


@inline
def _add_second_rows(target: Matrix, view: View, conjugate: bool) -> None:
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


@kernel(REAL_DOUBLES[1:])
def pack_real_lanes(target: Matrix, view: View, group: Group, conjugate: bool) -> None:
    if not holds_complex(view):
        pack(target, view, group)
        return
    rows = _first_rows(target, view)
    for j in range(view.columns):
        pair = block(rows, 0, 2 * j, rows.rows, 2)
        pack(pair, _interleaved(columns_of(view, j, 1)), group)
    _add_second_rows(target, view, conjugate)


@kernel(REAL_DOUBLES[1:])
def unpack_real_lanes(source: Matrix, view: View, group: Group) -> None:
    if not holds_complex(view):
        unpack(source, view, group)
        return
    rows = _first_rows(source, view)
    for j in range(view.columns):
        pair = block(rows, 0, 2 * j, rows.rows, 2)
        unpack(pair, _interleaved(columns_of(view, j, 1)), group)


def _pack_item(target: Matrix, view: View, group: Group, conjugate: bool) -> None:
    pack_real(target, item_of(view, peek_word(group.numbers)), conjugate)


def _unpack_item(source: Matrix, view: View, group: Group) -> None:
    unpack_real(source, item_of(view, peek_word(group.numbers)))


def _pack_lanes(target: Matrix, view: View, group: Group, conjugate: bool) -> None:
    pack_real_lanes(target, view, group, conjugate)


def _unpack_lanes(source: Matrix, view: View, group: Group) -> None:
    unpack_real_lanes(source, view, group)


@by_type
def pack_real_group(target: Any, view: Any, group: Any, conjugate: Any) -> Any:
    """`pack_real` for a group's items, in either layout."""
    return _pack_item if target.lanes == 1 else _pack_lanes


@by_type
def unpack_real_group(source: Any, view: Any, group: Any) -> Any:
    return _unpack_item if source.lanes == 1 else _unpack_lanes
