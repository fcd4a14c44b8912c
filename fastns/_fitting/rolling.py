"""Fits every window of a record: from its sums or, if they lack digits, its rows."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.pointers import (
    Pointer,
    address_in,
    peek_double,
    peek_word,
    pointer_to,
    poke_word,
)
from .._jit.records import Record, constructors
from .._jit.target import WIDTH
from .._matrix.arena import carve, keep_alive
from .._matrix.chunks import get, put
from .._matrix.elementwise import fill
from .._matrix.packing import Group
from .._matrix.products.doubled import two_sum
from .._matrix.simd.exponents import exponent, ldexp
from .._matrix.storage import Doubles, doubles_at, nothing_like, rows_of
from .._matrix.views import (
    ABSENT,
    FLOAT64,
    View,
    fill_view,
    part_of,
    parts_of,
    transposed,
    view_of,
    write,
)
from .._results import CONVERGED, FACTORIZATION, NON_FINITE, SINGULAR
from .._solving.crossovers import INVERSE_LANE_SIZE
from .._solving.problem import DEFAULTS, EPS, Problem, epsilon_of
from .._solving.sides import is_in_range
from .._stacks.report import Outcome, Report, record
from .._stacks.split import run_stack
from .doubled_cholesky import solve_doubled
from .least_squares import fit_alone
from .window_solver import Doubled, Findings, bytes_in_layout, solve_in_layout
from .window_sums import (
    SEGMENT,
    Sums,
    begin_block,
    carve_flat,
    lay_out_sums,
    sum_segment,
)

_BATCH = 3 * SEGMENT
# The relative error of a window's sums.
_SUM_ERROR = EPS * EPS
# Each coefficient has this relative error at most, unless it is lost beside the rest.
_TOLERANCE = 1e-10
# Condition numbers of the Gram matrix: up to which its sums give ten digits, and from
# which not even the rows would give a fit.
_WORST_CONDITION, _HOPELESS = 1e21, 1e31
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
    first_block: int


class Pending(NamedTuple):
    """Windows whose sums are ready."""

    sums: Doubles
    answers: Doubles  # in the scale of the sums
    findings: Findings
    numbers: int  # 0, 1, 2 and so on
    diagonal: Doubles  # of one window's Gram matrix
    spread: Doubles  # that of its equilibrated inverse
    scratch: Pointer


class Roll(Record):
    request: Request


_new_sums, _sums_at = constructors(Sums)
_new_roll, _roll_at = constructors(Roll)


@inline
def _uses_lanes(n: int) -> int:
    return int(n <= INVERSE_LANE_SIZE)


@inline
def _lay_out(sums: Sums, free: int, n: int, parts: int, window: int) -> Pending:
    model = doubles_at(0, 0, 0, 0)
    flat, free = carve_flat(
        model, lay_out_sums(sums, free, n, parts, window), _BATCH + SEGMENT, n
    )
    answers, free = carve(model, free, _BATCH, n)
    diagonal, free = carve(model, free, 1, n)
    spread, free = carve(model, free, 1, n)
    size = 8 * _BATCH
    findings, scratch = Findings(free, free + size), pointer_to(free + 3 * size)
    return Pending(flat, answers, findings, free + 2 * size, diagonal, spread, scratch)


@kernel(python=True)
def rolling_bytes(n: int, parts: int, window: int) -> int:
    start = _lay_out(_new_sums(), 0, n, parts, window).scratch
    return address_in(start) + bytes_in_layout(_uses_lanes(n), (n,))


@inline
def _stacked(flat: Doubles, offset: int, n: int, columns: int) -> Doubled:
    """Part of each window's sums, as a stack of matrices."""
    address, row = flat.address + 8 * offset, 8 * flat.stride
    shape = FLOAT64, flat.rows // 2, n, columns, 2 * row, 8 * columns, 8
    return Doubled(View(address, *shape), View(address + row, *shape))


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
def has_digits(
    x: Doubles,
    diagonal: Doubles,
    scales: Doubles,
    error: float,
    spread: Doubles,
    eps: float,
) -> bool:
    """Whether every coefficient is right, if each term errs by so much of their sum.

    A term is a coefficient times its column's norm. ``spread``, if present, weighs
    that error for each of them.
    """
    terms = peak = 0.0
    for j in range(x.columns):
        terms += abs(get(x, 0, j)) * np.sqrt(get(diagonal, 0, j))
        peak = max(peak, abs(get(x, 0, j)) * get(scales, 0, j))
    for j in range(x.columns):
        square = (get(spread, 0, j) if spread.rows else 1.0) / get(diagonal, 0, j)
        bound = error * terms * np.sqrt(square)
        is_lost = bound * get(scales, 0, j) <= eps * peak
        if not (is_lost or bound <= max(_TOLERANCE, eps) * abs(get(x, 0, j))):
            return False
    return True


@kernel()
def fit_rows(request: Request, row: int) -> Outcome:
    """Fit the window that ends at a row as `least_squares` would, in O(window) time."""
    x, window, first = request.x, request.window, row + 1 - request.window
    ages = np.arange(window - 1 if request.forgetting < 1.0 else -1, -1, -1)
    weights = np.empty(len(ages))
    for i, age in enumerate(ages):
        weights[i] = request.forgetting ** float(age)
    problem = Problem(
        part_of(x, 0, 1, first, window, 0, x.columns),
        part_of(request.y, 0, 1, first, window, 0, 1),
        transposed(part_of(request.out, 0, 1, row, 1, 0, x.columns)),
        ABSENT,
    )
    given = view_of(weights) if len(weights) else ABSENT
    outcome = fit_alone(problem, given, DEFAULTS, request.ridge)
    keep_alive(weights)
    return outcome


@inline
def _deliver(
    request: Request, scales: Doubles, row: int, x: Doubles, y_size: float
) -> bool:
    """Undo the scales and write an answer; return whether its dtype holds it."""
    parts, peak, is_zero = parts_of(request.out), 0.0, True
    for j in range(x.columns):
        power = exponent(get(scales, 0, j)) - exponent(get(scales, 1, 0))
        value = ldexp(get(x, 0, j), power)
        write(request.out, row, j >> (parts - 1), j & (parts - 1), value)
        peak, is_zero = max(peak, abs(value)), is_zero and get(x, 0, j) == 0.0
    return is_zero or is_in_range(
        epsilon_of(request.out), peak, y_size / get(scales, 1, 0)
    )


@inline
def _finish_window(
    request: Request, scales: Doubles, p: Pending, i: int, row: int
) -> Outcome:
    flat, x, n = rows_of(p.sums, 2 * i, 2), rows_of(p.answers, i, 1), p.answers.columns
    eps, y_size = epsilon_of(request.out), get(flat, 0, n * (n + 1))
    error, steps = (
        peek_double(p.findings.error + 8 * i),
        peek_double(p.findings.steps + 8 * i),
    )
    least, poison = np.inf, 0.0
    for j in range(n):
        put(p.diagonal, 0, j, get(flat, 0, j * (n + 1)))
        least = min(least, get(p.diagonal, 0, j))
        poison += 0.0 * (get(p.diagonal, 0, j) + get(flat, 0, n * n + j))
    if not np.isfinite(y_size) or least == 0.0:
        return Outcome(
            int(SINGULAR if np.isfinite(y_size) else NON_FINITE),
            0,
            np.nan,
            FACTORIZATION,
        )
    if poison != 0.0 or least < _LEAST_SQUARE or 0.0 < y_size < _LEAST_SQUARE**0.5:
        return fit_rows(request, row)
    # The solver's terms are within a factor of 4 of ours.
    if not has_digits(x, p.diagonal, scales, 4.0 * error, nothing_like(x), eps):
        condition, steps = solve_doubled(flat, x, p.diagonal, p.spread), 0.0
        if not condition < _HOPELESS:
            return Outcome(int(SINGULAR), 0, np.nan, FACTORIZATION)
        error = _SUM_ERROR * np.sqrt(condition)
        is_fit = condition < min(_WORST_CONDITION, 1.0 / (16.0 * eps * eps))
        if not (is_fit and has_digits(x, p.diagonal, scales, error, p.spread, eps)):
            return fit_rows(request, row)
    status = CONVERGED if _deliver(request, scales, row, x, y_size) else NON_FINITE
    return Outcome(
        int(status), int(steps), 0.5 * eps, FACTORIZATION
    )  # x's own rounding


@kernel()
def fit_pending(
    request: Request,
    scales: Doubles,
    p: Pending,
    first_row: int,
    count: int,
    report: Report,
) -> None:
    flat, n = rows_of(p.sums, 0, 2 * count), p.answers.columns
    if request.ridge:
        _add_ridge(flat, scales, request.ridge)
    x = View(p.answers.address, FLOAT64, count, n, 1, 8 * p.answers.stride, 8, 8)
    a, b = _stacked(flat, 0, n, n), _stacked(flat, n * n, n, 1)
    reach = 1.0 / (16.0 * epsilon_of(request.out) ** 2)
    solve_in_layout(
        _uses_lanes(n), (a, b, x, reach, Group(p.numbers, count), p.findings, p.scratch)
    )
    for i in range(count):
        row = first_row + i
        outcome = _finish_window(request, scales, p, i, row)
        if outcome.status:
            outcome = Outcome(
                outcome.status, outcome.iterations, np.nan, outcome.method
            )
            fill_view(
                part_of(request.out, 0, 1, row, 1, 0, request.out.columns), np.nan
            )
        record(report, row, outcome)


@kernel()
def fit_blocks(address: int, batch: Group, scratch: Pointer, report: Report) -> int:
    """The task of a record: its items are consecutive blocks of ``window`` windows."""
    request, sums = _roll_at(address).request, _new_sums()
    parts, window = parts_of(request.x), request.window
    n = request.x.columns * parts
    p = _lay_out(sums, address_in(scratch), n, parts, window)
    sums.x, sums.y, sums.window, sums.forgetting = (
        request.x,
        request.y,
        window,
        request.forgetting,
    )
    sums.scales = doubles_at(request.scales, 2, n, n + WIDTH)
    fill(sums.terms, 0.0)
    for i in range(_BATCH):
        poke_word(p.numbers + 8 * i, i)
    first = (request.first_block + peek_word(batch.numbers)) * window
    end, pending = min(first + batch.size * window, request.x.rows - window + 1), 0
    for start in range(first, end, window):
        begin_block(sums, start, rows_of(p.sums, 2 * _BATCH, 2 * SEGMENT))
        stop = min(start + window, end)
        for segment_start in range(start, stop, SEGMENT):
            count = min(SEGMENT, stop - segment_start)
            out = rows_of(p.sums, 2 * pending, 2 * SEGMENT)
            sum_segment(sums, start, (segment_start - start) // SEGMENT, count, out)
            pending, done = pending + count, segment_start + count
            if pending > _BATCH - SEGMENT or done == end:
                fit_pending(
                    request,
                    sums.scales,
                    p,
                    done - pending + window - 1,
                    pending,
                    report,
                )
                pending = 0
    return 0


@kernel()
def fit_windows(
    request: Request, blocks: int, report: Report, threads: int, scratch: int
) -> None:
    roll, parts = _new_roll(), parts_of(request.x)
    roll.request = request
    size = rolling_bytes(request.x.columns * parts, parts, request.window)
    run_stack(fit_blocks, roll, blocks, False, report, threads, size, scratch)
