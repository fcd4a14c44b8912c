"""Where a function starts: which items iterate, and which go to LAPACK."""

import numpy as np

from .._jit.compiler import inline
from .._jit.linker import kernel, numbered
from .._jit.pointers import Pointer, address_in, on_stack, peek_word
from .._jit.records import Record, constructors
from .._jit.target import DOUBLES, WIDTH
from .._matrix.packing import Group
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
from .._stacks.split import group_at, run_stack
from .evaluate import evaluate_group, evaluation_bytes
from .request import Request, is_root

# Entries of a real matrix up to which a stack goes in lanes.
_LANE_ENTRIES = 50 * WIDTH
# Above this order an eigendecomposition is faster than the steps for a root.
_EIGENVALUE_SIZE = 20 * WIDTH
# By variant: a real and a complex tile, then the same in lanes.
_WIDTHS = tuple(variant.lanes for variant in DOUBLES)
_MOST_LANES = max(_WIDTHS)


class Job(Record):
    request: Request
    in_lanes: bool


_new_job, _job_at = constructors(Job)
_evaluate, _evaluation_bytes = numbered(evaluate_group), numbered(evaluation_bytes)
_group_ends = on_stack(_MOST_LANES * REPORT_BYTES)


@inline
def uses_lanes(items: int, m: int, n: int, method: int) -> bool:
    return (
        method != FACTOR_ONLY and m * n <= _LANE_ENTRIES and items >= max(3, min(m, n))
    )


@inline
def scratch_bytes(
    function: int, m: int, n: int, is_complex: bool, in_lanes: bool
) -> int:
    size = _evaluation_bytes(int(is_complex), (function, m, n))
    return max(size, _evaluation_bytes(2 * in_lanes + is_complex, (function, m, n)))


@inline
def _starts_with_lapack(request: Request) -> bool:
    is_large = is_root(request.function) and request.a.rows > _EIGENVALUE_SIZE
    return request.method == FACTOR_ONLY or (request.method == AUTO and is_large)


@kernel()
def evaluate_batch(address: int, batch: Group, scratch: Pointer, report: Report) -> int:
    job = _job_at(address)
    failure = 0
    request = job.request
    ends = report_at(address_in(_group_ends()), _MOST_LANES)
    tile = int(holds_complex(request.a))
    by_lapack = _starts_with_lapack(request)
    variant = tile + 2 * job.in_lanes
    may_retry = request.method == AUTO and not by_lapack
    for first in range(0, batch.size, _WIDTHS[variant]):
        group = group_at(batch, first, _WIDTHS[variant])
        _evaluate(variant, (request, group, scratch, by_lapack, ends))
        for i in range(group.size):
            outcome = recorded(ends, i)
            item = peek_word(group.numbers + 8 * i)
            if may_retry and outcome.status not in (
                CONVERGED,
                NON_FINITE,
                NOT_HERMITIAN,
            ):
                # This overwrites the first of the ends, which has been read.
                _evaluate(tile, (request, group_at(group, i, 1), scratch, True, ends))
                outcome = recorded(ends, 0)
            status, steps, error, method = outcome
            if status not in (CONVERGED, MAX_ITERATIONS) or np.isnan(error):
                fill_view(item_of(request.x, item), np.nan)
                shown = (
                    int(NOT_POSITIVE_DEFINITE) if status == NOT_HERMITIAN else status
                )
                outcome = Outcome(shown, steps, np.nan, method)
            record(report, item, outcome)
            failure = failure or status
    return failure


@kernel()
def evaluate_stack(request: Request, crew: Crew) -> int:
    """Answer every item and fill the report; return the status of a failure, or 0."""
    a = request.a
    job = _new_job()
    if not (a.rows and a.columns):
        return 0
    job.request = request
    job.in_lanes = uses_lanes(a.items, a.rows, a.columns, request.method)
    size = scratch_bytes(
        request.function, a.rows, a.columns, holds_complex(a), job.in_lanes
    )
    return run_stack(evaluate_batch, job, a.items, job.in_lanes, size, crew)
