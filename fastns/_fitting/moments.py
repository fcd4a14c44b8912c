"""The sums of products of a design's columns and its targets, in working precision."""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.linker import kernel
from .._core.jit.records import GenericRecord
from .._core.jit.target import DOUBLE_TILES, DOUBLES
from .._core.matrix import lapack
from .._core.matrix.arena import carve
from .._core.matrix.chunks import (
    chunk_of,
    get,
    largest,
    load,
    mask_of,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._core.matrix.elementwise import fill
from .._core.matrix.lapack import ADJOINT, NO
from .._core.matrix.packing import Group
from .._core.matrix.simd.exponents import exponent, ldexp
from .._core.matrix.simd.vector import (
    PerItem,
    any_of,
    conjugate,
    floor,
    larger_part,
    maximum,
    multiply_add,
    real_part,
    sqrt,
    squared,
    where,
)
from .._core.matrix.storage import Matrix, Reals, chunks, is_tile, reals, rows_of
from .._solving.sides import NO_POWER
from .design import Data, Strip, load_ridges, load_strip, narrowed, revisit
from .sections import BLAS_COLUMNS, copy_of, run_sections, section_of

# Rows whose squared norms lie between these need no scaling.
_LEAST_SQUARE, _GREATEST_SQUARE = 1e-100, 1e100


class Moments(NamedTuple):
    """The weighted sums that one pass over a design and its targets gathers."""

    products: Matrix  # of a strip's rows with the design's; the lower triangle of AᵀWĀ
    squares: Reals  # of each of those rows; not finite just where an input is not
    penalties: Reals  # the ridge, in the scale of each column
    usable: Reals  # one entry: the observations that were not omitted


class MomentPass(GenericRecord):
    """The arguments of a pass that forms the moments of strip rows from ``row`` on."""

    moments: Moments
    strip: Strip
    data: Data
    group: Group
    row: int


@inline
def carve_moments(model: Matrix, free: Any, count: int, n: int) -> tuple[Moments, Any]:
    """Carve `Moments` for ``count`` rows; return them and the next free address."""
    products, free = carve(model, free, count, n)
    squares, free = carve(reals(model), free, 1, count)
    penalties, free = carve(reals(model), free, 1, n)
    usable, free = carve(reals(model), free, 1, 1)
    return Moments(products, squares, penalties, usable), free


@inline
def _add_entry(target: Matrix, i: int, j: int, terms: Any) -> None:
    """Add the total of a chunk to entry (i, j), if the target has such an entry."""
    if i < target.rows and j < target.columns:
        put(target, i, j, get(target, i, j) + total(target, terms))


@inline
def _add_lower_products(target: Matrix, left: Matrix, right: Matrix, row: int) -> None:
    """Add left·rightᴴ to the target's lower triangle, from ``row`` on.

    Some entries just above the diagonal change too.
    """
    for i in range(row, target.rows, 2):
        below = min(i + 1, target.rows - 1)
        for j in range(0, min(below + 1, target.columns), 3):
            second, third = min(j + 1, right.rows - 1), min(j + 2, right.rows - 1)
            s00 = s01 = s02 = s10 = s11 = s12 = chunk_of(left, 0.0)
            for c in range(chunks(left)):
                upper, lower = load(left, i, c), load(left, below, c)
                x = conjugate(load(right, j, c))
                y = conjugate(load(right, second, c))
                z = conjugate(load(right, third, c))
                s00, s10 = multiply_add(upper, x, s00), multiply_add(lower, x, s10)
                s01, s11 = multiply_add(upper, y, s01), multiply_add(lower, y, s11)
                s02, s12 = multiply_add(upper, z, s02), multiply_add(lower, z, s12)
            for down, sums in ((0, (s00, s01, s02)), (1, (s10, s11, s12))):
                _add_entry(target, i + down, j, sums[0])
                _add_entry(target, i + down, j + 1, sums[1])
                _add_entry(target, i + down, j + 2, sums[2])


@kernel(DOUBLE_TILES)
def add_by_blas(target: Matrix, left: Matrix, right: Matrix) -> None:
    """Add left·rightᴴ to the target, by BLAS."""
    shape = right.rows, left.rows, left.columns
    lapack.gemm(
        (ADJOINT, NO, shape[0], shape[1], shape[2], 1.0, right, left, 1.0, target)
    )


@inline
def _add_strip(m: Moments, strip: Strip, row: int) -> None:
    """Add a loaded strip's products and squares to the moments, from ``row`` on."""
    rows = strip.rows
    n = m.products.columns
    count = strip.rows.rows
    weighted = strip.spare if strip.weights.rows else rows
    for i in range(row, count):
        if strip.weights.rows:
            for c in range(chunks(rows)):
                store(weighted, i, c, load(rows, i, c) * load(strip.weights, 0, c))
        terms = real_chunk(rows, 0.0)
        if i >= n:
            for c in range(chunks(rows)):
                terms += real_part(load(weighted, i, c) * conjugate(load(rows, i, c)))
        _add_entry(m.squares, 0, i, terms)
    if is_tile(rows) and n > BLAS_COLUMNS:
        left = rows_of(weighted, row, count - row)
        add_by_blas(rows_of(m.products, row, left.rows), left, rows_of(rows, 0, n))
    else:
        target = rows_of(m.products, 0, count)
        _add_lower_products(target, weighted, rows_of(rows, 0, n), row)


@inline
def _moments_for(m: Moments, strip: Strip, section: int) -> Moments:
    """Return a section's own copy of the moments. The penalties are shared."""
    products = copy_of(m.products, strip, section)
    squares = copy_of(m.squares, strip, section)
    return Moments(products, squares, m.penalties, copy_of(m.usable, strip, section))


@kernel(DOUBLES)
def sum_strips(p: MomentPass, section: int) -> int:
    """Load each strip of one section and sum its moments; return 1."""
    m = _moments_for(p.moments, p.strip, section)
    strip, start, stop = section_of(p.strip, p.data, section)
    count = narrowed(strip, p.data, 0).rows.rows
    usable = per_item(strip.rows, 0.0)
    fill(rows_of(m.products, p.row, count - p.row), 0.0)
    for i in range(p.row, count):
        put(m.squares, 0, i, 0.0)
    for first in range(start, stop, strip.rows.columns):
        part = narrowed(strip, p.data, first)
        usable += load_strip(part, p.data, p.group, first)
        _add_strip(m, part, p.row)
    put(m.usable, 0, 0, usable)
    return 1


@inline
def _sum_sections(p: MomentPass, count: int) -> None:
    """Sum the moments of every section, and add them up in ``p.moments``."""
    m = p.moments
    for section in range(1, run_sections(sum_strips, p, p.strip, p.data)):
        own = _moments_for(m, p.strip, section)
        put(m.usable, 0, 0, get(m.usable, 0, 0) + get(own.usable, 0, 0))
        for i in range(p.row, count):
            put(m.squares, 0, i, get(m.squares, 0, i) + get(own.squares, 0, i))
            for c in range(chunks(m.products)):
                terms = load(own.products, i, c)
                store(m.products, i, c, load(m.products, i, c) + terms)


@kernel(DOUBLES)
def find_powers(p: MomentPass, count: int) -> None:
    """Set the strip's powers of two so as to bring each row's weighted peak near 1.

    It overwrites ``p.moments.squares``.
    """
    tops = p.moments.squares
    data = p.data
    for i in range(p.row, count):
        put(tops, 0, i, NO_POWER)
    if p.row == 0:
        ridges = p.moments.penalties
        load_ridges(ridges, data, p.group)
        for j in range(data.a.columns):
            ridge = get(ridges, 0, j)
            put(tops, 0, j, where(ridge > 0.0, exponent(sqrt(ridge)), NO_POWER))
    for first in range(0, data.a.rows, p.strip.rows.columns):
        rows, weights, _, _, _ = revisit(p.strip, data, p.group, first)
        for i in range(p.row, count):
            top = real_chunk(rows, get(tops, 0, i))
            for c in range(chunks(rows)):
                # As exponents, since the product could be out of range.
                size = larger_part(load(rows, i, c))
                power = exponent(size)
                if weights.rows:
                    power += floor(0.5 * exponent(load(weights, 0, c)))
                top = maximum(top, where(size == 0.0, NO_POWER, power))
            put(tops, 0, i, largest(rows, top))
    for i in range(p.row, count):
        top = get(tops, 0, i)
        put(p.strip.powers, 0, i, where(top == NO_POWER, 0.0, -top))


@kernel(DOUBLES)
def form_moments(p: MomentPass) -> PerItem:
    """Fill ``p.moments``, ridge included; return the number of usable observations.

    If a sum of squares is out of range, it scales the rows and sums them again.
    """
    m = p.moments
    powers = p.strip.powers
    count = narrowed(p.strip, p.data, 0).rows.rows
    for i in range(p.row, count):
        put(powers, 0, i, 0.0)
    is_scaled = False
    while True:
        _sum_sections(p, count)
        if p.row == 0:
            load_ridges(m.penalties, p.data, p.group)
        for j in range(p.row, m.products.columns):
            root = ldexp(sqrt(get(m.penalties, 0, j)), get(powers, 0, j))
            put(m.penalties, 0, j, squared(root))
            put(m.products, j, j, get(m.products, j, j) + squared(root))
            put(m.squares, 0, j, real_part(get(m.products, j, j)))
        in_range = mask_of(powers, True)
        for i in range(p.row, count):
            square = get(m.squares, 0, i)
            in_range &= (square > _LEAST_SQUARE) & (square < _GREATEST_SQUARE)
        if is_scaled or not any_of(~in_range):
            return get(m.usable, 0, 0)
        find_powers(p, count)
        is_scaled = True
