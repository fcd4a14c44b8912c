"""Triangular solves and the inverse from a Cholesky factor, as products of tiles.

LAPACK's routines for these start threads at any size, also inside a threaded
stack, and its potri runs far below the speed of a product.
"""

from .._jit.compiler import inline
from .._jit.linker import kernel
from .elementwise import combine, copy
from .product import multiply, multiply_plus, simd_product
from .storage import Doubles, block, get, nothing_like, rows_of
from .target import LANES
from .transpose import transpose


@inline
def _eliminate_row(
    x: Doubles, triangle: Doubles, i: int, first: int, count: int, reciprocal: float
) -> None:
    row, known = rows_of(x, i, 1), rows_of(x, first, count)
    simd_product(
        row, block(triangle, i, first, 1, count), known, row, -reciprocal, reciprocal
    )


@kernel()
def solve_lower(x: Doubles, lower: Doubles, unit_diagonal: bool) -> None:
    """X ← L⁻¹X."""
    for i in range(x.rows):
        _eliminate_row(
            x, lower, i, 0, i, 1.0 if unit_diagonal else 1.0 / get(lower, i, i)
        )


@kernel()
def solve_upper(x: Doubles, upper: Doubles) -> None:
    """X ← U⁻¹X."""
    for i in range(x.rows - 1, -1, -1):
        _eliminate_row(x, upper, i, i + 1, x.rows - 1 - i, 1.0 / get(upper, i, i))


@kernel()
def invert_cholesky(
    x: Doubles, identity: Doubles, spare: Doubles, other: Doubles
) -> None:
    """Replace the upper factor R by (RᵀR)⁻¹, exactly symmetric; the rest is scratch.

    Block rows are taken from the bottom. With W = R₁₁⁻¹ and T = WR₁₂, they are
    X₁₂ = −TX₂₂ and X₁₁ = WWᵀ − TX₂₁.
    """
    n = x.rows
    height = LANES * max(1, min(n // (8 * LANES), 128 // LANES))
    for first in range((n - 1) // height * height, -1, -height):
        size = min(height, n - first)
        below, rest = first + size, n - first - size
        corner, w = block(x, first, first, size, size), block(spare, 0, 0, size, size)
        mirror = block(other, 0, 0, size, size)
        copy(w, identity)
        solve_upper(w, corner)
        transpose(mirror, w)
        multiply(corner, w, mirror)
        if rest:
            right, under = (
                block(x, first, below, size, rest),
                block(x, below, first, rest, size),
            )
            t = block(other, 0, 0, size, rest)
            multiply(t, w, right)
            multiply_plus(
                right, -1.0, t, block(x, below, below, rest, rest), 0.0, nothing_like(x)
            )
            transpose(under, right)
            multiply_plus(corner, -1.0, t, under, 1.0, corner)
        transpose(mirror, corner)
        combine(corner, 0.5, corner, 0.5, mirror)
