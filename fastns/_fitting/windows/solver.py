"""Fits a group of windows from their factors, and checks each for its digits."""

from typing import Any, NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.linker import kernel
from ..._core.jit.pointers import Pointer, address_in, pointer_to
from ..._core.jit.target import DOUBLE_LANES
from ..._core.jit.tuples import replaced
from ..._core.matrix.arena import carve
from ..._core.matrix.chunks import get, load, mask_of, per_item, store
from ..._core.matrix.elementwise import copy, fill
from ..._core.matrix.lines import gather, lines_from
from ..._core.matrix.norms import row_sum
from ..._core.matrix.packing import Group, item_in, pack, unpack
from ..._core.matrix.precision import EPS, epsilon_of, is_in_range
from ..._core.matrix.products.doubled import add, real_pair, scale
from ..._core.matrix.simd.vector import (
    Mask,
    PerItem,
    any_of,
    larger_part,
    magnitude,
    maximum,
    minimum,
    real_part,
    sqrt,
    where,
)
from ..._core.matrix.storage import (
    Doubles,
    Matrix,
    Model,
    Reals,
    blank,
    lanes_of,
    matrix_like,
    nothing_like,
    parts_in,
    reals,
    rows_of,
)
from ..._core.matrix.views import View, columns_of, transposed
from ..._results import CONVERGED, DIVERGED, MAX_ITERATIONS, NON_FINITE, SINGULAR
from ..statistics import ENTRIES, Squares, less_mean, write_table
from .factor import (
    WindowFactor,
    add_observation,
    add_ridge,
    back_substitute,
    bound_errors,
    carve_factor,
    factor_sums,
    invert_diagonal,
    pivot_of,
)
from .sums import (
    EXTREME,
    FORGOTTEN,
    SPOILED,
    USABLE,
    Series,
    load_pair,
    order_of_sums,
    store_pair,
    sum_of,
    tally_at,
)

# Stands for the status of a window that needs more than its factor can give.
UNSETTLED = DIVERGED
# Past so many rows, an expanding window that lacks digits is not fitted from its rows.
_FEW_ROWS = 512
# Each coefficient has this relative error at most, unless it is lost beside the rest.
TOLERANCE = 1e-10
# Sums of squares between these keep the factor and its low parts in range.
# Ordinary rows give a smaller one only once they are forgotten.
_LEAST_SQUARE, _GREATEST_SQUARE = 1e-270, 1e290
# The least square of a column that is in range once y is forgotten.
_LEAST_BESIDE_NOTHING = 1e-100
# Up to this condition number, the rows would give no more than the updated factor.
_BENIGN = 1e3
# Sums resolve a misfit only down to so many times the rounding error of Σ|y|².
_MISFIT_MARGIN = 100.0


class Wanted(NamedTuple):
    """What a rolling fit is asked for, and where its answers go.

    The views have a row's answers in each item, and a target in each column.
    """

    series: Series
    ridge: float
    min_periods: int
    x: View
    table: View  # or absent


@inline
def of_targets(wanted: Wanted, first: int, count: int) -> Wanted:
    """Return the request with only ``count`` of its targets, from ``first`` on."""
    series = replaced(wanted.series, y=columns_of(wanted.series.y, first, count))
    x = columns_of(wanted.x, first, count)
    table = columns_of(wanted.table, first, count)
    return replaced(wanted, series=series, x=x, table=table)


class WindowScratch(NamedTuple):
    """The matrices in which a group of windows is fitted, one window in each lane."""

    sums: Matrix
    norms: Reals
    x: Matrix
    spread: Reals
    table: Reals
    factor: WindowFactor
    updated: WindowFactor  # of the first rows of the record, without a ridge
    moduli: Reals  # their sums of |zᵢzⱼ|
    peaks: Reals  # the most that each Σ|zⱼ|² has been
    errors: Reals  # bounds on those of x


@inline
def _carve_scratch(
    model: Matrix, free: Any, series: Series
) -> tuple[WindowScratch, Any]:
    order = order_of_sums(series)
    n = series.x.columns
    sums, free = carve(model, free, 2, tally_at(order) + EXTREME + 1)
    norms, free = carve(reals(model), free, 1, order)
    x, free = carve(model, free, 1, n)
    spread, free = carve(reals(model), free, 1, n)
    table, free = carve(reals(model), free, 1, series.x.columns + ENTRIES)
    factor, free = carve_factor(model, free, order, n)
    updated, free = carve_factor(model, free, order, n)
    moduli, free = carve(reals(model), free, order, order)
    peaks, free = carve(reals(model), free, 1, order)
    errors, free = carve(reals(model), free, 1, n)
    s = WindowScratch(
        sums, norms, x, spread, table, factor, updated, moduli, peaks, errors
    )
    return s, free


@kernel(DOUBLE_LANES)
def windows_bytes(model: Model, series: Series) -> int:
    """Return the bytes of scratch that `solve_windows` and `update_factor` share."""
    return address_in(_carve_scratch(blank(model), pointer_to(0), series)[1])


@inline
def _pack_sums(sums: Matrix, flat: Doubles, count: int) -> None:
    """Pack the flat sums of ``count`` windows into lanes, high and low parts."""
    lines = lines_from(sums, flat.address, 16 * flat.stride, 0, count)
    for part in range(2):
        column = matrix_like(
            sums,
            rows_of(sums, part, 1).data,
            sums.columns,
            1,
            lanes_of(sums) * parts_in(sums),
        )
        gather(column, sums, lines, 8 * part * flat.stride, 0)


@inline
def _tally(s: WindowScratch, entry: int) -> PerItem:
    """Return one count of each window's tally: USABLE, SPOILED or EXTREME."""
    return real_part(load(s.sums, 0, tally_at(s.norms.columns) + entry))


@inline
def _square(s: WindowScratch, i: int) -> PerItem:
    """Return each window's weighted sum of |zᵢ|²."""
    return real_part(load(s.sums, 0, i) + load(s.sums, 1, i))


@inline
def _find_norms(s: WindowScratch, ridge: float) -> None:
    """Add the ridge to the sums, and put the norm of each column in ``s.norms``."""
    for i in range(s.norms.columns):
        if i < s.factor.n and ridge:
            pair = per_item(s.sums, ridge), per_item(s.sums, 0.0)
            store_pair(s.sums, 0, i, add(load_pair(s.sums, 0, i), pair))
        store(s.norms, 0, i, sqrt(_square(s, i)))


@inline
def _screen(
    s: WindowScratch, y: int, wanted: Wanted, usable: PerItem, from_sums: bool
) -> PerItem:
    """Return the status that the sums alone show, before any factor is made.

    Here y is the target's place in an observation.
    """
    n = s.factor.n
    constant = s.norms.columns - 1
    sums = s.sums
    is_ordinary = _tally(s, EXTREME) == 0.0
    in_range = mask_of(sums, True)
    has_zeros = mask_of(sums, False)
    # Once y is forgotten, its products with a nearly forgotten column underflow.
    forgets = from_sums and wanted.series.forgetting < 1.0
    is_forgotten = (_square(s, y) <= _LEAST_SQUARE) & forgets
    least = where(is_forgotten, _LEAST_BESIDE_NOTHING, _LEAST_SQUARE)
    for i in range(n + 1 + wanted.series.constants):
        place = i if i < n else y
        square = _square(s, place if i <= n else constant)
        has_faded = (load(s.peaks, 0, place) > _LEAST_BESIDE_NOTHING) & (not from_sums)
        is_zero = (is_ordinary | has_faded) & (square <= _LEAST_SQUARE)
        in_range &= is_zero | ((square > least) & (square < _GREATEST_SQUARE))
        has_zeros |= is_zero & (i < n)
    is_short = usable < (0.0 if wanted.ridge else float(wanted.series.x.columns))
    status = where(
        has_zeros | is_short, SINGULAR, where(in_range, CONVERGED, UNSETTLED)
    )
    status = where(_tally(s, SPOILED) > 0.0, NON_FINITE, status)
    return where(usable < float(wanted.min_periods), SINGULAR, status)


@inline
def _has_digits(s: WindowScratch, eps: float, given: PerItem) -> Mask:
    """Return where x is in range and ``s.errors`` is within the tolerance."""
    peak = per_item(s.x, 0.0)
    has_digits = mask_of(s.x, True)
    for j in range(s.x.columns):
        peak = maximum(peak, larger_part(load(s.x, 0, j)))
    for j in range(s.x.columns):
        allowed = maximum(
            max(TOLERANCE, eps) * larger_part(load(s.x, 0, j)), eps * peak
        )
        has_digits &= load(s.errors, 0, j) <= allowed
    return has_digits & is_in_range(eps, peak, given)


@inline
def _centred(s: WindowScratch, y: int, usable: PerItem) -> tuple[PerItem, PerItem]:
    """Return the squares of y about its mean, and the least that sums can resolve.

    The first is 0 unless it is above the second.
    """
    order = s.norms.columns
    squares = real_pair(load_pair(s.sums, 0, y))
    weight = real_pair(load_pair(s.sums, 0, order - 1))
    centred = less_mean(squares, sum_of(s.sums, order, y, order - 1), weight)
    floor = _MISFIT_MARGIN * _rounding(s, usable) * squares[0]
    return where(centred[0] + centred[1] > floor, centred[0] + centred[1], 0.0), floor


@inline
def _rounding(s: WindowScratch, usable: PerItem) -> PerItem:
    """Return the relative rounding error expected of the doubled sums and factor."""
    return EPS * EPS * (parts_in(s.x) * s.factor.n + 2.0 + 0.5 * sqrt(usable))


@kernel(DOUBLE_LANES)
def judge_windows(
    s: WindowScratch, y: int, wanted: Wanted, usable: PerItem, from_sums: bool, row: int
) -> PerItem:
    """Solve for target y into ``s.x``, bound its errors, and return the status."""
    f = s.factor
    n = s.factor.n
    eps = epsilon_of(wanted.x)
    has_table = wanted.table.address != 0
    back_substitute(f, y, s.x)
    # The trace of the equilibrated inverse; the pivots can hide a dependence.
    trace = per_item(s.x, 0.0)
    size = load(s.norms, 0, y)
    for j in range(n):
        norm = load(s.norms, 0, j)
        trace += load(s.spread, 0, j) * norm * norm
    fitted = row_sum(s.x, 0, s.norms)
    terms = fitted + size
    rounding = _rounding(s, usable)
    condition = sqrt(trace)
    misfit = abs(pivot_of(f, y)[0])
    if from_sums:
        error = rounding * terms * condition
        spread_error = rounding * trace
        misfit_error = rounding * terms * terms
    else:
        error = rounding * (terms + condition * sqrt(misfit))
        error = where(size * size > _LEAST_SQUARE, error, np.inf)
        bound_errors(f, y, s.moduli, s.x, s.errors)
        spread_error = rounding * condition
        misfit_error = rounding * terms * (sqrt(misfit) + rounding * terms)
    is_exact = fitted == 0.0 if from_sums else condition < _BENIGN
    given = where(fitted > EPS * size, size / sqrt(usable), 0.0)
    for j in range(n):
        bound = error * sqrt(load(s.spread, 0, j))
        if not from_sums:
            bound = minimum(bound, rounding * load(s.errors, 0, j))
        store(s.errors, 0, j, where(is_exact, 0.0, bound))
    is_right = _has_digits(s, eps, given) & (spread_error < 1e-3)
    # The rows would give no more digits than the updated factor, in quadratic time.
    shortfall = UNSETTLED if from_sums or row < _FEW_ROWS else MAX_ITERATIONS
    status = where(is_right, CONVERGED, shortfall)
    if has_table:
        centred, floor = _centred(s, y, usable)
        is_sharp = misfit_error <= maximum(TOLERANCE * misfit, floor)
        is_sharp &= spread_error <= TOLERANCE
        is_sharp &= (centred == 0.0) | (floor <= TOLERANCE * centred)
        status = where(is_right & ~is_sharp, UNSETTLED, status)
    # Sums cannot tell a dependence from their own rounding. Past the first block they
    # decide all the same, since fitting each such window's rows would take too long.
    is_last = not from_sums or row >= wanted.series.window
    return where(condition * eps < 0.5, status, SINGULAR if is_last else UNSETTLED)


@kernel(DOUBLE_LANES)
def tabulate_windows(
    s: WindowScratch, y: int, usable: PerItem, status: PerItem, table: View, rows: Group
) -> None:
    """Write the statistics of target y to the caller's table; overwrite ``s.x``."""
    f = s.factor
    constant = s.norms.columns - 1
    back_substitute(f, constant, s.x)
    squares = Squares(
        maximum(pivot_of(f, y)[0], 0.0),
        _square(s, y),
        _centred(s, y, usable)[0],
        row_sum(s.x, 0, s.norms) + load(s.norms, 0, constant),
        pivot_of(f, constant)[0],
    )
    write_table(
        s.table,
        s.spread,
        squares,
        usable,
        status,
        nothing_like(s.table),
        per_item(s.x, 0.0),
    )
    unpack(s.table, table, rows)


@inline
def _factor(s: WindowScratch, wanted: Wanted, from_sums: bool) -> None:
    """Fill ``s.factor``, from the sums or the updated factor, and ``s.spread``."""
    if from_sums:
        factor_sums(s.factor, s.sums, s.norms)
    else:
        copy(s.factor.lower, s.updated.lower)
        add_ridge(s.factor, wanted.ridge)
    invert_diagonal(s.factor, s.spread, wanted.table.address != 0)


@kernel(DOUBLE_LANES)
def solve_windows(
    model: Model,
    wanted: Wanted,
    flat: Doubles,
    rows: Group,
    from_sums: bool,
    scratch: Pointer,
    statuses: Doubles,
) -> None:
    """Fit a group of windows, and write their answers and ``statuses``.

    Their sums are the first rows of ``flat``; ``statuses`` has a row for each target.
    Unless ``from_sums``, it uses the updated factor, which answers one window, and only
    the targets that are UNSETTLED there.
    """
    s = _carve_scratch(blank(model), scratch, wanted.series)[0]
    _pack_sums(s.sums, flat, rows.size)
    usable = _tally(s, USABLE)
    _find_norms(s, wanted.ridge)
    is_factored = False
    for i in range(statuses.rows):
        if not from_sums and get(statuses, i, 0) != UNSETTLED:
            continue
        y = s.factor.n + i
        status = _screen(s, y, wanted, usable, from_sums)
        if any_of(status == CONVERGED):
            if not is_factored:
                _factor(s, wanted, from_sums)
                is_factored = True
            row = item_in(rows, 0)
            found = judge_windows(s, y, wanted, usable, from_sums, row)
            status = where(status == CONVERGED, found, status)
        if any_of(~(status == CONVERGED)):
            blot = where(status == CONVERGED, 1.0, np.nan)
            for j in range(s.factor.n):
                store(s.x, 0, j, load(s.x, 0, j) * blot)
        own = of_targets(wanted, i, 1)
        unpack(s.x, transposed(own.x), rows)
        if own.table.address:
            tabulate_windows(s, y, usable, status, transposed(own.table), rows)
        line = matrix_like(s.norms, rows_of(statuses, i, 1).data, 1, 1, 0)
        store(line, 0, 0, status)


@kernel(DOUBLE_LANES)
def update_factor(
    model: Model,
    wanted: Wanted,
    z: View,
    row: Group,
    weight: float,
    is_first: bool,
    scratch: Pointer,
) -> None:
    """Add an observation to the updated factor, alike in every lane."""
    s = _carve_scratch(blank(model), scratch, wanted.series)[0]
    f = s.updated
    forgetting = wanted.series.forgetting
    if is_first:
        fill(f.lower, 0.0)
        fill(s.moduli, 0.0)
        fill(s.peaks, 0.0)
    for i in range(f.lower.columns):
        decayed = scale(pivot_of(f, i), forgetting)
        is_kept = where(decayed[0] < FORGOTTEN, 0.0, 1.0)
        store_pair(f.lower, i, i, (is_kept * decayed[0], is_kept * decayed[1]))
    fill(f.row, 0.0)
    pack(rows_of(f.row, 0, 1), z, row)
    columns = f.n + wanted.series.y.columns
    for i in range(columns):
        size = weight * magnitude(load(f.row, 0, i))
        for j in range(columns):
            new = forgetting * load(s.moduli, i, j) + size * magnitude(
                load(f.row, 0, j)
            )
            store(s.moduli, i, j, where(new < FORGOTTEN, 0.0, new))
        store(s.peaks, 0, i, maximum(load(s.peaks, 0, i), load(s.moduli, i, i)))
    add_observation(f, per_item(f.row, weight), per_item(f.row, 0.0))
