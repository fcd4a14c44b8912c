"""A very long matrix of a few rows or columns, which a tile holds only as a wide one.

A tile pads each row to a whole register, so a tall one could take eight times its size.
So a tall A is loaded as its transpose, and each matrix of the shape of Aᴴ, such as a
pseudo-inverse, is *held as its adjoint*, in the shape of A.
"""

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.pointers import on_stack
from .._core.jit.target import DOUBLE_TILES, WIDTH
from .._core.matrix.arena import carve
from .._core.matrix.chunks import chunk_of, get, load, per_item, put, real_chunk, total
from .._core.matrix.elementwise import combine, fill
from .._core.matrix.products.product import multiply_plus
from .._core.matrix.simd.vector import (
    PerItem,
    conjugate,
    magnitude,
    multiply_add,
    sqrt,
    squared,
    worse,
)
from .._core.matrix.storage import Matrix, chunks, is_tile, parts_in
from .._core.matrix.transpose import adjoint

_SHORT_SIDE, _LONG_SIDE = 3 * WIDTH // 4, 1024
# Chunks of each row at a time, so that they stay in the first cache.
_PIECE = 32
_small_room = on_stack(16 * WIDTH * WIDTH)


@inline
def is_thin(model: Matrix, m: int, n: int) -> bool:
    """Whether an m × n matrix is held as this module describes."""
    return is_tile(model) and min(m, n) <= _SHORT_SIDE and max(m, n) >= _LONG_SIDE


@kernel(DOUBLE_TILES)
def times_adjoint(c: Matrix, a: Matrix, b: Matrix, beta: PerItem, d: Matrix) -> None:
    """Set C to ABᴴ + βD. D may be absent."""
    fill(c, 0.0)
    for first in range(0, chunks(a), _PIECE):
        for i in range(c.rows):
            for j in range(c.columns):
                dots = chunk_of(a, 0.0)
                for p in range(first, min(first + _PIECE, chunks(a))):
                    dots = multiply_add(load(a, i, p), conjugate(load(b, j, p)), dots)
                put(c, i, j, get(c, i, j) + total(a, dots))
    if d.rows:
        combine(c, 1.0, c, beta, d)


@kernel(DOUBLE_TILES)
def adjoint_times(
    c: Matrix, alpha: PerItem, small: Matrix, x: Matrix, beta: PerItem
) -> None:
    """Set C to αSᴴX + βX, where S is ``small``."""
    flipped = carve(small, _small_room(), small.rows, small.rows)[0]
    adjoint(flipped, small)
    multiply_plus(c, alpha, flipped, x, beta, x)


@kernel(DOUBLE_TILES)
def norm_of_adjoint(matrix: Matrix) -> PerItem:
    """Return ‖Mᴴ‖₁, with true moduli."""
    peak = per_item(matrix, 0.0)
    for i in range(matrix.rows):
        sums = real_chunk(matrix, 0.0)
        for c in range(chunks(matrix)):
            entry = load(matrix, i, c)
            sums += sqrt(squared(entry)) if parts_in(matrix) == 2 else magnitude(entry)
        peak = worse(peak, total(matrix, sums))
    return peak
