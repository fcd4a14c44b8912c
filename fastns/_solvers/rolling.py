"""Fits every window: batches of normal equations go through the stack solver."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location, size_of
from .._jit.threads import run_parts
from .._matrix.arena import ALIGNMENT, aligned, carve
from .._matrix.doubled import two_sum
from .._matrix.elementwise import fill
from .._matrix.storage import Doubles, doubles_at, get, put, rows_of
from .._matrix.target import LANES
from .._matrix.vector import exponent, lane, ldexp
from .._matrix.views import ABSENT, View, parts_of, write
from .._results import CONVERGED, FACTORIZATION, NEWTON_SCHULZ, NON_FINITE, SINGULAR
from . import crossovers
from .doubled_cholesky import solve_doubled
from .item import Outcome, Problem, part_of, solve_item
from .stack import lane_bytes, solve_lanes, tile_bytes, write_report
from .window_sums import (
    SEGMENT,
    Sums,
    begin_block,
    carve_flat,
    lay_out_sums,
    sum_segment,
)
from .work import (
    AUTO,
    EPS,
    EPS_SINGLE,
    NO_LIMIT,
    POSITIVE,
    Options,
    is_in_range,
    lane_work_at,
    set_up,
    tile_work_at,
)

_ACCURATE = Options(POSITIVE, AUTO, 0.0, NO_LIMIT, True, False)
_BATCH = 3 * SEGMENT
# Doubled sums give ten digits up to this condition number of the Gram matrix.
_WORST_CONDITION = 1e21
# A smaller sum of products has lost its low part to underflow.
_LEAST_SQUARE = 1e-270


class Request(NamedTuple):
    x: View
    y: View
    out: View
    scales: int  # two padded rows: of the columns, and of y
    window: int
    forgetting: float
    ridge: float
    report: int  # or 0
    first_block: int
    blocks: int


class Share(Record):
    request: Request
    sums: int
    work: int
    batch: Doubles
    answers: Doubles
    diagonal: Doubles


class Roll(Record):
    request: Request
    scratch: int
    share_bytes: int
    parts: int


_new_share, _share_at = constructors(Share)
_new_sums, _sums_at = constructors(Sums)
_new_roll, _roll_at = constructors(Roll)


@inline
def _lay_out(
    share: Share, sums: Sums, free: int, n: int, parts: int, window: int
) -> int:
    model = share.batch
    share.work = free = lay_out_sums(sums, free, n, parts, window)
    in_lanes = n <= crossovers.LANE_SIZE
    free += lane_bytes(n, 1, True) if in_lanes else tile_bytes(n, 1, True)
    share.batch, free = carve_flat(model, free, _BATCH + SEGMENT, n)
    share.answers, free = carve(model, free, LANES, n)
    share.diagonal, free = carve(model, free, 1, n)
    return free


@kernel(python=True)
def share_bytes(n: int, parts: int, window: int) -> int:
    share, sums = _new_share(), _new_sums()
    return (
        _lay_out(share, sums, size_of(share) + size_of(sums), n, parts, window)
        + ALIGNMENT
    )


@inline
def _stack_view(flat: Doubles, low: int, offset: int, columns: int, n: int) -> View:
    address = flat.address + 8 * (low * flat.stride + offset)
    return View(
        address, 1, flat.rows // 2, n, columns, 16 * flat.stride, 8 * columns, 8
    )


@inline
def _add_ridge(flat: Doubles, scales: Doubles, ridge: float) -> None:
    n = scales.columns
    for t in range(0, flat.rows, 2):
        for j in range(n):
            scale, place = get(scales, 0, j), j * (n + 1)
            high, low = two_sum(get(flat, t, place), ridge * scale * scale)
            put(flat, t, place, high)
            put(flat, t + 1, place, low + get(flat, t + 1, place))


@kernel()
def solve_hard_window(share: Share, flat: Doubles, x: Doubles, eps: float) -> Outcome:
    for j in range(flat.columns):
        if not np.isfinite(get(flat, 0, j)):
            return Outcome(int(NON_FINITE), 0, np.nan, FACTORIZATION)
    condition = solve_doubled(flat, x, share.diagonal)
    if condition < _WORST_CONDITION and condition * eps * eps < 1 / 16:
        return Outcome(
            0, 0, 0.5 * eps, FACTORIZATION
        )  # all but the rounding of x is exact
    return Outcome(int(SINGULAR), 0, np.nan, FACTORIZATION)


@inline
def _deliver(
    share: Share, row: int, flat: Doubles, x: Doubles, outcome: Outcome, eps: float
) -> None:
    """Undo the scales, and write an answer or NaN."""
    request, scales, n = share.request, _sums_at(share.sums).scales, x.columns
    status, shift = outcome.status, parts_of(request.out) - 1
    size = peak = scaled_size = 0.0
    for j in range(n):
        value = ldexp(
            get(x, 0, j), exponent(get(scales, 0, j)) - exponent(get(scales, 1, 0))
        )
        write(request.out, 0, row, j >> shift, j & shift, value)
        size, peak, scaled_size = (
            size + abs(value),
            max(peak, abs(value)),
            scaled_size + abs(get(x, 0, j)),
        )
        if status == CONVERGED and get(flat, 0, j * (n + 1)) < _LEAST_SQUARE:
            status = int(SINGULAR)
    if status == CONVERGED and 0.0 < get(flat, 0, n * (n + 1)) < _LEAST_SQUARE**0.5:
        status = int(NON_FINITE)
    if status == CONVERGED and scaled_size and not is_in_range(eps, size, peak, n):
        status = int(NON_FINITE)
    if status:
        outcome = Outcome(status, outcome.iterations, np.nan, outcome.method)
        for j in range(n):
            write(request.out, 0, row, j >> shift, j & shift, np.nan)
    if request.report:
        write_report(request.report, row, outcome)


@kernel()
def solve_batch(share: Share, first_row: int, count: int) -> None:
    flat, answers = rows_of(share.batch, 0, 2 * count), share.answers
    n, eps = answers.columns, EPS if share.request.out.kind & 1 else EPS_SINGLE
    if share.request.ridge:
        _add_ridge(flat, _sums_at(share.sums).scales, share.request.ridge)
    a, a_low = _stack_view(flat, 0, 0, n, n), _stack_view(flat, 1, 0, n, n)
    b, b_low = _stack_view(flat, 0, n * n, 1, n), _stack_view(flat, 1, n * n, 1, n)
    lanes, tile = lane_work_at(share.work), tile_work_at(share.work)
    width = LANES if n <= crossovers.LANE_SIZE else 1
    for first in range(0, count, width):
        items = min(width, count - first)
        group = part_of(Problem(a, b, ABSENT, ABSENT, a_low, b_low), first, items)
        x = View(answers.address, 1, items, n, 1, 8 * answers.stride, 8, 8)
        group = Problem(group.a, group.b, x, ABSENT, group.a_low, group.b_low)
        if width > 1:
            solve_lanes(lanes, group, _ACCURATE, False)
        for i in range(items):
            if width > 1:
                status, steps = (
                    int(lane(lanes.status, i)),
                    int(lane(lanes.iterations, i)),
                )
                outcome = Outcome(status, steps, lane(lanes.error, i), NEWTON_SCHULZ)
                condition = lane(lanes.condition, i)
            else:
                outcome, condition = solve_item(tile, group, _ACCURATE), tile.condition
            sums, answer = rows_of(flat, 2 * (first + i), 2), rows_of(answers, i, 1)
            if outcome.status or condition * eps * eps >= 1 / 16:
                outcome = solve_hard_window(share, sums, answer, eps)
            _deliver(share, first_row + first + i, sums, answer, outcome, eps)


@inline
def _set_up_share(address: int, request: Request) -> Share:
    share, parts = _share_at(aligned(address)), parts_of(request.x)
    share.request, share.sums = request, location(share) + size_of(share)
    sums, n = _sums_at(share.sums), request.x.columns * parts
    _lay_out(share, sums, share.sums + size_of(sums), n, parts, request.window)
    sums.x, sums.y, sums.window, sums.forgetting = (
        request.x,
        request.y,
        request.window,
        request.forgetting,
    )
    sums.scales = doubles_at(request.scales, 2, n, n + LANES)
    fill(sums.terms, 0.0)
    if n <= crossovers.LANE_SIZE:
        set_up(lane_work_at(share.work), n, 1, True)
    else:
        set_up(tile_work_at(share.work), n, 1, True)
    return share


@kernel()
def roll_share(address: int, part: int) -> int:
    roll = _roll_at(address)
    request, window = roll.request, roll.request.window
    share = _set_up_share(roll.scratch + part * roll.share_bytes, request)
    sums = _sums_at(share.sums)
    first = (request.first_block + part * request.blocks // roll.parts) * window
    end = (request.first_block + (part + 1) * request.blocks // roll.parts) * window
    end = min(end, request.x.rows - window + 1)
    pending = 0
    for start in range(first, end, window):
        begin_block(sums, start, rows_of(share.batch, 2 * _BATCH, 2 * SEGMENT))
        stop = min(start + window, end)
        for segment_start in range(start, stop, SEGMENT):
            count = min(SEGMENT, stop - segment_start)
            out = rows_of(share.batch, 2 * pending, 2 * SEGMENT)
            sum_segment(sums, start, (segment_start - start) // SEGMENT, count, out)
            pending, done = pending + count, segment_start + count
            if pending > _BATCH - SEGMENT or done == end:
                solve_batch(share, done - pending + window - 1, pending)
                pending = 0
    return 1


@kernel()
def fit_windows(request: Request, scratch: int, size: int, parts: int) -> None:
    roll = _new_roll()
    roll.request, roll.scratch, roll.share_bytes, roll.parts = (
        request,
        scratch,
        size,
        parts,
    )
    run_parts(roll_share, location(roll), parts, True)
