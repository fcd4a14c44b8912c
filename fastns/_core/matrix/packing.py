"""Copies between a caller's arrays and tiles or lanes.

The view is complex if the matrix is, and has its precision or is single.
"""

from typing import Any, NamedTuple

from ..jit.compiler import by_type, inline
from ..jit.linker import kernel, load_together
from ..jit.pointers import peek_word, poke_word, prefetch
from ..jit.target import LANES, SHORT_LANES, TILES, WIDE_LANES, WIDE_TILES
from ..jit.tuples import replaced
from .chunks import get, load, load_unpadded, put, store, store_unpadded
from .lines import Lines, gather, lines_from, listed_lines, scatter
from .simd.values import is_complex
from .simd.vector import conjugate, real_part
from .storage import (
    Matrix,
    block,
    chunks,
    is_double,
    is_tile,
    itemsize,
    kind_of,
    lanes_of,
    matrix_like,
    narrow,
    parts_in,
    span_of,
)
from .views import (
    View,
    dense_view,
    element_size,
    holds_doubles,
    item_of,
    read,
    real_size,
    write,
)

# Rows of a tile that are transposed into at a time, to stay within a few pages.
_BAND = 64
_MOST_FETCHED = 1 << 16


class Group(NamedTuple):
    """Some items of a stack, at most one for each lane."""

    numbers: int  # the address of their indices
    size: int


@inline
def item_in(group: Group, i: int) -> int:
    """Return the index in the stack of a group's i-th item."""
    return peek_word(group.numbers + 8 * i)


@inline
def put_item(group: Group, i: int, item: int) -> None:
    """Set the index in the stack of a group's i-th item."""
    poke_word(group.numbers + 8 * i, item)


@inline
def fetch_items(view: View, item: int, count: int) -> None:
    """Prefetch ``count`` items from this one, unless they are large or reversed."""
    start = view.address + item * view.item_stride
    if 0 < view.item_stride * count <= _MOST_FETCHED:
        for offset in range(0, view.item_stride * count, 64):
            prefetch(start + offset)


@by_type
def entry_of(model: Any, view: Any, i: Any, j: Any) -> Any:
    """Return an entry of the first item, real or complex as the model is."""
    if model.parts == 1:
        return lambda model, view, i, j: read(view, i, j, 0)
    return lambda model, view, i, j: complex(read(view, i, j, 0), read(view, i, j, 1))


def _put_real(view: View, i: int, j: int, value: float) -> None:
    write(view, i, j, 0, value)


def _put_complex(view: View, i: int, j: int, value: complex) -> None:
    write(view, i, j, 0, value.real)
    write(view, i, j, 1, value.imag)


@by_type
def put_entry(view: Any, i: Any, j: Any, value: Any) -> Any:
    """Set an entry of the first item, which is real or complex as the value is."""
    return _put_complex if is_complex(value) else _put_real


@inline
def _rows_in(target: Matrix, source: Matrix) -> None:
    """Copy the rows of a tile without padding into one with it."""
    last = chunks(target) - 1
    for i in range(target.rows):
        for c in range(last):
            store(target, i, c, load(source, i, c))
        store(target, i, last, load_unpadded(source, i, last))


@inline
def _rows_out(source: Matrix, target: Matrix) -> None:
    """Copy the rows of a tile with padding into one without it."""
    last = chunks(source) - 1
    for i in range(source.rows):
        for c in range(last):
            store(target, i, c, load(source, i, c))
        store_unpadded(target, i, last, load(source, i, last))


@inline
def pack_transposed(target: Matrix, stored: Matrix, address: int, stride: int) -> None:
    """Fill a tile's columns from lines of memory, ``stride`` bytes apart.

    Their elements have the dtype of ``stored``.
    """
    span = span_of(target)
    element = itemsize(stored) * parts_in(stored)
    for first in range(0, target.rows, _BAND):
        rows = min(_BAND, target.rows - first)
        for j in range(0, target.columns, span):
            count = min(span, target.columns - j)
            lines = lines_from(target, address, stride, j, count)
            column = block(target, first, j, rows, span)
            gather(column, stored, lines, first * element, count)


@inline
def _transpose_out(source: Matrix, stored: Matrix, view: View) -> None:
    """Write a tile to a view with dense columns, in the dtype of ``stored``."""
    span = span_of(source)
    for j in range(0, source.columns, span):
        count = min(span, source.columns - j)
        lines = lines_from(source, view.address, view.column_stride, j, count)
        scatter(block(source, 0, j, source.rows, span), stored, lines, 0)


@inline
def _has_dense_rows(view: View) -> bool:
    """Whether each row is contiguous, and rows are whole real numbers apart."""
    dense = (view.columns == 1) | (view.column_stride == element_size(view))
    return dense & (view.row_stride & (real_size(view) - 1) == 0)


@inline
def _as_matrix(model: Matrix, view: View) -> Matrix:
    """Return a view's first item, in its own memory, as a tile without padding."""
    stride = view.row_stride // itemsize(model)
    return matrix_like(model, view.address, view.rows, view.columns, stride)


@inline
def view_of_tile(tile: Matrix) -> View:
    """Return a view of a tile's own memory."""
    view = dense_view(tile.address, kind_of(tile), tile.rows, tile.columns)
    return replaced(view, row_stride=itemsize(tile) * tile.stride)


@kernel((*TILES, *WIDE_TILES))
def pack_by_columns(target: Matrix, view: View) -> None:
    """Copy the first item of a view whose rows are not dense into a tile."""
    if view.row_stride != element_size(view):
        for i in range(view.rows):
            store(target, i, chunks(target) - 1, 0.0)
            for j in range(view.columns):
                put(target, i, j, entry_of(target, view, i, j))
    elif is_double(target) and holds_doubles(view):
        pack_transposed(target, target, view.address, view.column_stride)
    else:
        pack_transposed(target, narrow(target), view.address, view.column_stride)


@kernel((*TILES, *WIDE_TILES))
def pack_tile(target: Matrix, view: View) -> None:
    """Copy the view's first item into a tile."""
    if not _has_dense_rows(view):
        pack_by_columns(target, view)
    elif is_double(target) and holds_doubles(view):
        _rows_in(target, _as_matrix(target, view))
    else:
        _rows_in(target, _as_matrix(narrow(target), view))


@kernel((*TILES, *WIDE_TILES))
def unpack_by_columns(source: Matrix, view: View) -> None:
    """Copy a tile to the first item of a view whose columns are dense."""
    if is_double(source) and holds_doubles(view):
        _transpose_out(source, source, view)
    else:
        _transpose_out(source, narrow(source), view)


@kernel((*TILES, *WIDE_TILES))
def unpack_tile(source: Matrix, view: View) -> None:
    """Copy a tile to the view's first item."""
    # A masked store for each entry of a vector would be slow before AVX-512.
    if source.columns > 1 and _has_dense_rows(view):
        if is_double(source) and holds_doubles(view):
            _rows_out(source, _as_matrix(source, view))
        else:
            _rows_out(source, _as_matrix(narrow(source), view))
    elif view.columns > 1 and view.row_stride == element_size(view):
        unpack_by_columns(source, view)
    else:
        for j in range(source.columns):
            for i in range(source.rows):
                entry = get(source, i, j)
                write(view, i, j, 0, entry.real)
                if parts_in(source) == 2:
                    write(view, i, j, 1, entry.imag)


# So that an array in another layout never waits for the compiler.
load_together(pack_tile, pack_by_columns)
load_together(unpack_tile, unpack_by_columns)


@inline
def _entries(matrix: Matrix, i: int, j: int, count: int) -> Matrix:
    """Return consecutive entries in lanes as the rows of a matrix one chunk wide."""
    entry = lanes_of(matrix) * parts_in(matrix)
    return matrix_like(matrix, block(matrix, i, j, 0, 0).data, count, 1, entry)


@inline
def _is_flat(matrix: Matrix, view: View) -> bool:
    """Whether both hold an item's entries in one run, in the same precision."""
    size = itemsize(matrix) * parts_in(matrix)
    columns = matrix.columns
    return (
        (matrix.stride == columns * lanes_of(matrix) * parts_in(matrix))
        & ((columns == 1) | (view.column_stride == size))
        & (view.row_stride == size * columns)
        & (holds_doubles(view) == is_double(matrix))
    )


@inline
def _run_length(view: View) -> int:
    """Return how many entries of a row are contiguous: all of them, or 1."""
    return view.columns if view.column_stride == element_size(view) else 1


@kernel((*LANES, SHORT_LANES, *WIDE_LANES))
def pack_runs(target: Matrix, view: View, lines: Lines) -> None:
    """Copy the items at ``lines`` into lanes, a contiguous run of entries at a time."""
    length = _run_length(view)
    for i in range(view.rows):
        for j in range(0, view.columns, length):
            offset = i * view.row_stride + j * view.column_stride
            if is_double(target) and holds_doubles(view):
                gather(_entries(target, i, j, length), target, lines, offset, 0)
            else:
                gather(_entries(target, i, j, length), narrow(target), lines, offset, 0)


@kernel((*LANES, SHORT_LANES, *WIDE_LANES))
def unpack_runs(source: Matrix, view: View, lines: Lines) -> None:
    """Copy lanes to the items at ``lines``, a contiguous run of entries at a time."""
    length = _run_length(view)
    for i in range(view.rows):
        for j in range(0, view.columns, length):
            offset = i * view.row_stride + j * view.column_stride
            if is_double(source) and holds_doubles(view):
                scatter(_entries(source, i, j, length), source, lines, offset)
            else:
                scatter(_entries(source, i, j, length), narrow(source), lines, offset)


@inline
def _lines_of(matrix: Matrix, view: View, group: Group) -> Lines:
    """Return the address of each item of a group."""
    return listed_lines(
        matrix, view.address, view.item_stride, group.numbers, group.size
    )


def _pack_lanes(target: Matrix, view: View, group: Group) -> None:
    lines = _lines_of(target, view, group)
    if _is_flat(target, view):
        gather(
            _entries(target, 0, 0, target.rows * target.columns), target, lines, 0, 0
        )
    else:
        pack_runs(target, view, lines)


def _unpack_lanes(source: Matrix, view: View, group: Group) -> None:
    lines = _lines_of(source, view, group)
    if _is_flat(source, view):
        scatter(_entries(source, 0, 0, source.rows * source.columns), source, lines, 0)
    else:
        unpack_runs(source, view, lines)


def _pack_item(target: Matrix, view: View, group: Group) -> None:
    pack_tile(target, item_of(view, item_in(group, 0)))


def _unpack_item(source: Matrix, view: View, group: Group) -> None:
    unpack_tile(source, item_of(view, item_in(group, 0)))


@by_type
def pack(target: Any, view: Any, group: Any) -> Any:
    """Copy a group's items into a tile or lanes. Spare lanes repeat the last item."""
    return _pack_item if target.span > 1 else _pack_lanes


@by_type
def unpack(source: Any, view: Any, group: Any) -> Any:
    """Copy a tile or lanes to a group's items in a view."""
    return _unpack_item if source.span > 1 else _unpack_lanes


@inline
def in_place(own: Matrix, view: View, group: Group, unit: int) -> Matrix:
    """Return a group's item as a tile in the caller's memory if it can be, or ``own``.

    ``own`` must be a tile, and the item dense. It has no padding, so its columns must
    be a multiple of ``unit``. The view must have the dtype of ``own``; that is not
    checked.
    """
    is_dense = view.row_stride == view.columns * element_size(view)
    if is_tile(own) and is_dense and _has_dense_rows(view) and not view.columns % unit:
        return _as_matrix(own, item_of(view, item_in(group, 0)))
    return own


@inline
def fetch_next(view: View, group: Group, lanes: int) -> None:
    """Prefetch the group after this one, whose short lines the processor would miss."""
    fetch_items(view, item_in(group, 0) + lanes, lanes)


@inline
def pack_hermitian(target: Matrix, view: View, group: Group, is_upper: bool) -> None:
    """Copy in Hermitian items from one triangle and the real part of the diagonal."""
    pack(target, view, group)
    for i in range(target.rows):
        put(target, i, i, real_part(get(target, i, i)))
        for j in range(i):
            row, column = (j, i) if is_upper else (i, j)
            put(target, column, row, conjugate(get(target, row, column)))
