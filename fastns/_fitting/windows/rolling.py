"""Fits every window of a record, by the first of three ways that is accurate enough.

They use the window's sums; a factor that is updated row by row, if the window starts at
the first row; and the rows themselves. Only the last takes time in proportion to the
window.
"""

from typing import NamedTuple

import numpy as np

from ..._core.jit.compiler import inline
from ..._core.jit.cores.interrupts import serve_signals
from ..._core.jit.linker import kernel
from ..._core.jit.lookup import kernel_table, variant_finder
from ..._core.jit.pointers import Pointer, address_in, pointer_to
from ..._core.jit.records import GenericRecord, Record
from ..._core.jit.target import DOUBLE_LANES, DOUBLE_TILES
from ..._core.matrix.arena import carve, keep_alive
from ..._core.matrix.chunks import get, put
from ..._core.matrix.packing import Group, item_in, put_item
from ..._core.matrix.precision import epsilon_of
from ..._core.matrix.simd.exponents import exponent, ldexp
from ..._core.matrix.storage import Doubles, Matrix, Model, kind_of, reals, rows_of
from ..._core.matrix.views import (
    ABSENT,
    View,
    dense_view,
    fill_view,
    item_of,
    parts_of,
    read,
    subview,
    view_of,
)
from ..._core.stacks.call import Caller
from ..._core.stacks.report import Outcome, Report, record
from ..._core.stacks.split import deal_items, group_at
from ..._results import CONVERGED, FACTORIZATION, SINGULAR
from ..._solving.problem import AUTO, OWN_EPSILON
from ..least_squares import Answers
from ..stages import FitRequest, fit_alone
from .solver import (
    TOLERANCE,
    UNSETTLED,
    Wanted,
    of_targets,
    solve_windows,
    update_factor,
    windows_bytes,
)
from .sums import (
    SEGMENT,
    Series,
    Sums,
    begin_block,
    carve_flat,
    lay_out_sums,
    load_observations,
    order_of_sums,
    sum_segment,
    weight_at,
)

# No row that has decayed by so many bits can count.
_FORGOTTEN_BITS = 2100.0
_LIFT_BITS = 900.0
_LEAST_WEIGHT = 1e-270
_MOST_LANES = max(8, *(variant.lanes for variant in DOUBLE_LANES))


class Rolling(NamedTuple):
    """A whole rolling fit: what is wanted, and how its targets share factors."""

    wanted: Wanted
    together: int  # targets that share a factor
    interruptible: bool


class BlockJob(Record):
    """What the threads of a rolling fit share."""

    rolling: Rolling
    first: int  # items are blocks, for one set of targets after another


class Pending(GenericRecord):
    """The windows that are summed but not yet fitted, and their scratch."""

    wanted: Wanted
    target: int  # the first of the targets in ``wanted``
    count: int  # of windows
    updated: int  # rows that the updated factor holds
    flat: Matrix  # the sums of each window
    statuses: Doubles  # a row for each target, and as many spare ones
    rows: int  # the address of a group's row numbers
    scratch: Pointer


_solve, _update = kernel_table(solve_windows), kernel_table(update_factor)
_bytes, _find_solver = kernel_table(windows_bytes), variant_finder(solve_windows)


@inline
def _lay_out(sums: Sums, p: Pending, free: int, series: Series) -> None:
    """Carve the scratch of ``sums`` and of ``p`` from the address ``free``."""
    free = lay_out_sums(sums, free, series)
    p.flat, free = carve_flat(p.flat, free, 2 * SEGMENT, order_of_sums(series))
    p.statuses, free = carve(p.statuses, free, 2 * series.y.columns, _MOST_LANES)
    p.rows = free
    p.scratch = pointer_to(free + 8 * _MOST_LANES)


@kernel(DOUBLE_TILES)
def rolling_bytes(model: Model, series: Series) -> int:
    """Return the bytes of scratch that one thread needs for `fit_blocks`."""
    pending = Pending(model)
    _lay_out(Sums(model), pending, 0, series)
    return address_in(pending.scratch) + _bytes(series.x.kind, True, (series,))


@inline
def _is_forgotten(design: View, weights: np.ndarray) -> bool:
    """Whether a column is zero in all but rows whose weights are about to underflow."""
    for j in range(design.columns):
        is_held = False
        for i in range(design.rows):
            for part in range(parts_of(design)):
                is_held |= (
                    weights[i] > _LEAST_WEIGHT and read(design, i, j, part) != 0.0
                )
        if not is_held:
            return True
    return False


@kernel()
def fit_rows(wanted: Wanted, row: int) -> Outcome:
    """Fit the window that ends at a row as `least_squares` would; return the outcome.

    The caller has filled its x with NaN.
    """
    x, y, given, window, forgetting, omits, _ = wanted.series
    count = min(window, row + 1)
    if forgetting < 1.0:
        count = int(min(count, 2.0 + _FORGOTTEN_BITS / -np.log2(forgetting)))
    first = row + 1 - count
    weights = np.empty(count if given.address or forgetting < 1.0 else 0)
    top = 0.0
    for i in range(len(weights)):
        weights[i] = weight_at(wanted.series, first + i)
        top = max(top, exponent(weights[i]))
    # Raised all alike, so that they do not decay into the subnormal numbers.
    lift = 0.0 if wanted.ridge else max(_LIFT_BITS - top, 0.0)
    if forgetting < 1.0:
        for i in range(count):
            root = forgetting ** (0.5 * (count - 1 - i))
            weights[i] = ldexp(weights[i], lift) * root * root
    design = subview(x, 0, 1, first, count, 0, x.columns)
    if forgetting < 1.0 and not wanted.ridge and _is_forgotten(design, weights):
        return Outcome(int(SINGULAR), 0, np.nan, FACTORIZATION)
    request = FitRequest(
        design,
        subview(y, 0, 1, first, count, 0, 1),
        view_of(weights) if len(weights) else ABSENT,
        Answers(item_of(wanted.x, row), item_of(wanted.table, row)),
        AUTO,
        OWN_EPSILON,
        wanted.ridge,
        ABSENT,
        omits,
        False,
        0.1 * TOLERANCE,
        False,
    )
    outcome = fit_alone(request)
    if outcome.status:
        fill_view(request.answers.x, np.nan)
    keep_alive(weights)
    return outcome


@inline
def _any_unsettled(statuses: Doubles, lane: int) -> bool:
    """Whether any target of the window in this lane is UNSETTLED."""
    found = False
    for target in range(statuses.rows):
        found |= get(statuses, target, lane) == UNSETTLED
    return found


@kernel(DOUBLE_TILES)
def fit_updated(
    rolling: Rolling, sums: Sums, p: Pending, flat: Doubles, row: Group, lane: int
) -> None:
    """Fit one window's unsettled targets by the updated factor; note their statuses.

    Its sums are the first rows of ``flat``, and its statuses are in that lane.
    """
    wanted = p.wanted
    kind = kind_of(p.flat)
    z = dense_view(sums.given.address, kind, 1, sums.given.columns)
    for t in range(p.updated, item_in(row, 0) + 1):
        load_observations(sums, t, 1)
        weight = weight_at(wanted.series, t)
        _update(
            kind,
            True,
            (wanted, z, row, weight if np.isfinite(weight) else 0.0, t == 0, p.scratch),
        )
        p.updated = t + 1
        if rolling.interruptible and not t % SEGMENT:
            serve_signals()
    targets = wanted.series.y.columns
    own = rows_of(p.statuses, targets, targets)
    for target in range(targets):
        put(own, target, 0, get(p.statuses, target, lane))
    _solve(kind, True, (wanted, flat, row, False, p.scratch, own))
    for target in range(targets):
        put(p.statuses, target, lane, get(own, target, 0))


@kernel(DOUBLE_TILES)
def fit_pending(
    rolling: Rolling, sums: Sums, p: Pending, end: int, report: Report
) -> None:
    """Fit the pending windows, a group at a time, and record their outcomes.

    The last of them ends just before row ``end``.
    """
    wanted = p.wanted
    eps = epsilon_of(p.wanted.x)
    statuses = rows_of(p.statuses, 0, wanted.series.y.columns)
    kind = kind_of(p.flat)
    lanes = _find_solver(0, kind, True).lanes
    for first in range(0, p.count, lanes):
        rows = Group(p.rows, min(lanes, p.count - first))
        start = end - p.count + first
        for i in range(rows.size):
            put_item(rows, i, start + i)
        flat = rows_of(reals(p.flat), 2 * first, 2 * rows.size)
        _solve(kind, True, (wanted, flat, rows, True, p.scratch, statuses))
        for i in range(rows.size):
            starts_at_first_row = start + i < wanted.series.window
            if starts_at_first_row and _any_unsettled(statuses, i):
                own_sums, row_alone = rows_of(flat, 2 * i, 2), group_at(rows, i, 1)
                fit_updated(rolling, sums, p, own_sums, row_alone, i)
        for i, target in np.ndindex(rows.size, statuses.rows):
            row = start + i
            status = get(statuses, target, i)
            # The error is that of rounding x.
            error = 0.5 * eps if status == CONVERGED else np.nan
            outcome = Outcome(int(status), 0, error, FACTORIZATION)
            if status == UNSETTLED:
                if rolling.interruptible:
                    serve_signals()
                outcome = fit_rows(of_targets(wanted, target, 1), row)
            record(report, row * rolling.wanted.x.columns + p.target + target, outcome)
    p.count = 0


@kernel(DOUBLE_TILES)
def fit_blocks(
    model: Model, job: BlockJob, batch: Group, scratch: Pointer, report: Report
) -> int:
    """Sum and fit every window of a batch of consecutive blocks; return 0."""
    sums = Sums(model)
    p = Pending(model)
    rolling = job.rolling
    first = job.first + item_in(batch, 0)
    length, window = rolling.wanted.series.x.rows, rolling.wanted.series.window
    for item in range(first, first + batch.size):
        turn, start = divmod(item, -(-length // window))
        start, stop = start * window, min((start + 1) * window, length)
        if item == first or start == 0:
            p.target = turn * rolling.together
            count = min(rolling.together, rolling.wanted.x.columns - p.target)
            p.wanted = of_targets(rolling.wanted, p.target, count)
            p.updated = 0
            sums.series = p.wanted.series
            _lay_out(sums, p, address_in(scratch), sums.series)
        begin_block(sums, start)
        for row in range(start, stop, SEGMENT):
            if rolling.interruptible:
                serve_signals()
            count = min(SEGMENT, stop - row)
            out = rows_of(p.flat, 2 * p.count, 2 * SEGMENT)
            sum_segment(sums, start, (row - start) // SEGMENT, count, out)
            p.count = p.count + count
            end = row + count
            is_end = end == stop and (stop == length or item == first + batch.size - 1)
            if p.count >= SEGMENT or is_end:
                fit_pending(rolling, sums, p, end, report)
    return 0


_fit_blocks = kernel_table(fit_blocks)
_rolling_bytes = kernel_table(rolling_bytes)


@kernel()
def fit_batch_of_blocks(
    job: BlockJob, batch: Group, scratch: Pointer, report: Report
) -> int:
    """Call the variant of `fit_blocks` for the answer's dtype."""
    return _fit_blocks(job.rolling.wanted.x.kind, False, (job, batch, scratch, report))


@inline
def fit_windows(rolling: Rolling, first: int, count: int, caller: Caller) -> int:
    """Deal ``count`` blocks from ``first`` to threads, which fill the report."""
    job = BlockJob(rolling, first)
    series = of_targets(rolling.wanted, 0, rolling.together).series
    size = _rolling_bytes(series.x.kind, False, (series,))
    return deal_items(fit_batch_of_blocks, job, count, False, size, caller)
