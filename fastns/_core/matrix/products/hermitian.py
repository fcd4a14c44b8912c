"""A product whose result is known to be Hermitian, of which about half is computed."""

from ...jit.linker import kernel
from ...jit.target import TILES
from ..chunks import get, put
from ..simd.vector import PerItem, conjugate, real_part
from ..storage import Matrix, block, rows_of
from ..transpose import adjoint
from .product import large_product

# Thinner bands of rows would compute less, but at a lower speed.
_BAND = 96


@kernel(TILES)
def half_product(
    c: Matrix, a: Matrix, b: Matrix, d: Matrix, alpha: PerItem, beta: PerItem
) -> None:
    """Write the upper triangle of C = αAB + βD in bands of rows, and mirror it."""
    n = c.rows
    height = max(_BAND, n // 6 & -16)
    for first in range(0, n, height):
        size, rest = min(height, n - first), n - first
        right = block(b, 0, first, b.rows, rest)
        addend = block(d, first, first, size if d.rows else 0, rest)
        large_product(
            block(c, first, first, size, rest),
            rows_of(a, first, size),
            right,
            addend,
            alpha,
            beta,
        )
    for first in range(0, n, 16):
        size = min(16, n - first)
        adjoint(block(c, first, 0, size, first), block(c, 0, first, first, size))
        for i in range(first, first + size):
            put(c, i, i, real_part(get(c, i, i)))
            for j in range(first, i):
                put(c, i, j, conjugate(get(c, j, i)))


@kernel(TILES)
def is_hermitian_tile(a: Matrix) -> bool:
    """Whether a matrix is exactly Hermitian."""
    for i in range(a.rows):
        for j in range(i + 1):
            if get(a, i, j) != conjugate(get(a, j, i)):
                return False
    return True
