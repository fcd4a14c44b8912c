"""Copies between a caller's arrays and the kernels' float64 tiles or lanes.

A complex row becomes a real one of interleaved parts. A complex matrix becomes a
real one of twice the size, with [[re, im], [−im, re]] for each entry; sums,
products and inverses carry over, and so one set of kernels serves every dtype.
Whether the second rows are wanted shows in the shape of the kernels' matrix.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel, load_together
from .elementwise import fill
from .storage import (
    Doubles,
    Matrix,
    by_layout,
    chunks,
    doubles_at,
    for_tiles,
    get,
    lanes_of,
    load,
    load_unpadded,
    matrix_like,
    put,
    singles_at,
    store,
    store_unpadded,
)
from .target import LANES, LAYOUTS
from .transpose import padded, transpose_from, transpose_to
from .vector import Mask, any_of, lane
from .views import (
    View,
    items_of,
    parts_of,
    peek_double,
    poke_double,
    read,
    real_size,
    write,
)


@inline
def is_dense(view: View, matrix: Doubles) -> bool:
    """Whether whole vectors can move between the two."""
    size = real_size(view)
    element = size * parts_of(view)
    dense = view.columns == 1 or view.column_stride == element
    if lanes_of(matrix) == 1:
        return dense and view.row_stride % size == 0
    dense &= view.rows == 1 or view.row_stride == element * view.columns
    return dense and matrix.rows == view.rows and view.item_stride % size == 0


@inline
def rows_in(target: Doubles, source: Matrix) -> None:
    spacing, last = target.rows // source.rows, chunks(target) - 1
    for i in range(source.rows):
        for c in range(last):
            store(target, spacing * i, c, load(source, i, c))
        store(target, spacing * i, last, load_unpadded(source, i, last))


@inline
def rows_out(source: Doubles, target: Matrix) -> None:
    spacing, last = source.rows // target.rows, chunks(source) - 1
    for i in range(target.rows):
        for c in range(last):
            store(target, i, c, load(source, spacing * i, c))
        store_unpadded(target, i, last, load(source, spacing * i, last))


@inline
def _pack_tile(target: Doubles, view: View) -> None:
    if view.kind & 1:
        stride = view.row_stride >> 3
        rows_in(target, doubles_at(view.address, view.rows, target.columns, stride))
    else:
        stride = view.row_stride >> 2
        rows_in(target, singles_at(view.address, view.rows, target.columns, stride))


@inline
def _unpack_tile(source: Doubles, view: View) -> None:
    if view.kind & 1:
        stride = view.row_stride >> 3
        rows_out(source, doubles_at(view.address, view.rows, source.columns, stride))
    else:
        stride = view.row_stride >> 2
        rows_out(source, singles_at(view.address, view.rows, source.columns, stride))


@inline
def _pack_lanes(target: Doubles, view: View) -> None:
    size = target.rows * target.columns
    flat = doubles_at(target.address, size, LANES, LANES)
    if view.kind & 1:
        transpose_from(
            flat, doubles_at(view.address, view.items, size, view.item_stride >> 3)
        )
    else:
        transpose_from(
            flat, singles_at(view.address, view.items, size, view.item_stride >> 2)
        )


@inline
def _unpack_lanes(source: Doubles, view: View) -> None:
    size = source.rows * source.columns
    flat = doubles_at(source.address, size, LANES, LANES)
    if view.kind & 1:
        transpose_to(
            doubles_at(view.address, view.items, size, view.item_stride >> 3), flat
        )
    else:
        transpose_to(
            singles_at(view.address, view.items, size, view.item_stride >> 2), flat
        )


@inline
def _is_transposed(view: View, matrix: Doubles) -> bool:
    """Whether a real view's columns are dense, as in Fortran order."""
    size = real_size(view)
    dense = view.row_stride == size and view.column_stride % size == 0
    return dense and parts_of(view) == 1 and lanes_of(matrix) == 1


@kernel()
def pack_columns(target: Doubles, view: View) -> None:
    whole = padded(target)
    if view.kind & 1:
        transpose_from(
            whole,
            doubles_at(view.address, view.columns, view.rows, view.column_stride >> 3),
        )
    else:
        transpose_from(
            whole,
            singles_at(view.address, view.columns, view.rows, view.column_stride >> 2),
        )


_pack_transposed = for_tiles(pack_columns)
_pack_dense = by_layout(_pack_tile, _pack_lanes)
_unpack_dense = by_layout(_unpack_tile, _unpack_lanes)


@inline
def _element(matrix: Doubles, item: int, row: int, column: int) -> int:
    return matrix.address + 8 * (row * matrix.stride + column * lanes_of(matrix) + item)


@kernel(LAYOUTS)
def pack_strided(target: Doubles, view: View) -> None:
    parts, spacing = parts_of(view), target.rows // view.rows
    fill(target, 0.0)
    for item in range(view.items):
        for i in range(view.rows):
            for j in range(view.columns):
                for part in range(parts):
                    address = _element(target, item, spacing * i, parts * j + part)
                    poke_double(address, read(view, item, i, j, part))


@kernel(LAYOUTS)
def unpack_strided(source: Doubles, view: View) -> None:
    parts, spacing = parts_of(view), source.rows // view.rows
    for item in range(view.items):
        for i in range(view.rows):
            for j in range(view.columns):
                for part in range(parts):
                    address = _element(source, item, spacing * i, parts * j + part)
                    write(view, item, i, j, part, peek_double(address))


@kernel(LAYOUTS)
def complete_complex(matrix: Doubles, conjugate: bool) -> None:
    """Write each second row from the one above it."""
    for i in range(0, matrix.rows, 2):
        store(matrix, i + 1, chunks(matrix) - 1, 0.0)
        for j in range(0, matrix.columns, 2):
            real, imaginary = get(matrix, i, j), get(matrix, i, j + 1)
            if conjugate:
                imaginary = -imaginary
                put(matrix, i, j + 1, imaginary)
            put(matrix, i + 1, j, -imaginary)
            put(matrix, i + 1, j + 1, real)


@kernel(LAYOUTS)
def pack(target: Doubles, view: View, conjugate: bool) -> None:
    """Copy in the view's items, one for each lane; spare lanes get zeros.

    The real transpose of a packed matrix is its conjugate transpose, so one that
    is going to be transposed is packed with ``conjugate``.
    """
    if is_dense(view, target):
        _pack_dense(target, view)
    elif _is_transposed(view, target):
        _pack_transposed(target, view)
    else:
        pack_strided(target, view)
    if target.rows > view.rows:
        complete_complex(target, conjugate)


@kernel(LAYOUTS)
def unpack(source: Doubles, view: View) -> None:
    if is_dense(view, source):
        _unpack_dense(source, view)
    else:
        unpack_strided(source, view)


# So that an array in another layout or precision never waits for the compiler.
load_together(pack, pack_strided, pack_columns, transpose_from)
load_together(unpack, unpack_strided, transpose_to)


@kernel(LAYOUTS)
def unpack_where(mask: Mask, source: Doubles, view: View) -> None:
    """Copy out the items in the mask, and leave the others as they are."""
    if not any_of(~mask):
        unpack(source, view)
        return
    for item in range(view.items):
        if lane(mask, item):
            alone = matrix_like(
                source,
                source.address + 8 * item,
                source.rows,
                source.columns,
                source.stride,
            )
            unpack_strided(alone, items_of(view, item, 1))


@kernel()
def fill_view(view: View, value: float) -> None:
    for item in range(view.items):
        for i in range(view.rows):
            for j in range(view.columns):
                for part in range(parts_of(view)):
                    write(view, item, i, j, part, value)
