"""Multiplies two vectors by the caller's matrix, in one pass over it, on threads."""

from typing import Any

from ..._core.jit.compiler import inline
from ..._core.jit.linker import address_of, kernel
from ..._core.jit.lookup import kernel_table
from ..._core.jit.pointers import address_in
from ..._core.jit.records import Record
from ..._core.jit.target import DOUBLE_TILES, WIDTH
from ..._core.jit.threads import run_pieces
from ..._core.matrix.chunks import chunk_of, get, load, load_unpadded, put, store, total
from ..._core.matrix.simd.vector import magnitude, multiply_add, where
from ..._core.matrix.storage import (
    Doubles,
    Matrix,
    Model,
    blank,
    chunks,
    itemsize,
    matrix_like,
    wide,
)
from ..._core.matrix.views import View, element_size

# The dtypes of A, in the chunks of the double-precision vectors.
_STORED = (*DOUBLE_TILES, *(variant.narrow for variant in DOUBLE_TILES))


class Pass(Record):
    """The job of `multiply_pair`. Its vectors are real or complex as the matrix is."""

    a: View
    given: Doubles
    sums: Doubles
    of_sizes: bool
    share: int  # the entries of the sums that one thread finds


@inline
def _operands(model: Matrix, job: Pass, stride: int) -> tuple[Matrix, Any, Any]:
    """Return the matrix as rows that are ``stride`` bytes apart, and the vectors."""
    n = job.a.rows
    return (
        matrix_like(model, job.a.address, n, n, stride // itemsize(model)),
        matrix_like(wide(model), job.given.data, 2, n, job.given.stride),
        matrix_like(wide(model), job.sums.data, 2, n, job.sums.stride),
    )


@inline
def _entries(a: Matrix, i: int, c: int, is_last: bool, of_sizes: bool) -> Any:
    """Return a chunk of the matrix, or its magnitudes, in double precision."""
    entries = chunk_of(wide(a), load_unpadded(a, i, c) if is_last else load(a, i, c))
    return where(of_sizes, magnitude(entries), entries)


@kernel(_STORED)
def sum_along_rows(model: Model, job: Pass, first: int, stop: int) -> int:
    """Find some of the sums, for a matrix whose rows are dense."""
    a, given, sums = _operands(blank(model), job, job.a.row_stride)
    last, of_sizes = chunks(a) - 1, job.of_sizes
    for i in range(first, stop, 3):
        j, k = min(i + 1, stop - 1), min(i + 2, stop - 1)
        u0 = u1 = u2 = v0 = v1 = v2 = chunk_of(sums, 0.0)
        for c in range(last + 1):
            u, v = load(given, 0, c), load(given, 1, c)
            a0 = _entries(a, i, c, c == last, of_sizes)
            a1 = _entries(a, j, c, c == last, of_sizes)
            a2 = _entries(a, k, c, c == last, of_sizes)
            u0, v0 = multiply_add(a0, u, u0), multiply_add(a0, v, v0)
            u1, v1 = multiply_add(a1, u, u1), multiply_add(a1, v, v1)
            u2, v2 = multiply_add(a2, u, u2), multiply_add(a2, v, v2)
        for row, u, v in ((i, u0, v0), (j, u1, v1), (k, u2, v2)):
            put(sums, 0, row, total(sums, u))
            put(sums, 1, row, total(sums, v))
    return 1


@kernel(_STORED)
def sum_across_columns(model: Model, job: Pass, first: int, stop: int) -> int:
    """Find some of the sums, for a matrix whose columns are dense."""
    a, given, sums = _operands(blank(model), job, job.a.column_stride)
    last, of_sizes = chunks(a) - 1, job.of_sizes
    first, stop = first // WIDTH, -(-stop // WIDTH)
    for c in range(first, stop):
        store(sums, 0, c, 0.0)
        store(sums, 1, c, 0.0)
    # Past the end a column is repeated, and meets the vectors' padding of zeros.
    for i in range(0, a.rows, 4):
        j, k, m = min(i + 1, a.rows - 1), min(i + 2, a.rows - 1), min(i + 3, a.rows - 1)
        u0, u1, u2, u3 = (
            get(given, 0, i),
            get(given, 0, i + 1),
            get(given, 0, i + 2),
            get(given, 0, i + 3),
        )
        v0, v1, v2, v3 = (
            get(given, 1, i),
            get(given, 1, i + 1),
            get(given, 1, i + 2),
            get(given, 1, i + 3),
        )
        for c in range(first, stop):
            a0 = _entries(a, i, c, c == last, of_sizes)
            a1 = _entries(a, j, c, c == last, of_sizes)
            a2 = _entries(a, k, c, c == last, of_sizes)
            a3 = _entries(a, m, c, c == last, of_sizes)
            u = multiply_add(
                a3, u3, multiply_add(a2, u2, multiply_add(a1, u1, a0 * u0))
            )
            v = multiply_add(
                a3, v3, multiply_add(a2, v2, multiply_add(a1, v1, a0 * v0))
            )
            store(sums, 0, c, load(sums, 0, c) + u)
            store(sums, 1, c, load(sums, 1, c) + v)
    return 1


_along_rows, _across_columns = map(kernel_table, (sum_along_rows, sum_across_columns))


@kernel()
def run_pass(job: Pass, piece: int) -> int:
    """Find one thread's share of the sums, and return 1."""
    a = job.a
    first = piece * job.share
    arguments = job, first, min(first + job.share, a.rows)
    if a.column_stride == element_size(a):
        return _along_rows(a.kind, False, arguments)
    return _across_columns(a.kind, False, arguments)


@inline
def multiply_pair(
    sums: Doubles, a: View, given: Doubles, of_sizes: bool, threads: int
) -> None:
    """Write A, or its magnitudes, times each of two rows, padded with zeros."""
    share = -(-a.rows // (threads * 8)) * 8
    job = Pass(a, given, sums, of_sizes, share)
    run_pieces(address_of(run_pass), address_in(job), -(-a.rows // share), threads > 1)
