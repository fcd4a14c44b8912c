"""A design and its targets, read a *strip* of observations at a time.

Each column is held as a row, so a chunk is several observations of one fit, or in
lanes one observation of several fits.
"""

from typing import Any, NamedTuple

from .._core.jit.compiler import inline
from .._core.jit.cores.interrupts import serve_signals
from .._core.jit.linker import kernel
from .._core.jit.pointers import Pointer
from .._core.jit.target import DOUBLES, SHORT_LANES
from .._core.jit.tuples import replaced
from .._core.matrix.arena import carve
from .._core.matrix.chunks import (
    before,
    get,
    load,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._core.matrix.packing import Group, pack
from .._core.matrix.simd.exponents import ldexp
from .._core.matrix.simd.vector import PerItem, any_of, magnitude, where
from .._core.matrix.storage import Matrix, Reals, block, chunks, is_tile, reals, rows_of
from .._core.matrix.views import View, columns_of, element_size, subview, transposed

# Up to so many entries a design is one strip, and is read only once.
_RESIDENT_ENTRIES = 1 << 15
_STRIP_ENTRIES = 2048
_SHORTEST_STRIP = 256


class Data(NamedTuple):
    """The caller's designs, targets and weights, and how to read them."""

    a: View
    b: View
    weights: View  # float64, or absent
    ridge: float
    ridges: View  # float64, one for each column, in place of that; or absent
    omits: bool  # whether rows that hold a NaN are left out; b is then one column
    constants: int  # 1 if a target of ones follows b's, or 0
    interruptible: bool
    threaded: bool  # whether its sections may run on threads


@inline
def load_ridges(row: Reals, data: Data, group: Group) -> None:
    """Write each column's ridge to the first entries of a row."""
    n = data.a.columns
    if data.ridges.address and n:
        pack(block(row, 0, 0, 1, n), transposed(data.ridges), group)
    else:
        for j in range(n):
            put(row, 0, j, data.ridge)


class Strip(NamedTuple):
    """Scratch for some observations, with each column of the data as a row."""

    rows: Matrix  # the design's columns, then the targets
    weights: Reals  # absent if there are none
    spare: Matrix  # as large as ``rows``
    powers: Reals  # of two, by which each row is multiplied; mostly 0
    pitch: int  # bytes from one section's scratch to the next's; 0 if there is one


@inline
def with_targets(data: Data, first: int, count: int) -> Data:
    """Return the data with only ``count`` of its targets, from ``first`` on."""
    return replaced(data, b=columns_of(data.b, first, count))


@inline
def strip_length(m: int, n: int) -> int:
    """Return the number of observations in a strip of an m × n design."""
    if m * (n + 8) <= _RESIDENT_ENTRIES:
        return max(m, 1)
    # Several times n, so that merging its QR factor with the last costs little.
    return min(m, max(_SHORTEST_STRIP, 4 * n, _STRIP_ENTRIES // (n + 1)) & -16)


@inline
def carve_strip(
    model: Matrix, free: Any, count: int, length: int, weighted: bool, pitch: int
) -> tuple[Strip, Any]:
    """Carve a `Strip` of ``count`` rows; return it and the next free address."""
    powers, free = carve(reals(model), free, 1, count)
    weights, free = carve(reals(model), free, int(weighted), length)
    rows, free = carve(model, free, count, length)
    spare, free = carve(model, free, count, length)
    return Strip(rows, weights, spare, powers, pitch), free


@inline
def narrowed(strip: Strip, data: Data, first: int) -> Strip:
    """Return the strip cut to the data's targets and observations from ``first``."""
    count = data.a.columns + data.b.columns + data.constants
    length = min(strip.rows.columns, data.a.rows - first)
    return replaced(
        strip,
        rows=block(strip.rows, 0, 0, count, length),
        weights=block(strip.weights, 0, 0, strip.weights.rows, length),
        spare=block(strip.spare, 0, 0, count, length),
    )


@kernel((*DOUBLES, SHORT_LANES))
def pack_observations(
    target: Matrix, view: View, group: Group, first: int, spare: Pointer
) -> None:
    """Pack the view's rows from ``first`` on as the columns of the target."""
    if not view.columns:
        return
    part = subview(view, 0, view.items, first, target.columns, 0, view.columns)
    if is_tile(target) or view.columns == 1 or view.row_stride == element_size(view):
        pack(target, transposed(part), group)
        return
    as_given = carve(target, spare, part.rows, part.columns)[0]
    pack(as_given, part, group)
    for i in range(target.rows):
        for j in range(target.columns):
            store(target, i, j, load(as_given, j, i))


@kernel(DOUBLES)
def clear_observations(strip: Strip, omits: bool) -> PerItem:
    """Zero the observations that are omitted or have no weight; count the omitted."""
    rows = strip.rows
    weights = strip.weights
    omitted = real_chunk(strip.rows, 0.0)
    for c in range(chunks(rows)):
        weight = load(weights, 0, c) if weights.rows else real_chunk(rows, 1.0)
        gaps = real_chunk(rows, 0.0)
        if omits:
            gaps = where(weight == weight, gaps, 1.0)
            for i in range(rows.rows):
                gaps = where(magnitude(load(rows, i, c)) >= 0.0, gaps, 1.0)
        is_gap = gaps > 0.0
        if any_of(is_gap | (weight == 0.0)):
            omitted += where(is_gap, 1.0, 0.0)
            for i in range(rows.rows):
                # Times zero, so that what is not finite still shows.
                kept = load(rows, i, c) * where(weight == 0.0, 0.0, 1.0)
                store(rows, i, c, where(is_gap, 0.0, kept))
            if weights.rows:
                store(weights, 0, c, where(is_gap, 0.0, weight))
    return total(rows, omitted)


@kernel(DOUBLES)
def load_strip(strip: Strip, data: Data, group: Group, first: int) -> PerItem:
    """Load a `narrowed` strip, and return the number of its usable observations."""
    rows = strip.rows
    n = data.a.columns
    spare = strip.spare.data
    if first and data.interruptible:
        serve_signals()
    pack_observations(rows_of(rows, 0, n), data.a, group, first, spare)
    pack_observations(rows_of(rows, n, data.b.columns), data.b, group, first, spare)
    if data.constants:
        for c in range(chunks(rows)):
            store(
                rows, rows.rows - 1, c, where(before(rows, c, rows.columns), 1.0, 0.0)
            )
    usable = per_item(rows, float(rows.columns))
    if strip.weights.rows:
        pack_observations(strip.weights, data.weights, group, first, spare)
    if strip.weights.rows or data.omits:
        usable -= clear_observations(strip, data.omits)
    for i in range(rows.rows):
        power = get(strip.powers, 0, i)
        if any_of(abs(power) > 0.0):
            for c in range(chunks(rows)):
                store(rows, i, c, ldexp(load(rows, i, c), power))
    return usable


@inline
def revisit(strip: Strip, data: Data, group: Group, first: int) -> Strip:
    """Return the loaded strip from ``first`` on, in any pass but the first.

    A design that fits in one strip is still there, and is not read again.
    """
    part = narrowed(strip, data, first)
    if part.rows.columns < data.a.rows:
        load_strip(part, data, group, first)
    return part
