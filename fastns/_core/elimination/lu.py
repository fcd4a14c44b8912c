"""Gaussian elimination with partial pivoting, in Crout's order: PM = LU."""

from typing import Any, NamedTuple

from ..jit.compiler import inline
from ..jit.linker import kernel
from ..jit.target import EVERY
from ..matrix.arena import carve
from ..matrix.chunks import (
    after,
    get,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from ..matrix.elementwise import copy, fill
from ..matrix.exchange import exchange_rows
from ..matrix.products.product import subtract
from ..matrix.simd.exponents import exponent, ldexp
from ..matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    larger_part,
    magnitude,
    maximum,
    reciprocal,
    squared,
    times,
    where,
)
from ..matrix.storage import Matrix, Reals, block, chunk_at, chunks, reals
from .substitution import (
    Triangles,
    carve_triangles,
    eliminate_entry,
    forward,
    panel_of,
    substitute,
)

# A factor this many times larger than M is of no use. Partial pivoting can let that of
# a benign matrix grow so.
RUNAWAY = 1e6
# Between these, even a complex pivot has a reciprocal.
_LEAST_PIVOT, _GREATEST_PIVOT = 1e-140, 1e140


class PivotedTriangles(NamedTuple):
    """An LU factor, with its exchanges of rows."""

    triangles: Triangles
    pivots: Reals  # for each step k, the row that changed places with row k
    limits: Reals  # for each step, the last row that may be its pivot


@inline
def carve_pivoted(model: Matrix, free: Any, n: int) -> tuple[PivotedTriangles, Any]:
    """Return room for a factor of order n, and the next free place."""
    pivots, free = carve(reals(model), free, 1, n)
    limits, free = carve(reals(model), free, 1, n)
    triangles, free = carve_triangles(model, free, n)
    return PivotedTriangles(triangles, pivots, limits), free


@inline
def _limit_pivots(m: Matrix, limits: Reals, sums: Reals) -> None:
    """Write the last row that each step may pivot on, to ``limits``.

    That keeps pivots within the diagonal blocks of a block lower triangular matrix. Its
    inverse then has exact zeros where it should, as an upper one's does anyway.
    """
    n = m.rows
    last = per_item(m, n - 1.0)
    if not any_of(magnitude(get(m, 0, n - 1)) == 0.0):
        fill(limits, last)
        return
    fill(sums, 0.0)
    for i in range(n):
        beyond = real_chunk(m, 0.0)
        for c in range(chunk_at(m, i + 1), chunks(m)):
            store(sums, 0, c, load(sums, 0, c) + magnitude(load(m, i, c)))
            beyond += where(after(m, c, i), load(sums, 0, c), 0.0)
        put(limits, 0, i, total(m, beyond))
    for i in range(n - 1, -1, -1):
        last = where(get(limits, 0, i) == 0.0, per_item(m, i), last)
        put(limits, 0, i, last)


@inline
def _find_pivot(f: Matrix, k: int, limit: PerItem) -> tuple[PerItem, Any]:
    """Return the row and the value of column k's largest entry in rows k to limit."""
    pivot = per_item(f, k)
    entry = get(f, k, k)
    best = magnitude(get(f, k, k))
    for i in range(k + 1, f.rows):
        row = per_item(f, i)
        size = where(row <= limit, magnitude(get(f, i, k)), 0.0)
        pivot = where(size > best, row, pivot)
        entry = where(size > best, get(f, i, k), entry)
        best = maximum(best, size)
    return pivot, entry


@inline
def factor_general(s: PivotedTriangles, m: Matrix) -> Mask:
    """Factor M, keeping any block triangular form; return where no pivot is zero."""
    return factor_pivoted(s, m, True)


@kernel(EVERY)
def factor_pivoted(s: PivotedTriangles, m: Matrix, keeps_blocks: bool) -> Mask:
    """Factor M, a panel of columns at a time; return where no pivot is zero.

    Unless it ``keeps_blocks``, its pivots are those that LAPACK would choose.
    """
    t = s.triangles
    n = m.rows
    regular = mask_of(m, True)
    f = t.matrix
    if keeps_blocks:
        _limit_pivots(m, s.limits, s.pivots)
    else:
        fill(s.limits, per_item(m, n - 1.0))
    fill(t.lower_reciprocals, 1.0)
    copy(f, m)
    for first in range(0, n, panel_of(m)):
        size = min(panel_of(m), n - first)
        stop = first + size
        left = block(f, first, 0, n - first, first)
        above = block(f, 0, first, first, size)
        subtract(block(f, first, first, n - first, size), left, above)
        for k in range(first, stop):
            pivot, entry = _find_pivot(f, k, get(s.limits, 0, k))
            regular &= magnitude(entry) > 0.0
            scale = reciprocal(entry)
            put(s.pivots, 0, k, pivot)
            exchange_rows(f, k, pivot)
            put(t.upper_reciprocals, 0, k, scale)
            for i in range(k + 1, n):
                multiplier = times(get(f, i, k), scale)
                eliminate_entry(f, i, f, k, multiplier, chunk_at(f, stop - 1) + 1)
        if stop < n:
            band = block(f, first, stop, size, n - stop)
            subtract(
                band,
                block(f, first, 0, size, first),
                block(f, 0, stop, first, n - stop),
            )
            forward(block(f, first, first, size, size), t.lower_reciprocals, band)
    return regular


@inline
def solve_pivoted(s: PivotedTriangles, x: Matrix) -> None:
    """Overwrite X with M⁻¹X."""
    for k in range(x.rows - 1):
        exchange_rows(x, k, get(s.pivots, 0, k))
    substitute(s.triangles, x)


@inline
def invert_pivoted(s: PivotedTriangles, target: Matrix) -> None:
    """Write M⁻¹ to the target. This overwrites the factor's `limits`."""
    n = target.rows
    # Exchanging the rows' numbers is far cheaper than exchanging those of I.
    order = reals(s.triangles.column)
    numbers = s.limits
    fill(numbers, -1.0)
    for i in range(n):
        store(order, i, 0, per_item(target, i))
        put(numbers, 0, i, per_item(target, i))
    for k in range(n - 1):
        exchange_rows(order, k, get(s.pivots, 0, k))
    for i in range(n):
        for c in range(chunks(target)):
            is_one = load(numbers, 0, c) == get(order, i, 0)
            store(target, i, c, where(is_one, real_chunk(target, 1.0), 0.0))
    substitute(s.triangles, target)


@inline
def scaled_determinant(s: PivotedTriangles, a: Matrix) -> tuple[Any, PerItem, Mask]:
    """Factor A, and return its determinant as a number and a power of two.

    The third value is where every pivot was in range, so that those two are right.
    """
    factor_general(s, a)
    value, power = where(mask_of(a, True), 1.0, get(a, 0, 0)), per_item(a, 0.0)
    in_range = mask_of(a, True)
    for k in range(a.rows):
        pivot = get(s.triangles.matrix, k, k)
        size = larger_part(pivot)
        in_range &= (
            (size > _LEAST_PIVOT) & (size < _GREATEST_PIVOT) & (squared(pivot) > 0.0)
        )
        value = times(value, where(get(s.pivots, 0, k) == float(k), pivot, -pivot))
        own = exponent(larger_part(value))
        value = ldexp(value, -own)
        power += own
    return value, power, in_range
