"""Where a function starts: which items iterate, and which are decomposed."""

from typing import NamedTuple

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, on_stack
from .._jit.records import Record
from .._jit.target import DOUBLES, WIDTH
from .._matrix.packing import Group, item_in, put_item
from .._matrix.precision import EPS
from .._matrix.views import fill_view, holds_complex, item_of
from .._results import (
    CONVERGED,
    MAX_ITERATIONS,
    NON_FINITE,
    NOT_HERMITIAN,
    NOT_POSITIVE_DEFINITE,
)
from .._solving.problem import AUTO, FACTOR_ONLY
from .._stacks.call import Crew
from .._stacks.report import REPORT_BYTES, Outcome, Report, record, recorded, report_at
from .._stacks.split import ERROR_BYTES, Remainder, group_at, run_stack
from .evaluate import evaluate_group, evaluation_bytes
from .request import PSEUDO_INVERSE, Request, cutoff_of, is_root
from .small_stacks import is_traced, left_by_traced

# Entries of a real matrix up to which a stack goes in lanes.
_LANE_ENTRIES = 50 * WIDTH
# Above this order an eigendecomposition is faster than the steps for a root.
_EIGENVALUE_SIZE = 20 * WIDTH
# Up to this order Jacobi's rotations in lanes are faster than LAPACK.
_JACOBI_SIZE = 4 * WIDTH
# By variant: a real and a complex tile, then the same in lanes.
_WIDTHS = tuple(variant.lanes for variant in DOUBLES)
_MOST_LANES = max(_WIDTHS)


class Stage(NamedTuple):
    in_lanes: bool
    decomposes: bool
    is_last: bool


class Job(Record):
    request: Request
    in_lanes: bool


_evaluate = numbered(evaluate_group)
_evaluation_bytes = numbered(evaluation_bytes)
_group_ends = on_stack(_MOST_LANES * REPORT_BYTES)


@inline
def _rotates(request: Request) -> bool:
    """Whether lanes decompose. They take what is below ε of the largest for zero."""
    drops_noise = request.function != PSEUDO_INVERSE or cutoff_of(request) >= EPS
    return min(request.a.rows, request.a.columns) <= _JACOBI_SIZE and drops_noise


@inline
def scratch_bytes(
    function: int, m: int, n: int, is_complex: bool, in_lanes: bool
) -> int:
    size = _evaluation_bytes(int(is_complex), (function, m, n))
    return max(size, _evaluation_bytes(2 * in_lanes + is_complex, (function, m, n)))


@inline
def _starts_by_decomposing(request: Request) -> bool:
    is_large = is_root(request.function) and request.a.rows > _EIGENVALUE_SIZE
    return request.method == FACTOR_ONLY or (request.method == AUTO and is_large)


@kernel()
def evaluate_stage(
    job: Job, stage: Stage, batch: Group, scratch: Pointer, report: Report
) -> Remainder:
    """Record the items that it settles, and move the others to the front."""
    request = job.request
    ends = report_at(address_in(_group_ends()), _MOST_LANES)
    variant = holds_complex(request.a) + 2 * stage.in_lanes
    count = failure = 0
    for first in range(0, batch.size, _WIDTHS[variant]):
        group = group_at(batch, first, _WIDTHS[variant])
        _evaluate(variant, (request, group, scratch, stage.decomposes, ends))
        for i in range(group.size):
            status, steps, error, method = recorded(ends, i)
            item = item_in(group, i)
            is_open = status not in (CONVERGED, NON_FINITE, NOT_HERMITIAN)
            if not stage.is_last and (
                status == MAX_ITERATIONS if stage.decomposes else is_open
            ):
                put_item(batch, count, item)
                count += 1
                continue
            failure = failure or status
            if status not in (CONVERGED, MAX_ITERATIONS) or np.isnan(error):
                fill_view(item_of(request.x, item), np.nan)
                error = np.nan
            if status == NOT_HERMITIAN:
                status = int(NOT_POSITIVE_DEFINITE)
            record(report, item, Outcome(status, steps, error, method))
    return Remainder(count, failure)


@kernel()
def evaluate_batch(job: Job, batch: Group, scratch: Pointer, report: Report) -> int:
    request = job.request
    failure = 0
    iterates = not _starts_by_decomposing(request)
    if is_traced(request):
        batch = left_by_traced(request, batch, address_in(scratch), report)
        iterates = request.method != AUTO  # the default steps would give up too
    for is_wanted, stage in (
        (iterates, Stage(job.in_lanes, False, request.method != AUTO)),
        (job.in_lanes and _rotates(request), Stage(True, True, False)),
        (True, Stage(False, True, True)),
    ):
        if is_wanted and batch.size:
            count, failed = evaluate_stage(job, stage, batch, scratch, report)
            batch = Group(batch.numbers, count)
            failure = failure or failed
    return failure


@kernel()
def evaluate_stack(request: Request, crew: Crew) -> int:
    """Answer every item and fill the report; return the status of a failure, or 0."""
    a = request.a
    if not (a.rows and a.columns):
        return 0
    is_long = a.items >= max(3, min(a.rows, a.columns))
    job = Job(request, is_long and a.rows * a.columns <= _LANE_ENTRIES)
    size = scratch_bytes(
        request.function, a.rows, a.columns, holds_complex(a), job.in_lanes
    )
    size = max(size, ERROR_BYTES)
    return run_stack(evaluate_batch, job, a.items, job.in_lanes, size, crew)
