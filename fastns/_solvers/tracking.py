"""Solves with a matrix that changes, by Richardson steps on a kept inverse."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location, size_of
from .._matrix.arena import ALIGNMENT, aligned, carve
from .._matrix.elementwise import copy, fill
from .._matrix.norms import row_sum
from .._matrix.packing import fill_view, pack, unpack
from .._matrix.storage import Doubles, chunks, doubles_at, get, load, rows_of, store
from .._matrix.vector import ldexp
from .._matrix.views import ABSENT, View, columns_as_rows, items_of, parts_of
from .._results import CONVERGED, NEWTON_SCHULZ
from .equilibrate import set_scales, weigh
from .factor import factorize, invert_factor
from .inverse import sharpen_inverse
from .item import Outcome, Problem, begin, load_matrix, solve_item, store_block
from .refine import precondition, richardson_steps
from .schulz import in_double, in_single, iterate, measure_condition
from .stack import real_order, solve_single, tile_bytes
from .transfer import load_rhs, unscale_solution
from .work import (
    CHOLESKY_SINGLE,
    DEFAULTS,
    EPS,
    INVERSE,
    INVERSE_SINGLE,
    LU_SINGLE,
    Options,
    Work,
    set_up,
    tile_work_at,
    use_rows,
)

# Condition numbers: up to which G is kept in float32, and, times n, is kept at all.
# Beyond that the probe could take a singular matrix for an ill-conditioned one.
_SINGLE_CONDITION, _TRACKED_CONDITION = 1e5, 1e11
# More right-hand sides than this are cheaper by a solve from cold.
_MOST_COLUMNS = 16
# A guess that must grow by more than this is from before a jump.
_WARM_GROWTH = 4.0
_QUICK = Options(*DEFAULTS[:3], 24, *DEFAULTS[4:])


class Ledger(NamedTuple):
    """What a tracker knows beside its matrices. This is part of its pickle."""

    preconditioner: int  # INVERSE, INVERSE_SINGLE, or -1 if there is no G
    method: int  # what made G
    graded: int
    heavy_column: int  # of the equilibrated A, when G was made
    weighted_heavy_column: int
    solves: int  # with this G
    steps: int  # in all of them
    recent_steps: float  # a moving average


NO_INVERSE = Ledger(-1, 0, 0, 0, 0, 0, 0, 0.0)


class Track(Record):
    ledger: Ledger
    solver: int  # the Work that keeps G
    inverter: int
    old_powers: Doubles
    last_inverse: View


new_track, _track_at = constructors(Track)


@inline
def _capacity(n: int) -> int:
    return max(n, 2)


@inline
def _lay_out(track: Track, free: int, order: int, parts: int) -> int:
    n = order * parts
    size = aligned(tile_bytes(n, _capacity(n), False))
    track.solver, track.inverter = free, free + size
    track.old_powers, free = carve(doubles_at(0, 0, 0, 0), free + 2 * size, 2, n)
    track.last_inverse = View(free, 2 * parts - 1, 1, order, order, 0, 8 * n, 8 * parts)
    return free + 8 * n * order


@kernel(python=True)
def track_bytes(order: int, parts: int) -> int:
    blank = new_track()
    return _lay_out(blank, size_of(blank), order, parts) + ALIGNMENT


@inline
def track_at(buffer: int) -> Track:
    return _track_at(aligned(buffer))


@kernel(python=True)
def set_up_track(buffer: int, order: int, parts: int) -> None:
    track, n = track_at(buffer), order * parts
    _lay_out(track, location(track) + size_of(track), order, parts)
    track.ledger = NO_INVERSE
    set_up(tile_work_at(track.solver), n, _capacity(n), False)
    set_up(tile_work_at(track.inverter), n, _capacity(n), False)
    fill_view(track.last_inverse, np.nan)


@inline
def _heaviest_column(work: Work, left: Doubles, right: Doubles) -> int:
    """The column of A that gives its norm, which is a row of M."""
    best, most = 0, 0.0
    for i in range(work.matrix.rows):
        weight = get(right, 0, i) * row_sum(work.matrix, i, left)
        if weight > most:
            best, most = i, weight
    return best


@kernel()
def keep_inverse(track: Track, work: Work, method: int) -> bool:
    """Adopt the float64 G of ``work``, unless the matrix is too near to singular."""
    measure_condition(work)
    condition = work.condition
    if not (
        condition * work.matrix.rows < _TRACKED_CONDITION
        and condition * work.eps < 0.01
    ):
        return False
    kind = INVERSE_SINGLE if condition < _SINGLE_CONDITION else INVERSE
    copy(work.inverse_single, work.inverse)
    heavy = weighted = _heaviest_column(work, work.ones, work.ones)
    if work.graded:
        weighted = _heaviest_column(work, work.row_down, work.column_down)
    track.ledger = Ledger(kind, method, int(work.graded), heavy, weighted, 0, 0, 0.0)
    return True


@kernel()
def restart(track: Track, work: Work, problem: Problem) -> Outcome:
    """Solve from cold, and keep an inverse."""
    track.ledger = NO_INVERSE
    outcome = solve_item(work, problem, DEFAULTS)
    if outcome.status == CONVERGED and work.condition < _TRACKED_CONDITION:
        if work.preconditioner in (CHOLESKY_SINGLE, LU_SINGLE):
            factorize(work, work.preconditioner + 1)
        if work.status == CONVERGED:
            if work.preconditioner == INVERSE:
                use_rows(work, work.matrix.rows)
                sharpen_inverse(work, True)
            else:
                invert_factor(work)
            keep_inverse(track, work, outcome.method)
    return outcome


@kernel()
def refresh(track: Track, work: Work, problem: Problem) -> bool:
    """Bring G up to date by Newton-Schulz steps; return whether that worked."""
    old, single = track.old_powers, track.ledger.preconditioner == INVERSE_SINGLE
    track.ledger = NO_INVERSE
    copy(rows_of(old, 0, 1), work.row_power)
    copy(rows_of(old, 1, 1), work.column_power)
    begin(work, problem, DEFAULTS)
    load_matrix(work, problem)
    if work.status != CONVERGED:
        return False
    # G is the inverse of the transpose, under the scales of an older matrix.
    inverse = work.inverse
    for i in range(inverse.rows):
        row_shift = get(old, 0, i) - get(work.row_power, 0, i)
        for c in range(chunks(inverse)):
            shift = row_shift + load(old, 1, c) - load(work.column_power, 0, c)
            store(inverse, i, c, ldexp(load(inverse, i, c), shift))
    if single:
        status = iterate(work, in_single(work), True, 1.0, _WARM_GROWTH, False)
        copy(inverse, work.inverse_single)
    else:
        status = iterate(work, in_double(work), True, 1.0, _WARM_GROWTH, False)
    return status == CONVERGED and keep_inverse(track, work, NEWTON_SCHULZ)


@inline
def _borrow(work: Work, a: View) -> Doubles:
    """The caller's matrix where it lies, or a copy if it is not rows of float64."""
    if a.kind == 1 and a.column_stride == 8 and a.row_stride % 8 == 0:
        return doubles_at(a.address, a.rows, a.columns, a.row_stride >> 3)
    pack(work.matrix, a, True)
    return work.matrix


@inline
def _column_sum(work: Work, column: int, weights: Doubles) -> float:
    size = 0.0
    for i in range(work.borrowed.rows):
        weight = get(work.row_scale, 0, i) * get(weights, 0, i)
        size += abs(get(work.borrowed, i, column)) * weight
    return size * get(work.column_scale, 0, column)


@kernel()
def solve_warm(track: Track, work: Work, problem: Problem) -> bool:
    """Solve by the kept G and scales; return whether the answer is verified."""
    ledger, columns, steps_so_far = track.ledger, problem.x.columns, work.iterations
    begin(work, problem, _QUICK)
    work.preconditioner = ledger.preconditioner
    if not load_rhs(work, columns_as_rows(problem.b, 0, columns), ABSENT):
        return False
    work.borrowed = _borrow(work, problem.a)
    # One column bounds the norm from below, which only makes the check stricter.
    work.norm = _column_sum(work, ledger.heavy_column, work.ones)
    if work.graded:
        column = ledger.weighted_heavy_column
        work.weighted_norm = _column_sum(work, column, work.row_down) * get(
            work.column_down, 0, column
        )
    # A singular matrix might solve b, but not also a vector in no special direction.
    use_rows(work, columns + 1)
    copy(rows_of(work.rhs, columns, 1), work.noise)
    eps, work.eps, work.probing = work.eps, EPS, True
    precondition(work, work.solution, work.rhs)
    good = richardson_steps(work, True)
    work.eps, work.borrowed, work.probing = eps, rows_of(work.borrowed, 0, 0), False
    use_rows(work, columns)
    if not (good and unscale_solution(work)):
        return False
    store_block(work, problem, 0)
    steps, solves = work.iterations, ledger.solves + 1
    recent = ledger.recent_steps + (steps - ledger.recent_steps) / min(solves, 8)
    track.ledger = Ledger(
        ledger[0],
        ledger[1],
        ledger[2],
        ledger[3],
        ledger[4],
        solves,
        ledger.steps + int(steps),
        recent,
    )
    work.iterations += steps_so_far
    if eps > EPS:
        work.error += 0.5 * eps  # the rounding to float32
    return True


@inline
def _is_due(ledger: Ledger, n: int) -> bool:
    """Whether a solve now costs more than the average, with the refresh counted in."""
    # In Richardson steps: two products near peak, against two passes over memory.
    refresh_cost = 12 + n // 5
    return ledger.recent_steps * ledger.solves > ledger.steps + refresh_cost


@inline
def _check_order(track: Track, problem: Problem) -> bool:
    """Return whether the problem is real or complex as the tracker is."""
    order = track.last_inverse.rows
    if problem.a.rows != order or problem.a.columns != order:
        raise ValueError(
            "a must have the shape of the matrix that the Tracker began with"
        )
    return parts_of(problem.x) == parts_of(track.last_inverse)


@kernel()
def track_solve(buffer: int, problem: Problem) -> Outcome:
    track = track_at(buffer)
    work, n = tile_work_at(track.solver), real_order(problem)
    if not (
        _check_order(track, problem)
        and 0 < problem.x.columns < min(_capacity(n), _MOST_COLUMNS + 1)
    ):
        return solve_single(problem, DEFAULTS)
    if track.ledger.preconditioner < 0:
        return restart(track, work, problem)
    work.iterations = 0.0
    solved = not _is_due(track.ledger, n) and solve_warm(track, work, problem)
    if solved or (refresh(track, work, problem) and solve_warm(track, work, problem)):
        return Outcome(0, int(work.iterations), work.error, track.ledger.method)
    return restart(track, work, problem)


@kernel()
def track_inverse(buffer: int, problem: Problem) -> Outcome:
    track = track_at(buffer)
    if not _check_order(track, problem):
        return solve_single(problem, DEFAULTS)
    work, last = tile_work_at(track.inverter), track.last_inverse
    outcome = solve_item(
        work, Problem(problem.a, ABSENT, problem.x, last, ABSENT, ABSENT), DEFAULTS
    )
    if outcome.status == CONVERGED:
        unpack(work.solution, last)
    return outcome


@kernel()
def start_tracking(buffer: int, a: View) -> None:
    set_up_track(buffer, a.rows, parts_of(a))
    track = track_at(buffer)
    last = track.last_inverse
    solve_item(
        tile_work_at(track.inverter),
        Problem(a, ABSENT, last, ABSENT, ABSENT, ABSENT),
        DEFAULTS,
    )
    no_columns = View(a.address, a.kind, 1, a.rows, 0, 0, 0, 0)
    restart(
        track,
        tile_work_at(track.solver),
        Problem(a, no_columns, no_columns, ABSENT, ABSENT, ABSENT),
    )


@kernel()
def save_track(buffer: int, inverse: View, powers: View, last_inverse: View) -> Ledger:
    """Write G, the rows' and columns' powers as two items, and the last inverse."""
    track = track_at(buffer)
    work, other = tile_work_at(track.solver), tile_work_at(track.inverter)
    pack(other.matrix, track.last_inverse, False)
    unpack(other.matrix, last_inverse)
    if track.ledger.preconditioner >= 0:
        unpack(work.inverse, inverse)
        unpack(work.row_power, items_of(powers, 0, 1))
        unpack(work.column_power, items_of(powers, 1, 1))
    return track.ledger


@kernel()
def load_track(
    buffer: int, inverse: View, powers: View, last_inverse: View, ledger: Ledger
) -> None:
    set_up_track(buffer, last_inverse.rows, parts_of(last_inverse))
    track = track_at(buffer)
    work, other = tile_work_at(track.solver), tile_work_at(track.inverter)
    pack(other.matrix, last_inverse, False)
    unpack(other.matrix, track.last_inverse)
    pack(work.inverse, inverse, False)
    copy(work.inverse_single, work.inverse)
    pack(work.row_power, items_of(powers, 0, 1), False)
    pack(work.column_power, items_of(powers, 1, 1), False)
    set_scales(work)
    fill(work.matrix, 0.0)
    weigh(work)
    track.ledger, work.graded = ledger, ledger.graded != 0
