"""Cholesky's factor without square roots: M = LU, where L is Uᴴ over U's diagonal."""

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import EVERY
from ..matrix.chunks import get, load, mask_of, put, store
from ..matrix.elementwise import copy, fill
from ..matrix.products.product import multiply_plus, subtract
from ..matrix.simd.vector import (
    Mask,
    conjugate,
    multiply_add,
    real_part,
    reciprocal,
    times,
)
from ..matrix.storage import Matrix, block, chunk_at, chunks, nothing_like
from ..matrix.transpose import adjoint
from .substitution import Triangles, backward, corner_of, panel_of


@inline
def _eliminate_in_band(band: Matrix, reciprocals: Matrix) -> Mask:
    """Factor a panel of rows, and write 1/pivot for each; return where all are > 0."""
    positive = mask_of(band, True)
    for k in range(band.rows):
        pivot = real_part(get(band, k, k))
        positive &= pivot > 0.0
        put(reciprocals, 0, k, reciprocal(pivot))
        for i in range(k + 1, band.rows):
            multiplier = times(conjugate(get(band, k, i)), reciprocal(pivot))
            for c in range(chunk_at(band, i), chunks(band)):
                rest = multiply_add(-multiplier, load(band, k, c), load(band, i, c))
                store(band, i, c, rest)
    for i in range(1, band.rows):
        for k in range(i):
            scale = real_part(get(reciprocals, 0, k))
            put(band, i, k, times(conjugate(get(band, k, i)), scale))
    return positive


@kernel(EVERY)
def factor_hermitian(s: Triangles, m: Matrix) -> Mask:
    """Factor M from its upper triangle, by panels; return where it is definite."""
    f = s.matrix
    n = m.rows
    positive = mask_of(m, True)
    fill(s.lower_reciprocals, 1.0)
    for first in range(0, n, panel_of(m)):
        size = min(panel_of(m), n - first)
        band = block(f, first, first, size, n - first)
        given = block(m, first, first, size, 0)
        if first:
            left = block(f, first, 0, size, first)
            above = block(f, 0, first, first, n - first)
            multiply_plus(band, -1.0, left, above, 1.0, given)
        else:
            copy(band, given)
        reciprocals = block(s.upper_reciprocals, 0, first, 1, size)
        positive &= _eliminate_in_band(band, reciprocals)
        rest = n - first - size
        if rest:
            below = block(f, first + size, first, rest, size)
            adjoint(below, block(band, 0, size, size, rest))
            for c in range(chunks(below)):
                scales = real_part(load(reciprocals, 0, c))
                for i in range(rest):
                    store(below, i, c, times(load(below, i, c), scales))
    return positive


@inline
def _finish_corner(s: Triangles, x: Matrix) -> None:
    """Overwrite X's upper triangle with that of U⁻¹X, and mirror it below."""
    for i in range(x.rows - 1, -1, -1):
        scale = real_part(get(s.upper_reciprocals, 0, i))
        diagonal = get(x, i, i)
        for c in range(chunk_at(x, i + 1), chunks(x)):
            value = load(x, i, c)
            for k in range(i + 1, x.rows):
                value = multiply_add(-get(s.matrix, i, k), load(x, k, c), value)
            store(x, i, c, times(value, scale))
        for k in range(i + 1, x.rows):
            mirrored = conjugate(get(x, i, k))
            put(x, k, i, mirrored)
            diagonal = multiply_add(-get(s.matrix, i, k), mirrored, diagonal)
        put(x, i, i, real_part(diagonal) * scale)


@kernel(EVERY)
def invert_hermitian(s: Triangles, x: Matrix, height: int) -> None:
    """Write X = S⁻¹, exactly Hermitian, in a third of a solve's work (Takahashi).

    It takes ``height`` rows at a time, from the bottom. Above the diagonal UX = L⁻¹ has
    zeros on the right, and what it needs from below the diagonal is known by symmetry.
    """
    n = x.rows
    for first in range((n - 1) // height * height, -1, -height):
        size = min(height, n - first)
        below, rest = first + size, n - first - size
        t = corner_of(s, first, size)
        corner = block(x, first, first, size, size)
        u = block(s.matrix, first, below, size, rest)
        under = block(x, below, first, rest, size)
        if rest:
            right = block(x, first, below, size, rest)
            known = block(x, below, below, rest, rest)
            multiply_plus(right, -1.0, u, known, 0.0, nothing_like(x))
            backward(t.matrix, t.upper_reciprocals, right)
            adjoint(under, right)
        fill(corner, 0.0)
        for i in range(size):
            put(corner, i, i, get(t.lower_reciprocals, 0, i))
        subtract(corner, u, under)
        _finish_corner(t, corner)
