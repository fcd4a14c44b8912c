"""The normal equations of every window, in doubled precision and without subtraction.

Windows are taken in *blocks* of ``window``. Each is a suffix of the rows of the block
before and a prefix of its own, so a row enters only sums of windows that hold it.

An observation z is its x, some targets and any constant. Its products z̄ᵢzⱼ lie in one
*flat* row, diagonal by diagonal and wrapping around, so that each chunk of them is a
product of two chunks of z. A `Tally` follows them.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.records import GenericRecord
from ..._core.jit.target import DOUBLE_TILES, WIDTH
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, load, put, real_chunk, store
from ..._core.matrix.elementwise import copy, fill
from ..._core.matrix.packing import entry_of, pack_tile
from ..._core.matrix.products.doubled import (
    Pair,
    add,
    conjugated,
    renormalised,
    scale,
    two_product,
    two_sum,
)
from ..._core.matrix.simd.vector import any_of, conjugate, magnitude, times, where
from ..._core.matrix.storage import (
    Matrix,
    Reals,
    block,
    chunks,
    nothing_like,
    reals,
    rows_of,
)
from ..._core.matrix.views import View, read, subview

# Windows whose suffixes are held at once. A longer block keeps a checkpoint for
# each such segment, and sums the segment again when its turn comes.
SEGMENT = 64
# Products of three numbers between these are in range, and so are their low parts.
_LEAST, _GREATEST = 1e-80, 1e80
# A sum that has decayed below this is set to zero.
FORGOTTEN = 1e-308


class Series(NamedTuple):
    """A record of observations, and the length and weighting of its windows."""

    x: View
    y: View
    weights: View  # float64, or absent
    window: int
    forgetting: float
    omits: bool  # whether rows that hold a NaN are left out
    constants: int  # 1, or 0 if there are no statistics


class Tally(NamedTuple):
    """The counts of a window's rows that are usable, spoiled and extreme."""

    usable: float
    spoiled: float  # by a value that is not finite
    extreme: float  # whose products may be out of range


USABLE, SPOILED, EXTREME = range(len(Tally._fields))


class Sums(GenericRecord):
    """The state and scratch with which one thread sums window after window."""

    series: Series  # with the targets that share a factor
    tally: Tally  # of the last window
    given: Matrix  # observations
    twice: Matrix  # each of them twice in a row
    weighted: Matrix  # weight·z̄; here and in flat rows, high and low parts alternate
    tallies: Reals  # of each row that was loaded
    leaving: Reals  # those of the rows that leave the windows of a segment
    checkpoints: Matrix
    prefix: Matrix
    suffix: Matrix


@inline
def order_of_sums(series: Series) -> int:
    """Return how many numbers an observation holds: x, targets and any constant."""
    return series.x.columns + series.y.columns + series.constants


def targets_together(y: np.ndarray, n: int) -> int:
    """Return how many columns of y go in one observation, and so share its tally."""
    k = y.shape[-1]
    if k == 1:
        return 1
    size = abs(y).astype(float, copy=False)
    is_usual = (size == 0) | (size > _LEAST) & (size < _GREATEST)
    if not (is_usual.all() or (is_usual | np.isnan(size).all(-1, keepdims=True)).all()):
        return 1
    # Beyond about n, the products of one target with another outweigh the saving.
    groups = -(-k // max(n, 2 * WIDTH))
    return -(-k // groups)


@inline
def tally_at(order: int) -> int:
    """Return the column of a flat row at which the tally follows the products."""
    return (order // 2 + 1) * ((order + WIDTH - 1) & -WIDTH)


@inline
def sum_of(sums: Matrix, order: int, i: int, j: int) -> Pair:
    """Return the sum of z̄ᵢzⱼ, for i ≤ j, from flat rows that are packed in lanes."""
    stride = (order + WIDTH - 1) & -WIDTH
    if 2 * (j - i) <= order:
        return load_pair(sums, 0, (j - i) * stride + i)
    return conjugated(load_pair(sums, 0, (order - j + i) * stride + j))


@inline
def carve_flat(model: Matrix, free: int, count: int, order: int) -> tuple[Matrix, int]:
    """Carve ``count`` pairs of flat rows; return them and the next free address."""
    return carve(model, free, 2 * count, tally_at(order) + len(_NO_ROWS))


_NO_ROWS = Tally(0.0, 0.0, 0.0)


@inline
def lay_out_sums(sums: Sums, free: int, series: Series) -> int:
    """Carve the matrices of ``sums``, and return the next free address."""
    model = sums.given
    order = order_of_sums(series)
    count = SEGMENT
    segments = -(-series.window // SEGMENT) if series.x.rows > series.window else 0
    sums.given, free = carve(model, free, count, order)
    sums.twice, free = carve(model, free, count, 2 * order + WIDTH)
    sums.weighted, free = carve(model, free, 2 * count, order)
    sums.tallies, free = carve(reals(model), free, SEGMENT, len(_NO_ROWS))
    sums.leaving, free = carve(reals(model), free, SEGMENT, len(_NO_ROWS))
    sums.checkpoints, free = carve_flat(model, free, segments, order)
    sums.prefix, free = carve_flat(model, free, 1, order)
    sums.suffix, free = carve_flat(model, free, 1, order)
    return free


@inline
def load_pair(flat: Any, i: int, c: int) -> Pair:
    """Return chunk c of rows 2i and 2i + 1, a high and a low part."""
    return load(flat, 2 * i, c), load(flat, 2 * i + 1, c)


@inline
def store_pair(flat: Any, i: int, c: int, value: Pair) -> None:
    """Store a high and a low part in chunk c of rows 2i and 2i + 1."""
    store(flat, 2 * i, c, value[0])
    store(flat, 2 * i + 1, c, value[1])


@inline
def _read_tally(rows: Reals, t: int) -> Tally:
    return Tally(get(rows, t, USABLE), get(rows, t, SPOILED), get(rows, t, EXTREME))


@inline
def _write_tally(rows: Matrix, t: int, column: int, tally: Tally) -> None:
    put(rows, t, column + USABLE, tally.usable)
    put(rows, t, column + SPOILED, tally.spoiled)
    put(rows, t, column + EXTREME, tally.extreme)


@inline
def _plus(x: Tally, sign: float, y: Tally) -> Tally:
    """Return x + sign·y, count by count."""
    return Tally(
        x.usable + sign * y.usable,
        x.spoiled + sign * y.spoiled,
        x.extreme + sign * y.extreme,
    )


@inline
def _is_unusual(value: Any) -> bool:
    """Whether any entry is not finite, or is nonzero and extremely small or large."""
    size = magnitude(value)
    return any_of(where(size > _LEAST, ~(size < _GREATEST), ~(size == 0.0)))


@kernel(DOUBLE_TILES)
def sort_out(rows: Matrix, weight: float, omits: bool) -> Tally:
    """Return the tally of an unusual observation, and zero it unless it is finite."""
    has_gap = weight != weight
    poison = 0.0 * weight
    for j in range(rows.columns):
        has_gap |= not magnitude(get(rows, 0, j)) >= 0.0
        poison += magnitude(times(get(rows, 0, j), 0.0))
    if poison == 0.0:
        return Tally(1.0, 0.0, 1.0)
    fill(rows, 0.0)
    return _NO_ROWS if omits and has_gap else Tally(1.0, 1.0, 0.0)


@inline
def weight_at(series: Series, row: int) -> float:
    """Return the weight of a row, or 1 if there are no weights."""
    return read(series.weights, row, 0, 0) if series.weights.address else 1.0


@kernel(DOUBLE_TILES)
def load_observations(sums: Sums, first: int, count: int) -> None:
    """Load ``count`` rows from ``first`` into ``sums``, with weights and tallies."""
    series = sums.series
    given = sums.given
    n = sums.series.x.columns
    again = block(sums.twice, 0, given.columns, 0, given.columns)
    pack_tile(block(given, 0, 0, count, n), subview(series.x, 0, 1, first, count, 0, n))
    for t in range(count):
        for c in range(-(-n // WIDTH), chunks(given)):
            store(given, t, c, 0.0)
        for j in range(series.y.columns):
            put(given, t, n + j, entry_of(given, series.y, first + t, j))
        if series.constants:
            put(given, t, given.columns - 1, 1.0)
    for t in range(count):
        weight = weight_at(series, first + t)
        is_unusual = _is_unusual(real_chunk(given, weight))
        for c in range(chunks(given)):
            is_unusual |= _is_unusual(load(given, t, c))
        tally = Tally(1.0, 0.0, 0.0)
        if is_unusual:
            tally = sort_out(rows_of(given, t, 1), weight, series.omits)
            weight = weight if tally.extreme else 0.0
        _write_tally(sums.tallies, t, 0, tally)
        for c in range(chunks(given)):
            z = load(given, t, c)
            store(sums.twice, t, c, z)
            store_pair(sums.weighted, t, c, two_product(weight, conjugate(z)))
        for c in range(chunks(given)):
            store(again, t, c, load(given, t, c))


@inline
def _roots_of_decay(forgetting: float, age: int) -> tuple[float, float]:
    """Return the square roots of the decay over one row and over ``age`` rows.

    The decay itself may underflow before the sum that it multiplies does.
    """
    if forgetting == 1.0:
        return 1.0, 1.0
    return forgetting**0.5, forgetting ** (0.5 * age)


@kernel(DOUBLE_TILES)
def sum_backwards(sums: Sums, start: int, segment: int, out: Matrix) -> None:
    """Extend the suffix over a segment of the rows from ``start``.

    ``out``, if present, gets the suffix that follows each row.
    """
    series = sums.series
    weighted = sums.weighted
    order = sums.given.columns
    offset = segment * SEGMENT
    forgetting = series.forgetting
    count = min(SEGMENT, series.window - offset)
    suffix = sums.suffix
    load_observations(sums, start + offset, count)
    step, newest = _roots_of_decay(forgetting, series.window - offset - count)
    for diagonal in range(order // 2 + 1):
        shifted = block(sums.twice, 0, diagonal, 0, order)
        for c in range(chunks(weighted)):
            place = diagonal * chunks(weighted) + c
            running = load_pair(suffix, 0, place)
            root = newest
            for t in range(count - 1, -1, -1):
                if out.rows:
                    store_pair(out, t, place, running)
                term = scale(load_pair(weighted, t, c), load(shifted, t, c))
                if forgetting < 1.0:
                    term = scale(scale(term, root), root)
                    root = root * step
                running = add(running, term)
            store_pair(suffix, 0, place, renormalised(running))


@kernel(DOUBLE_TILES)
def begin_block(sums: Sums, start: int) -> None:
    """Prepare the block whose first window ends at row ``start``."""
    window = sums.series.window
    tally = _NO_ROWS
    fill(sums.prefix, 0.0)
    fill(sums.suffix, 0.0)
    if start:  # the first block has no rows before it
        for segment in range(sums.checkpoints.rows // 2 - 1, -1, -1):
            copy(rows_of(sums.checkpoints, 2 * segment, 2), sums.suffix)
            if segment:
                sum_backwards(sums, start - window, segment, nothing_like(sums.suffix))
                for t in range(min(SEGMENT, window - segment * SEGMENT)):
                    tally = _plus(tally, 1.0, _read_tally(sums.tallies, t))
    sums.tally = tally


@inline
def _write_suffixes(sums: Sums, start: int, segment: int, out: Matrix) -> None:
    """Write to ``out`` what the block before adds to each window of a segment.

    It also puts the tallies of the rows that leave in ``sums.leaving``.
    """
    window = sums.series.window
    tally = sums.tally
    count = min(SEGMENT, window - segment * SEGMENT)
    if not start:
        fill(rows_of(out, 0, 2 * count), 0.0)
        fill(rows_of(sums.leaving, 0, count), 0.0)
        return
    copy(sums.suffix, rows_of(sums.checkpoints, 2 * segment, 2))
    sum_backwards(sums, start - window, segment, out)
    sums.leaving, sums.tallies = sums.tallies, sums.leaving
    if not segment:
        for t in range(count):
            tally = _plus(tally, 1.0, _read_tally(sums.leaving, t))
    sums.tally = tally


@kernel(DOUBLE_TILES)
def sum_segment(sums: Sums, start: int, segment: int, count: int, out: Matrix) -> None:
    """Write the sums of a segment's first ``count`` windows; segments go in order."""
    series = sums.series
    weighted = sums.weighted
    order = sums.given.columns
    offset = segment * SEGMENT
    forgetting = series.forgetting
    _write_suffixes(sums, start, segment, out)
    load_observations(sums, start + offset, count)
    step, oldest = _roots_of_decay(forgetting, offset + 1)
    prefix = sums.prefix
    tally = sums.tally
    for diagonal in range(order // 2 + 1):
        shifted = block(sums.twice, 0, diagonal, 0, order)
        for c in range(chunks(weighted)):
            place = diagonal * chunks(weighted) + c
            running = load_pair(prefix, 0, place)
            root = oldest
            for t in range(count):
                suffix = load_pair(out, t, place)
                if forgetting < 1.0:
                    running = scale(running, forgetting)
                    suffix = scale(scale(suffix, root), root)
                    root = root * step
                running = add(
                    running, scale(load_pair(weighted, t, c), load(shifted, t, c))
                )
                store_pair(out, t, place, add(running, suffix))
            # A subnormal sum would round back up at each step, and never vanish.
            is_kept = where(magnitude(running[0]) < FORGOTTEN, 0.0, 1.0)
            store_pair(
                prefix, 0, place, two_sum(is_kept * running[0], is_kept * running[1])
            )
    for t in range(count):
        tally = _plus(tally, 1.0, _read_tally(sums.tallies, t))
        tally = _plus(tally, -1.0, _read_tally(sums.leaving, t))
        _write_tally(out, 2 * t, tally_at(order), tally)
    sums.tally = tally
