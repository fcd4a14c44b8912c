"""A design and its targets, read a *panel* of observations at a time.

Each column is held as a row, so a chunk is several observations of one fit, or in
lanes one observation of several fits. A complex observation is two real ones.
"""

from typing import Any, NamedTuple

from .._jit.compiler import by_type, inline
from .._jit.interpreter import serve_signals
from .._jit.linker import kernel
from .._jit.pointers import peek_word
from .._jit.target import REAL_DOUBLES
from .._matrix.arena import carve
from .._matrix.chunks import (
    before,
    get,
    load,
    per_item,
    put,
    real_chunk,
    store,
    total,
)
from .._matrix.packing import Group, pack
from .._matrix.real_form import pack_real
from .._matrix.simd.exponents import ldexp
from .._matrix.simd.vector import PerItem, any_of, swap_lanes, where
from .._matrix.storage import Matrix, block, chunks, is_tile, rows_of, span_of
from .._matrix.transpose import adjoint
from .._matrix.views import (
    View,
    columns_of,
    element_size,
    item_of,
    part_of,
    parts_of,
    read,
    transposed,
)

# Up to so many entries a design is one panel, and is read only once.
_RESIDENT_ENTRIES = 1 << 15
_PANEL_ENTRIES, _SHORTEST_PANEL = 2048, 256


class Data(NamedTuple):
    a: View
    b: View
    weights: View  # float64, or absent
    ridge: float
    omits: bool  # rows that hold a NaN; b is then one column
    constants: int  # targets of ones after b's, one for each part of a number, or 0
    interruptible: bool
    threaded: bool  # its sections may be


class Panel(NamedTuple):
    rows: Matrix  # the design's columns, then the targets
    weights: Matrix  # absent if there are none
    spare: Matrix  # as large as ``rows``
    powers: Matrix  # of two, by which each row is multiplied; mostly 0
    pitch: int  # bytes from one section's scratch to the next's; 0 if there is one


@inline
def length_of(data: Data) -> int:
    return data.a.rows * parts_of(data.a)


@inline
def unknowns_of(data: Data) -> int:
    return data.a.columns * parts_of(data.a)


@inline
def with_targets(data: Data, first: int, count: int) -> Data:
    a, b, weights, ridge, omits, constants, interruptible, threaded = data
    targets = columns_of(b, first, count)
    return Data(a, targets, weights, ridge, omits, constants, interruptible, threaded)


@inline
def panel_length(m: int, n: int) -> int:
    if m * (n + 8) <= _RESIDENT_ENTRIES:
        return max(m, 1)
    # Several times n, so that merging its QR factor with the last costs little.
    return min(m, max(_SHORTEST_PANEL, 4 * n, _PANEL_ENTRIES // (n + 1)) & -16)


@inline
def carve_panel(
    model: Matrix, free: Any, count: int, length: int, weighted: bool, pitch: int
) -> tuple[Panel, Any]:
    powers, free = carve(model, free, 1, count)
    weights, free = carve(model, free, int(weighted), length)
    rows, free = carve(model, free, count, length)
    spare, free = carve(model, free, count, length)
    return Panel(rows, weights, spare, powers, pitch), free


@inline
def narrowed(panel: Panel, data: Data, first: int) -> Panel:
    """Cut to these targets, and to the observations from ``first`` on."""
    count = unknowns_of(data) + data.b.columns + data.constants
    length = min(panel.rows.columns, length_of(data) - first)
    return Panel(
        block(panel.rows, 0, 0, count, length),
        block(panel.weights, 0, 0, panel.weights.rows, length),
        block(panel.spare, 0, 0, count, length),
        panel.powers,
        panel.pitch,
    )


def _columns_to_tile(target: Matrix, view: View, group: Group, spare: Matrix) -> None:
    pack_real(target, transposed(item_of(view, peek_word(group.numbers))), False)


def _columns_to_lanes(target: Matrix, view: View, group: Group, spare: Matrix) -> None:
    if view.columns == 1 or view.row_stride == element_size(view):
        pack(target, transposed(view), group)
    else:
        as_given = carve(target, spare.data, view.rows, view.columns)[0]
        pack(as_given, view, group)
        adjoint(target, as_given)


@by_type
def _pack_view(target: Any, view: Any, group: Any, spare: Any) -> Any:
    return _columns_to_tile if target.span > 1 else _columns_to_lanes


@kernel(REAL_DOUBLES)
def pack_observations(
    target: Matrix, view: View, group: Group, first: int, count: int, spare: Matrix
) -> None:
    if view.columns:
        part = part_of(view, 0, view.items, first, count, 0, view.columns)
        _pack_view(target, part, group, spare)


@inline
def _load_weights(panel: Panel, data: Data, group: Group, first: int) -> None:
    weights, count = panel.weights, panel.weights.columns
    if parts_of(data.a) == 1:
        pack_observations(weights, data.weights, group, first, count, panel.spare)
        return
    given = item_of(data.weights, peek_word(group.numbers))
    store(weights, 0, chunks(weights) - 1, 0.0)
    for i in range(count):
        put(weights, 0, i, read(given, (first + i) // 2, 0, 0))


@inline
def _write_constants(rows: Matrix) -> None:
    """1, and for complex data i."""
    for part in range(rows.rows):
        for j in range(span_of(rows)):
            put(rows, part, j, 1.0 if j % rows.rows == part else 0.0)
        pattern = load(rows, part, 0)
        for c in range(chunks(rows)):
            store(rows, part, c, where(before(rows, c, rows.columns), pattern, 0.0))


@kernel(REAL_DOUBLES)
def clear_observations(panel: Panel, omits: bool, parts: int) -> PerItem:
    """Zero those that are omitted or have no weight; count the former."""
    rows, weights, omitted = panel.rows, panel.weights, real_chunk(panel.rows, 0.0)
    for c in range(chunks(rows)):
        weight = load(weights, 0, c) if weights.rows else real_chunk(rows, 1.0)
        gaps = where(weight == weight, 0.0, 1.0 * omits)
        for i in range(rows.rows if omits else 0):
            gaps = where(load(rows, i, c) == load(rows, i, c), gaps, 1.0)
        if is_tile(rows) and parts == 2:
            gaps += swap_lanes(gaps, 1)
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


@kernel(REAL_DOUBLES)
def load_panel(panel: Panel, data: Data, group: Group, first: int) -> PerItem:
    """Load a `narrowed` panel, and return the number of its usable observations."""
    rows, parts, n = panel.rows, parts_of(data.a), unknowns_of(data)
    start, count = first >> (parts - 1), rows.columns >> (parts - 1)
    if data.interruptible:
        serve_signals(first, rows.columns, rows.rows * (n + 40))
    pack_observations(rows_of(rows, 0, n), data.a, group, start, count, panel.spare)
    targets = rows_of(rows, n, data.b.columns)
    pack_observations(targets, data.b, group, start, count, panel.spare)
    _write_constants(rows_of(rows, n + targets.rows, data.constants))
    usable = per_item(rows, float(rows.columns))
    if panel.weights.rows:
        _load_weights(panel, data, group, first)
    if panel.weights.rows or data.omits:
        usable -= clear_observations(panel, data.omits, parts)
    for i in range(rows.rows):
        power = get(panel.powers, 0, i)
        for c in range(chunks(rows) if any_of(abs(power) > 0.0) else 0):
            store(rows, i, c, ldexp(load(rows, i, c), power))
    return usable


@inline
def revisit(panel: Panel, data: Data, group: Group, first: int) -> Panel:
    """The panel from ``first`` on, in a pass after the first over these data."""
    part = narrowed(panel, data, first)
    if part.rows.columns < length_of(data):
        load_panel(part, data, group, first)
    return part
