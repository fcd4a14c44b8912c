"""Splits a stack over threads, and each share into groups of lanes or single tiles."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel
from .._jit.records import Record, constructors, location
from .._jit.threads import run_parts
from .._matrix.arena import aligned, keep_alive, start_of
from .._matrix.storage import per_item
from .._matrix.target import LANES, LAYOUTS
from .._matrix.vector import any_of, lane, maximum, where
from .._matrix.views import parts_of, poke_double
from .._results import CONVERGED, NEWTON_SCHULZ
from . import crossovers
from .item import (
    Outcome,
    Problem,
    begin,
    block_size,
    find_inverse,
    finish_block,
    load_matrix,
    part_of,
    solve_item,
    store_block,
)
from .work import (
    FACTOR_ONLY,
    Options,
    Work,
    bytes_needed,
    lane_work_at,
    new_lane_work,
    new_tile_work,
    set_up,
    tile_work_at,
)

# Right-hand sides at a time in a tile, unless it has more rows than this.
_RHS_BLOCK = 64
# A report is a row of four float64 for each item, in the order of an Outcome.
REPORT_BYTES = 32


class Scratch(NamedTuple):
    """Each part has a tile Work, then a lane Work if the stack uses lanes."""

    address: int
    tile_bytes: int
    lane_bytes: int


class Job(Record):
    problem: Problem
    options: Options
    report: int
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
def solve_lanes(work: Work, problem: Problem, options: Options) -> None:
    """Answer a group by Newton-Schulz. A lane left with any other status than
    CONVERGED holds no verdict; a tile takes it over."""
    begin(work, problem, options)
    load_matrix(work, problem)
    find_inverse(work, problem, crossovers.LANE_REACH)
    active = (work.status == CONVERGED) & (work.condition * work.eps < 1.0)
    first, before = 0, work.iterations
    steps, worst = before, per_item(work.matrix, 0.0)
    while first < problem.x.columns and any_of(active):
        work.iterations = before
        active &= finish_block(work, problem, first, active, True) == CONVERGED
        steps, worst = maximum(steps, work.iterations), maximum(worst, work.error)
        store_block(work, problem, first)
        first += block_size(work, problem, first)
    work.status = where(active, CONVERGED, 1.0)
    work.iterations, work.error = steps, worst


@kernel()
def solve_share(address: int, part: int) -> int:
    job = job_at(address)
    problem, options = job.problem, job.options
    n, has_low = real_order(problem), problem.a_low.address != 0
    address, tile_size, lane_size = job.scratch
    address = aligned(address) + part * (tile_size + lane_size)
    tile, lanes = tile_work_at(address), lane_work_at(address + tile_size)
    set_up(tile, n, capacity_for(n, right_sides(problem), False), has_low)
    if lane_size:
        set_up(lanes, n, capacity_for(n, right_sides(problem), True), has_low)
    width = LANES if lane_size else 1
    groups = -(-problem.x.items // width)
    for group in range(part * groups // job.parts, (part + 1) * groups // job.parts):
        first = group * width
        count = min(width, problem.x.items - first)
        if lane_size:
            solve_lanes(lanes, part_of(problem, first, count), options)
        for i in range(count):
            if lane_size and lane(lanes.status, i) == CONVERGED:
                steps = int(lane(lanes.iterations, i))
                outcome = Outcome(0, steps, lane(lanes.error, i), NEWTON_SCHULZ)
            else:
                outcome = solve_item(tile, part_of(problem, first + i, 1), options)
            write_report(job.report, first + i, outcome)
    return 1


def item_cost(m: int, n: int, columns: int) -> int:
    """A rough cost in multiply-adds, with a floor for the work around them."""
    return m * n * (n + columns) + 200


def useful_threads(items: int, size: int, cost: int, threads: int) -> int:
    """How many threads repay their start on items of a size and cost in multiply-adds."""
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
    problem: Problem, options: Options, report: int, scratch: Scratch, parts: int
) -> None:
    """Answer every item and fill the report, with scratch for each of the parts."""
    job = new_job()
    job.problem, job.options, job.report = problem, options, report
    job.scratch, job.parts = scratch, parts
    run_parts(solve_share, location(job), parts, True)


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
