"""A large product on threads, of which only half is computed if it is Hermitian.

Our own threads take *strips* of C's columns: each packs its strip of B, and streams A
past it. The bits do not depend on how many there are.
"""

from ...jit.compiler import inline
from ...jit.linker import kernel, variant_of
from ...jit.pointers import address_in, fetch_and_add, on_stack
from ...jit.records import GenericRecord
from ...jit.target import REGISTERS, TILES, VECTOR_BYTES
from ...jit.threads import run_shares
from ..chunks import get, per_item, put
from ..elementwise import copy
from ..simd.vector import PerItem, conjugate, real_part
from ..storage import Matrix, block, matrix_like, parts_in, register_of, rows_of
from ..transpose import adjoint
from .product import large_product, simd_product

# The width of the microkernel's block, in registers, and the most blocks in a strip.
_BLOCK = REGISTERS // 8
_MOST_BLOCKS = 512 // (_BLOCK * VECTOR_BYTES)
# So many rows of B are packed at a time, and so many rows of A pass them.
_DEPTH, _BAND = 128, 24
_packed_strip = on_stack(_DEPTH * _MOST_BLOCKS * _BLOCK * VECTOR_BYTES)
# Thinner bands of rows would give BLAS less to do, but at a lower speed.
_BLAS_BAND = 96


class Product(GenericRecord):
    """C = αAB + βD, as a job for threads. D may be absent, or be C."""

    taken: int  # blocks of columns so far; first, so that it has the record's address
    c: Matrix
    a: Matrix
    b: Matrix
    d: Matrix
    alpha: PerItem
    beta: PerItem
    is_hermitian: bool
    threads: int  # of our own; 0 to leave the product to BLAS and its threads
    has_adjoint: bool  # ``b`` holds Bᴴ, which only our own threads can take


@kernel(TILES)
def mirror_columns(c: Matrix, start: int, stop: int) -> None:
    """Copy these columns of C's upper triangle, conjugated, to its lower one."""
    for first in range(start, stop, 16):
        size = min(16, stop - first)
        adjoint(block(c, first, 0, size, first), block(c, 0, first, first, size))
        for i in range(first, first + size):
            put(c, i, i, real_part(get(c, i, i)))
            for j in range(first, i):
                put(c, i, j, conjugate(get(c, j, i)))


@inline
def _write_strip(p: Product, room: Matrix, first: int, stop: int) -> None:
    """Write these columns of C. ``room`` is as wide as one block of them."""
    c, a, b, d = p.c, p.a, p.b, p.d
    width, beta = room.columns, p.beta
    depth = -(-a.columns // -(-a.columns // _DEPTH))
    for k in range(0, a.columns, depth):
        count = min(depth, a.columns - k)
        for top in range(0, stop if p.is_hermitian else c.rows, _BAND):
            for j in range(first, stop, width):
                size = min(width, stop - j)
                packed = block(room, (j - first) // width * count, 0, count, size)
                if top == 0 and p.has_adjoint:
                    adjoint(packed, block(b, j, k, size, count))
                elif top == 0:
                    copy(packed, block(b, k, j, count, size))
                height = min(_BAND, (j + size if p.is_hermitian else c.rows) - top)
                if height > 0:
                    simd_product(
                        block(c, top, j, height, size),
                        block(a, top, k, height, count),
                        packed,
                        block(d, top, j, height if d.rows else 0, size),
                        p.alpha,
                        beta,
                    )
        d, beta = c, per_item(c, 1.0)


@kernel(TILES)
def take_strips(p: Product, thread: int) -> int:
    """Write the next strip of C until none is left, as one thread; return 1."""
    c = p.c
    stride = _BLOCK * register_of(c)
    room = matrix_like(c, _packed_strip(), 0, stride // parts_in(c), stride)
    blocks = -(-c.columns // room.columns)
    while True:
        # From the right, and narrower towards the end, so that threads end together.
        count = max(1, min(_MOST_BLOCKS, (blocks - p.taken) // (2 * p.threads)))
        left = blocks - fetch_and_add(address_in(p), count)
        if left <= 0:
            return 1
        first = max(left - count, 0) * room.columns
        stop = min(left * room.columns, c.columns)
        _write_strip(p, room, first, stop)
        if p.is_hermitian:
            mirror_columns(c, first, stop)


@kernel(TILES)
def threaded_product(p: Product) -> None:
    """Write a large product: by strips, or by BLAS in bands of rows."""
    c, a, b, d = p.c, p.a, p.b, p.d
    if p.threads:
        run_shares(variant_of(take_strips, c), address_in(p), p.threads)
    elif not p.is_hermitian:
        large_product(c, a, b, d, p.alpha, p.beta)
    else:
        n = c.rows
        height = max(_BLAS_BAND, n // 6 & -16)
        for first in range(0, n, height):
            size, rest = min(height, n - first), n - first
            large_product(
                block(c, first, first, size, rest),
                rows_of(a, first, size),
                block(b, 0, first, b.rows, rest),
                block(d, first, first, size if d.rows else 0, rest),
                p.alpha,
                p.beta,
            )
        mirror_columns(c, 0, n)
