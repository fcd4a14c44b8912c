"""The sums of products of a design's columns and its targets, in working precision."""

from typing import Any, NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel, variant_of
from .._jit.pointers import address_in
from .._jit.records import GenericRecord
from .._jit.target import DOUBLE_TILES, DOUBLES
from .._jit.threads import run_parts
from .._matrix import lapack
from .._matrix.arena import carve
from .._matrix.chunks import (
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
from .._matrix.elementwise import fill
from .._matrix.lapack import ADJOINT, NO
from .._matrix.packing import Group
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.simd.vector import (
    PerItem,
    any_of,
    conjugate,
    floor,
    larger_part,
    maximum,
    multiply_add,
    real_part,
    squared,
    where,
)
from .._matrix.storage import Matrix, Reals, chunks, is_tile, reals, rows_of
from .._solving.sides import NO_POWER
from .design import Data, Panel, load_panel, narrowed, revisit
from .sections import BLAS_COLUMNS, SECTIONS, copy_of, panel_for, start_of_section

# Rows whose squared norms lie between these need no scaling.
_LEAST_SQUARE, _GREATEST_SQUARE = 1e-100, 1e100


class Moments(NamedTuple):
    products: Matrix  # of a panel's rows with the design's; the lower triangle of AᵀWĀ
    squares: Reals  # of each of those rows; not finite just where an input is not
    penalties: Reals  # the ridge, in the scale of each column
    usable: Reals  # one entry: the observations that were not omitted


class Pass(GenericRecord):
    moments: Moments
    panel: Panel
    data: Data
    group: Group
    row: int


@inline
def carve_moments(model: Matrix, free: Any, count: int, n: int) -> tuple[Moments, Any]:
    products, free = carve(model, free, count, n)
    squares, free = carve(reals(model), free, 1, count)
    penalties, free = carve(reals(model), free, 1, n)
    usable, free = carve(reals(model), free, 1, 1)
    return Moments(products, squares, penalties, usable), free


@inline
def _add_entry(target: Matrix, i: int, j: int, terms: Any) -> None:
    if i < target.rows and j < target.columns:
        put(target, i, j, get(target, i, j) + total(target, terms))


@inline
def _add_lower_products(target: Matrix, left: Matrix, right: Matrix, row: int) -> None:
    """target += left·rightᴴ from a row on, but not far above the diagonal."""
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
    shape = right.rows, left.rows, left.columns
    lapack.gemm(
        (ADJOINT, NO, shape[0], shape[1], shape[2], 1.0, right, left, 1.0, target)
    )


@inline
def _add_panel(m: Moments, panel: Panel, row: int) -> None:
    rows = panel.rows
    n = m.products.columns
    count = panel.rows.rows
    weighted = panel.spare if panel.weights.rows else rows
    for i in range(row, count):
        for c in range(chunks(rows) if panel.weights.rows else 0):
            store(weighted, i, c, load(rows, i, c) * load(panel.weights, 0, c))
        terms = real_chunk(rows, 0.0)
        for c in range(chunks(rows) if i >= n else 0):
            terms += real_part(load(weighted, i, c) * conjugate(load(rows, i, c)))
        _add_entry(m.squares, 0, i, terms)
    if is_tile(rows) and n > BLAS_COLUMNS:
        left = rows_of(weighted, row, count - row)
        add_by_blas(rows_of(m.products, row, left.rows), left, rows_of(rows, 0, n))
    else:
        target = rows_of(m.products, 0, count)
        _add_lower_products(target, weighted, rows_of(rows, 0, n), row)


@kernel(DOUBLES)
def sum_panels(
    m: Moments, panel: Panel, data: Data, group: Group, row: int, start: int, stop: int
) -> None:
    count = narrowed(panel, data, 0).rows.rows
    usable = per_item(panel.rows, 0.0)
    fill(rows_of(m.products, row, count - row), 0.0)
    for i in range(row, count):
        put(m.squares, 0, i, 0.0)
    for first in range(start, stop, panel.rows.columns):
        part = narrowed(panel, data, first)
        usable += load_panel(part, data, group, first)
        _add_panel(m, part, row)
    put(m.usable, 0, 0, usable)


@inline
def _moments_for(m: Moments, panel: Panel, section: int) -> Moments:
    return Moments(
        copy_of(m.products, panel, section),
        copy_of(m.squares, panel, section),
        m.penalties,
        copy_of(m.usable, panel, section),
    )


@kernel(DOUBLE_TILES)
def sum_section(p: Pass, section: int) -> int:
    m = _moments_for(p.moments, p.panel, section)
    panel = panel_for(p.panel, section)
    start = start_of_section(panel, p.data, section)
    stop = start_of_section(panel, p.data, section + 1)
    sum_panels(m, panel, p.data, p.group, p.row, start, stop)
    return 1


@kernel(DOUBLE_TILES)
def sum_by_sections(
    m: Moments, panel: Panel, data: Data, group: Group, row: int
) -> None:
    p = Pass(m.products, m, panel, data, group, row)
    run_parts(
        variant_of(sum_section, m.products), address_in(p), SECTIONS, data.threaded
    )
    for section in range(1, SECTIONS):
        own = _moments_for(m, panel, section)
        put(m.usable, 0, 0, get(m.usable, 0, 0) + get(own.usable, 0, 0))
        for i in range(row, narrowed(panel, data, 0).rows.rows):
            put(m.squares, 0, i, get(m.squares, 0, i) + get(own.squares, 0, i))
            for c in range(chunks(m.products)):
                store(
                    m.products, i, c, load(m.products, i, c) + load(own.products, i, c)
                )


@kernel(DOUBLES)
def find_powers(panel: Panel, data: Data, group: Group, row: int, m: Moments) -> None:
    """Bring the weighted peak of each row from ``row`` on near 1."""
    tops = m.squares
    count = narrowed(panel, data, 0).rows.rows
    for i in range(row, count):
        is_ridged = data.ridge and i < m.products.columns
        put(tops, 0, i, exponent(np.sqrt(data.ridge)) if is_ridged else NO_POWER)
    for first in range(0, data.a.rows, panel.rows.columns):
        rows, weights, _, _, _ = revisit(panel, data, group, first)
        for i in range(row, count):
            top = real_chunk(rows, get(tops, 0, i))
            for c in range(chunks(rows)):
                # As exponents, since the product could be out of range.
                size = larger_part(load(rows, i, c))
                power = exponent(size)
                if weights.rows:
                    power += floor(0.5 * exponent(load(weights, 0, c)))
                top = maximum(top, where(size == 0.0, NO_POWER, power))
            put(tops, 0, i, largest(rows, top))
    for i in range(row, count):
        top = get(tops, 0, i)
        put(panel.powers, 0, i, where(top == NO_POWER, 0.0, -top))


@kernel(DOUBLES)
def form_moments(
    m: Moments, panel: Panel, data: Data, group: Group, row: int
) -> PerItem:
    """Those of the panel's rows from ``row`` on; return the usable observations."""
    n = m.products.columns
    count = narrowed(panel, data, 0).rows.rows
    for i in range(row, count):
        put(panel.powers, 0, i, 0.0)
    is_scaled = False
    while True:
        if panel.pitch:
            sum_by_sections(m, panel, data, group, row)
        else:
            sum_panels(m, panel, data, group, row, 0, data.a.rows)
        for j in range(row, n):
            root = ldexp(
                per_item(panel.rows, np.sqrt(data.ridge)), get(panel.powers, 0, j)
            )
            put(m.penalties, 0, j, squared(root))
            put(m.products, j, j, get(m.products, j, j) + squared(root))
            put(m.squares, 0, j, real_part(get(m.products, j, j)))
        in_range = mask_of(panel.rows, True)
        for i in range(row, count):
            square = get(m.squares, 0, i)
            in_range &= (square > _LEAST_SQUARE) & (square < _GREATEST_SQUARE)
        if is_scaled or not any_of(~in_range):
            return get(m.usable, 0, 0)
        find_powers(panel, data, group, row, m)
        is_scaled = True
