"""C = αAB + βD on the back end that suits the matrices: loops, registers or BLAS."""

from typing import Any

from ...jit.compiler import by_type, inline
from ...jit.linker import kernel
from ...jit.pointers import on_stack
from ...jit.target import DOUBLE_TILES, TILES, WITH_NARROW
from ..chunks import (
    at_column,
    chunk_of,
    get,
    load,
    load_unpadded,
    per_item,
    put,
    store,
    total,
)
from ..lapack import NO, gemm
from ..simd.vector import PerItem, multiply_add, times, where
from ..storage import (
    Matrix,
    block,
    chunks,
    matrix_like,
    nothing_like,
    register_of,
    span_of,
)
from .microkernel import register_product

# Above this size the columns of B in use outgrow the cache, and BLAS's packing pays.
BLAS_SIZE = 192
# If C has no more rows than this, B is read about once, so packing it would not pay.
FEW_ROWS = 16
_STREAMED_ROWS = 16
# A single column is multiplied by dot products if it fills so many chunks.
COLUMN_CHUNKS = 4
# Entries of a column that are laid side by side at a time.
COLUMN_PIECE = 1024
column_room = on_stack(16 * COLUMN_PIECE)
_NARROW_TILES = tuple(variant.narrow for variant in DOUBLE_TILES)


@kernel(WITH_NARROW)
def simd_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: PerItem, beta: PerItem
) -> None:
    """Write C = αAB + βD with the microkernel. D may be absent."""
    register_product(c, a, b, d, alpha, beta)


@inline
def piece_as_row(column: Matrix, first: int, room: Any) -> Matrix:
    """Copy up to `COLUMN_PIECE` entries of a column into ``room``; return that row."""
    row = matrix_like(column, room, 1, min(COLUMN_PIECE, column.rows - first), 0)
    store(row, 0, chunks(row) - 1, 0.0)
    for k in range(row.columns):
        put(row, 0, k, get(column, first + k, 0))
    return row


@inline
def _put_entry(c: Matrix, i: int, dots: Any, d: Matrix, alpha: Any, beta: Any) -> None:
    """Write α·sum(dots) + βD as row i of a C of one column, with zero padding."""
    value = times(alpha, total(c, dots))
    if d.rows:
        value = multiply_add(beta, get(d, i, 0), value)
    store(c, i, 0, where(at_column(c, 0, 0), value, 0.0))


@kernel(TILES)
def column_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: PerItem, beta: PerItem
) -> None:
    """Write C = αAB + βD for a B of one column, by dot products with the rows of A.

    In the microkernel such a B would fill only one element of each register.
    """
    for first in range(0, b.rows, COLUMN_PIECE):
        x = piece_as_row(b, first, column_room())
        rows = block(a, 0, first, a.rows, x.columns)
        last = chunks(x) - 1
        for i in range(0, c.rows, 4):
            j = min(i + 1, c.rows - 1)
            k = min(i + 2, c.rows - 1)
            m = min(i + 3, c.rows - 1)
            s0 = s1 = s2 = s3 = chunk_of(x, 0.0)
            for p in range(last):
                s0 = multiply_add(load(rows, i, p), load(x, 0, p), s0)
                s1 = multiply_add(load(rows, j, p), load(x, 0, p), s1)
                s2 = multiply_add(load(rows, k, p), load(x, 0, p), s2)
                s3 = multiply_add(load(rows, m, p), load(x, 0, p), s3)
            for row, dots in ((i, s0), (i + 1, s1), (i + 2, s2), (i + 3, s3)):
                if row < c.rows:
                    rest = load_unpadded(rows, row, last)
                    dots = multiply_add(rest, load(x, 0, last), dots)
                    _put_entry(c, row, dots, d, alpha, beta)
        d = c
        beta = per_item(c, 1.0)


@kernel((*TILES, *_NARROW_TILES))
def large_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: PerItem, beta: PerItem
) -> None:
    """Write C = αAB + βD for large tiles: by BLAS, unless C has few rows."""
    keep = float(beta) if d.rows else 0.0
    if c.rows <= FEW_ROWS:
        # A few rows of B at a time are streams that the processor can prefetch.
        for k in range(0, b.rows, _STREAMED_ROWS):
            depth = min(_STREAMED_ROWS, b.rows - k)
            left = block(a, 0, k, a.rows, depth)
            simd_product(c, left, block(b, k, 0, depth, b.columns), d, alpha, keep)
            d = c
            keep = 1.0
        return
    if d.address != c.address:
        for i in range(c.rows):
            if d.rows:
                for p in range(chunks(c)):
                    store(c, i, p, load(d, i, p))
            else:  # BLAS leaves the padding as it is
                store(c, i, chunks(c) - 1, chunk_of(c, 0.0))
    gemm((NO, NO, c.columns, c.rows, a.columns, alpha, b, a, keep, c))


def _in_tiles(
    c: Matrix, alpha: PerItem, a: Matrix, b: Matrix, beta: PerItem, d: Matrix
) -> None:
    if (
        b.columns == 1
        and b.rows >= COLUMN_CHUNKS * span_of(b)
        and span_of(b) == register_of(b)
    ):
        column_product(c, a, b, d, alpha, beta)
    elif max(b.rows, c.rows) > BLAS_SIZE and b.columns > BLAS_SIZE:
        large_product(c, a, b, d, alpha, beta)
    else:
        simd_product(c, a, b, d, alpha, beta)


def _in_lanes(
    c: Matrix, alpha: PerItem, a: Matrix, b: Matrix, beta: PerItem, d: Matrix
) -> None:
    simd_product(c, a, b, d, alpha, beta)


@by_type
def multiply_plus(c: Any, alpha: Any, a: Any, b: Any, beta: Any, d: Any) -> Any:
    """Write C = αAB + βD, for real α and β.

    D may be absent. C may be D, but neither A nor B.
    """
    return _in_tiles if c.span > 1 else _in_lanes


@inline
def multiply(c: Matrix, a: Matrix, b: Matrix) -> None:
    """Write C = AB."""
    multiply_plus(c, 1.0, a, b, 0.0, nothing_like(c))


@inline
def subtract(c: Matrix, a: Matrix, b: Matrix) -> None:
    """Subtract AB from C. Any of them may be empty."""
    if a.columns and c.rows and c.columns:
        multiply_plus(c, -1.0, a, b, 1.0, c)
