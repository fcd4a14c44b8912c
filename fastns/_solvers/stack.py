"""Splits a stack over threads, and each share into groups of lanes or single tiles."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location
from .._jit.threads import run_parts
from .._matrix.arena import aligned, keep_alive, start_of
from .._matrix.packing import unpack_where
from .._matrix.storage import per_item
from .._matrix.target import LANES, LAYOUTS
from .._matrix.vector import Mask, any_of, lane, maximum, where
from .._matrix.views import parts_of, poke_double
from .._results import CONVERGED, MAX_ITERATIONS, NEWTON_SCHULZ
from . import crossovers
from .item import (
    Outcome,
    Problem,
    begin,
    block_of_answer,
    block_size,
    find_inverse,
    finish_block,
    load_matrix,
    part_of,
    solve_item,
)
from .opening import try_quickly
from .work import (
    AUTO,
    FACTOR_ONLY,
    INVERSE,
    NO_LIMIT,
    Options,
    Work,
    bytes_needed,
    lane_work_at,
    new_lane_work,
    new_tile_work,
    set_up,
    tile_work_at,
    with_method,
)

# Right-hand sides at a time in a tile, unless it has more rows than this.
_RHS_BLOCK = 64
REPORT_BYTES = 32


class Scratch(NamedTuple):
    """Each part has a tile Work, then a lane Work if the stack uses lanes."""

    address: int
    tile_bytes: int
    lane_bytes: int
    quick: bool  # try the kernels compiled for this size first


class Report(NamedTuple):
    """A row of four float64 for each item, in the order of an Outcome."""

    address: int
    detailed: bool  # else only the rows of failures are written


class Job(Record):
    problem: Problem
    options: Options
    report: Report
    failed: bool
    scratch: Scratch
    parts: int
    ridge: float  # of a least-squares job


new_job, job_at = constructors(Job)


@inline
def real_order(problem: Problem) -> int:
    return problem.a.rows * parts_of(problem.x)


@inline
def right_sides(problem: Problem) -> int:
    return problem.x.columns if problem.b.address else real_order(problem)


@inline
def capacity_for(n: int, columns: int, in_lanes: bool) -> int:
    return max(1, min(columns, n if in_lanes else max(n, _RHS_BLOCK)))


@inline
def write_report(report: int, item: int, outcome: Outcome) -> None:
    row = report + item * REPORT_BYTES
    poke_double(row, outcome.status)
    poke_double(row + 8, outcome.iterations)
    poke_double(row + 16, outcome.error)
    poke_double(row + 24, outcome.method)


@kernel(LAYOUTS[1:])
def solve_lanes(work: Work, problem: Problem, options: Options, done: Mask) -> None:
    """Answer by Newton-Schulz the lanes of a group that are not yet done.

    A lane left with any status but CONVERGED has no verdict; a tile takes it over.
    """
    steps_before, error_before = work.iterations, work.error
    begin(work, problem, options)
    load_matrix(work, problem)
    work.status = where(done, MAX_ITERATIONS, work.status)  # left alone
    find_inverse(work, problem, crossovers.LANE_REACH)
    active = (work.status == CONVERGED) & (work.condition * work.eps < 1.0)
    first, before = 0, work.iterations
    steps, worst = before, per_item(work.matrix, 0.0)
    while first < problem.x.columns and any_of(active):
        work.iterations = before
        active &= finish_block(work, problem, first, active, INVERSE) == CONVERGED
        steps, worst = maximum(steps, work.iterations), maximum(worst, work.error)
        unpack_where(~done, work.solution, block_of_answer(work, problem, first))
        first += block_size(work, problem, first)
    work.status = where(active | done, CONVERGED, MAX_ITERATIONS)
    work.iterations = where(done, steps_before, steps)
    work.error = where(done, error_before, worst)


@inline
def record(job: Job, item: int, outcome: Outcome) -> None:
    if outcome.status:
        job.failed = True
    if outcome.status or job.report.detailed:
        write_report(job.report.address, item, outcome)


@kernel()
def solve_in_lanes(job: Job, address: int, tile: Work, start: int, stop: int) -> None:
    problem, options, lanes = job.problem, job.options, lane_work_at(address)
    n = real_order(problem)
    set_up(lanes, n, capacity_for(n, right_sides(problem), True), False)
    begin(lanes, problem, options)
    # A tile need not repeat the iteration that has just failed in a lane.
    skips = options.method == AUTO and options.maxiter == NO_LIMIT
    retry = with_method(options, FACTOR_ONLY if skips else options.method)
    for first in range(start, stop, LANES):
        group = part_of(problem, first, min(LANES, stop - first))
        done = per_item(lanes.matrix, 0.0) > 0.0
        if job.scratch.quick:
            done = try_quickly(lanes, group)
        if any_of(~done):
            solve_lanes(lanes, group, options, done)
        elif not job.report.detailed:
            continue
        for i in range(group.x.items):
            if lane(done, i) or lane(lanes.status, i) == CONVERGED:
                steps = int(lane(lanes.iterations, i))
                outcome = Outcome(0, steps, lane(lanes.error, i), NEWTON_SCHULZ)
            else:
                outcome = solve_item(tile, part_of(group, i, 1), retry)
            record(job, first + i, outcome)


@kernel()
def solve_in_tiles(job: Job, tile: Work, start: int, stop: int) -> None:
    begin(tile, job.problem, job.options)
    for item in range(start, stop):
        problem = part_of(job.problem, item, 1)
        if job.scratch.quick and try_quickly(tile, problem):
            outcome = Outcome(0, int(tile.iterations), tile.error, NEWTON_SCHULZ)
        else:
            outcome = solve_item(tile, problem, job.options)
        record(job, item, outcome)


@kernel()
def solve_share(address: int, part: int) -> int:
    job = job_at(address)
    n, items = real_order(job.problem), job.problem.x.items
    address, tile_size, lane_size, _ = job.scratch
    address = aligned(address) + part * (tile_size + lane_size)
    tile = tile_work_at(address)
    set_up(tile, n, capacity_for(n, right_sides(job.problem), False), False)
    width = LANES if lane_size else 1
    groups = -(-items // width)
    start = part * groups // job.parts * width
    stop = min((part + 1) * groups // job.parts * width, items)
    if lane_size:
        solve_in_lanes(job, address + tile_size, tile, start, stop)
    else:
        solve_in_tiles(job, tile, start, stop)
    return 1


def item_cost(m: int, n: int, columns: int) -> int:
    """A rough cost in multiply-adds, with a floor for the work around them."""
    return m * n * (n + columns) + 200


def useful_threads(items: int, size: int, cost: int, threads: int) -> int:
    """How many threads repay their start, on items of this size and cost."""
    if size > crossovers.THREADED_STACK_SIZE:
        return 1
    return max(1, min(threads, items, items * cost // crossovers.THREAD_WORK))


@kernel(python=True)
def tile_bytes(n: int, capacity: int, has_low: bool) -> int:
    return aligned(bytes_needed(new_tile_work(), n, capacity, has_low))


@kernel(python=True)
def lane_bytes(n: int, capacity: int, has_low: bool) -> int:
    return aligned(bytes_needed(new_lane_work(), n, capacity, has_low))


@inline
def uses_lanes(n: int, items: int, method: int) -> bool:
    return (
        n <= crossovers.LANE_SIZE
        and items >= crossovers.LANE_ITEMS
        and method != FACTOR_ONLY
    )


@kernel()
def solve_stack(
    problem: Problem, options: Options, report: Report, scratch: Scratch, parts: int
) -> bool:
    """Answer every item and fill the report; return whether any failed."""
    job = new_job()
    job.problem, job.options, job.report = problem, options, report
    job.scratch, job.parts = scratch, parts
    run_parts(solve_share, location(job), parts, True)
    return job.failed


@kernel()
def solve_single(problem: Problem, options: Options) -> Outcome:
    """Answer one item, in scratch of its own."""
    n = real_order(problem)
    if n == 0:
        return Outcome(0, 0, 0.0, NEWTON_SCHULZ)
    capacity = capacity_for(n, right_sides(problem), False)
    buffer = np.empty(tile_bytes(n, capacity, False), np.uint8)
    work = tile_work_at(start_of(buffer))
    set_up(work, n, capacity, False)
    outcome = solve_item(work, problem, options)
    keep_alive(buffer)
    return outcome
